"""Pennington and Godø's moment estimates of error variances, and intervals for them."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from pyfishidx.core.types import Floats, Ints


class Component(NamedTuple):
    variance: float
    se: float
    lower: float
    upper: float


def error_variances(year: Ints, y: Floats, z: Floats, level: float) -> dict[str, Component]:
    """Return equations 2, 5, 6 and 7 for a log survey `y` and a log reference `z`, with their intervals."""
    from scipy.special import chdtri

    n, identity = year.size, np.eye(year.size)
    differencing = np.diff(identity, axis=0)[np.diff(year) == 1]
    levels, changes = _variance_form(n), differencing.T @ _variance_form(len(differencing)) @ differencing
    # Each estimate is a quadratic form in the stacked series.
    total, difference = np.kron([[1, -1], [-1, 1]], levels), np.kron([[1, 0], [0, -1]], changes / 2)
    forms = {"difference": difference, "survey": (total + difference) / 2, "reference": (total - difference) / 2}
    data = np.append(y - y.mean(), z - z.mean())
    value = {name: float(data @ form @ data) for name, form in forms.items()}

    survey, reference = max(value["survey"], 0), max(value["reference"], 0)
    step = max(z @ changes @ z - 2 * reference, 0)
    stock = np.kron(np.ones((2, 2)), step * np.minimum.outer(year - year[0], year - year[0]))
    in_survey, in_reference = np.kron([[1, 0], [0, 0]], identity), np.kron([[0, 0], [0, 1]], identity)
    spread = float(np.var(y - z, ddof=1))
    tails = chdtri(n - 1, [(1 - level) / 2, (1 + level) / 2])
    found = {"sum": Component(spread, spread * np.sqrt(2 / (n - 1)), *(spread * (n - 1) / tails))}
    for name, fixed, varied, fitted, shift in (
        ("difference", stock + reference * in_reference, in_survey, survey, reference),
        ("survey", stock + reference * in_reference, in_survey, survey, 0),
        ("reference", stock + survey * in_survey, in_reference, reference, 0),
    ):
        cumulants = _cumulants(forms[name] @ fixed, forms[name] @ varied)
        lower, upper = (_invert(value[name], cumulants, p, spread) for p in ((1 + level) / 2, (1 - level) / 2))
        se = float(np.sqrt(max(cumulants[1](fitted), 0)))
        found[name] = Component(value[name], se, min(lower - shift, value[name]), max(upper - shift, value[name]))
    return found


def _variance_form(n: int) -> Floats:
    return (np.eye(n) - 1 / n) / (n - 1)


def _cumulants(a: Floats, b: Floats) -> tuple[Polynomial, Polynomial, Polynomial]:
    """Return a Gaussian quadratic form's first three cumulants in v, where form × covariance = a + v b."""

    def trace(left: Floats, right: Floats) -> float:
        return float((left * right.T).sum())

    aa, bb = a @ a, b @ b
    return (
        Polynomial([np.trace(a), np.trace(b)]),
        2 * Polynomial([trace(a, a), 2 * trace(a, b), trace(b, b)]),
        8 * Polynomial([trace(aa, a), 3 * trace(aa, b), 3 * trace(a, bb), trace(bb, b)]),
    )


def _invert(estimate: float, cumulants: tuple[Polynomial, ...], probability: float, scale: float) -> float:
    """Find the true variance under which the estimate is the given quantile, taking it as a shifted gamma."""
    from scipy.optimize import brentq
    from scipy.special import gammaincinv

    def excess(variance: float) -> float:
        second, third = (cumulant(max(variance, 0)) for cumulant in cumulants[1:])
        second = max(second, 1e-60)
        skew = third / second**1.5
        shape = 4 / np.clip(abs(skew), 0.01, 3) ** 2
        standard = (gammaincinv(shape, probability if skew >= 0 else 1 - probability) - shape) / np.sqrt(shape)
        return cumulants[0](variance) + np.sqrt(second) * standard * (1 if skew >= 0 else -1) - estimate

    reach = 1e4 * (scale + abs(estimate))
    return float(brentq(excess, -reach, reach, xtol=1e-14)) if excess(-reach) < 0 < excess(reach) else np.inf


def slope_check(y: Floats, z: Floats, level: float) -> dict[str, float]:
    """Regress the log survey on the log reference, and test the slope against 1."""
    from scipy.special import stdtr, stdtrit

    y, z, freedom = y - y.mean(), z - z.mean(), y.size - 2
    slope = y @ z / (z @ z) if np.ptp(z) > 0 else np.nan
    se = np.sqrt(np.sum((y - slope * z) ** 2) / freedom / (z @ z))
    half = stdtrit(freedom, (1 + level) / 2) * se
    p_value = 2 * stdtr(freedom, -abs(slope - 1) / max(se, 1e-12))
    return {"slope": slope, "se": se, "lower": slope - half, "upper": slope + half, "p_value": p_value}
