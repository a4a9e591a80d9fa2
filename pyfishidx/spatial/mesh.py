"""Making a mesh, and reading one that the user gives."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError
from pyfishidx.core.keys import repeated
from pyfishidx.core.loading import as_result
from pyfishidx.core.notes import note
from pyfishidx.core.result import Result
from pyfishidx.core.signatures import require_positive
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints, ResultLike, TableLike
from pyfishidx.spatial.elements import Mesh, cross
from pyfishidx.spatial.positions import Coordinates, Projection, choose_coordinates
from pyfishidx.spatial.triangulation import MAX_VERTICES, MIN_VERTICES, extent, triangulate

_CORNERS = ["v0", "v1", "v2"]
_MARGIN = 0.1  # of the extent


@public
def make_mesh(
    points: TableLike,
    *,
    x: str = "x",
    y: str = "y",
    longitude: str | None = None,
    latitude: str | None = None,
    cutoff: float | None = None,
    vertices: int | None = None,
    margin: float | None = None,
    grid: TableLike | None = None,
) -> Result:
    """Triangulate a survey area for `spatial_index`.

    Vertices start on points that are at least the cutoff apart, and move to the centres of the points around them.
    A few more fill the gaps, and a ring closes the margin.

    With neither `cutoff` nor `vertices`, the size follows the number of points.

    Parameters
    ----------
    points
        Positions, usually the tows.
    x, y
        The columns of easting and northing in kilometres.
    longitude, latitude
        Columns of decimal degrees, to be projected and used in place of x and y.
    cutoff
        The spacing of the vertices among the points, in kilometres. No two of them are closer than half of it.
    vertices
        The number of vertices in all, in place of a cutoff.
    margin
        How far the mesh reaches beyond the points, in kilometres. The default is a tenth of their extent.
    grid
        More positions that the mesh must cover, such as the cells of the prediction grid.

    Returns
    -------
    A result whose table is the vertices, `x` and `y` in kilometres. Its details are `triangles`, whose `v0`, `v1`
    and `v2` count the vertices from 0, and the distinct `points`.
    """
    require_positive(cutoff=cutoff, margin=margin)
    if cutoff is not None and vertices is not None:
        raise InputError("Give cutoff or vertices, not both: each follows from the other.")
    if vertices is not None and not MIN_VERTICES <= vertices <= MAX_VERTICES:
        raise InputError(
            f"vertices must be from {MIN_VERTICES} to {MAX_VERTICES:,}; it is {vertices:,}. "
            "A few hundred suit most surveys, and a larger mesh would not fit in memory."
        )
    table = Table(points, "points")
    coordinates = choose_coordinates(table, x, y, longitude, latitude)
    places = coordinates.read(table)
    cover = places if grid is None else coordinates.read(Table(grid, "grid"))
    mesh, cutoff, margin = build_mesh(places, cover, cutoff=cutoff, count=vertices, margin=margin)
    if vertices is None and len(mesh.vertices) < 2 * MIN_VERTICES:
        note(f"The mesh has only {len(mesh.vertices)} vertices. Is the cutoff in kilometres?")
    corners, triangles = mesh_tables(mesh)
    meta = {
        "vertices": len(corners),
        "cutoff": cutoff,
        "margin": margin,
        "projection": projection_meta(coordinates),
        "description": f"The area was triangulated with {len(corners):,} vertices, a cutoff of {cutoff:.3g} km and "
        f"an outer margin of {margin:.3g} km.{describe_projection(coordinates.projection)}",
    }
    distinct = pd.DataFrame(np.unique(places, axis=0), columns=["x", "y"])
    return Result(corners, {"triangles": triangles, "points": distinct}, meta=meta)


def default_size(points: Floats) -> int:
    """Return a number of vertices that the distinct points can inform and that is quick to fit."""
    distinct = len(np.unique(points, axis=0))
    return int(np.clip(max(min(distinct / 2, 150), 4.5 * np.sqrt(distinct)), 40, 300))


def build_mesh(
    points: Floats, cover: Floats, *, cutoff: float | None = None, count: int | None = None, margin: float | None = None
) -> tuple[Mesh, float, float]:
    """Return a mesh with its cutoff and margin."""
    if len(np.unique(points, axis=0)) < 3:
        raise InputError("A mesh needs at least 3 different positions. Check the columns of the coordinates.")
    size = extent(np.vstack([points, cover]))
    if margin is not None and not size / 200 <= margin <= 5 * size:
        raise InputError(f"margin must be from {size / 200:.3g} to {5 * size:.3g} km for these points, not {margin:g}.")
    margin = margin or _MARGIN * size
    if cutoff is None and count is None:
        count = default_size(points)
    return *triangulate(points, cover, cutoff=cutoff, count=count, margin=margin), margin


def mesh_tables(mesh: Mesh) -> tuple[pd.DataFrame, pd.DataFrame]:
    return pd.DataFrame(mesh.vertices, columns=["x", "y"]), pd.DataFrame(mesh.triangles, columns=_CORNERS)


def projection_meta(coordinates: Coordinates) -> dict[str, object] | None:
    if coordinates.projection is None:
        return None
    return coordinates.projection._asdict() | {"columns": [coordinates.east, coordinates.north]}


def describe_projection(projection: Projection | None) -> str:
    if projection is None:
        return ""
    return (
        " Positions were put on Lambert's azimuthal equal-area projection about longitude "
        f"{projection.longitude:g}, latitude {projection.latitude:g}."
    )


class GivenMesh(NamedTuple):
    mesh: Mesh
    coordinates: Coordinates


def read_mesh(
    source: ResultLike, tows: Table, x: str, y: str, longitude: str | None, latitude: str | None
) -> GivenMesh:
    """Return the mesh in an argument, and the way to read the tows' positions in its plane."""
    result = as_result(source)
    projected = None
    if result is not None and "triangles" in result.details:
        parts = result.details.get("vertices", result.table), result.details["triangles"]
        projected = result.meta.get("projection")
    elif isinstance(source, (list, tuple)) and len(source) == 2:
        parts = source[0], source[1]
    else:
        raise InputError("mesh must be a whole result of make_mesh, its saved file, or a pair (vertices, triangles).")
    corners = Table(parts[0], "the mesh's vertices")
    projection = None
    if projected:
        projection = Projection(projected["longitude"], projected["latitude"])
        if longitude is None and latitude is None:
            longitude, latitude = projected["columns"]
            if not (tows.find(str(longitude)) and tows.find(str(latitude))):
                raise InputError(
                    "The mesh was made from degrees. Name those of the tows with longitude= and latitude=."
                )
    coordinates = choose_coordinates(tows, x, y, longitude, latitude, projection)
    if projected or coordinates.projection is None:
        own_names = not projected and corners.find(x) and corners.find(y)
        vertices = Coordinates(*((x, y) if own_names else ("x", "y")), None).read(corners)
    elif corners.find(coordinates.east) and corners.find(coordinates.north):
        vertices = coordinates.read(corners)
    else:
        raise InputError(
            "The tows are in degrees, but the mesh is in kilometres on a projection that is not known. Give the "
            "tows' x and y on that projection, or make the mesh with longitude= and latitude=."
        )
    triangles = Table(parts[1], "the mesh's triangles")
    mesh = Mesh(vertices, _read_corners(triangles, len(vertices)))
    _check_triangles(mesh, corners, triangles)
    return GivenMesh(mesh, coordinates)


def _read_corners(triangles: Table, size: int) -> Ints:
    corners = np.column_stack([triangles.number(name) for name in _CORNERS])
    if corners.min() == 1 and corners.max() == size:
        note("The mesh's triangles count the vertices from 1, as R does, and were read that way.")
        corners = corners - 1
    for name, column in zip(_CORNERS, corners.T, strict=True):
        bad = (column < 0) | (column >= size) | (column % 1 != 0)
        triangles.refuse(bad, name, "no such vertex", f"Vertices are the rows 0 to {size - 1} of the first table.")
    return corners.astype(np.intp)


def _check_triangles(mesh: Mesh, corners: Table, triangles: Table) -> None:
    remedy = "Mend the mesh, or make one with make_mesh."
    if (flat := mesh.areas() <= 1e-10 * (mesh.edges() ** 2).sum(axis=(1, 2))).any():
        raise InputError(f"{triangles.name}: a triangle has no area in {triangles.rows(flat)}. {remedy}")
    if (unused := np.bincount(mesh.triangles.ravel(), minlength=len(mesh.vertices)) == 0).any():
        raise InputError(f"{corners.name}: a vertex is in no triangle in {corners.rows(unused)}. {remedy}")
    # Once all run anticlockwise, two triangles with the same directed edge lie on the same side of it.
    edges = mesh.edges()
    clockwise = cross(edges[:, 0], edges[:, 1]) < 0
    turned = np.where(clockwise[:, None], mesh.triangles[:, ::-1], mesh.triangles)
    directed = turned * len(mesh.vertices) + np.roll(turned, 1, axis=1)
    if (overlap := repeated(directed.ravel()).reshape(-1, 3).sum(axis=1) > 0).any():
        raise InputError(f"{triangles.name}: triangles overlap or are repeated in {triangles.rows(overlap)}. {remedy}")
