"""The stratified survey index."""

from dataclasses import asdict
from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.index import index_table
from pyfishidx.core.keys import group
from pyfishidx.core.notes import concern
from pyfishidx.core.resampling import check_replicates, choose_seed
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.types import Floats, Ints, Names, TableLike, Workers
from pyfishidx.survey.design import Survey, read_survey, settings_from
from pyfishidx.survey.diagnostics import note_weak_rows, strata_table, yearly_table
from pyfishidx.survey.estimate import MAX_COVARIANCE_ROWS, Estimate, estimate_survey
from pyfishidx.survey.intervals import bootstrap_interval, t_interval
from pyfishidx.survey.measurements import rate_unit


@public
def stratified_index(
    tows: TableLike,
    strata: TableLike | None = None,
    *,
    catch: str = "catch",
    stratum: str = "stratum",
    area: str = "area",
    year: str = "year",
    effort: str | None = None,
    standard_effort: float = 1.0,
    catches: TableLike | None = None,
    tow: Names | None = None,
    by: Names | None = None,
    estimate: Literal["mean", "total"] = "mean",
    unit_area: float = 1.0,
    fpc: bool = False,
    missing: Literal["error", "drop"] = "error",
    lonely: Literal["error", "zero", "average", "adjust"] = "error",
    unsampled: Literal["warn", "error", "common", "impute"] = "warn",
    interval: Literal["lognormal", "t", "bootstrap"] = "lognormal",
    level: float = 0.95,
    replicates: int = 1000,
    seed: int | None = None,
    workers: Workers = None,
) -> AbundanceIndex:
    """Estimate abundance from a stratified random survey.

    A tow's catch rate is catch / effort × standard_effort. The index weights each stratum's mean rate by
    its area. Later steps take the result as their `survey`.

    Parameters
    ----------
    tows
        One row for each tow, those that caught nothing included.
    strata
        One row for each stratum, or each year and stratum, with its area. Without it the tows hold the areas.
    catch
        The column of the catch, in the tows or, if given, in the catches.
    stratum, area
        The columns of the stratum's code and of its area.
    year
        The column of the year. Tows without a column called year are one survey.
    effort
        The tows' column of effort, such as area swept or duration. Without it, the catch is the rate.
    standard_effort
        The effort that rates refer to, such as 30 for a tow of 30 minutes.
    catches
        Positive catches, a row for each tow and species. A tow without a row caught none.
    tow
        The columns that identify a tow.
    by
        Columns of the catches (species), of the strata (subareas) or of the tows (separate surveys).
    estimate
        The area-weighted "mean" rate, or the "total": the sum of area / unit_area × mean rate.
    unit_area
        The area that one catch rate stands for, in the units of the strata's areas.
    fpc
        Whether to correct the variance for a finite population of area / unit_area tows.
    missing
        A missing catch is an "error", or "drop" leaves that tow out for that species.
    lonely
        A stratum with one tow is an "error", or adds "zero" variance, the "average" of the other strata,
        or its squared deviation ("adjust"). The estimate is the same under all.
    unsampled
        For strata without tows: "warn" and cover the sampled area, "error", keep the strata "common" to
        all years, or "impute" them from stratum and year effects.
    interval
        "lognormal", "t" with Satterthwaite's degrees of freedom, or the percentiles of a rescaled "bootstrap".
    level
        The confidence level of the interval.
    replicates
        The number of bootstrap replicates.
    seed
        The seed of the bootstrap. The one used is recorded.
    workers
        Where the bootstrap runs: a number of threads, an executor, or a Dask client or address.

    Returns
    -------
    An abundance index. Its details are `strata`, `diagnostics` (by year), and the input as `tows`,
    `catches` and `areas`.

    References
    ----------
    Cadigan, N. Fisheries dependent and independent indices of stock size. Lecture, Memorial University.
    """
    settings = settings_from(locals())
    survey = read_survey(tows, strata, catches, settings)
    found = estimate_survey(survey)
    keys = survey.row_keys()
    rows = np.flatnonzero(found.present)
    rows = rows[np.argsort(group(keys.take(rows))[0], kind="stable")]
    keys = keys.take(rows).reset_index(drop=True)
    yearly = yearly_table(survey, found).take(rows).reset_index(drop=True)
    note_weak_rows(keys, yearly)

    bounds = None
    if interval == "t":
        bounds = t_interval(survey, found, level)
        if (bounds[0] < 0).any():
            concern('A t interval reaches below zero, a sign of skewed catches. Prefer interval="lognormal".')
    elif interval == "bootstrap":
        check_replicates(replicates)
        seed = choose_seed(seed)
        lower, upper, sd = bootstrap_interval(survey, found, level, replicates, seed, workers)
        bounds, yearly["bootstrap_se"] = (lower, upper), sd.ravel()[rows]
    table = index_table(
        keys,
        found.index.ravel()[rows],
        np.sqrt(found.variance.ravel()[rows]),
        yearly["tows"],
        level=level,
        bounds=bounds and (bounds[0].ravel()[rows], bounds[1].ravel()[rows]),
    )
    yearly = yearly.rename(columns=lambda name: f"{name}_diagnostic" if name in keys else name)
    details = {"strata": strata_table(survey, found), "diagnostics": pd.concat([keys, yearly], axis=1)}
    meta = {
        "design": asdict(settings),
        "seed": seed,
        "unit": _unit(survey),
        "description": _describe(survey, interval, level, replicates),
    }
    return AbundanceIndex(table, details | survey.tables(), meta=meta, covariance=_covariance(survey, found, rows))


def _covariance(survey: Survey, found: Estimate, rows: Ints) -> Floats | None:
    """Surveys and strata are independent. Species share tows, and their covariance is not estimated."""
    if len(survey.groups) > 1 or rows.size > MAX_COVARIANCE_ROWS:
        return None
    if found.covariance is not None:
        return found.covariance[np.ix_(rows, rows)]
    return np.diag(found.variance.ravel()[rows])


def _unit(survey: Survey) -> str:
    return f"total {survey.settings.catch}" if survey.settings.estimate == "total" else rate_unit(survey)


def _describe(survey: Survey, interval: str, level: float, replicates: int) -> str:
    s = survey.settings
    combined = "averaged with weights proportional to area"
    if s.estimate == "total":
        combined = f"raised to each stratum's area, in units of {s.unit_area:g}, and summed"
    intervals = {
        "lognormal": "are lognormal",
        "t": "use Student's t with Satterthwaite's degrees of freedom",
        "bootstrap": f"are percentiles of {replicates:,} Rao–Wu rescaled bootstrap replicates",
    }
    return (
        f"Mean catch rates ({rate_unit(survey)}) from {len(survey.tows):,} tows in {len(survey.cells.strata):,} strata "
        f"were {combined}. Variances are those of stratified random sampling, {'with' if s.fpc else 'without'} a "
        f"finite-population correction (rule for one-tow strata: {s.lonely}; for unsampled strata: {s.unsampled}). "
        f"The {level * 100:g}% intervals {intervals[interval]}."
    )
