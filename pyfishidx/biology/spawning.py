"""A survey's index of spawning biomass."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.biology.curves import Curves, read_curves
from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.keys import labels
from pyfishidx.core.notes import concern, warn
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.types import Floats, Ints, Names, ResultLike, TableLike, Workers
from pyfishidx.survey.classes import blank_split, split_values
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
from pyfishidx.survey.moments import ratio
from pyfishidx.survey.parts import Part, Sampling, read_sampling, split_into_parts
from pyfishidx.survey.raising import raise_sample
from pyfishidx.survey.two_stage import Block, Job


@public
def spawning_biomass(
    survey: ResultLike,
    lengths: TableLike,
    weights: ResultLike,
    maturity: ResultLike,
    *,
    length: str = "length",
    count: str | None = "count",
    by: Names | None = None,
    unmeasured: Literal["weighted", "unweighted"] = "weighted",
    level: float = 0.95,
    replicates: int = 1000,
    seed: int | None = None,
    workers: Workers = None,
) -> AbundanceIndex:
    """Estimate spawning biomass: the sum over lengths of number × mean weight × proportion mature.

    The numbers are those of `numbers_at_length`. Each bootstrap replicate also draws the two curves' parameters,
    and years that share a curve share its error.

    Parameters
    ----------
    survey
        A stratified or corrected index of numbers. Its tow key and `by` groups carry over.
    lengths
        Length frequencies, with the survey's tow key and species, in the curves' unit of length.
    weights
        A result of `length_weight`. The index is in its unit of weight.
    maturity
        A result of `maturity_ogive`, at length.
    length, count
        The columns of the length and of the number of fish measured.
    by
        Columns that split a catch further. With sex, the females have their own row.
    unmeasured
        A tow with a catch but no lengths takes its stratum's composition that year: "weighted" by catch rate,
        or "unweighted", the plain mean of the measured tows' proportions.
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
    An abundance index. The detail `parts` has the `number`, `mature_number` and `biomass` of all fish
    beside it, and `gaps` the shares of fish without lengths.
    """
    resampling = Resampling.checked(replicates, seed, workers, level)
    curves = read_curves(weights, "weights", "length_weight"), read_curves(maturity, "maturity", "maturity_ogive")
    if curves[1].at != "length":
        raise InputError('maturity is an ogive at age, and the survey is weighed by length. Fit it with at="length".')
    sampling = read_sampling(survey, lengths, length, count, by)
    if not sampling.measured.row.size:
        raise InputError(f"{sampling.lengths.name} has no measured fish from a tow with a catch.")
    parts, splits = split_into_parts(sampling, None, unmeasured == "weighted")
    spawners = _spawners(sampling, parts, splits, curves)
    for position in range(2):
        _check_curve(parts, spawners, position)
    jobs = [_job(sampling, part, own) for part, own in zip(parts, spawners, strict=True)]
    found = compose(sampling, jobs, splits, None, resampling)
    coverage = length_coverage(found, "are taken to be like the year's measured fish")
    if (missing := np.isnan(found.estimate)).any():
        where = listing(labels(found.keys[missing]))
        warn(f"There is no index, for lack of lengths, of a weight curve or of an ogive, for {where}.")
    details = {
        "parts": _parts_table(found, spawners),
        "gaps": found.yearly(**{name: coverage[name] for name in ("unmeasured_share", "no_length_share")}),
    }
    bootstrap = describe_bootstrap(sampling, resampling, ", and of the curves' parameters")
    meta = shared_meta(sampling, resampling) | {
        "unit": f"{sampling.result.meta.get('unit')} × mature weight",
        "description": (
            f"{describe_raising(sampling, unmeasured)} The numbers at length were multiplied by the mean weight "
            f"and the proportion mature at length, and summed. {bootstrap}"
        ),
    }
    return AbundanceIndex(found.index_table(level), details, meta=meta, covariance=found.covariance(shared=True))


@dataclass(frozen=True)
class _Spawners:
    """Turns one part's numbers by class into a column for each split."""

    splits: Ints
    columns: Ints  # of the part's own splits
    lengths: Floats
    curves: tuple[Curves, Curves]
    rows: tuple[Ints, Ints]  # of each set of curves, as domains × the part's splits

    @property
    def size(self) -> int:
        return self.rows[0].size * self.lengths.size

    def per_fish(self, position: int, coefficients: Floats) -> Floats:
        """Return domains × splits × lengths × draws weights (position 0) or proportions mature (1)."""
        rows = self.rows[position]
        found = self.curves[position].predict(
            np.repeat(rows.ravel(), self.lengths.size), np.tile(self.lengths, rows.size), coefficients
        )
        return found.T.reshape(*rows.shape, self.lengths.size, len(coefficients))

    def fitted(self, position: int) -> Floats:
        return self.per_fish(position, self.curves[position].coefficients[None])

    def total(self, numbers: Floats, per_fish: Floats | float) -> Floats:
        """Sum domains × classes × replicates numbers over lengths. Fish without a length are like the others."""
        domains, _, replicates = numbers.shape
        measured = numbers[:, :-1].reshape(domains, self.columns.size, self.lengths.size, replicates)
        found = np.zeros((domains, self.splits.size, replicates))
        found[:, self.columns] = np.where(measured > 0, measured * per_fish, 0).sum(axis=2)
        everyone = numbers.sum(axis=1)
        return found * np.where(everyone == 0, 1, ratio(everyone, numbers[:, :-1].sum(axis=1), np.nan))[:, None]

    def resampled(self, numbers: Floats, block: Block) -> Floats:
        weight, mature = (self.per_fish(i, self.curves[i].draw(block.shared, numbers.shape[2])) for i in range(2))
        return self.total(numbers, weight * mature)


def _spawners(
    sampling: Sampling, parts: list[Part], splits: pd.DataFrame, curves: tuple[Curves, Curves]
) -> list[_Spawners]:
    """Find the curves of each part's domains and splits. All years of a stock get the same splits."""
    row = np.concatenate([np.repeat(part.rows, part.splits.size) for part in parts])
    split = np.concatenate([np.tile(part.splits, part.rows.size) for part in parts])
    keys = sampling.design.row_keys().take(row).reset_index(drop=True).join(split_values(splits, split, None))
    ends = np.cumsum([part.rows.size * part.splits.size for part in parts])[:-1]
    weight_rows, ogive_rows = (np.split(own.rows(keys), ends) for own in curves)
    of_stock: dict[int, Ints] = {}
    for part in parts:
        of_stock[part.stock] = np.union1d(of_stock.get(part.stock, part.splits), part.splits)
    found = []
    for part, weight, ogive in zip(parts, weight_rows, ogive_rows, strict=True):
        own = of_stock[part.stock] if of_stock[part.stock].size else np.array([blank_split(splits, None)])
        shape = part.rows.size, part.splits.size
        rows = weight.reshape(shape), ogive.reshape(shape)
        found.append(_Spawners(own, np.searchsorted(own, part.splits), part.lengths, curves, rows))
    return found


def _job(sampling: Sampling, part: Part, spawners: _Spawners) -> Job:
    biomass = spawners.total(raise_sample(part.sample)[..., None], spawners.fitted(0) * spawners.fitted(1))[..., 0]
    kept = keep_rows(sampling, part, np.ones(biomass.shape, dtype=bool), 0)
    return Job(part, spawners, spawners.splits, np.zeros(spawners.splits.size), biomass, kept)


def _check_curve(parts: list[Part], spawners: list[_Spawners], position: int) -> None:
    """Refuse curves in another unit of length, and report fish far outside the lengths that they were fitted on."""
    curves = spawners[0].curves[position]
    fish, far, longest = 0.0, 0.0, np.zeros(len(curves.limits))
    for part, own in zip(parts, spawners, strict=True):
        rows = own.rows[position]
        numbers = raise_sample(part.sample)[:, :-1].reshape(*rows.shape, part.lengths.size) * (rows >= 0)[..., None]
        smallest, largest = np.moveaxis(curves.limits[rows], -1, 0)[..., None]
        fish += numbers.sum()
        far += numbers[(part.lengths < smallest / 1.25) | (part.lengths > largest * 1.25)].sum()
        np.maximum.at(longest, rows, ((numbers > 0) * part.lengths).max(axis=2, initial=0))
    if not fish:
        raise InputError(
            f"{curves.name} has no curve for any of the survey's groups: it has {listing(labels(curves.keys))}."
        )
    scale = np.median((longest / curves.limits[:, 1])[longest > 0])
    if not 0.2 < scale < 5:
        raise InputError(
            f"The longest measured fish are {scale:.2g} times as long as the longest that {curves.name} was fitted on. "
            "Is one in mm and the other in cm? Use the same unit of length for both."
        )
    if far > 0.05 * fish:
        concern(f"{far / fish:.1%} of the fish are well outside the lengths that {curves.name} was fitted on.")


def _parts_table(found: Composition, spawners: list[_Spawners]) -> pd.DataFrame:
    columns: dict[str, list[Floats]] = {"number": [], "mature_number": [], "biomass": []}
    for job, own in zip(found.jobs, spawners, strict=True):
        numbers = raise_sample(job.part.sample)[..., None]
        for values, per_fish in zip(columns.values(), (np.ones(1), own.fitted(1), own.fitted(0)), strict=True):
            values.append(own.total(numbers, per_fish)[..., 0][job.kept])
    return found.rows(**{name: np.concatenate(values) for name, values in columns.items()}, index=found.estimate)
