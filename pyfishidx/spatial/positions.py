"""Reading positions from a table, and projecting degrees to kilometres."""

import re
from typing import NamedTuple

import numpy as np

from pyfishidx.core.errors import InputError
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats

EARTH_RADIUS = 6371.007  # km, of the sphere with the Earth's area
_FAR = 3000  # km from the centre, where distances are off by 3%
_LIKE_DEGREES = re.compile(r"lon|lat|lng|deg", re.IGNORECASE)


def _on_sphere(degrees: Floats) -> Floats:
    longitude, latitude = np.radians(degrees).T
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )


def _in_degrees(points: Floats) -> Floats:
    x, y, z = points.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


class Projection(NamedTuple):
    """Lambert's azimuthal equal-area projection about a centre. It has no seam at the date line."""

    longitude: float
    latitude: float

    @classmethod
    def around(cls, degrees: Floats) -> "Projection":
        return cls(*_in_degrees(_on_sphere(degrees).mean(axis=0, keepdims=True))[0].round(2).tolist())

    def _axes(self) -> Floats:
        """Return the directions east, north and up at the centre."""
        return _on_sphere(np.array([[self.longitude + 90, 0], [self.longitude, self.latitude + 90], self]))

    def kilometres(self, degrees: Floats) -> Floats:
        local = _on_sphere(degrees) @ self._axes().T
        return EARTH_RADIUS * local[:, :2] * np.sqrt(2 / np.maximum(1 + local[:, 2:], 1e-12))

    def degrees(self, kilometres: Floats) -> Floats:
        flat = kilometres / EARTH_RADIUS
        up = 1 - (flat**2).sum(axis=1, keepdims=True) / 2
        return _in_degrees(np.hstack([flat * np.sqrt((1 + up) / 2), up]) @ self._axes())


class Coordinates(NamedTuple):
    """The two columns that hold positions. With a projection they are longitude and latitude."""

    east: str
    north: str
    projection: Projection | None

    def read(self, table: Table) -> Floats:
        """Return rows × 2 positions in kilometres."""
        if self.projection is None:
            return np.column_stack([table.number(self.east), table.number(self.north)])
        return self.projection.kilometres(_read_degrees(table, self.east, self.north))


def _read_degrees(table: Table, longitude: str, latitude: str) -> Floats:
    east, north = table.number(longitude), table.number(latitude)
    remedy = "Give decimal degrees, longitude and latitude each in its own argument. Kilometres go in x and y."
    table.refuse(np.abs(north) > 90, latitude, "a latitude beyond 90°", remedy)
    table.refuse(np.abs(east) > 360, longitude, "a longitude beyond 360°", remedy)
    # Rounded so that 190° and −170° are the same number.
    return np.column_stack([np.round(east % 360, 9), north])


def choose_coordinates(
    table: Table, x: str, y: str, longitude: str | None, latitude: str | None, projection: Projection | None = None
) -> Coordinates:
    """Decide which columns hold the positions. Degrees are projected about their own centre unless one is given."""
    if (longitude is None) != (latitude is None):
        raise InputError("Name both longitude and latitude, or neither.")
    lacks_default = (x, y) == ("x", "y") and not (table.find(x) and table.find(y))
    if longitude is None and lacks_default and table.find("longitude") and table.find("latitude"):
        note(f"{table.name} has no x and y, so its positions are taken from longitude and latitude.")
        longitude, latitude = "longitude", "latitude"
    if longitude is None or latitude is None:
        if lacks_default:
            raise InputError(
                f"{table.name} has no column {y if table.find(x) else x!r}. Name the columns of kilometres with "
                "x= and y=, or those of degrees with longitude= and latitude=."
            )
        coordinates = Coordinates(x, y, None)
        _check_kilometres(table, coordinates)
        return coordinates
    degrees = _read_degrees(table, longitude, latitude)
    projection = projection or Projection.around(degrees)
    if (far := np.linalg.norm(projection.kilometres(degrees), axis=1) > _FAR).any():
        concern(
            f"{table.name}: the position is over {_FAR:,} km from the centre of the projection in {table.rows(far)}, "
            "where distances are distorted by more than 3%. Check for a wrong sign."
        )
    return Coordinates(longitude, latitude, projection)


def _check_kilometres(table: Table, coordinates: Coordinates) -> None:
    points = coordinates.read(table)
    low, high = points.min(axis=0), points.max(axis=0)
    columns = f"{table.name}, columns {coordinates.east!r} and {coordinates.north!r}"
    reach = np.abs(points).max(axis=0)
    # A small area in local kilometres has the same size of numbers, but lies around its own origin.
    local = ((low - (high - low) / 4 <= 0) & (high + (high - low) / 4 >= 0)).all()
    named = _LIKE_DEGREES.search(coordinates.east) and _LIKE_DEGREES.search(coordinates.north)
    if reach.max() <= 360 and ((named and reach.min() <= 90) or (reach[1] <= 90 and not local)):
        warn(
            f"{columns}: the positions look like degrees but are used as kilometres, which distorts distances. "
            "If they are degrees, name them with longitude= and latitude= to have them projected."
        )
    elif (high - low).max() > 20_000:
        concern(
            f"{columns}: the positions span {(high - low).max():,.0f} km. If they are metres, so is every distance."
        )
