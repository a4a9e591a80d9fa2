"""The bootstrap of tows within strata, then of fish within tows.

Replicates run in blocks and only their sums are kept, so memory does not grow with their number.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pyfishidx.core.resampling import generator
from pyfishidx.core.types import Bools, Floats, Ints, Workers
from pyfishidx.core.workers import run_tasks
from pyfishidx.survey.correction import Correction
from pyfishidx.survey.estimate import MAX_COVARIANCE_ROWS
from pyfishidx.survey.moments import ratio
from pyfishidx.survey.parts import Part, Sampling
from pyfishidx.survey.raising import Picks, pick_tows, raise_resample

_BLOCK, _BLOCK_VALUES = 500, 3_000_000
_EFFICIENCY, _TOWS, _FISH, _SHARED = range(4)  # the random streams


class Block(NamedTuple):
    """The randomness of a block of replicates."""

    picks: Picks
    rng: np.random.Generator  # this part's own
    shared: np.random.Generator  # starts alike in all parts, for errors that years have in common


class Output(Protocol):
    """Turns one part's numbers by class into the columns of a result, such as sexes × ages."""

    @property
    def size(self) -> int:
        """Return how many values its largest array holds for one replicate."""

    def resampled(self, numbers: Floats, block: Block) -> Floats:
        """Turn domains × classes × replicates into domains × columns × replicates."""


class Job(NamedTuple):
    """One part, and its estimate. A result has a row for each entry of `kept`, in the order of the jobs."""

    part: Part
    output: Output
    split: Ints  # of each column; -1 if unknown
    value: Floats  # each column's length or age; NaN if unknown
    estimate: Floats  # domains × columns
    kept: Bools


class Spread(NamedTuple):
    """What the replicates show, by row."""

    variance: Floats
    proportion_variance: Floats
    covariance: Floats | None
    # Of the numbers and of the proportions, for each domain's rows in turn.
    within: list[tuple[Floats, Floats]]


class _Task(NamedTuple):
    job: Job
    seed: int
    block: int
    replicates: int
    rescaled: bool
    correction: Correction | None
    draws: Ints


class _Sums:
    """Running sums of rows × replicates values, taken about the estimate to keep their precision."""

    def __init__(self, centre: Floats, crossed: bool) -> None:
        self._centre, self._crossed, self._count = centre[:, None], crossed, 0
        self._sum = np.zeros(centre.size)
        self._squares = np.zeros((centre.size,) * (1 + crossed))

    def add(self, values: Floats) -> None:
        deviations = values - self._centre
        self._count += values.shape[1]
        self._sum += deviations.sum(axis=1)
        self._squares += deviations @ deviations.T if self._crossed else np.einsum("ij,ij->i", deviations, deviations)

    def covariance(self) -> Floats:
        """Return the matrix if products were summed, else the variances."""
        if self._count < 2:
            return np.full(self._squares.shape, np.nan)
        square = np.outer(self._sum, self._sum) if self._crossed else self._sum**2
        return (self._squares - square / self._count) / (self._count - 1)

    def variance(self) -> Floats:
        return np.maximum(np.diag(self.covariance()) if self._crossed else self.covariance(), 0)


def proportions(numbers: Floats, known: Bools) -> Floats:
    """Return each row's share among the rows of known length or age; NaN for the others."""
    shares = ratio(numbers, numbers[known].sum(axis=0), np.nan)
    shares[~known] = np.nan
    return shares


class _Domain:
    """The sums for one year and group."""

    def __init__(self, estimate: Floats, known: Bools, crossed: bool) -> None:
        self.known = known
        self.numbers, self.shares = _Sums(estimate, crossed), _Sums(proportions(estimate, known), crossed)

    def add(self, values: Floats) -> None:
        self.numbers.add(values)
        self.shares.add(proportions(values[:, values[self.known].sum(axis=0) > 0], self.known))


def bootstrap(
    sampling: Sampling, jobs: Sequence[Job], replicates: int, seed: int, workers: Workers, crossed: bool
) -> Spread:
    """Run the replicates. `crossed` asks for each domain's covariances, however many rows there are in all."""
    domains = [
        [_Domain(e[kept], ~np.isnan(job.value[kept]), crossed) for e, kept in zip(job.estimate, job.kept, strict=True)]
        for job in jobs
    ]
    estimate = np.concatenate([job.estimate[job.kept] for job in jobs])
    everything = _Sums(estimate, True) if estimate.size <= MAX_COVARIANCE_ROWS else None
    block = []
    for position, found in enumerate(run_tasks(_run, _tasks(sampling, jobs, replicates, seed), workers, "Bootstrap")):
        for domain, values in zip(domains[position % len(jobs)], found, strict=True):
            domain.add(values)
        if everything is not None:
            block += found
            if (position + 1) % len(jobs) == 0:
                everything.add(np.vstack(block))
                block = []
    flat = [domain for own in domains for domain in own]
    return Spread(
        np.concatenate([domain.numbers.variance() for domain in flat]),
        np.concatenate([domain.shares.variance() for domain in flat]),
        None if everything is None else everything.covariance(),
        [(domain.numbers.covariance(), domain.shares.covariance()) for domain in flat if crossed],
    )


def _tasks(sampling: Sampling, jobs: Sequence[Job], replicates: int, seed: int) -> list[_Task]:
    largest = max(
        max(job.output.size, job.part.tows.size, job.part.rows.size * job.part.sample.classes) for job in jobs
    )
    size = min(_BLOCK, max(10, _BLOCK_VALUES // largest))
    correction = sampling.correction
    # One draw of the efficiency serves all years of a replicate, and each draw is used equally often.
    draws = np.resize(generator(seed, _EFFICIENCY).permutation(correction.count if correction else 1), replicates)
    rescaled = sampling.result.meta["arguments"].get("bootstrap") != "naive"
    blocks = np.array_split(draws, -(-replicates // size))
    return [
        _Task(job, seed, block, own.size, rescaled, correction, own) for block, own in enumerate(blocks) for job in jobs
    ]


def _run(task: _Task) -> list[Floats]:
    """Return each domain's rows × replicates."""
    job, part = task.job, task.job.part
    rng = generator(task.seed, _FISH, task.block, part.number)
    tows = generator(task.seed, _TOWS, task.block, part.survey)  # species of one survey share their tows
    picks = pick_tows(part.sample, task.replicates, task.rescaled, tows, rng)
    rate = part.sample.rate[:, None]
    if task.correction is not None:
        rate = rates_by_draw(part, task.correction, task.draws)
    numbers = raise_resample(part.sample, rate, picks, rng)
    found = job.output.resampled(numbers, Block(picks, rng, generator(task.seed, _SHARED, task.block)))
    return [values[kept] for values, kept in zip(found, job.kept, strict=True)]


def rates_by_draw(part: Part, correction: Correction, draws: Ints) -> Floats:
    """Return tows × draws corrected catch rates."""
    caught = np.flatnonzero(part.sample.rate > 0)
    records = part.records[caught]
    rates = np.zeros((part.tows.size, draws.size))
    rates[caught] = (correction.multipliers(draws, records) * (part.sample.rate[caught] / correction.mean[records])).T
    return rates
