"""Writing a plain table in the format that a file's extension names."""

import csv
import gzip
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pyfishidx.core.errors import InputError
from pyfishidx.core.files import replacing
from pyfishidx.core.frames import to_arrow

TABLE_EXTENSIONS = (".csv", ".csv.gz", ".tsv", ".parquet", ".feather", ".rds", ".xlsx")
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 1_048_575, 16_384, 32_767


def csv_text(table: pd.DataFrame, delimiter: str = ",") -> str:
    """Return the table with every digit of its numbers."""
    # R, and our own reader, take a bare NA for a missing value and a quoted one for text.
    text = table.select_dtypes(["str", "object", "category"])
    quoting = csv.QUOTE_NONNUMERIC if text.isin(["NA"]).any(axis=None) else csv.QUOTE_MINIMAL
    return table.to_csv(index=False, sep=delimiter, lineterminator="\n", quoting=quoting)


def write_table(table: pd.DataFrame, path: Path, notes: Sequence[str] = ()) -> None:
    """Write a table whole or not at all. Only a workbook has room for the notes."""
    name = path.name.lower()
    if name.endswith(".rds"):
        from pyfishidx.formats.rds import write_rds

        write_rds(table, path)
        return
    with replacing(path) as scratch:
        if name.endswith(".xlsx"):
            _write_workbook(table, notes, scratch)
        elif name.endswith(".parquet"):
            import pyarrow.parquet

            pyarrow.parquet.write_table(to_arrow(table), scratch)
        elif name.endswith(".feather"):
            import pyarrow.feather

            pyarrow.feather.write_feather(to_arrow(table), scratch)
        else:
            data = csv_text(table, "\t" if name.endswith(".tsv") else ",").encode()
            scratch.write_bytes(gzip.compress(data) if name.endswith(".gz") else data)


def _write_workbook(table: pd.DataFrame, notes: Sequence[str], path: Path) -> None:
    import xlsxwriter

    if len(table) > _SHEET_ROWS or table.shape[1] > _SHEET_COLUMNS:
        raise InputError(f"A worksheet cannot hold {len(table):,} × {table.shape[1]:,} cells. Write .csv or .parquet.")
    options = {"constant_memory": True, "remove_timezone": True, "default_date_format": "yyyy-mm-dd hh:mm:ss"}
    with open(path, "wb") as file, xlsxwriter.Workbook(file, options) as book:
        sheet = book.add_worksheet("table")
        sheet.set_column(0, table.shape[1], 14)
        sheet.freeze_panes(1, 0)
        for row, cells in enumerate([table.columns, *table.astype(object).to_numpy()]):
            for column, value in enumerate(cells):
                _write_cell(sheet, row, column, value)
        if notes:
            sheet = book.add_worksheet("notes")
            for row, text in enumerate(notes):
                _write_cell(sheet, row, 0, text)


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    if pd.isna(value):
        return
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif isinstance(value, pd.Timestamp):
        sheet.write_datetime(row, column, value)
    elif (isinstance(value, float) and math.isfinite(value)) or (isinstance(value, int) and abs(value) < 10**15):
        sheet.write_number(row, column, value)
    elif len(str(value)) > _CELL_CHARACTERS:
        raise InputError(f"Row {row} holds text too long for a worksheet's cell. Write .csv or .parquet.")
    else:  # as a string, so that text beginning with = is no formula and a long id keeps its digits
        sheet.write_string(row, column, str(value))
