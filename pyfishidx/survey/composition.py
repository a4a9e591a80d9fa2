"""Laying out a survey's numbers by length or age as an index, with proportions and sample sizes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.errors import listing, plural
from pyfishidx.core.index import index_table
from pyfishidx.core.keys import group, labels
from pyfishidx.core.notes import note, warn
from pyfishidx.core.resampling import check_replicates, choose_seed
from pyfishidx.core.result import INDEX_COLUMNS
from pyfishidx.core.types import Bools, Floats, Ints, Workers
from pyfishidx.survey.classes import split_values, whole_if_possible
from pyfishidx.survey.estimate import MAX_COVARIANCE_ROWS
from pyfishidx.survey.measurements import percent, rate_unit, series_columns
from pyfishidx.survey.moments import ratio
from pyfishidx.survey.parts import Part, Sampling, survey_rows
from pyfishidx.survey.raising import raise_sample
from pyfishidx.survey.two_stage import Job, Spread, bootstrap

MAX_PAIRS = 2_000_000


class Resampling(NamedTuple):
    replicates: int
    seed: int | None
    workers: Workers
    level: float

    @classmethod
    def checked(cls, replicates: int, seed: int | None, workers: Workers, level: float) -> "Resampling":
        check_replicates(replicates, allow_zero=True)
        return cls(replicates, choose_seed(seed) if replicates else seed, workers, level)


@dataclass(frozen=True)
class Composition:
    """The rows of a result, in the order of its jobs. A year is one row of the survey's table."""

    sampling: Sampling
    jobs: Sequence[Job]
    keys: pd.DataFrame
    order: Ints  # that sorts the rows
    year: Ints  # of each row
    years: Ints  # rows of `Survey.row_keys`
    estimate: Floats
    known: Bools  # has a length or age
    spread: Spread | None

    def rows(self, **columns: np.ndarray) -> pd.DataFrame:
        """Return a sorted table with a value for each row."""
        return self.keys.assign(**columns).take(self.order).reset_index(drop=True)

    def yearly(self, **columns: np.ndarray) -> pd.DataFrame:
        """Return a sorted table with a value for each year."""
        table = self.sampling.design.row_keys().take(self.years).assign(**columns)
        return table.take(np.argsort(survey_rows(self.sampling)[self.years])).reset_index(drop=True)

    def each_year(self, values: Sequence[Any]) -> np.ndarray:
        """Join each job's values by domain into one for each year."""
        return np.concatenate(
            [np.broadcast_to(v, j.kept.shape[:1])[j.kept.any(axis=1)] for v, j in zip(values, self.jobs, strict=True)]
        )

    @property
    def proportion(self) -> Floats:
        total = np.bincount(self.year, np.where(self.known, self.estimate, 0))
        return np.where(self.known, ratio(self.estimate, total[self.year], np.nan), np.nan)

    def index_table(self, level: float) -> pd.DataFrame:
        """Return the standard columns, sorted."""
        se = np.nan if self.spread is None else np.sqrt(self.spread.variance)[self.order]
        tows = self.sampling.result.table["n"].to_numpy()[survey_rows(self.sampling)[self.years]]
        return index_table(self.rows(), self.estimate[self.order], se, tows[self.year][self.order], level=level)

    def table(self, level: float) -> pd.DataFrame:
        """Return the standard columns, then the proportions and the mean catch rates."""
        spread = np.full(self.year.size, np.nan) if self.spread is None else self.spread.proportion_variance
        weight = self.sampling.design.cells.total(self.sampling.estimate.weight).ravel()[self.years]
        extras = {
            "proportion": self.proportion,
            "proportion_se": np.sqrt(spread),
            "mean_rate": self.estimate / weight[self.year],
        }
        return self.index_table(level).assign(**{name: values[self.order] for name, values in extras.items()})

    def covariance(self, shared: bool) -> Floats | None:
        """Return the covariance of the sorted rows. Unless years have an error in common, they are independent."""
        if self.spread is None or self.spread.covariance is None:
            return None
        survey = np.repeat([job.part.survey for job in self.jobs], [job.kept.sum() for job in self.jobs])
        covariance = (
            self.spread.covariance if shared else np.where(survey[:, None] == survey, self.spread.covariance, 0)
        )
        return covariance[np.ix_(self.order, self.order)]

    def effective_n(self) -> Floats:
        """Return the size of the simple random sample whose proportions would vary as much in all."""
        if self.spread is None:
            return np.full(self.years.size, np.nan)
        p = np.nan_to_num(self.proportion)
        variance = np.bincount(self.year, np.where(self.known, self.spread.proportion_variance, 0))
        # Rounding can leave a trace of variance where there is none.
        return ratio(np.bincount(self.year, p * (1 - p)), np.where(variance > 1e-24, variance, 0), np.nan)

    def pairs(self) -> pd.DataFrame | None:
        """Return the covariances within each year, with a row for each pair of the result's rows."""
        if self.spread is None or not self.spread.within:
            return None
        sizes = np.bincount(self.year)
        own = np.split(np.arange(self.year.size), np.cumsum(sizes)[:-1])
        a, b = (np.concatenate([spread(rows, rows.size) for rows in own]) for spread in (np.repeat, np.tile))
        rank = np.argsort(self.order)
        order = np.lexsort((rank[b], rank[a]))
        common = ["year", *self.sampling.design.by]
        others = self.keys.drop(columns=common)
        sides = [self.keys[common].take(a[order])]
        sides += [others.take(rows[order]).add_suffix(suffix) for rows, suffix in ((a, "_a"), (b, "_b"))]
        table = pd.concat([side.reset_index(drop=True) for side in sides], axis=1)
        for position, name in enumerate(("covariance", "proportion_covariance")):
            table[name] = np.concatenate([found[position].ravel() for found in self.spread.within])[order]
        return table

    def total(self) -> pd.DataFrame:
        """Return the survey's own index, which the rows sum to."""
        return self.sampling.result.table[["year", *self.sampling.design.by, *INDEX_COLUMNS]].copy()

    def report_share(self, what: str, share: Floats) -> str:
        """Word the share of fish that something holds for: overall, and in the years where it is largest."""
        index = np.nan_to_num(self.sampling.estimate.index.ravel()[self.years])
        share = np.nan_to_num(share)
        text = f"{percent(float(ratio(share @ index, index.sum()))).capitalize()} of all fish {what}"
        worst = np.argsort(-share, kind="stable")[: np.count_nonzero(share)]
        if self.years.size == 1 or not worst.size:
            return f"{text}."
        names = labels(self.sampling.design.row_keys().take(self.years[worst[:5]]))
        found = (f"{percent(share[year])} in {name}" for year, name in zip(worst, names, strict=False))
        return f"{text}: {listing(found, worst.size)}."


def keep_rows(sampling: Sampling, part: Part, wanted: Bools, blank: int) -> Bools:
    """Give each domain that has an index at least the row of column `blank`, and the others none."""
    kept = wanted.copy()
    kept[:, blank] |= ~kept.any(axis=1)
    return kept & sampling.estimate.present.ravel()[part.rows, None]


def compose(
    sampling: Sampling,
    jobs: Sequence[Job],
    splits: pd.DataFrame,
    name: str | None,
    resampling: Resampling,
    unsexed: str | float | None = None,
) -> Composition:
    """Gather the jobs' rows, with their values in a column `name`, and run the bootstrap."""
    places = [np.nonzero(job.kept) for job in jobs]
    row = np.concatenate([job.part.rows[domain] for job, (domain, _) in zip(jobs, places, strict=True)])
    split = np.concatenate([job.split[column] for job, (_, column) in zip(jobs, places, strict=True)])
    value = np.concatenate([job.value[column] for job, (_, column) in zip(jobs, places, strict=True)])
    year, years = pd.factorize(row)
    keys = sampling.design.row_keys().take(row).reset_index(drop=True)
    keys = pd.concat([keys, split_values(splits, split, unsexed)], axis=1)
    if name is not None:
        keys[name] = whole_if_possible(value)
    spread = None
    if resampling.replicates:
        crossed = name == "age" and (np.bincount(year) ** 2).sum() <= MAX_PAIRS
        seed = choose_seed(resampling.seed)
        spread = bootstrap(sampling, jobs, resampling.replicates, seed, resampling.workers, crossed)
        spread = spread._replace(within=[found for found in spread.within if found[0].size])
        if spread.covariance is None:
            note(f"The covariance matrix is kept for up to {MAX_COVARIANCE_ROWS:,} rows, and there are {row.size:,}.")
    estimate = np.concatenate([job.estimate[job.kept] for job in jobs])
    order = np.argsort(group(keys)[0], kind="stable")
    return Composition(sampling, jobs, keys, order, year, years, estimate, ~np.isnan(value), spread)


def length_coverage(found: Composition, fate: str = "keep a missing length") -> dict[str, np.ndarray]:
    """Count each year's measured tows and fish, and report the fish whose tows or strata have no lengths."""
    columns: dict[str, list[Floats]] = {name: [] for name in ("tows", "fish", "borrowed", "lost", "unmeasured")}
    for job in found.jobs:
        sample = job.part.sample
        used = sample.factor[sample.stratum] > 0
        measured, fish = sample.measured * used, sample.factor[sample.stratum] * sample.rate
        bare = (measured == 0) & (fish > 0)
        borrows = bare & (np.add.reduceat(measured, sample.starts) > 0)[sample.stratum]
        by_tow = {"tows": measured > 0, "fish": measured, "borrowed": fish * borrows, "unmeasured": borrows}
        for name, values in by_tow.items():
            columns[name].append(sample.by_domain(np.add.reduceat(values.astype(float), sample.starts)))
        columns["lost"].append(raise_sample(sample)[:, -1])
    yearly = {name: found.each_year(values) for name, values in columns.items()}
    index = found.sampling.estimate.index.ravel()[found.years]
    borrowed, lost = ratio(yearly["borrowed"], index), ratio(yearly["lost"], index)
    if tows := round(yearly["unmeasured"].sum()):
        share = found.report_share("are in those tows", borrowed)
        warn(f"{plural(tows, 'tow')} with a catch but no lengths took the composition of the stratum. {share}")
    if lost.any():
        warn(found.report_share(f"are in strata without any lengths, and {fate}", lost))
    return {
        "tows": yearly["tows"].astype(np.int64),
        "fish": whole_if_possible(yearly["fish"]),
        "unmeasured_share": borrowed,
        "no_length_share": lost,
    }


def shared_meta(sampling: Sampling, resampling: Resampling) -> dict[str, Any]:
    """Return the entries of `meta` that say where the numbers came from."""
    return {
        "seed": resampling.seed,
        "unit": sampling.result.meta.get("unit"),
        "rate_unit": rate_unit(sampling.design),
        "survey_by": sampling.design.by,
        "stock_by": [*series_columns(sampling.design), *sampling.design.groups.columns],
        "corrected": sampling.correction is not None,
    }


def describe_raising(sampling: Sampling, unmeasured: str) -> str:
    catch = "catch" if sampling.correction is None else "catch, corrected for trawl efficiency,"
    return (
        f"The {sampling.measured.count.sum():,.0f} measured fish were raised to each tow's {catch} and expanded by "
        f"stratum; tows without lengths took their stratum's {unmeasured} composition."
    )


def describe_bootstrap(sampling: Sampling, resampling: Resampling, each_time: str = "") -> str:
    if not resampling.replicates:
        return "No uncertainty was estimated."
    efficiency = "" if sampling.correction is None else ", each with one draw of the efficiency for all years"
    return (
        f"Standard errors come from {resampling.replicates:,} bootstrap replicates of tows within strata, then of "
        f"fish within tows{each_time}{efficiency}; the {resampling.level * 100:g}% intervals are lognormal."
    )
