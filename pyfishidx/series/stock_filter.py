"""An extended Kalman filter for a stock at age, run for a whole batch of parameter vectors at once.

The state is ln N and ln F at each age, mean log recruitment, the permanent part η of the fleet's log catchability
with its yearly change λ, and for each index a year effect and a log catchability at each age.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pyfishidx.core.types import Floats, Ints

# Prior SDs of the first year's state, on the log scale.
_CATCHABILITY_SD = 10.0
_NUMBERS_SD = 2.0
_F_LEVEL_SD, _F_AGE_SD = 0.5, 0.5
# Without a tie between the oldest ages, a stock that is never caught would fit as well as any other.
_F_OLDEST_SD = 0.1
# The linearisation is kept to mortalities at which it means something.
_LOG_F_RANGE = (-14.0, 1.5)

# Positions in a parameter vector. Each index then has two variances: its cells' and its year effect's.
TREND, WALK, RECRUITMENT, F_COMMON, F_AGE, CATCH, INDICES = range(7)


@dataclass(frozen=True)
class Series:
    """Log observations, years × ages and NaN where missing, with each age's relative error variance."""

    name: str
    logs: Floats
    relative_variance: Floats
    timing: float = 0.0


@dataclass(frozen=True)
class Stock:
    """The data of one fit. The first index is the fleet's CPUE. `start` is a rough ln N and ln F, years × ages."""

    catch: Series
    indices: list[Series]
    natural_mortality: Floats
    plus_group: bool
    start: tuple[Floats, Floats]


class Observations(NamedTuple):
    """One year's observations, catches first. `source` is 0 for the catch, and 1 on for the indices."""

    logs: Floats
    source: Ints
    age: Ints
    catches: int
    timing: Floats
    linear: Floats  # the part of the observation's Jacobian that does not depend on the state
    parameter: Ints  # which variance each takes
    relative_variance: Floats


class Step(NamedTuple):
    """What smoothing needs of one year, for the first parameter vector."""

    mean: Floats
    covariance: Floats
    design: Floats
    error: Floats
    error_covariance: Floats
    transition: Floats


@dataclass
class Run:
    """Independent prediction errors after the first year, and the last year's state, for each parameter vector."""

    errors: Floats
    variances: Floats
    mean: Floats
    covariance: Floats
    steps: list[Step] = field(default_factory=list)

    def log_likelihood(self) -> Floats:
        return -0.5 * (np.log(2 * np.pi * self.variances) + self.errors**2 / self.variances).sum(axis=1)


class StockFilter:
    """The layout of the state for one stock, and the filter over it."""

    def __init__(self, stock: Stock) -> None:
        self.stock = stock
        self.years, self.ages = stock.catch.logs.shape
        self.log_n, self.log_f = np.arange(self.ages), np.arange(self.ages, 2 * self.ages)
        self.recruits, self.eta, self.trend = range(2 * self.ages, 2 * self.ages + 3)
        self.year_effects = self.trend + 1 + np.arange(len(stock.indices))
        self._seen = np.array([np.isfinite(series.logs).any(axis=0) for series in stock.indices])
        self.catchability = self.year_effects[-1] + np.cumsum(self._seen).reshape(self._seen.shape)
        self.size = int(self.catchability.max()) + 1
        self.fleet_years = np.flatnonzero(np.isfinite(stock.indices[0].logs).any(axis=1))
        self.observations = [self._observations(year) for year in range(self.years)]
        self._prior = self._first_state()
        # The oldest two ages take the same steps in ln F.
        own = np.minimum(self.log_n, self.ages - 2)
        self._same_step = (own[:, None] == own).astype(float)

    def _observations(self, year: int) -> Observations:
        series = [self.stock.catch, *self.stock.indices]
        logs = np.array([s.logs[year] for s in series])
        source, age = np.nonzero(np.isfinite(logs))
        rows, indexed = np.arange(age.size), source > 0
        linear = np.zeros((age.size, self.size))
        linear[rows, age] = 1
        linear[rows[indexed], self.catchability[source[indexed] - 1, age[indexed]]] = 1
        linear[rows[indexed], self.year_effects[source[indexed] - 1]] = 1
        linear[source == 1, self.eta] = 1
        return Observations(
            logs[source, age],
            source,
            age,
            int((~indexed).sum()),
            np.array([s.timing for s in series])[source],
            linear,
            np.where(indexed, INDICES + 2 * (source - 1), CATCH),
            np.array([s.relative_variance for s in series])[source, age],
        )

    def _first_state(self) -> tuple[Floats, Floats]:
        log_n, log_f = self.stock.start
        mean, variance = np.zeros(self.size), np.zeros(self.size)
        mean[self.log_n], mean[self.log_f], mean[self.recruits] = log_n[0], log_f[0], log_n[:, 0].mean()
        variance[self.log_n] = variance[self.recruits] = _NUMBERS_SD**2
        total = np.exp(log_f) + self.stock.natural_mortality
        for series, states, seen in zip(self.stock.indices, self.catchability, self._seen, strict=True):
            mean[states[seen]] = np.nanmean((series.logs - log_n + series.timing * total)[:, seen], axis=0)
            variance[states[seen]] = _CATCHABILITY_SD**2
        covariance = np.diag(variance)
        own = np.minimum(self.log_n, self.ages - 2)
        covariance[np.ix_(self.log_f, self.log_f)] = _F_LEVEL_SD**2 + _F_AGE_SD**2 * (own[:, None] == own)
        covariance[self.log_f[-1], self.log_f[-1]] += _F_OLDEST_SD**2
        return mean, covariance

    def run(self, parameters: Floats, *, trend_sd: float = 0.0, keep: bool = False) -> Run:
        """Filter once for each row of `parameters`: λ and then variances. λ is known unless it has a `trend_sd`."""
        batch = len(parameters)
        mean, covariance = (np.repeat(part[None], batch, axis=0) for part in self._prior)
        mean[:, self.trend], covariance[:, self.trend, self.trend] = parameters[:, TREND], trend_sd**2
        covariance[:, self.year_effects, self.year_effects] = parameters[:, INDICES + 1 :: 2]
        noise = self._process_noise(parameters)
        errors, variances, steps = [], [], []
        for year, seen in enumerate(self.observations):
            predicted, design = self.predict_observations(mean, year)
            error = seen.logs - predicted
            crossed = design @ covariance
            spread = crossed @ design.mT
            rows = np.arange(seen.age.size)
            spread[:, rows, rows] += parameters[:, seen.parameter] * seen.relative_variance
            before = mean[0], covariance[0], design[0], error[0], spread[0]
            root = np.linalg.cholesky(spread)
            whitened = _solve_lower(root, np.concatenate([crossed, error[:, :, None]], axis=2))
            gain, standard = whitened[:, :, :-1], whitened[:, :, -1]
            mean = mean + (standard[:, None, :] @ gain)[:, 0]
            covariance = covariance - gain.mT.copy() @ gain
            if year > 0:
                errors.append(standard * root[:, rows, rows])
                variances.append(root[:, rows, rows] ** 2)
            # η is 0 in the fleet's first year and stays put after its last, so it ends as the whole change.
            drifting = self.fleet_years[0] <= year < self.fleet_years[-1]
            following, transition = self.advance(mean, year, drifting)
            if keep:
                steps.append(Step(*before, transition[0]))
            if year < self.years - 1:
                mean, covariance = following, transition @ covariance @ transition.mT + noise
                covariance[:, self.eta, self.eta] += drifting * parameters[:, WALK]
        return Run(np.concatenate(errors, axis=1), np.concatenate(variances, axis=1), mean, covariance, steps)

    def _process_noise(self, parameters: Floats) -> Floats:
        noise = np.zeros((len(parameters), self.size, self.size))
        block = slice(self.ages, 2 * self.ages)
        noise[:, 0, 0] = parameters[:, RECRUITMENT]
        noise[:, block, block] = (
            parameters[:, F_COMMON, None, None] + parameters[:, F_AGE, None, None] * self._same_step
        )
        noise[:, self.year_effects, self.year_effects] = parameters[:, INDICES + 1 :: 2]
        return noise

    def _fishing(self, mean: Floats) -> Floats:
        return np.exp(np.minimum(np.maximum(mean[:, self.ages : 2 * self.ages], _LOG_F_RANGE[0]), _LOG_F_RANGE[1]))

    def predict_observations(self, mean: Floats, year: int) -> tuple[Floats, Floats]:
        """Return the expected log catches (Baranov) and log indices of a batch of states, and their Jacobian."""
        seen = self.observations[year]
        fishing = self._fishing(mean)[:, seen.age]
        total = fishing + self.stock.natural_mortality[year, seen.age]
        shift, slope = -seen.timing * total, -seen.timing * fishing
        f, z = fishing[:, : seen.catches], total[:, : seen.catches]
        dying = -np.expm1(-z)
        shift[:, : seen.catches] = np.log(f / z * dying)
        slope[:, : seen.catches] = 1 - f / z + f * (1 - dying) / dying
        design = np.repeat(seen.linear[None], len(mean), axis=0)
        design[:, np.arange(seen.age.size), self.ages + seen.age] = slope
        return mean @ seen.linear.T + shift, design

    def advance(self, mean: Floats, year: int, drifting: bool) -> tuple[Floats, Floats]:
        """Return next year's expected state, and its Jacobian."""
        oldest = self.ages - 1
        fishing = self._fishing(mean)
        survivors = mean[:, : self.ages] - fishing - self.stock.natural_mortality[year]
        linear = np.eye(self.size)
        linear[: self.ages, : self.ages] = np.eye(self.ages, k=-1)
        linear[0, self.recruits], linear[self.eta, self.trend] = 1, drifting
        linear[self.year_effects, self.year_effects] = 0
        following = mean @ linear.T
        following[:, 1 : self.ages] = survivors[:, :-1]
        transition = np.repeat(linear[None], len(mean), axis=0)
        transition[:, self.log_n[1:], self.log_f[:-1]] = -fishing[:, :-1]
        if self.stock.plus_group:
            following[:, oldest] = np.logaddexp(survivors[:, -2], survivors[:, -1])
            share = np.exp(survivors[:, -2:] - following[:, oldest, None])
            transition[:, oldest, self.log_n[-2:]] = share
            transition[:, oldest, self.log_f[-2:]] = -share * fishing[:, -2:]
        return following, transition


def _solve_lower(root: np.ndarray, right: Floats) -> Floats:
    """Solve a batch of triangular systems. NumPy has only a general solver for batches, which is slower."""
    from scipy.linalg.lapack import dtrtri

    if root.shape[1] == 0:
        return right
    return np.array([dtrtri(matrix.T)[0].T for matrix in root]) @ right


def smooth(steps: list[Step], anchor: int) -> tuple[Floats, Floats, Floats]:
    """Return each year's state given all years, its covariance, and its covariance with year `anchor`'s.

    This backward recursion never inverts a state covariance, which is singular when η or λ is fixed.
    """
    size = steps[0].mean.size
    means, covariances = np.empty((len(steps), size)), np.empty((len(steps), size, size))
    score, information = np.zeros(size), np.zeros((size, size))
    carries, shrinks = np.empty_like(covariances), np.empty_like(covariances)
    for year, step in reversed(list(enumerate(steps))):
        weighted = np.linalg.solve(step.error_covariance, step.design).T
        carries[year] = carry = step.transition @ (np.eye(size) - step.covariance @ weighted @ step.design)
        score = weighted @ step.error + carry.T @ score
        information = weighted @ step.design + carry.T @ information @ carry
        shrinks[year] = np.eye(size) - information @ step.covariance
        means[year], covariances[year] = step.mean + step.covariance @ score, step.covariance @ shrinks[year]
    crossed = np.empty_like(covariances)
    for year in range(len(steps)):
        early, late = sorted((year, anchor))
        product = steps[early].covariance
        for carry in carries[early:late]:
            product = product @ carry.T
        product = product @ shrinks[late]
        crossed[year] = product if year <= anchor else product.T
    return means, covariances, crossed
