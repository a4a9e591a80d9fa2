"""Sorting individual fish into the groups that are each fitted on their own."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.keys import group, labels
from pyfishidx.core.notes import note, warn
from pyfishidx.core.signatures import names_of
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Ints, Names
from pyfishidx.survey.grouping import is_year, rows_of, with_keys

MAX_GROUPS = 5000
_LIKE_TOW = re.compile(r"(tow|haul|set|station)([\W_]?(id|no|number|join))?", re.IGNORECASE)


@dataclass(frozen=True)
class Groups:
    """The rows of a table that can be used, by group."""

    keys: pd.DataFrame
    rows: list[Ints]

    def __iter__(self) -> Iterator[Ints]:
        return iter(self.rows)

    def name(self, marked: Bools | pd.Series) -> str:
        """List some groups for a message."""
        return listing(name or "all fish" for name in labels(self.keys[np.asarray(marked)]))

    def join(self, values: pd.DataFrame, of_group: Ints | None = None) -> pd.DataFrame:
        """Put the keys before values that have a row for each group, or the groups given."""
        return with_keys(self.keys if of_group is None else self.keys.take(of_group), values)


def group_columns(table: Table, by: Names | None, year: str) -> pd.DataFrame:
    """Return the `by` columns. The year, under either its own name or "year", comes back as `year`."""
    columns = {}
    for name in names_of(by):
        if is_year(name, year):
            columns["year"] = table.years(year)
        else:
            columns[table.require(name)] = table.key(name, allow_missing=True)
    return pd.DataFrame(columns, index=table.frame.index)


def read_size(table: Table, column: str) -> Floats:
    """Return lengths or weights, NaN where unknown. Surveys write 0 for a fish too small for the scales."""
    values = table.number(column, sign="nonnegative", allow_missing=True)
    zero = values == 0
    if not (values > 0).any():
        table.refuse(zero, column, "a zero", "No value is above zero. Check that this is the right column.")
    if zero.any():
        warn(f"{table.name}, column {column!r}: a zero, which no fish has, counts as missing in {table.rows(zero)}.")
    return np.where(zero, np.nan, values)


def complete_rows(table: Table, needed: Mapping[str, Floats], keys: pd.DataFrame) -> Bools:
    """Mark the fish that have every measurement and key, and report the others."""
    missing = {name: np.isnan(values) for name, values in needed.items()}
    missing |= {str(name): column.isna().to_numpy() for name, column in keys.items()}
    lacking = np.any(list(missing.values()), axis=0)
    counts = listing(f"{name} in {int(gaps.sum()):,}" for name, gaps in missing.items() if gaps.any())
    if lacking.all():
        raise InputError(f"{table.name} has no complete row. Missing: {counts}.")
    if lacking.any():
        warn(
            f"{plural(int(lacking.sum()), 'row')} of {len(table):,} in {table.name} left out for a missing value "
            f"({counts}): {table.rows(lacking)}."
        )
    return ~lacking


def split(keys: pd.DataFrame, kept: Bools) -> Groups:
    rows = np.flatnonzero(kept)
    codes, found = group(keys.take(rows))
    if len(found) > MAX_GROUPS:
        raise InputError(f"by makes {len(found):,} groups, past the limit of {MAX_GROUPS:,}. Check its columns.")
    return Groups(found, [rows[own] for own in rows_of(codes, len(found))])


def tow_numbers(table: Table, tow: Names | None, year: str) -> Ints | None:
    """Number the tows, if the caller named them. The same code in two years is two tows."""
    if not names_of(tow):
        like = [name for name in table.frame.columns if _LIKE_TOW.fullmatch(name.strip())]
        remedy = f"pass tow={like[0]!r}" if like else "name the tows' column with tow="
        note(f"The fish count as independent. Those of one tow are often alike: to allow for that, {remedy}.")
        return None
    years = [year] if table.find(year) else []
    return group(pd.concat([table.keys(names_of(tow)), table.keys(years, allow_missing=True)], axis=1))[0]
