"""Arrow arrays to and from the buffers that R writes with `writeBin`. The R half is R/columns.R.

A column is a list: its type's name, then its buffers. R marks NA inside the values and Arrow marks it in a
validity bitmap, so each is made from the other here. Text crosses as NUL-ended UTF-8 levels and codes from 1.
"""

import re
import zoneinfo
from typing import Any, Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pyfishidx.core.errors import InputError
from pyfishidx.core.keys import key_text
from pyfishidx.core.notes import warn

# Nested lists whose leaves are bytes: all that a transport has to carry.
Node: TypeAlias = list[Any]
# What whole numbers become beyond R's integers. The last two are doubles for as long as doubles are exact.
LongIntegers: TypeAlias = Literal["integer64", "double_or_integer64", "double_or_text"]

_NA_INTEGER = np.iinfo(np.int32).min
_NA_INTEGER64 = np.iinfo(np.int64).min
_NA_REAL_BITS = 0x7FF00000000007A2
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_DAY = 86_400
_PROBE = 20_000


def _wrap(values: np.ndarray, missing: np.ndarray, type: pa.DataType) -> pa.Array:
    validity = pa.py_buffer(np.packbits(~missing, bitorder="little")) if missing.any() else None
    return pa.Array.from_buffers(type, len(values), [validity, pa.py_buffer(values)])


def _read_levels(buffer: bytes) -> pa.Array:
    data = np.frombuffer(buffer, np.uint8)
    is_end = data == 0
    ends = np.flatnonzero(is_end)
    offsets = np.concatenate([[0], ends - np.arange(len(ends))]).astype(np.int64, copy=False)
    return pa.LargeStringArray.from_buffers(len(ends), pa.py_buffer(offsets), pa.py_buffer(data[~is_end]))


def _read_codes(buffer: bytes) -> pa.Array:
    codes = np.frombuffer(buffer, np.int32)
    return _wrap(np.maximum(codes, 1) - 1, codes == _NA_INTEGER, pa.int32())


def _read_times(seconds: np.ndarray, unit: Literal["s", "us"], zone: str | None) -> pa.Array:
    missing = ~np.isfinite(seconds)
    ticks = np.rint(np.where(missing, 0, seconds) * _PER_SECOND[unit])
    if (np.abs(ticks) >= 2**63).any():
        raise InputError("A date or time lies beyond any calendar. Check the origin and the unit it was made with.")
    return _wrap(ticks.astype(np.int64), missing, pa.timestamp(unit, zone))


def _known_zone(zone: str) -> str:
    if offset := re.fullmatch(r"<([+-]\d\d)(\d\d)>[+-]\d\d:\d\d", zone):
        return f"{offset[1]}:{offset[2]}"
    try:
        zoneinfo.ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        if zone != "UTC":
            warn(f"The time zone {zone!r} is not one of OlsonNames(). Its times keep their instant and are put in UTC.")
        return "UTC"
    return zone


def read_column(node: Node) -> pa.Array:
    """Wrap a column from R. NaN is missing, as it is in pandas."""
    kind, buffer = node[0].decode(), node[1]
    if kind == "text":
        levels = _read_levels(buffer)
        return levels.take(_read_codes(node[2])) if len(node) > 2 else levels
    if kind in ("factor", "ordered"):
        levels = _read_levels(buffer).cast(pa.string())
        return pa.DictionaryArray.from_arrays(_read_codes(node[2]), levels, ordered=kind == "ordered")
    if kind in ("integer", "logical"):
        whole = np.frombuffer(buffer, np.int32)
        array = _wrap(whole, whole == _NA_INTEGER, pa.int32())
        return array.cast(pa.int64() if kind == "integer" else pa.bool_())
    if kind == "integer64":
        long = np.frombuffer(buffer, np.int64)
        return _wrap(long, long == _NA_INTEGER64, pa.int64())
    values = np.frombuffer(buffer, np.float64)
    if kind == "double":
        return _wrap(values, np.isnan(values), pa.float64())
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
        if kind == "date":
            return _read_times(np.floor(values) * _DAY, "s", None)
        return _read_times(values, "us", _known_zone(node[2].decode()))


def read_scalars(node: Node) -> list[Any]:
    """Return a short vector's items. Here NaN stays NaN, and only NA is None."""
    if node[0] == b"double":
        values = np.frombuffer(node[1], np.float64)
        absent = np.isnan(values) & (values.view(np.uint64) & 0xFFFFFFFF == _NA_REAL_BITS & 0xFFFFFFFF)
        return [None if gone else value for value, gone in zip(values.tolist(), absent, strict=True)]
    array = read_column(node)
    return (array.cast(pa.date32()) if node[0] == b"date" else array).to_pylist()


def _filled(array: pa.Array, type: pa.DataType, missing: int) -> np.ndarray:
    array = array.cast(type)
    return (array.fill_null(missing) if array.null_count else array).to_numpy()


def _doubles(array: pa.Array, divisor: int = 1) -> np.ndarray:
    values = array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    if divisor != 1:
        values = values / divisor
    if (missing := np.isnan(values)).any():
        values = values.copy()
        values.view(np.uint64)[missing] = _NA_REAL_BITS
    return values


def _write_levels(texts: pa.Array) -> bytes:
    if len(texts) == 0:
        return b""
    nothing, nul = (pa.scalar(text, pa.large_string()) for text in ("", "\0"))
    _, offsets, data = pc.binary_join_element_wise(texts.cast(pa.large_string()), nothing, nul).buffers()
    ended = data[: np.frombuffer(offsets, np.int64)[len(texts)]].to_pybytes()
    if ended.count(0) != len(texts):
        raise InputError("Some text holds a NUL character, which R cannot store. Remove it.")
    return ended


def _write_codes(indices: pa.Array) -> np.ndarray:
    return _filled(pc.add(indices.cast(pa.int32()), pa.scalar(1, pa.int32())), pa.int32(), _NA_INTEGER)


def _write_text(array: pa.Array) -> Node:
    array = array.cast(pa.large_string())
    head = array[:_PROBE]
    if not array.null_count and 2 * pc.count_distinct(head).as_py() > len(head):
        return [b"text", _write_levels(array)]  # ids: codes would save nothing
    coded = array.dictionary_encode()
    return [b"text", _write_levels(coded.dictionary), _write_codes(coded.indices)]


def _write_integers(array: pa.Array, long: LongIntegers) -> Node:
    largest = max(abs(bound.as_py() or 0) for bound in pc.min_max(array).values())
    if largest < 2**31:
        return [b"integer", _filled(array, pa.int32(), _NA_INTEGER)]
    if largest <= 2**53 and long != "integer64":
        return [b"double", _doubles(array)]
    if largest >= 2**63 or long == "double_or_text":
        return _write_text(array)
    return [b"integer64", _filled(array, pa.int64(), _NA_INTEGER64)]


def _write_times(array: pa.Array) -> Node:
    seconds = _doubles(array.cast(pa.int64()), _PER_SECOND[array.type.unit])
    zone = array.type.tz
    if zone is None and not (seconds[~np.isnan(seconds)] % _DAY).any():
        return [b"date", _doubles(array.cast(pa.int64()), _PER_SECOND[array.type.unit] * _DAY)]
    if offset := re.fullmatch(r"([+-])(\d\d):(\d\d)", zone or ""):
        sign, hours, minutes = offset.groups()
        zone = f"<{sign}{hours}{minutes}>{'-' if sign == '+' else '+'}{hours}:{minutes}"  # POSIX counts westward
    return [b"time", seconds, (zone or "UTC").encode()]


def write_column(array: pa.Array | pa.ChunkedArray, long: LongIntegers) -> Node:
    """Lay out a column for R. A type that R lacks becomes text."""
    if isinstance(array, pa.ChunkedArray):
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    type, types = array.type, pa.types
    if types.is_floating(type) or types.is_decimal(type):
        return [b"double", _doubles(array)]
    if types.is_integer(type):
        return _write_integers(array, long)
    if types.is_boolean(type) or types.is_null(type):
        return [b"logical", _filled(array, pa.int32(), _NA_INTEGER)]
    if types.is_dictionary(type):
        levels = array.dictionary
        if not _is_text(levels.type):
            levels = pa.array([key_text(level) for level in levels.to_pylist()], pa.large_string())
        return [b"ordered" if type.ordered else b"factor", _write_levels(levels), _write_codes(array.indices)]
    if types.is_date(type):
        return [b"date", _doubles(array.cast(pa.date32()).cast(pa.int32()))]
    if types.is_timestamp(type):
        return _write_times(array)
    if types.is_duration(type):
        return [b"duration", _doubles(array.cast(pa.int64()), _PER_SECOND[type.unit])]
    if not _is_text(type):
        array = pa.array([None if cell is None else str(cell) for cell in array.to_pylist()], pa.large_string())
    return _write_text(array)


def _is_text(type: pa.DataType) -> bool:
    return pa.types.is_string(type) or pa.types.is_large_string(type) or pa.types.is_string_view(type)
