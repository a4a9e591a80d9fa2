"""Sums of records by year or other group."""

from functools import cached_property

import numpy as np

from pyfishidx.core.types import Floats, Ints


class Groups:
    """Each record's group out of `size`. Logbooks mostly come in order of year, and runs sum ten times faster."""

    def __init__(self, codes: Ints, size: int) -> None:
        self.codes, self.size = codes, size
        self._starts = np.searchsorted(codes, np.arange(size + 1)) if (codes[1:] >= codes[:-1]).all() else None

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.codes, minlength=self.size) if self._starts is None else np.diff(self._starts)

    def sums(self, values: np.ndarray) -> Floats:
        if self._starts is None or not self.counts.all():
            return np.asarray(np.bincount(self.codes, values, self.size), dtype=float)
        return np.add.reduceat(values, self._starts[:-1], dtype=float)

    def take(self, rows: Ints) -> "Groups":
        """Return the groups of some rows, given in order."""
        return self if rows.size == self.codes.size else Groups(self.codes[rows], self.size)
