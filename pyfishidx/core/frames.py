"""Conversion between Arrow tables and DataFrames that loses no value."""

from typing import Any

import pandas as pd
import pyarrow as pa

from pyfishidx.core.errors import InputError

_NULLABLE = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype(), pa.bool_(): pd.BooleanDtype()}


def from_arrow(source: Any) -> pd.DataFrame:
    """Read an Arrow stream. Whole numbers with gaps stay whole, since a float would merge long ids."""
    try:
        table = pa.table(source)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"A {type(source).__name__} could not be read as a table: {error}") from None
    columns = {}
    for position, column in enumerate(table.columns):
        if pa.types.is_dictionary(column.type) and not pa.types.is_string(column.type.value_type):
            values = pa.large_string() if pa.types.is_string_view(column.type.value_type) else None
            column = column.cast(pa.dictionary(pa.int32(), values or column.type.value_type, column.type.ordered))
        if pa.types.is_decimal(column.type):
            column = column.cast(pa.int64() if column.type.scale == 0 else pa.float64())
        if column.null_count and pa.types.is_integer(column.type):
            unsigned = column.type == pa.uint64()
            columns[position] = (column if unsigned else column.cast(pa.int64())).to_pandas(types_mapper=_NULLABLE.get)
        elif column.null_count and pa.types.is_boolean(column.type):
            columns[position] = column.to_pandas(types_mapper=_NULLABLE.get)
        else:
            columns[position] = column.to_pandas()
    frame = pd.DataFrame(columns, copy=False).set_axis(table.column_names, axis=1)
    # pandas stores evenly spaced row labels, such as strata 1, 2, 3, as a rule and not as a column.
    for rule in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(rule, dict) and rule["name"] and rule["name"] not in frame:
            labels = range(rule["start"], rule["stop"], rule["step"])
            if len(labels) == len(frame):
                frame.insert(0, rule["name"], labels)
    return frame


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    """Convert without the row labels. A column of mixed types becomes text, and a repeated name gets a number."""
    names = pd.Series(frame.columns.map(str))
    copy = names.groupby(names).cumcount()
    frame = frame.set_axis([f"{name}.{n}" if n else name for name, n in zip(names, copy, strict=True)], axis=1)
    for name in frame.columns[frame.dtypes == "object"]:
        try:
            pa.array(frame[name], from_pandas=True)
        except (pa.ArrowException, TypeError, OverflowError):
            frame[name] = frame[name].map(str, na_action="ignore").astype("str")
    return pa.Table.from_pandas(frame, preserve_index=False)
