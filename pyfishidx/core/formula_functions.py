"""The R functions and operators that a formula may use. Anything else is refused, and nothing is run as code."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, suggestion
from pyfishidx.core.formula_bases import Basis, b_splines, natural_splines, orthogonal_polynomials
from pyfishidx.core.formula_syntax import Call, Constant, Name, Node, names_in, spell
from pyfishidx.core.formula_values import LOGICAL, Factor, Numbers, Variable, factor_of, level_text, logical
from pyfishidx.core.keys import key_text
from pyfishidx.core.notes import note
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats

T = TypeVar("T")
MAX_COEFFICIENTS, MAX_BASIS, MAX_SEQUENCE = 10_000, 100, 10_000

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "T": 1.0, "F": 0.0}
_ONE_NUMBER: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "tan")},
    **{"floor": np.floor, "ceiling": np.ceil, "trunc": np.trunc, "-": np.negative, "+": np.positive},
}
_TWO_NUMBERS: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"%%": np.mod, "%/%": np.floor_divide, "pmin": np.minimum, "pmax": np.maximum},
}
_COMPARISONS: dict[str, Callable[..., Any]] = {
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "!=": np.not_equal, "&": np.logical_and, "|": np.logical_or},
}
_SUMMARIES: dict[str, Callable[..., Any]] = {
    "mean": np.mean,
    "median": np.median,
    "min": np.min,
    "max": np.max,
    "sd": lambda values: np.std(values, ddof=1) if values.size > 1 else np.nan,
}
_METHODS = {
    **{name: name for name in ("log", "round", "scale", "poly", "ns", "bs", "factor", "relevel", "cut")},
    **{name: name for name in ("interaction", "paste", "ifelse", "c", "seq")},
    **{"as.factor": "factor", "as.character": "text", "as.numeric": "as_numeric", "as.integer": "as_integer"},
    **{"I": "same", "(": "same", "is.na": "is_na", "%in%": "among", "!": "negate", ":": "span"},
}
_ADVICE = dict.fromkeys(("s", "te", "ti", "t2", "lo"), " Penalised smooths are not fitted: use ns(depth, df = 4).")
_ADVICE |= dict.fromkeys(("C", "ordered"), " Use factor().")


def too_many_levels(argument: str, name: str, levels: int, rows: int) -> InputError:
    excess = "nearly one for each" if levels > 0.8 * rows else f"and the limit is {MAX_COEFFICIENTS:,} coefficients"
    return InputError(
        f"{argument}: the factor {name} has {levels:,} levels in {rows:,} rows, {excess}. If it identifies the record "
        "or the trip, remove it; if it is a measurement, enter it as a number."
    )


class Evaluator:
    """Computes expressions on a table.

    `memory` keeps what was learnt from the first table (knots, means, breaks), so that a second gets the same columns.
    """

    def __init__(self, table: Table, argument: str, memory: dict[Node, Any]) -> None:
        self.table, self.argument, self.memory = table, argument, memory
        self.calls: list[Call] = []
        self.read: dict[str, pd.Series] = {}

    def columns(self, node: Node) -> list[str]:
        """Name the table's columns that an expression reads."""
        return [found for name in names_in(node) if not self.is_constant(name) and (found := self.table.find(name))]

    def column(self, name: str, *, as_codes: bool) -> pd.Series:
        """Read a column. The table keeps text and factors as they were, since that decides how a bare name enters."""
        given = self.table.frame[name := self.table.require(name)]
        if as_codes:
            self.read[name] = self.table.key(name, allow_missing=True)
        else:
            self.read[name] = pd.Series(self.table.number(name, allow_missing=True), copy=False)
        if given.dtype.kind not in "iuf":
            self.table.frame[name] = given
        return self.read[name]

    def is_constant(self, name: str) -> bool:
        return name in _CONSTANTS and self.memory.setdefault(Name(name), name not in self.table.frame.columns)

    def fault(self, problem: str) -> InputError:
        return InputError(f"{self.argument}{f', in {spell(self.calls[-1])}' if self.calls else ''}: {problem}")

    def remembered(self, learn: Callable[[], T]) -> T:
        if self.calls[-1] not in self.memory:
            self.memory[self.calls[-1]] = learn()
        return self.memory[self.calls[-1]]

    def variable(self, node: Node) -> Variable:
        """Return an expression with a value for each row."""
        value = self.value(node)
        value = value if isinstance(value, (Factor, Numbers)) else Numbers(value[:, None])
        if len(value.codes if isinstance(value, Factor) else value.values) != len(self.table):
            raise self.fault(f"{spell(node)} does not have a value for each row of {self.table.name}.")
        return value

    def value(self, node: Node) -> Variable | Floats:
        if isinstance(node, Constant):
            if isinstance(node.value, str):
                return Factor(np.zeros(1, dtype=np.intp), (node.value,))
            return logical([node.value]) if isinstance(node.value, bool) else np.array([node.value])
        if isinstance(node, Name):
            if self.is_constant(node.text):
                return np.array([_CONSTANTS[node.text]])
            dtype = self.table.frame[self.table.require(node.text)].dtype
            return self.numbers(node) if dtype.kind in "iuf" else self.levels(node)
        self.calls.append(node)
        with np.errstate(all="ignore"):
            found = self.call(node)
        self.calls.pop()
        return found

    def numbers(self, node: Node) -> Floats:
        if isinstance(node, Name) and not self.is_constant(node.text):
            return self.column(node.text, as_codes=False).to_numpy()
        if isinstance(node, Call) and node.function in ("(", "I") and len(node.arguments) == 1:
            return self.numbers(node.arguments[0])
        value = self.value(node)
        if isinstance(value, Factor) and set(value.levels) <= set(LOGICAL):
            return np.where(value.missing(), np.nan, value.recoded(LOGICAL).codes)
        if isinstance(value, Numbers) and len(value.suffixes) == 1:
            return value.values[:, 0]
        if isinstance(value, (Factor, Numbers)):
            raise self.fault(f"{spell(node)} stands where one number for each row belongs.")
        return value

    def check_levels(self, node: Node, values: pd.Series) -> None:
        """Refuse a factor that no model could fit before its levels are spelled, which would take long."""
        if len(values) <= MAX_COEFFICIENTS:
            return
        values = values.astype(str) if values.dtype == object else values
        sample = values.iloc[:: len(values) // 2000].dropna()
        if sample.nunique() > 0.9 * len(sample) and (count := values.nunique()) > MAX_COEFFICIENTS:
            raise too_many_levels(self.argument, spell(self.calls[-1] if self.calls else node), count, len(values))

    def levels(self, node: Node, *, any_number: bool = False) -> Factor:
        if isinstance(node, Name) and not self.is_constant(node.text):
            dtype = self.table.frame[self.table.require(node.text)].dtype
            if not any_number:
                self.check_levels(node, self.table.frame[self.table.require(node.text)])
            found = factor_of(self.column(node.text, as_codes=True))
            if not isinstance(dtype, pd.CategoricalDtype):
                return found
            if dtype.ordered:
                note(f"The ordered factor {node.text} has a coefficient for each level, not R's polynomial contrasts.")
            place = {key_text(level_text(level)): k for k, level in enumerate(dtype.categories)}
            return found.recoded(tuple(sorted(found.levels, key=lambda level: place.get(key_text(level), len(place)))))
        value = self.value(node)
        if isinstance(value, Factor):
            return value
        values = pd.Series(self.numbers(node))
        if not any_number:
            self.check_levels(node, values)
        return factor_of(values)

    def setting(self, node: Node | None, default: float, lowest: float = -np.inf, highest: float = np.inf) -> float:
        values = np.array([default]) if node is None else self.numbers(node)
        if values.size != 1 or not lowest <= values[0] <= highest:
            span = f" from {lowest:g} to {highest:g}" if np.isfinite(highest) else ""
            raise self.fault(f"{spell(node) if node else 'a setting'} must be one number{span}.")
        return float(values[0])

    def texts(self, node: Node) -> tuple[str, ...]:
        found = self.levels(node)
        return tuple(found.levels[code] for code in found.codes if code >= 0)

    def aligned(self, *arrays: Any) -> list[Any]:
        if len({array.size for array in arrays} - {1}) > 1:
            raise self.fault("its parts differ in length.")
        return list(np.broadcast_arrays(*arrays))

    def call(self, node: Call) -> Variable | Floats:
        name, count = node.function.rpartition("::")[2], len(node.arguments)
        if name in _SUMMARIES and count - node.keywords.count("na.rm") == 1:
            return self.remembered(lambda: np.array([_SUMMARIES[name](self.finite(self.numbers(node.arguments[0])))]))
        if name in _COMPARISONS:
            return self.compare(name, *node.arguments)
        if function := (_ONE_NUMBER if count == 1 else _TWO_NUMBERS if count == 2 else {}).get(name):
            return function(*self.aligned(*map(self.numbers, node.arguments)))
        known = sorted({n for n in (*_ONE_NUMBER, *_TWO_NUMBERS, *_SUMMARIES, *_METHODS) if n[0].isalpha()})
        if name not in _METHODS:
            if name in known:
                raise self.fault("the number of arguments is wrong.")
            advice = _ADVICE.get(name) or suggestion(name, known) + f" It knows {listing(known, most=99)}."
            raise self.fault(f"a formula cannot use {name}().{advice}")
        method = getattr(self, f"r_{_METHODS[name]}")
        keywords = [key.replace(".", "_").lower().replace("from", "start") for key in node.keywords or [""] * count]
        pairs = list(zip(keywords, node.arguments, strict=True))
        named = {key: argument for key, argument in pairs if key}
        # As in R, arguments without a name fill the places that the named ones leave.
        bare, signature = [argument for key, argument in pairs if not key], inspect.signature(method)
        places = [n for n, p in signature.parameters.items() if p.kind is p.POSITIONAL_OR_KEYWORD and n not in named]
        named |= dict(zip(places, bare, strict=False))
        try:
            bound = signature.bind(*bare[len(places) :], **named)
        except TypeError:
            takes = ", ".join(n.replace("_", ".") for n in signature.parameters)
            raise self.fault(f"an argument is missing or not supported. {name}() takes: {takes}.") from None
        return method(*bound.args, **bound.kwargs)

    def finite(self, values: Floats) -> Floats:
        if not (known := np.isfinite(values)).any():
            raise self.fault("there are no finite values.")
        return values[known]

    def compare(self, operator: str, left: Node, right: Node) -> Factor:
        is_text = [
            isinstance(v := self.value(side), Factor) and not {*v.levels} <= {*LOGICAL} for side in (left, right)
        ]
        if operator in ("==", "!=") and any(is_text):
            one, other = self.levels(left), self.levels(right)
            a, b, same = self.aligned(one.codes, other.codes, other.recoded(one.levels).codes)
            return logical((a == same) == (operator == "=="), (a < 0) | (b < 0))
        a, b = self.aligned(self.numbers(left), self.numbers(right))
        return logical(_COMPARISONS[operator](a, b), np.isnan(a) | np.isnan(b))

    def r_same(self, x: Node) -> Variable | Floats:
        return self.value(x)

    def r_negate(self, x: Node) -> Factor:
        return logical((values := self.numbers(x)) == 0, np.isnan(values))

    def r_is_na(self, x: Node) -> Factor:
        value = self.value(x)
        return logical(value.missing() if isinstance(value, Factor) else np.isnan(self.numbers(x)))

    def r_among(self, x: Node, table: Node) -> Factor:
        return logical(~self.levels(x, any_number=True).recoded(self.texts(table)).missing())

    def r_ifelse(self, test: Node, yes: Node, no: Node) -> Factor | Floats:
        if any(isinstance(v := self.value(side), Factor) and not {*v.levels} <= {*LOGICAL} for side in (yes, no)):
            one, other = self.levels(yes), self.levels(no)
            chosen, a, b = self.aligned(self.numbers(test), one.codes, other.codes)
            texts = np.where(chosen != 0, np.array([*one.levels, None])[a], np.array([*other.levels, None])[b])
            return factor_of(pd.Series(texts, dtype="str").mask(np.isnan(chosen)))
        chosen, a, b = self.aligned(*map(self.numbers, (test, yes, no)))
        return np.where(np.isnan(chosen), np.nan, np.where(chosen != 0, a, b))

    def r_log(self, x: Node, base: Node | None = None) -> Floats:
        logs = np.log(self.numbers(x))
        return logs if base is None else logs / np.log(self.setting(base, np.e))

    def r_round(self, x: Node, digits: Node | None = None) -> Floats:
        return np.round(self.numbers(x), int(self.setting(digits, 0, -15, 15)))

    def r_as_numeric(self, x: Node) -> Floats:
        if isinstance(x, Call) and x.function == "as.character" and len(x.arguments) == 1:
            return self.numbers(x.arguments[0])
        return self.numbers(x)

    def r_as_integer(self, x: Node) -> Floats:
        return np.trunc(self.r_as_numeric(x))

    def r_c(self, *values: Node) -> Factor | Floats:
        if not values or any(isinstance(self.value(node), Factor) for node in values):
            return factor_of(pd.Series([text for node in values for text in self.texts(node)], dtype="str"))
        return np.concatenate([self.numbers(node) for node in values])

    def r_span(self, start: Node, to: Node) -> Factor | Floats:
        if isinstance(self.value(start), Factor):
            return self.joined((to, start), ":", reverse=True)
        return self.r_seq(start, to)

    def r_seq(self, start: Node, to: Node, by: Node | None = None) -> Floats:
        first, last = self.setting(start, 0), self.setting(to, 0)
        step = self.setting(by, 1 if last >= first else -1)
        if step == 0 or not 0 <= (last - first) / step < MAX_SEQUENCE:
            raise self.fault(f"a sequence must reach its end within {MAX_SEQUENCE:,} steps.")
        return first + step * np.arange(int((last - first) / step + 1e-10) + 1)

    def r_factor(self, x: Node, levels: Node | None = None, labels: Node | None = None) -> Factor:
        factor = self.levels(x)
        if levels is not None:
            factor = factor.recoded(tuple(dict.fromkeys(self.texts(levels))))
        elif labels is not None:
            factor = factor.recoded(self.remembered(lambda: factor.levels))
        return self.labelled(factor, labels)

    def labelled(self, factor: Factor, labels: Node | None) -> Factor:
        if labels is None:
            return factor
        if len(texts := self.texts(labels)) != len(factor.levels):
            raise self.fault(f"there are {len(texts)} labels for {len(factor.levels)} levels.")
        return Factor(factor.codes, texts).recoded(tuple(dict.fromkeys(texts)))

    def r_text(self, x: Node) -> Factor:
        factor = self.levels(x)
        return factor.recoded(factor_of(pd.Series(factor.levels, dtype="str")).levels)

    def r_relevel(self, x: Node, ref: Node) -> Factor:
        factor = self.levels(x)

        def reference() -> str:
            if not isinstance(self.value(ref), Factor):
                return factor.levels[int(self.setting(ref, 1, 1, len(factor.levels))) - 1]
            if len(wanted := self.texts(ref)) != 1 or key_text(wanted[0]) not in map(key_text, factor.levels):
                raise self.fault(f"{spell(ref)} is not one of the levels, which are {listing(factor.levels)}.")
            return key_text(wanted[0])

        first = key_text(self.remembered(reference))
        return factor.recoded(tuple(sorted(factor.levels, key=lambda level: key_text(level) != first)))

    def joined(self, nodes: tuple[Node, ...], separator: str, *, reverse: bool = False) -> Factor:
        """Return the combinations that occur, the first factor varying fastest."""
        if not nodes:
            raise self.fault("it needs at least one column.")
        joint, *others = map(self.levels, nodes)
        for factor in others:
            size, (a, b) = len(joint.levels), self.aligned(joint.codes, factor.codes)
            codes, used = pd.factorize(np.where((a < 0) | (b < 0), np.nan, a + size * b), sort=True)
            if used.size > MAX_COEFFICIENTS:
                raise too_many_levels(self.argument, spell(self.calls[-1]), used.size, codes.size)
            pairs = [(joint.levels[int(k) % size], factor.levels[int(k) // size]) for k in used]
            joint = Factor(codes, tuple(separator.join(pair[::-1] if reverse else pair) for pair in pairs))
        if len({key_text(level) for level in joint.levels}) < len(joint.levels):
            raise self.fault('two combinations get the same name. Add sep = "_".')
        return joint

    def r_interaction(self, *columns: Node, sep: Node | None = None, drop: Node | None = None) -> Factor:
        return self.joined(columns, "." if sep is None else "".join(self.texts(sep)))

    def r_paste(self, *columns: Node, sep: Node | None = None) -> Factor:
        factor = self.joined(columns, " " if sep is None else "".join(self.texts(sep)))
        return factor.recoded(factor_of(pd.Series(factor.levels, dtype="str")).levels)

    def r_cut(
        self,
        x: Node,
        breaks: Node,
        labels: Node | None = None,
        include_lowest: Node | None = None,
        right: Node | None = None,
    ) -> Factor:
        values = self.numbers(x)

        def learn() -> Floats:
            if (given := self.numbers(breaks)).size > 1:
                return np.unique(given)
            known = self.finite(values)
            edges = np.linspace(known.min(), known.max(), int(self.setting(breaks, 2, 2, MAX_SEQUENCE)) + 1)
            edges[[0, -1]] += np.array([-1, 1]) * np.ptp(known) / 1000
            return edges

        edges, closed_right = self.remembered(learn), bool(self.setting(right, 1))
        codes = np.searchsorted(edges, values, side="left" if closed_right else "right") - 1
        for digits in range(3, 18):
            texts = [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges]
            if len(set(texts)) == len(texts):
                break
        names = [f"({a},{b}]" if closed_right else f"[{a},{b})" for a, b in zip(texts, texts[1:], strict=False)]
        if self.setting(include_lowest, 0) and names:
            end = 0 if closed_right else -1
            codes[values == edges[end]] = end % len(names)
            names[end] = f"[{names[end][1:-1]}]"
        return self.labelled(Factor(np.where(codes < len(names), codes, -1), tuple(names)), labels)

    def r_scale(self, x: Node, center: Node | None = None, scale: Node | None = None) -> Floats:
        values = self.numbers(x)

        def chosen(node: Node | None, computed: float, off: float) -> float:
            if node is not None and not isinstance(self.value(node), Factor) and node not in (Name("T"), Name("F")):
                return self.setting(node, 0)
            return computed if self.setting(node, 1) else off

        def learn() -> tuple[float, float]:
            known = self.finite(values)
            middle = chosen(center, known.mean(), 0)
            return middle, chosen(scale, np.sqrt(np.sum((known - middle) ** 2) / (known.size - 1)), 1)

        middle, spread = self.remembered(learn)
        return (values - middle) / spread

    def expanded(self, x: Node, learn: Callable[[Floats], Basis]) -> Numbers:
        values = self.numbers(x)
        basis, known = self.remembered(lambda: learn(self.finite(values))), np.isfinite(values)
        columns = basis(np.where(known, values, 0))
        columns[~known] = np.nan
        count = columns.shape[1]
        return Numbers(columns, tuple(level_text(k + 1) for k in range(count)) if count > 1 else ("",))

    def r_poly(self, x: Node, degree: Node | None = None, *, raw: Node | None = None) -> Numbers:
        def learn(values: Floats) -> Basis:
            highest = int(self.setting(degree, 1, 1, 25))
            if self.setting(raw, 0):
                return lambda new: new[:, None] ** np.arange(1, highest + 1)
            if len(pd.unique(values)) <= highest:
                raise self.fault("the degree must be below the number of distinct values.")
            return orthogonal_polynomials(values, highest)

        return self.expanded(x, learn)

    def knots(
        self, values: Floats, df: Node | None, knots: Node | None, boundary: Node | None, spent: int
    ) -> tuple[Floats, Floats]:
        """Return the inner and the boundary knots. A basis without inner knots has `spent` columns."""
        ends = np.array([values.min(), values.max()]) if boundary is None else np.sort(self.numbers(boundary))
        inside = values[(values >= ends[0]) & (values <= ends[-1])]
        if ends.size != 2 or not 0 < ends[1] - ends[0] < np.inf or inside.size == 0:
            raise self.fault("a spline needs two different boundary knots, and values between them.")
        if knots is None:
            count = max(0, int(self.setting(df, spent, 1, MAX_BASIS)) - spent)
            inner = np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
        else:
            inner = self.numbers(knots)
        if inner.size > MAX_BASIS or not ((inner > ends[0]) & (inner < ends[1])).all():
            raise self.fault(f"the knots, at most {MAX_BASIS}, must lie inside the range. Lower df, or give knots.")
        return inner, ends

    def r_ns(
        self,
        x: Node,
        df: Node | None = None,
        knots: Node | None = None,
        intercept: Node | None = None,
        boundary_knots: Node | None = None,
    ) -> Numbers:
        full = bool(self.setting(intercept, 0))
        return self.expanded(x, lambda v: natural_splines(*self.knots(v, df, knots, boundary_knots, 1 + full), full))

    def r_bs(
        self,
        x: Node,
        df: Node | None = None,
        knots: Node | None = None,
        degree: Node | None = None,
        intercept: Node | None = None,
        boundary_knots: Node | None = None,
    ) -> Numbers:
        full, k = bool(self.setting(intercept, 0)), int(self.setting(degree, 3, 1, 10))
        return self.expanded(x, lambda v: b_splines(*self.knots(v, df, knots, boundary_knots, k + full), k, full))
