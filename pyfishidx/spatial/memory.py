"""How much memory a fit takes, known before it starts."""

from typing import NamedTuple

from pyfishidx.core.errors import InputError
from pyfishidx.spatial.inputs import Settings
from pyfishidx.spatial.triangulation import MIN_VERTICES


class Load(NamedTuple):
    """The size of a job. `cells` counts each cell once for every year, and `at_once` is the fits that run together."""

    years: int
    tows: int
    coefficients: int
    cells: int
    series: int
    at_once: int
    settings: Settings

    def gigabytes(self, vertices: int) -> float:
        s = self.settings
        blocks = 1 if s.spatiotemporal == "off" else self.years
        factor = blocks * vertices**2 * (2 if s.chained and s.spatial else 1)
        columns = self.coefficients + 8
        # A step holds up to three factors. A fitted part keeps one, and a second for the years without tows.
        part = factor * (1 + s.chained) + min(self.tows, 2 * vertices * blocks) * vertices + 2 * self.tows * columns
        work = 2 * factor + 20 * vertices**2 + 4 * columns * (blocks * vertices + self.cells // self.years + self.tows)
        results = (20 * self.cells * s.maps + 20 * self.tows) * self.series
        return 8 * (((1 + s.delta) * part + work + 8 * self.cells) * self.at_once + results) / 1e9

    def largest_mesh(self, limit: float) -> int:
        """Return the most vertices that fit in `limit` gigabytes, rounded down to ten."""
        vertices = 0
        while vertices < 100_000 and self.gigabytes(vertices + 10) <= limit:
            vertices += 10
        return vertices

    def require(self, vertices: int, limit: float) -> None:
        if (needed := self.gigabytes(vertices)) <= limit:
            return
        most = self.largest_mesh(limit)
        remedy = f"A mesh of {most} vertices would fit: make_mesh(tows, vertices={most})."
        if most < 2 * MIN_VERTICES:
            remedy = "No mesh would fit. Use a coarser grid, fewer groups at a time, or maps=False."
        workers = f" on {self.at_once} workers" if self.at_once > 1 else ""
        raise InputError(
            f"A mesh of {vertices:,} vertices over {self.years} years needs about {needed:.3g} GB of memory{workers}, "
            f"and memory_gb is {limit:g}. {remedy} Raise memory_gb if the machine has more."
        )
