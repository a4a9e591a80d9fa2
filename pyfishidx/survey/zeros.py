"""Writing out the zero catches that a table of positive records implies."""

import re

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError
from pyfishidx.core.keys import group, match
from pyfishidx.core.signatures import names_of
from pyfishidx.core.table import Table
from pyfishidx.core.types import Ints, Names, TableLike
from pyfishidx.survey.catches import join_catches, tow_columns

MAX_ROWS = 50_000_000
_AMOUNT = re.compile(r"catch|weight|biomass|number|count(?!r|y)|cpue|(\b|_)(kg|wt|n)(\b|_)")
_NOT_AN_AMOUNT = re.compile(r"mean|av(g|erage)|length|factor|unit|type|categ|(species|taxon).?n|code|(\b|_)id$")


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
        The columns to fill with zero. By default, the catches' weights and counts, and their other numbers
        except means, lengths, codes and what is constant for a species. Other columns are left missing.

    Returns
    -------
    A data frame with the columns of both tables. A catch that was recorded as missing stays missing. A column
    of the tows that has the name of a different one in the catches gets the prefix `tow_`.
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
        column, twin = catch_table.frame[name], tow_table.find(name)
        if name in groups:
            filled[name] = groups[name].array.take(row_group)
            continue
        if twin and name not in amounts and _echoes(column, tow_table.frame[twin], record_tow):
            continue
        if twin:  # such as the tow's total catch beside the species' own
            filled = filled.rename(columns={twin: f"tow_{twin}"})
        describes_species = bool(by) and column.groupby(record_group).nunique().max() <= 1
        if name in amounts or (not amounts and _is_amount(column, describes_species)):
            values = catch_table.number(name, sign="nonnegative", allow_missing=True)
            filled[name] = np.append(values, 0.0)[record]
        elif describes_species:
            filled[name] = column.groupby(record_group).first().array.take(row_group)
        else:
            filled[name] = column.array.take(record, allow_fill=True)
    return filled


def _echoes(column: pd.Series, of_tows: pd.Series, tow: Ints) -> bool:
    """Tell whether a column of the catches only repeats each tow's own value."""
    codes, values = group(of_tows.to_frame())
    return bool(((match(column.to_frame(), values) == codes[tow]) | column.isna()).all())


def _is_amount(column: pd.Series, describes_species: bool) -> bool:
    name = str(column.name).casefold()
    if _NOT_AN_AMOUNT.search(name):
        return False
    return bool(_AMOUNT.search(name)) or (column.dtype.kind in "iuf" and not describes_species)
