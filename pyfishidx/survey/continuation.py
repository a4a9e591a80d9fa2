"""The continuation-ratio logit of age on length, fitted to many keys at once.

A bootstrap needs a fit for each age in each replicate of each year, far too many for one call of a GLM apiece.
"""

import numpy as np

from pyfishidx.core.errors import FitError
from pyfishidx.core.types import Floats

# Ages whose lengths do not overlap have no finite slope. This ridge, on the slope per SD of length, gives them one.
RIDGE = 1e-3
_MAX_STEPS = 200


def fit_ages(counts: Floats, x: Floats, start: Floats | None = None, tolerance: float = 1e-9) -> Floats:
    """Fit logit P(age = a | age ≥ a) = α + βx, with β ≤ 0, to ages × lengths × keys counts.

    Return ages × (α, β) × keys. α is −inf for an age without fish, and +inf for the oldest.
    """
    ages, _, keys = counts.shape
    fitted = np.zeros((ages, 2, keys))
    trials = np.zeros(counts.shape[1:])
    for age in reversed(range(ages)):
        older = trials.sum(axis=0)
        trials += counts[age]
        own = counts[age].sum(axis=0)
        fitted[age, 0] = np.where(own > 0, np.inf, -np.inf)
        if not (both := np.flatnonzero((own > 0) & (older > 0))).size:
            continue
        level = np.log(own[both] / older[both])
        first = np.stack([level, np.zeros(both.size)])
        if start is not None and np.isfinite(start[age]).all():
            first[:] = start[age]
        seen = np.flatnonzero(trials.any(axis=1))
        sums = np.stack([own, x @ counts[age]])[:, both]
        alpha, beta = _logistic(sums, trials[seen][:, both], x[seen], first, tolerance)
        # A few old fish can suggest that longer means younger. The best fit that does not is flat.
        fitted[age][:, both] = np.where(beta > 0, level, alpha), np.minimum(beta, 0)
    return fitted


def predict_ages(fitted: Floats, x: Floats) -> Floats:
    """Return ages × lengths × keys proportions at age. They are all zero for a key without fish."""
    with np.errstate(over="ignore"):
        stops = 1 / (1 + np.exp(-(fitted[:, None, 0] + fitted[:, None, 1] * x[:, None])))
    left = np.ones(stops.shape[1:])
    for age in stops:
        age *= left
        left -= age
    return stops


def _logistic(sums: Floats, trials: Floats, x: Floats, start: Floats, tolerance: float) -> Floats:
    """Maximise each column's penalised likelihood by Newton's method. `sums` is Σ successes × (1, x)."""
    powers = np.stack([np.ones(x.size), x, x * x])
    fitted, active = start.copy(), np.arange(start.shape[1])
    at, step, climb = start, np.zeros(start.shape), np.zeros(active.size)
    for _ in range(_MAX_STEPS):
        p = powers[:2].T @ -(at + step)
        np.exp(np.minimum(p, 700, out=p), out=p)
        p += 1
        np.reciprocal(p, out=p)
        expected = trials * p
        gradient = sums - powers[:2] @ expected
        gradient[1] -= RIDGE * (at[1] + step[1])
        p *= expected
        h00, h01, h11 = powers @ np.subtract(expected, p, out=p) + np.array([[1e-12], [0], [RIDGE]])
        newton = np.stack([h11 * gradient[0] - h01 * gradient[1], h00 * gradient[1] - h01 * gradient[0]])
        newton /= h00 * h11 - h01 * h01
        gain = (newton * gradient).sum(axis=0)
        done = gain < tolerance
        fitted[:, active] = at + step + newton
        if done.all():
            return fitted
        # The likelihood is concave, so a step that ends on a steep downward slope went much too far.
        too_far = (gradient * step).sum(axis=0) < -0.5 * climb
        at = np.where(too_far, at, at + step)
        scale = np.minimum(1, 30 / np.maximum(np.abs(newton).max(axis=0), 1e-300))
        step = np.where(too_far, step / 3, newton * scale)
        climb = np.where(too_far, climb / 3, gain * scale)
        if done.any():
            left = np.flatnonzero(~done)
            active, at, step, climb = active[left], at[:, left], step[:, left], climb[left]
            sums, trials = sums[:, left], trials[:, left]
    raise FitError('The model of age at length did not converge. Try gaps="pooled" or "unknown".')
