"""The functions of a formula that scale a covariate or make curves of it."""

import itertools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pyfishidx.core.formula_bases import Basis, b_splines, natural_splines, orthogonal_polynomials
from pyfishidx.core.formula_syntax import Name, Node
from pyfishidx.core.formula_values import Factor, Numbers, level_text
from pyfishidx.core.types import Floats

if TYPE_CHECKING:
    from pyfishidx.core.formula_evaluator import Evaluator

MAX_BASIS = 100


def r_scale(scope: "Evaluator", x: Node, center: Node | None = None, scale: Node | None = None) -> Floats:
    values = scope.numbers(x)

    def chosen(node: Node | None, computed: float, off: float) -> float:
        if node is not None and not isinstance(scope.value(node), Factor) and node not in (Name("T"), Name("F")):
            return scope.setting(node, 0)
        return computed if scope.setting(node, 1) else off

    def learn() -> tuple[float, float]:
        known = scope.finite(values)
        middle = chosen(center, known.mean(), 0)
        return middle, chosen(scale, np.sqrt(np.sum((known - middle) ** 2) / (known.size - 1)), 1)

    middle, spread = scope.remembered(learn)
    return (values - middle) / spread


def _expanded(scope: "Evaluator", x: Node, learn: Callable[[Floats], Basis]) -> Numbers:
    values = scope.numbers(x)
    basis, known = scope.remembered(lambda: learn(scope.finite(values))), np.isfinite(values)
    columns = basis(np.where(known, values, 0))
    columns[~known] = np.nan
    count = columns.shape[1]
    return Numbers(columns, tuple(level_text(k + 1) for k in range(count)) if count > 1 else ("",))


def r_poly(scope: "Evaluator", x: Node, *more: Node, degree: Node | None = None, raw: Node | None = None) -> Numbers:
    """As in R, a last number is the degree, and further columns give a surface."""
    if more and degree is None and scope.numbers(more[-1]).size == 1:
        degree, more = more[-1], more[:-1]
    highest, columns = int(scope.setting(degree, 1, 1, 25)), scope.aligned(*map(scope.numbers, (x, *more)))
    if math.comb(highest + len(columns), highest) > MAX_BASIS or len(columns) > 4:
        raise scope.fault(f"a polynomial takes at most 4 variables and {MAX_BASIS} columns.")

    def learn(values: Floats) -> Basis:
        if scope.setting(raw, 0):
            return lambda new: new[:, None] ** np.arange(1, highest + 1)
        if len(pd.unique(values)) <= highest:
            raise scope.fault("the degree must be below the number of distinct values.")
        return orthogonal_polynomials(values, highest)

    if not more:
        return _expanded(scope, x, learn)
    bases = scope.remembered(lambda: [learn(scope.finite(values)) for values in columns])
    margins = [np.column_stack([np.ones(v.size), basis(v)]) for basis, v in zip(bases, columns, strict=True)]
    powers = [p[::-1] for p in itertools.product(range(highest + 1), repeat=len(columns)) if 0 < sum(p) <= highest]
    products = [np.prod([margin[:, k] for margin, k in zip(margins, p, strict=True)], axis=0) for p in powers]
    return Numbers(np.column_stack(products), tuple(".".join(map(str, p)) for p in powers))


def _knots(
    scope: "Evaluator", values: Floats, df: Node | None, knots: Node | None, boundary: Node | None, spent: int
) -> tuple[Floats, Floats]:
    """Return the inner and the boundary knots. A basis without inner knots has `spent` columns."""
    ends = np.array([values.min(), values.max()]) if boundary is None else np.sort(scope.numbers(boundary))
    inside = values[(values >= ends[0]) & (values <= ends[-1])]
    if ends.size != 2 or not 0 < ends[1] - ends[0] < np.inf or inside.size == 0:
        raise scope.fault("a spline needs two different boundary knots, and values between them.")
    if knots is None:
        count = max(0, int(scope.setting(df, spent, 1, MAX_BASIS)) - spent)
        inner = np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
    else:
        inner = scope.numbers(knots)
    if inner.size > MAX_BASIS or not ((inner > ends[0]) & (inner < ends[1])).all():
        raise scope.fault(f"the knots, at most {MAX_BASIS}, must lie inside the range. Lower df, or give knots.")
    return inner, ends


def r_ns(
    scope: "Evaluator",
    x: Node,
    df: Node | None = None,
    knots: Node | None = None,
    intercept: Node | None = None,
    boundary_knots: Node | None = None,
) -> Numbers:
    full = bool(scope.setting(intercept, 0))
    return _expanded(scope, x, lambda v: natural_splines(*_knots(scope, v, df, knots, boundary_knots, 1 + full), full))


def r_bs(
    scope: "Evaluator",
    x: Node,
    df: Node | None = None,
    knots: Node | None = None,
    degree: Node | None = None,
    intercept: Node | None = None,
    boundary_knots: Node | None = None,
) -> Numbers:
    full, k = bool(scope.setting(intercept, 0)), int(scope.setting(degree, 3, 1, 10))
    return _expanded(scope, x, lambda v: b_splines(*_knots(scope, v, df, knots, boundary_knots, k + full), k, full))


FUNCTIONS = {"scale": r_scale, "poly": r_poly, "ns": r_ns, "bs": r_bs}
