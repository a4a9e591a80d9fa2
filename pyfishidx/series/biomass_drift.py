"""Drift in catchability without ages, from the log ratio of two series."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.notes import note
from pyfishidx.core.result import Result
from pyfishidx.core.types import Floats, ResultLike
from pyfishidx.series.drift_models import (
    Estimate,
    Model,
    check_models,
    compare_models,
    lag_correlation,
    margin,
    model_row,
    stack_models,
)
from pyfishidx.series.yearly import Pair, read_pairs, with_keys, within

_MIN_YEARS = 5


class _Fit(NamedTuple):
    log_likelihood: float
    drift: Estimate
    level: Floats  # the permanent part of the log ratio
    se: Floats  # of its change from the second year
    residuals: Floats  # standardised one-step errors, from the second year
    transitory_sd: float
    walk_sd: float


@public
def biomass_drift(
    index: ResultLike,
    reference: ResultLike,
    *,
    models: Sequence[Model] = ("transitory", "random_walk", "trend"),
    exclude_recent: int = 0,
    zeros: Literal["error", "drop"] = "error",
    level: float = 0.95,
) -> Result:
    """Estimate how an index's catchability has drifted against a reference series.

    The log of index over reference has transitory variation alone, or also a random walk, or also a linear
    trend. This is catchability_drift for those without ages. Any drift in the reference counts as the index's.

    Parameters
    ----------
    index
        The series that may drift, such as a fleet's CPUE.
    reference
        A survey or an assessment of the same fish: year, index, and any of the index's grouping columns.
    models
        The models of catchability to fit.
    exclude_recent
        How many of the reference's last years to leave out, because they lean on the index.
    zeros
        A zero in either series is an "error", or "drop" leaves that year out.
    level
        The confidence level of the intervals.

    Returns
    -------
    A row for each model: log_likelihood relative to the transitory model, aic, and the drift in log catchability
    a year with its SE and interval. The details are `catchability`, `corrected_cpue`, `residuals`,
    `serial_correlation` and `parameters`.

    References
    ----------
    Guðmundsson, G. and Jónsson, S. Catchability in Icelandic trawl fishing of cod, haddock and saithe 1985–2001.
    Working document 31.
    """
    names = check_models(models)
    pairs = read_pairs(index, reference, least=_MIN_YEARS, exclude_recent=exclude_recent, zeros=zeros)
    parts = [_one_series(pair, names, level) for pair in pairs]
    details = {kind: pd.concat([part[kind] for part in parts], ignore_index=True) for kind in parts[0]}
    table = details.pop("table")
    compare_models(table, pd.concat([pair.keys for pair in pairs], ignore_index=True))
    note(
        "The drift is relative to the reference. These data cannot tell it from stock change that the reference "
        "misses, or from a change in the ages that the two series cover."
    )
    meta = {
        "description": (
            "The log ratio of the index to the reference was fitted by maximum likelihood, conditional on its first "
            f"year, under these models: {listing(name.replace('_', ' ') for name in names)}. The "
            f"{level * 100:g}% intervals use Student's t."
        )
    }
    if len(pairs) == 1:
        meta["best_model"] = table["model"][table["aic"].idxmin()]
    return Result(table, details, meta=meta)


def _one_series(pair: Pair, names: list[str], level: float) -> dict[str, pd.DataFrame]:
    ratio, time = pair.log_index - pair.log_reference, (pair.year - pair.year[0]).astype(float)
    if np.ptp(ratio) < 1e-10:
        raise InputError(f"index and reference are proportional{within(pair.keys)}, so there is no drift to fit.")
    baseline, parts = _fit(time, ratio, "transitory").log_likelihood, {}
    for name in names:
        fit = _fit(time, ratio, name)
        log_psi, half = fit.level - fit.level[1], margin(fit.se, time.size - 2, level)
        yearly, cpue = pd.DataFrame({"year": pair.year}), np.exp(pair.log_index)
        errors = pd.Series(fit.residuals, pair.year[1:]).reindex(range(pair.year[0], pair.year[-1] + 1)).to_numpy()
        row = model_row(name, fit.log_likelihood, baseline, 1 + (name != "transitory"), fit.drift, level)
        parts[name] = {
            "table": pd.DataFrame([row]).drop(columns="model"),
            "catchability": yearly.assign(
                log_psi=log_psi, se=fit.se, lower=log_psi - half, upper=log_psi + half, log_ratio=ratio - fit.level[1]
            ),
            "corrected_cpue": yearly.assign(index=cpue / np.exp(log_psi), cpue=cpue),
            "residuals": yearly.iloc[1:].assign(residual=fit.residuals),
            "serial_correlation": pd.DataFrame({"correlation": [lag_correlation(errors[:-1], errors[1:])]}),
            "parameters": pd.DataFrame({"transitory_sd": [fit.transitory_sd], "walk_sd": [fit.walk_sd]}),
        }
    return {kind: with_keys(pair.keys, table) for kind, table in stack_models(parts).items()}


def _fit(time: Floats, ratio: Floats, name: str) -> _Fit:
    """Fit the changes since the first year, which removes the unknown level."""
    since, change, n = time[1:], ratio[1:] - ratio[0], time.size
    noise, walk = np.eye(n - 1) + 1, np.minimum.outer(since, since)
    share = _walk_share(noise, walk, change) if name == "random_walk" else 0.0
    root = np.linalg.cholesky((1 - share) * noise + share * walk)
    x, y = np.linalg.solve(root, np.column_stack([since, change])).T
    slope = x @ y / (x @ x)
    # The floor keeps a series that is exactly log-linear finite.
    about_trend = max(np.sum((y - slope * x) ** 2) / (n - 2), 1e-24)
    slope_se = np.sqrt(about_trend / (x @ x))
    errors = y - slope * x * (name == "trend")
    variance = max(errors @ errors / (n - 1), 1e-24)
    likelihood = -(n - 1) / 2 * (np.log(2 * np.pi * variance) + 1) - np.log(np.diag(root)).sum()
    if name == "trend":
        path, se, sd = slope * time, slope_se * np.abs(time - time[1]), np.sqrt(about_trend)
    else:
        # The walk's move from the second year, given the data.
        moved = share * (np.minimum.outer(time, since) - time[1])
        gain = np.linalg.solve(root, moved.T)
        path, sd = gain.T @ y, np.sqrt(variance * (1 - share))
        se = np.sqrt(variance * np.maximum(share * np.abs(time - time[1]) - (gain**2).sum(axis=0), 0))
    drift = Estimate((path[-1] - path[0]) / time[-1], slope_se, n - 2)
    level = path + np.mean(ratio - path)
    return _Fit(likelihood, drift, level, se, errors / np.sqrt(variance), sd, np.sqrt(variance * share))


def _walk_share(noise: Floats, walk: Floats, change: Floats) -> float:
    """Return the random walk's share of the two variances, at the highest peak of the profile likelihood."""
    from scipy.linalg import eigh
    from scipy.optimize import minimize_scalar

    values, vectors = eigh(walk, noise)
    squares = (vectors.T @ change) ** 2

    def loss(share: float) -> float:
        variances = 1 - share + share * values
        return change.size * np.log(np.sum(squares / variances)) + np.log(variances).sum()

    grid = np.linspace(0, 1, 41) ** 2
    best = int(np.argmin([loss(share) for share in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]
    return float(min(grid[best], minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-10}).x, key=loss))
