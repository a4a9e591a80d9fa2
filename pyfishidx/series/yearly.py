"""Yearly series on the log scale, alone or paired with a reference."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.index import read_index
from pyfishidx.core.keys import group, labels, match
from pyfishidx.core.notes import note, warn
from pyfishidx.core.result import AbundanceIndex, by_columns
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Ints, ResultLike

MAX_SPAN = 500


class Pair(NamedTuple):
    """The years that one series shares with its reference, in order, with both on the log scale."""

    keys: pd.DataFrame  # one row, with no columns for a single series
    year: Ints
    log_index: Floats
    log_reference: Floats
    se_log: Floats


def whole_years(table: Table) -> Ints:
    """Return a table's years, which must be whole numbers for the steps between them to be known."""
    years = pd.to_numeric(table.years("year").astype(object), errors="coerce").to_numpy(dtype=float)
    table.refuse(
        ~((years == np.floor(years)) & (years < 1e6)),
        "year",
        "a value that is no whole year",
        "This method steps a year at a time. Keep or average one survey for each year, and label it with a number.",
    )
    return years.astype(np.intp)


def index_years(index: AbundanceIndex, name: str) -> Ints:
    years = whole_years(Table(index, name))
    if np.ptp(years) > MAX_SPAN:
        raise InputError(f"{name} runs from year {years.min()} to {years.max()}, over {MAX_SPAN:,} years. Correct it.")
    return years


def floats(index: AbundanceIndex, column: str) -> Floats:
    return index.table[column].to_numpy(dtype=float, na_value=np.nan, copy=True)


def which(index: AbundanceIndex, marked: Bools) -> str:
    """Name the first marked rows of an index by their year and groups."""
    return listing(labels(index.table.loc[marked, ["year", *by_columns(index)]].head(5)), int(marked.sum()))


def within(keys: pd.DataFrame) -> str:
    """Return ' for species cod' for one row of keys, or nothing for a single series."""
    return f" for {labels(keys)[0]}" if keys.shape[1] else ""


def among(keys: pd.DataFrame, marked: Bools) -> str:
    """Like `within`, for the marked rows of several."""
    return f" for {listing(labels(keys[marked].drop_duplicates()))}" if keys.shape[1] else ""


def each_series(index: AbundanceIndex, years: Ints) -> Iterator[tuple[pd.DataFrame, Ints]]:
    """Yield the keys of each series and its rows in order of year."""
    codes, keys = group(index.table[by_columns(index)])
    order = np.lexsort((years, codes))
    for code, rows in enumerate(np.split(order, np.cumsum(np.bincount(codes))[:-1])):
        yield keys.iloc[[code]].reset_index(drop=True), rows


def with_keys(keys: pd.DataFrame, table: pd.DataFrame, position: int = 0) -> pd.DataFrame:
    """Insert one series' keys among a table's columns."""
    if clash := [name for name in keys.columns if name in table.columns]:
        raise InputError(f"A grouping column cannot be called {listing(clash)}: the result uses that name.")
    repeated = keys.iloc[np.zeros(len(table), dtype=int)].reset_index(drop=True)
    table = table.reset_index(drop=True)
    return pd.concat([table.iloc[:, :position], repeated, table.iloc[:, position:]], axis=1)


def refuse_smoothed(index: AbundanceIndex, name: str) -> None:
    if index.meta.get("autocorrelated"):
        raise InputError(f"{name} has been smoothed, so its errors are not independent. Pass the original series.")


def read_pairs(
    source: ResultLike, reference: ResultLike, *, least: int, exclude_recent: int = 0, zeros: str = "error"
) -> list[Pair]:
    """Pair each series of an index with its reference, by year and by whatever groups the reference has."""
    index, other = read_index(source, "index"), read_index(reference, "reference")
    refuse_smoothed(index, "index")
    if other.meta.get("autocorrelated"):
        warn("reference has been smoothed, so its errors are not independent between years, as they are taken to be.")
    if exclude_recent < 0:
        raise InputError(f"exclude_recent must be zero or more, not {exclude_recent}.")
    years, other_years = index_years(index, "index"), index_years(other, "reference")
    found = match(*_shared_keys(index, years, other, other_years))
    y, z = floats(index, "index"), np.append(floats(other, "index"), np.nan)[found]
    if (alone := np.isnan(y + z)).any():
        note(f"{plural(int(alone.sum()), 'row')} of index without a value in both series: {which(index, alone)}.")
    # The reference's own last years are the ones that lean on the survey.
    last = pd.Series(np.where(floats(other, "index") >= 0, other_years, -1))
    last = last.groupby(group(other.table[by_columns(other)])[0]).transform("max").to_numpy()
    recent = ~alone & (years > last[found] - exclude_recent)
    if recent.any():
        note(f"The reference's last {plural(exclude_recent, 'year')} left out: {which(index, recent)}.")
    if (zero := ~alone & ~recent & ((y <= 0) | (z <= 0))).any():
        if zeros == "error":
            raise InputError(
                f"{'index' if (y[zero] <= 0).any() else 'reference'} is zero in {which(index, zero)}, and zero has "
                'no logarithm. Leave those years out with zeros="drop", or pool ages or areas until none is zero.'
            )
        warn(f"{plural(int(zero.sum()), 'year')} with a zero left out, which hides a low value: {which(index, zero)}.")
    used, se_log, pairs = ~(alone | recent | zero), floats(index, "se_log"), []
    for keys, every in each_series(index, years):
        rows = every[used[every]]
        if rows.size < least:
            raise InputError(
                f"index and reference share {plural(rows.size, 'usable year')}{within(keys)}; at least {least} are "
                "needed. Check that their years and groups agree, or remove that series."
            )
        pairs.append(Pair(keys, years[rows], np.log(y[rows]), np.log(z[rows]), se_log[rows]))
    return pairs


def _shared_keys(
    index: AbundanceIndex, years: Ints, other: AbundanceIndex, other_years: Ints
) -> tuple[pd.DataFrame, pd.DataFrame]:
    ours = {name.strip().casefold(): name for name in by_columns(index)}
    theirs = [name for name in by_columns(other) if other.table[name].nunique(dropna=False) > 1]
    if extra := [name for name in theirs if name.strip().casefold() not in ours]:
        raise InputError(f"reference holds several series, by {listing(extra)}, that index does not have. Keep one.")
    # A reference for one species must not be paired with the others; a fleet's label may differ freely.
    theirs += [n for n in by_columns(other) if n not in theirs and n.strip().casefold() in ours and n != "fleet"]
    unmatched = [name for key, name in ours.items() if key not in {t.strip().casefold() for t in theirs}]
    if len(group(index.table[unmatched])[1]) > 1:
        warn(f"reference is not split by {listing(unmatched)}, so all those series are compared with the same one.")
    left = index.table[[ours[name.strip().casefold()] for name in theirs]]
    return left.assign(year=years), other.table[theirs].assign(year=other_years)
