"""R's own files, read without R."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import rdata

Attributes = Mapping[str, Any]


def _data_frame(columns: Mapping[str, Any], _: Attributes) -> pd.DataFrame:
    return pd.DataFrame({str(name): _column(values) for name, values in columns.items()})


def _column(values: Any) -> Any:
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "ib":
        array = pd.arrays.IntegerArray if values.dtype.kind == "i" else pd.arrays.BooleanArray
        return array(values.data, np.ma.getmaskarray(values))
    if isinstance(values, np.ndarray) and values.dtype.kind in "UO" and values.ndim == 1:
        return pd.array(values.tolist(), dtype="str")
    return values


def _times(seconds: Any, attributes: Attributes) -> Any:
    zone = str(np.ravel(attributes.get("tzone", [""]))[0]) or "UTC"
    return pd.to_datetime(_floats(seconds), unit="s", utc=True).tz_convert(zone).array


def _dates(days: Any, _: Attributes) -> Any:
    return pd.to_datetime(_floats(days), unit="D").array


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _integer64(bits: Any, _: Attributes) -> Any:
    # bit64 keeps each integer in the bytes of a double.
    values = np.ascontiguousarray(np.ma.getdata(bits), dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min)


def parse_r_data(data: bytes) -> Any:
    """Return the object in an uncompressed .rds file, or a dict of those in an .rda file."""
    constructors: dict[Any, Any] = {
        "data.frame": _data_frame,
        "POSIXct": _times,
        "Date": _dates,
        "integer64": _integer64,
    }
    return rdata.conversion.convert(
        rdata.parser.parse_data(data, extension=".rda" if data.startswith(b"RD") else ".rds"),
        {**rdata.conversion.DEFAULT_CLASS_MAP, **constructors},
        default_encoding="utf-8",
    )
