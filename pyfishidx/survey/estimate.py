"""The stratified estimate of a survey, under its rules for unsampled and one-tow strata."""

from dataclasses import dataclass

import numpy as np

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.keys import labels
from pyfishidx.core.notes import warn
from pyfishidx.core.types import Bools, Floats
from pyfishidx.survey.design import Survey
from pyfishidx.survey.imputation import impute_strata
from pyfishidx.survey.moments import Moments, ratio, stratum_moments

MAX_COVARIANCE_ROWS = 2000


@dataclass(frozen=True)
class Estimate:
    """`index` is the sum over a domain's cells of `weight × mean`. Flattened, it follows `Survey.row_keys`."""

    moments: Moments
    # cells × groups
    used: Bools  # sampled, and not left out by unsampled="common"
    imputed: Bools
    mean: Floats  # the stratum's own, or the imputed one
    weight: Floats
    sampled_share: Floats  # n/N under fpc, else 0
    sampling_variance: Floats  # the stratum's part of the index's variance
    # domains × groups
    index: Floats
    variance: Floats  # includes what one-tow and imputed strata add
    present: Bools  # has a row in the result
    # domains × domains, for a survey of one group with imputed strata
    covariance: Floats | None


def estimate_survey(survey: Survey, rate: Floats | None = None) -> Estimate:
    """Estimate from the survey's own catch rates, or from others given for the same records."""
    cells, settings = survey.cells, survey.settings
    tows_in_cell = np.bincount(cells.of_tow, minlength=cells.area.size)
    rate = survey.record_rate if rate is None else rate
    moments = stratum_moments(survey.record_cell, survey.record_group, rate, tows_in_cell, len(survey.groups))
    used, imputed = _apply_unsampled_rule(survey, moments.tows > 0)
    area = cells.area[:, None] * (used | imputed)
    covered = cells.total(area)
    weight = area / settings.unit_area if settings.estimate == "total" else ratio(area, covered[cells.domain])
    sampled_share = _sampled_share(survey, moments)
    variance_of_mean = ratio(moments.variance, moments.tows) * (1 - sampled_share)
    sampling_variance = weight**2 * variance_of_mean

    mean, added, covariance = moments.mean, np.zeros(covered.shape), None
    if imputed.any():
        mean, added, covariance = impute_strata(survey, mean, variance_of_mean, weight, imputed)
    index = cells.total(weight * mean)
    variance = cells.total(sampling_variance)
    lonely = used & (moments.tows == 1) & (sampled_share < 1)
    if lonely.any():
        _report_lonely(survey, lonely)
    if lonely.any() and settings.lonely == "average":
        variance = variance * ratio(cells.total(used * 1), cells.total((used & ~lonely) * 1), np.nan)
    elif lonely.any() and settings.lonely == "adjust":
        centre = index[cells.domain] if settings.estimate == "mean" else 0
        variance = variance + cells.total(lonely * (weight * (mean - centre)) ** 2 * (1 - sampled_share))
    variance = variance + added
    present = covered > 0
    if not present.any():
        raise InputError(
            "No tows are left to estimate from: every catch is missing, or no stratum is common to all years."
        )
    if covariance is not None:
        np.fill_diagonal(covariance, variance[:, 0])
    return Estimate(
        moments,
        used,
        imputed,
        mean,
        weight,
        sampled_share,
        sampling_variance,
        index,
        variance,
        present,
        covariance,
    )


def _name_cells(survey: Survey, marked: Bools) -> str:
    """List marked cells, with the species where not all species are affected."""
    whole = np.asarray(marked.all(axis=1))
    cell, group = np.nonzero(marked & ~whole[:, None])
    names = labels(survey.cells.keys(np.flatnonzero(whole)[:8]))
    species = labels(survey.groups.take(group[:8]))
    names += [f"{a} for {b}" for a, b in zip(labels(survey.cells.keys(cell[:8])), species, strict=True)]
    return listing(names, int(whole.sum()) + cell.size, most=8)


def _apply_unsampled_rule(survey: Survey, sampled: Bools) -> tuple[Bools, Bools]:
    """Return the cells to use as sampled, and those to impute."""
    cells, rule = survey.cells, survey.settings.unsampled
    none = np.zeros_like(sampled)
    used = sampled
    if rule == "common":
        place = cells.series * len(cells.strata) + cells.stratum
        times_sampled = np.zeros((place.max() + 1, sampled.shape[1]), dtype=int)
        np.add.at(times_sampled, place, sampled)
        surveys = np.bincount(cells.series[np.unique(cells.survey, return_index=True)[1]])
        used = times_sampled[place] == surveys[cells.series, None]
    if used.all():
        return used, none
    missed = cells.total(cells.area[:, None] * ~used).max(axis=1) / cells.total(cells.area)
    worst = np.argsort(-missed, kind="stable")[: np.count_nonzero(missed)]
    names = labels(cells.domains.take(worst[:8]))
    shares = listing((f"{missed[d]:.1%}{n and ' in ' + n}" for d, n in zip(worst, names, strict=False)), worst.size, 8)
    if rule == "common":
        left_out = listing(labels(cells.strata.take(np.unique(cells.stratum[~used.all(axis=1)]))), most=8)
        warn(f"Only strata sampled in every year are used. Left out: {left_out}. Share of the area: {shares}.")
        return used, none
    gaps = f"Unsampled: {_name_cells(survey, ~sampled)}. Share of the area missed: {shares}."
    if rule == "error":
        raise InputError(f'{gaps} Choose a rule: unsampled="warn" (the sampled area only), "common" or "impute".')
    if rule == "impute":
        warn(f"{gaps} These strata were imputed from stratum and year effects, and the SEs allow for that.")
        return used, ~sampled
    warn(f'{gaps} The index covers the sampled area only; unsampled="common" or "impute" makes years comparable.')
    return used, none


def _sampled_share(survey: Survey, moments: Moments) -> Floats:
    if not survey.settings.fpc:
        return np.zeros(moments.tows.shape)
    share = moments.tows / (survey.cells.area[:, None] / survey.settings.unit_area)
    if (over := share > 1 + 1e-9).any():
        raise InputError(
            f"fpc=True takes area / unit_area as the number of possible tows, but there are more tows than that in "
            f"{_name_cells(survey, over)}. Set unit_area to the area of one tow, in the units of the strata."
        )
    return np.where(share > 1 - 1e-9, 1.0, share)


def _report_lonely(survey: Survey, lonely: Bools) -> None:
    found = f"One tow gives no variance, and {plural(int(lonely.any(axis=1).sum()), 'stratum has', 'strata have')}"
    found += f" only one: {_name_cells(survey, lonely)}."
    if survey.settings.lonely == "error":
        raise InputError(
            f'{found} Merge strata, or choose a rule: lonely="zero" (adds no variance, as agencies do), "average" '
            '(the mean of the other strata\'s) or "adjust" (its squared distance from the overall estimate).'
        )
    effect = {
        "zero": "Each adds no variance, so those SEs are too small.",
        "average": "Each adds the mean variance of the other strata; with no others the SE is missing.",
        "adjust": "Each adds its squared deviation, which tends to overstate the variance.",
    }
    warn(f"{found} {effect[survey.settings.lonely]}")
