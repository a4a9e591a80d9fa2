"""Sums over the grid in one year: the total, its bias correction, the centre of gravity and the area occupied."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyfishidx.core.types import Floats, Ints
from pyfishidx.spatial.elements import Sites
from pyfishidx.spatial.families import Family
from pyfishidx.spatial.posterior import Predictor


class Cells(NamedTuple):
    """The cells of one year. `rows` are theirs in the grid."""

    rows: Ints
    points: Floats
    sites: Sites
    area: Floats
    region: Ints


class Totals(NamedTuple):
    """One year's results. Where there are regions, the whole grid comes after them.

    `measures` and `se` are 4 × regions: the log of the plug-in total, x and y of the centre of gravity, and the log
    of the area occupied. `slopes` has for each linear predictor the log totals' gradients and drift.
    """

    regions: Ints
    measures: Floats
    se: Floats
    corrected: Floats
    slopes: list[tuple[Floats, Floats]]
    density: Floats
    corrected_density: Floats
    density_se_log: Floats


def _measures(cells: Cells, density: Floats, members: sparse.csr_array) -> tuple[Floats, sparse.csr_array]:
    """Return the four measures of each region, and their derivatives in the log density of each cell."""

    def shares(amounts: Floats) -> tuple[Floats, sparse.csr_array]:
        sums = members @ amounts
        return sums, sparse.csr_array(members * amounts * (1 / sums)[:, None])

    total, share = shares(cells.area * density)
    squares, square_share = shares(cells.area * density**2)
    centre = (share @ cells.points).T
    moves = [share * place - share * mean[:, None] for place, mean in zip(cells.points.T, centre, strict=True)]
    measures = np.vstack([np.log(total), centre, 2 * np.log(total) - np.log(squares)])
    return measures, sparse.vstack([share, *moves, 2 * (share - square_share)], format="csr")


def sum_year(cells: Cells, parts: Sequence[tuple[Family, Predictor]], whole: int) -> Totals:
    """Sum the expected density, the product of the parts' means. `whole` numbers the whole grid among the regions."""
    regions = np.union1d(cells.region, [whole])
    row = np.append(np.searchsorted(regions, cells.region), np.full(len(cells.area) * (whole > 0), len(regions) - 1))
    members = sparse.csr_array((np.ones(row.size), (row, np.arange(row.size) % len(cells.area))))
    means = [family.mean(predictor.eta) for family, predictor in parts]
    # Kept above zero so that a region without any fish still has a centre.
    density = np.maximum(np.prod([mean for mean, _, _ in means], axis=0), 1e-100)
    measures, derivatives = _measures(cells, density, members)

    factor, cell_variance, variance, slopes = np.ones_like(density), np.zeros_like(density), np.zeros(measures.size), []
    for (_, predictor), (_, first, second) in zip(parts, means, strict=True):
        field_variance = cells.sites.variance(predictor.covariance)
        # The epsilon method, cell by cell: the parts are independent, so their terms add.
        factor += second * field_variance / 2 - first * predictor.skew
        cell_variance += first**2 * (field_variance + np.einsum("ij,ij->i", predictor.drift, predictor.drift))
        in_eta = sparse.csr_array(derivatives * first)
        gradients, drift = (in_eta @ cells.sites.matrix(len(predictor.covariance))).toarray(), in_eta @ predictor.drift
        variance += (gradients @ predictor.covariance * gradients).sum(axis=1) + (drift**2).sum(axis=1)
        slopes.append((gradients[: len(regions)].copy(), drift[: len(regions)]))
    corrected = members @ (cells.area * density * factor)
    se = np.sqrt(np.maximum(variance, 0)).reshape(measures.shape)
    return Totals(regions, measures, se, corrected, slopes, density, density * factor, np.sqrt(cell_variance))
