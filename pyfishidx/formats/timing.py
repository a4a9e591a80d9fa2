"""When in the year an exported index applies."""

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError
from pyfishidx.core.notes import warn
from pyfishidx.formats.export import Export


def check_month(month: float) -> None:
    if not 1 <= month < 13:
        raise InputError(f"month must be from 1 (1 January) to below 13, as 7 is for mid-year; it is {month:g}.")


def with_timing(export: Export, month: float | None, timing: list[float] | None = None) -> Export:
    """Give each row `timing_start` and `timing_end`, as fractions of the year."""
    rows = export.rows
    if month is not None and timing is not None:
        raise InputError("Give month or timing, not both.")
    if month is not None:
        check_month(month)
        timing = [(month - 1) / 12]
    if timing is not None:
        if len(timing) not in (1, 2) or not 0 <= timing[0] <= timing[-1] <= 1:
            raise InputError(f"timing is a fraction of the year from 0 to 1, or a start and an end; it is {timing}.")
        return export.having(rows.assign(timing_start=timing[0], timing_end=timing[-1]))
    unknown = pd.Series(np.nan, rows.index)
    own = rows.get("month", unknown)
    if "error_type" in rows:  # Stock Synthesis adds a sign for super-periods and 1000 for an exact date
        own = own.abs() % 1000
    whole_year = own == -1
    start = rows.get("timing_start", ((own - 1) / 12).mask(whole_year, 0))
    end = rows.get("timing_end", start.mask(whole_year, 1))
    if (start.isna() | end.isna()).any():
        warn("The index does not say when in the year it applies, so mid-year is assumed. Pass month=.")
    start, end = start.fillna(0.5), end.fillna(0.5)
    export.refuse((start < 0) | (end > 1) | (start > end), "a timing outside the year", "Pass month=.")
    return export.having(rows.assign(timing_start=start, timing_end=end))


def timing_of(rows: pd.DataFrame) -> tuple[float, float]:
    """Return a series' one start and end, for the formats that allow no more."""
    start, end = rows["timing_start"], rows["timing_end"]
    if start.nunique() == 1 and end.nunique() == 1:
        return float(start.iloc[0]), float(end.iloc[0])
    warn(f"The timing of {rows['series'].iloc[0]!r} differs between years, and its mean is exported.")
    return float(start.mean()), float(end.mean())
