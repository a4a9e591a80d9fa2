"""Randomised quantile residuals, which are standard normal when the model is right."""

import numpy as np
from scipy.special import betainc, gammainc, gammaincc, ndtr, ndtri

from pyfishidx.core.tweedie import distribution_function
from pyfishidx.core.types import Floats

_SMALLEST = 1e-12


def quantile_residuals(
    family: str,
    y: Floats,
    mean: Floats,
    rng: np.random.Generator,
    *,
    dispersion: float = 1.0,
    power: float = 1.5,
    size: float = np.inf,
    chance: Floats | None = None,
) -> Floats:
    """Return a residual for each catch, within about ±7.

    `dispersion` is the Tweedie's φ, the gamma's CV² or the lognormal's σ², and `size` the negative binomial's θ.
    In a delta model `chance` is that of a positive catch, and `mean` the mean of a positive catch.
    """
    mean = np.maximum(mean, 1e-300)
    if family in ("poisson", "negative_binomial"):
        count = np.round(y)

        def at_most(k: Floats) -> Floats:
            if family == "poisson" or np.isinf(size):
                return gammaincc(k + 1, mean)
            return betainc(size, k + 1, size / (size + mean))

        upper, lower = at_most(count), np.where(count > 0, at_most(np.maximum(count - 1, 0)), 0)
    else:
        if family == "tweedie":
            upper = distribution_function(y, mean, dispersion, power)
        elif family.endswith("lognormal"):
            with np.errstate(divide="ignore"):
                upper = ndtr((np.log(y) - np.log(mean) + dispersion / 2) / np.sqrt(dispersion))
        else:
            upper = gammainc(1 / dispersion, y / mean / dispersion)
        if chance is not None:
            upper = 1 - chance + chance * np.where(y > 0, upper, 0)
        lower = np.where(y > 0, upper, 0)
    return ndtri(np.clip(lower + rng.random(y.size) * (upper - lower), _SMALLEST, 1 - _SMALLEST))
