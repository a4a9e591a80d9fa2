"""The Laplace approximation for one linear predictor, with its exact gradient."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyfishidx.core.types import Floats, Ints
from pyfishidx.spatial.blocks import Factor
from pyfishidx.spatial.elements import Sites, Spectrum
from pyfishidx.spatial.families import Family, Terms
from pyfishidx.spatial.fields import Loadings, Process

_NEWTON_STEPS = 100
_CONJUGATE_STEPS = 12  # about the cost of a new factorisation
_SETTLED = 1e-10  # a Newton decrement after which one more step leaves only rounding


class Observations(NamedTuple):
    """The data of one linear predictor, sorted by time."""

    family: Family
    design: Floats
    offset: Floats
    sites: Sites
    time: Ints


class Parameters(NamedTuple):
    """θ in its parts, on the working scales."""

    beta: Floats
    log_range: float
    process: Floats
    family: Floats


@dataclass
class State:
    """The approximation at one θ. `value` is the negative log-likelihood.

    The mean of the fields given the data is `mode` − `skew`, to the order of the approximation.
    """

    theta: Floats
    value: float
    gradient: Floats
    mode: Floats
    skew: Floats
    scales: Floats
    precision: Floats
    eta: Floats
    terms: Terms
    factor: Factor


class Laplace:
    """The negative log-likelihood as a function of θ. Each evaluation starts from an earlier one."""

    def __init__(self, data: Observations, spectrum: Spectrum, process: Process) -> None:
        self.data, self.spectrum, self.process = data, spectrum, process
        self.loadings = Loadings(spectrum, data.sites, process.blocks(data.time), process)
        self.names = ["range", *process.names, *data.family.names]

    def split(self, theta: Floats) -> Parameters:
        beta, log_range, *rest = np.split(theta, np.cumsum([self.data.design.shape[1], 1, len(self.process.names)]))
        return Parameters(beta, log_range[0], *rest)

    def evaluate(self, theta: Floats, near: State | None = None) -> State:
        """Raises LinAlgError where θ is so extreme that the fields have no mode that can be computed."""
        parts = self.split(theta)
        scales = self.spectrum.scales(np.exp(parts.log_range))
        precision, log_det = self.process.precision(parts.process)
        fixed = self.data.design @ parts.beta + self.data.offset
        start = np.zeros(self.loadings.shape) if near is None else near.mode * (near.scales / scales)
        stale = None if near is None else near.factor
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            mode, eta, terms = self._mode(start, stale, fixed, scales, precision, parts.family)
        factor = self._factor(scales, precision, terms.second)
        variance, pairs, moments = self._inverse(factor, scales)

        # The mode moves with θ and log det H with the mode. One solve carries that to every parameter.
        pull = terms.third * variance / 2
        skew = factor.solve(self.loadings.gather(scales, pull))
        shift = self.loadings.apply(scales, skew)
        rows, columns = pairs
        moments += mode[rows] * (mode[columns] - skew[columns]) - skew[rows] * mode[columns]
        moments[rows != columns] *= 2
        constant, constant_slopes = self.data.family.constant(parts.family)
        size, totals = self.loadings.size, moments.sum(axis=1)
        gradient = np.hstack(
            [
                self.data.design.T @ (terms.first + pull - terms.second * shift),
                self.spectrum.slopes(np.exp(parts.log_range)) @ (len(precision) - precision[pairs] @ moments),
                [(k[pairs] @ totals - size * d) / 2 for k, d in self.process.derivatives(parts.process)],
                constant_slopes
                + [
                    value.sum() + second @ variance / 2 - first @ shift
                    for value, first, second in self.data.family.slopes(eta, parts.family)
                ],
            ]
        )
        value = terms.value.sum() + constant + (np.vdot(mode, precision @ mode) + factor.log_det - size * log_det) / 2
        return State(theta, float(value), gradient, mode, skew, scales, precision, eta, terms, factor)

    def _factor(self, scales: Floats, precision: Floats, weights: Floats) -> Factor:
        curvatures = self.loadings.curvatures(scales, weights)
        return Factor(precision, curvatures, self.process.count, self.loadings.size, self.process.chained)

    def _inverse(self, factor: Factor, scales: Floats) -> tuple[Floats, tuple[Ints, Ints], Floats]:
        """Return the variance of each η, the pairs of blocks that K links, and the diagonal of H⁻¹ for each pair."""
        variance, border = np.empty(len(self.data.time)), self.process.count
        diagonals = {(border, border): factor.border_variance()} if self.process.bordered else {}
        for t, own, with_next, with_border in factor.covariances():
            variance[self.loadings.rows[t]] = self.loadings.variance(scales, t, own)
            diagonals[t, t] = own.diagonal().copy()
            if with_next is not None:
                diagonals[t, t + 1] = with_next
            if with_border is not None:
                diagonals[t, border] = with_border
        rows, columns = np.array(list(diagonals)).T
        return variance, (rows, columns), np.array(list(diagonals.values()))

    def _mode(
        self, mode: Floats, factor: Factor | None, fixed: Floats, scales: Floats, precision: Floats, family: Floats
    ) -> tuple[Floats, Floats, Terms]:
        """Minimise over the fields by Newton's method. Every family makes this a convex problem."""
        eta = fixed + self.loadings.apply(scales, mode)
        terms = self.data.family.terms(eta, family)
        value = terms.value.sum() + np.vdot(mode, precision @ mode) / 2
        for _ in range(_NEWTON_STEPS):
            downhill = -self.loadings.gather(scales, terms.first) - precision @ mode
            step = None if factor is None else self._conjugate(downhill, factor, scales, precision, terms.second)
            if step is None:
                factor = self._factor(scales, precision, terms.second)
                step = factor.solve(downhill)
            decrement, along = np.vdot(step, downhill), self.loadings.apply(scales, step)
            for length in 0.5 ** np.arange(40):
                moved = mode + length * step
                terms = self.data.family.terms(eta + length * along, family)
                found = terms.value.sum() + np.vdot(moved, precision @ moved) / 2
                # Close to the mode the gain is lost in the rounding of the sum, and a full step is safe.
                if found <= value - 1e-4 * length * decrement or (decrement < 1e-4 and np.isfinite(found)):
                    break
            else:
                break
            mode, eta, value = moved, eta + length * along, found
            if decrement < _SETTLED:
                return mode, eta, terms
        raise np.linalg.LinAlgError("The fields have no mode that can be found.")

    def _conjugate(
        self, right: Floats, stale: Factor, scales: Floats, precision: Floats, weights: Floats
    ) -> Floats | None:
        """Solve H x = right by conjugate gradients with an earlier factor, or return None if that is too slow."""
        found, residual = np.zeros_like(right), right
        direction = stale.solve(residual)
        size = np.vdot(residual, direction)
        goal = size * np.clip(size, 1e-8, 1e-2)
        for _ in range(_CONJUGATE_STEPS):
            if size <= goal or size < 1e-22:
                return found
            curved = self.loadings.gather(scales, weights * self.loadings.apply(scales, direction))
            curved += precision @ direction
            length = size / np.vdot(direction, curved)
            found, residual = found + length * direction, residual - length * curved
            smoothed = stale.solve(residual)
            size, previous = np.vdot(residual, smoothed), size
            direction = smoothed + size / previous * direction
        return None

    def information(self, state: State) -> Floats:
        """Return a cheap stand-in for the Hessian in θ: the average information of the working model."""
        parts, weights = self.split(state.theta), state.terms.second
        prior = np.linalg.inv(state.precision).astype(np.float64)
        moves = [2 * self.spectrum.slopes(np.exp(parts.log_range)) * state.mode]
        moves += [-prior @ k @ state.mode for k, _ in self.process.derivatives(parts.process)]
        columns = np.column_stack([self.data.design, *(self.loadings.apply(state.scales, m) / 2**0.5 for m in moves)])
        weighted, count = columns * weights[:, None], columns.shape[1]
        gathered = self.loadings.gather(state.scales, weighted)
        solved = state.factor.solve(gathered)
        information = np.zeros((len(state.theta),) * 2)
        information[:count, :count] = columns.T @ weighted - gathered.reshape(-1, count).T @ solved.reshape(-1, count)
        fixed = len(parts.beta)
        information[:fixed, fixed:] = information[fixed:, :fixed] = 0
        if len(parts.family):
            points = parts.family + 1e-4 * np.eye(len(parts.family) + 1, len(parts.family), -1)
            gradients = np.array([self.data.family.gradient(state.eta, point) for point in points])
            information[count:, count:] = (gradients[1:] - gradients[0]) / 1e-4
        return information
