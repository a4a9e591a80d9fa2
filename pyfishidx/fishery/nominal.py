"""Nominal CPUE: catch rates as they are, without a model."""

from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.index import index_table
from pyfishidx.core.keys import group, labels
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.signatures import names_of
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints, Names, TableLike
from pyfishidx.fishery.screens import note_odd_effort, rows_with_keys, whole_codes, years_of

MAX_COVARIANCE_ROWS = 5000
_METHODS = {
    "ratio": "total catch over total effort",
    "mean": "mean of the records' catch rates",
    "geometric": "geometric mean of the records' catch rates",
}


@public
def nominal_cpue(
    records: TableLike,
    *,
    catch: str = "catch",
    effort: str = "effort",
    year: str = "year",
    by: Names | None = None,
    method: Literal["ratio", "mean", "geometric", "geometric_mean"] = "ratio",
    missing: Literal["drop", "error"] = "drop",
    level: float = 0.95,
) -> AbundanceIndex:
    """Compute each year's catch per unit of effort, unstandardised.

    Parameters
    ----------
    records
        One row for each set, trip or cell.
    catch, effort, year
        The columns of the catch, the effort and the year.
    by
        Columns that tell several series apart.
    method
        The "ratio" of total catch to total effort, the "mean" of the records' rates, or their "geometric" mean
        (also "geometric_mean"), which takes no zeros.
    missing
        "drop" leaves out records with a blank in a column that is used, and warns. Or that is an "error".
    level
        The confidence level of the interval.

    Returns
    -------
    An abundance index whose SEs treat the records as independent. Its detail `totals` has the catch, the effort
    and the share of positive records.

    References
    ----------
    Guðmundsson, G. and Jónsson, S. Catchability in Icelandic trawl fishing of cod, haddock and saithe 1985-2001.
    Working document 31.
    """
    table, kind = Table(records, "records"), method.removesuffix("_mean")
    groups = table.keys(names_of(by), allow_missing=missing == "drop")
    if clash := {table.require(year), "year", "catch", "effort", "positive_share"} & set(groups):
        raise InputError(f"by cannot hold {listing(clash)}: the result has a column of that meaning already.")
    keyed = rows_with_keys(table, table.keys([year, *groups], allow_missing=missing == "drop"))
    caught, spent, rows = _read(table, catch, effort, missing, keyed)
    keys = pd.concat([years_of(table, year, rows), *(whole_codes(c.take(rows)) for _, c in groups.items())], axis=1)
    if kind == "geometric":
        zeros = np.bincount(rows[caught == 0], minlength=len(table)) > 0
        remedy = 'A geometric mean takes none: use method="ratio" or "mean".'
        table.refuse(zeros, catch, "a zero", remedy, quote=False)
        note("A geometric mean lies below the mean catch rate, and follows it only while the spread stays the same.")
    codes, keys = group(keys)
    count = np.bincount(codes)
    if kind == "geometric":
        mean, se_log = ratio_of_sums(np.log(caught / spent), np.ones(rows.size), codes)
        index, se = np.exp(mean), np.exp(mean) * np.sqrt(np.expm1(np.minimum(se_log**2, 700)))
    else:
        index, se = ratio_of_sums(
            *((caught, spent) if kind == "ratio" else (caught / spent, np.ones(rows.size))), codes
        )
    if (count == 1).any():
        concern(f"One record gives no SE, in {listing(labels(keys[count == 1]))}.")
    if (index == 0).any():
        concern(f"No positive catch in {listing(labels(keys[index == 0]))}. An SE of 0 there is no sign of precision.")
    totals = keys.assign(
        catch=np.bincount(codes, caught),
        effort=np.bincount(codes, spent),
        positive_share=np.bincount(codes, caught > 0) / count,
    )
    unit = f"{table.require(catch)} per {table.require(effort)}"
    description = (
        f"Nominal CPUE ({unit}) is each year's {_METHODS[kind]}, from {plural(rows.size, 'record')}. "
        f"Its SEs treat the records as independent, and its {level * 100:g}% intervals are lognormal."
    )
    return AbundanceIndex(
        index_table(keys, index, se, count, level=level),
        {"totals": totals},
        meta={"unit": unit, "description": description},
        covariance=np.diag(se**2) if se.size <= MAX_COVARIANCE_ROWS else None,
    )


def ratio_of_sums(top: Floats, bottom: Floats, codes: Ints) -> tuple[Floats, Floats]:
    """Return each group's Σ top / Σ bottom and its linearised SE, which for a mean is s / √n."""
    count, total = np.bincount(codes), np.bincount(codes, bottom)
    ratio = np.bincount(codes, top) / total
    squares = np.bincount(codes, (top - ratio[codes] * bottom) ** 2)
    return ratio, np.sqrt(squares * count / np.where(count > 1, count - 1, np.nan)) / total


def _read(table: Table, catch: str, effort: str, missing: str, keyed: Ints | None) -> tuple[Floats, Floats, Ints]:
    caught = table.number(catch, sign="nonnegative", allow_missing=missing == "drop")
    spent = table.number(effort, sign="nonnegative", allow_missing=missing == "drop")
    wanted = np.ones(len(table), dtype=bool) if keyed is None else np.bincount(keyed, minlength=len(table)) > 0
    no_catch, no_effort = np.isnan(caught) & wanted, np.isnan(spent) & wanted
    rows = np.flatnonzero(used := wanted & ~(lost := no_catch | no_effort))
    remedy = "Correct it, or screen the records with prepare_logbook."
    table.refuse((spent == 0) & used, effort, "a zero", remedy, quote=False)
    if rows.size == 0:
        raise InputError(f"{table.name}: no record has both a catch and an effort.")
    if lost.any():
        warn(
            f"{table.name}: {lost.sum():,} of {plural(len(table), 'record')} were left out for a missing value "
            f"({catch!r} in {no_catch.sum():,}, {effort!r} in {no_effort.sum():,}): {table.rows(lost)}. "
            "If a blank catch means zero, fill it in first."
        )
    note_odd_effort(table, np.log(spent[rows]), rows)
    return caught[rows], spent[rows], rows
