"""The functions of a formula that make factors."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pyfishidx.core.errors import listing
from pyfishidx.core.formula_syntax import Constant, Name, Node, spell
from pyfishidx.core.formula_values import MAX_COEFFICIENTS, MAX_SEQUENCE, Factor, factor_of, too_many_levels
from pyfishidx.core.keys import key_text
from pyfishidx.core.notes import note
from pyfishidx.core.types import Floats

if TYPE_CHECKING:
    from pyfishidx.core.formula_evaluator import Evaluator


def r_factor(
    scope: "Evaluator", x: Node, levels: Node | None = None, labels: Node | None = None, *, ordered: Node | None = None
) -> Factor:
    factor = scope.levels(x)
    if scope.setting(ordered, 0):
        note_ordered(spell(x))
    if levels is not None:
        factor = factor.recoded(tuple(dict.fromkeys(scope.texts(levels))))
    elif labels is not None:
        factor = factor.recoded(scope.remembered(lambda: factor.levels))
    return _labelled(scope, factor, labels)


def r_ordered(scope: "Evaluator", x: Node, levels: Node | None = None, labels: Node | None = None) -> Factor:
    return r_factor(scope, x, levels, labels, ordered=Constant(True, "TRUE"))


def note_ordered(name: str) -> None:
    note(f"The ordered factor {name} has a coefficient for each level, not R's polynomial contrasts.")


def _labelled(scope: "Evaluator", factor: Factor, labels: Node | None) -> Factor:
    if labels is None:
        return factor
    if len(texts := scope.texts(labels)) != len(factor.levels):
        raise scope.fault(f"there are {len(texts)} labels for {len(factor.levels)} levels.")
    return Factor(factor.codes, texts).recoded(tuple(dict.fromkeys(texts)))


def r_text(scope: "Evaluator", x: Node) -> Factor:
    factor = scope.levels(x)
    return factor.recoded(factor_of(pd.Series(factor.levels, dtype="str")).levels)


def r_relevel(scope: "Evaluator", x: Node, ref: Node) -> Factor:
    factor = scope.levels(x)

    def reference() -> str:
        if not isinstance(scope.value(ref), Factor):
            return factor.levels[int(scope.setting(ref, 1, 1, len(factor.levels))) - 1]
        if len(wanted := scope.texts(ref)) != 1 or key_text(wanted[0]) not in map(key_text, factor.levels):
            raise scope.fault(f"{spell(ref)} is not one of the levels, which are {listing(factor.levels)}.")
        return key_text(wanted[0])

    first = key_text(scope.remembered(reference))
    return factor.recoded(tuple(sorted(factor.levels, key=lambda level: key_text(level) != first)))


def joined(scope: "Evaluator", nodes: tuple[Node, ...], separator: str, *, reverse: bool = False) -> Factor:
    """Return the combinations that occur, the first factor varying fastest."""
    if not nodes:
        raise scope.fault("it needs at least one column.")
    joint, *others = map(scope.levels, nodes)
    for factor in others:
        size, (a, b) = len(joint.levels), scope.aligned(joint.codes, factor.codes)
        codes, used = pd.factorize(np.where((a < 0) | (b < 0), np.nan, a + size * b), sort=True)
        if used.size > MAX_COEFFICIENTS:
            raise too_many_levels(scope.argument, spell(scope.calls[-1]), used.size, codes.size)
        pairs = [(joint.levels[int(k) % size], factor.levels[int(k) // size]) for k in used]
        joint = Factor(codes, tuple(separator.join(pair[::-1] if reverse else pair) for pair in pairs))
    if len({key_text(level) for level in joint.levels}) < len(joint.levels):
        raise scope.fault('two combinations get the same name. Add sep = "_".')
    return joint


def r_interaction(scope: "Evaluator", *columns: Node, sep: Node | None = None, drop: Node | None = None) -> Factor:
    return joined(scope, columns, "." if sep is None else "".join(scope.texts(sep)))


def r_paste(scope: "Evaluator", *columns: Node, sep: Node | None = None) -> Factor:
    factor = joined(scope, columns, " " if sep is None else "".join(scope.texts(sep)))
    return factor.recoded(factor_of(pd.Series(factor.levels, dtype="str")).levels)


def r_paste0(scope: "Evaluator", *columns: Node) -> Factor:
    return r_paste(scope, *columns, sep=Constant("", '""'))


def r_cut(
    scope: "Evaluator",
    x: Node,
    breaks: Node,
    labels: Node | None = None,
    include_lowest: Node | None = None,
    right: Node | None = None,
    dig_lab: Node | None = None,
) -> Factor | Floats:
    values = scope.numbers(x)

    def learn() -> Floats:
        if (given := scope.numbers(breaks)).size > 1:
            return np.unique(given)
        known = scope.finite(values)
        edges = np.linspace(known.min(), known.max(), int(scope.setting(breaks, 2, 2, MAX_SEQUENCE)) + 1)
        edges[[0, -1]] += np.array([-1, 1]) * np.ptp(known) / 1000
        return edges

    edges, closed_right = scope.remembered(learn), bool(scope.setting(right, 1))
    codes = np.searchsorted(edges, values, side="left" if closed_right else "right") - 1
    for digits in range(int(scope.setting(dig_lab, 3, 1, 17)), 18):
        texts = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(texts)) == len(texts):
            break
    names = [f"({a},{b}]" if closed_right else f"[{a},{b})" for a, b in zip(texts, texts[1:], strict=False)]
    if scope.setting(include_lowest, 0) and names:
        end = 0 if closed_right else -1
        codes[values == edges[end]] = end % len(names)
        names[end] = f"[{names[end][1:-1]}]"
    factor = Factor(np.where(codes < len(names), codes, -1), tuple(names))
    if labels in (Constant(False, "FALSE"), Name("F")):
        return np.where(factor.missing(), np.nan, factor.codes + 1.0)
    return _labelled(scope, factor, labels)


FUNCTIONS = {
    **dict.fromkeys(("factor", "as.factor", "droplevels"), r_factor),
    **dict.fromkeys(("ordered", "as.ordered"), r_ordered),
    **{"as.character": r_text, "relevel": r_relevel, "cut": r_cut},
    **{"interaction": r_interaction, "paste": r_paste, "paste0": r_paste0},
}
