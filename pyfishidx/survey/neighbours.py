"""Which stations are neighbours, and the variance that their differences imply."""

import numpy as np

from pyfishidx.core.types import Floats, Ints


def successive_pairs(position: Floats) -> Ints:
    """Return each station with the next along a line, as pairs × 2."""
    order = np.argsort(position, kind="stable")
    return np.column_stack([order[:-1], order[1:]])


def neighbour_pairs(points: Floats) -> Ints:
    """Return the pairs of neighbours among distinct points on a line or in a plane.

    In a plane these are the sides of the Delaunay triangles without the longest of each (Urquhart's graph). On a
    rectangular grid that leaves the four stations around each one, however unequal the two spacings. The k nearest
    would all lie along the densely sampled lines, and miss the variation between them.
    """
    from scipy.spatial import Delaunay

    order = np.lexsort(points.T)  # ties in the triangulation must not depend on the order of the rows
    centred = points[order] - points[order].mean(axis=0)
    _, extent, axes = np.linalg.svd(centred, full_matrices=False)
    if len(points) < 3 or points.shape[1] == 1 or extent[1] < 1e-6 * extent[0]:
        return order[successive_pairs(centred @ axes[0])]
    sides = np.sort(Delaunay(centred).simplices[:, [[0, 1], [1, 2], [0, 2]]], axis=2).astype(np.intp)
    lengths = np.linalg.norm(centred[sides[..., 0]] - centred[sides[..., 1]], axis=2)
    codes = sides[..., 0] * len(points) + sides[..., 1]
    # Rounding must not choose among equal sides, or the answer would depend on the unit of distance.
    longest = lengths >= lengths.max(axis=1, keepdims=True) * (1 - 1e-9)
    dropped = codes[longest & (longest.sum(axis=1, keepdims=True) == 1)]
    return order[np.column_stack(np.divmod(np.setdiff1d(codes, dropped), len(points)))]


def local_variance(values: Floats, pairs: Ints) -> tuple[float, float]:
    """Return half the mean squared difference of neighbours, and its degrees of freedom for independent values."""
    differences = values[pairs[:, 0]] - values[pairs[:, 1]]
    neighbours = np.bincount(pairs.ravel())
    return float(np.mean(differences**2) / 2), float(pairs.size**2 / (neighbours @ neighbours + pairs.size))


def project(longitude: Floats, latitude: Floats) -> Floats:
    """Return points in a stereographic projection about their centre, which holds across the date line too."""
    east, north = np.radians(longitude), np.radians(latitude)
    centre_east = np.arctan2(np.sin(east).mean(), np.cos(east).mean())
    centre_north = north.mean()
    x = np.cos(north) * np.sin(east - centre_east)
    y = np.cos(centre_north) * np.sin(north) - np.sin(centre_north) * np.cos(north) * np.cos(east - centre_east)
    cosine = np.sin(centre_north) * np.sin(north) + np.cos(centre_north) * np.cos(north) * np.cos(east - centre_east)
    return np.column_stack([x, y]) / np.maximum(1 + cosine, 1e-9)[:, None]
