"""The spatiotemporal index."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.formula_syntax import spell
from pyfishidx.core.index import read_index
from pyfishidx.core.keys import group, match
from pyfishidx.core.notes import note
from pyfishidx.core.resampling import choose_seed
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.signatures import names_of, require_positive
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Formula, Ints, Names, ResultLike, TableLike, Workers
from pyfishidx.core.workers import one_thread, run_tasks
from pyfishidx.spatial.elements import Mesh
from pyfishidx.spatial.groups import combine
from pyfishidx.spatial.inputs import Settings, Tows, check_overlap, locate, read_calendar, read_grid, read_models
from pyfishidx.spatial.memory import Load
from pyfishidx.spatial.mesh import (
    build_mesh,
    default_size,
    describe_projection,
    mesh_tables,
    projection_meta,
    read_mesh,
)
from pyfishidx.spatial.positions import Coordinates, choose_coordinates
from pyfishidx.spatial.series import Task, run

# The columns of the details, beside which those of `by` and `region` stand.
_TAKEN = (
    "year index se cv se_log lower upper n surveyed x y x_se y_se longitude latitude area row density plug_in "
    "corrected factor part name estimate check passed message observed fitted residual log_likelihood aic error"
)


@public
def spatial_index(
    tows: TableLike,
    grid: TableLike,
    formula: Formula,
    *,
    mesh: ResultLike | None = None,
    x: str = "x",
    y: str = "y",
    longitude: str | None = None,
    latitude: str | None = None,
    year: str = "year",
    area: str = "area",
    family: Literal["tweedie", "delta_gamma", "delta_lognormal", "poisson", "negative_binomial"] = "tweedie",
    presence: Formula | None = None,
    spatial: bool = True,
    spatiotemporal: Literal["iid", "ar1", "rw", "off"] = "iid",
    bias_correct: bool = True,
    by: Names | None = None,
    region: str | None = None,
    design_based: ResultLike | None = None,
    missing: Literal["error", "drop"] = "error",
    maps: bool = True,
    level: float = 0.95,
    memory_gb: float = 4.0,
    seed: int | None = None,
    workers: Workers = None,
) -> AbundanceIndex:
    """Estimate abundance with a spatiotemporal model.

    Catches depend on the formula's effects, a Matérn field that is the same in all years, and one for each year.
    The model is fitted by maximum likelihood under the Laplace approximation. The index is the sum over the grid
    of area × expected catch per unit of effort.

    Parameters
    ----------
    tows
        One row for each tow, or each tow and group, those that caught nothing included.
    grid
        One row for each cell, with its position, its area and the formula's covariates. With a column of years,
        one row for each cell and year.
    formula
        The catch and its fixed effects, such as catch ~ 0 + factor(year) + offset(log(effort)). The offset is
        zero on the grid.
    mesh
        A result of `make_mesh`, or a pair of tables: vertices and triangles. Without it one is made.
    x, y
        The columns of easting and northing in kilometres, in both tables.
    longitude, latitude
        Columns of decimal degrees, to be projected and used in place of x and y.
    year
        The column of the year.
    area
        The grid's column of cell areas, in the units that the effort or the density has.
    family
        The distribution of the catch. All have a log link, and the delta models a logit link for presence.
    presence
        The terms of a delta model's first part. By default they are the formula's, without its offset.
    spatial
        Whether there is a field that is the same in all years.
    spatiotemporal
        The yearly fields are independent ("iid"), autoregressive ("ar1"), a random walk ("rw") or "off". Under
        "ar1" and "rw", a formula without the year also gives an index for years without a survey.
    bias_correct
        Whether the index is the mean over the fields, by the epsilon method, or the smaller sum at their mode.
    by
        Columns of the tows, such as species, whose groups are fitted separately. If the grid has them too, each
        group has its own cells.
    region
        A column of the grid. The one fit is then summed over each of its regions.
    design_based
        An index of the same survey, such as that of `stratified_index`, for the figure "comparison".
    missing
        A missing value in the formula's columns is an "error", or "drop" leaves that tow out.
    maps
        Whether to keep the density of every cell and year.
    level
        The confidence level of the intervals.
    memory_gb
        The gigabytes that the fit may take. A larger job is refused before it starts.
    seed
        The seed of the quantile residuals; nothing else is random. The one used is recorded.
    workers
        Where the groups are fitted: a number of threads, an executor, or a Dask client or address.

    Returns
    -------
    An abundance index with its covariance, and a column `surveyed`. Its details are `parameters`, `checks`, `fits`,
    `density`, `centre_of_gravity`, `area_occupied`, `bias_correction`, `residuals`, the mesh as `vertices` and
    `triangles` and, with regions, their `total`. Its meta has `log_likelihood`.
    """
    require_positive(memory_gb=memory_gb)
    if not spatial and spatiotemporal == "off":
        raise InputError('With spatial=False and spatiotemporal="off" there is no field. Use standardize_cpue.')
    settings = Settings(family, spatial, spatiotemporal, bias_correct, maps, level, choose_seed(seed))
    table, cells = Table(tows, "tows"), Table(grid, "grid")
    reference = None if design_based is None else read_index(design_based, "design_based")
    if mesh is None:
        elements, coordinates = None, choose_coordinates(table, x, y, longitude, latitude)
    else:
        elements, coordinates = read_mesh(mesh, table, x, y, longitude, latitude)

    years = table.years(year)
    model, first = read_models(table, formula, presence, year, missing, settings)
    calendar = read_calendar(years.take(model.rows), cells.years(year) if cells.find(year) else None, settings)
    time = match(years.take(model.rows).to_frame(), calendar.to_frame())
    used = Tows(model, first, time, coordinates.read(table)[model.rows])
    codes, groups = _read_groups(table, cells, model.rows, names_of(by), region)
    centres = coordinates.read(cells)
    check_overlap(used.points, centres)

    with one_thread():
        load = _load(used, codes, len(cells) * (1 if cells.find(year) else len(calendar)), calendar, workers, settings)
        elements = elements or _default_mesh(used.points, centres, load, memory_gb)
        load.require(len(elements.vertices), memory_gb)
        sites = locate(elements, used.points, table, model.rows, "tow")
        shared = [name for name in groups if cells.find(name)]
        places = read_grid(cells, centres, elements, calendar, year=year, area=area, region=region, by=shared)
        whole = Task(used, sites, places, calendar, elements.spectrum(), elements.spacing(), settings)
        tasks = [
            _share(whole, np.flatnonzero(codes == code), groups.iloc[[code]][shared]) for code in range(len(groups))
        ]
        found = combine(tasks, list(run_tasks(run, tasks, workers, "Series")), groups)

    found.details["vertices"], found.details["triangles"] = mesh_tables(elements)
    if reference is not None:
        found.details["design_based"] = reference.table.copy()
    if coordinates.projection is not None:
        centre = found.details["centre_of_gravity"]
        centre[["longitude", "latitude"]] = coordinates.projection.degrees(centre[["x", "y"]].to_numpy())
    meta = _meta(used, elements, coordinates, formula, settings)
    meta["log_likelihood"] = float(found.details["fits"]["log_likelihood"].sum())
    return AbundanceIndex(found.table, found.details, meta=meta, covariance=found.covariance)


def _read_groups(tows: Table, grid: Table, rows: Ints, by: list[str], region: str | None) -> tuple[Ints, pd.DataFrame]:
    for name in by:
        if grid.find(name) and not tows.find(name):
            raise InputError(f"by names columns of the tows. To sum over parts of the grid, pass region={name!r}.")
    codes, groups = group(tows.keys(by).take(rows))
    names = [*groups.columns, *([grid.require(region)] if region else [])]
    if clash := [name for name in names if name in _TAKEN.split() or names.count(name) > 1]:
        raise InputError(f"A column in by or region cannot be called {listing(clash[:1])}: the result uses that name.")
    return codes, groups


def _load(tows: Tows, codes: Ints, cells: int, calendar: pd.Series, workers: Workers, settings: Settings) -> Load:
    sizes = np.bincount(codes)
    # An executor's or a cluster's workers may have memory of their own.
    at_once = min(int(workers), len(sizes)) if isinstance(workers, int | float) and 1 <= workers < np.inf else 1
    width = max(tows.model.design.width, tows.presence.design.width)
    return Load(len(calendar), int(sizes.max()), width, cells, len(sizes), at_once, settings)


def _default_mesh(points: Floats, cells: Floats, load: Load, memory_gb: float) -> Mesh:
    # Sized for one worker, because the answer must not depend on their number.
    count = min(default_size(points), max(load._replace(at_once=1).largest_mesh(memory_gb), 40))
    mesh, cutoff, margin = build_mesh(points, cells, count=count)
    note(
        f"No mesh was given, so one of {len(mesh.vertices)} vertices was made, with a cutoff of {cutoff:.3g} km and a "
        f"margin of {margin:.3g} km. To see how much it matters, fit again with a finer one from make_mesh."
    )
    return mesh


def _share(whole: Task, rows: Ints, key: pd.DataFrame) -> Task:
    """Return one group's task. `key` has those of its columns that the grid has too."""
    grid = whole.grid
    if key.shape[1]:
        grid = grid.take(
            np.flatnonzero(match(grid.table.keys(list(key), allow_missing=True), key)[grid.cells.rows] == 0)
        )
    return replace(whole, tows=whole.tows.take(rows), sites=whole.sites.take(rows), grid=grid)


def _meta(tows: Tows, mesh: Mesh, coordinates: Coordinates, formula: str, settings: Settings) -> dict[str, Any]:
    yearly = {
        "iid": "independent yearly fields",
        "ar1": "yearly fields that follow a first-order autoregression",
        "rw": "yearly fields that follow a random walk",
    }.get(settings.spatiotemporal)
    fields = " and ".join(filter(None, ["a spatial field" * settings.spatial, yearly]))
    correction = "corrected for retransformation bias by the epsilon method"
    description = (
        f"{len(tows.time):,} records were fitted with the {settings.family} model {formula}, with {fields}: Matérn, of "
        f"one range, on a mesh of {len(mesh.vertices):,} vertices, by maximum likelihood under the Laplace "
        f"approximation. The index is the area-weighted sum of density over the grid, "
        f"{'' if settings.bias_correct else 'not '}{correction}, with {settings.level * 100:g}% lognormal intervals "
        f"from the delta method.{describe_projection(coordinates.projection)}"
    )
    assert tows.model.terms.response is not None
    response = spell(tows.model.terms.response)
    return {
        "description": description,
        "unit": f"total {response}" if tows.model.terms.offsets else f"{response} × area",
        "density_unit": f"{response} per unit of effort" if tows.model.terms.offsets else response,
        "seed": settings.seed,
        "vertices": len(mesh.vertices),
        "projection": projection_meta(coordinates),
    }
