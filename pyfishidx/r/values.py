"""Tables, results and plain values to and from the nodes that cross to R. The R half is R/values.R.

    null
    vector      column, names           of length 1 it is a scalar
    array       column, names           a list at any length; R marks it with I()
    list        names, items...
    table       rows, names, row names, columns...
    matrix      column, shape, row names, column names
    result      a list of its fields
    whole       the digits of an integer that no double holds
    serialized  any R object, as R's serialize() writes it

Names are a column of text, or null.
"""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.frames import from_arrow
from pyfishidx.core.result import INDEX_COLUMNS, AbundanceIndex, Result, plain
from pyfishidx.r.columns import LongIntegers, Node, read_column, read_scalars, write_column

NULL: Node = [b"null"]


class Serialized(bytes):
    """An R object in R's own serialisation."""


def read_names(node: Node) -> list[str] | None:
    return None if node[0] == b"null" else ["NA" if name is None else name for name in read_scalars(node)]


def read_value(node: Node) -> Any:
    """Return the Python value of a node from R."""
    match node[0].decode():
        case "vector" | "array" as kind:
            items, names = read_scalars(node[1]), read_names(node[2])
            return items[0] if kind == "vector" and len(items) == 1 and names is None else _named(names, items)
        case "list":
            return _named(read_names(node[1]), [read_value(item) for item in node[2:]])
        case "table":
            return _read_table(node)
        case "matrix":
            return _read_matrix(node)
        case "result":
            return _read_result(read_value(node[1]))
        case "whole":
            return int(node[1])
        case "serialized":
            return bytes(node[1])
        case "formula":
            return _read_formula(read_scalars(node[1])[0])
    return None


def _named(names: list[str] | None, items: list[Any]) -> Any:
    if names is None:
        return items
    if len(set(names)) < len(names):
        raise InputError(f"Give each item of a list its own name, or name none. The names are {listing(names)}.")
    return dict(zip(names, items, strict=True))


def _read_formula(text: str) -> str:
    """Outside a UTF-8 locale R spells the bytes of a name such as `år` in octal."""

    def letters(found: re.Match[str]) -> str:
        return bytes(int(digits, 8) for digits in found[0].split("\\")[1:]).decode(errors="replace")

    return re.sub(r"(?:\\[23][0-7][0-7])+", letters, text)


def _read_table(node: Node) -> pd.DataFrame:
    columns = [read_column(column) for column in node[4:]]
    if columns:
        frame = from_arrow(pa.Table.from_arrays(columns, read_names(node[2])))
    else:
        frame = pd.DataFrame(index=range(read_scalars(node[1])[0]))
    if (labels := read_names(node[3])) is not None:
        frame.index = pd.Index(labels)
    return frame


def _read_matrix(node: Node) -> pd.DataFrame:
    values = read_column(node[1]).to_numpy(zero_copy_only=False).reshape(read_scalars(node[2]), order="F")
    return pd.DataFrame(values, read_names(node[3]), read_names(node[4]), copy=False)


def _read_result(fields: dict[str, Any]) -> Result:
    table, details, meta = fields["table"], fields["details"] or {}, fields["meta"] or {}
    if not (
        isinstance(details, dict)
        and isinstance(meta, dict)
        and all(isinstance(part, pd.DataFrame) for part in (table, *details.values()))
    ):
        raise InputError("This result has been altered: its table and each of its details must be a data frame.")
    if not fields["is_index"]:
        return Result(table, details, fields["notes"], plain(meta))
    if absent := [name for name in ("year", *INDEX_COLUMNS) if name not in table]:
        raise InputError(f"This index has been altered: its table lacks {listing(absent)}. Use as_index on the table.")
    return AbundanceIndex(table, details, fields["notes"], plain(meta), fields["covariance"])


def _text(value: Any) -> bytes:
    # A file's name holds surrogates where the locale could not decode it.
    return str(value).encode(errors="surrogateescape").decode(errors="replace").encode().replace(b"\0", b"\\0")


def write_names(names: Iterable[Any]) -> Node:
    return [b"text", b"".join(_text(name) + b"\0" for name in names)]


def write_value(value: Any, long: LongIntegers) -> Node:
    """Return the node that R reads a Python value from."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return NULL
    if isinstance(value, Serialized):
        return [b"serialized", value]
    if isinstance(value, Result):
        return _write_result(value, long)
    if isinstance(value, pd.DataFrame):
        return _write_table(value, long)
    if isinstance(value, np.ndarray) and value.ndim == 2:
        column = write_column(_arrow(pd.Series(value.ravel(order="F"), copy=False)), long)
        return [b"matrix", column, _write_scalars(list(value.shape)), NULL, NULL]
    if isinstance(value, (np.ndarray, pd.Series, pd.Index)) and value.ndim == 1:
        return [b"vector", write_column(_arrow(pd.Series(value, copy=False)), long), NULL]
    if hasattr(value, "__arrow_c_stream__"):
        return _write_table(from_arrow(value), long)
    if isinstance(value, Mapping):
        return [b"list", write_names(value), *(write_value(item, long) for item in value.values())]
    if isinstance(value, (list, tuple, range)):
        if column := _write_scalars(items := list(value)):
            return [b"array" if len(items) == 1 else b"vector", column, NULL]
        return [b"list", NULL, *(write_value(item, long) for item in items)]
    if column := _write_scalars([os.fspath(value) if isinstance(value, os.PathLike) else value]):
        return [b"vector", column, NULL]
    if isinstance(value, int):
        return write_value(float(value), long) if abs(value) <= 2**53 else [b"whole", _text(value)]
    if hasattr(value, "isoformat"):
        return [b"vector", write_column(pa.array([value]), long), NULL]
    raise InputError(f"A {type(value).__name__} cannot be passed to R. Tables, results, lists and plain values can.")


def _write_scalars(items: list[Any]) -> Node:
    """Return a column if one type of R vector holds all the items as they are, and else nothing."""
    types = {type(item.item() if isinstance(item, np.generic) else item) for item in items}
    if types == {str}:
        return write_names(items)
    if types == {float}:
        return [b"double", np.array(items, np.float64)]
    if types == {bool}:
        return [b"logical", np.array(items, np.int32)]
    if types == {int} and all(abs(item) < 2**31 for item in items):
        return [b"integer", np.array(items, np.int32)]
    return []


def _arrow(column: pd.Series) -> pa.Array | pa.ChunkedArray:
    try:
        array = pa.array(column, from_pandas=True)
        if not isinstance(getattr(array.type, "value_type", array.type), pa.BaseExtensionType):
            return array
    except (pa.ArrowException, TypeError, OverflowError):
        pass
    # Mixed types, and pandas' own intervals and periods.
    if isinstance(column.dtype, pd.CategoricalDtype):
        return pa.array(column.cat.rename_categories(str))
    return pa.array(column.astype(object).map(str, na_action="ignore"), pa.large_string(), from_pandas=True)


def _write_table(frame: pd.DataFrame, long: LongIntegers) -> Node:
    if named := [level for level in frame.index.names if level is not None and level not in frame.columns]:
        frame = frame.reset_index(named)
    labelled = frame.index.inferred_type == "string" and frame.index.is_unique and not frame.index.hasnans
    return [
        b"table",
        _write_scalars([len(frame)]),
        write_names(frame.columns),
        write_names(frame.index) if labelled else NULL,
        *(write_column(_arrow(column), long) for _, column in frame.items()),
    ]


def _write_result(result: Result, long: LongIntegers) -> Node:
    fields = {
        "table": result.table,
        "details": result.details,
        "notes": pd.Series([_text(note).decode() for note in result.notes], dtype="str"),
        "meta": plain(result.meta),
    }
    if isinstance(result, AbundanceIndex):
        fields["covariance"] = None if result.covariance is None else result.covariance.to_numpy()
    return [b"result", write_value(fields, long)]
