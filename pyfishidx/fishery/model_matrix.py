"""Products with a design matrix that is never built, and a Cholesky factor that skips aliased columns."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, lapack, solve_triangular

from pyfishidx.core.errors import FitError
from pyfishidx.core.formula_design import Design, Strand, Term
from pyfishidx.core.types import Bools, Floats

_PANEL = 256
# Rounding leaves about 1e-14 per row of an aliased column's sum of squares; one record's worth is about 1.
_ALIASED_PER_ROW = 1e-12


def _product(*factors: Floats | None) -> Floats | None:
    found = None
    for factor in factors:
        if factor is not None:
            found = factor if found is None else found * factor
    return found


@dataclass(frozen=True)
class ModelMatrix:
    """A matrix X of `rows` × `width`. Work arrays have one more entry, at -1, that takes the reference levels."""

    strands: list[Strand]
    rows: int
    width: int

    @classmethod
    def of(cls, design: Design, terms: Iterable[Term] | None = None) -> "ModelMatrix":
        """Return the design's matrix, or that with zeros outside some terms."""
        strands = [strand for term in (design.terms if terms is None else terms) for strand in design.strands(term)]
        return cls(strands, len(design), design.width)

    def times(self, coefficients: Floats) -> Floats:
        """Return Xβ."""
        padded = np.append(coefficients, 0.0)
        constant = sum(padded[s.columns[0]] for s in self.strands if s.cells is None and s.values is None)
        found = np.full(self.rows, constant, dtype=float)
        for cells, columns, values in self.strands:
            if cells is not None:
                effect = padded[columns].take(cells)
                found += effect if values is None else effect * values
            elif values is not None:
                found += padded[columns[0]] * values
        return found

    def _sums(self, strand: Strand, weights: Floats | None) -> Floats:
        if strand.cells is None:
            return np.array([self.rows if weights is None else weights.sum()], dtype=float)
        return np.bincount(strand.cells, weights, strand.columns.size).astype(float, copy=False)

    def transposed(self, vector: Floats) -> Floats:
        """Return Xᵀv."""
        found = np.zeros(self.width + 1)
        for strand in self.strands:
            found[strand.columns] = self._sums(strand, _product(vector, strand.values))
        return found[:-1]

    def gram(self, weights: Floats | None = None) -> Floats:
        """Return XᵀWX, by cross-tabulating each pair of strands."""
        found = np.zeros((self.width + 1, self.width + 1))
        for position, one in enumerate(self.strands):
            weighted = _product(weights, one.values)
            for other in self.strands[: position + 1]:
                both = _product(weighted, other.values)
                if one.cells is None or other.cells is None or one.cells is other.cells:
                    table = self._sums(other if one.cells is None else one, both)
                    found[one.columns, other.columns] = found[other.columns, one.columns] = table
                else:
                    shape = one.columns.size, other.columns.size
                    table = np.bincount(one.cells * shape[1] + other.cells, both, shape[0] * shape[1]).reshape(shape)
                    found[np.ix_(one.columns, other.columns)] = table
                    found[np.ix_(other.columns, one.columns)] = table.T
        return found[:-1, :-1]

    def summed(self, groups: np.ndarray, count: int, weights: Floats | None = None) -> sparse.csr_array:
        """Return groups × width: the weighted sum of each group's rows."""
        found = sparse.csr_array((count, self.width))
        for cells, columns, values in self.strands:
            column = np.broadcast_to(columns[0 if cells is None else cells], self.rows)
            entries, used = _product(np.ones(self.rows), weights, values), column >= 0
            assert entries is not None
            found += sparse.csr_array((entries[used], (groups[used], column[used])), shape=found.shape)
        return found


def conditioned(design: Design, aliased: Bools | None = None) -> tuple[ModelMatrix, sparse.csr_array]:
    """Return XT and the triangular T that scales covariates and makes each orthogonal to those before it.

    Cross-products square the condition number, which would cost latitude and its square most of their digits.
    """
    matrix, width = ModelMatrix.of(design), design.width
    change = sparse.eye_array(width, format="lil")
    earlier: list[tuple[Floats, Floats]] = []
    strands = []
    for position, (cells, columns, values) in enumerate(matrix.strands):
        if values is None:
            if position == 0:  # the intercept, or the factor that stands in for it
                earlier.append((np.ones(matrix.rows), np.isin(np.arange(width), columns).astype(float)))
        elif cells is not None:
            scale = 1 / (_spread(values) or 1)
            values = values * scale
            change[columns[columns >= 0], columns[columns >= 0]] = scale
        else:
            recipe, before = (np.arange(width) == columns[0]).astype(float), _spread(values)
            for column, its_recipe in earlier:
                share = column @ values / matrix.rows
                values, recipe = values - share * column, recipe - share * its_recipe
            if (after := _spread(values)) > 1e-10 * before:
                values, recipe = values / after, recipe / after
                if aliased is None or not aliased[columns[0]]:
                    earlier.append((values, recipe))
            else:
                values, recipe = np.zeros(matrix.rows), recipe / (before or 1)
            change[np.flatnonzero(recipe), columns[0]] = recipe[recipe != 0]
        strands.append(Strand(cells, columns, values))
    return ModelMatrix(strands, matrix.rows, width), change.tocsr()


def _spread(values: Floats) -> float:
    return float(np.sqrt(values @ values / values.size))


@dataclass(frozen=True)
class Cholesky:
    """The lower factor of a matrix whose aliased rows and columns are replaced by those of the identity."""

    lower: Floats
    aliased: Bools

    @classmethod
    def finding_aliases(cls, gram: Floats, rows: int) -> "Cholesky":
        """Factor XᵀX. As in R, a column is aliased if those before it span it."""
        width, tolerance = len(gram), _ALIASED_PER_ROW * max(rows, 1000)
        lower, aliased = np.zeros((width, width), order="F"), np.zeros(width, dtype=bool)
        for start in range(0, width, _PANEL):
            end = min(start + _PANEL, width)
            panel = gram[start:, start:end] - lower[start:, :start] @ lower[start:end, :start].T
            corner, aliased[start:end] = _factor_panel(panel[: end - start], tolerance)
            panel[:, aliased[start:end]] = 0
            lower[start:end, start:end] = corner
            lower[end:, start:end] = solve_triangular(corner, panel[end - start :].T, lower=True, check_finite=False).T
            lower[start + np.flatnonzero(aliased[start:end]), :start] = 0
        return cls(lower, aliased)

    @classmethod
    def of(cls, gram: Floats, aliased: Bools) -> "Cholesky":
        """Factor XᵀWX, which is overwritten, when the aliased columns are known."""
        gram[aliased] = gram[:, aliased] = 0
        diagonal = np.where(aliased, 1, np.diagonal(gram))
        for ridge in (0, 1e-13, 1e-10):  # an effect on its way to infinity has almost no weight
            np.fill_diagonal(gram, diagonal * (1 + ridge))
            lower, failed = lapack.dpotrf(gram.T, lower=True)
            if not failed:
                return cls(lower, aliased)
        raise FitError("The model's information matrix is singular. Remove a term, or merge levels with few records.")

    def _masked(self, right: Floats) -> Floats:
        return (right.T * ~self.aliased).T

    def solve(self, right: Floats) -> Floats:
        return cho_solve((self.lower, True), self._masked(right), check_finite=False)

    def whiten(self, right: Floats) -> Floats:
        """Return L⁻¹b, whose cross-products are those of b under the inverse."""
        return solve_triangular(self.lower, self._masked(right), lower=True, check_finite=False)

    def inverse_root(self) -> Floats:
        """Return R such that RRᵀ is the inverse."""
        root = lapack.dtrtri(self.lower, lower=True)[0].T
        root[self.aliased] = 0
        return root


def _factor_panel(block: Floats, tolerance: float) -> tuple[Floats, Bools]:
    aliased = np.diagonal(block) <= tolerance
    block = block * np.outer(~aliased, ~aliased) + np.diag(aliased) if aliased.any() else block
    lower, failed = lapack.dpotrf(block, lower=True)
    if not failed and (np.diagonal(lower) ** 2 > tolerance).all():
        return lower, aliased
    lower = np.zeros_like(block)
    for j in range(len(block)):
        column = block[j:, j] - lower[j:, :j] @ lower[j, :j]
        if column[0] > tolerance:
            lower[j:, j] = column / np.sqrt(column[0])
        else:
            aliased[j], lower[j, :j], lower[j, j] = True, 0, 1
    return lower, aliased
