"""Preparing logbooks: screening sets, placing them in squares and periods, and summing them into cells."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.keys import group
from pyfishidx.core.notes import concern, note
from pyfishidx.core.result import Result
from pyfishidx.core.signatures import names_of
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Names, TableLike
from pyfishidx.fishery.logbook_times import read_times
from pyfishidx.fishery.screens import apply_screens, note_odd_effort, whole_codes

_LIKE_LATITUDE = re.compile(r"(.*[\W_])?lat(itude)?([\W_].*)?", re.IGNORECASE)
_ROUNDING = 1e-9


@public
def prepare_logbook(
    records: TableLike,
    *,
    catch: str = "catch",
    effort: str = "effort",
    year: str = "year",
    month: str | None = "month",
    date: str | None = None,
    vessel: str | None = "vessel",
    area: str | None = "area",
    latitude: str = "latitude",
    longitude: str = "longitude",
    total_catch: Names = "total_catch",
    min_share: float | None = 0.5,
    square_size: Sequence[float] | None = (1.0, 0.5),
    periods: Sequence[int] = (1, 6),
    by: Names | None = None,
    aggregate: bool = True,
) -> Result:
    """Screen logbook records and sum them into cells of year, month, square and vessel.

    Only the year, the catch and the effort are needed. The other columns are used where the records have them,
    and a record with a blank in a column that is used is removed and counted.

    Parameters
    ----------
    records
        One row for each set.
    catch, effort
        The columns of the species' catch and of the effort.
    year, month
        The columns of the year and of the month, from 1 to 12 or by its English name.
    date
        A column of dates that gives the year and month. A column called date is used when
        either is absent.
    vessel, area
        The columns of the vessel and of the reported area.
    latitude, longitude
        The columns of the position, in decimal degrees.
    total_catch
        The column of the catch of all species, or several columns that are summed with the catch to give it.
    min_share
        A set is kept if the species is more than this share of its total catch. None keeps every set.
    square_size
        A statistical square's degrees of longitude and of latitude. None assigns no squares.
    periods
        The first month of each period. The default gives January to May and June to December.
    by
        Further columns to keep apart, such as the gear.
    aggregate
        Whether to sum into cells. Otherwise each kept set stays a row, with its other columns.

    Returns
    -------
    A result whose table has `year`, `month`, `period`, `area`, `square`, its central `latitude` and `longitude`,
    `vessel`, `catch`, `effort`, `total_catch` and `sets`. The detail `removed` has what each rule removed in each year.

    References
    ----------
    Guðmundsson, G. and Jónsson, S. Catchability in Icelandic trawl fishing of cod, haddock and saithe 1985-2001.
    Working document 31.
    """
    table = Table(records, "records")
    sums = {
        name: table.number(column, sign="nonnegative", allow_missing=True)
        for name, column in (("catch", catch), ("effort", effort))
    }
    keys = _times(table, year, month, date, periods)
    screens = {"no effort": ~(sums["effort"] > 0)}
    if _is_used(table, area, "area"):
        keys["area"] = table.key(str(area), allow_missing=True)
    if square_size is not None and (_is_used(table, latitude, "latitude") or _is_used(table, longitude, "longitude")):
        keys |= _squares(table, latitude, longitude, square_size, centres=aggregate)
    elif square_size is not None and (
        tuple(square_size) != (1, 0.5) or any(map(_LIKE_LATITUDE.fullmatch, table.frame))
    ):
        concern("No squares were assigned. Name the columns of the position with latitude= and longitude=.")
    if _is_used(table, vessel, "vessel"):
        keys["vessel"] = table.key(str(vessel), allow_missing=True)
    further = table.keys(names_of(by), allow_missing=True)
    if clash := set(further) & {*keys, "catch", "effort", "total_catch", "sets"}:
        raise InputError(f"by cannot hold {listing(sorted(clash))}: the result has a column of that name already.")
    keys |= {str(name): column for name, column in further.items()}
    for name in ("area", "square", "month", "vessel", *further):
        if name in keys:
            screens[f"no {'position' if name == 'square' else name}"] = keys[name].isna().to_numpy()
    screens["blank catch"] = np.isnan(sums["catch"])
    if (total := _total_catch(table, total_catch, catch, min_share)) is not None:
        sums["total_catch"] = total
        screens |= _share_screens(sums["catch"], total, min_share)

    kept, removed = apply_screens(table, screens, keys["year"], sums["catch"], sums["effort"])
    if not kept.any():
        counts = removed.groupby("rule", sort=False)["records"].sum()
        counted = listing((f"{count:,} for '{rule}'" for rule, count in counts.items() if count), most=10)
        raise InputError(f"{table.name}: screening removed every record, {counted}. Check those columns.")
    rows = np.flatnonzero(kept)
    note_odd_effort(table, np.log(sums["effort"][rows]), rows)
    sets = pd.DataFrame({name: whole_codes(column.take(rows)) for name, column in keys.items()})
    if aggregate:
        codes, prepared = group(sets)
        prepared = prepared.assign(**{n: np.bincount(codes, v[rows]) for n, v in sums.items()}, sets=np.bincount(codes))
    else:
        prepared = sets.assign(**{name: values[rows] for name, values in sums.items()})
        sources = {"catch": catch, "effort": effort, "year": year, "month": month, "area": area, "vessel": vessel}
        prepared = _with_other_columns(prepared, table, sources | {name: name for name in (*further, "total_catch")})
    description = _describe(len(table), rows.size, prepared if aggregate else None, list(screens), min_share)
    return Result(prepared.reset_index(drop=True), {"removed": removed}, meta={"description": description})


def _is_used(table: Table, column: str | None, default: str) -> bool:
    """A column that was named must be there. One with its default name may be absent."""
    return column is not None and bool(table.find(column) if column == default else table.require(column))


def _with_other_columns(sets: pd.DataFrame, table: Table, sources: dict[str, str | None]) -> pd.DataFrame:
    """Add the records' own columns. One whose name has been taken for something else is kept under another."""
    others = table.frame
    for name in sets:
        if (own := table.find(name)) is None:
            continue
        if (source := sources.get(name)) is not None and table.find(source) == own:
            others = others.drop(columns=own)
            continue
        renamed = f"{own}_reported"
        while renamed in others:
            renamed += "_"
        note(f"The result has its own {name!r}, so the records' column {own!r} was kept as {renamed!r}.")
        others = others.rename(columns={own: renamed})
    return sets.join(others)


def _times(
    table: Table, year: str, month: str | None, date: str | None, periods: Sequence[int]
) -> dict[str, pd.Series]:
    has_year, has_month = _is_used(table, year, "year"), _is_used(table, month, "month")
    # Columns that were named come first, then a date that was named, then columns with the default names.
    has_year &= date is None or year != "year"
    has_month &= date is None or month != "month"
    dates = None if has_year and (has_month or month is None) else date or table.find("date")
    keys = read_times(table, year if has_year or not dates else None, month if has_month else None, dates, periods)
    return {"year": keys["year"]} if month is None else keys


def _squares(
    table: Table, latitude: str, longitude: str, size: Sequence[float], *, centres: bool
) -> dict[str, pd.Series]:
    """Name each position's square by its south-west corner. An edge belongs to the square north or east of it."""
    if len(size) not in (1, 2) or not all(0.001 <= degrees <= 90 for degrees in size):
        raise InputError("square_size takes the degrees of longitude and of latitude, each from 0.001 to 90.")
    north, east = table.number(latitude, allow_missing=True), table.number(longitude, allow_missing=True)
    remedy = "Positions are in decimal degrees: correct it, or leave it blank."
    table.refuse(np.abs(north) > 90, latitude, "a latitude beyond 90°", remedy)
    table.refuse((east < -180) | (east > 360), longitude, "a longitude outside -180° to 360°", remedy)
    if (unset := (north == 0) & (east == 0)).any():
        concern(f"{table.name}: the position is 0°, 0° in {table.rows(unset)}. If that means unknown, leave it blank.")
    east = np.where(east >= 180, east - 360, east)
    corners = {
        name: np.round(np.floor(degrees / step + _ROUNDING) * step, 9) + 0.0
        for name, degrees, step in (("latitude", np.minimum(north, 90 - 1e-6), size[-1]), ("longitude", east, size[0]))
    }
    codes, found = group(pd.DataFrame(corners))
    names = [
        None if np.isnan(y + x) else f"{abs(y):.9g}{'NS'[y < 0]}{abs(x):.9g}{'EW'[x < 0]}"
        for y, x in found.to_numpy().tolist()
    ]
    squares = {"square": pd.Series(pd.array(names, dtype="str").take(codes))}
    for name, step in (("latitude", size[-1]), ("longitude", size[0])) if centres else ():
        squares[name] = pd.Series(np.round(corners[name] + step / 2, 9), name=name)
    return squares


def _total_catch(table: Table, total_catch: str | Sequence[str], catch: str, min_share: float | None) -> Floats | None:
    if min_share is not None and not 0 <= min_share < 1:
        raise InputError(f"min_share is a fraction from 0 up to 1, such as 0.5; it is {min_share:g}.")
    columns = names_of(total_catch)
    if not columns or (columns == ["total_catch"] and not table.find("total_catch")):
        if min_share not in (None, 0.5):
            raise InputError("min_share needs the catch of all species. Name its column with total_catch=.")
        if min_share is not None:
            note("The records have no total_catch, so no set was screened by the species' share of the catch.")
        return None
    parts = dict.fromkeys(map(table.require, columns if len(columns) == 1 else [catch, *columns]))
    total = np.sum([table.number(column, sign="nonnegative", allow_missing=True) for column in parts], axis=0)
    too_small = total < table.number(catch, allow_missing=True) * (1 - 1e-6)
    remedy = "It must include the species, in the same unit. To sum columns, name them all."
    table.refuse(too_small, columns[0], "a total below the species' catch", remedy)
    return total


def _share_screens(catch: Floats, total: Floats, min_share: float | None) -> dict[str, Bools]:
    if min_share is None:
        return {}
    return {"blank total catch": np.isnan(total), "low share": ~(catch > total * min_share * (1 + _ROUNDING))}


def _describe(count: int, kept: int, cells: pd.DataFrame | None, rules: list[str], min_share: float | None) -> str:
    text = f"Of {plural(count, 'logbook record')}, {kept:,} were kept: those with effort and no blank in a column used"
    text += f", in which the species was more than {min_share:.4g} of the catch." if "low share" in rules else "."
    if cells is None:
        return text
    derived = ("period", "latitude", "longitude", "catch", "effort", "total_catch", "sets")
    keys = ", ".join(name for name in cells if name not in derived)
    return f"{text} They were summed into {plural(len(cells), 'cell')} of {keys}."
