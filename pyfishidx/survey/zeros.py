"""Writing out the zero catches that a table of positive records implies."""

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError
from pyfishidx.core.signatures import names_of
from pyfishidx.core.table import Table
from pyfishidx.core.types import Names, TableLike
from pyfishidx.survey.catches import join_catches, tow_columns

MAX_ROWS = 50_000_000


@public
def fill_zeros(
    tows: TableLike,
    catches: TableLike,
    *,
    tow: Names = "tow",
    by: Names | None = None,
    catch: Names | None = None,
) -> pd.DataFrame:
    """Give every tow a row for every species, with zero where none was caught.

    Models need this table. `stratified_index` does not: give it the positive records as `catches`.

    Parameters
    ----------
    tows
        One row for each tow.
    catches
        One row for each tow and species caught.
    tow
        The columns that identify a tow in both tables.
    by
        The columns of the catches that identify a species.
    catch
        The columns to fill with zero. By default, every number column that only the catches have, except
        those that just describe the species. Other columns are left missing.

    Returns
    -------
    A data frame with the columns of both tables. A catch that was recorded as missing stays missing.
    """
    tow_table, catch_table = Table(tows, "tows"), Table(catches, "catches", allow_empty=not by)
    key = tow_columns(tow_table, catch_table, names_of(tow))
    record_tow, record_group, groups = join_catches(tow_table, catch_table, key, names_of(by), ["year"])
    rows = len(tow_table) * len(groups)
    if rows > MAX_ROWS:
        raise InputError(f"The filled table would have {rows:,} rows, past the limit of {MAX_ROWS:,}. Pick species.")
    row_group = np.tile(np.arange(len(groups)), len(tow_table))
    filled = tow_table.frame.take(np.repeat(np.arange(len(tow_table)), len(groups))).reset_index(drop=True)
    record = np.full(rows, -1)
    record[record_tow * len(groups) + record_group] = np.arange(len(catch_table))
    amounts = [catch_table.require(name) for name in names_of(catch)]
    for name in list(catch_table.frame.columns):
        column = catch_table.frame[name]
        if name in groups:
            filled[name] = groups[name].array.take(row_group)
        elif name in amounts or (not amounts and not tow_table.find(name) and _is_amount(column, record_group)):
            values = catch_table.number(name, sign="nonnegative", allow_missing=True)
            filled[name] = np.append(values, 0.0)[record]
        elif not tow_table.find(name):
            by_group = column.groupby(record_group)
            if by and by_group.nunique().max() <= 1:
                filled[name] = by_group.first().array.take(row_group)
            else:
                filled[name] = column.array.take(record, allow_fill=True)
    return filled


def _is_amount(column: pd.Series, species: np.ndarray) -> bool:
    """Tell a catch from a numeric code of the species, by its name and by never varying within one."""
    coded = str(column.name).casefold().endswith(("code", "id")) and column.groupby(species).nunique().max() <= 1
    return not coded and (
        column.dtype.kind in "iuf" or pd.to_numeric(column, errors="coerce").count() > len(column) / 2
    )
