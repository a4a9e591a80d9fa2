"""Reading one worksheet of an Excel or OpenDocument workbook."""

import io
import re
from collections.abc import Sequence

import pandas as pd
import pyarrow as pa

from pyfishidx.core.errors import InputError, listing, suggestion
from pyfishidx.core.files import open_zip
from pyfishidx.core.keys import key_text
from pyfishidx.core.numerals import Mark
from pyfishidx.core.sheet import Sheet, find_header, type_columns

MAX_SHEET_CELLS = 50_000_000


def read_workbook(
    name: str, data: bytes, sheet: str | int | None, na_values: Sequence[str] | None, decimal: Mark | None
) -> Sheet:
    """Read the named or numbered worksheet, or the only one that holds a table."""
    from python_calamine import CalamineWorkbook

    if data.startswith(b"PK"):
        _check_extent(name, data)
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    titles = workbook.sheet_names
    if sheet is None:
        sizes = {title: min((s := workbook.get_sheet_by_name(title)).height, s.width) for title in titles}
        # A sheet of one row or one column holds remarks, not a table.
        used = [title for title in titles if sizes[title] > 1] or [title for title in titles if sizes[title]]
        if len(used) > 1:
            raise InputError(
                f"{name} has several sheets ({listing(used, most=12)}). Choose one with "
                "read_table(path, sheet=...), or save it as a file of its own."
            )
        sheet = (used or titles)[0]
    if str(sheet) in titles:
        sheet = str(sheet)
    elif isinstance(sheet, int) and 1 <= sheet <= len(titles):
        sheet = titles[sheet - 1]
    else:
        raise InputError(
            f"{name} has no sheet {sheet!r}.{suggestion(str(sheet), titles)} "
            f"Its sheets, numbered from 1, are {listing(titles, most=12)}."
        )
    values = workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    rows = [[cell if isinstance(cell, str) else _spell(cell) for cell in row] for row in values]
    if not rows:
        raise InputError(f"{name}, sheet {sheet!r}, is empty.")
    position = find_header(rows[:200])
    header, body = rows[position], rows[position + 1 :]
    cells = [pa.chunked_array([[row[i] for row in body]], pa.string()) for i in range(len(header))]
    found = type_columns(
        header, cells, first_line=position + 2, na_values=na_values or [], decimal=decimal, delimiter=""
    )
    found.frame = found.frame.apply(_restore) if len(found.frame) else found.frame
    return found


def _spell(cell: object) -> str:
    # An exponent marks the dot of a stored number as a decimal mark, whatever typed cells use.
    text = key_text(cell)
    return text + "e0" if isinstance(cell, float) and re.fullmatch(r"-?\d+\.\d{3}", text) else text


def _restore(column: pd.Series) -> pd.Series:
    """Undo `_spell` in a column that stayed text."""
    if column.dtype != "str":
        return column
    column = column.str.replace(r"^(-?\d+\.\d{3})e0$", r"\1", regex=True)
    if column.dropna().str.fullmatch(r"\d{4}-\d\d-\d\d( [\d:.]+)?").all():
        dates = pd.to_datetime(column, format="ISO8601", errors="coerce")
        return dates if dates.count() == column.count() else column
    return column


def _check_extent(name: str, data: bytes) -> None:
    """One stray cell in the far corner would make the reader fill billions of empty ones."""
    with open_zip(name, data) as archive:
        for member in archive.namelist():
            if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                xml = archive.read(member)
                letters = max(set(re.findall(rb'c r="([A-Z]+)', xml)), key=lambda s: (len(s), s), default=b"")
                columns = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
                rows = max(map(int, set(re.findall(rb'c r="[A-Z]+(\d{1,9})', xml))), default=0)
                if rows * columns > MAX_SHEET_CELLS:
                    raise InputError(
                        f"{name} is past the size limit: a sheet spans {rows:,} rows and {columns:,} columns, "
                        f"over {MAX_SHEET_CELLS:,} cells. Delete stray cells far from the table."
                    )
