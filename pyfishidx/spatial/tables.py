"""Laying out the sums of one series as tables."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.encounters import empty_year_limits
from pyfishidx.core.errors import FitError, listing
from pyfishidx.core.index import index_table, normal_quantile
from pyfishidx.core.keys import key_text
from pyfishidx.core.notes import warn
from pyfishidx.core.types import Floats, Ints
from pyfishidx.spatial.inputs import Grid, Settings, Tows
from pyfishidx.spatial.parts import Years
from pyfishidx.spatial.totals import Totals

_LARGE_CORRECTION = 3


class Summed(NamedTuple):
    """Each fitted year's sums, and the covariance of the log totals in the order of years and regions."""

    totals: dict[int, Totals]
    covariance: Floats


class Series(NamedTuple):
    table: pd.DataFrame
    covariance: Floats
    details: dict[str, pd.DataFrame]


class _Rows(NamedTuple):
    """The sums of all years, those without a catch too, with a row for each year and region."""

    time: Ints
    region: Ints
    measures: Floats
    se: Floats
    corrected: Floats


def _stack(summed: Summed, grid: Grid, years: Years, whole: int) -> _Rows:
    pieces = []
    for time in years.indexed.tolist():
        if (found := summed.totals.get(time)) is not None:
            pieces.append((np.full(len(found.regions), time), found.regions, found.measures, found.se, found.corrected))
            continue
        regions = np.union1d(grid.in_year(time).region, [whole])
        blank = np.full((4, len(regions)), np.nan)
        pieces.append((np.full(len(regions), time), regions, blank, blank, np.zeros(len(regions))))
    return _Rows(*(np.concatenate(arrays, axis=-1) for arrays in zip(*pieces, strict=True)))


def _check_correction(factor: Floats, years: pd.Series) -> None:
    remedy = "The fields are poorly known there. Trim the grid, simplify the model or set bias_correct=False."
    if (factor <= 0).any():
        raise FitError(
            f"The bias correction broke down in {listing(map(key_text, years[factor <= 0].unique()))}. {remedy}"
        )
    if (large := np.abs(np.log(factor)) > np.log(_LARGE_CORRECTION)).any():
        warn(
            f"The bias correction changes the index more than {_LARGE_CORRECTION}-fold in "
            f"{listing(map(key_text, years[large].unique()))}, which is beyond what it is accurate for. {remedy}"
        )


def series_tables(
    summed: Summed, tows: Tows, grid: Grid, calendar: pd.Series, years: Years, settings: Settings
) -> Series:
    whole = len(grid.regions) * grid.regions.shape[1]
    rows = _stack(summed, grid, years, whole)
    fitted = ~np.isin(rows.time, years.empty)
    keys = calendar.iloc[rows.time].reset_index(drop=True).to_frame()
    plug_in = np.where(fitted, np.exp(rows.measures[0]), 0)
    factor = rows.corrected / np.where(fitted, plug_in, np.nan)
    if settings.bias_correct:
        _check_correction(factor, keys["year"])
    index = rows.corrected if settings.bias_correct else plug_in

    # Lognormal moments, so that the table's se_log is the delta method's SE of the log total.
    covariance = np.zeros((len(index), len(index)))
    covariance[np.ix_(fitted, fitted)] = np.expm1(np.minimum(summed.covariance, 200))
    covariance *= np.outer(index, index)
    upper = np.full(len(index), np.nan)
    for region in np.unique(rows.region[~fitted]):
        here, by_year = rows.region == region, np.full(len(calendar), np.nan)
        by_year[rows.time[here]] = index[here]
        blank = np.flatnonzero(here & ~fitted)
        covariance[blank, blank] = np.nan
        if (here & fitted).any():
            se, limit = empty_year_limits(by_year, tows.time, tows.model.response, settings.level)
            covariance[blank, blank], upper[blank] = se[rows.time[blank]] ** 2, limit[rows.time[blank]]
    count = np.bincount(tows.time, minlength=len(calendar))[rows.time]
    table = index_table(keys, index, np.sqrt(covariance.diagonal()), count, level=settings.level)
    table.loc[~fitted, "lower"], table.loc[~fitted, "upper"] = 0.0, upper[~fitted]
    table["surveyed"] = count > 0

    details = _distribution(keys, rows, settings.level)
    details["bias_correction"] = keys.assign(plug_in=plug_in, corrected=rows.corrected, factor=factor)
    if whole:
        shown = rows.region < whole
        names = grid.regions.take(rows.region[shown]).reset_index(drop=True)
        details = {name: _with_regions(frame[shown], names) for name, frame in details.items()}
        details["total"] = table[~shown].reset_index(drop=True)
        table, covariance = _with_regions(table[shown], names), covariance[np.ix_(shown, shown)]
    if settings.maps:
        details["density"] = _maps(summed, grid, calendar, years, settings)
    return Series(table, covariance, details)


def _with_regions(frame: pd.DataFrame, names: pd.DataFrame) -> pd.DataFrame:
    frame = frame.reset_index(drop=True)
    return pd.concat([frame[["year"]], names, frame.drop(columns="year")], axis=1)


def _distribution(keys: pd.DataFrame, rows: _Rows, level: float) -> dict[str, pd.DataFrame]:
    (_, x, y, log_area), (_, x_se, y_se, area_se) = rows.measures, rows.se
    area, spread = np.exp(log_area), np.exp(np.minimum(normal_quantile(level) * area_se, 200))
    return {
        "centre_of_gravity": keys.assign(x=x, y=y, x_se=x_se, y_se=y_se),
        "area_occupied": keys.assign(area=area, se=area * area_se, lower=area / spread, upper=area * spread),
    }


def _maps(summed: Summed, grid: Grid, calendar: pd.Series, years: Years, settings: Settings) -> pd.DataFrame:
    frames = []
    for time in years.indexed.tolist():
        cells = grid.in_year(time)
        density, se_log = np.zeros(len(cells.area)), np.full(len(cells.area), np.nan)
        if (found := summed.totals.get(time)) is not None:
            density = np.maximum(found.corrected_density, 0) if settings.bias_correct else found.density
            se_log = found.density_se_log
        frame = pd.DataFrame({"year": calendar.array.take(np.full(len(density), time)), "row": cells.rows + 1})
        frame = frame.assign(
            x=cells.points[:, 0], y=cells.points[:, 1], area=cells.area, density=density, se_log=se_log
        )
        frames.append(_with_regions(frame, grid.regions.take(cells.region).reset_index(drop=True)))
    return pd.concat(frames, ignore_index=True)
