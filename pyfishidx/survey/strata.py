"""Which strata each survey should have covered, and their areas."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.keys import group, labels, match
from pyfishidx.core.notes import warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Ints
from pyfishidx.survey.catches import require_agreement

MAX_CELLS = 5_000_000


@dataclass(frozen=True)
class Cells:
    """Every stratum in every survey, sampled or not, sorted by domain."""

    of_tow: Ints
    area: Floats
    stratum: Ints  # row of `strata`
    survey: Ints  # a year of one series
    series: Ints  # a group of tows that is its own survey
    domain: Ints  # row of `domains`
    strata: pd.DataFrame  # the stratum codes
    domains: pd.DataFrame  # year, and the `by` columns of tows and strata

    @property
    def starts(self) -> Ints:
        """Return each domain's first cell."""
        return np.searchsorted(self.domain, np.arange(len(self.domains)))

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum values of cells within domains."""
        return np.add.reduceat(values, self.starts, axis=0)

    def keys(self, chosen: Ints | Bools) -> pd.DataFrame:
        """Return the year, groups and stratum of some cells."""
        keys = self.domains.take(self.domain[chosen]).reset_index(drop=True)
        return keys.assign(stratum=self.strata.iloc[:, 0].array.take(self.stratum[chosen]))


def lay_out_cells(
    tows: Table,
    strata: Table | None,
    years: pd.Series,
    *,
    stratum: str,
    area: str,
    year: str,
    tow_by: list[str],
    strata_by: list[str],
) -> Cells:
    """Pair each survey with its strata. Each group of `tow_by` is a series of surveys of its own."""
    tow_strata = tows.keys([stratum])
    survey_of_tow, surveys = group(pd.concat([years, tows.keys(tow_by)], axis=1))
    series_of_survey = group(surveys[tow_by])[0]
    if strata is None:
        if not tows.find(area):
            raise InputError(
                f"No stratum areas: give a table of strata, or a column of areas in the tows. {_lacks(tows, area)}"
            )
        stratum_of_tow, codes = group(tow_strata)
        _check_size(len(surveys), len(codes))
        areas = _areas_from_tows(tows, area, survey_of_tow, stratum_of_tow, series_of_survey, codes)
        rows, own_frames = None, False
    else:
        stratum_of_row, codes = group(strata.keys([stratum]))
        _check_size(len(surveys), len(codes))
        row_areas = strata.number(area, sign="positive", if_missing="Every stratum needs an area.")
        rows, own_frames = _rows_of_strata(strata, surveys, stratum_of_row, stratum, area, year, tow_by, strata_by)
        areas = np.append(row_areas, np.nan)[rows]
        remedy = "Add the stratum and its area, or remove its tows."
        stratum_of_tow = tows.look_up(tow_strata, codes, f"a stratum without an area in {strata.name}", remedy)
        if (bad := rows[survey_of_tow, stratum_of_tow] < 0).any():
            keys = pd.concat([years, tows.keys(tow_by), tow_strata], axis=1)
            tows.refuse_keys(bad, keys, f"a stratum without an area for that survey in {strata.name}", remedy)
    in_frame = ~np.isnan(areas)
    if series_of_survey.max() > 0 and not own_frames:
        in_frame &= _strata_of_series(series_of_survey[survey_of_tow], stratum_of_tow, codes)[series_of_survey]

    survey, code = np.nonzero(in_frame)
    keys = surveys.take(survey).reset_index(drop=True)
    if strata is not None and rows is not None:
        for name, values in strata.keys(strata_by).items():
            keys[name] = values.array.take(rows[survey, code])
            if tows.find(name):
                require_agreement(tows, name, strata, rows[survey_of_tow, stratum_of_tow], "its stratum's")
    domain, domains = group(keys)
    order = np.argsort(domain, kind="stable")
    survey, code = survey[order], code[order]
    cell = np.full(areas.shape, -1)
    cell[survey, code] = np.arange(survey.size)
    of_tow = cell[survey_of_tow, stratum_of_tow]
    return Cells(of_tow, areas[survey, code], code, survey, series_of_survey[survey], domain[order], codes, domains)


def _lacks(table: Table, column: str) -> str:
    try:
        return table.require(column)
    except InputError as error:
        return str(error)


def _check_size(surveys: int, strata: int) -> None:
    if surveys * strata > MAX_CELLS:
        raise InputError(
            f"{surveys:,} surveys × {strata:,} strata is past the limit of {MAX_CELLS:,}. "
            "Check that year, stratum and by name the right columns."
        )


def _differs_within(codes: Ints, values: np.ndarray) -> Bools:
    """Mark all rows of each group whose values are not all the same."""
    example = np.empty(codes.max() + 1, dtype=values.dtype)
    example[codes] = values
    return np.isin(codes, codes[values != example[codes]])


def _areas_from_tows(tows: Table, area: str, survey: Ints, stratum: Ints, series: Ints, codes: pd.DataFrame) -> Floats:
    """Return surveys × strata areas. An unsampled stratum keeps the area of its nearest earlier survey."""
    values = tows.number(area, sign="positive", if_missing="Every stratum needs an area.")
    if (bad := _differs_within(survey * len(codes) + stratum, values)).any():
        keys = pd.concat([codes.take(stratum).reset_index(drop=True), tows.frame[tows.require(area)]], axis=1)
        bad &= ~keys.assign(_survey=survey).duplicated().to_numpy()
        tows.refuse_keys(bad, keys, "a stratum with two areas", "This is the stratum's area, not the area swept.")
    areas = np.full((series.size, len(codes)), np.nan)
    areas[survey, stratum] = values
    by_series = pd.DataFrame(areas).groupby(series)
    if (changed := (by_series.max() > by_series.min()).any().to_numpy()).any():
        warn(f"The area of {listing(labels(codes[changed]))} differs between years. Each year uses its own.")
    filled = by_series.ffill().groupby(series).bfill()
    # Groups that give one code different areas have strata of their own, and borrow none from each other.
    if (by_series.mean().max() > by_series.mean().min() * (1 + 1e-9)).any() and not changed.any():
        return filled.to_numpy()
    return filled.ffill().bfill().to_numpy()


def _rows_of_strata(
    strata: Table,
    surveys: pd.DataFrame,
    stratum_of_row: Ints,
    stratum: str,
    area: str,
    year: str,
    tow_by: list[str],
    strata_by: list[str],
) -> tuple[Ints, bool]:
    """Return the row of `strata` for each survey × stratum, or -1, and whether groups have their own rows."""
    shared = [name for name in tow_by if strata.find(name)]
    scope = strata.keys(shared).set_axis(shared, axis=1)
    if strata.find(year) and surveys["year"].notna().all():
        scope["year"] = strata.years(year)
    elif strata.find(year) and strata.years(year).nunique() > 1:
        raise InputError(f"{strata.name} has areas by year, but the tows have no column {year!r}.")
    scope_of_row, scopes = group(scope)
    keys = strata.keys([stratum])
    place = scope_of_row * (stratum_of_row.max() + 1) + stratum_of_row
    for name in (area, *strata_by):
        values = strata.frame[strata.require(name)]
        if (bad := _differs_within(place, pd.factorize(values)[0])).any():
            problem = "a stratum with two areas" if name == area else f"a stratum with two values of {name!r}"
            shown = pd.concat([keys, values], axis=1)
            strata.refuse_keys(bad, shown, problem, "Keep one row for each stratum, or for each year and stratum.")
    if (again := pd.Series(place).duplicated().to_numpy()).any():
        warn(f"{strata.name} repeats a stratum with the same area in {strata.rows(again)}. It counts once.")
    rows = np.full((len(scopes) + 1, stratum_of_row.max() + 1), -1)
    rows[scope_of_row, stratum_of_row] = np.arange(len(strata))
    return rows[match(surveys[list(scopes.columns)], scopes)], bool(shared)


def _strata_of_series(series: Ints, stratum: Ints, codes: pd.DataFrame) -> Bools:
    """Seasons share their strata, and each should cover all. Regions share none, and each has its own."""
    visited = np.zeros((series.max() + 1, len(codes)), dtype=bool)
    visited[series, stratum] = True
    if (visited.sum(axis=0) > 1).any():
        return np.ones_like(visited)
    if (unvisited := ~visited.any(axis=0)).any():
        warn(f"No group of tows ever sampled {listing(labels(codes[unvisited]))}, so no index includes that area.")
    return visited
