"""Checks on logbook records, and the account of what screening removes."""

import numpy as np
import pandas as pd

from pyfishidx.core.errors import plural
from pyfishidx.core.keys import key_text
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


def apply_screens(
    table: Table, screens: dict[str, Bools], year: Ints, years: pd.DataFrame, catch: Floats, effort: Floats
) -> tuple[Bools, pd.DataFrame]:
    """Return the rows that pass, and what each rule removed in each year. A record counts under its first fault."""
    kept, count, tables = np.ones(len(table), dtype=bool), np.bincount(year), []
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
