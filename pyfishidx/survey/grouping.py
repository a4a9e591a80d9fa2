"""What estimators with a `by` argument share: the groups' names, their rows and their columns in a result."""

from collections.abc import Container, Iterable

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.signatures import names_of
from pyfishidx.core.types import Ints, Names


def is_year(name: str, year: str) -> bool:
    return name.strip().casefold() in ("year", year.strip().casefold())


def by_names(by: Names | None, year: str) -> list[str]:
    """Return `by` without the year, which every index has already."""
    return [name for name in names_of(by) if not is_year(name, year)]


def rows_of(codes: Ints, groups: int, kept: np.ndarray | None = None) -> list[Ints]:
    """Return the rows of each numbered group, in the table's order."""
    rows = np.arange(codes.size) if kept is None else np.flatnonzero(kept)
    ends = np.cumsum(np.bincount(codes[rows], minlength=groups))
    return np.split(rows[np.argsort(codes[rows], kind="stable")], ends[:-1])


def refuse_taken(names: Iterable[str], taken: Container[str]) -> None:
    """Refuse grouping columns that are called like a column of the result. Headers ignore case, so this does too."""
    if clash := [name for name in names if name.strip().casefold() in taken]:
        raise InputError(f"A grouping column cannot be called {listing(clash)}: the result uses that name.")


def with_keys(keys: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    """Put the keys before values that have a row for each of theirs."""
    refuse_taken((name for name in keys.columns if name in values.columns), values.columns)
    return pd.concat([keys.reset_index(drop=True), values.reset_index(drop=True)], axis=1)
