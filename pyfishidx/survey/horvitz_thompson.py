"""The total of any probability sample."""

from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.index import index_table
from pyfishidx.core.keys import group, labels
from pyfishidx.core.notes import note, warn
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints, Names, TableLike
from pyfishidx.survey.grouping import by_names, rows_of
from pyfishidx.survey.inclusion import Joint
from pyfishidx.survey.moments import ratio
from pyfishidx.survey.samples import catch_rate, check_groups, independent_covariance, note_empty

_NAMES = {
    "horvitz_thompson": "the unbiased Horvitz–Thompson estimator, from the joint inclusion probabilities",
    "yates_grundy": "the Sen–Yates–Grundy estimator, from the joint inclusion probabilities",
    "deville": "Deville's approximation, a Hájek-type formula for samples of fixed size drawn without replacement",
    "with_replacement": "the Hansen–Hurwitz approximation, which treats the sample as drawn with replacement",
    "poisson": "that of Poisson sampling, in which each unit is drawn independently",
}


@public
def horvitz_thompson(
    sample: TableLike,
    *,
    catch: str = "catch",
    probability: str = "probability",
    year: str = "year",
    joint: TableLike | None = None,
    tow: str | None = None,
    stratum: str | None = None,
    effort: str | None = None,
    standard_effort: float = 1.0,
    by: Names | None = None,
    variance: Literal["horvitz_thompson", "yates_grundy", "deville", "with_replacement", "poisson"] | None = None,
    level: float = 0.95,
) -> AbundanceIndex:
    """Estimate the population total from a sample with known inclusion probabilities.

    The total is the sum of catch / probability. With joint probabilities its variance estimate is unbiased;
    without them it is an approximation, which the notes name.

    Parameters
    ----------
    sample
        One row for each sampled unit, those that caught nothing included.
    catch, probability
        The columns of the catch and of the unit's probability of being in the sample.
    year
        The column of the year. Rows without a column called year are one survey.
    joint
        The probability that both units of a pair are sampled: a square matrix in the order of the sample's rows,
        or a table with the columns tow_a, tow_b, probability and, if need be, year. Pairs from different years
        are not used.
    tow
        The column that identifies a unit. With it, the columns of a matrix are found by name, not by order.
    stratum
        The column of strata that were sampled independently, for the approximations.
    effort
        The column of effort. Without it, the catch is used as it is.
    standard_effort
        The effort that covers one unit of the population.
    by
        Columns whose groups each get a total, such as species with their zeros.
    variance
        With `joint`, "horvitz_thompson" (the default) or, for samples of fixed size, "yates_grundy". Without it,
        "deville" (the default), "with_replacement" or "poisson".
    level
        The confidence level of the interval.

    Returns
    -------
    An abundance index of totals, with the estimated `variance`. Where that is negative, as an unbiased estimate
    can be, the SE is missing. Its detail `units` has each unit's share of the total.

    References
    ----------
    Cadigan, N. Fisheries dependent and independent indices of stock size. Lecture, Memorial University.
    """
    table, groups = Table(sample, "sample"), by_names(by, year)
    form = variance or ("deville" if joint is None else "horvitz_thompson")
    if (form in ("horvitz_thompson", "yates_grundy")) != (joint is not None):
        raise InputError(f'variance="{form}" {"needs" if joint is None else "does not use"} joint. Change one of them.')
    caught = table.number(catch, sign="nonnegative", if_missing="Write 0 if none was caught.")
    check_groups(table, groups, caught)
    chance = _read_probability(table, probability)
    expanded = catch_rate(table, caught, effort, standard_effort) / chance
    years = table.years_if_any(year)
    row_keys = pd.concat([years, table.keys(groups)], axis=1)
    survey, keys = group(row_keys)
    if tow is not None:
        identity = pd.concat([row_keys, table.keys([tow] if stratum is None else [stratum, tow])], axis=1)
        table.require_unique(identity, "tow", "Keep one row for each unit, or name the species' column in by=.")

    surveys = rows_of(survey, len(keys))
    if joint is None:
        strata = _read_strata(table, stratum)
        variances = np.array([approximate_variance(expanded[r], chance[r], strata[r], form) for r in surveys])
        note(f"Without joint probabilities, the variance is {_NAMES[form]}.")
    else:
        pairs = Joint(joint, table, years, tow)
        variances = np.array([exact_variance(expanded[r], pairs.among(r, chance[r]), form) for r in surveys])
    _report_variances(keys, variances)
    total = np.bincount(survey, expanded)
    note_empty(keys[total == 0])
    se = np.sqrt(np.where(variances < 0, np.nan, variances))
    index = index_table(keys, total, se, np.bincount(survey), level=level)
    values = {"unit_probability": chance, "unit_total": expanded, "unit_share": ratio(expanded, total[survey], np.nan)}
    meta = {
        "unit": f"total {catch}",
        "variance_method": form,
        "description": (
            f"The catches of {len(table):,} sampled units were divided by their inclusion probabilities and summed "
            f"(Horvitz–Thompson). The variance is {_NAMES[form]}. The {level * 100:g}% intervals are lognormal."
        ),
    }
    covariance = independent_covariance(index, groups)
    details = {"units": row_keys.assign(**values)}
    return AbundanceIndex(index.assign(variance=variances), details, meta=meta, covariance=covariance)


def exact_variance(expanded: Floats, joint: Floats, form: str) -> float:
    """Return an unbiased estimate from catch / π and the joint probabilities, whose diagonal is π."""
    weights = 1 - np.outer(np.diag(joint), np.diag(joint)) / joint
    if form == "yates_grundy":
        terms = -weights * np.subtract.outer(expanded, expanded) ** 2 / 2
    else:
        terms = weights * np.outer(expanded, expanded)
    # Equal catches make the terms cancel, and rounding must not leave the sum negative.
    return 0.0 if abs(terms.sum()) < 1e-14 * np.abs(terms).sum() else float(terms.sum())


def approximate_variance(expanded: Floats, probability: Floats, stratum: Ints, form: str) -> float:
    """Return a variance that needs no joint probabilities; NaN if a stratum has one unit that was left to chance."""
    if form == "poisson":
        return float((1 - probability) @ expanded**2)
    uncertain = probability < 1
    stratum = np.unique(stratum[uncertain], return_inverse=True)[1]
    if (np.bincount(stratum) == 1).any():
        return np.nan
    expanded = expanded[uncertain]
    weight = 1 - probability[uncertain] if form == "deville" else np.ones(stratum.size)
    share = weight / np.bincount(stratum, weight)[stratum]
    deviation = expanded - np.bincount(stratum, share * expanded)[stratum]
    return float(np.sum(np.bincount(stratum, weight * deviation**2) / (1 - np.bincount(stratum, share**2))))


def _read_probability(table: Table, column: str) -> Floats:
    chance = table.number(column, sign="positive", if_missing="Every sampled unit needs its probability.")
    remedy = "A probability is at most 1. Divide a percentage by 100; for a sampling weight, give 1 / weight."
    table.refuse(chance > 1 + 1e-12, column, "a value above 1", remedy)
    return np.minimum(chance, 1)


def _read_strata(table: Table, stratum: str | None) -> Ints:
    if stratum is None and (found := table.find("stratum")) and table.frame[found].nunique() > 1:
        warn(f"The variance ignores the column {found!r}. If the sample was drawn by strata, pass stratum={found!r}.")
    return group(table.keys([] if stratum is None else [stratum]))[0]


def _report_variances(keys: pd.DataFrame, variances: Floats) -> None:
    def name(marked: np.ndarray) -> str:
        return listing(text or "the survey" for text in labels(keys[marked]))

    if (negative := variances < 0).any():
        warn(
            f"The unbiased variance estimate is negative for {name(negative)}, so there is no SE. For a sample of "
            'fixed size, variance="yates_grundy" is seldom negative, and the approximations without joint never are.'
        )
    if (lonely := np.isnan(variances)).any():
        warn(
            f"There is no SE for {name(lonely)}: one unit alone in a survey or stratum gives no variance. Merge strata."
        )
