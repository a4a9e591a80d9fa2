"""The distributions of a catch given its linear predictor η, as negative log densities with their derivatives."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, digamma, expit, gammaln

from pyfishidx.core.tweedie import series_term
from pyfishidx.core.types import Floats


class Terms(NamedTuple):
    """The part of each observation's negative log density that depends on η, and three derivatives in η."""

    value: Floats
    first: Floats
    second: Floats
    third: Floats


# The derivatives of `value`, `first` and `second` in one of the family's parameters.
Slopes = list[tuple[Floats, Floats, Floats]]


class Family(ABC):
    """A distribution with its observations. `values` are its parameters on their working scales."""

    names: tuple[str, ...] = ()
    bounds: tuple[tuple[float, float], ...] = ()

    def __init__(self, y: Floats) -> None:
        self.y = y

    @abstractmethod
    def terms(self, eta: Floats, values: Floats) -> Terms: ...

    def slopes(self, eta: Floats, values: Floats) -> Slopes:
        return []

    def constant(self, values: Floats) -> tuple[float, Floats]:
        """Return the rest of the negative log density, summed, and its gradient."""
        return 0.0, np.zeros(0)

    def level(self, offset: Floats) -> float:
        """Return a constant η, before the offset, to start from."""
        return float(np.log(np.mean(self.y / np.exp(offset))))

    def start(self, eta: Floats) -> Floats:
        return np.zeros(len(self.names))

    def mean(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the mean, and its first two derivatives in η divided by it."""
        return np.exp(eta), np.ones_like(eta), np.ones_like(eta)

    def gradient(self, eta: Floats, values: Floats) -> Floats:
        """Return the gradient in the family's parameters with η held still."""
        return self.constant(values)[1] + [value.sum() for value, _, _ in self.slopes(eta, values)]


class Binomial(Family):
    """Presence, with a logit link."""

    def terms(self, eta: Floats, values: Floats) -> Terms:
        chance, rest = expit(eta), expit(-eta)
        return Terms(
            np.logaddexp(0, eta) - self.y * eta, chance - self.y, chance * rest, chance * rest * (rest - chance)
        )

    def level(self, offset: Floats) -> float:
        return float(np.log(self.y.mean() / (1 - self.y.mean())) - offset.mean())

    def mean(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        chance, rest = expit(eta), expit(-eta)
        return chance, rest, rest * (rest - chance)


class Poisson(Family):
    def terms(self, eta: Floats, values: Floats) -> Terms:
        mean = np.exp(eta)
        return Terms(mean - self.y * eta, mean - self.y, mean, mean)

    def constant(self, values: Floats) -> tuple[float, Floats]:
        return float(gammaln(self.y + 1).sum()), np.zeros(0)


class NegativeBinomial(Family):
    """The variance is μ + μ²/φ."""

    names, bounds = ("phi",), ((-9, 11),)

    def terms(self, eta: Floats, values: Floats) -> Terms:
        excess, total = eta - values[0], self.y + np.exp(values[0])
        share, rest = expit(excess), expit(-excess)
        second = total * share * rest
        value = np.exp(values[0]) * np.logaddexp(0, excess) + self.y * np.logaddexp(0, -excess)
        return Terms(value, np.exp(values[0]) * share - self.y * rest, second, second * (rest - share))

    def slopes(self, eta: Floats, values: Floats) -> Slopes:
        excess, phi, terms = eta - values[0], np.exp(values[0]), self.terms(eta, values)
        share = phi * expit(excess)
        value = phi * np.logaddexp(0, excess) - terms.first
        return [(value, share - terms.second, share * expit(-excess) - terms.third)]

    def constant(self, values: Floats) -> tuple[float, Floats]:
        phi, y = np.exp(values[0]), self.y[self.y > 0]
        return float((betaln(phi, y) + np.log(y)).sum()), np.array([phi * (digamma(phi) - digamma(y + phi)).sum()])


class Gamma(Family):
    """φ is the shape, so the variance is μ²/φ."""

    names, bounds = ("phi",), ((-7, 9),)

    def terms(self, eta: Floats, values: Floats) -> Terms:
        phi, log_ratio = np.exp(values[0]), np.log(self.y) - eta
        ratio = np.exp(log_ratio)
        return Terms(phi * (ratio - log_ratio), phi * (1 - ratio), phi * ratio, -phi * ratio)

    def slopes(self, eta: Floats, values: Floats) -> Slopes:
        return [self.terms(eta, values)[:3]]

    def constant(self, values: Floats) -> tuple[float, Floats]:
        phi, count = np.exp(values[0]), self.y.size
        value = count * (gammaln(phi) - phi * values[0]) + np.log(self.y).sum()
        return float(value), np.array([count * phi * (digamma(phi) - values[0] - 1)])


class Lognormal(Family):
    """φ is the SD of log y, and exp(η) is the mean of y, not its median."""

    names, bounds = ("phi",), ((-4.5, 3),)

    def terms(self, eta: Floats, values: Floats) -> Terms:
        variance = np.exp(2 * values[0])
        error = eta - variance / 2 - np.log(self.y)
        return Terms(error**2 / (2 * variance), error / variance, np.full_like(eta, 1 / variance), np.zeros_like(eta))

    def slopes(self, eta: Floats, values: Floats) -> Slopes:
        value, first, second, _ = self.terms(eta, values)
        return [(-2 * value - first / second, -2 * first - 1, -2 * second)]

    def constant(self, values: Floats) -> tuple[float, Floats]:
        value = self.y.size * (values[0] + np.log(2 * np.pi) / 2) + np.log(self.y).sum()
        return float(value), np.array([float(self.y.size)])


class Tweedie(Family):
    """The variance is φ μ^p. The working scales are log φ and logit(p − 1)."""

    names, bounds = ("phi", "power"), ((-40, 40), (-3.9, 3.9))

    def __init__(self, y: Floats) -> None:
        super().__init__(y)
        self._positive, repeats = np.unique(y[y > 0], return_counts=True)
        self._repeats = repeats.astype(float)

    def _halves(self, eta: Floats, values: Floats) -> tuple[Floats, Floats, float, float]:
        """Return μ^(2−p)/φ, y μ^(1−p)/φ, 2 − p and p − 1."""
        above = float(expit(values[1]))
        return np.exp((1 - above) * eta - values[0]), self.y * np.exp(-above * eta - values[0]), 1 - above, above

    def terms(self, eta: Floats, values: Floats) -> Terms:
        rising, falling, a, b = self._halves(eta, values)
        return Terms(
            rising / a + falling / b, rising - falling, a * rising + b * falling, a**2 * rising - b**2 * falling
        )

    def slopes(self, eta: Floats, values: Floats) -> Slopes:
        rising, falling, a, b = self._halves(eta, values)
        value, first, second = rising / a + falling / b, rising - falling, a * rising + b * falling
        by_power = (rising / a**2 - falling / b**2 - eta * value, -eta * first, -first - eta * second)
        return [(-value, -first, -second), (a * b * by_power[0], a * b * by_power[1], a * b * by_power[2])]

    def constant(self, values: Floats) -> tuple[float, Floats]:
        above = float(expit(values[1]))
        value, by_phi, by_power = series_term(self._positive, np.exp(values[0]), 1 + above, self._repeats)
        return -value, -np.array([by_phi, by_power * above * (1 - above)])

    def start(self, eta: Floats) -> Floats:
        root = np.exp(eta / 2)
        deviance = 4 * np.mean((np.sqrt(self.y) - root) ** 2 / root)  # at p = 1.5
        return np.array([np.log(0.6 * deviance + 1e-3 * root.mean()), 0.0])


# Each family's linear predictors, under the names that the results use.
PARTS: dict[str, dict[str, type[Family]]] = {
    "tweedie": {"all": Tweedie},
    "poisson": {"all": Poisson},
    "negative_binomial": {"all": NegativeBinomial},
    "delta_gamma": {"encounter": Binomial, "positive": Gamma},
    "delta_lognormal": {"encounter": Binomial, "positive": Lognormal},
}
