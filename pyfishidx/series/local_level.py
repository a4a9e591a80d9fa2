"""A random walk or an AR(1) process seen through noise, on statsmodels' Kalman filter."""

from itertools import product
from typing import NamedTuple

import numpy as np

from pyfishidx.core.errors import FitError
from pyfishidx.core.types import Floats

MAX_PHI = 0.999


class Parameters(NamedTuple):
    step_variance: float
    extra_variance: float  # of the errors, beyond what is known
    phi: float = 1.0
    mean: float = 0.0


class Path(NamedTuple):
    """The estimated log level, and the covariance of its errors."""

    level: Floats
    covariance: Floats


class NoisyLevel:
    """A log series `y`, NaN in years without a survey, whose errors have at least the variance `known`."""

    def __init__(self, y: Floats, known: Floats, *, stationary: bool) -> None:
        from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

        self.y, self.known, self.stationary = y, np.nan_to_num(known), stationary
        self._filter = KalmanSmoother(k_endog=1, k_states=1, tolerance=0)
        self._filter.bind(y[:, None].copy())
        self._filter["design"] = self._filter["selection"] = np.ones((1, 1))
        self._filter.initialize_diffuse()

    def _set(self, p: Parameters) -> None:
        self._filter["obs_cov"] = (self.known + p.extra_variance)[None, None, :]
        self._filter["obs_intercept"] = np.array([p.mean])
        self._filter["transition"], self._filter["state_cov"] = np.array([[p.phi]]), np.array([[p.step_variance]])
        if self.stationary:
            self._filter.initialize_known(np.zeros(1), np.array([[p.step_variance / (1 - p.phi**2)]]))

    def log_likelihood(self, p: Parameters) -> float:
        """A random walk's is conditional on the first year."""
        self._set(p)
        return float(self._filter.loglike()) + (0 if self.stationary else np.log(2 * np.pi) / 2)

    def fit(self, *, estimate_extra: bool) -> Parameters:
        """Maximise the likelihood, from the best points of a grid, since it can have two peaks."""
        from scipy.optimize import minimize

        seen = self.y[np.isfinite(self.y)]
        scale = max(float(np.mean(np.diff(seen) ** 2)), 1e-6)
        # The search is over SDs, in which a boundary is an ordinary stationary point.
        axes = [[0.03, 0.2, 0.5, 1.0], [0.05, 0.35, 0.7] if estimate_extra else [0.0]]
        axes += [[-0.5, 0.3, 1.0, 2.0], [0.0]] if self.stationary else []
        free = [i for i in range(len(axes)) if i != 1 or estimate_extra]

        def unpack(x: Floats) -> Parameters:
            full = np.zeros(4)
            full[free] = x
            step, extra = scale * (full[0] ** 2 + 1e-10), scale * full[1] ** 2
            if not self.stationary:
                return Parameters(step, extra)
            return Parameters(step, extra, MAX_PHI * np.tanh(full[2]), seen.mean() + full[3] * np.sqrt(scale))

        def loss(x: Floats) -> float:
            return -self.log_likelihood(unpack(x))

        starts = sorted((np.array(point)[free] for point in product(*axes)), key=loss)[: 3 if self.stationary else 2]
        fits = [minimize(loss, start, method="BFGS", jac="3-point", options={"gtol": 1e-6}) for start in starts]
        best = min(fits, key=lambda fit: fit.fun)
        if not (np.isfinite(best.fun) and np.abs(best.jac).max() < 0.05):
            raise FitError("The smoother's likelihood has no clear maximum. Give error_variance, or use model='ima'.")
        found = unpack(best.x)
        return found._replace(extra_variance=0.0) if found.extra_variance < 1e-9 * scale else found

    def path(self, p: Parameters, *, two_sided: bool) -> Path:
        self._set(p)
        run = self._filter.smooth()
        filtered, predicted = run.filtered_state_cov[0, 0], run.predicted_state_cov[0, 0, 1:-1]
        variance = np.maximum(run.smoothed_state_cov[0, 0] if two_sided else filtered, 0)
        # How much of one year's error passes to its neighbour: backwards when smoothing, forwards when filtering.
        link = p.phi * (filtered[:-1] if two_sided else filtered[1:]) / predicted
        covariance = np.diag(variance)
        carried = np.ones(variance.size)
        for lag in range(1, variance.size):
            carried = carried[:-1] * link[lag - 1 :]
            early = np.arange(carried.size)
            values = carried * (variance[lag:] if two_sided else variance[:-lag])
            covariance[early, early + lag] = covariance[early + lag, early] = values
        level = self._level(p, two_sided)
        if self.stationary:
            # The mean is estimated too. Without its error, a level that never leaves the mean would have no SE.
            below, above = p._replace(mean=p.mean - 1), p._replace(mean=p.mean + 1)
            information = 2 * self.log_likelihood(p) - self.log_likelihood(below) - self.log_likelihood(above)
            reliance = self._level(above, two_sided) - level
            covariance += np.outer(reliance, reliance) / information
        return Path(level, covariance)

    def _level(self, p: Parameters, two_sided: bool) -> Floats:
        self._set(p)
        run = self._filter.smooth()
        return (run.smoothed_state if two_sided else run.filtered_state)[0] + p.mean


def steady_theta(step_variance: float, error_variance: float, phi: float) -> float:
    """Return θ = σe² / σc², the weight that a yearly series' filter settles on for its own forecast."""
    b = step_variance - error_variance * (1 - phi**2)
    predicted = (b + np.sqrt(b**2 + 4 * step_variance * error_variance)) / 2
    return float(error_variance / (error_variance + predicted))
