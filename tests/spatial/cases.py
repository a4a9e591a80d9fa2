"""Surveys for the spatial tests, the validation and the benchmark."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.spatial import KDTree, distance_matrix
from scipy.special import expit, k1

import pyfishidx as fi
from pyfishidx.spatial import families
from pyfishidx.spatial.fields import Process
from pyfishidx.spatial.laplace import Laplace, Observations
from pyfishidx.spatial.mesh import build_mesh
from pyfishidx.spatial.positions import Projection
from tests.support import reference_data

FORMULA = "catch ~ 0 + factor(year)"
COD_MODELS = {
    "tweedie_iid": {"formula": "density ~ 0 + factor(year)"},
    "delta_gamma_iid": {"formula": "density ~ 0 + factor(year)", "family": "delta_gamma"},
    "tweedie_ar1": {"formula": "density ~ 1", "spatiotemporal": "ar1"},
}


@cache
def cod(name):
    return pd.read_csv(reference_data(f"spatial/qcs_cod/{name}.csv"))


def fit_cod(model, mesh=None):
    mesh = mesh or (cod("mesh_vertices"), cod("mesh_triangles"))
    return fi.spatial_index(cod("tows"), cod("grid"), mesh=mesh, seed=1, **COD_MODELS[model])


def expected_cod(model):
    """Return sdmTMB's index, and its parameters by part and name."""
    index, parameters = (
        table[table["model"] == model] for table in map(cod, ["expected_index", "expected_parameters"])
    )
    return index, parameters.set_index(["part", "name"])["value"]


@cache
def _matern_root(range_):
    """Return the cells of a square of 100 km, and a root of the exact Matérn correlation among them."""
    cells = np.stack(np.meshgrid(*[np.arange(2.5, 100, 5)] * 2), axis=-1).reshape(-1, 2)
    scaled = np.maximum(distance_matrix(cells, cells) * np.sqrt(8) / range_, 1e-9)
    return cells, np.linalg.cholesky(scaled * k1(scaled) + 1e-9 * np.eye(len(cells)))


def draw_catches(rng, family, mean):
    if family == "tweedie":  # φ = 2, p = 1.5
        return rng.gamma(rng.poisson(np.sqrt(mean)), np.sqrt(mean))
    if family == "poisson":
        return rng.poisson(mean).astype(float)
    if family == "negative_binomial":
        return rng.poisson(mean * rng.gamma(2, 0.5, mean.size)).astype(float)
    chance = expit(np.log(mean) - 0.5)
    noise = rng.gamma(2, 0.5, mean.size) if family == "delta_gamma" else rng.lognormal(-0.18, 0.6, mean.size)
    return (rng.random(mean.size) < chance) * mean / chance * noise


def simulate(seed, family="tweedie", *, years=4, tows=100, spatial=0.8, yearly=0.5, slope=0.0, gap=None):
    """Return tows, a grid and the true totals. In the year `gap` the eastern half has no tows."""
    rng = np.random.default_rng(seed)
    cells, root = _matern_root(50)
    lasting = 1.2 + spatial * root @ rng.standard_normal(len(cells)) + slope * (cells[:, 0] / 100 - 0.5)
    density = np.exp(
        lasting + rng.normal(0, 0.3, (years, 1)) + yearly * rng.standard_normal((years, len(cells))) @ root.T
    )
    grid = pd.DataFrame(cells, columns=["x", "y"]).assign(area=25.0, half=np.where(cells[:, 0] < 50, "west", "east"))
    grid["stratum"] = 2 * (cells[:, 0] > 50) + (cells[:, 1] > 50)
    time, cell = np.repeat(np.arange(years), tows), rng.integers(len(cells), size=years * tows)
    table = grid.drop(columns="area").iloc[cell].reset_index(drop=True)
    table = table.assign(year=2001 + time, catch=draw_catches(rng, family, density[time, cell]))
    return table[(table["year"] != gap) | (table["x"] < 50)].reset_index(drop=True), grid, 25 * density.sum(axis=1)


def gap_trial(seed, mesh):
    """Miss the richer half in the third of five years. Return the truth, the spatial index and the stratified one."""
    tows, grid, truth = simulate(seed, years=5, yearly=0.3, slope=2.0, gap=2003)
    spatial = fi.spatial_index(tows, grid, FORMULA, mesh=mesh, maps=False).table
    strata = grid.groupby("stratum", as_index=False)["area"].sum()
    # The mean of the strata that were reached, raised to the whole area.
    design = fi.stratified_index(tows, strata).table[["index", "lower", "upper"]] * grid["area"].sum()
    return truth, spatial[["index", "lower", "upper"]].to_numpy(), design.to_numpy()


FAMILIES = [families.Tweedie, families.Binomial, families.Gamma, families.Lognormal, families.Poisson]
FAMILIES += [families.NegativeBinomial]
FIELDS = [("iid", True), ("ar1", True), ("rw", True), ("off", True), ("iid", False), ("ar1", False), ("rw", False)]


def small_model(family, kind, spatial):
    """Return a likelihood with a covariate, an offset, gaps between its years and uneven years, and a θ for it."""
    rng = np.random.default_rng(5)
    time = np.repeat([0, 1, 3, 6], [60, 20, 30, 10])
    points, offset = rng.uniform(0, 100, (len(time), 2)), rng.normal(0, 0.2, len(time))
    mesh = build_mesh(points, points, count=25)[0]
    y = draw_catches(rng, "tweedie" if family is families.Tweedie else "poisson", np.exp(points[:, 0] / 60))
    y = {families.Binomial: y > 0, families.Gamma: y + 0.3, families.Lognormal: y + 0.3}.get(family, y).astype(float)
    design = np.column_stack([np.ones(len(time)), rng.normal(size=len(time))])
    data = Observations(family(y), design, offset, mesh.locate(points)[0], time)
    model = Laplace(data, mesh.spectrum(), Process(kind, spatial, np.unique(time)))
    return model, np.hstack([0.5, 0.1, np.log(45), rng.uniform(-0.9, 0.5, len(model.names) - 1)]), mesh


def gradient_error(model, theta, step=1e-5):
    """Return the largest gap between the gradient and central differences, relative to the larger of it and 1."""
    state = model.evaluate(theta)
    ends = [[model.evaluate(theta + s * step * unit, state).value for s in (-1, 1)] for unit in np.eye(len(theta))]
    differences = np.diff(ends)[:, 0] / (2 * step)
    return float(np.max(np.abs(state.gradient - differences) / np.maximum(np.abs(differences), 1)))


def pollock():
    """Return the shelf's tows, its strata, and a grid of 15 km whose cells share out each stratum's area."""
    tows, strata = (pd.read_csv(reference_data(f"survey/ebs_pollock/{name}.csv")) for name in ("tows", "strata"))
    degrees = tows[["longitude_deg", "latitude_deg"]].to_numpy()
    projection = Projection.around(degrees)
    points = projection.kilometres(degrees)
    axes = map(np.arange, points.min(axis=0), points.max(axis=0), (15, 15))
    cells = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    distance, nearest = KDTree(points).query(cells)
    grid = pd.DataFrame(projection.degrees(cells), columns=["longitude_deg", "latitude_deg"])
    grid = grid.assign(stratum=tows["stratum"].to_numpy()[nearest])[distance < 25].merge(strata)
    grid["area"] = grid["area_km2"] / grid.groupby("stratum")["stratum"].transform("size")
    return tows, strata, grid
