"""A survey's numbers at length."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.types import Floats, Ints, Names, ResultLike, TableLike, Workers
from pyfishidx.survey.classes import blank_split
from pyfishidx.survey.composition import (
    Resampling,
    compose,
    describe_bootstrap,
    describe_raising,
    keep_rows,
    length_coverage,
    shared_meta,
)
from pyfishidx.survey.parts import Part, Sampling, read_sampling, split_into_parts
from pyfishidx.survey.raising import raise_sample
from pyfishidx.survey.two_stage import Block, Job


@public
def numbers_at_length(
    survey: ResultLike,
    lengths: TableLike,
    *,
    length: str = "length",
    count: str | None = "count",
    by: Names | None = None,
    bin_width: float | None = None,
    unmeasured: Literal["weighted", "unweighted"] = "weighted",
    level: float = 0.95,
    replicates: int = 1000,
    seed: int | None = None,
    workers: Workers = None,
) -> AbundanceIndex:
    """Divide a survey's index among length classes.

    Each tow's measured fish are raised to its catch and expanded by stratum. The fish of a stratum without
    any lengths keep a missing length, so the numbers always sum to the index.

    Parameters
    ----------
    survey
        A stratified or corrected index of numbers. Its tow key and `by` groups carry over.
    lengths
        Length frequencies, with the survey's tow key and species.
    length, count
        The columns of the length and of the number of fish measured.
    by
        Columns that split a catch further, such as sex.
    bin_width
        The width of a length class, which is named by its lower bound. By default lengths stay as recorded.
    unmeasured
        A tow with a catch but no lengths takes its stratum's composition that year: "weighted" by catch rate,
        or "unweighted", the plain mean of the measured tows' proportions.
    level
        The confidence level of the interval.
    replicates
        The number of bootstrap replicates, of tows within strata and then fish within tows. 0 skips them.
    seed
        The seed of the bootstrap. The one used is recorded.
    workers
        Where the bootstrap runs: a number of threads, an executor, or a Dask client or address.

    Returns
    -------
    An abundance index with a row for each length that has fish, and the further columns `proportion`,
    `proportion_se` and `mean_rate`. Its details are `sample_size`, `gaps`, `total` and `tows`.

    References
    ----------
    Kotwicki, S., Ianelli, J. N. and Punt, A. E. 2014. Correcting density-dependent effects in abundance
    estimates from bottom-trawl surveys. ICES Journal of Marine Science 71: 1107–1116.
    """
    resampling = Resampling.checked(replicates, seed, workers, level)
    sampling = read_sampling(survey, lengths, length, count, by)
    parts, splits = split_into_parts(sampling, bin_width, unmeasured == "weighted")
    blank = blank_split(splits, None)
    found = compose(sampling, [_job(sampling, part, blank) for part in parts], splits, "length", resampling)
    coverage = length_coverage(found)
    details = {
        "sample_size": found.yearly(
            tows=coverage.pop("tows"), fish=coverage.pop("fish"), effective_n=found.effective_n()
        ),
        "gaps": found.yearly(**coverage),
        "total": found.total(),
        "tows": _tows(sampling),
    }
    meta = shared_meta(sampling, resampling) | {
        "tow": list(sampling.design.tow_keys().columns),
        "bin_width": bin_width,
        "description": f"{describe_raising(sampling, unmeasured)} {describe_bootstrap(sampling, resampling)}",
    }
    covariance = found.covariance(shared=sampling.correction is not None)
    return AbundanceIndex(found.table(level), details, meta=meta, covariance=covariance)


@dataclass(frozen=True)
class _Unchanged:
    size: int = 0

    def resampled(self, numbers: Floats, block: Block) -> Floats:
        return numbers


def _job(sampling: Sampling, part: Part, blank: int) -> Job:
    numbers = raise_sample(part.sample)
    split: Ints = np.append(np.repeat(part.splits, part.lengths.size), blank)
    length = np.append(np.tile(part.lengths, part.splits.size), np.nan)
    return Job(part, _Unchanged(), split, length, numbers, keep_rows(sampling, part, numbers != 0, -1))


def _tows(sampling: Sampling) -> pd.DataFrame:
    """Return each tow's year and groups, by which later steps place specimens that only name their tow."""
    design = sampling.design
    keys = design.tow_keys()
    domains = design.cells.domains.take(design.cells.domain[design.cells.of_tow]).reset_index(drop=True)
    return pd.concat([domains, keys[[name for name in keys if name not in domains]]], axis=1)
