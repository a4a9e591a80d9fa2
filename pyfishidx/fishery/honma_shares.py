"""Wetherall's arithmetic for Honma's index: the stock's shares by stratum, and the two estimators."""

from typing import NamedTuple

import numpy as np

from pyfishidx.core.types import Bools, Floats, Ints
from pyfishidx.fishery.honma_strata import Strata


class Yearly(NamedTuple):
    value: Floats
    variance: Floats
    strata: Ints
    intensity: Floats
    concentration: Floats
    own_weight: Floats | float = 0.0  # of a standard year in the shares that it is measured against


def ratio(top: Floats | Ints, bottom: Floats | Ints) -> Floats:
    """Divide, with NaN where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.nan)


def stock_totals(s: Strata, zones: int) -> Floats:
    """Return each year's û of equation 8: Σ C·A/f raised to all zones, and averaged over the seasons fished."""
    shape = (len(s.years), len(s.seasons))
    cell = s.year * shape[1] + s.season
    fished = np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)
    sums = np.bincount(cell, s.catch * s.area / s.effort, fished.size).reshape(shape)
    return ratio((sums * zones / np.maximum(fished, 1)).sum(axis=1), (fished > 0).sum(axis=1))


def own_shares(s: Strata, zones: int) -> Floats:
    """Return each stratum's p from its own year."""
    return ratio(s.catch * s.area / s.effort, stock_totals(s, zones)[s.year])


def mean_shares(own: Floats, place: Ints, standard: Bools) -> tuple[Floats, Ints]:
    """Return for each zone and season its mean p over the standard years in which it was fished, and their count."""
    size = place.max() + 1
    count = np.bincount(place[standard], minlength=size)
    return ratio(np.bincount(place[standard], own[standard], size), count), count


def estimate(s: Strata, p: Floats, used: Bools, zones: int, estimator: str) -> Yearly:
    """Return each year's index and its variance, from the strata in use."""
    year, catch, nominal = s.year[used], s.catch[used], (s.effort / s.area)[used]
    effective = nominal * p[used]

    def total(values: Floats) -> Floats:
        return np.bincount(year, values, len(s.years)).astype(float)

    count, intensity = np.bincount(year, minlength=len(s.years)), total(effective)
    if estimator == "mean":
        each = ratio(catch, effective)
        index = ratio(total(each), count)
        variance = ratio(total((each - index[year]) ** 2), count * (count - 1))
    else:
        index = ratio(total(catch), intensity)
        variance = ratio(count * total((catch - index[year] * effective) ** 2), (count - 1) * intensity**2)
    return Yearly(index, variance, count, intensity, ratio(zones * intensity, total(nominal)))


def interval(found: Yearly, level: float) -> tuple[Floats, Floats]:
    """Return lognormal bounds with Student's t, restoring the scatter that a standard year's own shares absorb."""
    from scipy.special import stdtrit

    se_log = np.sqrt(np.log1p(ratio(found.variance, (1 - found.own_weight) * found.value**2)))
    with np.errstate(over="ignore"):
        spread = np.exp(stdtrit(np.maximum(found.strata - 1, 1), (1 + level) / 2) * se_log)
    spread[found.variance == 0] = 1
    return found.value / spread, found.value * spread
