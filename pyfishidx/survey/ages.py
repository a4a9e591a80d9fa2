"""A survey's numbers at age."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import listing
from pyfishidx.core.keys import labels
from pyfishidx.core.notes import collect, warn
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Ints, Names, ResultLike, TableLike, Workers
from pyfishidx.survey.age_details import aged_sample, efficiency_at_age, key_gaps, tow_rates
from pyfishidx.survey.ageing import Ageing, Specimens, set_up_ageing
from pyfishidx.survey.classes import blank_split, check_class_count, length_classes, split_fish
from pyfishidx.survey.composition import (
    Composition,
    Resampling,
    compose,
    describe_bootstrap,
    describe_raising,
    keep_rows,
    length_coverage,
    shared_meta,
)
from pyfishidx.survey.estimate import estimate_survey
from pyfishidx.survey.key_gaps import GAP_RULES
from pyfishidx.survey.measurements import (
    check_one_species,
    join_to_survey,
    series_columns,
    species_of,
    warn_of_odd_lengths,
)
from pyfishidx.survey.parts import Part, Sampling, cut_into_parts, read_sampling
from pyfishidx.survey.raising import raise_sample
from pyfishidx.survey.specimens import (
    check_same_classes,
    open_specimens,
    read_aged,
    require_same_unit,
    require_shared_codes,
)
from pyfishidx.survey.two_stage import Job


@public
def numbers_at_age(
    survey: ResultLike,
    lengths: TableLike,
    specimens: TableLike,
    *,
    length: str = "length",
    count: str | None = "count",
    age: str = "age",
    by: Names | None = None,
    bin_width: float | None = None,
    unmeasured: Literal["weighted", "unweighted"] = "weighted",
    unsexed: str | float | None = None,
    gaps: Literal["model", "pooled", "unknown"] = "model",
    plus_group: int | None = None,
    specimen_count: str | None = None,
    level: float = 0.95,
    replicates: int = 1000,
    seed: int | None = None,
    workers: Workers = None,
) -> AbundanceIndex:
    """Divide a survey's index among ages, with age-length keys.

    There is a key for each year, species and `by` group, pooled over strata. Fish that no key can age keep a
    missing age, so the numbers always sum to the index. The bootstrap resamples tows within strata, then the
    measured and the aged fish within tows, and rebuilds the keys each time.

    Parameters
    ----------
    survey
        A stratified or corrected index of numbers. Its tow key and `by` groups carry over.
    lengths
        Length frequencies, with the survey's tow key and species.
    specimens
        One row for each aged fish, with the same keys.
    length
        The column of the length in both tables, in the same unit.
    count, age
        The column of the number measured in `lengths`, and of the age in `specimens`.
    by
        Columns that split a catch further, such as sex. Each group has its own key.
    bin_width
        The width of the keys' length classes. By default lengths stay as recorded.
    unmeasured
        A tow with a catch but no lengths takes its stratum's composition that year: "weighted" by catch rate,
        or "unweighted", the plain mean of the measured tows' proportions.
    unsexed
        The value of `by` whose key pools all specimens.
    gaps
        A length without aged fish takes its ages from a continuation-ratio logit ("model") or from other
        years ("pooled"), or its fish stay of "unknown" age.
    plus_group
        The age that takes in all older fish.
    specimen_count
        The column of the number of fish, if a row of `specimens` stands for several.
    level
        The confidence level of the interval.
    replicates
        The number of bootstrap replicates. 0 skips them.
    seed
        The seed of the bootstrap. The one used is recorded.
    workers
        Where the bootstrap runs: a number of threads, an executor, or a Dask client or address.

    Returns
    -------
    An abundance index by age, with the further columns `proportion`, `proportion_se` and `mean_rate` (the mean
    number per standard tow). Its details are `sample_size`, `gaps`, `total`, `covariance` (within years),
    `tow_rates` (if the tows have positions) and, for a corrected index, `efficiency`.

    References
    ----------
    Kotwicki, S., Ianelli, J. N. and Punt, A. E. 2014. Correcting density-dependent effects in abundance
    estimates from bottom-trawl surveys. ICES Journal of Marine Science 71: 1107–1116.
    """
    resampling = Resampling.checked(replicates, seed, workers, level)
    sampling = read_sampling(survey, lengths, length, count, by)
    classes = length_classes(sampling.measured.length, bin_width)
    aged, aged_columns = _read_specimens(sampling, specimens, length, age, specimen_count, plus_group)
    aged = aged._replace(length=length_classes(aged.length, bin_width))
    check_class_count(np.union1d(classes, aged.length).size)
    check_same_classes(classes, aged.length)
    columns = sampling.by_values(sampling.lengths, sampling.measured.row, sampling.tow)
    require_shared_codes(columns, aged_columns, unsexed)
    (split, aged_split), splits, pools = split_fish([columns, aged_columns], unsexed)

    parts = list(cut_into_parts(sampling, split, classes, unmeasured == "weighted"))
    aged = aged._replace(split=aged_split)
    ageings = list(_ageings(parts, aged, pools, blank_split(splits, unsexed), gaps, plus_group))
    complete = np.append(splits.notna().all(axis=1), False)
    jobs = [_job(sampling, part, ageing, complete) for part, ageing in zip(parts, ageings, strict=True)]
    found = compose(sampling, jobs, splits, "age", resampling, unsexed)
    hint = " If some are unsexed fish, name their code with unsexed=." * (bool(sampling.by) and unsexed is None)
    details = _details(found, ageings, gaps, hint)
    bootstrap = describe_bootstrap(sampling, resampling, ", rebuilding the keys")
    plus = "" if plus_group is None else f", up to {plus_group}+"
    description = (
        f"{describe_raising(sampling, unmeasured)} Keys by {listing(['year', *sampling.design.groups, *splits])} from "
        f"{aged.count.sum():,.0f} aged fish gave the ages{plus}; lengths "
        f"without aged fish were {GAP_RULES[gaps]}. {bootstrap}"
    )
    meta = shared_meta(sampling, resampling) | {"plus_group": plus_group, "description": description}
    covariance = found.covariance(shared=sampling.correction is not None)
    return AbundanceIndex(found.table(level), details, meta=meta, covariance=covariance)


def _read_specimens(
    sampling: Sampling, source: TableLike, length: str, age: str, count: str | None, plus_group: int | None
) -> tuple[Specimens, pd.DataFrame]:
    """Return the aged fish, not yet in classes or splits, and their `by` columns."""
    table = open_specimens(source)
    check_one_species(table, [*sampling.design.by, *sampling.by], sampling.design)
    tow, part = _place_specimens(sampling, table)
    row, size, years, number = read_aged(table, length, age, count, plus_group, part >= 0)
    tow, part, names = tow[row], part[row], (sampling.lengths.name, table.name)
    require_same_unit(sampling.measured.length, sampling.part, size, part, _part_names(sampling), names)
    warn_of_odd_lengths(table, row, size, sampling.stock(part))
    return Specimens(tow, part, np.zeros_like(row), size, years, number), sampling.by_values(table, row, tow)


def _surveys(sampling: Sampling) -> pd.DataFrame:
    """Return the year and series of each survey."""
    cells = sampling.design.cells
    first = np.unique(cells.survey, return_index=True)[1]
    return cells.domains[["year", *series_columns(sampling.design)]].take(cells.domain[first]).reset_index(drop=True)


def _part_names(sampling: Sampling) -> list[str]:
    return [f"{a} {b}".strip() for a in labels(_surveys(sampling)) for b in labels(sampling.design.groups)]


def _place_specimens(sampling: Sampling, table: Table) -> tuple[Ints, Ints]:
    """Return each specimen's tow and part. Specimens without a tow key are placed by their year alone."""
    design = sampling.design
    key = [name for name in design.tow_keys().columns if name != design.tows.find(design.settings.year)]
    if all(map(table.find, key)) or not table.find(design.settings.year):
        tow, species = join_to_survey(design, table)
        return tow, np.where(species < 0, -1, sampling.part_of(tow, species))
    surveys, species = _surveys(sampling), species_of(design, table)
    keys = pd.concat([table.years(design.settings.year), table.keys(list(surveys.columns[1:]))], axis=1).astype(object)
    keys[species < 0] = surveys.iloc[0].to_numpy()
    survey = table.look_up(keys, surveys, "a year that the survey lacks", "Remove those specimens.")
    warn(
        f"{table.name} lacks the tow key ({listing(key)}), so the bootstrap takes each year's aged fish as one "
        "random sample. Fish of one tow are alike, so the SEs may be too small."
    )
    return np.full(len(table), -1), np.where(species < 0, -1, survey * len(design.groups) + species)


def _ageings(
    parts: list[Part], aged: Specimens, pools: Bools, blank: int, gaps: str, plus_group: int | None
) -> Iterator[Ageing]:
    """Yield each part's keys. All years of a stock get the same ages and splits."""
    stocks: dict[int, list[Part]] = {}
    for part in parts:
        stocks.setdefault(part.stock, []).append(part)
    layouts = {}
    for stock, own in stocks.items():
        fish = aged.take(np.isin(aged.survey, [part.number for part in own]))
        ages = np.arange(fish.age.min(), max(fish.age.max(), plus_group or 0) + 1) if fish.age.size else fish.age
        layouts[stock] = fish, np.unique(np.concatenate([[blank], *(part.splits for part in own)])), ages
    for part in parts:
        yield set_up_ageing(part, *layouts[part.stock], pools, blank, gaps)


def _job(sampling: Sampling, part: Part, ageing: Ageing, complete: Bools) -> Job:
    """Age a part. An age without fish gets a row of zero, except where the fish could not be aged at all."""
    numbers = ageing.apply(raise_sample(part.sample))
    by_split = numbers.reshape(len(numbers), ageing.splits.size, -1)
    some_aged, some_unknown = by_split[..., :-1].sum(axis=2) > 0, by_split[..., -1] != 0
    informed = some_aged.any(axis=1) | ~some_unknown.any(axis=1)
    wanted = by_split != 0
    wanted[..., :-1] |= (some_aged | (informed[:, None] & ~some_unknown & complete[ageing.splits]))[..., None]
    kept = keep_rows(sampling, part, wanted.reshape(numbers.shape), ageing.blank)
    age: Floats = np.tile(np.append(ageing.ages, np.nan), ageing.splits.size)
    return Job(part, ageing, np.repeat(ageing.splits, ageing.ages.size + 1), age, numbers, kept)


def _details(found: Composition, ageings: list[Ageing], gaps: str, hint: str) -> dict[str, pd.DataFrame]:
    coverage = length_coverage(found)
    measured = {"measured_tows": coverage.pop("tows"), "measured_fish": coverage.pop("fish")}
    details = {
        "sample_size": found.yearly(**aged_sample(found, ageings), effective_n=found.effective_n(), **measured),
        "gaps": found.yearly(**coverage, **key_gaps(found, ageings, gaps, hint)),
        "total": found.total(),
        "covariance": found.pairs(),
        "tow_rates": tow_rates(found, ageings),
    }
    design, correction = found.sampling.design, found.sampling.correction
    if correction is not None:
        with collect():
            raw = estimate_survey(design)
        imputed = design.cells.total(np.where(raw.imputed, raw.weight * raw.mean, 0)).ravel()
        details["efficiency"] = efficiency_at_age(found, ageings, correction, imputed)
    return {name: table for name, table in details.items() if table is not None}
