"""A more precise index, from a time-series model of the stock."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, plural
from pyfishidx.core.index import index_table, normal_quantile, read_index
from pyfishidx.core.keys import group
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.result import AbundanceIndex, by_columns
from pyfishidx.core.types import Floats, Ints, ResultLike
from pyfishidx.series.components import component_of
from pyfishidx.series.local_level import NoisyLevel, steady_theta
from pyfishidx.series.yearly import among, each_series, floats, index_years, refuse_smoothed, which, with_keys, within

MAX_FORECAST, MAX_COVARIANCE_ROWS = 50, 3000
_EDGE, _SHORT = 0.01, 15


class _Settings(NamedTuple):
    stationary: bool
    estimate_extra: bool
    two_sided: bool
    forecast: int


@public
def smooth_index(
    index: ResultLike,
    *,
    model: Literal["ima", "ar1"] = "ima",
    error_variance: float | Literal["se"] | ResultLike | None = None,
    two_sided: bool = False,
    forecast: int = 0,
    zeros: Literal["error", "drop", "half_minimum"] = "error",
    level: float = 0.95,
) -> AbundanceIndex:
    """Make an index more precise by borrowing from its other years.

    The log index is the stock's level plus independent errors, and a Kalman filter estimates the level.
    Years without a survey are filled and marked. The result's years are not independent of each other.

    Parameters
    ----------
    index
        The index. Each of its series is smoothed on its own.
    model
        The level is a random walk ("ima"), or returns to a mean ("ar1").
    error_variance
        The log-scale variance of the errors: a number, the result of variance_components, or "se" for each
        year's own squared se_log plus an estimated extra. By default it is estimated from the series.
    two_sided
        Whether each year also uses the later years. By default it uses only those up to itself.
    forecast
        How many years to add after the last.
    zeros
        A zero is an "error", is filled like a year without a survey ("drop"), or is replaced by half of its
        series' smallest positive value ("half_minimum").
    level
        The confidence level of the interval.

    Returns
    -------
    An abundance index with its covariance, and the further columns `filled`, `forecast`, `observed` and
    `log_index`. The detail `parameters` has `theta` and `variance_saved`.

    References
    ----------
    Pennington, M. and Godø, O. R. (1992). Measuring the effect of changes in catchability on the variance of
    marine survey abundance indices. ICES CM 1992/D:9.
    """
    source = read_index(index)
    refuse_smoothed(source, "index")
    if not 0 <= forecast <= MAX_FORECAST:
        raise InputError(f"forecast must be from 0 to {MAX_FORECAST} years, not {forecast}.")
    own_se = isinstance(error_variance, str) and error_variance == "se"
    years, y = index_years(source, "index"), _logs(source, zeros)
    known = _own_variance(source, y) if own_se else _given_variance(source, error_variance)
    settings = _Settings(model == "ar1", own_se or error_variance is None, two_sided, forecast)
    paths, fits, blocks, keys = [], [], [], []
    for key, rows in each_series(source, years):
        path, fit, block = _smooth(years[rows], y[rows], known[rows], settings, within(key))
        row = pd.Series(rows, years[rows]).reindex(path["year"], fill_value=-1).to_numpy()
        paths.append(with_keys(key, path.assign(source_row=row), position=1))
        fits.append(with_keys(key, pd.DataFrame([fit])))
        blocks.append(block)
        keys.append(key)
    path, parameters = pd.concat(paths, ignore_index=True), pd.concat(fits, ignore_index=True)
    _judge(parameters, pd.concat(keys, ignore_index=True), settings, own_se)
    if (early := ~np.isin(np.arange(years.size), path["source_row"])).any():
        note(f"Years before a series' first usable value are not filled, and have no row: {which(source, early)}.")
    order = np.argsort(group(path[["year", *by_columns(source)]])[0], kind="stable")
    table = _table(source, path.iloc[order].reset_index(drop=True), level)
    if (gaps := (table["filled"] & ~table["forecast"]).to_numpy()).any():
        note(f"{plural(int(gaps.sum()), 'year')} filled by the model: {which(AbundanceIndex(table), gaps)}.")
    meta: dict[str, Any] = {key: source.meta[key] for key in ("unit", "concerns") if key in source.meta}
    meta |= {"autocorrelated": True, "description": _describe(settings, own_se, level)}
    if len(parameters) == 1:
        meta |= fit
    covariance = _covariance(blocks, order, table["index"].to_numpy())
    return AbundanceIndex(table, {"parameters": parameters}, list(source.notes), meta, covariance)


def _logs(source: AbundanceIndex, zeros: str) -> Floats:
    values = floats(source, "index")
    if (zero := values <= 0).any():
        if zeros == "error":
            raise InputError(
                f'index is zero in {which(source, zero)}, and zero has no logarithm. With zeros="drop" such a year '
                'is filled like one without a survey; zeros="half_minimum" puts half the smallest positive value '
                "in its place. Or pool ages or areas until none is zero."
            )
        values[zero] = np.nan
        if zeros == "half_minimum":
            values[zero] = _by_series(source, values, "min")[zero] / 2
        done = "treated as not surveyed, which hides a low value" if zeros == "drop" else "set to half the minimum"
        warn(f"{plural(int(zero.sum()), 'zero')} {done}: {which(source, zero)}.")
    return np.log(values)


def _by_series(source: AbundanceIndex, values: Floats, summary: str) -> Floats:
    return pd.Series(values).groupby(group(source.table[by_columns(source)])[0]).transform(summary).to_numpy()


def _own_variance(source: AbundanceIndex, y: Floats) -> Floats:
    known = floats(source, "se_log") ** 2
    # A replaced zero is as doubtful as the worst of the other years.
    known = np.where(floats(source, "index") <= 0, _by_series(source, known, "max"), known)
    if (lacking := np.isfinite(y) & np.isnan(known)).any():
        raise InputError(
            f'error_variance="se" needs an SE in every year, and index has none in {which(source, lacking)}. '
            "Fill them in, or leave error_variance out to estimate one variance for all years."
        )
    return known


def _given_variance(source: AbundanceIndex, given: float | ResultLike | None) -> Floats:
    if given is None:
        return np.zeros(len(source.table))
    if isinstance(given, float):
        values = np.full(len(source.table), given)
    else:
        values = component_of(given, "error_variance", "survey", source.table[by_columns(source)])
    if (bad := (values <= 0) | (values > 25)).any():
        raise InputError(
            f"error_variance is a variance on the log scale, above 0 and at most 25; it is {values[bad][0]:.3g}. "
            'Leave it out to estimate it from the series, or use "se".'
        )
    return values


def _smooth(
    years: Ints, y: Floats, known: Floats, settings: _Settings, where: str
) -> tuple[pd.DataFrame, dict[str, float], Floats]:
    """Return one series' path over every year, its parameters, and the path's log-scale covariance."""
    seen = np.isfinite(y)
    if seen.sum() < (least := 3 + settings.estimate_extra + 2 * settings.stationary):
        raise InputError(f"index has {plural(int(seen.sum()), 'usable year')}{where}; this model needs {least}.")
    if np.ptp(y[seen]) == 0 and not known[seen].all():
        raise InputError(f"index is constant{where}, so it has no variance to estimate. Give error_variance.")
    every = np.arange(years[seen][0], years[-1] + settings.forecast + 1)
    series, variances = np.full((2, every.size), np.nan)
    series[years[seen] - every[0]], variances[years[seen] - every[0]] = y[seen], known[seen]
    model = NoisyLevel(series, variances, stationary=settings.stationary)
    p = model.fit(estimate_extra=settings.estimate_extra)
    level, covariance = model.path(p, two_sided=settings.two_sided)
    filled, error = np.isnan(series), float(known[seen].mean() + p.extra_variance)
    fit = {
        "theta": steady_theta(p.step_variance, error, p.phi),
        "variance_saved": 1 - np.diag(covariance)[~filled].mean() / error if error > 0 else 0.0,
        "error_variance": error,
        "extra_variance": p.extra_variance if settings.estimate_extra and known[seen].any() else np.nan,
        "process_variance": p.step_variance,
        **({"phi": p.phi, "log_mean": p.mean} if settings.stationary else {}),
        "log_likelihood": model.log_likelihood(p),
        "years": int(seen.sum()),
    }
    path = {"year": every, "filled": filled, "forecast": every > years[-1], "log_index": level}
    return pd.DataFrame(path | {"log_variance": np.diag(covariance)}), fit, covariance


def _table(source: AbundanceIndex, path: pd.DataFrame, level: float) -> pd.DataFrame:
    log_index, variance, row = (path[name].to_numpy() for name in ("log_index", "log_variance", "source_row"))
    mean, half = np.exp(log_index + variance / 2), normal_quantile(level) * np.sqrt(variance)
    bounds = np.exp(log_index - half), np.exp(log_index + half)
    table = index_table(path[["year", *by_columns(source)]], mean, mean * np.sqrt(np.expm1(variance)), bounds=bounds)
    return table.assign(
        n=source.table["n"].convert_dtypes().array.take(row, allow_fill=True),
        filled=path["filled"],
        forecast=path["forecast"],
        observed=np.append(floats(source, "index"), np.nan)[row],
        log_index=log_index,
    )


def _covariance(blocks: list[Floats], order: Ints, mean: Floats) -> Floats | None:
    from scipy.linalg import block_diag

    if order.size > MAX_COVARIANCE_ROWS:
        note(f"The covariance is left out, because the index has over {MAX_COVARIANCE_ROWS:,} rows.")
        return None
    if len(blocks) > 1:
        note("Each series was smoothed on its own, and the covariance takes them as independent of each other.")
    return np.expm1(block_diag(*blocks)[np.ix_(order, order)]) * np.outer(mean, mean)


def _judge(parameters: pd.DataFrame, keys: pd.DataFrame, settings: _Settings, own_se: bool) -> None:
    theta, from_series = parameters["theta"].to_numpy(), settings.estimate_extra and not own_se
    remedy = ' Give error_variance as a number, from variance_components, or as "se".' * from_series
    if (low := theta < _EDGE).any():
        warn(
            f"θ is at its boundary of 0{among(keys, low)}: every change is taken as real, so nothing is smoothed"
            f"{' and the SEs near zero are not to be believed' * from_series}.{remedy}"
        )
    if (high := theta > 1 - _EDGE).any():
        warn(
            f"θ is at its boundary of 1{among(keys, high)}: every change is taken as noise, so the index is a mean "
            f"of the years and its SEs allow for no change in the stock.{remedy}"
        )
    if from_series and (short := parameters["years"].to_numpy() < _SHORT).any():
        concern(f"Under {_SHORT} years{among(keys, short)} say little about the error variance.{remedy}")
    if from_series and settings.stationary and (weak := parameters["phi"].to_numpy() < 0.3).any():
        concern(f"With φ below 0.3{among(keys, weak)}, changes in the stock can hardly be told from errors.{remedy}")
    if len(parameters) == 1 and not low.any():
        note(
            "Errors are taken to average zero on the log scale, so the smoothed series lies about "
            f"{-np.expm1(-parameters['error_variance'][0] / 2):.0%} below the original's arithmetic mean. "
            "That matters only if the index is used as an absolute abundance."
        )


def _describe(settings: _Settings, own_se: bool, level: float) -> str:
    variance = "estimated from the series" if settings.estimate_extra else "given"
    if own_se:
        variance = "each year's own plus an estimated extra"
    return (
        f"The log index was modelled as {'an AR(1) process' if settings.stationary else 'a random walk'} plus "
        f"independent errors, whose variance was {variance}. "
        f"Each year's level was estimated from {'all years' if settings.two_sided else 'the years up to it'} with a "
        f"Kalman filter, fitted by maximum likelihood. SEs and {level * 100:g}% intervals take the fitted variances "
        "as known, and the years are correlated."
    )
