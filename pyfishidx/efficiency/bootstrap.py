"""The two-stage bootstrap: one draw of the curve for all years, then tows within year and stratum."""

from typing import NamedTuple

import numpy as np

from pyfishidx.core.resampling import bootstrap_weights, generator
from pyfishidx.core.types import Floats, Ints, Workers
from pyfishidx.core.workers import run_tasks
from pyfishidx.survey.correction import Curve
from pyfishidx.survey.design import Survey
from pyfishidx.survey.estimate import Estimate
from pyfishidx.survey.moments import ratio

_BLOCK = 250_000  # values held at once, whatever the size of a stratum


class Resampled(NamedTuple):
    """Both stages, over the sampled strata."""

    multiplier: Floats  # each record's mean of 1/q over the draws
    by_draw: Floats  # domains × groups × draws: the index from the tows as they are
    sampling_variance: Floats  # domains × groups: mean square of a replicate's distance from its own draw's index


class _Stratum(NamedTuple):
    """One group's positive catches in one stratum."""

    group: int
    tows: int  # those with a known catch, zeros included
    rate: Floats
    backscatter: Floats
    weight: float  # of one tow in the index; 0 in a stratum that is left out
    sampled_share: float


class _Domain(NamedTuple):
    seed: int
    number: int
    curve: Curve
    draw: Ints  # of each replicate
    rescaled: bool
    groups: int
    strata: list[_Stratum]


def resample(
    survey: Survey,
    raw: Estimate,
    curve: Curve,
    backscatter: Floats,
    *,
    replicates: int,
    rescaled: bool,
    seed: int,
    workers: Workers,
) -> Resampled:
    """Run the bootstrap, one task for each year and subarea. `raw` gives the strata's weights."""
    groups, count = len(survey.groups), curve.slope.size
    # Draws take turns, so that all count equally.
    draw = np.resize(generator(seed).permutation(count), replicates)
    tasks = [_Domain(seed, d, curve, draw, rescaled, groups, []) for d in range(len(raw.index))]
    place = survey.record_cell * groups + survey.record_group
    records = np.flatnonzero(survey.record_rate > 0)
    # Sorted by value, so that the order of the input's rows does not change what a seed picks.
    records = records[np.lexsort((backscatter[records], survey.record_rate[records], place[records]))]
    places, starts = np.unique(place[records], return_index=True)
    weight = ratio(raw.weight * raw.used, raw.moments.tows)
    for own, cell, group in zip(np.split(records, starts)[1:], *np.divmod(places, groups), strict=True):
        at = cell, group
        stratum = _Stratum(
            group, raw.moments.tows[at], survey.record_rate[own], backscatter[own], weight[at], raw.sampled_share[at]
        )
        tasks[survey.cells.domain[cell]].strata.append(stratum)

    multipliers, by_draw, variance = zip(*run_tasks(_resample_domain, tasks, workers, "Bootstrap"), strict=True)
    multiplier = np.full(place.size, (1 / curve.efficiency(np.zeros(1))).mean())
    multiplier[records] = np.concatenate(multipliers)
    return Resampled(multiplier, np.stack(by_draw), np.stack(variance))


def _resample_domain(domain: _Domain) -> tuple[Floats, Floats, Floats]:
    rng = generator(domain.seed, domain.number)
    by_draw = np.zeros((domain.groups, domain.curve.slope.size))
    distance = np.zeros((domain.groups, domain.draw.size))
    multipliers = [np.empty(0)]
    for stratum in domain.strata:
        multiplier, total, resampled = _resample_stratum(rng, stratum, domain)
        multipliers.append(multiplier)
        by_draw[stratum.group] += stratum.weight * total
        distance[stratum.group] += stratum.weight * (resampled - total[domain.draw])
    variance = np.mean(distance**2, axis=1) if domain.draw.size else np.full(domain.groups, np.nan)
    return np.concatenate(multipliers), by_draw, variance


def _resample_stratum(rng: np.random.Generator, stratum: _Stratum, domain: _Domain) -> tuple[Floats, Floats, Floats]:
    """Return each catch's mean of 1/q, and the sum of corrected rates for each draw and for each replicate."""
    count, size = domain.curve.slope.size, max(1, _BLOCK // stratum.tows)
    multiplier, total, resampled = np.zeros(stratum.rate.size), np.empty(count), np.empty(domain.draw.size)
    for start in range(0, count, size):
        draws = slice(start, start + size)
        inverse = domain.curve.take(draws).efficiency(stratum.backscatter)
        np.reciprocal(inverse, out=inverse)
        multiplier += inverse.sum(axis=1)
        inverse *= stratum.rate[:, None]
        total[draws] = inverse.sum(axis=0)
        waiting = np.flatnonzero((domain.draw >= start) & (domain.draw < start + size))
        for first in range(0, waiting.size, size):
            own = waiting[first : first + size]
            weights = bootstrap_weights(
                rng, stratum.tows, own.size, rescaled=domain.rescaled, sampled_share=stratum.sampled_share
            )
            # The empty tows come last, and add nothing whatever their weight.
            chosen = inverse.take(domain.draw[own] - start, axis=1)
            resampled[own] = np.einsum("rt,tr->r", weights[:, : stratum.rate.size], chosen)
    return multiplier / count, total, resampled
