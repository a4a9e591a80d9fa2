"""An exported index spread over a model's years and ages."""

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError
from pyfishidx.core.notes import warn
from pyfishidx.core.positional import MAX_CELLS, MAX_YEAR
from pyfishidx.core.types import Ints
from pyfishidx.formats.export import Export, Missing


def year_span(export: Export, years: list[int] | None = None) -> Ints:
    """Return every year from the first to the last, of `years` if given and else of the index."""
    ends = years or export.rows["year"]
    first, last = int(min(ends)), int(max(ends))
    if first < 0 or last > MAX_YEAR:
        raise InputError(f"years must lie from 0 to {MAX_YEAR}; they run from {first} to {last}.")
    check_size((last - first + 1) * len(export.names))
    return np.arange(first, last + 1)


def within(export: Export, years: Ints, missing: Missing) -> Export:
    outside = ~export.rows["year"].isin(years)
    export = export.keep(~(outside & export.rows["index"].isna() & ~export.rows["observed"]))
    faults = {"a year outside the model's": ~export.rows["year"].isin(years)}
    return export.without(faults, missing, f"The model's years are {years[0]} to {years[-1]}.")


def check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"The export would have {cells:,} cells, past the limit of {MAX_CELLS:,}. Check the years.")


def of_known_bins(export: Export) -> Export:
    """Leave out the fish of unknown age or length, and say how much of the index they are."""
    rows = export.rows
    if export.bins is None or not (unknown := rows[export.bins].isna()).any():
        return export
    share = (rows["index"] / rows.groupby(["series", "year"])["index"].transform("sum")).where(unknown)
    if (share > 0).any():
        warn(
            f"Fish of unknown {export.bins}, up to {share.max():.1%} of a year's index, are left out of the "
            f"numbers at {export.bins}: {export.where(share > 0)}."
        )
    # A year with no fish of any kind was surveyed all the same: it keeps a row, with a zero.
    empty = unknown & (rows["index"] == 0) & ~rows.duplicated(["series", "year"], keep=False)
    rows = rows.assign(**{export.bins: rows[export.bins].mask(empty, rows[export.bins].min())})
    return export.having(rows[rows[export.bins].notna()])


def by_year_and_bin(export: Export, rows: pd.DataFrame, years: Ints, column: str = "index") -> pd.DataFrame:
    """Return one series as years × ages or lengths, with NaN in the gaps. Without either, the one column is -1."""
    bins = rows[export.bins] if export.bins else pd.Series(-1.0, rows.index)
    every = np.unique(bins) if export.bins == "length" else np.arange(bins.min(), bins.max() + 1)
    check_size(len(years) * len(every) * len(export.names))
    grid = np.full((len(years), len(every)), np.nan)
    row = np.searchsorted(years, rows["year"])
    if column == "index" and export.meta.get("method") in ("numbers_at_age", "numbers_at_length"):
        grid[row[rows["index"].notna()]] = 0  # in a surveyed year, an age without a row was not caught
    grid[row, np.searchsorted(every, bins)] = rows[column]
    return pd.DataFrame(grid, years, every)
