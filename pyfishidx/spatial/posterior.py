"""The fields given the data, in every year of the index, and how they move with the parameters."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyfishidx.core.types import Floats, Ints
from pyfishidx.spatial.blocks import Covariance, Factor
from pyfishidx.spatial.elements import Sites
from pyfishidx.spatial.fields import Loadings
from pyfishidx.spatial.laplace import Laplace
from pyfishidx.spatial.optimiser import Fit


class Predictor(NamedTuple):
    """A linear predictor at some places in one year.

    Given θ, its mean is `eta` − `skew` and the field has `covariance` at the vertices. The columns of `drift` are
    its responses to independent errors in θ of one SE each, with the movement of the mode included.
    """

    eta: Floats
    skew: Floats
    covariance: Floats
    drift: Floats


class Posterior:
    """One fitted linear predictor. Years without tows, integrated out of the fit, are brought back here."""

    def __init__(self, model: Laplace, fit: Fit, times: Ints) -> None:
        self.model, self.state = model, fit.state
        self.process = replace(model.process, times=np.union1d(model.process.times, times))
        self._basis = model.spectrum.vectors * self.state.scales
        self._factor = self.state.factor
        if self.process.count > model.process.count:
            data = model.data
            loadings = Loadings(model.spectrum, data.sites, self.process.blocks(data.time), self.process)
            precision = self.process.precision(model.split(self.state.theta).process)[0]
            curvatures = loadings.curvatures(self.state.scales, self.state.terms.second)
            self._factor = Factor(precision, curvatures, self.process.count, loadings.size, self.process.chained)
        self._field = self._at_vertices(self.state.theta, self.state.mode)
        self._skew = self._at_vertices(self.state.theta, self.state.skew)

        free = np.flatnonzero(fit.free).tolist()
        root = np.linalg.cholesky(fit.covariance[np.ix_(free, free)])
        origin = self._at_vertices(*fit.origin)
        slopes = [(self._at_vertices(*fit.nudged[j]) - origin) / (fit.nudged[j][0][j] - fit.origin[0][j]) for j in free]
        self._field_drift = np.stack(slopes, axis=-1) @ root
        self._beta_drift = root[: model.data.design.shape[1]]
        self._blocks = self._factor.covariances()
        self._current: Covariance | None = None

    def _at_vertices(self, theta: Floats, coefficients: Floats) -> Floats:
        """Return the fields at the vertices, with their conditional means in the years without tows."""
        parts = self.model.split(theta)
        if self.process.count > self.model.process.count:
            known = np.append(np.isin(self.process.times, self.model.process.times), [True] * self.process.bordered)
            known, precision = known.astype(bool), self.process.precision(parts.process)[0]
            filled = np.empty((len(known), coefficients.shape[1]))
            filled[known] = coefficients
            filled[~known] = -np.linalg.solve(precision[~known][:, ~known], precision[~known][:, known] @ coefficients)
            coefficients = filled
        return coefficients * self.model.spectrum.scales(np.exp(parts.log_range)) @ self.model.spectrum.vectors.T

    def predictor(self, time: int, design: Floats, sites: Sites) -> Predictor:
        """Return the predictor in one year. Years must be asked for from the last to the first."""
        block = self.process.blocks(np.array([time]))[0]
        while self._current is None or self._current.block != block:
            self._current = next(self._blocks)
        matrix = sites.matrix(len(self._basis))
        return Predictor(
            design @ self.model.split(self.state.theta).beta + matrix @ self._field[block],
            matrix @ self._skew[block],
            self._basis @ self._current.own @ self._basis.T,
            design @ self._beta_drift + matrix @ self._field_drift[block],
        )

    def covariance(self, times: Ints, gradients: Floats) -> Floats:
        """Return the covariance, given θ, of quantities with these times and these rows of slopes at the vertices."""
        blocks, scaled = self.process.blocks(times), gradients @ self._basis
        covariance = np.empty((len(times), len(times)))
        for columns in np.array_split(np.arange(len(times)), 1 + len(times) // 200):
            right = np.zeros((*self._field.shape, len(columns)))
            right[blocks[columns], :, np.arange(len(columns))] = scaled[columns]
            solved = self._factor.solve(right)
            for block in np.unique(blocks):
                covariance[np.ix_(blocks == block, columns)] = scaled[blocks == block] @ solved[block]
        return (covariance + covariance.T) / 2

    def at_tows(self, times: Ints, design: Floats, sites: Sites, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return η without the offset, at the mode and in one draw of the fields given the data."""
        state, loadings = self.state, self.model.loadings
        # This noise has covariance H, so H⁻¹ times it has covariance H⁻¹.
        noise = loadings.gather(state.scales, np.sqrt(state.terms.second) * rng.standard_normal(len(state.eta)))
        noise += np.linalg.cholesky(state.precision) @ rng.standard_normal(loadings.shape)
        drawn = self._at_vertices(state.theta, state.mode - state.skew + state.factor.solve(noise))
        where = self.process.blocks(times)[:, None], sites.corners
        fixed = design @ self.model.split(state.theta).beta
        return fixed + (self._field[where] * sites.weights).sum(axis=1), fixed + (drawn[where] * sites.weights).sum(
            axis=1
        )
