"""Telling numbers from codes in columns of text, whichever decimal mark the file uses."""

from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

Mark = Literal[".", ","]
NOT_A_NUMBER = ["NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", "."]

_SPACES = " \u00a0\u202f\u2009'\u2019"
_EXPONENT = r"([eE][-+]?\d+)?"
_NUMBER = {
    ".": rf"^[-+]?((\d+|[1-9]\d{{0,2}}([,{_SPACES}]\d{{3}})+)(\.\d*)?|\.\d+){_EXPONENT}$",
    ",": rf"^[-+]?((\d+|[1-9]\d{{0,2}}([.{_SPACES}]\d{{3}})+)(,\d*)?|,\d+){_EXPONENT}$",
}
# Leading zeros, ids too long for a number, and ICES rectangles such as 37E5.
_CODE = r"^(0\d+|\d{19,}|\d\dE\d)$"


def _all(text: pa.ChunkedArray, pattern: str) -> bool:
    return pc.all(pc.match_substring_regex(text, pattern), min_count=0).as_py()


def contains(text: pa.ChunkedArray, pattern: str) -> bool:
    return pc.any(pc.match_substring_regex(text, pattern), min_count=0).as_py()


def blank_out(text: pa.ChunkedArray, spellings: list[str]) -> pa.ChunkedArray:
    """Make the given spellings missing."""
    return pc.if_else(pc.is_in(text, pa.array(spellings, text.type)), pa.scalar(None, text.type), text)


def numerals_of(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return trimmed text with the usual spellings of a missing number blanked and a plain minus sign."""
    return pc.replace_substring(blank_out(text, ["", *NOT_A_NUMBER]), "\u2212", "-")


def possible_marks(numerals: pa.ChunkedArray) -> list[Mark]:
    """Return the decimal marks under which every cell is a number. A column of codes has none."""
    marks: list[Mark] = [".", ","]
    marks = [m for m in marks if _all(numerals[:64], _NUMBER[m]) and _all(numerals, _NUMBER[m])]
    return [] if marks and contains(numerals, _CODE) else marks


def is_number(numerals: pa.ChunkedArray, mark: Mark) -> pa.ChunkedArray:
    return pc.match_substring_regex(numerals, _NUMBER[mark])


def to_numbers(numerals: pa.ChunkedArray, mark: Mark) -> pa.ChunkedArray:
    """Convert cells that are all numbers under `mark`: to integers if they are written as such."""
    grouping = f"[+{_SPACES}{',' if mark == '.' else '.'}]"
    if contains(numerals, grouping):
        numerals = pc.replace_substring_regex(numerals, grouping, "")
    if mark == ",":
        numerals = pc.replace_substring(numerals, ",", ".")
    whole = numerals.null_count < len(numerals) and _all(numerals, r"^-?\d{1,18}$")
    return numerals.cast(pa.int64() if whole else pa.float64())
