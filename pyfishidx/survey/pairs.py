"""Reading paired tows, in which an old and a new vessel fished side by side."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.keys import group, key_text, labels, match, repeated
from pyfishidx.core.notes import note, warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Ints
from pyfishidx.survey.jackknife import cluster_sums
from pyfishidx.survey.measurements import check_one_species
from pyfishidx.survey.relative_efficiency import Catches


@dataclass(frozen=True)
class Columns:
    """The arguments that say how the tables are laid out."""

    old: str
    new: str
    pair: list[str]
    vessel: str
    catch: str
    effort: list[str]
    length: str | None
    by: list[str]


@dataclass(frozen=True)
class Pairs:
    """Catches by group, pair and length. Where there are two columns, they are the old vessel's and the new."""

    keys: pd.DataFrame  # of each pair
    groups: pd.DataFrame
    by_length: bool
    group: Ints
    pair: Ints
    length: Floats  # NaN for fish that were not measured
    catch: Floats
    effort: Floats

    def take(self, rows: Ints) -> Catches:
        return Catches(self.pair[rows], self.length[rows], self.catch[rows], self.effort[rows])


def vessel_sides(table: Table, column: str, old: str, new: str) -> Ints:
    """Return 0 for each row of the old vessel, 1 for the new and -1 for any other."""
    return match(table.keys([column]), pd.DataFrame({"vessel": [old, new]}))


def read_pairs(tows: Table, catches: Table | None, columns: Columns) -> Pairs:
    if columns.old == columns.new:
        raise InputError(f"old and new are both {columns.old!r}. Name the two vessels.")
    if catches is None and not tows.find(columns.vessel) and tows.find(columns.old) and tows.find(columns.new):
        return _read_wide(tows, columns)
    if len(columns.effort) > 1:
        raise InputError("effort must be one column when each row is one vessel's.")
    side = _sides(tows, columns)
    pair, keys = group(tows.keys(columns.pair))
    effort = _effort_of_pairs(tows, columns, pair, side, keys)
    source, own_pair, own_side = tows, pair, side
    if catches is not None:
        names = [*columns.pair, columns.vessel]
        tows.require_unique(tows.keys(names), "tow", "If pair numbers start again each year, add the year to pair=.")
        remedy = "Add the tow or, if it was set aside, remove its catches."
        tow = catches.look_up(catches.keys(names), tows.keys(names), f"a tow that {tows.name} lacks", remedy)
        source, own_pair, own_side = catches, pair[tow], side[tow]
    by = {}
    for name in columns.by:
        if source.find(name) or not tows.find(name):
            by[source.require(name)] = source.key(name)
        else:
            by[tows.require(name)] = tows.key(name).take(tow).reset_index(drop=True)
    _check_pairs_agree(tows, columns, pair, keys)
    amount = source.number(columns.catch, sign="nonnegative", allow_missing=True)
    catch = np.where(own_side[:, None] == [0, 1], amount[:, None], 0)
    used = (own_side >= 0) & ~np.isnan(effort[own_pair]).any(axis=1)
    groups = pd.DataFrame(by, index=source.frame.index)
    return _collect(source, columns, groups, keys, own_pair, own_side, catch, effort[own_pair], used)


def _sides(tows: Table, columns: Columns) -> Ints:
    if not tows.find(columns.vessel):
        raise InputError(
            f"{tows.name} has no column {columns.vessel!r}. Name the column of the vessel or gear with vessel= or, if "
            f"a row holds both catches, name those columns with old= and new=. It has {listing(tows.frame, most=20)}."
        )
    side = vessel_sides(tows, columns.vessel, columns.old, columns.new)
    for code, (role, name) in enumerate((("old", columns.old), ("new", columns.new))):
        if code not in side:
            found = listing(map(key_text, group(tows.keys([columns.vessel]))[1].iloc[:, 0]), most=10)
            raise InputError(f"{tows.name}, column {columns.vessel!r}, has no {name!r}. Set {role}= to one of {found}.")
    return side


def _read_effort(table: Table, column: str) -> Floats:
    effort = table.number(column, sign="positive", allow_missing=True)
    if np.isnan(effort).all():
        raise InputError(f"{table.name}, column {column!r}: every effort is missing.")
    usual = np.nanmedian(effort)
    if (odd := (effort > 20 * usual) | (effort < usual / 20)).any():
        warn(f"{table.name}, column {column!r}: effort is over 20 times from its median in {table.rows(odd)}.")
    return effort


def _effort_of_pairs(tows: Table, columns: Columns, pair: Ints, side: Ints, keys: pd.DataFrame) -> Floats:
    """Return pairs × 2 efforts, with NaN in each pair that cannot be used."""
    values = _read_effort(tows, columns.effort[0]) if columns.effort else np.ones(len(tows))
    ours = side >= 0
    effort, fished = np.full((len(keys), 2), np.nan), np.zeros((len(keys), 2), dtype=bool)
    known = ours & ~np.isnan(values)
    effort[pair[known], side[known]], fished[pair[ours], side[ours]] = values[known], True
    if (bad := known & (effort[pair, side] != values)).any():
        remedy = "If pair numbers start again each year, add the year to pair=."
        tows.refuse(bad, columns.effort[0], "an effort that differs within one pair and vessel", remedy)
    whole, other = fished.all(axis=1), np.bincount(pair, ~ours) > 0
    if not whole.any():
        raise InputError(f"No pair in {tows.name} has a tow by both {columns.old!r} and {columns.new!r}. Check pair=.")
    if (other & ~whole).any():
        note(f"{plural(int((other & ~whole).sum()), 'pair')} with another vessel left out.")
    if (half := ~whole & ~other).any():
        warn(
            f"{plural(int(half.sum()), 'pair')} with only one vessel's tow left out: {listing(labels(keys[half]))}. "
            "If the other fished and caught nothing, give it a row."
        )
    _report_missing_effort(keys[whole & np.isnan(effort).any(axis=1)])
    return effort


def _report_missing_effort(pairs: pd.DataFrame) -> None:
    if len(pairs):
        warn(f"{plural(len(pairs), 'pair')} with a missing effort left out: {listing(labels(pairs))}.")


def _check_pairs_agree(tows: Table, columns: Columns, pair: Ints, keys: pd.DataFrame) -> None:
    """Both tows of a pair are in one year, and in one group of any column that describes a tow."""
    single = not repeated(group(tows.keys([*columns.pair, columns.vessel]))[0]).any()
    for name in filter(tows.find, ["year", *(columns.by if single else [])]):
        if (bad := tows.key(name, allow_missing=True).groupby(pair).nunique().to_numpy() > 1).any():
            raise InputError(
                f"{tows.name}, column {name!r}, differs within {listing(labels(keys[bad]))}. Correct it or, if pair "
                "numbers start again, add that column to pair=."
            )


def _read_wide(table: Table, columns: Columns) -> Pairs:
    if len(columns.effort) not in (0, 2):
        raise InputError("When a row holds both catches, effort must be two columns: the old vessel's, then the new.")
    catch = np.column_stack(
        [table.number(name, sign="nonnegative", allow_missing=True) for name in (columns.old, columns.new)]
    )
    effort = np.column_stack([_read_effort(table, name) for name in columns.effort] or [np.ones(catch.shape)])
    if columns.pair == ["pair"] and not table.find("pair") and _length_column(table, columns) is None:
        table.frame["pair"] = np.arange(1, len(table) + 1)
    pair, keys = group(table.keys(columns.pair))
    blank = np.bincount(pair, np.isnan(effort).any(axis=1)) > 0
    _report_missing_effort(keys[blank])
    if table.find("year") and (table.key("year", allow_missing=True).groupby(pair).nunique() > 1).any():
        raise InputError(f"{table.name} has the same pair in several years. Add the year to pair=.")
    for name, values in zip(columns.effort, effort.T, strict=False):
        differs = pd.Series(values).groupby(pair).transform("nunique").to_numpy() > 1
        table.refuse(differs, name, "an effort that differs within one pair", "Check that pair= identifies a pair.")
    side = np.zeros(len(table), dtype=np.intp)
    return _collect(table, columns, table.keys(columns.by), keys, pair, side, catch, effort, ~blank[pair])


def _length_column(table: Table, columns: Columns) -> str | None:
    return None if columns.length == "length" and not table.find("length") else columns.length


def _collect(
    table: Table,
    columns: Columns,
    by: pd.DataFrame,
    keys: pd.DataFrame,
    pair: Ints,
    side: Ints,
    catch: Floats,
    effort: Floats,
    used: Bools,
) -> Pairs:
    """Add up the usable rows by group, pair and length."""
    if not columns.effort:
        note("No effort was given, so the efficiency is per tow and includes any difference in the area swept.")
    if all(table.find(name) for name in columns.by):
        check_one_species(table, columns.by)
    column = _length_column(table, columns)
    length = np.full(len(table), np.nan)
    if column is not None:
        length = table.number(column, sign="nonnegative", allow_missing=True)
        if (blank := used & np.isnan(length) & (catch > 0).any(axis=1)).any():
            warn(f"{table.name}: fish without a length count in the overall efficiency only, in {table.rows(blank)}.")
    code, groups = group(by)
    sample = code * len(keys) + pair
    if (unknown := used & np.isnan(catch).any(axis=1)).any():
        warn(f"{table.name}: pairs with a missing catch were left out, for that group only: {table.rows(unknown)}.")
        used = used & ~np.isin(sample, sample[unknown])
    if not used.any():
        raise InputError(f"{table.name} has no pair with both catches and both efforts.")
    cell, cells = group(pd.DataFrame({"sample": sample, "length": length})[used])
    if columns.length is not None and (again := repeated(cell * 2 + side[used])).any():
        hint = "" if column else " If they are length classes, name that column with length=."
        warn(f"{int(again.sum()):,} rows of {table.name} share their tow and group, and were added up.{hint}")
    totals = cluster_sums(catch[used], cell)
    efforts = np.empty(totals.shape)
    efforts[cell] = effort[used]
    code, pair = np.divmod(cells["sample"].to_numpy(), len(keys))
    return Pairs(keys, groups, column is not None, code, pair, cells["length"].to_numpy(), totals, efforts)
