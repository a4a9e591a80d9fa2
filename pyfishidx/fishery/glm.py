"""Fitting a generalised linear model by Newton's method, with each Cholesky factor kept while it serves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyfishidx.core.errors import FitError
from pyfishidx.core.formula_design import Design
from pyfishidx.core.types import Bools, Floats
from pyfishidx.fishery.cholesky import Cholesky
from pyfishidx.fishery.families import Family, LogNormal, NegativeBinomial, Tweedie, likeliest_power, likeliest_size
from pyfishidx.fishery.model_matrix import ModelMatrix, conditioned

MAX_ITERATIONS = 200
_SETTLED = 2e-10  # the largest error that may be left in a coefficient
_LONGEST_STEP = 8.0
_ADVICE = "Remove a term, merge levels with few records, or look for catches and efforts in the wrong units."


@dataclass(frozen=True)
class Fit:
    """A fitted model. `matrix` is X times `change`, and `information` factors its expected information.

    Aliased coefficients are zero, and any column of `null_space` can be added to them without changing the fit.
    """

    family: Family
    y: Floats
    eta: Floats
    coefficients: Floats
    matrix: ModelMatrix
    change: sparse.csr_array
    information: Cholesky
    null_space: Floats
    runaway: Bools  # coefficients that were still growing when the likelihood had stopped

    @property
    def aliased(self) -> Bools:
        return self.information.aliased

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(~self.aliased))

    @property
    def residual_df(self) -> int:
        return self.y.size - self.rank

    @cached_property
    def score(self) -> Floats:
        return self.family.loss_and_score(self.y, self.eta)[1]

    @cached_property
    def pearson(self) -> float:
        """Pearson's chi-square over the residual degrees of freedom."""
        weights = self.family.weights(self.eta)
        total = self.score @ (self.score if weights is None else self.score / np.maximum(weights, 1e-300))
        return float(total / self.residual_df) if self.residual_df else np.nan

    @property
    def dispersion(self) -> float:
        return self.pearson if self.family.estimates_dispersion else 1.0

    @cached_property
    def deviance(self) -> float:
        return max(float(self.family.deviance(self.y, self.eta)), 0.0)

    def covariance_of(self, gradients: Floats) -> Floats:
        """Return the covariance of functions of the coefficients, each with its gradient in a column."""
        whitened = self.information.whiten(self.change.T @ gradients)
        return self.dispersion * (whitened.T @ whitened)

    def influence_on(self, gradient: Floats) -> Floats:
        """Return how far each record moves a function of the coefficients."""
        return self.score * self.matrix.times(self.information.solve(self.change.T @ gradient))

    def standard_errors(self, clusters: np.ndarray | None = None, count: int = 0) -> Floats:
        """Return the model's SEs or, with each record's cluster out of `count`, those of the sandwich."""
        if clusters is None:
            variance = self.information.inverse_diagonal() * self.change.diagonal() ** 2
            mixed = np.flatnonzero(np.diff(self.change.indptr) > 1)
            variance[mixed] = np.sum(self.information.whiten(self.change[mixed].toarray().T) ** 2, axis=0)
            return np.sqrt(self.dispersion * variance)
        scores, bread = self.matrix.summed(clusters, count, self.score), self.information.solve(self.change.T.toarray())
        variance = np.einsum("ij,ij->j", (scores.T @ scores) @ bread, bread)
        return np.sqrt(np.maximum(variance, 0) * count / (count - 1))


def fit_glm(design: Design, y: Floats, family: Family, *, fixed_shape: bool = False) -> Fit:
    """Fit a model. Unless `fixed_shape`, a negative binomial's size or a Tweedie's power is estimated too."""
    matrix, change, plain, null_space = _prepare(design)
    coefficients = plain.solve(matrix.transposed(family.start(y, design.offset)))
    newton = _Newton(matrix, y, plain, design.offset, coefficients)
    newton.minimise(family)
    if isinstance(family, Tweedie) and fixed_shape and np.isnan(family.scale):
        family = likeliest_power(y, newton.eta, family, fixed=True)
    elif isinstance(family, (Tweedie, NegativeBinomial)) and not fixed_shape:
        family = _with_shape(newton, family)
    weights = family.weights(newton.eta)
    information = plain if weights is None else Cholesky.of(matrix.gram(weights), plain.aliased)
    coefficients = change @ newton.coefficients
    return Fit(family, y, newton.eta, coefficients, matrix, change, information, null_space, newton.runaway)


def rank_of(design: Design) -> int:
    return int(np.count_nonzero(~_prepare(design)[2].aliased))


def _prepare(design: Design) -> tuple[ModelMatrix, sparse.csr_array, Cholesky, Floats]:
    matrix, change = conditioned(design)
    plain = Cholesky.finding_aliases(gram := matrix.gram(), matrix.rows)
    if (np.diff(change.indptr)[plain.aliased] > 1).any():  # an aliased covariate went into later ones
        matrix, change = conditioned(design, plain.aliased)
        plain = Cholesky.finding_aliases(gram := matrix.gram(), matrix.rows)
    aliased = np.flatnonzero(plain.aliased)
    null_space = -plain.solve(gram.columns(aliased))
    null_space[aliased, np.arange(aliased.size)] = 1
    return matrix, change, plain, change @ null_space


class _Newton:
    def __init__(self, matrix: ModelMatrix, y: Floats, plain: Cholesky, offset: Floats, coefficients: Floats) -> None:
        self.matrix, self.y, self.plain, self.factor, self.offset = matrix, y, plain, plain, offset
        self.coefficients, self.eta = coefficients, matrix.times(coefficients, offset)
        self.runaway = np.zeros(matrix.width, dtype=bool)
        # A slope within a factor is not centred, so only the predictor shows how long its step is.
        self.is_scaled = all(strand.cells is None or strand.values is None for strand in matrix.strands)

    def refactor(self, family: Family) -> None:
        curvature = family.curvature(self.y, self.eta)
        if curvature is not None:
            self.factor = Cholesky.of(self.matrix.gram(np.maximum(curvature, 1e-200)), self.plain.aliased)

    def minimise(self, family: Family) -> None:
        loss, score = family.loss_and_score(self.y, self.eta)
        negligible = 1e-7 * np.abs(score).mean() if family.extremes else 0
        if family.weights(self.eta[:1]) is not None:
            self.refactor(family)
        previous = 0.0
        for iteration in range(MAX_ITERATIONS):
            gradient = self.matrix.transposed(score)
            step = self.factor.solve(gradient)
            longest = np.abs(step if self.is_scaled else self.matrix.times(step)).max(initial=0)
            ratio = longest / previous if previous else 1
            # Where zeros and catches separate, the steps stay long while the gain in likelihood vanishes.
            if longest > 0.1 and gradient @ step < negligible:
                self.runaway = np.abs(step) > 0.05 * np.abs(step).max()
                return
            if longest * np.clip(ratio, 0.03, 1) < _SETTLED or isinstance(family, LogNormal):
                self.coefficients = self.coefficients + step
                self.eta = self.matrix.times(self.coefficients, self.offset)
                return
            reach = max(_LONGEST_STEP, np.abs(self.coefficients).max())
            length, loss, score = self.search(family, step, min(1, reach / longest), loss)
            if length < 1 or (ratio > 0.3 and iteration > (2 if self.factor is self.plain else 0)):
                self.refactor(family)
            previous = longest
        raise FitError(f"The model did not converge in {MAX_ITERATIONS} iterations. {_ADVICE}")

    def search(self, family: Family, step: Floats, length: float, loss: float) -> tuple[float, float, Floats]:
        """Halve a step until the loss does not rise, and take it."""
        for _ in range(40):
            eta = self.matrix.times(coefficients := self.coefficients + length * step, self.offset)
            with np.errstate(all="ignore"):
                found, score = family.loss_and_score(self.y, eta)
            if found <= loss + 1e-12 * (abs(loss) + self.y.size):
                self.coefficients, self.eta = coefficients, eta
                return length, found, score
            length /= 2
        raise FitError(f"No step improves the model's likelihood. {_ADVICE}")


def _with_shape(newton: _Newton, family: Tweedie | NegativeBinomial) -> Family:
    """Estimate the shape and the coefficients in turn. They are orthogonal, so a few rounds do."""
    for _ in range(60):
        if isinstance(family, Tweedie):
            last, family = family.power, likeliest_power(newton.y, newton.eta, family, fixed=False)
            settled = abs(family.power - last) < 1e-7
        else:
            last, family = family.size, likeliest_size(newton.y, newton.eta)
            settled = abs(np.log(family.size / last)) < 1e-8 * max(1, family.size)
        newton.minimise(family)
        if settled:
            return family
    raise FitError(f"The shape of the error distribution did not converge. {_ADVICE}")
