"""R's serialisation format, written without R.

The rdata library reads it, but its writer has no dates, Arrow strings, attributes or missing factor levels.
"""

import datetime
import gzip
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError
from pyfishidx.core.files import replacing
from pyfishidx.core.keys import key_text
from pyfishidx.core.types import FilePath

_SYMBOL, _PAIR, _CHARS, _LOGICAL, _INTEGER, _DOUBLE, _STRINGS, _LIST, _NULL = 1, 2, 9, 10, 13, 14, 16, 19, 254
_HAS_CLASS, _HAS_ATTRIBUTES, _HAS_TAG, _UTF8, _ASCII = 1 << 8, 1 << 9, 1 << 10, 8 << 12, 64 << 12
_NA_INTEGER, _NA_DOUBLE = -(2**31), 0x7FF00000000007A2
_HEADER = b"X\n" + struct.pack(">3i", 2, 0x040202, 0x020300)


@dataclass
class RObject:
    """An R vector or list with attributes, such as `dim` or `class`."""

    value: Any
    attributes: dict[str, Any] = field(default_factory=dict)


def write_rds(value: Any, path: FilePath) -> None:
    """Write a DataFrame, or anything else that `serialize` takes, as a file for readRDS."""
    data = gzip.compress(serialize(value), compresslevel=3, mtime=0)
    with replacing(path) as scratch:
        scratch.write_bytes(data)


def serialize(value: Any) -> bytes:
    """Return R's uncompressed form of a DataFrame, mapping, list, array, scalar or RObject."""
    return b"".join([_HEADER, *_encode(value)])


def _as_r(value: Any) -> RObject:
    """Reduce a value to a list, a masked array or a Series of text, with attributes."""
    if isinstance(value, RObject):
        inner = _as_r(value.value)
        return RObject(inner.value, inner.attributes | value.attributes)
    if isinstance(value, pd.DataFrame):
        rows = np.array([_NA_INTEGER, -len(value)] if len(value) else [], dtype=np.int32)
        attributes = {"names": _texts(value.columns), "class": "data.frame", "row.names": RObject(np.ma.array(rows))}
        return RObject([column for _, column in value.items()], attributes)
    if isinstance(value, Mapping):
        return RObject(list(value.values()), {"names": _texts(value)})
    if isinstance(value, (list, tuple)):
        return RObject(list(value))
    if isinstance(value, np.ma.MaskedArray):
        return RObject(value)
    if np.ndim(value) > 1:
        return _as_r(RObject(value.ravel(order="F"), {"dim": np.array(value.shape)}))
    return _column(pd.Series(value if np.ndim(value) else [value]))


def _texts(values: Any) -> pd.Series:
    return pd.Series([str(value) for value in values], dtype=object)


def _column(column: pd.Series) -> RObject:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _factor(column)
    kind, missing = pd.api.types.infer_dtype(column, skipna=True), column.isna().to_numpy()
    if kind == "boolean" or (kind == "empty" and column.dtype == object and len(column)):
        return RObject(np.ma.array(column.to_numpy(dtype=bool, na_value=False), mask=missing))
    if kind == "integer" and column.dtype.kind != "m":
        return _integers(column, missing)
    if kind in ("floating", "mixed-integer-float", "decimal"):
        return RObject(np.ma.array(column.to_numpy(dtype=float, na_value=np.nan)))
    if kind in ("date", "datetime", "datetime64"):
        return _times(column, dates=kind == "date")
    if kind in ("timedelta", "timedelta64"):
        seconds = (pd.to_timedelta(column) / pd.Timedelta(seconds=1)).to_numpy(dtype=float, na_value=np.nan)
        return RObject(np.ma.array(seconds), {"class": "difftime", "units": "secs"})
    return RObject(column if kind == "string" else column.astype(object).map(str, na_action="ignore"))


def _factor(column: pd.Series) -> RObject:
    categories = column.cat.categories
    merged, levels = pd.factorize(_texts(key_text(c) if isinstance(c, float) else c for c in categories))
    codes = np.append(merged + 1, _NA_INTEGER)[column.cat.codes].astype(np.int32)
    classes = _texts(["ordered", "factor"] if column.cat.ordered else ["factor"])
    return RObject(np.ma.array(codes), {"levels": _texts(levels), "class": classes})


def _integers(column: pd.Series, missing: Any) -> RObject:
    """R's integers end at 2^31 and its doubles are exact to 2^53. Longer ids become text, so that none merge."""
    known = column[~missing]
    largest = max(int(known.max()), -int(known.min())) if len(known) else 0
    if largest > 2**53:
        return RObject(
            pd.Series([None if gap else str(v) for v, gap in zip(column, missing, strict=True)], dtype=object)
        )
    values = np.zeros(len(column), dtype=np.int32 if largest < 2**31 else float)
    values[~missing] = known.to_numpy(dtype=np.int64)
    return RObject(np.ma.array(values, mask=missing))


def _times(column: pd.Series, *, dates: bool) -> RObject:
    """Times without a zone count as UTC, and as dates if all are midnight."""
    times = pd.DatetimeIndex(pd.to_datetime(column, utc=True) if column.dtype == object and not dates else column)
    utc = times if times.tz is None else times.tz_convert(None)
    seconds = np.ma.array((utc.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    if times.tz is None and not (seconds % 86400 > 0).any():
        return RObject(seconds / 86400, {"class": "Date"})
    # R knows zones by name only. A fixed offset keeps its instants, shown in UTC.
    zone = "UTC" if isinstance(times.tz, datetime.timezone) else getattr(times.tz, "key", "UTC")
    return RObject(seconds, {"class": _texts(["POSIXct", "POSIXt"]), "tzone": zone})


def _encode(value: Any) -> Iterator[bytes]:
    if value is None:
        yield struct.pack(">i", _NULL)
        return
    found = _as_r(value)
    data, attributes = found.value, found.attributes
    flags = _HAS_ATTRIBUTES * bool(attributes) | _HAS_CLASS * ("class" in attributes)
    if isinstance(data, list):
        yield struct.pack(">2i", _LIST | flags, len(data))
        for item in data:
            yield from _encode(item)
    elif isinstance(data, pd.Series):
        codes, texts = pd.factorize(data)
        encoded = np.array([*map(_chars, texts), struct.pack(">2i", _CHARS, -1)], dtype=object)
        yield struct.pack(">2i", _STRINGS | flags, len(data)) + b"".join(encoded[codes])
    elif data.dtype.kind == "f":
        numbers = data.astype(float).filled(np.nan)
        bits = np.where(np.isnan(numbers), _NA_DOUBLE, numbers.view(np.int64))
        yield struct.pack(">2i", _DOUBLE | flags, len(data)) + bits.astype(">i8").tobytes()
    else:
        yield struct.pack(">2i", (_LOGICAL if data.dtype.kind == "b" else _INTEGER) | flags, len(data))
        yield data.astype(np.int32).filled(_NA_INTEGER).astype(">i4").tobytes()
    for name, item in attributes.items():
        yield struct.pack(">2i", _PAIR | _HAS_TAG, _SYMBOL) + _chars(name)
        yield from _encode(item)
    if attributes:
        yield struct.pack(">i", _NULL)


def _chars(text: str) -> bytes:
    if "\0" in text:
        raise InputError(f"R's text cannot hold a zero byte, as {text!r:.60} does. Remove it.")
    data = text.encode("utf-8", errors="replace")
    return struct.pack(">2i", _CHARS | (_ASCII if data.isascii() else _UTF8), len(data)) + data
