"""Building an AbundanceIndex, from an estimator's arrays or from a user's own series."""

from statistics import NormalDist

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.loading import as_result
from pyfishidx.core.notes import concern
from pyfishidx.core.result import INDEX_COLUMNS, AbundanceIndex
from pyfishidx.core.signatures import names_of
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Names, ResultLike, TableLike


def normal_quantile(level: float) -> float:
    """Return z for a two-sided interval: 1.96 for 0.95."""
    return NormalDist().inv_cdf((1 + level) / 2)


def index_table(
    keys: pd.DataFrame,
    index: ArrayLike,
    se: ArrayLike,
    n: ArrayLike | None = None,
    *,
    level: float = 0.95,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
) -> pd.DataFrame:
    """Lay out the standard columns after `keys`, which holds `year` and then any groups.

    Without `bounds` the interval is lognormal: index × exp(± z × se_log).
    """
    if clash := [name for name in keys.columns if name in INDEX_COLUMNS]:
        raise InputError(f"A grouping column cannot be called {listing(clash)}: the index uses that name.")
    estimate = np.asarray(index, dtype=float)
    error = np.broadcast_to(np.asarray(se, dtype=float), estimate.shape)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        cv = np.where(estimate != 0, error / estimate, np.nan)
        se_log = np.sqrt(np.log1p(cv**2))
        if bounds is None:
            spread = np.where(error == 0, 1.0, np.exp(normal_quantile(level) * se_log))
            spread = np.where(estimate < 0, np.nan, spread)
            bounds = estimate / spread, estimate * spread
    count = pd.array([pd.NA] * len(keys), dtype="Int64") if n is None else np.asarray(n)
    values = (estimate, error, cv, se_log, np.asarray(bounds[0]), np.asarray(bounds[1]), count)
    return keys.reset_index(drop=True).assign(**dict(zip(INDEX_COLUMNS, values, strict=True)))


@public
def as_index(
    table: TableLike,
    *,
    year: str = "year",
    index: str = "index",
    se: str = "se",
    cv: str = "cv",
    se_log: str = "se_log",
    by: Names | None = None,
) -> AbundanceIndex:
    """Wrap a series of your own as an abundance index.

    One measure of uncertainty is enough, and the others follow from it. A series without any gets missing SEs.

    Parameters
    ----------
    table
        One row for each year and group.
    year, index
        The columns of the year and of the index.
    se, cv, se_log
        The column of the standard error, of the coefficient of variation as a fraction, or of the standard
        deviation on the log scale. One that you name is used before one found by its default name.
    by
        Columns that tell several series apart.

    Returns
    -------
    An abundance index with lognormal 95% intervals and no covariance.
    """
    result = _wrap(Table(table, "table"), year, index, {"se": se, "cv": cv, "se_log": se_log}, names_of(by))
    if result.table["se"].isna().all():
        concern("The series has no uncertainty. If the table holds one, name its column with se=, cv= or se_log=.")
    return result


def read_index(source: ResultLike, name: str = "index") -> AbundanceIndex:
    """Return the index in an argument: an AbundanceIndex, a saved one, or a table with the standard columns."""
    result = as_result(source)
    if isinstance(result, AbundanceIndex):
        return result
    table = Table(result or source, name)
    columns = list(table.frame.columns)
    year, index = table.require("year"), table.require("index")
    # Fleet, age and length always tell series apart. Other columns do only where years repeat without them:
    # first those between year and index, as in our own tables, then any text.
    by = [c for c in columns if c.strip().casefold() in ("fleet", "age", "length")]
    measures = {table.find(column) for column in INDEX_COLUMNS}
    between = columns[columns.index(year) + 1 : columns.index(index)]
    for candidates in (between, [c for c in columns if table.frame[c].dtype in ("str", "category")]):
        if table.frame.duplicated([year, *by]).any():
            by = [c for c in columns if c in by or (c in candidates and c not in (year, "row_name", *measures))]
    return _wrap(table, year, index, {"se": "se", "cv": "cv", "se_log": "se_log"}, by)


def _wrap(table: Table, year: str, index: str, measures: dict[str, str], by: list[str]) -> AbundanceIndex:
    by = [name for name in by if table.require(name) != table.require(year)]
    groups = table.keys(by, allow_missing=True)
    groups = groups.rename(columns=lambda c: c.lower() if c.lower() in ("fleet", "age", "length") else c)
    undated = table.frame[table.require(year)].isna().all()  # one survey, as stratified_index writes it
    years = pd.Series(pd.NA, table.frame.index, "Int64", "year") if undated else table.years(year)
    keys = pd.concat([years, groups], axis=1)
    table.require_unique(keys, "year", "If the table holds several series, name their column with as_index(by=...).")
    estimate = table.number(index, sign="nonnegative", allow_missing=True)
    count = table.frame[found] if (found := table.find("n")) and found not in (*by, table.find(index)) else None
    result = index_table(keys, estimate, _standard_error(table, estimate, measures))
    if count is not None and pd.api.types.is_numeric_dtype(count):
        result["n"] = count
    return AbundanceIndex(result, meta={"description": "The series was supplied as a table."})


def _standard_error(table: Table, index: Floats, measures: dict[str, str]) -> Floats:
    named = {kind: column for kind, column in measures.items() if column != kind}
    se, source = np.full(len(table), np.nan), ""
    for kind, column in (named or {kind: c for kind, c in measures.items() if table.find(c)}).items():
        values = table.number(column, sign="nonnegative", allow_missing=True)
        if kind == "se_log":
            table.refuse(values > 10, column, "a log-scale SD above 10", "Is it a plain SE? Then pass it as se=.")
            values = np.sqrt(np.expm1(values**2))
        elif kind == "cv" and np.isfinite(values).any() and np.nanmedian(values) > 3:
            table.refuse(values > 3, column, "a CV that looks like a percentage", "Divide the column by 100.")
        values = values if kind == "se" else values * index
        # Published tables round each measure, so only a clear difference counts.
        table.refuse(
            np.abs(values - se) > 0.1 * se + 0.006 * index,
            column,
            f"a value that contradicts column {source!r}",
            "cv is se / index, and se_log is sqrt(ln(1 + cv²)). Remove the column that means something else.",
        )
        se, source = np.where(np.isnan(se), values, se), source or column
    return se
