"""The true variance of a survey index, from a comparison with an assessment."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.index import index_table, read_index
from pyfishidx.core.keys import group, match
from pyfishidx.core.loading import as_result
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.result import INDEX_COLUMNS, AbundanceIndex, Result, by_columns
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, ResultLike
from pyfishidx.series.drift_models import margin
from pyfishidx.series.moments import Component, error_variances, slope_check
from pyfishidx.series.yearly import Pair, among, floats, read_pairs, refuse_smoothed, which, with_keys, within

_MIN_YEARS, _MIN_DIFFERENCES, _SHORT = 5, 3, 15


@public
def variance_components(
    index: ResultLike,
    reference: ResultLike,
    *,
    exclude_recent: int = 0,
    stations: Sequence[float] = (0.5, 1.0, 2.0, 4.0),
    within_variance: float | None = None,
    zeros: Literal["error", "drop"] = "error",
    level: float = 0.95,
) -> Result:
    """Split a survey's error variance into sampling and changing catchability.

    The survey is compared on the log scale with an assessment of the same stock, whose errors must be
    independent of the survey's. Year-to-year changes are taken between consecutive years only.

    Parameters
    ----------
    index
        The survey index, with its SEs.
    reference
        A VPA or assessment series: year, index, and any of the survey's grouping columns.
    exclude_recent
        How many of the reference's last years to leave out, because they lean on the survey.
    stations
        Multiples of today's number of stations, at which to predict the variance.
    within_variance
        The log-scale sampling variance. By default the mean of the index's squared se_log.
    zeros
        A zero in either series is an "error", or "drop" leaves that year out.
    level
        The confidence level of the intervals.

    Returns
    -------
    A row for each component, with its log-scale variance and interval: "sum" and "difference" of the two error
    variances, "survey", "reference", and the survey's parts "within" and "catchability". The details are
    `slope`, `stations` and `series`.

    References
    ----------
    Pennington, M. and Godø, O. R. (1992). Measuring the effect of changes in catchability on the variance of
    marine survey abundance indices. ICES CM 1992/D:9.
    """
    if not stations or min(stations) <= 0:
        raise InputError("stations must be one or more multiples above zero, such as 2 for twice as many.")
    if within_variance is not None and within_variance < 0:
        raise InputError(f"within_variance must be zero or more, not {within_variance:g}.")
    survey = read_index(index)
    if within_variance is None:
        _refuse_widened(survey)
    pairs = read_pairs(survey, reference, least=_MIN_YEARS, exclude_recent=exclude_recent, zeros=zeros)
    parts = [_one_series(pair, np.array(stations), within_variance, level) for pair in pairs]
    details = {name: pd.concat([part[name] for part in parts], ignore_index=True) for name in parts[0]}
    table = details.pop("components")
    _judge(table, details["slope"], pairs, level, within_variance is None)
    meta: dict[str, object] = {
        "description": (
            "The log survey index was compared with the log reference series by Pennington and Godø's moment "
            f"estimates, leaving out the reference's last {plural(exclude_recent, 'year')}. The catchability "
            "variance is the survey's error variance less its within-survey variance. The "
            f"{level * 100:g}% intervals invert each estimate's distribution under normal errors."
        )
    }
    if len(pairs) == 1:
        meta |= {f"{row.component}_variance": row.variance for row in table.itertuples()}
        meta |= {"slope": details["slope"]["slope"][0], "floor": details["stations"]["floor"][0]}
    return Result(table, details, meta=meta)


def _one_series(pair: Pair, stations: Floats, given: float | None, level: float) -> dict[str, pd.DataFrame]:
    y, z = pair.log_index, pair.log_reference
    if (differences := int((np.diff(pair.year) == 1).sum())) < _MIN_DIFFERENCES:
        raise InputError(
            f"index and reference share {plural(differences, 'pair')} of consecutive years{within(pair.keys)}; "
            f"{_MIN_DIFFERENCES} are needed. If the survey is not yearly, try smooth_index with error_variance='se'."
        )
    if np.ptp(y - z) < 1e-10:
        raise InputError(f"index and reference are proportional{within(pair.keys)}. The reference must be independent.")
    found = error_variances(pair.year, y, z, level)
    found["within"] = sampling = _within(pair.se_log, level) if given is None else Component(given, 0.0, given, given)
    total, half = found["survey"], np.nan_to_num(sampling.upper - sampling.variance)
    rest = total.variance - sampling.variance
    found["catchability"] = Component(
        rest,
        np.hypot(total.se, np.nan_to_num(sampling.se)) if np.isfinite(rest) else np.nan,
        rest - np.hypot(total.variance - total.lower, half),
        rest + np.hypot(total.upper - total.variance, half),
    )
    table = pd.DataFrame(found.values(), index=pd.Index(found, name="component")).reset_index()
    table["negative"] = (table["variance"] < 0) & (table["component"] != "difference")
    floor, _, lowest, highest = np.maximum(found["catchability"], 0)
    shrinking = sampling.variance / stations
    effort = {"variance": floor + shrinking, "lower": lowest + shrinking, "upper": highest + shrinking, "floor": floor}
    series = {"year": pair.year, "index": np.exp(y), "reference": np.exp(z), "residual": y - z - np.mean(y - z)}
    tables = {
        "components": table,
        "slope": pd.DataFrame([slope_check(y, z, level) | {"years": y.size, "differences": differences}]),
        "stations": pd.DataFrame({"multiple": stations} | effort),
        "series": pd.DataFrame(series),
    }
    return {name: with_keys(pair.keys, part) for name, part in tables.items()}


def _within(se_log: Floats, level: float) -> Component:
    variances = pd.Series(se_log**2).dropna()
    mean, se = variances.mean(), variances.sem()
    half = margin(se, max(len(variances) - 1, 1), level)
    return Component(mean, se, float(np.maximum(mean - half, 0)), mean + half)


def _judge(table: pd.DataFrame, slopes: pd.DataFrame, pairs: list[Pair], level: float, uses_se: bool) -> None:
    keys = pd.concat([pair.keys for pair in pairs], ignore_index=True)
    meanings = {
        "survey": "the series are too short, or their errors are not independent",
        "reference": "the reference's error is too small to measure, or it follows the survey",
        "catchability": "sampling explains all of the survey's variance. Predictions for other stations take it as 0",
    }
    for name, meaning in meanings.items():
        if (negative := table.loc[table["component"] == name, "negative"].to_numpy()).any():
            concern(f"The {name} component{among(keys, negative)} is negative, and is kept as it is: {meaning}.")
    if (steep := slopes["p_value"].to_numpy() < 1 - level).any():
        warn(
            f"The slope of log index on log reference{among(keys, steep)} differs from 1, so the two may not be "
            "proportional to one stock. That would count as catchability variance. See the detail 'slope'."
        )
    if (short := slopes["years"].to_numpy() < _SHORT).any():
        concern(f"With under {_SHORT} shared years{among(keys, short)}, the components are rough: see their intervals.")
    known = np.array([np.isfinite(pair.se_log).mean() for pair in pairs])
    if uses_se and (known == 0).any():
        concern(
            f"The index has no SEs{among(keys, known == 0)}, so its variance cannot be split into sampling and "
            "catchability. Add a column se, cv or se_log, or give within_variance."
        )
    if uses_se and (partly := (known > 0) & (known < 1)).any():
        concern(f"Some years have no SE{among(keys, partly)}. The within-survey variance is the mean of the others.")


def _refuse_widened(index: AbundanceIndex) -> None:
    if index.meta.get("catchability_added"):
        raise InputError("The SEs of index already include catchability variance. Pass the original index.")


def component_of(source: ResultLike, name: str, component: str, keys: pd.DataFrame) -> Floats:
    """Return one component of a `variance_components` result, or of its table, for each row of an index's keys."""
    table = Table(as_result(source) or source, name)
    if not (table.find("component") and table.find("variance")):
        raise InputError(f"{name} must be a number or the result of variance_components.")
    chosen = (table.key("component") == component).to_numpy(dtype=bool)
    columns = list(table.frame.columns)
    groups = table.keys(columns[: columns.index(table.require("component"))], allow_missing=True)[chosen]
    shared = [column for column in groups.columns if column in keys.columns]
    if not chosen.any() or len(groups) > len(group(groups[shared])[1]):
        raise InputError(
            f"{name} must hold one {component} component for each series of the index, by the same columns."
        )
    row = match(keys[shared], groups[shared])
    values = np.append(table.number("variance", allow_missing=True)[chosen], np.nan)[row]
    if (lacking := np.isnan(values)).any():
        raise InputError(
            f"{name} has no {component} component{among(keys, lacking)}. Estimate it from an index with SEs."
        )
    if not shared and len(group(keys)[1]) > 1:
        note(f"The one {component} variance was used for every series.")
    return values


@public
def add_catchability_variance(
    index: ResultLike, components: float | ResultLike, *, level: float | None = None
) -> AbundanceIndex:
    """Widen a survey's SEs by the variance of its catchability.

    The variance is added to each year's squared se_log. The index itself is unchanged, and is ready to export.

    Parameters
    ----------
    index
        The survey index, with its SEs.
    components
        The result of variance_components, or the log-scale catchability variance as a number.
    level
        The confidence level of the new, lognormal, intervals. By default the index's own, or 0.95.

    Returns
    -------
    An abundance index. The detail `variances` has each year's two parts.

    References
    ----------
    Pennington, M. and Godø, O. R. (1992). Measuring the effect of changes in catchability on the variance of
    marine survey abundance indices. ICES CM 1992/D:9.
    """
    survey = read_index(index)
    refuse_smoothed(survey, "index")
    _refuse_widened(survey)
    keys = survey.table[["year", *by_columns(survey)]]
    extra = _variance_to_add(components, keys.drop(columns="year"))
    value, sampling = floats(survey, "index"), floats(survey, "se_log") ** 2
    if not np.isfinite(sampling).any():
        raise InputError("index has no SEs to widen. Add a column se, cv or se_log.")
    if (bare := np.isnan(sampling) & np.isfinite(value)).any():
        warn(f"Nothing was added where the index is zero or has no SE: {which(survey, bare)}.")
    se = np.where(np.isnan(sampling), floats(survey, "se"), np.abs(value) * np.sqrt(np.expm1(sampling + extra)))
    level = level or survey.meta.get("arguments", {}).get("level") or 0.95
    widened = index_table(keys, value, se, level=level)
    table = survey.table.assign(**{name: widened[name].to_numpy() for name in INDEX_COLUMNS if name != "n"})
    covariance = None
    if survey.covariance is not None:
        covariance = survey.covariance.to_numpy(copy=True)
        np.fill_diagonal(covariance, se**2)
    added = f"A log-scale catchability variance of {listing(f'{v:.3g}' for v in pd.unique(extra))} was added"
    meta = {key: survey.meta[key] for key in ("unit", "concerns", "rescaled") if key in survey.meta} | {
        "catchability_added": True,
        "description": f"{survey.meta.get('description', '')} {added} to each year's, as if independent between "
        f"years. The {level * 100:g}% intervals were then recomputed as lognormal.".strip(),
    }
    variances = keys.assign(within_variance=sampling, catchability_variance=extra)
    return AbundanceIndex(table, {"variances": variances}, list(survey.notes), meta, covariance)


def _variance_to_add(components: float | ResultLike, keys: pd.DataFrame) -> Floats:
    if isinstance(components, float):
        if not 0 <= components <= 25:
            raise InputError(f"components is a log-scale variance, from 0 to 25; it is {components:g}.")
        return np.full(len(keys), components)
    extra = component_of(components, "components", "catchability", keys)
    if (negative := extra < 0).any():
        warn(f"The catchability component{among(keys, negative)} is negative, so nothing was added.")
    return np.maximum(extra, 0)
