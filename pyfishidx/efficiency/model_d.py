"""Model D of Kotwicki et al. (2014), equations 2 to 6, on arrays.

Parameters are in the order: catchability ratio, a, the coefficients b, the coefficients c, and sigma.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyfishidx.core.types import Floats


class Mode(NamedTuple):
    parameters: Floats
    log_likelihood: float


@dataclass(frozen=True)
class ModelD:
    log_trawl: Floats
    zone: Floats  # acoustic backscatter up to the effective fishing height
    layer: Floats  # and up to the layer height
    b_terms: Floats  # terms × tows, the first all ones
    c_terms: Floats
    lower: Floats
    upper: Floats

    def take(self, tows: slice) -> "ModelD":
        parts = self.log_trawl, self.zone, self.layer, self.b_terms, self.c_terms
        log_trawl, zone, layer, b_terms, c_terms = (part[..., tows] for part in parts)
        return ModelD(log_trawl, zone, layer, b_terms, c_terms, self.lower, self.upper)

    def dead_zone(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Return the two terms of the dead-zone correction. Here and below, sets of parameters give sets × tows."""
        split = 2 + len(self.b_terms)
        exponents = parameters[..., 2:split] @ self.b_terms, parameters[..., split:-1] @ self.c_terms
        scaled, constant = (np.exp(np.clip(part, -200, 200, out=part), out=part) for part in exponents)
        return scaled * self.layer, constant

    def density(self, parameters: Floats) -> Floats:
        """Return the backscatter in the trawl's path."""
        scaled, constant = self.dead_zone(parameters)
        return self.zone + scaled + constant

    def efficiency(self, parameters: Floats) -> Floats:
        ratio, a = parameters[..., :1], parameters[..., 1:2]
        return a * ratio / (a + ratio * self.density(parameters))

    def residuals(self, parameters: Floats) -> Floats:
        """Return ln observed − ln predicted."""
        return self.log_trawl + np.log(1 / (parameters[..., :1] * self.density(parameters)) + 1 / parameters[..., 1:2])

    def log_likelihood(self, parameters: Floats) -> Floats:
        residuals, variance = self.residuals(parameters), parameters[..., -1] ** 2
        return -0.5 * (self.log_trawl.size * np.log(2 * np.pi * variance) + np.vecdot(residuals, residuals) / variance)

    def jacobian(self, parameters: Floats) -> Floats:
        """Return the tows × parameters derivatives of the residuals."""
        (ratio, a), (scaled, constant) = parameters[:2], self.dead_zone(parameters)
        density = self.zone + scaled + constant
        share = a / (a + ratio * density)
        by_density = share / density
        columns = share / ratio, (1 - share) / a, *(by_density * scaled * self.b_terms)
        return -np.column_stack([*columns, *(by_density * constant * self.c_terms), 0 * share])

    def mode(self, start: Floats) -> Mode:
        """Return the maximum of the likelihood within the bounds, which is the mode under uniform priors."""
        from scipy.optimize import least_squares

        # Sigma follows from the residuals. The ratio and a span orders of magnitude, so they move on the log scale.
        def free(parameters: Floats) -> Floats:
            return np.append(np.log(parameters[:2]), parameters[2:-1])

        def full(values: Floats) -> Floats:
            return np.concatenate([np.exp(values[:2]), values[2:], [1.0]])

        def jacobian(values: Floats) -> Floats:
            found = self.jacobian(full(values))[:, :-1]
            found[:, :2] *= np.exp(values[:2])
            return found

        low, high = free(self.lower), free(self.upper)
        inside = np.clip(free(start), low + 1e-3 * (high - low), high - 1e-3 * (high - low))
        fit = least_squares(
            lambda values: self.residuals(full(values)), inside, jacobian, (low, high), x_scale=high - low, max_nfev=200
        )
        parameters = full(fit.x)
        parameters[-1] = np.sqrt(np.mean(fit.fun**2))
        parameters = np.clip(parameters, self.lower, self.upper)
        return Mode(parameters, float(self.log_likelihood(parameters)))

    def best_mode(self, *starts: Floats) -> Mode:
        """Search from a weak and a strong density dependence and dead zone, and from any `starts` given."""
        guesses = []
        for a, dead_zone in ((10, 1.0), (1, 0.1)):
            guess = np.zeros(self.lower.size)
            guess[:3] = 1, a * np.exp(self.log_trawl.max()), np.log(dead_zone)
            guess[2 + len(self.b_terms)] = np.quantile(self.log_trawl, 0.1) + np.log(dead_zone)
            guesses.append(guess)
        return max((self.mode(start) for start in (*guesses, *starts)), key=lambda mode: mode.log_likelihood)
