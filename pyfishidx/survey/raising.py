"""Raising the measured fish of one species in one survey to the stock, as sampled or as resampled.

The replicate is the last axis of every array here.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyfishidx.core.types import Bools, Floats, Ints
from pyfishidx.core.workers import stop_if_interrupted
from pyfishidx.survey.moments import ratio

# Past this many fish per class, one multinomial draw costs less than drawing the fish.
_FISH_PER_CLASS = 12


class Fish(NamedTuple):
    """Counts of fish, with one entry for each tow and class, sorted."""

    tow: Ints
    kind: Ints  # the class
    count: Floats  # type: ignore[assignment]

    @classmethod
    def tally(cls, tow: Ints, kind: Ints, count: Floats) -> "Fish":
        kinds = int(kind.max(initial=0)) + 1
        places, entry = np.unique(tow * kinds + kind, return_inverse=True)
        return cls(places // kinds, places % kinds, np.bincount(entry, count, places.size).astype(float))


class Picks(NamedTuple):
    """A bootstrap of tows. A tow's weight is `times × each + rest`; `rest` is above zero only under fpc."""

    times: Ints  # tows × replicates
    each: Floats
    rest: Floats

    @property
    def weights(self) -> Floats:
        return self.times * self.each[:, None] + self.rest[:, None]


@dataclass(frozen=True)
class Sample:
    """The tows of one survey, sorted by stratum, and one species' catches and measured fish."""

    # tows
    stratum: Ints
    counted: Bools  # not dropped for a missing catch
    rate: Floats
    # strata that have tows
    domain: Ints
    factor: Floats  # the index per unit of one tow's rate: weight / n
    sampled_share: Floats
    # domains
    imputed: Floats  # the part of the index that is in strata without tows
    other_variance: Floats  # of the index, from one-tow and imputed strata, which resampling cannot show

    fish: Fish
    classes: int
    weighted: bool  # the rule for unmeasured tows

    @property
    def starts(self) -> Ints:
        return np.searchsorted(self.stratum, np.arange(self.domain.size))

    @property
    def measured(self) -> Floats:
        """Return the number of fish measured in each tow."""
        return np.bincount(self.fish.tow, self.fish.count, self.rate.size).astype(float)

    def by_domain(self, values: Floats) -> Floats:
        """Sum values of strata within domains."""
        return (self.domain == np.arange(self.imputed.size)[:, None]) @ values


def pick_tows(
    sample: Sample, replicates: int, rescaled: bool, rng: np.random.Generator, spare: np.random.Generator
) -> Picks:
    """Resample tows within strata: n − 1 of n by Rao and Wu's rescaling, or n.

    Species that get equal `rng` get the same tows. A pick of a tow that this one dropped is redrawn from `spare`.
    """
    times = np.ones((sample.rate.size, replicates), dtype=np.intp)
    each, rest = np.ones(len(times)), np.zeros(len(times))
    for start, tows, share in zip(sample.starts, np.bincount(sample.stratum), sample.sampled_share, strict=True):
        picked = rng.integers(0, tows, (tows - rescaled, replicates))
        counted = np.flatnonzero(sample.counted[start : start + tows])
        if counted.size < 2:
            continue
        if counted.size < tows:
            picked = picked[: counted.size - rescaled]
            again = ~sample.counted[start + picked]
            picked[again] = spare.choice(counted, np.count_nonzero(again))
        drawn = np.bincount((picked * replicates + np.arange(replicates)).ravel(), minlength=tows * replicates)
        times[start + counted] = drawn.reshape(tows, replicates)[counted]
        shrink = np.sqrt(1 - share)
        each[start + counted], rest[start + counted] = shrink * counted.size / len(picked), 1 - shrink
    return Picks(times, each, rest)


def resample_fish(fish: Fish, picks: Picks, worth: Floats, out: Floats, rng: np.random.Generator) -> None:
    """Add to `out`, classes × replicates, a new sample of a tow's fish for each time that it was picked.

    `worth`, tows × replicates, is what one fish stands for at a weight of one.
    """
    tows, starts = np.unique(fish.tow, return_index=True)
    once = np.ones(out.shape[1], dtype=np.intp)
    for tow, start, end in zip(tows, starts, np.append(starts, fish.tow.size)[1:], strict=True):
        stop_if_interrupted()
        kind, count = fish.kind[start:end], fish.count[start:end]
        for times, weight in ((picks.times[tow], picks.each[tow]), (once, picks.rest[tow])):
            if weight > 0:
                out[kind] += _draw(count, times, rng) * (worth[tow] * weight)


def _draw(count: Floats, times: Ints, rng: np.random.Generator) -> np.ndarray:
    """Return classes × replicates sums of `times` samples, with replacement, of the fish in `count`."""
    if count.size == 1:
        return count[:, None] * times
    whole, total = count.astype(np.intp), count.sum()
    fish = max(1, round(total))
    if fish > _FISH_PER_CLASS * count.size or (whole != count).any():
        return rng.multinomial(times * fish, count / total).T * (total / fish)
    replicate = np.repeat(np.arange(times.size), times)
    place = np.repeat(np.arange(count.size) * times.size, whole).take(rng.integers(0, fish, (fish, replicate.size)))
    place += replicate
    return np.bincount(place.ravel(), minlength=count.size * times.size).reshape(count.size, -1)


def _stands_for(sample: Sample, rate: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the fish that each measured fish stands for, by tow, and those that none stands for, by stratum."""
    measured, starts = sample.measured[:, None], sample.starts
    has_lengths = measured > 0
    seen = np.add.reduceat(weights * rate * has_lengths, starts)
    unseen = np.add.reduceat(weights * rate * ~has_lengths, starts)
    if sample.weighted:
        rate = rate * (1 + ratio(unseen, seen))[sample.stratum]
    else:
        rate = rate + ratio(unseen, np.add.reduceat(weights * has_lengths, starts))[sample.stratum]
    factor = sample.factor[:, None]
    return ratio(rate * factor[sample.stratum], measured), factor * unseen * (seen == 0)


def raise_by_stratum(sample: Sample, rate: Floats) -> Floats:
    """Return strata × (classes, then no length) numbers from one catch rate for each tow."""
    worth, unknown = _stands_for(sample, rate[:, None], np.ones((rate.size, 1)))
    fish, strata = sample.fish, sample.domain.size
    place = sample.stratum[fish.tow] * sample.classes + fish.kind
    numbers = np.bincount(place, fish.count * worth[fish.tow, 0], strata * sample.classes)
    return np.hstack([numbers.reshape(strata, sample.classes), unknown])


def raise_sample(sample: Sample, rate: Floats | None = None) -> Floats:
    """Return domains × (classes, then no length) numbers, which sum to the index."""
    numbers = sample.by_domain(raise_by_stratum(sample, sample.rate if rate is None else rate))
    numbers[:, -1] += sample.imputed
    return numbers


def raise_resample(sample: Sample, rate: Floats, picks: Picks, rng: np.random.Generator) -> Floats:
    """Return domains × (classes, then no length) × replicates numbers from tows × replicates rates."""
    worth, unknown = _stands_for(sample, rate, picks.weights)
    strata = raise_by_stratum(sample, sample.rate)
    sampled = sample.by_domain(strata.sum(axis=1))
    # Where only unmeasured tows were picked, their fish take the composition that the stratum really has.
    shares = ratio(strata, strata.sum(axis=1, keepdims=True))
    numbers = np.zeros((sampled.size, sample.classes + 1, worth.shape[1]))
    domain_of_fish = sample.domain[sample.stratum[sample.fish.tow]]
    for domain, own in enumerate(numbers):
        fish = Fish(*(column[domain_of_fish == domain] for column in sample.fish))
        resample_fish(fish, picks, worth, own, rng)
        if unknown.any():
            own += shares[sample.domain == domain].T @ unknown[sample.domain == domain]
        # Imputed strata follow the sampled ones, and the variance still lacking scales all classes alike.
        own[-1] += sample.imputed[domain] * ratio(own.sum(axis=0), sampled[domain], 1.0)
        variance, total = sample.other_variance[domain], sampled[domain] + sample.imputed[domain]
        if np.isnan(variance):
            own[:] = np.nan
        elif variance > 0 and total > 0:
            own *= rng.gamma(total**2 / variance, variance / total**2, own.shape[1])
    return numbers


def shares_by_tow(sample: Sample) -> Floats:
    """Return tows × (classes, then no length) proportions. An unmeasured tow has its stratum's."""
    fish, measured = sample.fish, sample.measured
    shares = np.zeros((measured.size, sample.classes + 1))
    shares[fish.tow, fish.kind] = fish.count / measured[fish.tow]
    strata = np.add.reduceat(shares * sample.rate[:, None] if sample.weighted else shares, sample.starts)
    strata[:, -1] = ~strata.any(axis=1)
    shares[measured == 0] = ratio(strata, strata.sum(axis=1, keepdims=True))[sample.stratum[measured == 0]]
    return shares
