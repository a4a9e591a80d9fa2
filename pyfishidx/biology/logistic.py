"""The arithmetic of a maturity ogive: a logistic line and its 50% point."""

import warnings
from typing import NamedTuple

import numpy as np

from pyfishidx.biology.curves import logistic
from pyfishidx.core.types import Floats, Ints
from pyfishidx.survey.jackknife import cluster_sums, effective_count, jackknife_covariance, t_quantile


class Ogive(NamedTuple):
    """logit(proportion mature) = intercept + slope × x. `fit` is "likelihood", "firth" or "none"."""

    intercept: float = np.nan
    slope: float = np.nan
    intercept_se: float = np.nan
    slope_se: float = np.nan
    covariance: float = np.nan
    df: float = np.nan
    fit: str = "none"


def fit_ogive(x: Floats, mature: Floats, count: Floats, raising: Floats | None, tow: Ints | None) -> Ogive:
    """Fit rows of `count` fish that are all mature (1) or immature (0), each standing for `raising` others."""
    if np.ptp(x) == 0 or np.ptp(mature) == 0:
        return Ogive()
    weight = count if raising is None else count * raising * count.sum() / (count @ raising)
    centre, spread = x.mean(), x.std()
    design = np.column_stack([np.ones(x.size), (x - centre) / spread])
    _, first, of_class = np.unique(x, return_index=True, return_inverse=True)
    total, ripe = cluster_sums(np.column_stack([weight, weight * mature]), of_class).T
    young, old = x[mature == 0], x[mature == 1]
    separated = young.max() <= old.min() or old.max() <= young.min()
    line = (_firth if separated else _maximum_likelihood)(design[first], ripe, total)
    # With one mature fish or so, the penalty can outweigh the data and turn the ogive round.
    if np.isnan(line).any() or (separated and (line[1] > 0) != (young.max() <= old.min())):
        return Ogive()

    p = logistic(design @ line)
    information = weight * p * (1 - p)
    covariance, df = np.linalg.inv(design.T @ (design * information[:, None])), np.inf
    # Separated fish leave almost no residuals, so a variance made from them would be near zero.
    if tow is not None and not separated:
        covariance = jackknife_covariance(design, information, weight * (mature - p), tow)
        df = max(effective_count(np.bincount(tow, information)) - 1, 1)
    elif raising is not None and not separated:
        fish = np.repeat(np.arange(x.size), count.astype(int))
        each = (weight / count)[fish]
        parts = each * (p * (1 - p))[fish], each * (mature - p)[fish]
        covariance = jackknife_covariance(design[fish], *parts, np.arange(fish.size))
        df = max(effective_count(parts[0]) - 1, 1)
    unscale = np.array([[1, -centre / spread], [0, 1 / spread]])
    (intercept, slope), covariance = unscale @ line, unscale @ covariance @ unscale.T
    intercept_se, slope_se = np.sqrt(np.diag(covariance))
    return Ogive(intercept, slope, intercept_se, slope_se, covariance[0, 1], df, "firth" if separated else "likelihood")


def _maximum_likelihood(design: Floats, ripe: Floats, total: Floats) -> Floats:
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # two classes fit exactly, which statsmodels takes for separation
        model = GLM(ripe / total, design, family=Binomial(), var_weights=total)
        fit = model.fit(tol=1e-10, tol_criterion="params", maxiter=200)
    return fit.params if fit.converged else np.full(2, np.nan)


def _firth(design: Floats, ripe: Floats, total: Floats) -> Floats:
    """Maximise the likelihood times Jeffreys' prior, which has a finite peak even for separated fish."""
    from scipy.optimize import minimize

    def penalised(line: Floats) -> tuple[float, Floats]:
        linear = design @ line
        p = logistic(linear)
        weight = total * np.maximum(p * (1 - p), 1e-12)
        information = design.T @ (design * weight[:, None])
        leverage = weight * np.einsum("ij,jk,ik->i", design, np.linalg.pinv(information), design)
        value = ripe @ linear - total @ np.logaddexp(0, linear) + np.linalg.slogdet(information)[1] / 2
        return -value, -design.T @ (ripe - total * p + leverage * (0.5 - p))

    found = minimize(penalised, np.zeros(2), jac=True, method="BFGS", options={"gtol": 1e-8})
    return found.x if np.abs(found.jac).max() < 1e-4 else np.full(2, np.nan)


def proportion_mature(ogive: Ogive, x: Floats, level: float) -> tuple[Floats, Floats, Floats]:
    """Return the fitted proportion and its bounds."""
    linear = ogive.intercept + ogive.slope * x
    variance = ogive.intercept_se**2 + 2 * x * ogive.covariance + (x * ogive.slope_se) ** 2
    half = t_quantile(ogive.df, level) * np.sqrt(np.maximum(variance, 0))
    return logistic(linear), logistic(linear - half), logistic(linear + half)


def half_point(ogive: Ogive, level: float) -> tuple[float, float, float, float]:
    """Return the 50% point, its delta-method SE and Fieller's bounds, which are NaN unless the slope is clear."""
    a, b, both = ogive.intercept, ogive.slope, ogive.covariance
    if not abs(b) > 1e-12:
        return np.nan, np.nan, np.nan, np.nan
    point, a_variance, b_variance = -a / b, ogive.intercept_se**2, ogive.slope_se**2
    se = np.sqrt(a_variance + 2 * point * both + point**2 * b_variance) / abs(b)
    t = float(t_quantile(ogive.df, level))
    # The bounds solve (a + b x)² = t² var(a + b x).
    square, cross, constant = b**2 - t**2 * b_variance, a * b - t**2 * both, a**2 - t**2 * a_variance
    if not square > 0:
        return (point, se, np.nan, np.nan) if b > 0 else (np.nan,) * 4  # a fall that is mere noise has no such point
    root = np.sqrt(max(cross**2 - square * constant, 0))
    return point, se, (-cross - root) / square, (-cross + root) / square
