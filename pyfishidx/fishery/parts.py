"""One part of a CPUE model: a fit, and the levels whose effects are infinite and so are set at their limit."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyfishidx.core.formula_design import Design, Term
from pyfishidx.core.formula_values import Factor
from pyfishidx.core.types import Bools, Floats, Ints
from pyfishidx.fishery.families import Family, LogNormal
from pyfishidx.fishery.glm import Fit, fit_glm
from pyfishidx.fishery.model_matrix import ModelMatrix


class Limit(NamedTuple):
    """For each cell of a term: below zero if it has no catch, above if it always has one, else zero.

    Where cells of two terms disagree, the larger magnitude holds: the one found first, and then the zero.
    """

    term: Term
    cells: Ints


@dataclass(frozen=True)
class Part:
    """`whole` has all records and levels. `design` has the `rows` that were fitted, and `fit` is None if none were."""

    name: str
    whole: Design
    offered: Ints
    rows: Ints
    design: Design
    fit: Fit | None
    limits: list[Limit]

    @property
    def log_correction(self) -> float:
        """What turns the exponential of the linear predictor into a mean."""
        if self.fit is None or not isinstance(self.fit.family, LogNormal):
            return 0.0
        return float(np.nan_to_num(self.fit.dispersion)) / 2

    def limit_on(self, design: Design, terms: list[Term]) -> Ints | None:
        """Return each row's limit from some terms, or None if they have none. `design` has the levels of `whole`."""
        found = None
        for term, cells in self.limits:
            if any(term.variables == other.variables for other in terms):
                found = stronger(found, cells[design.cells(term.variables)])
        return found

    def matrix_on(self, design: Design, terms: list[Term]) -> tuple[ModelMatrix, Bools]:
        """Return some terms' fitted columns for rows with the levels of `whole`, and mark levels that have none."""
        if self.fit is None:
            return ModelMatrix([], len(design), 0), np.ones(len(design), dtype=bool)
        if design is self.design:
            return ModelMatrix.of(design, terms), np.zeros(len(design), dtype=bool)
        variables, unknown = dict(self.design.variables), np.zeros(len(design), dtype=bool)
        for name in {name for term in terms for name in term.variables}:
            fitted, found = variables[name], design.variables[name]
            if isinstance(found, Factor) and isinstance(fitted, Factor) and found.levels != fitted.levels:
                codes = found.recoded(fitted.levels).codes
                found, unknown = Factor(np.maximum(codes, 0), fitted.levels), unknown | (codes < 0)
            variables[name] = found
        return ModelMatrix.of(replace(design, variables=variables), terms), unknown


def stronger(one: Ints | None, other: Ints | None) -> Ints | None:
    if one is None or other is None:
        return other if one is None else one
    return np.where(np.abs(other) > np.abs(one), other, one)


def fit_part(
    name: str, whole: Design, y: Floats, family: Family, offered: Ints | None = None, *, fixed_shape: bool = False
) -> Part:
    """Fit a model to the `offered` rows, by default all, less those whose level has an infinite effect."""
    offered = np.arange(len(whole)) if offered is None else offered
    rows, limits = _find_limits(whole, y, family, offered)
    design = whole if rows.size == len(whole) else whole.take(rows).without_unused_levels()
    fit = fit_glm(design, y if design is whole else y[rows], family, fixed_shape=fixed_shape) if rows.size else None
    return Part(name, whole, offered, rows, design, fit, limits)


def _find_limits(design: Design, y: Floats, family: Family, rows: Ints) -> tuple[Ints, list[Limit]]:
    """Set aside the cells with one outcome. That may leave others with one outcome, so it is repeated."""
    limits: list[Limit] = []
    terms = [term for term in design.terms if design.factors(term) == term.variables]
    strength = 2 * len(design) + 2
    while family.extremes and rows.size:
        caught, settled = y[rows] > 0, dict[frozenset[str], Bools]()
        for term in terms:
            cells, count = design.cells(term.variables)[rows], design.strands(term)[0].columns.size
            records, positive = np.bincount(cells, minlength=count), np.bincount(cells, caught, count)
            signs = np.select([records == 0, positive == 0, positive == records], [0, -strength, strength - 1], 0)
            signs = signs if 1 in family.extremes else np.minimum(signs, 0)
            for variables, done in settled.items():
                if variables <= set(term.variables):  # the cells of a year that is settled whole
                    signs[cells[done]] = 0
            if signs.any():
                limits.append(Limit(term, signs))
                settled[frozenset(term.variables)] = signs[cells] != 0
        if not settled:
            break
        rows, strength = rows[~np.any(list(settled.values()), axis=0)], strength - 2
    return rows, limits


def cell_names(design: Design, term: Term, cells: Ints) -> list[str]:
    """Name some cells of a term of factors, as R names their coefficients."""
    if not term.variables:
        return [term.label] * cells.size
    labels = [design.labels(name) for name in term.variables]
    positions = np.unravel_index(cells, [len(levels) for levels in labels], order="F")
    return [
        ":".join(name + levels[k] for name, levels, k in zip(term.variables, labels, chosen, strict=True))
        for chosen in zip(*positions, strict=True)
    ]
