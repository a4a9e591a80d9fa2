"""The index of a fitted model: each year's mean catch rate over fixed conditions, and its gradient."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

import numpy as np
from scipy.special import expit

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.keys import key_text
from pyfishidx.core.notes import warn
from pyfishidx.core.types import Bools, Floats, Ints
from pyfishidx.fishery.conditions import Conditions
from pyfishidx.fishery.empty_cells import UNMOVED, Filling, find_filling, probes
from pyfishidx.fishery.model_matrix import ModelMatrix
from pyfishidx.fishery.parts import Part, stronger

# Up to this many cells are laid out at once, as filling needs. More are laid out a year at a time.
_WHOLE_GRID = 2_000_000


class Cells(NamedTuple):
    """One year's areas × patterns: their columns, linear predictors and limits, and where a level was not fitted."""

    matrix: ModelMatrix
    eta: Floats
    limit: Ints | None
    unknown: Bools


class Predictor:
    """One part's linear predictor, as the sum of a row's own `base` and the effect of its cell in a year and area."""

    def __init__(self, part: Part, conditions: Conditions, position: int) -> None:
        self.part, self.conditions, self.position = part, conditions, position
        moved = conditions.years.variables | conditions.areas.variables | conditions.interacting
        self.moving = [term for term in part.design.terms if term.variables and moved.keys() >= set(term.variables)]
        self.staying = [term for term in part.design.terms if term not in self.moving]
        design = conditions.designs[position]
        self.matrix, self.unknown = part.matrix_on(design, self.staying)
        self.limit = part.limit_on(design, self.staying)
        self.coefficients = np.zeros(0) if part.fit is None else part.fit.coefficients
        self.null_space = np.zeros((0, 0)) if part.fit is None else part.fit.null_space
        self.grid = self._grid(np.arange(len(conditions.years))) if np.prod(conditions.shape) <= _WHOLE_GRID else None
        self.filling = self._filling()
        if self.filling is not None:
            self.coefficients = self.filling.applied(self.coefficients)
        self.base = self.matrix.times(self.coefficients, design.offset)

    def _grid(self, years: Ints) -> tuple[ModelMatrix, Ints | None, Bools]:
        design = self.conditions.grid(self.position, years)
        matrix, unknown = self.part.matrix_on(design, self.moving)
        return matrix, self.part.limit_on(design, self.moving), unknown

    def _filling(self) -> Filling | None:
        if self.grid is None or self.null_space.size == 0 or all(len(term.variables) == 1 for term in self.moving):
            return None
        matrix, _, unknown = self.grid
        others = ModelMatrix.of(self.part.design, self.staying)
        return find_filling(matrix, ~unknown.reshape(self.conditions.shape), others, self.null_space, self.coefficients)

    def free(self, columns: Bools | slice = slice(None)) -> Floats:
        """Return the directions in which the data leave the coefficients open, as rows."""
        found = probes(self.null_space[:, columns])[:, : 2 * bool(self.null_space.size)]
        return (found if self.filling is None else self.filling.applied(found)).T

    def cells(self, year: int) -> Cells:
        shape = self.conditions.shape[1:]
        first = year * shape[0] * shape[1] if self.grid else 0
        rows = slice(first, first + shape[0] * shape[1])
        matrix, limit, unknown = self.grid or self._grid(np.array([year]))
        matrix, limit = matrix.take(rows), None if limit is None else limit[rows].reshape(shape)
        return Cells(matrix, matrix.times(self.coefficients).reshape(shape), limit, unknown[rows].reshape(shape))

    def limit_in(self, cells: Cells, area: int) -> Ints | None:
        return stronger(self.limit, None if cells.limit is None else cells.limit[area][self.conditions.patterns[0]])


@dataclass
class Prediction:
    """`gradients` has coefficients × years for each part. A filled cell is (year, area, pattern, share)."""

    index: Floats
    chance: Floats
    gradients: list[Floats]
    filling_variance: Floats
    filled: list[tuple[int, int, int, float]] = field(default_factory=list)


def predict(parts: list[Part], conditions: Conditions) -> Prediction:
    """Average the expected catch per unit of effort over the conditions, in each year."""
    predictors = [Predictor(part, conditions, position) for position, part in enumerate(parts)]
    usable = _usable_rows(predictors, conditions)
    first, count = predictors[0], len(conditions.years)
    rate = np.exp(first.base - conditions.log_effort)
    rate[~usable] = 0
    rate *= np.exp(first.part.log_correction) / np.count_nonzero(usable)
    found = Prediction(
        np.zeros(count), np.ones(count), [np.zeros((p.matrix.width, count)) for p in predictors], np.zeros(count)
    )
    years = _single_years(first, rate) if len(parts) == 1 else _delta_years(predictors, rate, usable, found.chance)
    for year, slopes in enumerate(years):
        found.index[year] = slopes[0].by_cell.sum()
        filled = np.zeros(conditions.shape[1:], dtype=bool)
        for predictor, gradients, (cells, by_cell, of_base) in zip(predictors, found.gradients, slopes, strict=True):
            gradients[:, year] = cells.matrix.transposed(by_cell.ravel()) + of_base
            if (filling := predictor.filling) is not None:
                gradients[:, year] = filling.chained(gradients[:, year])
                found.filling_variance[year] += filling.variance * np.sum(by_cell[filling.cells[year]] ** 2)
                filled |= filling.cells[year] & (by_cell > 0)
        shares = slopes[0].by_cell[filled] / found.index[year]
        found.filled += [
            (year, area, pattern, share) for area, pattern, share in zip(*np.nonzero(filled), shares, strict=True)
        ]
    return found


class Slopes(NamedTuple):
    """How one year's index changes with the predictor of each cell, and with the coefficients behind `base`."""

    cells: Cells
    by_cell: Floats
    of_base: Floats


def _single_years(predictor: Predictor, rate: Floats) -> Iterator[list[Slopes]]:
    """Under a log link the rows of one pattern can be summed first."""
    conditions = predictor.conditions
    pattern, count = conditions.patterns[0], conditions.shape[2]
    rate = rate if predictor.limit is None else rate * (predictor.limit == 0)
    totals, of_all = np.bincount(pattern, rate, count) if count > 1 else rate.sum(), predictor.matrix.transposed(rate)
    for year in range(len(conditions.years)):
        cells = predictor.cells(year)
        effect = conditions.areas.weights[:, None] * np.exp(cells.eta) * (cells.limit is None or cells.limit == 0)
        overall = effect.sum(axis=0)
        of_base = of_all * overall if count == 1 else predictor.matrix.transposed(rate * overall[pattern])
        yield [Slopes(cells, effect * totals, of_base)]


def _delta_years(predictors: list[Predictor], rate: Floats, usable: Bools, means: Floats) -> Iterator[list[Slopes]]:
    """Also writes each year's mean chance of a catch to `means`."""
    positive, presence = predictors
    conditions = positive.conditions
    pattern, count = conditions.patterns[0], conditions.shape[2]
    spread, weights = pattern if count > 1 else 0, usable / np.count_nonzero(usable)
    for year in range(len(conditions.years)):
        cells = positive.cells(year), presence.cells(year)
        by_cell, by_row, means[year] = np.zeros((2, *conditions.shape[1:])), np.zeros((2, rate.size)), 0
        for area, weight in enumerate(conditions.areas.weights):
            chance = expit(presence.base + cells[1].eta[area][spread])
            if (limit := presence.limit_in(cells[1], area)) is not None:
                chance = np.where(limit == 0, chance, limit > 0)
            expected = rate * chance * (weight * np.exp(cells[0].eta[area]))[spread]
            means[year] += weight * (chance @ weights)
            for k, slope in enumerate((expected, expected * (1 - chance))):
                by_row[k] += slope
                by_cell[k, area] = np.bincount(pattern, slope, count) if count > 1 else slope.sum()
        yield [Slopes(cells[k], by_cell[k], p.matrix.transposed(by_row[k])) for k, p in enumerate(predictors)]


def _open_predictions(predictors: list[Predictor], conditions: Conditions) -> Iterator[tuple[Bools, list[Bools]]]:
    """Yield for each year and area the rows that are certainly zero, and for each part those that it leaves open."""
    pattern, nothing = conditions.patterns[0], np.zeros(len(conditions), dtype=bool)
    free = [predictor.free() for predictor in predictors]
    drift = [[predictor.matrix.times(v) for v in vectors] for predictor, vectors in zip(predictors, free, strict=True)]
    steady = [all(np.abs(values).max() <= UNMOVED for values in of_part) for of_part in drift]
    for year in range(len(conditions.years)):
        cells = [predictor.cells(year) for predictor in predictors]
        moves = [
            [c.matrix.times(v).reshape(c.eta.shape) for v in vectors] for c, vectors in zip(cells, free, strict=True)
        ]
        for area in range(len(conditions.areas)):
            limits = [predictor.limit_in(c, area) for predictor, c in zip(predictors, cells, strict=True)]
            zero = nothing if limits[-1] is None else limits[-1] < 0
            undecided = []
            for k, predictor in enumerate(predictors):
                found, unknown = predictor.unknown, cells[k].unknown[area]
                found = found | unknown[pattern] if unknown.any() else found
                for own, move in zip(drift[k], moves[k], strict=True):
                    if not steady[k] or np.abs(move[area]).max() > UNMOVED:
                        found = found | (np.abs(own + move[area][pattern]) > UNMOVED)
                undecided.append(found & ~zero & (limits[k] is None or limits[k] == 0))
            yield zero, undecided


def _usable_rows(predictors: list[Predictor], conditions: Conditions) -> Bools:
    """Leave out records that no year can be predicted for, and refuse a model that leaves only some years open."""
    if all(p.null_space.size == 0 and p.part.rows.size == len(p.part.whole) for p in predictors):
        return np.ones(len(conditions), dtype=bool)
    open_in, ever_known = (
        np.zeros((len(predictors), len(conditions)), dtype=bool),
        np.zeros(len(conditions), dtype=bool),
    )
    for zero, undecided in _open_predictions(predictors, conditions):
        open_in |= undecided
        ever_known |= ~(zero | np.any(undecided, axis=0))
    for predictor, undecided_rows in zip(predictors, open_in, strict=True):
        if (undecided_rows & ever_known).any():
            _refuse(predictor)
    if (lost := open_in.any(axis=0)).any():
        if not conditions.are_records:
            raise InputError(
                f"conditions: the records do not decide the catch rate in row {listing(np.flatnonzero(lost) + 1)}, "
                "which combines levels that were never fished together, or never with a catch. Remove those rows."
            )
        warn(
            f"The conditions that the index averages over leave out {plural(int(lost.sum()), 'record')} at levels "
            "where a part of the model has no data, such as a vessel without a positive catch."
        )
    return ~np.asarray(lost)


def _refuse(predictor: Predictor) -> NoReturn:
    conditions, design = predictor.conditions, predictor.part.design
    years = [key_text(year) for year in conditions.years.keys["year"]]
    moving = np.zeros(len(predictor.null_space), dtype=bool)
    for term in predictor.moving:
        moving[term.columns] = True
    rivals: list[str] = []
    groups: dict[float, list[str]] = {}
    for v in predictor.free(np.abs(predictor.null_space[moving]).max(axis=0, initial=0) > UNMOVED)[:1]:
        year_alone = {(name,) for name in conditions.years.variables}
        terms = [term for term in design.terms if term.variables not in year_alone]
        rivals = [term.label for term in terms if np.ptp(ModelMatrix.of(design, [term]).times(v)) > UNMOVED]
        for year, name in enumerate(years):
            cells = predictor.cells(year)
            if not cells.unknown.all():
                shift = np.median(cells.matrix.times(v)[~cells.unknown.ravel()])
                groups.setdefault(round(shift, 4), []).append(name)
    subject = "The areas' effects" if conditions.areas.variables and len(groups) < 2 else "The year effects"
    among = {"presence": " in the model of presence", "positive": " among positive catches"}.get(
        predictor.part.name, ""
    )
    text = f"{subject} cannot be told apart from {listing(rivals) or 'those of the other terms'}{among}: "
    text += "they do not overlap enough."
    if len(groups) > 1:
        text += (
            f" Nothing links these groups of years: {listing((f'({listing(g)})' for g in groups.values()), most=6)}."
        )
    remedy = " Or give presence= fewer terms." if predictor.part.name == "presence" else ""
    raise InputError(f"{text} Remove the term, merge its levels, or fit each group as a series of its own.{remedy}")
