"""The error distributions of the CPUE models, as functions of the response y and the linear predictor η."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import betaln, digamma, expit, gammaln, xlogy

from pyfishidx.core.tweedie import series_term
from pyfishidx.core.types import Floats

POWER_RANGE, SIZE_RANGE = (1.01, 1.99), (1e-4, 1e6)
_GRID = 4096


class Family(ABC):
    """Each loss is convex in η, so that Newton's method with step halving finds its minimum."""

    estimates_dispersion: ClassVar[bool] = True
    # The responses that a level's effect reaches only at minus or plus infinity.
    extremes: ClassVar[tuple[int, ...]] = ()

    @abstractmethod
    def loss_and_score(self, y: Floats, eta: Floats) -> tuple[float, Floats]:
        """Return minus the log-likelihood at unit dispersion, up to a constant, and its slope downhill in each η."""

    @abstractmethod
    def deviance(self, y: Floats, eta: Floats) -> float: ...

    @abstractmethod
    def log_likelihood(self, y: Floats, eta: Floats, deviance: float) -> float:
        """Return the log-likelihood as R's logLik has it."""

    def weights(self, eta: Floats) -> Floats | None:
        """Return each record's expected information, or None if all are 1."""
        return None

    def curvature(self, y: Floats, eta: Floats) -> Floats | None:
        """Return each record's observed information."""
        return self.weights(eta)

    def start(self, y: Floats, offset: Floats) -> Floats:
        """Return a first guess at η − offset."""
        rate = y * np.exp(-offset)
        return np.log((rate + rate.mean()) / 2)


class LogNormal(Family):
    """Least squares on the logarithm of the catch."""

    def start(self, y: Floats, offset: Floats) -> Floats:
        return np.log(y) - offset

    def loss_and_score(self, y: Floats, eta: Floats) -> tuple[float, Floats]:
        residual = np.log(y) - eta
        return float(residual @ residual) / 2, residual

    def deviance(self, y: Floats, eta: Floats) -> float:
        return 2 * self.loss_and_score(y, eta)[0]

    def log_likelihood(self, y: Floats, eta: Floats, deviance: float) -> float:
        return -y.size / 2 * (np.log(2 * np.pi * deviance / y.size) + 1)


class Gamma(Family):
    def start(self, y: Floats, offset: Floats) -> Floats:
        logs = np.log(y)
        logs -= offset
        variance = logs @ logs / y.size - logs.mean() ** 2
        logs += min(variance / 4, 0.5)  # the mean of logarithms lies below the logarithm of the mean
        return logs

    def loss_and_score(self, y: Floats, eta: Floats) -> tuple[float, Floats]:
        score = np.exp(eta)
        np.divide(y, score, out=score)
        score -= 1
        return score.sum() + eta.sum(), score

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        return y * np.exp(-eta)

    def deviance(self, y: Floats, eta: Floats) -> float:
        logs = np.log(y)
        logs -= eta
        return -2 * (logs.sum() - np.expm1(logs, out=logs).sum())

    def log_likelihood(self, y: Floats, eta: Floats, deviance: float) -> float:
        shape = y.size / deviance
        return y.size * (shape * np.log(shape) - shape - gammaln(shape) - 0.5) - np.log(y).sum()


class Binomial(Family):
    estimates_dispersion = False
    extremes = (0, 1)

    def start(self, y: Floats, offset: Floats) -> Floats:
        return np.log(3) * (2 * y - 1) - offset

    def loss_and_score(self, y: Floats, eta: Floats) -> tuple[float, Floats]:
        sign = 2 * y - 1
        margin = sign * eta
        loss = np.log1p(np.exp(-np.abs(margin))).sum() - np.minimum(margin, 0).sum()
        return loss, sign * expit(-margin)

    def weights(self, eta: Floats) -> Floats:
        odds = np.exp(-np.abs(eta))
        return odds / (1 + odds) ** 2

    def deviance(self, y: Floats, eta: Floats) -> float:
        return 2 * self.loss_and_score(y, eta)[0]

    def log_likelihood(self, y: Floats, eta: Floats, deviance: float) -> float:
        return -deviance / 2


class Poisson(Family):
    estimates_dispersion = False
    extremes = (0,)

    def loss_and_score(self, y: Floats, eta: Floats) -> tuple[float, Floats]:
        mean = np.exp(eta)
        return mean.sum() - y @ eta, y - mean

    def weights(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def deviance(self, y: Floats, eta: Floats) -> float:
        return 2 * np.sum(xlogy(y, y) - y * eta - y + np.exp(eta))

    def log_likelihood(self, y: Floats, eta: Floats, deviance: float) -> float:
        return np.sum(y * eta - np.exp(eta) - gammaln(y + 1))


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """The variance is μ + μ²/size."""

    size: float = 1.0
    estimates_dispersion = False
    extremes = (0,)

    def loss_and_score(self, y: Floats, eta: Floats) -> tuple[float, Floats]:
        mean = np.exp(eta)
        return float((y + self.size) @ np.log1p(mean / self.size) - y @ eta), (y - mean) / (1 + mean / self.size)

    def weights(self, eta: Floats) -> Floats:
        return 1 / (np.exp(-eta) + 1 / self.size)

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        return self.weights(eta) * (y + self.size) / (np.exp(eta) + self.size)

    def deviance(self, y: Floats, eta: Floats) -> float:
        mean = np.exp(eta)
        return 2 * np.sum(xlogy(y, y) - y * eta - (y + self.size) * np.log1p((y - mean) / (mean + self.size)))

    def log_likelihood(self, y: Floats, eta: Floats, deviance: float) -> float:
        ways = -betaln(self.size, y + 1) - np.log(self.size + y) - y * np.log(self.size)
        return ways.sum() - self.loss_and_score(y, eta)[0]


@dataclass(frozen=True)
class Tweedie(Family):
    """The variance is φ μ^power. `scale` is the φ of highest likelihood."""

    power: float = 1.5
    scale: float = np.nan
    extremes = (0,)

    def _pair(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        return y * np.exp((1 - self.power) * eta), np.exp((2 - self.power) * eta)

    def loss_and_score(self, y: Floats, eta: Floats) -> tuple[float, Floats]:
        seen, expected = self._pair(y, eta)
        return seen.sum() / (self.power - 1) + expected.sum() / (2 - self.power), seen - expected

    def weights(self, eta: Floats) -> Floats:
        return np.exp((2 - self.power) * eta)

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        seen, expected = self._pair(y, eta)
        return (self.power - 1) * seen + (2 - self.power) * expected

    def deviance(self, y: Floats, eta: Floats) -> float:
        p = self.power
        return 2 * (self.loss_and_score(y, eta)[0] - np.sum(y ** (2 - p)) / ((p - 1) * (2 - p)))

    def log_likelihood(self, y: Floats, eta: Floats, deviance: float) -> float:
        values, repeats = _summary_of_positives(y)
        return series_term(values, self.scale, self.power, repeats)[0] - self.loss_and_score(y, eta)[0] / self.scale


def likeliest_size(y: Floats, eta: Floats) -> NegativeBinomial:
    """Estimate the negative binomial's size at given means."""
    from scipy.optimize import brentq

    mean, (values, repeats) = np.exp(eta), np.unique(y, return_counts=True)

    def slope(log_size: float) -> float:
        size = np.exp(log_size)
        by_record = (mean - y) / (mean + size) - np.log1p(mean / size)
        return repeats @ (digamma(values + size) - digamma(size)) + by_record.sum()

    low, high = np.log(SIZE_RANGE)
    if slope(low) <= 0 or slope(high) >= 0:
        return NegativeBinomial(SIZE_RANGE[int(slope(low) > 0)])
    return NegativeBinomial(float(np.exp(brentq(slope, low, high, xtol=1e-11))))


def likeliest_power(y: Floats, eta: Floats, last: Tweedie, *, fixed: bool) -> Tweedie:
    """Estimate the Tweedie's φ and, unless `fixed`, its power, at given means."""
    from scipy.optimize import minimize

    # In units of the mean catch, φ and the power are nearly uncorrelated.
    unit = y.mean()
    y, eta = y / unit, eta - np.log(unit)
    values, repeats = _summary_of_positives(y)

    def objective(point: Floats) -> tuple[float, Floats]:
        scale, p = np.exp(point[0]), point[1]
        seen, expected = y * np.exp((1 - p) * eta) / (p - 1), np.exp((2 - p) * eta) / (2 - p)
        loss = (seen.sum() + expected.sum()) / scale
        by_power = (expected.sum() / (2 - p) - seen.sum() / (p - 1) - (seen + expected) @ eta) / scale
        series = series_term(values, scale, p, repeats)
        return (loss - series[0]) / y.size, np.array([-loss - series[1], by_power - series[2]]) / y.size

    guess = last.deviance(y, eta) / y.size if np.isnan(last.scale) else last.scale / unit ** (2 - last.power)
    found = minimize(
        objective,
        [np.log(max(guess, 1e-6)), last.power],
        jac=True,
        method="L-BFGS-B",
        bounds=[(-14, 14), (last.power, last.power) if fixed else POWER_RANGE],
        options={"ftol": 1e-14, "gtol": 1e-8},
    )
    return Tweedie(float(found.x[1]), float(np.exp(found.x[0]) * unit ** (2 - found.x[1])))


def _summary_of_positives(y: Floats) -> tuple[Floats, Floats]:
    """Return values and weights that give the sum of a smooth function over the positive catches.

    Many distinct catches are shared among the nodes of a fine grid in log y, by cubic interpolation.
    """
    values, repeats = np.unique(y[y > 0], return_counts=True)
    if values.size <= _GRID:
        return values, repeats.astype(float)
    logs = np.log(values)
    step = np.ptp(logs) / (_GRID - 4)
    node, t = np.divmod((logs - logs[0]) / step, 1)
    shares = -t * (t - 1) * (t - 2), 3 * (t * t - 1) * (t - 2), -3 * t * (t + 1) * (t - 2), t * (t * t - 1)
    weights = np.sum([np.bincount(node.astype(np.intp) + k, repeats * s / 6, _GRID) for k, s in enumerate(shares)], 0)
    return np.exp(logs[0] + step * (np.arange(_GRID) - 1))[weights != 0], weights[weights != 0]
