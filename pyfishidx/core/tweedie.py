"""The Tweedie distribution with a power between 1 and 2: the sum of a Poisson number of gamma variables."""

import numpy as np
from scipy.special import digamma, gammainc, gammaln, xlogy

from pyfishidx.core.types import Floats

_BLOCK = 2048


def _counts(centre: Floats, step: Floats, below: int, total: int) -> Floats:
    """Return the numbers of gamma variables to sum over. A wide, smooth series needs only every step-th term."""
    first = np.maximum(1, np.round(centre) - below * step)
    return first[:, None] + step[:, None] * np.arange(total)


def series_term(
    y: Floats, dispersion: float, power: float, repeats: Floats | None = None
) -> tuple[float, float, float]:
    """Return the part of the log density that is free of the mean, summed over positive `y`, each `repeats` times.

    It is log f(y) − (y μ^(1−p)/(1−p) − μ^(2−p)/(2−p))/φ. Its derivatives in log φ and in p follow it.
    """
    shape = (2 - power) / (power - 1)
    repeats = np.ones(y.size) if repeats is None else repeats
    sums = np.zeros(3)
    for start in range(0, y.size, _BLOCK):
        log_y = np.log(y[start : start + _BLOCK])
        scaled = log_y - np.log(dispersion * (power - 1))
        mode = np.minimum(np.exp((2 - power) * log_y) / (dispersion * (2 - power)), 1e14)
        counts = _counts(mode, np.maximum(1, np.round(np.sqrt(mode * (power - 1)) / 2)), 24, 56)
        # Most series share their first few hundred terms, so the special functions are looked up.
        small = counts.max() < counts.size
        j, where = (np.arange(1, counts.max() + 1), counts.astype(np.intp) - 1) if small else (counts, slice(None))
        terms = counts * (shape * scaled - np.log(dispersion * (2 - power)))[:, None]
        terms -= (gammaln(j + 1) + gammaln(j * shape))[where]
        largest = terms.max(axis=1)
        weights = np.exp(np.maximum(terms - largest[:, None], -700))
        total = weights.sum(axis=1)
        mean_count = np.einsum("ij,ij->i", weights, counts) / total
        mean_digamma = np.einsum("ij,ij->i", weights, (j * digamma(j * shape))[where]) / total
        value = largest + np.log(total * (counts[:, 1] - counts[:, 0])) - log_y
        by_power = (mean_digamma - mean_count * scaled) / (power - 1) ** 2
        by_power += mean_count * (1 / (2 - power) - shape / (power - 1))
        sums += np.array([value, -mean_count / (power - 1), by_power]) @ repeats[start : start + _BLOCK]
    return float(sums[0]), float(sums[1]), float(sums[2])


def distribution_function(y: Floats, mean: Floats, dispersion: float, power: float) -> Floats:
    """Return P(Y ≤ y)."""
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    scale = dispersion * (power - 1) * mean ** (power - 1)
    found = np.exp(-rate)
    positive = np.flatnonzero(y > 0)
    for start in range(0, positive.size, _BLOCK):
        rows = positive[start : start + _BLOCK]
        step = np.maximum(1, np.round(np.sqrt(rate[rows]) / 4))
        counts = _counts(rate[rows], step, 40, 90)
        chance = np.exp(xlogy(counts, rate[rows, None]) - rate[rows, None] - gammaln(counts + 1)) * step[:, None]
        row, column = np.nonzero(chance > 1e-13)
        below = gammainc(counts[row, column] * (2 - power) / (power - 1), (y[rows] / scale[rows])[row])
        found[rows] += np.bincount(row, chance[row, column] * below, rows.size)
    return found
