"""Maximum likelihood for the stock filter, and standard errors that allow for the estimated variances."""

from dataclasses import dataclass

import numpy as np

from pyfishidx.core.errors import FitError
from pyfishidx.core.types import Bools, Floats
from pyfishidx.series.drift_models import Estimate
from pyfishidx.series.stock_filter import CATCH, F_AGE, F_COMMON, INDICES, RECRUITMENT, TREND, WALK, Run, StockFilter

# The search is over ln(variance + _OFFSET), on which a variance of zero is a bound with a slope, not a plateau.
_OFFSET = 0.03**2
_STEP = 1e-5
MAX_SD, MIN_ERROR_SD, MAX_TREND = 2.5, 0.02, 0.5
_TREND_PRIOR_SD = 0.3


@dataclass(frozen=True)
class Fit:
    """One model's fit. `parameters` is λ and the variances, and `estimated` marks those that the model has."""

    log_likelihood: float
    parameters: Floats
    estimated: Bools
    run: Run
    drift: Estimate
    log_biomass: Estimate
    correlation: float  # of the two estimates


def _parameters(points: Floats) -> Floats:
    values = np.maximum(np.exp(points) - _OFFSET, 0)
    values[..., TREND] = points[..., TREND]
    return values


def _point(trend: float, sd: Floats) -> Floats:
    point = np.log(sd**2 + _OFFSET)
    point[TREND] = trend
    return point


def _information(run: Run) -> Floats:
    """Return Fisher's information from a run whose later rows each take a small step in one parameter."""
    errors = (run.errors[1:] - run.errors[0]) / np.sqrt(run.variances[0]) / _STEP
    variances = np.log(run.variances[1:] / run.variances[0]) / _STEP
    return errors @ errors.T + variances @ variances.T / 2


class Search:
    """The fits of one stock. Each model starts from the transitory one, which it contains."""

    def __init__(self, model: StockFilter, last_weights: Floats) -> None:
        self.model, self.weights = model, last_weights
        # With one age, a year effect is the same thing as a cell's error.
        has_year_effect = [np.isfinite(series.logs).sum(axis=1).max() > 1 for series in model.stock.indices]
        size = INDICES + 2 * len(has_year_effect)
        self.free = np.ones(size, dtype=bool)
        self.free[[TREND, WALK]], self.free[INDICES + 1 :: 2] = False, has_year_effect
        sd, least = np.zeros(size), np.zeros(size)
        sd[[RECRUITMENT, F_COMMON, F_AGE, CATCH]] = 0.5, 0.12, 0.07, 0.15
        sd[INDICES::2], sd[INDICES + 1 :: 2] = 0.25, 0.15 * np.array(has_year_effect)
        least[[RECRUITMENT, CATCH]] = least[INDICES::2] = MIN_ERROR_SD
        self.lower, self.upper = _point(-MAX_TREND, least), _point(MAX_TREND, np.full(size, MAX_SD))
        self.base, self.base_likelihood = self._maximise(_point(0, sd), self.free)

    def fit(self, name: str) -> Fit:
        free, point, likelihood, trend_sd = self.free.copy(), self.base.copy(), self.base_likelihood, 0.0
        if name != "transitory":
            free[TREND if name == "trend" else WALK] = True
            if name == "random_walk":
                point[WALK] = np.log(0.07**2 + _OFFSET)
            point, likelihood = self._maximise(point, free)
            if likelihood < self.base_likelihood:
                point, likelihood = self._maximise(self.base, free)
        varying = free.copy()
        if name == "trend":
            # With λ as a state the variances lose no degree of freedom to it, and its error reaches the stock.
            varying[TREND], trend_sd = False, _TREND_PRIOR_SD
            point, _ = self._maximise(point, varying, trend_sd)
        run = self._around(point, varying, trend_sd, keep=True)
        drift, log_biomass, correlation = self._last_year(run)
        if name == "random_walk":
            # A walk shrinks the net change towards zero, and its SE with it. Report how well the data measure it.
            unshrunk = self._last_year(self._around(point, varying, _TREND_PRIOR_SD))[0]
            drift = unshrunk._replace(value=drift.value)
        return Fit(likelihood, _parameters(point), free, run, drift, log_biomass, correlation)

    def _around(self, point: Floats, free: Bools, trend_sd: float, keep: bool = False) -> Run:
        points = np.vstack([point, point + _STEP * np.eye(point.size)[free]])
        try:
            return self.model.run(_parameters(points), trend_sd=trend_sd, keep=keep)
        except np.linalg.LinAlgError:
            raise FitError(_ADVICE.format("The filter diverged")) from None

    def _maximise(self, start: Floats, free: Bools, trend_sd: float = 0.0) -> tuple[Floats, float]:
        """Search in coordinates scaled by the information, and rescale whenever the search stops short."""
        point = start.copy()
        run = self._around(point, free, trend_sd)
        for _ in range(6):
            point = self._climb(point, free, trend_sd, run)
            run = self._around(point, free, trend_sd)
            likelihood = run.log_likelihood()
            slope = (likelihood[1:] - likelihood[0]) / _STEP
            room = np.where(slope > 0, (self.upper - point)[free], (point - self.lower)[free])
            gain = np.abs(slope) * np.minimum(np.abs(slope) / (np.diag(_information(run)) + 0.1), room)
            if gain.sum() < 2e-3:
                return point, float(likelihood[0])
        raise FitError(_ADVICE.format("The likelihood's maximum was not found"))

    def _climb(self, start: Floats, free: Bools, trend_sd: float, first: Run) -> Floats:
        from scipy.optimize import minimize

        scale = np.sqrt(np.diag(_information(first)) + 2)
        origin = first.log_likelihood()

        def moved(step: Floats) -> Floats:
            point = start.copy()
            point[free] += step / scale
            return np.clip(point, self.lower, self.upper)

        def loss(step: Floats) -> tuple[float, Floats]:
            likelihood = self._around(moved(step), free, trend_sd).log_likelihood() if step.any() else origin
            return origin[0] - likelihood[0], (likelihood[0] - likelihood[1:]) / _STEP / scale

        bounds = np.column_stack([(self.lower - start)[free] * scale, (self.upper - start)[free] * scale])
        options = {"gtol": 5e-3, "ftol": 1e-9, "maxfun": 80, "maxcor": 20}
        return moved(minimize(loss, 0 * scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)

    def _last_year(self, run: Run) -> tuple[Estimate, Estimate, float]:
        """Return the mean yearly change of η, the last log biomass, and their correlation."""
        model = self.model
        biomass = np.exp(run.mean[:, model.log_n]) * self.weights
        gradient = np.zeros((len(biomass), 2, model.size))
        gradient[:, 0, model.eta] = 1 / np.ptp(model.fleet_years)
        gradient[:, 1, model.log_n] = biomass / biomass.sum(axis=1, keepdims=True)
        values = np.column_stack([run.mean[:, model.eta] / np.ptp(model.fleet_years), np.log(biomass.sum(axis=1))])
        covariance = gradient @ run.covariance @ gradient.mT
        variances = np.diagonal(covariance, axis1=1, axis2=2)
        # The ridge stands for the bounds, which limit a variance that the data say nothing about.
        spread = np.linalg.inv(_information(run) + 0.1 * np.eye(len(values) - 1))
        drift, log_biomass = (_allow_for_variances(values[:, i], variances[:, i], spread) for i in (0, 1))
        product = variances[0].prod()
        return drift, log_biomass, float(covariance[0, 0, 1] / np.sqrt(product)) if product > 0 else np.nan


def _allow_for_variances(values: Floats, variances: Floats, spread: np.ndarray) -> Estimate:
    """Widen an SE for the error in the variance parameters, whose covariance is `spread`.

    Entry 0 of `values` and `variances` is at the estimates, and each other entry is a step away in one of them.
    The added term counts twice: once for the scatter it causes, and once because the plug-in variance is too low.
    """
    moves, changes = (values[1:] - values[0]) / _STEP, (variances[1:] - variances[0]) / _STEP
    variance = max(variances[0], 0) + 2 * moves @ spread @ moves
    doubt = changes @ spread @ changes
    freedom = 2 * variance**2 / doubt if doubt > 0 else np.inf
    return Estimate(float(values[0]), float(np.sqrt(variance)), float(np.clip(freedom, 3, 1000)))


_ADVICE = (
    "{}. Leave out ages with few fish (ages=...), pool the oldest (plus_group=...), add a survey, "
    "and check that each table is in one unit throughout."
)
