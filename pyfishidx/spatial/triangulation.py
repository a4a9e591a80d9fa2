"""Placing the vertices of a mesh: dense where there are points, sparser in gaps and in the margin."""

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, KDTree

from pyfishidx.core.errors import InputError
from pyfishidx.core.types import Floats
from pyfishidx.spatial.elements import Mesh

MIN_VERTICES, MAX_VERTICES = 12, 5000
_GAP = 2  # a place this many cutoffs from any vertex gets one
_RIM = 3.5  # the spacing of the outer ring, in cutoffs
_MIN_RIM = 8
_ROUNDS = 30


def extent(points: Floats) -> float:
    """Return the diagonal of the box around the points."""
    return float(np.linalg.norm(np.ptp(points, axis=0)))


def _spread(candidates: Floats, distance: Floats, cutoff: float, most: int) -> tuple[Floats, Floats]:
    """Pick, again and again, the candidate farthest from all vertices. Return those picked and how far each was."""
    east, north = np.ascontiguousarray(candidates.T)
    picked: list[np.intp] = []
    squared, reach = distance**2, []
    while len(picked) < most and len(squared) and squared[best := squared.argmax()] >= cutoff**2 and squared[best]:
        picked.append(best)
        reach.append(squared[best])
        np.minimum(squared, (east - east[best]) ** 2 + (north - north[best]) ** 2, out=squared)
    return candidates[picked], np.sqrt(reach)


def _relax(vertices: Floats, points: Floats, cutoff: float) -> Floats:
    """Move vertices to the centres of the points nearest to them, as k-means does, but keep half a cutoff apart.

    `_spread` picks isolated points, where a vertex is poorly known and the index depends more on the mesh.
    """
    points = points[:: 1 + len(points) // 20_000]
    for _ in range(_ROUNDS):
        nearest = KDTree(vertices).query(points)[1]
        pulls = [np.bincount(nearest, side, len(vertices)) for side in (points - vertices[nearest]).T]
        step = np.column_stack(pulls) / np.maximum(np.bincount(nearest, minlength=len(vertices)), 1)[:, None]
        for shrink in (0.5, 0.5, 0.5, *[0] * len(vertices)):
            close = KDTree(vertices + step).query_pairs(cutoff / 2, output_type="ndarray")
            if not step[close].any():
                break
            step[close] *= shrink
        vertices = vertices + step
    return vertices


def _outline(points: Floats, margin: float) -> ConvexHull:
    """Return the convex hull of the points, widened by the margin."""
    corners = points[ConvexHull(points, qhull_options="QJ").vertices] if len(points) > 3 else points
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    return ConvexHull((corners[:, None] + margin * np.column_stack([np.cos(angles), np.sin(angles)])).reshape(-1, 2))


def _ring(outline: ConvexHull, count: int) -> Floats:
    """Space `count` vertices evenly along an outline."""
    corners = outline.points[outline.vertices]
    corners = np.roll(corners, -np.lexsort(corners.T)[0], axis=0)
    closed = np.vstack([corners, corners[:1]])
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(closed, axis=0), axis=1)))
    stops = np.linspace(0, along[-1], count, endpoint=False)
    return np.column_stack([np.interp(stops, along, side) for side in closed.T])


class _Layout:
    def __init__(self, points: Floats, cover: Floats, margin: float) -> None:
        self.points, self.margin = points, margin
        self.inner, self.outer = _outline(cover, margin / 2), _outline(cover, margin)

    def rim(self, cutoff: float) -> int:
        # Chords of the outline must not cut off more than half of the margin.
        spacing = min(max(_RIM * cutoff, self.margin / 2), 2 * self.margin)
        return max(_MIN_RIM, int(np.ceil(self.outer.area / spacing)))

    def fill(self, placed: Floats, cutoff: float) -> Floats:
        """Return vertices for the gaps between those placed."""
        low, high = self.inner.min_bound, self.inner.max_bound
        step = max(cutoff / 2, float((high - low).max()) / 150)
        lattice = np.stack(np.meshgrid(*map(np.arange, low, high, (step, step))), axis=-1).reshape(-1, 2)
        for *normal, offset in self.inner.equations:
            lattice = lattice[lattice @ normal + offset <= 0]
        gap = max(_GAP * cutoff, self.margin / 4)
        return _spread(lattice, KDTree(placed).query(lattice)[0], gap, MAX_VERTICES)[0]

    def vertices(self, core: Floats, cutoff: float, extra: int = 0) -> Floats:
        count = self.rim(cutoff)
        filled = self.fill(np.vstack([core, _ring(self.outer, count)]), cutoff)
        return np.vstack([core, filled, _ring(self.outer, count + extra)])

    def relaxed(self, vertices: Floats, cutoff: float) -> Floats:
        inside = (vertices @ self.inner.equations[:, :2].T + self.inner.equations[:, 2]).max(axis=1) <= 0
        return np.vstack([_relax(vertices[inside], self.points, cutoff), vertices[~inside]])


def triangulate(
    points: Floats, cover: Floats, *, cutoff: float | None, count: int | None, margin: float
) -> tuple[Mesh, float]:
    """Return a mesh on the points that also takes in `cover`, and its cutoff. Give a cutoff or a count of vertices."""
    points = np.unique(points, axis=0)  # sorted, so that the order of rows does not matter
    origin = points[0]
    points, cover = points - origin, np.unique(np.vstack([points, cover]), axis=0) - origin
    layout = _Layout(points, cover, margin)
    # Vertices closer than this would make slivers that spoil the eigenvectors.
    finest = extent(cover) / 1e4
    core, reach = _spread(points, np.full(len(points), np.inf), max(cutoff or 0, finest), count or MAX_VERTICES + 1)
    if cutoff is not None:
        vertices = layout.vertices(core, cutoff) if len(core) <= MAX_VERTICES else core
        if len(vertices) > MAX_VERTICES:
            raise InputError(
                f"A cutoff of {cutoff:g} km gives more than {MAX_VERTICES:,} vertices, too many for a model to fit in "
                "memory. Raise the cutoff, or ask for vertices=300."
            )
    else:
        assert count is not None
        vertices, cutoff = _with_count(layout, core, reach, count)
    vertices = layout.relaxed(vertices, cutoff)
    mesh = Mesh(vertices, Delaunay(vertices).simplices.astype(np.intp))
    # Where the ring runs straight, rounding can leave a triangle without area along it.
    solid = mesh.areas() > 1e-7 * (mesh.edges() ** 2).sum(axis=(1, 2))
    return Mesh(vertices + origin, mesh.triangles[solid]), cutoff


def _with_count(layout: _Layout, core: Floats, reach: Floats, count: int) -> tuple[Floats, float]:
    """Find the finest cutoff that gives at most `count` vertices. The outer ring takes the few that are left."""
    coarse = 2 * extent(layout.outer.points)
    fine = coarse / 2e4
    for _ in range(12):
        cutoff = float(np.sqrt(coarse * fine))
        kept = core[reach >= cutoff]
        if len(kept) < count and len(layout.vertices(kept, cutoff)) <= count:
            coarse = cutoff
        else:
            fine = cutoff
    kept = core[reach >= coarse]
    spare = count - len(layout.vertices(kept, coarse))
    if spare < 0:
        raise InputError(f"With this margin the mesh needs at least {count - spare} vertices. Raise either.")
    # On a regular grid of stations many come in at one cutoff, so take as many of them as there is room for.
    more = core[len(kept) : len(kept) + spare][reach[len(kept) : len(kept) + spare] >= fine]
    return np.vstack([more, layout.vertices(kept, coarse, spare - len(more))]), coarse
