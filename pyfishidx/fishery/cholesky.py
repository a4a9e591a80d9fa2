"""Cholesky factors of XᵀWX that skip aliased columns, and eliminate the largest factor's diagonal block first."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from pyfishidx.core.errors import FitError
from pyfishidx.core.types import Bools, Floats, Ints

_PANEL = 256
# Rounding leaves about 1e-14 per row of an aliased column's sum of squares; one record's worth is about 1.
_ALIASED_PER_ROW = 1e-12


class Gram(NamedTuple):
    """XᵀWX in blocks. No record has two of the `head` columns, so their own block is a `diagonal`."""

    head: Ints
    tail: Ints
    diagonal: Floats
    cross: Floats  # tail × head
    corner: Floats  # tail × tail

    def columns(self, chosen: Ints) -> Floats:
        position = np.argsort(np.concatenate([self.head, self.tail]))[chosen]
        in_head, in_tail = np.flatnonzero(position < self.head.size), np.flatnonzero(position >= self.head.size)
        found = np.zeros((self.head.size + self.tail.size, chosen.size))
        found[chosen[in_head], in_head] = self.diagonal[position[in_head]]
        found[np.ix_(self.tail, in_head)] = self.cross[:, position[in_head]]
        found[np.ix_(self.head, in_tail)] = self.cross[position[in_tail] - self.head.size].T
        found[np.ix_(self.tail, in_tail)] = self.corner[:, position[in_tail] - self.head.size]
        return found

    def dense(self) -> Floats:
        return self.columns(np.arange(self.head.size + self.tail.size))


@dataclass(frozen=True)
class Cholesky:
    """The factor L = [[diag(root), 0], [cross, lower]] of the columns that are not aliased."""

    head: Ints
    tail: Ints
    root: Floats
    cross: Floats
    lower: Floats
    aliased: Bools

    @classmethod
    def _attempt(cls, gram: Gram, aliased: Bools, ridge: float = 0) -> "Cholesky | None":
        head, tail = ~aliased[gram.head], ~aliased[gram.tail]
        root = np.sqrt(gram.diagonal[head] * (1 + ridge))
        cross = (gram.cross[np.ix_(tail, head)] if aliased.any() else gram.cross) / root
        corner = gram.corner[np.ix_(tail, tail)] - cross @ cross.T
        corner[np.diag_indices_from(corner)] += ridge * np.diagonal(gram.corner)[tail]
        lower, failed = lapack.dpotrf(corner.T, lower=True, overwrite_a=True)
        return None if failed else cls(gram.head[head], gram.tail[tail], root, cross, lower, aliased)

    @classmethod
    def of(cls, gram: Gram, aliased: Bools) -> "Cholesky":
        for ridge in (0, 1e-13, 1e-10):  # an effect on its way to infinity has almost no weight
            if found := cls._attempt(gram, aliased, ridge):
                return found
        raise FitError("The model's information matrix is singular. Remove a term, or merge levels with few records.")

    @classmethod
    def finding_aliases(cls, gram: Gram, rows: int) -> "Cholesky":
        """Factor XᵀX. As in R, a column is aliased if those before it span it."""
        tolerance = _ALIASED_PER_ROW * max(rows, 1000)
        empty = np.zeros(gram.head.size + gram.tail.size, dtype=bool)
        empty[gram.head], empty[gram.tail] = gram.diagonal <= tolerance, np.diagonal(gram.corner) <= tolerance
        found = cls._attempt(gram, empty)
        if found and (np.diagonal(found.lower) ** 2 > tolerance).all():
            return found
        return cls.of(gram, _aliased_in_order(gram.dense(), tolerance))

    def _triangular(self, right: Floats, *, transposed: bool = False) -> Floats:
        if right.size == 0:
            return right
        return solve_triangular(self.lower, right, trans=int(transposed), lower=True, check_finite=False)

    def _forward(self, right: Floats) -> tuple[Floats, Floats]:
        first = (right[self.head].T / self.root).T
        return first, self._triangular(right[self.tail] - self.cross @ first)

    def whiten(self, right: Floats) -> Floats:
        """Return L⁻¹b, whose cross-products are those of b under the inverse."""
        return np.concatenate(self._forward(right))

    def solve(self, right: Floats) -> Floats:
        """Return the solution that is zero in the aliased columns."""
        (first, second), found = self._forward(right), np.zeros(right.shape)
        found[self.tail] = second = self._triangular(second, transposed=True)
        found[self.head] = ((first - self.cross.T @ second).T / self.root).T
        return found

    def inverse_diagonal(self) -> Floats:
        found = np.zeros(self.aliased.size)
        found[self.head] = 1
        if self.tail.size:
            inverse = lapack.dtrtri(self.lower, lower=True)[0]
            found[self.tail] = np.einsum("ij,ij->j", inverse, inverse)
            if self.head.size:
                through = blas.dtrmm(1.0, inverse, self.cross.T, side=1, lower=True, trans_a=True)
                found[self.head] += np.einsum("ij,ij->i", through, through)
        found[self.head] /= self.root**2
        return found


def _aliased_in_order(gram: Floats, tolerance: float) -> Bools:
    """Factor a panel at a time, in place, and pass over each column that has nothing of its own left."""
    aliased = np.zeros(len(gram), dtype=bool)
    for start in range(0, len(gram), _PANEL):
        end = min(start + _PANEL, len(gram))
        panel = gram[start:, start:end] - gram[start:, :start] @ gram[start:end, :start].T
        corner = np.zeros((end - start, end - start))
        for j in range(end - start):
            column = panel[j : end - start, j] - corner[j:, :j] @ corner[j, :j]
            if column[0] > tolerance:
                corner[j:, j] = column / np.sqrt(column[0])
            else:
                aliased[start + j], corner[j, :j], corner[j, j], panel[:, j] = True, 0, 1, 0
        gram[end:, start:end] = solve_triangular(corner, panel[end - start :].T, lower=True, check_finite=False).T
    return aliased
