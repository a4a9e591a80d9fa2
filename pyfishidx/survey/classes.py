"""Sorting fish into length classes, and into splits: the groups, such as sexes, that one catch holds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.keys import group, key_text, match
from pyfishidx.core.notes import collect, concern, note
from pyfishidx.core.signatures import require_positive
from pyfishidx.core.types import Bools, Floats, Ints

MAX_LENGTH_CLASSES = 3000
MAX_SPLITS = 2000


def length_classes(length: Floats, bin_width: float | None) -> Floats:
    """Return the lower bound of each length's class. Classes start from zero."""
    require_positive(bin_width=bin_width)
    # Rounding keeps 0.3 / 0.1 in class 3, and single-precision lengths in their own class.
    if bin_width is None:
        return np.round(length, 4)
    return np.round(np.floor(np.round(length / bin_width, 4)) * bin_width, 10)


def check_class_count(classes: int) -> None:
    if classes > MAX_LENGTH_CLASSES:
        raise InputError(
            f"{classes:,} length classes is past the limit of {MAX_LENGTH_CLASSES:,}. Group them with bin_width."
        )


def whole_if_possible(values: np.ndarray) -> np.ndarray:
    """Return lengths or ages as integers if all are, and none is missing."""
    return values.astype(np.int64) if (values == np.floor(values)).all() else values


def split_fish(tables: Sequence[pd.DataFrame], unsexed: str | float | None) -> tuple[list[Ints], pd.DataFrame, Bools]:
    """Number the splits that several tables of fish have between them.

    Return each table's codes, the splits, and whose specimens each split's key pools (splits × splits).
    A missing value counts as `unsexed`, and pools all values of its column too.
    """
    joined = pd.DataFrame(
        {name: _one_spelling([t.iloc[:, i] for t in tables]) for i, name in enumerate(tables[0].columns)},
        index=pd.RangeIndex(sum(map(len, tables))),
    )
    sex = sex_column(joined, unsexed)
    if sex is not None and (blank := joined[sex].isna().to_numpy()).any():
        note(f"{int(blank.sum()):,} rows with a missing {sex!r} count as {key_text(unsexed)}, unsexed.")
        joined[sex] = fill_unsexed(joined[sex], unsexed)
    codes, splits = group(joined)
    if len(splits) > MAX_SPLITS:
        raise InputError(f"by makes {len(splits):,} groups, past the limit of {MAX_SPLITS:,}. Check its columns.")
    pools = np.ones((len(splits), len(splits)), dtype=bool)
    for name in splits.columns:
        value, mixed = group(splits[[name]])[0], splits[name].isna().to_numpy()
        if name == sex:
            mixed = mixed | is_value(splits[name], unsexed)
        pools &= (value[:, None] == value) | mixed[:, None]
    return np.split(codes, np.cumsum([len(t) for t in tables])[:-1]), splits, pools


def is_value(column: pd.Series, value: str | float | None) -> Bools:
    return match(column.to_frame(), pd.DataFrame({"value": [value]})) == 0


def fill_unsexed(column: pd.Series, unsexed: str | float | None) -> pd.Series:
    """Put the code for unsexed fish where a column is missing, in the column's own type if it can be."""
    known = column.dropna()
    present = known[is_value(known, unsexed)]
    value = present.iloc[0] if len(present) else key_text(unsexed)
    if not len(present) and column.dtype.kind in "iuf" and str(value).lstrip("-").isdigit():
        value = int(value)
    return _one_spelling([column.astype(object).where(column.notna(), value).infer_objects()])


def sex_column(columns: pd.DataFrame, unsexed: str | float | None) -> str | None:
    """Name the column of `by` that `unsexed` is a value of."""
    if unsexed is None:
        return None
    names = list(columns.columns)
    holders = [name for name in names if is_value(columns[name].drop_duplicates(), unsexed).any()]
    named = [name for name in names if "sex" in name.casefold()]
    found = next((c[0] for c in (named, holders, names) if len(c) == 1), None)
    if found is None:
        raise InputError(
            f"unsexed={unsexed!r} must be a value of one column in by"
            + (f", but it is unclear which of {listing(names)}. Call that column sex." if names else ": add by='sex'.")
        )
    if found not in holders:
        values = listing(map(key_text, columns[found].dropna().unique()))
        concern(f"No fish has {found!r} {key_text(unsexed)}, the value of unsexed. That column has: {values}.")
    return found


def _one_spelling(columns: Sequence[pd.Series]) -> pd.Series:
    """Stack columns of codes so that equal keys are equal values."""
    columns = [c for c in columns if len(c)] or columns[:1]
    columns = [pd.Series(np.full(len(c), np.nan)) if len(c) and c.isna().all() else c for c in columns]
    if all(c.dtype.kind in "iuf" for c in columns):
        values = np.concatenate([c.to_numpy(dtype=float, na_value=np.nan) for c in columns])
        return pd.Series(whole_if_possible(values))
    if all(c.dtype == columns[0].dtype and c.dtype != object for c in columns):
        return pd.concat(columns, ignore_index=True)
    codes, values = pd.factorize(pd.concat([c.astype(object) for c in columns], ignore_index=True))
    return pd.Series(pd.array([key_text(v) for v in values], dtype="str").take(codes, allow_fill=True))


def blank_split(splits: pd.DataFrame, unsexed: str | float | None) -> int:
    """Return the split of fish of which nothing is known, or -1 if no measured fish is like them."""
    return int(match(split_values(splits, np.array([-1]), unsexed), splits)[0]) if len(splits) else -1


def split_values(splits: pd.DataFrame, codes: Ints, unsexed: str | float | None) -> pd.DataFrame:
    """Return the `by` columns for codes of splits. -1 is missing, or unsexed."""
    values = pd.DataFrame(index=pd.RangeIndex(codes.size))
    with collect():
        sex = sex_column(splits, unsexed)
    for name, column in splits.items():
        known = column.astype("boolean") if column.dtype == bool and (codes < 0).any() else column
        values[name] = _one_spelling([pd.Series(known.array.take(codes, allow_fill=True))])
        if name == sex and (codes < 0).any():
            values[name] = fill_unsexed(values[name], unsexed)
    return values
