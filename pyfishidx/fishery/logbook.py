"""Preparing logbooks: screening sets, placing them in squares and periods, and summing them into cells."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.keys import group, key_text
from pyfishidx.core.notes import concern, note
from pyfishidx.core.result import Result
from pyfishidx.core.signatures import names_of
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Names, TableLike
from pyfishidx.fishery.screens import apply_screens, note_odd_effort

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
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
        The columns of the year and of the month, from 1 to 12.
    date
        A column of dates, written year first, that gives the year and month. A column called date is used when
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

    kept, removed = apply_screens(table, screens, *group(keys["year"].to_frame()), sums["catch"], sums["effort"])
    if not kept.any():
        counts = removed.groupby("rule", sort=False)["records"].sum()
        counted = listing((f"{count:,} for '{rule}'" for rule, count in counts.items() if count), most=10)
        raise InputError(f"{table.name}: screening removed every record, {counted}. Check those columns.")
    rows = np.flatnonzero(kept)
    note_odd_effort(table, np.log(sums["effort"][rows]), rows)
    sets = pd.DataFrame({name: _whole(column.take(rows)) for name, column in keys.items()})
    if aggregate:
        codes, prepared = group(sets)
        prepared = prepared.assign(**{n: np.bincount(codes, v[rows]) for n, v in sums.items()}, sets=np.bincount(codes))
    else:
        prepared = sets.assign(**{name: values[rows] for name, values in sums.items()})
        replaced = {table.find(name) for name in prepared}
        prepared = prepared.join(table.frame[[name for name in table.frame if name not in replaced]])
    description = _describe(len(table), rows.size, prepared if aggregate else None, list(screens), min_share)
    return Result(prepared.reset_index(drop=True), {"removed": removed}, meta={"description": description})


def _is_used(table: Table, column: str | None, default: str) -> bool:
    """A column that was named must be there. One with its default name may be absent."""
    return column is not None and bool(table.find(column) if column == default else table.require(column))


def _whole(column: pd.Series) -> pd.Series:
    """Codes that were floats only because of their blanks become whole numbers again."""
    if column.dtype.kind == "f" and column.name not in ("latitude", "longitude") and (column % 1 == 0).all():
        return column.astype(np.int64) if column.abs().max() < 2**53 else column
    return column


def _times(
    table: Table, year: str, month: str | None, date: str | None, periods: Sequence[int]
) -> dict[str, pd.Series]:
    has_year, has_month = _is_used(table, year, "year"), _is_used(table, month, "month")
    # Columns that were named come first, then a date that was named, then columns with the default names.
    has_year &= date is None or year != "year"
    has_month &= date is None or month != "month"
    years, months = None, None
    if (date or table.find("date")) and not (has_year and (has_month or month is None)):
        years, months = _dates(table, date or "date", need_year=not has_year)
    keys = {"year": table.years(year) if has_year or years is None else years}
    if has_month:
        months = table.number(str(month), allow_missing=True)
        bad = ~np.isin(months, np.arange(1, 13)) & ~np.isnan(months)
        table.refuse(bad, str(month), "a month that is not from 1 to 12", "Correct it, or leave it blank.")
    if month is None or months is None:
        return keys
    return keys | {"month": pd.Series(months), "period": _periods(months, periods)}


def _dates(table: Table, column: str, *, need_year: bool) -> tuple[pd.Series, Floats]:
    """Only dates with the year first are read, since nothing tells whether 03/04 is March or April."""
    codes, found = pd.factorize(table.key(column, allow_missing=not need_year))
    texts = pd.Series([key_text(value) for value in found], dtype="str")
    parts = texts.str.extract(r"^(\d{4})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d))(?:$|[ T])").fillna("")
    dates = pd.to_datetime(
        parts[0] + "-" + parts[1] + parts[3] + "-" + parts[2] + parts[4], format="%Y-%m-%d", errors="coerce"
    )
    unread = np.append(dates.isna(), False)[codes]
    table.refuse(unread, column, "a date that cannot be read", "Write dates with the year first, as in 2021-03-04.")
    years, months = (np.append(part.to_numpy(dtype=float), np.nan)[codes] for part in (dates.dt.year, dates.dt.month))
    return _whole(pd.Series(years, name="year")), months


def _periods(months: Floats, starts: Sequence[int]) -> pd.Series:
    if not starts or list(starts) != sorted(set(starts)) or starts[0] < 1 or starts[-1] > 12:
        raise InputError(
            f"periods must be rising months from 1 to 12, such as 1, 6; it is {listing(starts) or 'empty'}."
        )
    if starts[0] > 1:
        note("The last period takes the months before the first of the same calendar year.")
    ends = [(start - 2) % 12 for start in (*starts[1:], starts[0])]
    names = [
        "-".join(dict.fromkeys((_MONTHS[start - 1], _MONTHS[end]))) for start, end in zip(starts, ends, strict=True)
    ]
    codes = (np.searchsorted(starts, months, side="right") - 1) % len(starts)
    return pd.Series(pd.array(names, dtype="str").take(np.where(np.isnan(months), -1, codes), allow_fill=True))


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
