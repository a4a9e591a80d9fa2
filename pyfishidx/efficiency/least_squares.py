"""Least-squares fits of equations 7a to 7c to many sets of efficiencies at once.

For a given slope the other parameters are linear, so each fit is a search along one axis and needs no starting values.
"""

from typing import NamedTuple

import numpy as np

from pyfishidx.core.types import Bools, Floats
from pyfishidx.survey.correction import Curve

MODELS = {"7a": 1, "7b": 2, "7c": 3}  # and their numbers of parameters
_GRID = 40  # slopes on each side of zero
_GOLDEN = (np.sqrt(5) - 1) / 2
_STRAIGHT = 1e-3  # below this slope × range, 7c is a straight line whose asymptote is lost in rounding


class Fits(NamedTuple):
    curve: Curve
    squares: Floats
    at_limit: Bools  # the data ask for a step, which is steeper than the search allows


class _Sets(NamedTuple):
    model: str
    x: Floats  # backscatter, as a share of the largest
    q: Floats  # sets × tows
    weights: Floats


def fit_curves(model: str, backscatter: Floats, efficiency: Floats, weights: Floats) -> Fits:
    """Fit one model to each row of the sets × tows arrays `efficiency` and `weights`."""
    largest = backscatter.max()
    sets = _Sets(model, backscatter / largest, efficiency, weights)
    # The curve must not have run its course before the smallest tenth of the catches.
    steepest = min(5 / np.quantile(sets.x[sets.x > 0], 0.1), 1e6)
    grid = np.concatenate([-np.geomspace(20, 0.01, _GRID), np.geomspace(0.01, steepest, _GRID)])
    best = np.argmin([_solve(sets, np.array([slope]))[0] for slope in grid], axis=0)
    slope = _golden_section(sets, grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, grid.size - 1)])
    squares, slope, asymptote, height = _solve(sets, slope)
    intercept = -np.log(np.maximum(np.abs(height), 1e-300)) + 0.0
    curve = Curve(asymptote, slope / largest, intercept, np.where(height < 0, -1.0, 1.0))
    return Fits(curve, squares, (slope < 0.999 * grid[0]) | (slope > 0.999 * grid[-1]))


def _golden_section(sets: _Sets, low: Floats, high: Floats) -> Floats:
    inner = low + _GOLDEN * (high - low)
    value = _solve(sets, inner)[0]
    for _ in range(40):
        upper_half = inner - low > high - inner
        trial = np.where(upper_half, high - _GOLDEN * (high - low), low + _GOLDEN * (high - low))
        found = _solve(sets, trial)[0]
        better = found < value
        inner, worse, value = np.where(better, trial, inner), np.where(better, inner, trial), np.minimum(found, value)
        low, high = np.where(worse < inner, worse, low), np.where(worse > inner, worse, high)
    return inner


def _solve(sets: _Sets, slope: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the sum of squares, slope, asymptote and height of q = asymptote + height × exp(−slope × x)."""
    q, w = sets.q, sets.weights
    if sets.model == "7c":
        slope = np.copysign(np.maximum(np.abs(slope), _STRAIGHT), slope)
    decay = np.exp(np.multiply.outer(-slope, sets.x))
    asymptote, height = np.zeros(len(q)), np.ones(len(q))
    if sets.model != "7a":
        weighted = w * decay
        height = np.vecdot(weighted, q) / np.maximum(np.vecdot(weighted, decay), 1e-300)
    if sets.model == "7c":
        total = w.sum(axis=1)
        centre = weighted.sum(axis=1) / total
        centred = decay - centre[:, None]
        weighted = w * centred
        free_height = np.vecdot(weighted, q) / np.maximum(np.vecdot(weighted, centred), 1e-300)
        free_asymptote = np.vecdot(w, q) / total - free_height * centre
        # Efficiency must stay above zero at every density. Where it would not, the asymptote is held at zero.
        positive = (free_asymptote + free_height > 0) & np.where(slope > 0, free_asymptote > 0, free_height > 0)
        asymptote, height = np.where(positive, free_asymptote, 0), np.where(positive, free_height, height)
    residual = q - asymptote[:, None] - height[:, None] * decay
    return np.vecdot(w * residual, residual), slope, asymptote, height
