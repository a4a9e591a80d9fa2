"""Filling the cells of a year × area model that have no records.

The data leave such a cell's effect free. It gets the value that makes the interaction smallest, which is the
value that year and area effects fitted to the other cells predict for it.
"""

from dataclasses import dataclass

import numpy as np

from pyfishidx.core.types import Bools, Floats
from pyfishidx.fishery.model_matrix import ModelMatrix

# A free direction of the coefficients moves a prediction by about 1, or by rounding error.
UNMOVED = 1e-5


@dataclass(frozen=True)
class Filling:
    """The linear map β → β − directions · pullsᵀβ, the cells that it fills, and the variance of an interaction."""

    directions: Floats
    pulls: Floats
    cells: Bools
    variance: float

    def applied(self, coefficients: Floats) -> Floats:
        return coefficients - self.directions @ (self.pulls.T @ coefficients)

    def chained(self, gradient: Floats) -> Floats:
        """Turn a gradient in the filled coefficients into one in the fitted coefficients."""
        return gradient - self.pulls @ (self.directions.T @ gradient)


def probes(null_space: Floats) -> Floats:
    """Return two arbitrary mixtures of the free directions. A prediction that neither moves is estimable."""
    return null_space @ np.random.default_rng(0).uniform(1, 2, (null_space.shape[1], 2))


def find_filling(
    grid: ModelMatrix, known: Bools, others: ModelMatrix, null_space: Floats, coefficients: Floats
) -> Filling | None:
    """Find how to fill the cells of `grid`, whose `known` ones (years × areas × patterns) have fitted levels.

    `others` is the other terms on the fitted records: a cell is never filled by changing their effects.
    """
    free = _leaving_alone(others, null_space)
    if free.shape[1] == 0 or not known.any():
        return None
    used = known.ravel().astype(float)
    cells = grid.summed(np.arange(grid.rows), grid.rows, used)
    both = np.column_stack([free, coefficients])
    # The sum of squares that is left after year, area and pattern means, as a quadratic form.
    total = grid.transposed(used)
    form = cells.T @ (cells @ both) + 2 * np.outer(total, total @ both) / used.sum()
    df = used.sum() + 2
    for position in np.indices(known.shape).reshape(3, -1):
        sums, levels = grid.summed(position, position.max() + 1, used), np.unique(position[known.ravel()]).size
        form -= sums.T @ (sums @ both) * levels / used.sum()
        df -= levels
    sizes, rotation = np.linalg.eigh(free.T @ form[:, :-1])
    if not (fills := sizes > 1e-8 * max(1, sizes.max())).any():
        return None
    rotation = rotation[:, fills] / np.sqrt(sizes[fills])
    directions, pulls = free @ rotation, form[:, :-1] @ rotation
    squares = coefficients @ form[:, -1] - np.sum((pulls.T @ coefficients) ** 2)
    moved = [grid.times(probe) + others.times(probe)[0] for probe in probes(directions).T]
    empty = (np.abs(moved).max(axis=0) > UNMOVED).reshape(known.shape) & known
    return Filling(directions, pulls, empty, max(squares, 0) / max(df - fills.sum(), 1))


def _leaving_alone(others: ModelMatrix, null_space: Floats) -> Floats:
    """Return the free directions that change the effect of `others` by no more than a constant."""
    total = others.transposed(np.ones(others.rows))
    spread = (others.gram().dense() - np.outer(total, total) / others.rows) @ null_space
    tolerance = 1e-10 * max(others.rows, 1000)
    touching = np.einsum("ij,ij->j", null_space, spread) > tolerance
    sizes, rotation = np.linalg.eigh(null_space[:, touching].T @ spread[:, touching])
    return np.column_stack([null_space[:, ~touching], null_space[:, touching] @ rotation[:, sizes <= tolerance]])
