"""A survey and its measured fish, cut into parts: one species in one year's survey."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.errors import listing, plural
from pyfishidx.core.keys import group, key_text, labels, match
from pyfishidx.core.notes import collect, concern, warn
from pyfishidx.core.result import INDEX_COLUMNS, Result
from pyfishidx.core.signatures import names_of
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints, Names, ResultLike, TableLike
from pyfishidx.survey.classes import check_class_count, length_classes, split_fish
from pyfishidx.survey.correction import Correction, read_correction
from pyfishidx.survey.design import Survey, survey_of
from pyfishidx.survey.estimate import Estimate, estimate_survey
from pyfishidx.survey.grouping import refuse_taken, rows_of
from pyfishidx.survey.measurements import Measured, check_one_species, read_lengths, warn_of_odd_lengths
from pyfishidx.survey.moments import ratio
from pyfishidx.survey.raising import Fish, Sample

_TAKEN = (*INDEX_COLUMNS, "length", "age", "proportion", "proportion_se", "mean_rate", "rate")


@dataclass(frozen=True)
class Sampling:
    """A survey's design and estimate, with its length frequencies."""

    design: Survey
    result: Result
    correction: Correction | None
    rate: Floats  # of each record, corrected if the index is
    estimate: Estimate
    lengths: Table
    measured: Measured
    by: list[str]  # the columns that split a catch, without the survey's own

    @property
    def tow(self) -> Ints:
        """Return the tow of each usable row of lengths."""
        return self.design.record_tow[self.measured.record]

    @property
    def part(self) -> Ints:
        """Return the part of each usable row of lengths."""
        return self.part_of(self.tow, self.design.record_group[self.measured.record])

    def part_of(self, tow: Ints, species: Ints) -> Ints:
        cells = self.design.cells
        return cells.survey[cells.of_tow[tow]] * len(self.design.groups) + species

    def stock(self, part: Ints) -> Ints:
        """Return the stock of some parts: one number for a species in all years of one series."""
        cells, groups = self.design.cells, len(self.design.groups)
        return cells.series[np.unique(cells.survey, return_index=True)[1]][part // groups] * groups + part % groups

    def by_values(self, table: Table, row: Ints, tow: Ints) -> pd.DataFrame:
        """Return the `by` columns for some rows of a table of fish: its own, or else those of their tows."""
        columns = {}
        for name in self.by:
            own = table.find(name) or not self.design.tows.find(name) or (tow < 0).any()
            source, chosen = (table, row) if own else (self.design.tows, tow)
            columns[source.require(name)] = source.key(name, allow_missing=True).array.take(chosen)
        return pd.DataFrame(columns, index=pd.RangeIndex(row.size))


class Part(NamedTuple):
    """The sample's classes are `splits` × `lengths`, with the length changing fastest."""

    number: int
    survey: int
    stock: int  # the same for one species in all years of one series
    rows: Ints  # of `Survey.row_keys`, for each of the sample's domains
    tows: Ints  # rows of the survey's tows
    records: Ints  # of those tows; -1 where none was caught
    splits: Ints
    lengths: Floats
    sample: Sample


def read_sampling(survey: ResultLike, lengths: TableLike, length: str, count: str | None, by: Names | None) -> Sampling:
    """Rebuild a survey and join its lengths."""
    design, result = survey_of(survey)
    correction = read_correction(result, design)
    rate = design.record_rate if correction is None else design.record_rate * correction.mean
    with collect():  # the index already carries these notes
        estimate = estimate_survey(design, rate)
    carried = {name.strip().casefold() for name in (*design.by, "year", design.settings.year)}
    names = list({name.strip().casefold(): name for name in names_of(by)}.items())
    splitting = [name for folded, name in names if folded not in carried]
    refuse_taken([*design.by, *splitting], _TAKEN)
    table = Table(lengths, "lengths")
    check_one_species(table, [*design.by, *splitting], design)
    measured = read_lengths(design, table, length, count)
    sampling = Sampling(design, result, correction, rate, estimate, table, measured, splitting)
    _check_one_unit(sampling)
    _check_tow_columns(sampling)
    warn_of_odd_lengths(table, measured.row, measured.length, sampling.stock(sampling.part))
    if (measured.count % 1 > 0).any():
        concern(f"{table.name} has counts that are not whole. The bootstrap takes each tow's sum as its sample size.")
    return sampling


def _check_tow_columns(sampling: Sampling) -> None:
    """Unmeasured fish take their stratum's composition, splits included, whatever their own tow says."""
    design = sampling.design
    names = [found for name in sampling.by if (found := design.tows.find(name))]
    bare = np.setdiff1d(np.flatnonzero(sampling.rate > 0), sampling.measured.record)
    if names and bare.size:
        warn(
            f"by has {listing(names)}, which describes tows, but the fish of {plural(bare.size, 'catch', 'catches')} "
            "without lengths take the values of their stratum's measured fish, or none. For subareas, name the "
            "column in the by of stratified_index."
        )


def _check_one_unit(sampling: Sampling) -> None:
    """Warn when a species' lengths in one year are about ten times those in another, as mm among cm would be."""
    design, measured = sampling.design, sampling.measured
    parts = pd.DataFrame({"length": measured.length, "fish": measured.count, "tow": sampling.tow}).groupby(
        sampling.part
    )
    found = parts.agg(short=("length", "min"), long=("length", "max"), fish=("fish", "sum"), tow=("tow", "first"))
    found = found[found["fish"] >= 100]
    for stock, own in found.groupby(sampling.stock(found.index.to_numpy())):
        small, large = own.loc[own["long"].idxmin()], own.loc[own["long"].idxmax()]
        if large["long"] > 6 * small["long"] and large["short"] > 4 * small["short"]:
            first, second = (key_text(design.years.iloc[int(row["tow"])]) for row in (small, large))
            name = labels(design.groups.take([stock % len(design.groups)]))[0]
            warn(
                f"{sampling.lengths.name}: lengths{name and ' of ' + name} reach {small['long']:g} in {first} and "
                f"{large['long']:g} in {second}. Check that all years use the same unit."
            )
            return


def cut_into_parts(sampling: Sampling, split: Ints, length: Floats, weighted: bool) -> Iterator[Part]:
    """Yield each part that has an index, given the split and length class of each usable row of lengths."""
    design, estimate, cells = sampling.design, sampling.estimate, sampling.design.cells
    groups, surveys = len(design.groups), cells.survey.max() + 1
    order = _tow_order(design)
    tows_of = [order[own] for own in rows_of(cells.survey[cells.of_tow[order]], surveys)]
    place = np.empty(order.size, dtype=np.intp)
    for tows in tows_of:
        place[tows] = np.arange(tows.size)
    records_of = rows_of(sampling.part_of(design.record_tow, design.record_group), surveys * groups)
    lengths_of, tow_of_row = rows_of(sampling.part, surveys * groups), sampling.tow
    imputed, other_variance = _beyond_sampling(design, estimate)
    factor = ratio(estimate.weight * estimate.used, estimate.moments.tows)
    for survey, tows in enumerate(tows_of):
        strata, stratum = np.unique(cells.of_tow[tows], return_inverse=True)
        domains = np.unique(cells.domain[cells.survey == survey])
        for species in np.flatnonzero(estimate.present[domains].any(axis=0)):
            number = int(survey * groups + species)
            own, rows = records_of[number], lengths_of[number]
            records, rate = np.full(tows.size, -1), np.zeros(tows.size)
            records[place[design.record_tow[own]]], rate[place[design.record_tow[own]]] = own, sampling.rate[own]
            splits, split_of_row = np.unique(split[rows], return_inverse=True)
            lengths, length_of_row = np.unique(length[rows], return_inverse=True)
            kind = split_of_row * lengths.size + length_of_row
            sample = Sample(
                stratum=stratum,
                counted=~np.isnan(rate),
                rate=np.nan_to_num(rate),
                domain=np.searchsorted(domains, cells.domain[strata]),
                factor=factor[strata, species],
                sampled_share=estimate.sampled_share[strata, species],
                imputed=imputed[domains, species],
                other_variance=other_variance[domains, species],
                fish=Fish.tally(place[tow_of_row[rows]], kind, sampling.measured.count[rows]),
                classes=splits.size * lengths.size,
                weighted=weighted,
            )
            stock = int(cells.series[strata[0]] * groups + species)
            yield Part(number, survey, stock, domains * groups + species, tows, records, splits, lengths, sample)


def split_into_parts(sampling: Sampling, bin_width: float | None, weighted: bool) -> tuple[list[Part], pd.DataFrame]:
    """Return the parts and their splits, where no specimens need the same classes."""
    classes = length_classes(sampling.measured.length, bin_width)
    check_class_count(np.unique(classes).size)
    (split,), splits, _ = split_fish([sampling.by_values(sampling.lengths, sampling.measured.row, sampling.tow)], None)
    return list(cut_into_parts(sampling, split, classes, weighted)), splits


def _tow_order(design: Survey) -> Ints:
    """Sort tows by stratum and key, so that a seed gives the same replicates whatever the order of the rows."""
    codes, keys = group(design.tow_keys())
    spelled = np.array(["\t".join(map(key_text, row)) for row in keys.astype(object).to_numpy()])
    return np.lexsort((np.argsort(np.argsort(spelled))[codes], design.cells.of_tow))


def _beyond_sampling(design: Survey, estimate: Estimate) -> tuple[Floats, Floats]:
    """Return the imputed part of each index, and the variance that resampling its tows leaves unexplained."""
    total = design.cells.total
    imputed = total(np.where(estimate.imputed, estimate.weight * estimate.mean, 0))
    resampled = total(estimate.sampling_variance) * ratio(estimate.index, estimate.index - imputed, 1.0) ** 2
    other = estimate.variance - resampled
    return imputed, np.where(other < 1e-9 * estimate.variance, 0, other)


def survey_rows(sampling: Sampling) -> Ints:
    """Return the row of the survey's table for each row of `Survey.row_keys`, or -1."""
    keys = sampling.design.row_keys()
    return match(keys, sampling.result.table[list(keys.columns)])
