"""Standardised proportions at age by year."""

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.index import read_index
from pyfishidx.core.keys import group, labels
from pyfishidx.core.notes import note, warn
from pyfishidx.core.result import Result, by_columns
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, ResultLike
from pyfishidx.survey.classes import whole_if_possible
from pyfishidx.survey.moments import ratio


@public
def spay(index: ResultLike) -> Result:
    """Standardise the proportions at age of each year.

    Each year's index at age becomes proportions. From each age's proportions their mean over the years is
    taken away, and what remains is divided by their SD. This shows how well cohorts track, not how strong they are.

    Parameters
    ----------
    index
        An index by year and age, or a table with the columns `year`, `age` and `index`. Each of its other
        groups, such as a species or a sex, is standardised on its own.

    Returns
    -------
    A result with a row for each year, group and age: `index`, `proportion` and `spay`. Its detail `ages` has
    each age's `mean` and `sd`.

    References
    ----------
    Cadigan, N. Fisheries dependent and independent indices of stock size. Lecture, Memorial University.
    """
    source = read_index(index)
    table = Table(source.table, "index")
    if "age" not in by_columns(source):
        raise InputError("index is not by age. Pass the result of numbers_at_age, or a table with a column 'age'.")
    by = [name for name in by_columns(source) if name != "age"]
    ages = table.number("age", sign="nonnegative", allow_missing=True)
    rows = table.frame[["year", *by]].assign(age=ages, index=table.number("index", allow_missing=True))
    if (unknown := np.isnan(ages)).all():
        raise InputError("index has no fish of known age.")
    if (rows["index"][unknown] != 0).any():
        note(f"{plural(int(unknown.sum()), 'row')} of unknown age left out: proportions are among the known ages.")
    rows = rows[~unknown]
    series, names = group(rows[by])
    grids = [_fill_grid(rows[series == code]) for code in range(len(names))]
    if absent := sum(map(len, grids)) - len(rows):
        note(f"{plural(absent, 'age')} without a row in a year counted as zero.")
    full = pd.concat([_standardise_rows(grid) for grid in grids], ignore_index=True)
    if full["sd"].isna().all():
        raise InputError("Proportions can only be standardised over two or more years with fish of known age.")
    if len(empty := full.loc[full["proportion"].isna(), ["year", *by]].drop_duplicates()):
        warn(f"No proportions, as no fish was caught or an index is missing, in {listing(labels(empty))}.")
    if (flat := full["proportion"].notna() & full["spay"].isna()).any():
        names_of_flat = listing(labels(full.loc[flat, [*by, "age"]].drop_duplicates()))
        note(f"The proportion is the same in all years, so it cannot be standardised, for {names_of_flat}.")
    full["age"] = whole_if_possible(full["age"].to_numpy())
    full = full.take(np.argsort(group(full[["year", *by, "age"]])[0])).reset_index(drop=True)
    summary = full[[*by, "age", "mean", "sd"]].drop_duplicates([*by, "age"], ignore_index=True)
    meta = {
        "by": by,
        "unit": source.meta.get("unit"),
        "plus_group": source.meta.get("plus_group"),
        "description": "Each year's proportions at age were standardised by that age's mean and SD over the years.",
    }
    return Result(full.drop(columns=["mean", "sd"]), {"ages": summary}, meta=meta)


def _fill_grid(rows: pd.DataFrame) -> pd.DataFrame:
    """Give one series a row for every year and age, with the age changing fastest."""
    year, years = group(rows.drop(columns=["age", "index"]))
    ages, age = np.unique(rows["age"], return_inverse=True)
    index = np.zeros((len(years), ages.size))
    index[year, age] = rows["index"]
    grid = years.take(np.repeat(np.arange(len(years)), ages.size))
    return grid.assign(age=np.tile(ages, len(years)), index=index.ravel())


def _standardise_rows(grid: pd.DataFrame) -> pd.DataFrame:
    found = standardise(grid["index"].to_numpy().reshape(-1, grid["age"].nunique()))
    values = np.broadcast_arrays(*found)
    return grid.assign(**{n: v.ravel() for n, v in zip(("proportion", "spay", "mean", "sd"), values, strict=True)})


def standardise(index: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return, from years × ages indices, the proportions, their standard scores, and each age's mean and SD."""
    proportion = ratio(index, index.sum(axis=1, keepdims=True), np.nan)
    usable = proportion[~np.isnan(proportion[:, 0])]
    mean = usable.mean(axis=0) if len(usable) else np.full(index.shape[1], np.nan)
    sd = usable.std(axis=0, ddof=1) if len(usable) > 1 else np.full(index.shape[1], np.nan)
    # Equal proportions differ by rounding, which must not be blown up into a pattern.
    return proportion, ratio(proportion - mean, np.where(sd > 1e-12 * mean, sd, 0), np.nan), mean, sd
