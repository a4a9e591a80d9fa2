"""The arithmetic of a calibration: the log of one vessel's efficiency relative to another's, as a curve."""

from typing import NamedTuple

import numpy as np

from pyfishidx.core.types import Floats, Ints
from pyfishidx.survey.jackknife import cluster_sums, effective_count, leave_one_out

MIN_PAIRS = 3


class Curve(NamedTuple):
    """A natural cubic spline, given by its log efficiency at each knot. One knot, at NaN, makes it a constant."""

    knots: Floats
    limits: tuple[float, float]  # the curve is level beyond these lengths
    values: Floats
    covariance: Floats
    df: float

    def basis(self, length: Floats) -> Floats:
        return spline_basis(self.knots, np.clip(length, *self.limits))

    def at(self, length: Floats) -> tuple[Floats, Floats]:
        """Return the log efficiency and its SE."""
        basis = self.basis(length)
        return basis @ self.values, np.sqrt(np.maximum(np.einsum("ij,jk,ik->i", basis, self.covariance, basis), 0))


def spline_basis(knots: Floats, length: Floats) -> Floats:
    """Return lengths × knots weights on the values at the knots. The curve is straight past the outer two."""
    if knots.size == 1:
        return np.ones((length.size, 1))
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(knots, np.eye(knots.size), bc_type="natural")
    inside = np.clip(length, knots[0], knots[-1])
    return spline(inside) + spline(inside, 1) * (length - inside)[:, None]


class Catches(NamedTuple):
    """One group's positive catches by pair and length. The two columns are the old vessel's and the new."""

    pair: Ints
    length: Floats
    catch: Floats
    effort: Floats


def fit_overall(data: Catches, balanced: bool) -> Curve | None:
    return _fit(np.full(1, np.nan), (np.nan, np.nan), data, balanced)


def fit_by_length(data: Catches, balanced: bool, knots: int | None) -> Curve | None:
    """Fit a curve over the lengths that both vessels caught. Without `knots`, take as many as the pairs can bear."""
    caught = [data.length[part > 0] for part in data.catch.T]
    if not all(part.size for part in caught):
        return None
    limits = max(part.min() for part in caught), min(part.max() for part in caught)
    if limits[0] >= limits[1]:
        return None
    pairs, length = np.unique(data.pair).size, np.clip(data.length, *limits)
    for count in [knots] if knots else range(5 if pairs >= 30 else 4 if pairs >= 15 else 3, 1, -1):
        places = np.unique(np.quantile(length, np.linspace(0.05, 0.95, count), method="nearest"))
        if places.size > 1 and (curve := _fit(places, limits, data, balanced)) is not None:
            return curve
    return None


class _Shares(NamedTuple):
    """A logistic model of the new vessel's share of each catch, in which the local density drops out."""

    design: Floats
    offset: Floats
    pair: Ints
    old: Floats
    new: Floats

    def parts(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each catch's residual, and each pair's size by two measures that agree on average.

        The first is a multiple of the pair's total, which is blind to binomial scatter. The second treats the two
        tows alike once the efficiency is allowed for, so it is blind to which of them hit the denser patch.
        """
        p = 0.5 + 0.5 * np.tanh(np.clip(self.design @ values + self.offset, -30, 30) / 2)
        by_total = np.bincount(self.pair, 2 * p * (1 - p) * (self.old + self.new))
        by_density = np.bincount(self.pair, (1 - p) * self.new + p * self.old)
        return (1 - p) * self.new - p * self.old, by_total.astype(float), by_density.astype(float)

    def scores(self, values: Floats, saturation: float) -> Floats:
        """Return pairs × terms. A pair of size `saturation` has half the weight that a very large one has."""
        residual, by_total, by_density = self.parts(values)
        # The size must not be correlated with the residual, so it follows whichever scatter dominates.
        size = by_total + (by_density - by_total) * by_total / (by_total + saturation)
        return cluster_sums(self.design * residual[:, None], self.pair) / (1 + size / saturation)[:, None]

    def information(self, values: Floats, saturation: float) -> Floats:
        """Return minus the derivative of the scores, as pairs × terms × terms."""
        steps = 1e-5 * np.eye(values.size)
        slopes = [self.scores(values - step, saturation) - self.scores(values + step, saturation) for step in steps]
        return np.stack(slopes, axis=2) / 2e-5

    def solve(self, start: Floats, saturation: float) -> Floats | None:
        """Find where the scores sum to zero, by Newton steps that are kept short."""
        values = start
        for _ in range(60):
            slope = self.information(values, saturation).sum(axis=0)
            step = np.linalg.pinv(slope) @ self.scores(values, saturation).sum(axis=0)
            values = values + step / max(np.abs(step).max(), 1)
            if np.abs(values).max() > 20:
                break
            if np.abs(step).max() < 1e-9:
                return values
        return None

    def saturation(self, values: Floats) -> float:
        """Estimate the size at which a pair's counting error equals the variation between pairs."""
        from scipy.optimize import minimize_scalar

        residual, _, size = self.parts(values)
        squares = (np.bincount(self.pair, residual) / size) ** 2 + 1e-20

        def deviance(log_saturation: float) -> float:
            variance = 1 / size + np.exp(-log_saturation)
            return float(np.log(np.mean(squares / variance)) + np.mean(np.log(variance)))

        grid = np.linspace(np.log(np.median(size) / 10), np.log(size.max() * 100), 30)
        best = int(np.argmin([deviance(point) for point in grid]))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]
        return float(np.exp(minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-8}).x))


def _fit(knots: Floats, limits: tuple[float, float], data: Catches, balanced: bool) -> Curve | None:
    """Solve the binomial score equations, with pairs weighted by their catch or `balanced` against their scatter.

    No binomial variance is assumed, so weights and raised numbers serve too. The errors come from leaving out pairs.
    """
    found, pair = np.unique(data.pair, return_inverse=True)
    # With fewer than two pairs for either vessel, leaving one out gives an infinite ratio.
    if found.size < max(MIN_PAIRS, knots.size + 1) or min(np.unique(pair[c > 0]).size for c in data.catch.T) < 2:
        return None
    offset = np.log(data.effort[:, 1] / data.effort[:, 0])
    model = _Shares(spline_basis(knots, np.clip(data.length, *limits)), offset, pair, *data.catch.T)
    start = np.full(knots.size, -np.median(offset))  # equal catches
    saturation = float(np.median(np.bincount(pair, data.catch.mean(axis=1)))) if balanced else np.inf
    if (values := model.solve(start, saturation)) is not None and balanced:
        saturation = model.saturation(values)
        values = model.solve(values, saturation)
    if values is None:
        return None
    information = model.information(values, saturation)
    if np.isnan(covariance := leave_one_out(information, model.scores(values, saturation))).any():
        return None
    leverage = np.trace(np.linalg.solve(information.sum(axis=0), information), axis1=1, axis2=2)
    return Curve(knots, limits, values, covariance, max(effective_count(leverage) - 1, 2))
