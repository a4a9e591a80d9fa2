"""Lowestoft (ICES) survey files and matrices, as SAM, XSA and FLR read them."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError
from pyfishidx.core.lowestoft import MATRIX_CODES, LowestoftFile
from pyfishidx.core.notes import note, warn
from pyfishidx.core.positional import (
    TextFile,
    distinct_names,
    is_number,
    number_text,
    plain_name,
    row_text,
    write_lines,
)
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.types import FilePath, Floats, ResultLike
from pyfishidx.formats.export import Export, Missing, in_order, open_index, with_names
from pyfishidx.formats.grids import by_year_and_bin, of_known_bins, year_span
from pyfishidx.formats.imported import imported_table
from pyfishidx.formats.timing import timing_of, with_timing


@public
def read_lowestoft(path: FilePath) -> AbundanceIndex:
    """Read a Lowestoft (ICES) survey file, or a matrix such as catch numbers at age.

    A survey's values are divided by the effort in its first column. A negative value is missing, zero is
    zero, and age -1 marks a biomass index. The format has no uncertainty.

    Parameters
    ----------
    path
        The file. Its content tells a survey file from a matrix.

    Returns
    -------
    An abundance index by fleet and age, with the further columns `effort`, `timing_start`, `timing_end` and
    `observed`. A matrix has a row for each year and age, with its number in both `index` and `value`.
    """
    file = LowestoftFile(TextFile(path))
    meta: dict[str, object] = {"title": file.title}
    if file.is_matrix:
        rows, meta["format_code"] = file.matrix()
        meta["codes"] = " ".join(file.codes[:2])
        table = imported_table(rows[["year", "age"]], rows["value"], {"value": rows["value"]})
    else:
        rows = file.surveys()
        extras = {name: rows[name] for name in ("effort", "timing_start", "timing_end")}
        extras["observed"] = rows["index"].notna()
        table = imported_table(rows[["year", "fleet", "age"]], rows["index"], extras)
    return AbundanceIndex(table, meta=meta | {"description": f"The values were read from {file.file.name}."})


@public
def write_lowestoft(
    index: ResultLike,
    path: FilePath,
    *,
    fleet: str | int | None = None,
    month: float | None = None,
    timing: Sequence[float] | None = None,
    title: str | None = None,
    layout: Literal["survey", "matrix"] | None = None,
    missing: Literal["error", "drop"] = "error",
) -> None:
    """Write a Lowestoft (ICES) survey file or matrix, for SAM, XSA or FLR.

    Each series becomes a fleet's block, and one without ages a biomass index. A year or age without a value
    is -1 in a survey file and NA in a matrix. The format has no place for uncertainty.

    Parameters
    ----------
    index
        An abundance index, or a table with year, index (or value) and any age and fleet.
    path
        The file to write.
    fleet
        The name of a single series or, among several, the one to write.
    month
        When the survey takes place, from 1 (1 January) to below 13. By default the index's own timing.
    timing
        In place of month: the survey's start and end as fractions of the year.
    title
        The file's first line.
    layout
        By default "matrix" for a table with a column `value` and no fleet, else "survey".
    missing
        A negative index, which would read as missing, is an "error", or "drop" writes it as missing.
    """
    export = open_index(index)
    matrix = layout == "matrix" if layout else bool(export.table.find("value")) and not export.named and fleet is None
    heading = plain_name(title or export.meta.get("title") or "") or ("Values at age" if matrix else "Survey indices")
    export = with_names(export, fleet)
    if matrix:
        write_lines(path, [heading, *_matrix_lines(export)])
        return
    export = survey_matrices(export, month, None if timing is None else list(timing), missing)
    lines = [heading, str(100 + len(export.names))]
    names = distinct_names([_fleet_name(name) for name in export.names])
    for name, (_, rows) in zip(names, export.rows.groupby("series", sort=False), strict=True):
        lines += [name, *_block_lines(export, rows)]
    write_lines(path, lines)


def _by_age(export: Export) -> Export:
    if export.bins == "length":
        raise InputError("The Lowestoft format and SAM take an index by age, and this one is by length.")
    export.require_unique()
    return in_order(of_known_bins(export))


def survey_matrices(export: Export, month: float | None, timing: list[float] | None, missing: Missing) -> Export:
    """Check and time an index that is to become one matrix of years by ages for each fleet."""
    export = _by_age(export)
    export = export.without({"a negative index": export.rows["index"] < 0}, missing, "It would be read as missing.")
    rows = export.rows
    if export.bins:
        mixed = (rows["age"] == -1) & (rows.groupby("series")["age"].transform("max") >= 0)
        export.refuse(mixed, "a biomass index (age -1) among a fleet's ages", "Give it a fleet of its own.")
    if not export.table.find("observed"):  # a file's own gaps and zeros need no comment
        if (gaps := rows["index"].isna()).any():
            warn(f"A missing index is exported as no observation: {export.where(gaps)}.")
        if (zeros := rows["index"] == 0).any():
            warn(f"A zero is exported as zero, but SAM fits logarithms and leaves it out: {export.where(zeros)}.")
    return with_timing(export, month, timing)


def _fleet_name(name: str) -> str:
    """SAM finds a block by the letter that its name begins with."""
    name = plain_name(name)
    if re.match("[A-Za-z]", name):
        return name
    note(f"SAM needs a name that begins with a letter, so 'Fleet' is written before {name!r:.80}.")
    return f"Fleet {name}".strip()


def _block_lines(export: Export, rows: pd.DataFrame) -> list[str]:
    years = year_span(export.having(rows))
    if len(years) == 1 and export.bins and rows["age"].nunique() > 1:
        warn("SAM cannot read a block of one year and several ages, so a year without data is written before it.")
        years = np.array([years[0] - 1, years[0]])
    grid = by_year_and_bin(export, rows, years)
    effort = np.ones(len(years))
    if "effort" in rows and export.table.find("observed"):  # only a Lowestoft file's effort belongs in one
        own = rows.groupby("year")["effort"].first().reindex(years).to_numpy()
        effort = np.where(own > 0, own, 1)
    lines = [row_text(years[[0, -1]]), row_text([1, 1, *timing_of(rows)]), row_text(grid.columns[[0, -1]])]
    for units, values in zip(effort, grid.to_numpy(), strict=True):
        lines.append(row_text([units, *(-1 if np.isnan(value) else _times(value, units) for value in values)]))
    return lines


def _times(index: float, effort: float) -> float:
    """Return index × effort, as the short number that it was read from where there is one."""
    short = float(f"{index * effort:.15g}")
    return short if short / effort == index else index * effort


def _matrix_lines(export: Export) -> list[str]:
    if export.bins is None or len(export.names) > 1:
        raise InputError("A matrix holds one series by year and age. Choose one with fleet=, or write a survey file.")
    export = _by_age(export)
    export.refuse(export.rows["age"] < 0, "a negative age", "A matrix has no biomass index.")
    if export.table.find("value") and export.table.find("index"):
        other = export.table.number("value", allow_missing=True)[export.rows.index]
        differs = ~np.isclose(other, export.rows["index"], equal_nan=True, rtol=1e-12, atol=0)
        export.refuse(differs, "a value that differs from its index", "Remove the column that is out of date.")
    grid = by_year_and_bin(export, export.rows, years := year_span(export))
    code, values = _compact(grid.to_numpy(), export.meta.get("format_code", 1))
    codes = str(export.meta.get("codes", "")).split()
    lines = [" ".join(codes) if codes and all(map(is_number, codes)) else "1 2"]
    lines += [row_text(years[[0, -1]]), row_text(grid.columns[[0, -1]]), str(code)]
    return lines + [" ".join("NA" if np.isnan(value) else number_text(value) for value in row) for row in values]


def _compact(values: Floats, code: int) -> tuple[int, Floats]:
    """Keep the data-format code that a matrix was read with, as long as its numbers still fit it."""
    by_year, by_age = MATRIX_CODES.get(code, MATRIX_CODES[1])
    part = values[: None if by_year else 1, : None if by_age else 1]
    return (int(code), part) if np.array_equal(np.broadcast_to(part, values.shape), values, True) else (1, values)
