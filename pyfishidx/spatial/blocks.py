"""The Hessian of the random fields: a chain of dense blocks, one a year, with a border for the spatial field.

The fields are held as coefficients of the mesh's eigenvectors, scaled to unit prior variance. The prior precision is
then K ⊗ I for a small matrix K, so every block off the diagonal is a multiple of the identity, and the tows of a year
add to that year's block alone.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from pyfishidx.core.types import Floats

_LEAF = 64


def inverse_root(matrix: Floats) -> tuple[Floats, float]:
    """Return the lower triangular R for which RᵀR is the inverse of a symmetric matrix, and log det of the matrix."""
    factor, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    log_det = np.nan if failed else 2 * float(np.log(factor.diagonal()).sum())
    if not np.isfinite(log_det):
        raise np.linalg.LinAlgError("The curvature of the fields is not positive definite.")
    _invert_triangle(factor)
    return factor, log_det


def _invert_triangle(lower: Floats) -> None:
    """Invert in place by halves, which at a few hundred rows is about twice as quick as LAPACK's own."""
    half = len(lower) // 2
    if len(lower) <= _LEAF:
        lower[:] = lapack.dtrtri(lower, lower=1)[0]
        return
    _invert_triangle(lower[:half, :half])
    _invert_triangle(lower[half:, half:])
    lower[half:, :half] = lower[half:, half:] @ (lower[half:, :half] @ -lower[:half, :half])


class Covariance(NamedTuple):
    """One year's part of the inverse Hessian: its own block, and the diagonals of the blocks beside it."""

    block: int
    own: Floats
    with_next: Floats | None
    with_border: Floats | None


class Factor:
    """The factorised Hessian K ⊗ I + blockdiag(curvatures).

    Over the first `count` blocks K is tridiagonal if `chained`, else diagonal. One more row is the border.
    """

    def __init__(self, precision: Floats, curvatures: Iterable[Floats], count: int, size: int, chained: bool) -> None:
        self._links = np.append(precision.diagonal(1)[: count - 1], 0.0)
        self._chained = chained
        self._inverses = np.empty((count, size, size))
        self._edge = precision[count, :count] if len(precision) > count else None
        self.log_det = 0.0
        for t, block in enumerate(curvatures):
            block.flat[:: size + 1] += precision[t, t]
            if t and self._links[t - 1]:
                block -= self._links[t - 1] ** 2 * self._inverses[t - 1]
            root, log_det = inverse_root(block)
            np.matmul(root.T, root, out=self._inverses[t])
            self.log_det += log_det
        if self._edge is not None:
            # The chain's inverse times the border is `_reach[t] * _scale[t]`. Without links it needs no storage.
            self._reach, self._scale = self._inverses, self._edge
            if self._chained:
                self._reach, self._scale = self._solve_border(self._edge), np.ones(count)
            corner = -np.tensordot(self._edge * self._scale, self._reach, 1)
            corner.flat[:: size + 1] += precision[count, count]
            self._corner_root, log_det = inverse_root(corner)
            self.log_det += log_det

    def _solve_border(self, edge: Floats) -> Floats:
        inverses, links = self._inverses, self._links
        reach = np.empty_like(inverses)
        reach[0] = edge[0] * inverses[0]
        for t in range(1, len(edge)):
            right = -links[t - 1] * reach[t - 1]
            right.flat[:: len(right) + 1] += edge[t]
            np.matmul(inverses[t], right, out=reach[t])
        for t in reversed(range(len(edge) - 1)):
            blas.dgemm(-links[t], reach[t + 1].T, inverses[t].T, 1.0, reach[t].T, overwrite_c=1)
        return reach

    def solve(self, right: Floats) -> Floats:
        """Return H⁻¹ right, for an array of blocks × size, or blocks × size × columns."""
        count = len(self._inverses)
        columns = right.reshape(*right.shape[:2], -1)
        found = np.empty_like(columns)
        found[:count] = self._solve_chain(columns[:count])
        if self._edge is not None:
            rest = columns[count] - (self._edge @ found[:count].reshape(count, -1)).reshape(columns.shape[1:])
            found[count] = self._corner_root.T @ (self._corner_root @ rest)
            found[:count] -= self._scale[:, None, None] * (self._reach @ found[count])
        return found.reshape(right.shape)

    def _solve_chain(self, right: Floats) -> Floats:
        if not self._chained:
            return self._inverses @ right
        found = np.zeros_like(right)
        for t, inverse in enumerate(self._inverses):
            found[t] = inverse @ (right[t] - self._links[t - 1] * found[t - 1])
        for t in reversed(range(len(right) - 1)):
            found[t] -= self._links[t] * (self._inverses[t] @ found[t + 1])
        return found

    def border_variance(self) -> Floats:
        """Return the diagonal of the border's own block of H⁻¹."""
        return np.einsum("ij,ij->j", self._corner_root, self._corner_root)

    def covariances(self) -> Iterator[Covariance]:
        """Yield the years' parts of H⁻¹ from the last to the first, so that only one is in memory."""
        later = later_spread = np.empty(0)
        for t in reversed(range(len(self._inverses))):
            chain, with_next, with_border = self._inverses[t], None, None
            if self._chained and t + 1 < len(self._inverses):
                gain = -self._links[t] * chain
                cross = gain @ later
                with_next = cross.diagonal().copy()
                chain = chain + cross @ gain
            own = later = chain
            if self._edge is not None:
                spread = blas.dtrmm(self._scale[t], self._corner_root, self._reach[t].T, lower=1)
                own = spread.T @ spread
                own += chain
                with_border = -np.einsum("ij,ij->j", spread, self._corner_root)
                if with_next is not None:
                    with_next += np.einsum("ij,ij->j", spread, later_spread)
                later_spread = spread
            yield Covariance(t, own, with_next, with_border)
