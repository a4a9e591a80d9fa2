"""CSV and its relatives, as people save them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pyfishidx.core.errors import InputError
from pyfishidx.core.numerals import Mark
from pyfishidx.core.sheet import Sheet, find_header, type_columns

MAX_COLUMNS = 20_000
_SAMPLE_ROWS = 200


def read_delimited(name: str, text: str, na_values: Sequence[str] | None, decimal: Mark | None) -> Sheet:
    """Find the delimiter and the header, and read the rows below."""
    if not text.strip():
        raise InputError(f"{name} is empty.")
    try:
        if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text):
            text = text[declared.end() :]
        delimiter = declared[1] if declared else _find_delimiter(text[:1_000_000])
        if delimiter == " ":
            text = re.sub(r"(?m)^ +| +$", "", text)
        reader = _reader(text[:4_000_000], delimiter)
        sample = [(row, reader.line_num) for row in islice(reader, _SAMPLE_ROWS)]
        if not sample:
            raise InputError(f"{name} is empty.")
        position = find_header([row for row, _ in sample])
        header, header_line = sample[position]
        if len(header) > MAX_COLUMNS:
            raise InputError(f"{name} is past the size limit of {MAX_COLUMNS:,} columns.")
        body = "".join(text.split("\n", header_line)[header_line:])
        if _has_unnamed_row_names(header, [row for row, _ in sample[position + 1 :] if row], body.startswith('"')):
            header = ["", *header]
        # As in R, a bare NA is missing and a quoted one is text.
        bare_missing = ["NA"] if na_values is None else []
        cells = _read_regular(body, delimiter, len(header), bare_missing)
        if cells is None:
            cells = _read_ragged(name, body, delimiter, len(header), header_line, bare_missing)
    except (csv.Error, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{name} cannot be read as a table: {error}. Look for an unclosed quote.") from None
    _refuse_commented_rows(name, cells[0] if cells else pa.chunked_array([], pa.string()))
    line_by_line = len(cells[0]) >= body.rstrip("\n").count("\n") + 1 if cells else False
    return type_columns(
        header,
        cells,
        first_line=header_line + 1 if line_by_line else None,
        na_values=na_values or [],
        decimal=decimal,
        delimiter=delimiter,
    )


def _refuse_commented_rows(name: str, first: pa.ChunkedArray) -> None:
    """A whole row behind a # may be a comment or a code, unless all rows have one. #N/A is Excel's."""
    marked = first.filter(pc.match_substring_regex(first, "^ *#"))
    marked = marked.filter(pc.invert(pc.match_substring_regex(marked, "^#(N/A|[A-Z/0]+[!?])$")))
    if 0 < len(marked) < len(first) - first.null_count and len(marked) < len(first) / 2:
        raise InputError(
            f"{name} has a full row that begins with {marked[0].as_py()!r:.40}, which could be a comment or data. "
            "Delete the row, or its #."
        )


def _reader(text: str, delimiter: str, strict: bool = False) -> "csv._reader":  # type: ignore[name-defined]
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter == " ", strict=strict)


def _find_delimiter(text: str) -> str:
    def regularity(delimiter: str) -> float:
        rows = [row for row in islice(_reader(text, delimiter), _SAMPLE_ROWS) if "".join(row).strip()]
        counts = Counter(len(row) for row in rows if len(row) > 1)
        return counts.most_common(1)[0][1] / len(rows) if counts else 0

    # Decimal commas can be as regular as a delimiter, so the comma has to be clearly the best.
    scores = {delimiter: regularity(delimiter) for delimiter in "\t;|,"}
    best = max("\t;|", key=scores.__getitem__)
    if scores[best] >= max(0.8 * scores[","], 0.3):
        return best
    if scores[","] > 0:
        return ","
    return " " if regularity(" ") > 0.6 and text.strip().count("\n") else ","


def _has_unnamed_row_names(header: list[str], rows: list[list[str]], quoted: bool) -> bool:
    """R's write.table gives its rows one cell more than its header."""
    if not rows or any(len(row) != len(header) + 1 for row in rows) or not any(row[-1].strip() for row in rows):
        return False
    return (quoted or all(row[0].isdigit() for row in rows)) and len({row[0] for row in rows}) == len(rows)


def _read_regular(body: str, delimiter: str, width: int, missing: list[str]) -> list[pa.ChunkedArray] | None:
    # An unclosed quote would swallow the rows after it, so quoted line ends go to the strict reader.
    if delimiter == " " or body.count('"') % 2:
        return None
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=missing,
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return table.columns if '"' not in body or len(table) == body.rstrip("\n").count("\n") + 1 else None


def _read_ragged(
    name: str, body: str, delimiter: str, width: int, header_line: int, missing: list[str]
) -> list[pa.ChunkedArray]:
    rows = []
    reader = _reader(body, delimiter, strict=True)
    line = header_line
    try:
        for row in reader:
            line = header_line + reader.line_num
            filled = [cell for cell in row if cell.strip()]
            if not filled or (len(row) != width and filled[0].startswith("#")):
                continue
            if len(row) < width or "".join(row[width:]).strip():
                raise InputError(
                    f"{name}, line {line}, has {len(row)} cells where the header has {width}: "
                    f"{delimiter.join(row)!r:.80}. Mend or remove that line; a cell that holds "
                    f"{delimiter!r} must be quoted."
                )
            if any("\n" in cell and cell.count(delimiter) >= max(2 * width - 2, 2) for cell in row):
                raise csv.Error("a quoted cell that ends there holds whole rows")
            rows.append(row)
    except csv.Error as error:
        raise InputError(f"{name} has an unclosed or misplaced quote near line {line} ({error}).") from None
    if '"NA"' in body:
        missing = []
    return [
        pa.chunked_array([[None if row[i] in missing else row[i] for row in rows]], pa.string()) for i in range(width)
    ]
