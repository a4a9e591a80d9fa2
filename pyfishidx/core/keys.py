"""Grouping by key columns, and matching keys across tables by meaning: 10, 10.0 and "10" are one key."""

import datetime
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from pyfishidx.core.types import Bools, Ints

_WHOLE = re.compile(r"(-?\d+)\.0*")
# R prints 100000 as 1e+05, also when it makes a factor of it.
_R_ROUND = re.compile(r"-?\d(\.\d+)?e\+\d\d")


def tidy_text(text: str) -> str:
    """Remove the differences that nobody can see: kinds and runs of spaces, and the make-up of accents."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(text.split())


def key_text(value: Any) -> str:
    """Spell a key the one way in which equal keys agree. '007' is a code, and stays apart from 7."""
    if isinstance(value, str):
        text = tidy_text(value)
        if _R_ROUND.fullmatch(text):
            return key_text(float(text))
        return whole[1] if (whole := _WHOLE.fullmatch(text)) else text
    if isinstance(value, (float, np.floating)) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, datetime.datetime) and value is not pd.NaT and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


def labels(keys: pd.DataFrame) -> list[str]:
    """Describe each row of keys for a message, as in 'year 1985 stratum 82'. Missing keys are left out."""
    return [
        " ".join(f"{name} {key_text(v)}" for name, v in zip(keys.columns, row, strict=True) if not pd.isna(v))
        for row in keys.astype(object).to_numpy()
    ]


def _natural_order(value: Any) -> tuple[Any, ...]:
    parts = re.split(r"(\d{1,18})", str(value))
    return tuple(int(part) if position % 2 else part for position, part in enumerate(parts)), str(value)


def _sorted_codes(column: pd.Series) -> tuple[Ints, int]:
    if column.dtype == np.int64 and len(column):
        numbers = column.to_numpy()
        lowest = numbers.min()
        if int(numbers.max()) - int(lowest) < len(column):  # counting is quicker than hashing
            offset = numbers - lowest
            rank = np.cumsum(np.bincount(offset) > 0) - 1
            return rank[offset], int(rank[-1]) + 1
    if not pd.api.types.is_string_dtype(column.dtype) or isinstance(column.dtype, pd.CategoricalDtype):
        codes, values = pd.factorize(column, sort=True, use_na_sentinel=False)
        return codes, len(values)
    codes, values = pd.factorize(column, use_na_sentinel=False)
    order = sorted(range(len(values)), key=[(pd.isna(v), _natural_order(v)) for v in values].__getitem__)
    return np.argsort(np.array(order, dtype=np.intp))[codes], len(values)


def group(keys: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """Return each row's group number and the groups' keys, sorted. No columns make one group."""
    codes, count = np.zeros(len(keys), dtype=np.intp), 1
    if keys.shape[1] == 0:
        return codes, pd.DataFrame(index=range(1))
    for position, (_, column) in enumerate(keys.items()):
        column_codes, levels = _sorted_codes(column)
        if position == 0:
            codes, count = column_codes, levels
        else:
            codes, used = pd.factorize(codes * levels + column_codes, sort=True)
            count = len(used)
    example = np.empty(count, dtype=np.intp)
    example[codes] = np.arange(len(keys))
    return codes, keys.iloc[example].reset_index(drop=True)


def _shared_codes(left: pd.Series, right: pd.Series) -> tuple[Ints, Ints, int]:
    """Number the values of `right`, and give `left` the same numbers, or -1."""
    right_codes, known = pd.factorize(right, use_na_sentinel=False)
    if left.dtype == right.dtype and left.dtype in (np.int64, np.int32, np.float64):
        return known.get_indexer(left), right_codes, len(known)
    left_codes, wanted = pd.factorize(left, use_na_sentinel=False)
    merged, spellings = pd.factorize(_spellings(known))
    return spellings.get_indexer(_spellings(wanted))[left_codes], merged[right_codes], len(spellings)


def _spellings(values: pd.Index) -> pd.Index:
    items = values.to_numpy() if values.dtype == np.float32 else values.tolist()
    texts = ["\0" if absent else key_text(v) for v, absent in zip(items, values.isna(), strict=True)]
    return pd.Index(texts, dtype=object)


def match(keys: pd.DataFrame, known: pd.DataFrame) -> Ints:
    """Return for each row of `keys` the first row of `known` with the same key, or -1.

    Columns pair up by position.
    """
    left, right, count = np.zeros(len(keys), dtype=np.intp), np.zeros(len(known), dtype=np.intp), 1
    for position in range(keys.shape[1]):
        left_part, right_part, levels = _shared_codes(keys.iloc[:, position], known.iloc[:, position])
        if position == 0:
            left, right, count = left_part, right_part, levels
            continue
        combined = np.where((left < 0) | (left_part < 0), -1, left * levels + left_part)
        right, used = pd.factorize(right * levels + right_part)
        left, count = pd.Index(used).get_indexer(combined), len(used)
    first = np.full(count + 1, -1, dtype=np.intp)
    first[right[::-1]] = np.arange(len(known))[::-1]
    return first[left]


def repeated(codes: Ints) -> Bools:
    """Mark every row whose code occurs more than once."""
    if codes.size and codes.min() >= 0 and codes.max() < 32 * codes.size:  # ticking off is quicker than sorting
        seen = np.zeros(codes.max() + 1, dtype=bool)
        seen[codes] = True
        if np.count_nonzero(seen) == codes.size:
            return np.zeros(codes.size, dtype=bool)
    ordered = np.sort(codes)
    twice = ordered[1:][ordered[1:] == ordered[:-1]]
    return np.isin(codes, twice) if twice.size else np.zeros(codes.size, dtype=bool)
