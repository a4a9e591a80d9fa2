"""Satterthwaite and bootstrap intervals for a stratified estimate."""

from typing import NamedTuple

import numpy as np

from pyfishidx.core.resampling import bootstrap_weights, generator
from pyfishidx.core.types import Floats, Ints, Workers
from pyfishidx.core.workers import run_tasks, stop_if_interrupted
from pyfishidx.survey.design import Survey
from pyfishidx.survey.estimate import Estimate
from pyfishidx.survey.grouping import rows_of
from pyfishidx.survey.moments import ratio

_BLOCK = 1000  # replicates drawn at once


def satterthwaite_df(survey: Survey, estimate: Estimate) -> Floats:
    """Return the effective degrees of freedom of each sampling variance."""
    parts = estimate.sampling_variance
    total = survey.cells.total
    return ratio(total(parts) ** 2, total(ratio(parts**2, estimate.moments.tows - 1)), np.nan)


def t_interval(survey: Survey, estimate: Estimate, level: float) -> tuple[Floats, Floats]:
    from scipy.special import stdtrit

    # Where all the variance is from imputed or one-tow strata there are no degrees of freedom, and z stands in.
    t = stdtrit(np.nan_to_num(satterthwaite_df(survey, estimate), nan=1e9), (1 + level) / 2)
    half = np.where(estimate.variance == 0, 0, t * np.sqrt(estimate.variance))
    return estimate.index - half, estimate.index + half


class _Stratum(NamedTuple):
    tows: int
    tow: Ints  # of each record, counted within the stratum
    group: Ints
    rate: Floats
    sampled_share: float
    mean: Floats  # by group
    weight: Floats


class _Domain(NamedTuple):
    seed: int
    number: int
    replicates: int
    level: float
    strata: list[_Stratum]
    estimate: Floats  # by group
    other_variance: Floats  # from one-tow and imputed strata, which resampling cannot show


def bootstrap_interval(
    survey: Survey, estimate: Estimate, level: float, replicates: int, seed: int, workers: Workers
) -> tuple[Floats, Floats, Floats]:
    """Return percentile bounds and the SD of the Rao–Wu rescaled bootstrap, each domains × groups."""
    cells = survey.cells
    tows = np.bincount(cells.of_tow, minlength=cells.area.size)
    within = np.empty(cells.of_tow.size, dtype=np.intp)
    within[np.argsort(cells.of_tow, kind="stable")] = np.arange(within.size) - np.repeat(np.cumsum(tows) - tows, tows)
    records = rows_of(survey.record_cell, tows.size)
    other = np.maximum(estimate.variance - cells.total(estimate.sampling_variance), 0)
    tasks = [_Domain(seed, d, replicates, level, [], estimate.index[d], other[d]) for d in range(len(other))]
    for cell in np.flatnonzero(estimate.used.any(axis=1) & (tows > 1)):
        own = records[cell]
        tasks[cells.domain[cell]].strata.append(
            _Stratum(
                tows[cell],
                within[survey.record_tow[own]],
                survey.record_group[own],
                survey.record_rate[own],
                estimate.sampled_share[cell].max(),
                estimate.mean[cell],
                estimate.weight[cell],
            )
        )
    lower, upper, sd = np.stack(list(run_tasks(_resample, tasks, workers, "Bootstrap")), axis=1)
    return lower, upper, sd


def _resample(domain: _Domain) -> Floats:
    rng = generator(domain.seed, domain.number)
    draws = np.tile(domain.estimate, (domain.replicates, 1))
    for stratum in domain.strata:
        rates = np.zeros((stratum.tows, domain.estimate.size))
        rates[stratum.tow, stratum.group] = stratum.rate
        counted = ~np.isnan(rates)
        # A dropped tow sits at the mean, and the others are stretched so that the variance stays s²/n.
        n = counted.sum(axis=0)
        stretch = np.sqrt(ratio(np.full(n.size, stratum.tows - 1) / stratum.tows, n * (n - 1)))
        deviations = np.where(counted, rates - stratum.mean, 0) * (stretch * stratum.weight)
        for block in np.split(draws, range(_BLOCK, len(draws), _BLOCK)):
            stop_if_interrupted()
            block += bootstrap_weights(rng, stratum.tows, len(block), sampled_share=stratum.sampled_share) @ deviations
    if (domain.other_variance != 0).any():
        spread = np.sqrt(np.log1p(ratio(domain.other_variance, domain.estimate**2)))
        draws *= np.exp(spread * rng.standard_normal(draws.shape) - spread**2 / 2)
    bounds = np.quantile(np.maximum(draws, 0), [(1 - domain.level) / 2, (1 + domain.level) / 2], axis=0)
    return np.vstack([bounds, draws.std(axis=0, ddof=1)])
