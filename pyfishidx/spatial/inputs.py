"""The settings, tows and grid of a spatial index, read and checked."""

import copy
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.formula import Model, read_formula
from pyfishidx.core.formula_design import Design
from pyfishidx.core.formula_syntax import spell
from pyfishidx.core.formula_terms import read_terms
from pyfishidx.core.keys import group, match
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints
from pyfishidx.spatial.elements import Mesh, Sites
from pyfishidx.spatial.totals import Cells
from pyfishidx.spatial.triangulation import extent

MAX_COEFFICIENTS = 500
MAX_YEARS = 200
MAX_ROWS = 5000  # years × regions


@dataclass(frozen=True)
class Settings:
    family: str
    spatial: bool
    spatiotemporal: str
    bias_correct: bool
    maps: bool
    level: float
    seed: int

    @property
    def delta(self) -> bool:
        return self.family.startswith("delta")

    @property
    def chained(self) -> bool:
        return self.spatiotemporal in ("ar1", "rw")


class Tows(NamedTuple):
    """Tows in use. `time` is a row of the calendar, and `presence` the formula of a delta model's first part."""

    model: Model
    presence: Model
    time: Ints
    points: Floats

    def take(self, rows: Ints) -> "Tows":
        return Tows(self.model.take(rows), self.presence.take(rows), self.time[rows], self.points[rows])


@dataclass(frozen=True)
class Grid:
    """The prediction grid. Without `time`, every year has the same cells."""

    table: Table
    cells: Cells
    time: Ints | None
    regions: pd.DataFrame
    year_column: str

    def take(self, rows: Ints) -> "Grid":
        old = self.cells
        cells = Cells(old.rows[rows], old.points[rows], old.sites.take(rows), old.area[rows], old.region[rows])
        return replace(self, cells=cells, time=None if self.time is None else self.time[rows])

    def in_year(self, time: int) -> Cells:
        return self.cells if self.time is None else self.take(np.flatnonzero(self.time == time)).cells

    def designs(self, model: Model, times: Ints, calendar: pd.Series) -> dict[int, Design]:
        """Return the formula's columns for the cells of each year."""
        table = copy.copy(self.table)
        table.frame = self.table.frame.copy()  # reading a table tidies it, and other threads read it too
        if self.time is not None:
            wanted = np.isin(self.time, times)
            design = model.on(table, rows=self.cells.rows[wanted])
            return {int(time): design.take(np.flatnonzero(self.time[wanted] == time)) for time in times}
        designs = {}
        for time in times:
            table.frame[self.year_column] = calendar.iloc[time]
            designs[int(time)] = model.on(table, rows=self.cells.rows)
        return designs


def read_models(
    table: Table, formula: str, presence: str | None, year: str, missing: Literal["error", "drop"], settings: Settings
) -> tuple[Model, Model]:
    """Return the formula and the one for presence, on the same rows."""
    if presence is not None and not settings.delta:
        raise InputError(f"presence belongs to a delta model, and the family is {settings.family!r}.")
    model = read_formula(formula, table, year=year, missing=missing)
    if presence is None:
        first = replace(model, design=replace(model.design, offset=np.zeros(len(model.rows))))
        if settings.delta and model.terms.offsets:
            note("The offset enters the positive part only. For effort to affect presence too, name it in presence=.")
    else:
        terms = read_terms(presence, "presence", one_sided=True)
        first = read_formula(terms, table, year=year, missing=missing, rows=model.rows, argument="presence")
        model = model.take(np.searchsorted(model.rows, first.rows))
    for found in (model, first):
        if found.design.width > MAX_COEFFICIENTS:
            raise InputError(
                f"The formula has {found.design.width:,} coefficients, and a spatial model takes at most "
                f"{MAX_COEFFICIENTS}. Merge levels, and leave effects of place to the fields."
            )
        if np.abs(found.design.offset).max() > 40:
            raise InputError("The offset goes beyond ±40 on the log scale. Write it as offset(log(effort)).")
    _check_response(table, model, settings.family)
    return model, first


def _check_response(table: Table, model: Model, family: str) -> None:
    faults = [(model.response < 0, "is negative", "Give the catch itself, and not its logarithm or a code.")]
    if family in ("poisson", "negative_binomial"):
        fractional = np.abs(model.response - np.round(model.response)) > 1e-8
        faults += [(fractional, "is not a whole number", f'The family {family!r} takes counts. Use "tweedie".')]
    for bad, problem, remedy in faults:
        if bad.any():
            assert model.terms.response is not None
            rows = table.rows(
                np.isin(np.arange(len(table)), model.rows[bad]), [f"{v:g}" for v in model.response[bad][:5]]
            )
            raise InputError(f"{table.name}: {spell(model.terms.response)} {problem} in {rows}. {remedy}")


def read_calendar(tow_years: pd.Series, grid_years: pd.Series | None, settings: Settings) -> pd.Series:
    """Return the years in order: under "ar1" and "rw" every whole year, so that a row's number is its time."""
    years = group(tow_years.to_frame())[1]["year"]
    if settings.chained:
        for found in (years, years if grid_years is None else grid_years):
            if found.dtype.kind not in "iuf" or (found % 1 != 0).any():
                raise InputError(
                    f"spatiotemporal={settings.spatiotemporal!r} needs whole years. Number the surveys 1, 2, 3 and "
                    'so on, or use "iid".'
                )
        first, last = int(years.min()), int(max(years.max(), 0 if grid_years is None else grid_years.max()))
        years = pd.Series(np.arange(first, min(last, first + MAX_YEARS) + 1), name="year")
    if len(years) > MAX_YEARS:
        raise InputError(
            f"The years, from {years.iloc[0]}, are more than the {MAX_YEARS} that a spatial model takes. "
            "Look for a mistyped year, or for dates in that column."
        )
    return years


def locate(mesh: Mesh, points: Floats, table: Table, rows: Ints, what: str) -> Sites:
    """Return where some rows of a table lie in the mesh, and refuse those outside it."""
    distinct, inverse = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
    sites, outside = mesh.locate(np.column_stack([distinct.real, distinct.imag]))
    if (outside := outside[inverse]).any():
        where = table.rows(
            np.isin(np.arange(len(table)), rows[outside]), [f"{x:g}, {y:g}" for x, y in points[outside][:5]]
        )
        raise InputError(
            f"{table.name}: {plural(int(outside.sum()), what)} of {len(points):,} outside the mesh, in {where}. "
            "Check that both have the same coordinates, or make a mesh that covers them: make_mesh(tows, grid=grid)."
        )
    return sites.take(inverse)


def check_overlap(tows: Floats, cells: Floats) -> None:
    """Refuse a grid that is somewhere else, as it is when the two tables differ in units or projection."""
    size = extent(tows)
    distance = KDTree(tows).query(cells)[0]
    if size and (distance.min() > size / 2 or distance.max() > 5 * size):
        raise InputError(
            f"The cells of the grid lie {distance.min():.4g} to {distance.max():.4g} km from the nearest tow, and the "
            f"tows span {size:.4g} km. Give both tables the same units and projection, and look for a wrong position."
        )


def read_grid(
    table: Table,
    points: Floats,
    mesh: Mesh,
    calendar: pd.Series,
    *,
    year: str,
    area: str,
    region: str | None,
    by: list[str],
) -> Grid:
    """Read the grid. `by` names those of its columns that tell the groups' cells apart."""
    areas = table.number(area, sign="nonnegative")
    if not (rows := np.flatnonzero(areas > 0)).size:
        raise InputError(f"{table.name}, column {table.require(area)!r}: every cell has an area of zero.")
    codes, regions = group(table.keys([region] if region else []).take(rows))
    if len(regions) * len(calendar) > MAX_ROWS:
        raise InputError(
            f"{len(regions):,} regions in {len(calendar)} years are more than the {MAX_ROWS:,} rows that a spatial "
            "index takes. Merge regions; the details have the density of every cell."
        )
    keys = pd.concat([pd.DataFrame(points), table.keys(by, allow_missing=True)], axis=1).take(rows)
    time = None
    if table.find(year):
        years = table.years(year).take(rows).to_frame()
        time, keys["year"] = match(years, calendar.to_frame()), years["year"]
        _check_years(table, years, time, None if by else areas[rows])
    _check_repeats(table, rows[keys.duplicated().to_numpy()], len(rows))
    cells = Cells(rows, points[rows], locate(mesh, points[rows], table, rows, "cell"), areas[rows], codes)
    return Grid(table, cells, time, regions, table.find(year) or year)


def _check_years(table: Table, years: pd.DataFrame, time: Ints, areas: Floats | None) -> None:
    if (time < 0).all():
        raise InputError(f"{table.name} has none of the years of the tows. Without a column of years it serves all.")
    if (time < 0).any():
        unknown = listing(group(years[time < 0])[1]["year"], most=20)
        note(f"The grid's years without a survey, or a model to reach them, have no index: {unknown}.")
    if areas is not None and np.ptp(sums := np.bincount(group(years)[0], areas)) > 1e-6 * sums.max():
        concern(f"The grid's area differs among years, from {sums.min():.6g} to {sums.max():.6g}. So does the index.")


def _check_repeats(table: Table, repeats: Ints, count: int) -> None:
    if not repeats.size:
        return
    text = f"{table.name}: a cell repeats another's position in {table.rows(np.isin(np.arange(len(table)), repeats))}."
    if 2 * repeats.size >= count:
        raise InputError(f"{text} If the grid has a copy for each year, name that column as it is named in the tows.")
    warn(f"{text} The area of each was counted.")
