"""Linear finite elements on a triangulation: locating points in it, and the eigenvectors of its Matérn fields."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import KDTree

from pyfishidx.core.types import Bools, Floats, Ints

_ON_EDGE = 1e-8


def cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


class Sites(NamedTuple):
    """Points in a mesh: the three vertices around each, and its barycentric coordinates."""

    corners: Ints
    weights: Floats

    def take(self, rows: Ints | Bools | slice) -> "Sites":
        return Sites(self.corners[rows], self.weights[rows])

    def matrix(self, size: int) -> sparse.csr_array:
        """Return the matrix that interpolates from `size` vertices to these points."""
        starts = np.arange(0, self.corners.size + 1, 3)
        return sparse.csr_array((self.weights.ravel(), self.corners.ravel(), starts), shape=(len(self.corners), size))

    def variance(self, covariance: Floats) -> Floats:
        """Return the variance at each point of a field with this covariance among the vertices."""
        local = covariance[self.corners[:, :, None], self.corners[:, None, :]]
        return np.einsum("ij,ij->i", np.einsum("ijk,ik->ij", local, self.weights), self.weights)


class Spectrum(NamedTuple):
    """The solutions of G1 v = λ C v, with VᵀCV = I. In this basis every Matérn precision is diagonal."""

    values: Floats
    vectors: Floats

    def scales(self, range_: float) -> Floats:
        """Return the SD of each eigenvector's coefficient in a field with σ = 1."""
        kappa = np.sqrt(8) / range_
        return np.sqrt(4 * np.pi) * kappa / (kappa**2 + self.values)

    def slopes(self, range_: float) -> Floats:
        """Return the derivative of log `scales` in log range."""
        return 2 / (1 + self.values * range_**2 / 8) - 1


class Mesh(NamedTuple):
    vertices: Floats
    triangles: Ints

    def edges(self) -> Floats:
        """Return triangles × 3 × 2: the edge opposite each corner."""
        corners = self.vertices[self.triangles]
        return np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)

    def areas(self) -> Floats:
        edges = self.edges()
        return np.abs(cross(edges[:, 0], edges[:, 1])) / 2

    def spacing(self) -> float:
        """Return the median length of an edge."""
        return float(np.median(np.linalg.norm(self.edges(), axis=2)))

    def spectrum(self) -> Spectrum:
        size, edges, areas = len(self.vertices), self.edges(), self.areas()
        root_mass = np.sqrt(np.bincount(self.triangles.ravel(), np.repeat(areas / 3, 3), size))
        stiffness = np.zeros((size, size))
        local = edges @ edges.transpose(0, 2, 1) / (4 * areas[:, None, None])
        np.add.at(stiffness, (self.triangles[:, :, None], self.triangles[:, None, :]), local)
        values, vectors = linalg.eigh(stiffness / np.outer(root_mass, root_mass), driver="evd")
        return Spectrum(np.maximum(values, 0), np.ascontiguousarray(vectors / root_mass[:, None]))

    def locate(self, points: Floats) -> tuple[Sites, Bools]:
        """Return where the points are, and which of them lie outside every triangle."""
        corners, edges = self.vertices[self.triangles], self.edges()
        starts, doubled = np.roll(corners, -1, axis=1), cross(edges[:, 0], edges[:, 1])
        tree = KDTree(corners.mean(axis=1))
        triangle, weights = np.zeros(len(points), dtype=np.intp), np.full((len(points), 3), -1.0)
        boxed = (points >= self.vertices.min(axis=0) - _ON_EDGE) & (points <= self.vertices.max(axis=0) + _ON_EDGE)
        left = np.flatnonzero(boxed.all(axis=1))
        # Most points lie in a triangle whose centre is among the nearest few. The rest try them all.
        for tried in (min(4, tree.n), min(32, tree.n), tree.n):
            for rows in np.array_split(left, 1 + left.size * tried // 500_000):
                near = tree.query(points[rows], tried)[1].reshape(len(rows), tried)
                shares = cross(edges[near], points[rows, None, None] - starts[near]) / doubled[near, None]
                best = np.arange(len(rows)), shares.min(axis=2).argmax(axis=1)
                triangle[rows], weights[rows] = near[best], shares[best]
            left = left[weights[left].min(axis=1) < -_ON_EDGE]
        return Sites(self.triangles[triangle], weights), weights.min(axis=1) < -_ON_EDGE
