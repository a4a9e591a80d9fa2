"""Checks on logbook records, and the account of what screening removes."""

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.keys import group, key_text
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Ints

_ODD = np.log(20)
_TREND_CHANGE, _TREND_Z = 0.05, 3.0


def note_odd_effort(table: Table, log_effort: Floats, rows: Ints) -> None:
    """Warn of what looks like mixed units among the efforts of some rows."""
    near_ends = log_effort >= log_effort.max() - _ODD, log_effort <= log_effort.min() + _ODD
    if min(map(np.count_nonzero, near_ends)) > log_effort.size / 2:  # then so is the median, which is slow to find
        return
    if (odd := np.abs(log_effort - (usual := np.median(log_effort))) > _ODD).any():
        warn(
            f"{table.name}: effort is over 20 times above or below its median of {np.exp(usual):.4g} in "
            f"{table.rows(np.bincount(rows[odd], minlength=len(table)) > 0)}. Check for mixed units, such as minutes "
            "among hours."
        )


def rows_with_keys(table: Table, keys: pd.DataFrame) -> Ints | None:
    """Leave out, with a warning, the rows that lack one of some codes. Return the others, or None for all."""
    blanks = {name: blank for name, column in keys.items() if (blank := column.isna().to_numpy()).any()}
    if not blanks:
        return None
    lost = np.any(list(blanks.values()), axis=0)
    counts = listing(f"{name!r} in {blank.sum():,}" for name, blank in blanks.items())
    if lost.all():
        raise InputError(f"{table.name}: every row has a missing value ({counts}). Fill them in.")
    warn(
        f"{table.name}: {lost.sum():,} of {plural(len(table), 'row')} were left out for a missing value "
        f"({counts}): {table.rows(lost)}."
    )
    return np.flatnonzero(~lost)


def apply_screens(
    table: Table, screens: dict[str, Bools], dated: pd.Series, catch: Floats, effort: Floats
) -> tuple[Bools, pd.DataFrame]:
    """Return the rows that pass, and what each rule removed in each year. A record counts under its first fault."""
    kept, year, tables = dated.notna().to_numpy(), np.zeros(len(table), dtype=np.intp), []
    if not kept.all():
        warn(f"The rule 'no year' removed {np.sum(~kept):,} of {plural(len(table), 'record')}: {table.rows(~kept)}.")
    year[kept], years = group(whole_codes(dated[kept]).to_frame("year"))
    count = np.bincount(year[kept])
    for rule, failed in screens.items():
        removed, kept = failed & kept, kept & ~failed
        records = np.bincount(year[removed], minlength=count.size)
        sums = {
            name: np.bincount(year[removed], np.nan_to_num(values[removed]), count.size).astype(float)
            for name, values in (("catch", catch), ("effort", effort))
        }
        tables.append(years.assign(rule=rule, records=records, share=records / count, **sums))
        if removed.any():
            text = f"The rule '{rule}' removed {removed.sum():,} of {plural(len(table), 'record')}"
            (note if rule == "low share" else warn)(f"{text}: {table.rows(removed)}.")
            _note_trend(rule, records, count, years["year"])
    if (emptied := np.bincount(year[kept], minlength=count.size) == 0).any() and kept.any():
        warn(f"Screening left no record of {', '.join(map(key_text, years['year'][emptied]))}.")
    return kept, pd.concat(tables, ignore_index=True)


def years_of(table: Table, year: str, rows: Ints) -> pd.Series:
    """Check the years. Rows left out, whose year may be blank, borrow one so that messages count rows rightly."""
    if rows.size == len(table):
        return table.years(year)
    source = np.full(len(table), rows[0])
    source[rows] = rows
    return Table(table.frame[[table.require(year)]].take(source), table.name).years(year).take(rows)


def whole_codes(column: pd.Series) -> pd.Series:
    """Codes that were floats only because of their blanks become whole numbers again."""
    if column.dtype.kind == "f" and column.name not in ("latitude", "longitude") and (column % 1 == 0).all():
        return column.astype(np.int64) if column.abs().max() < 2**53 else column
    return column


def _note_trend(rule: str, removed: Ints, count: Ints, years: pd.Series) -> None:
    """Test for a straight trend in the share removed."""
    time, share = np.arange(count.size) - np.average(np.arange(count.size), weights=count), removed.sum() / count.sum()
    if count.size < 2 or share == 1:
        return
    slope = time @ removed / (time**2 @ count)
    z = slope * np.sqrt(time**2 @ count / (share * (1 - share)))
    if abs(z) > _TREND_Z and abs(slope) * (count.size - 1) > _TREND_CHANGE:
        first, last = (f"{removed[k] / count[k]:.0%} in {key_text(years.iloc[k])}" for k in (0, -1))
        concern(
            f"The share of records that the rule '{rule}' removes {'rises' if slope > 0 else 'falls'} over time "
            f"({first}, {last}), which can bias the trend."
        )
