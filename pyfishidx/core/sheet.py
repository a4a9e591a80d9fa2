"""From the cells of a text file or a worksheet to typed columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pyfishidx.core.frames import from_arrow
from pyfishidx.core.numerals import Mark, blank_out, contains, numerals_of, possible_marks, to_numbers

_NUMBER_LIKE = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")


@dataclass
class Sheet:
    """A table as read, with what its file knew and a DataFrame does not."""

    frame: pd.DataFrame
    spelled: dict[str, pa.ChunkedArray] = field(default_factory=dict)  # as typed, since the key 1.10 is not 1.1
    ambiguous: dict[str, str] = field(default_factory=dict)  # column → a cell such as 1,234
    first_line: int | None = None  # of the first row, if rows follow line by line
    mark: Mark = "."


def find_header(rows: Sequence[Sequence[str]]) -> int:
    """Return the position of the header among the first rows, passing over titles and comments."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    usual = Counter(count for count in filled[len(filled) // 3 :] if count).most_common(1)
    width = usual[0][0] if usual else max(filled, default=0)
    # R leaves the header's cell above its row names empty.
    wide = [i for i, count in enumerate(filled) if count >= max(width - 1, min(width, 2), 1)]
    if width == 2 and filled[0] == 1 and len(rows[0]) == 2 and not rows[0][0].strip():
        return 0

    def words_only(position: int) -> bool:
        return not any(_NUMBER_LIKE.fullmatch(c.strip()) or c.strip() == "NA" for c in rows[position])

    # The data begin with a run of rows that hold numbers. The header is the fullest row of words above them.
    start = next((row for at, row in enumerate(wide) if not any(map(words_only, wide[at : at + 5]))), 0)
    above = [i for i in range(start) if words_only(i) and (i in wide or (i == start - 1 and filled[i] > width / 2))]
    fullest = [i for i in above if filled[i] == max(filled[j] for j in above)]
    for row, following in zip(fullest, fullest[1:], strict=False):
        like_prose = any(cell.startswith((" ", "#")) or cell.endswith(":") for cell in rows[row])
        if following == row + 1 and not like_prose:
            return row
    return fullest[-1] if fullest else wide[0] if wide else 0


def type_columns(
    header: Sequence[str],
    cells: Sequence[pa.ChunkedArray],
    *,
    first_line: int | None,
    na_values: Sequence[str],
    decimal: Mark | None,
    delimiter: str,
) -> Sheet:
    """Turn columns of text into numbers where every cell is one, dropping blank rows and columns."""
    texts = [blank_out(pc.utf8_trim_whitespace(column), ["", *na_values]) for column in cells]
    names = [name.strip() for name in header]
    kept = [i for i, text in enumerate(texts) if names[i] or text.null_count < len(text)]
    names = [names[i] or ("row_name" if i == kept[0] else f"column_{i + 1}") for i in kept]
    texts = [texts[i] for i in kept]
    if texts and min(text.null_count for text in texts):
        used = texts[0].is_valid()
        for text in texts[1:]:
            used = pc.or_(used, text.is_valid())
        if not pc.all(used[: pc.sum(used).as_py()], min_count=0).as_py():
            first_line = None
        texts = [text.filter(used) for text in texts]

    numerals = [numerals_of(text) for text in texts]
    marks = [[m for m in possible_marks(column) if decimal in (None, m)] for column in numerals]
    shown = {found[0] for found in marks if len(found) == 1}
    sheet = Sheet(pd.DataFrame(), first_line=first_line, mark=decimal or ("," if shown == {","} else "."))
    columns = []
    for name, text, column, found in zip(names, texts, numerals, marks, strict=True):
        if column.null_count == len(column) > text.null_count:  # only words such as NA or None: they are codes
            found = []
        if len(found) == 2 and contains(column, "[.,]"):
            found = _settle(column, shown, delimiter)
            if not found:
                sheet.ambiguous[name] = column.filter(pc.match_substring_regex(column, "[.,]"))[0].as_py()
        if found and _codes_for_missing(na_values):
            numbers = to_numbers(column, found[0])
            absent = pc.is_in(numbers.cast(pa.float64(), safe=False), pa.array(_codes_for_missing(na_values)))
            column = pc.if_else(absent, pa.scalar(None, column.type), column)
        columns.append(to_numbers(column, found[0]) if found else text)
        if pa.types.is_floating(columns[-1].type) and contains(column, r"^\d+[.,]\d*[1-9]0+$"):
            sheet.spelled[name] = pc.replace_substring(column, found[0], ".")
    sheet.frame = from_arrow(pa.table(columns, names=names))
    return sheet


def _codes_for_missing(na_values: Sequence[str]) -> list[float]:
    return [float(value) for value in na_values if re.fullmatch(r"-?\d+(\.\d*)?", value)]


def _settle(column: pa.ChunkedArray, shown: set[Mark], delimiter: str) -> list[Mark]:
    """Read a column of cells like 1,234 or 1.234 by the decimal mark that the other columns show."""
    if not contains(column, ","):
        # No program writes both 980 and 1.250 as decimals: it pads all cells with zeros, or none.
        grouped = delimiter != "," and contains(column, r"^-?[1-9]\d*$") and contains(column, r"\.\d\d0$")
        return ["."] if not grouped and (shown == {"."} or ("," not in shown and delimiter != ";")) else []
    if shown == {","}:
        return [","]
    return ["."] if shown == {"."} and delimiter != ";" else []
