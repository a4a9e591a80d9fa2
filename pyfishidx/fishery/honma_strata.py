"""From catch and effort records to Honma's strata: one zone in one season of one year."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, plural
from pyfishidx.core.keys import group
from pyfishidx.core.notes import note, warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Ints

_EARTH_RADIUS_KM = 6371.0088
_RESERVED = ("year", "season", "records", "catch", "effort", "area", "p", "index", "used", "standard_years")


class Strata(NamedTuple):
    """The strata that were fished. `year`, `zone` and `season` number the rows of `years`, `zones` and `seasons`."""

    year: Ints
    zone: Ints
    season: Ints
    catch: Floats
    effort: Floats
    area: Floats
    records: Ints
    years: pd.DataFrame
    zones: pd.DataFrame
    seasons: pd.DataFrame


def square_areas(table: Table, latitude: str, square: list[float], edge: str) -> Floats:
    """Return the area in km² of each record's grid square, land included."""
    if len(square) > 2 or not square or min(square) <= 0 or square[0] > 90 or square[-1] > 360:
        raise InputError("square is a side in degrees, such as 5, or two: of latitude and then of longitude.")
    height, width = square[0], square[-1]
    given = table.number(latitude, allow_missing=True)
    side = np.where(given < 0, -1, 1) if edge == "equatorward" else {"centre": 0, "south": 1, "north": -1}[edge]
    centre = given + height / 2 * side
    table.refuse(
        np.abs(centre) + height / 2 > 90 + 1e-9,
        latitude,
        "a square that reaches beyond a pole",
        "Check that it is in decimal degrees, and check square and latitude_at.",
    )
    if edge == "centre" and (np.nan_to_num(given) % height == 0).all():
        warn(f"Every {latitude} is a multiple of {height:g}°, as corners are. If they are corners, set latitude_at.")
    band = np.sin(np.radians(centre + height / 2)) - np.sin(np.radians(centre - height / 2))
    return _EARTH_RADIUS_KM**2 * np.radians(width) * band


def screen(
    table: Table, catch: str, effort: str, place: pd.DataFrame, missing: str, max_effort: float | None
) -> tuple[Floats, Floats, dict[str, Bools]]:
    """Return catch, effort, and the records left out for each reason. `place` holds what a record must have."""
    remedy = 'Fill it in, or set missing="zero" if a blank means no catch, or missing="drop".'
    catches = table.number(catch, sign="nonnegative", allow_missing=missing != "error", if_missing=remedy)
    efforts = table.number(effort, sign="nonnegative", allow_missing=True)
    if missing == "zero" and (blank := np.isnan(catches)).any():
        note(f"{plural(int(blank.sum()), 'blank catch', 'blank catches')} counted as zero.")
        catches = np.nan_to_num(catches)
    faults = {
        "no effort": ~(efforts > 0),
        "no zone, season or area": place.isna().any(axis=1).to_numpy(),
        "effort above max_effort": efforts > (max_effort or np.inf),
        "no catch recorded": np.isnan(catches),
    }
    gone = np.zeros(len(table), dtype=bool)
    for reason, marked in faults.items():
        faults[reason] = marked = marked & ~gone
        gone |= marked
        if marked.any():
            advice = ' If a blank means that none was caught, the index is too high: set missing="zero".'
            warn(
                f"{table.name}: {plural(int(marked.sum()), 'record')} ({marked.mean():.1%}) left out for {reason}, "
                f"in {table.rows(marked)}.{advice * (reason == 'no catch recorded')}"
            )
    if gone.all():
        raise InputError(f"{table.name} has no record with a catch, an effort above zero, a zone and a season.")
    if not catches[~gone].any():
        raise InputError(f"{table.name}, column {table.require(catch)!r}: every catch is zero, so there is no index.")
    _warn_of_units(table, effort, np.where(gone, np.nan, efforts))
    return catches, efforts, faults


def _warn_of_units(table: Table, column: str, efforts: Floats) -> None:
    """Summed effort spans orders of magnitude by nature, so only values far beyond the upper tail are suspect."""
    median, upper, top = np.nanquantile(efforts, [0.5, 0.75, 0.99], method="lower")
    limit = max(20 * median, min(4 * top, 100 * upper))
    if (odd := efforts > limit).any():
        warn(
            f"{table.name}: {plural(int(odd.sum()), 'record')} with effort above {limit:,.0f}, against a median of "
            f"{median:,.4g}, in {table.rows(odd, table.frame[table.require(column)])}. That looks like an error of "
            "units. They were kept: correct them, or leave them out with max_effort."
        )


def sum_strata(
    table: Table,
    keys: tuple[pd.Series, pd.DataFrame, pd.DataFrame],
    values: tuple[Floats, Floats, Floats],
    kept: Bools,
    area_column: str | None,
) -> Strata:
    """Sum the kept records' catch and effort by year, zone and season."""
    year, years = group(keys[0].to_frame())
    (zone, zones), (season, seasons) = group(keys[1][kept]), group(keys[2][kept])
    cell, cells = group(pd.DataFrame({"year": year[kept], "zone": zone, "season": season}))
    catch, effort, area = (value[kept] for value in values)
    smallest = pd.Series(area).groupby(cell).min().to_numpy()
    if area_column is not None:
        differs = np.zeros(len(table), dtype=bool)
        differs[kept] = area > smallest[cell] * (1 + 1e-9)
        table.refuse(
            differs,
            area_column,
            "a second value for one zone in one season",
            "Give each record its zone's whole area, or its square's latitude.",
        )
        usual = pd.Series(area).groupby([zone, season]).transform("median").to_numpy()
        differs[kept] = np.abs(area / usual - 1) > 0.01
        if differs.any():
            warn(
                f"{table.name}, column {table.require(area_column)!r}: a zone's area changes from year to year, in "
                f"{table.rows(differs)}. The index changes with it, so check for mixed units or redrawn zones."
            )
    names = [f"zone_{name}" if name in _RESERVED else name for name in zones.columns]
    return Strata(
        year=cells["year"].to_numpy(),
        zone=cells["zone"].to_numpy(),
        season=cells["season"].to_numpy(),
        catch=np.bincount(cell, catch).astype(float),
        effort=np.bincount(cell, effort).astype(float),
        area=smallest,
        records=np.bincount(cell),
        years=years,
        zones=zones.set_axis(names if len(names) > 1 else ["zone"], axis=1),
        seasons=seasons.set_axis(["season"] * seasons.shape[1], axis=1),
    )
