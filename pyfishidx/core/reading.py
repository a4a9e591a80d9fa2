"""Reading a table from any kind of file. The content tells the kind, not the name."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import pandas as pd
import pyarrow as pa

from pyfishidx.core.calls import public
from pyfishidx.core.delimited import read_delimited
from pyfishidx.core.errors import InputError, listing, suggestion
from pyfishidx.core.files import decode, read_bytes
from pyfishidx.core.frames import from_arrow
from pyfishidx.core.keys import key_text, match
from pyfishidx.core.notes import warn
from pyfishidx.core.numerals import Mark
from pyfishidx.core.sheet import Sheet
from pyfishidx.core.storage import is_archive, read_archive, read_parquet
from pyfishidx.core.types import FilePath
from pyfishidx.core.workbook import read_workbook

_R_FILE = re.compile(rb"(RD[XAB][23]\n)?(X\n\0\0\0[\2\3]|A\n[23]\n)")


@public
def read_table(
    path: FilePath,
    *,
    na_values: Sequence[str | float] | None = None,
    sheet: str | int | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a table from CSV, TSV, Excel, Parquet, Feather, .rds or .rda.

    Every function reads a path this way by itself. Call it directly when a file needs an option.

    Parameters
    ----------
    path
        The file. Text may be compressed with gzip, bzip2 or xz.
    na_values
        Codes that mean missing, such as -9. Once given, NA in a column of text stays text.
    sheet
        The name of a worksheet or its number from 1, or the name of a data frame in an .rda file.
    decimal
        The decimal mark, for a file in which 1,234 could be read two ways.
    encoding
        The encoding of a text file, if the detected one is wrong.

    Returns
    -------
    A data frame.
    """
    codes = None if na_values is None else [key_text(value) for value in na_values]
    found = read_sheet(path, codes, sheet, decimal, encoding)
    for column, cell in found.ambiguous.items():
        raise InputError(f"{Path(path).name}, column {column!r}: {ambiguity(cell)}")
    for column, typed in found.spelled.items():
        if len({key_text(text) for text in typed.drop_null().unique().to_pylist()}) > found.frame[column].nunique():
            found.frame[column] = typed.to_pandas()
            warn(f"{Path(path).name}, column {column!r}, stays text: as numbers, codes like 1.1 and 1.10 would merge.")
    return found.frame


def ambiguity(cell: str) -> str:
    return (
        f"{cell!r} is ambiguous, since its mark could be a decimal mark or a thousands separator. "
        "Say which with read_table(path, decimal=...), or save the file without thousands separators."
    )


def read_sheet(
    path: FilePath,
    na_values: list[str] | None = None,
    sheet: str | int | None = None,
    decimal: Mark | None = None,
    encoding: str | None = None,
) -> Sheet:
    name, data = Path(path).name, read_bytes(path)
    try:
        if is_archive(data):
            frame = read_archive(path).table
        elif data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
            return read_workbook(name, data, sheet, na_values, decimal)
        elif data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data):
            frame = from_arrow(read_parquet(name, data))
        elif data.startswith(b"ARROW1\0"):
            frame = from_arrow(pa.ipc.open_file(data).read_all())
        elif _R_FILE.match(data):
            frame = _read_r(name, data, sheet)
        else:
            return read_delimited(name, decode(name, data, encoding), na_values, decimal)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each reader has its own exceptions, and a Rust panic is no Exception
        raise InputError(f"{name} is damaged, or is not a table that can be read ({error!s:.200}).") from error
    if na_values:
        codes = pd.DataFrame({"code": na_values})
        frame = frame.apply(lambda column: column.mask(match(column.to_frame(), codes) >= 0))
    return Sheet(frame)


def _read_r(name: str, data: bytes, wanted: str | int | None) -> pd.DataFrame:
    from pyfishidx.core.rds import parse_r_data

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = parse_r_data(data)
    if isinstance(found, pd.DataFrame):
        return found
    items = found.items() if isinstance(found, dict) else ()
    frames = {str(key): value for key, value in items if isinstance(value, pd.DataFrame)}
    if not frames:
        raise InputError(f"{name} holds no data frame.")
    if wanted is None and len(frames) == 1:
        return next(iter(frames.values()))
    if wanted not in frames:
        raise InputError(
            f"{name} holds the data frames {listing(frames, most=12)}. Choose one with "
            f"read_table(path, sheet=...).{suggestion(str(wanted), frames) if wanted else ''}"
        )
    return frames[str(wanted)]
