"""How the random fields are tied together over the years, and how they reach the tows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pyfishidx.core.types import Floats, Ints
from pyfishidx.spatial.elements import Sites, Spectrum


@dataclass(frozen=True)
class Process:
    """The prior over time. Block t is the sum ω + ε_t, and ω is a last block of its own if there are both.

    The parameters are log σ_ω, log σ_ε and logit((1 + ρ) / 2), as far as the model has them.
    """

    kind: str
    spatial: bool
    times: Ints

    @property
    def names(self) -> list[str]:
        has = {"sigma_spatial": self.spatial, "sigma_spatiotemporal": self.kind != "off", "rho": self.kind == "ar1"}
        return [name for name, present in has.items() if present]

    @property
    def count(self) -> int:
        """The number of blocks that tows can belong to."""
        return 1 if self.kind == "off" else len(self.times)

    @property
    def bordered(self) -> bool:
        return self.spatial and self.kind != "off"

    @property
    def chained(self) -> bool:
        return self.kind in ("ar1", "rw")

    def blocks(self, times: Ints) -> Ints:
        return np.zeros_like(times) if self.kind == "off" else np.searchsorted(self.times, times)

    def precision(self, values: Floats) -> tuple[Floats, float]:
        """Return K and log det K. Years between `times` are integrated out, which is exact."""
        if self.kind == "off":
            return np.exp(-2 * values).reshape(1, 1), -2 * values[0]
        gaps = np.diff(self.times)
        carried, variance = np.zeros(len(gaps)), np.ones(self.count)
        if self.kind == "ar1":
            carried = np.tanh(values[-1] / 2) ** gaps
            variance = np.append(1, 1 - carried**2)
        elif self.kind == "rw":
            carried, variance = np.ones(len(gaps)), np.append(1.0, gaps)
        variance = variance * np.exp(2 * values[int(self.spatial)])
        innovations = np.eye(self.count) - np.diag(carried, -1)
        if self.spatial:
            innovations = np.block([[innovations, -innovations.sum(axis=1)[:, None]], [np.zeros(self.count), 1]])
            variance = np.append(variance, np.exp(2 * values[0]))
        return innovations.T @ (innovations / variance[:, None]), -np.log(variance).sum()

    def derivatives(self, values: Floats) -> Iterator[tuple[Floats, float]]:
        """Yield the derivatives of K and log det K in each parameter, by a complex step: exact to rounding."""
        for step in np.eye(len(values)) * 1e-30j:
            precision, log_det = self.precision(values + step)
            yield precision.imag * 1e30, log_det.imag * 1e30


class Loadings:
    """The map Z from the fields' scaled coefficients to observations, which are sorted by block."""

    def __init__(self, spectrum: Spectrum, sites: Sites, block: Ints, process: Process) -> None:
        self._vectors, self._sites = spectrum.vectors, sites
        self.size = len(spectrum.values)
        self.shape = (process.count + process.bordered, self.size)
        self.rows = [slice(*ends) for ends in pairwise(np.searchsorted(block, np.arange(process.count + 1)))]
        self._matrix = Sites(sites.corners + block[:, None] * self.size, sites.weights).matrix(math.prod(self.shape))
        self._transpose = self._matrix.T.tocsr()
        # A year with few tows is quicker through its own rows of Z, and one with many through the vertices.
        self._dense = [
            sites.take(rows).matrix(self.size) @ self._vectors if rows.stop - rows.start <= 2 * self.size else None
            for rows in self.rows
        ]

    def apply(self, scales: Floats, coefficients: Floats) -> Floats:
        """Return Z z."""
        return self._matrix @ ((coefficients * scales) @ self._vectors.T).ravel()

    def gather(self, scales: Floats, values: Floats) -> Floats:
        """Return Zᵀ values, for a vector or for each column of a matrix."""
        at_vertices = self._transpose @ values
        if values.ndim == 1:
            return at_vertices.reshape(self.shape) @ self._vectors * scales
        return (self._vectors * scales).T @ at_vertices.reshape(*self.shape, values.shape[1])

    def curvatures(self, scales: Floats, weights: Floats) -> Iterator[Floats]:
        """Yield the blocks of Zᵀ diag(weights) Z."""
        outer = np.outer(scales, scales)
        for rows, dense in zip(self.rows, self._dense, strict=True):
            if dense is None:
                matrix = self._sites.take(rows).matrix(self.size)
                block = self._vectors.T @ ((matrix.T @ (matrix * weights[rows, None])) @ self._vectors)
            else:
                weighted = dense * np.sqrt(weights[rows, None])
                block = weighted.T @ weighted
            block *= outer
            yield block

    def variance(self, scales: Floats, block: int, covariance: Floats) -> Floats:
        """Return the variance of the field at one block's observations."""
        if (dense := self._dense[block]) is None:
            basis = self._vectors * scales
            return self._sites.take(self.rows[block]).variance(basis @ covariance @ basis.T)
        scaled = dense * scales
        return np.einsum("ij,ij->i", scaled @ covariance, scaled)
