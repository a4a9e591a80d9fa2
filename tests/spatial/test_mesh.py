import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import pyfishidx as fi
from pyfishidx.cli import main
from pyfishidx.spatial.elements import Mesh
from pyfishidx.spatial.positions import Projection
from tests.spatial.cases import FORMULA, simulate

TOWS, GRID, _ = simulate(1)
POINTS = pd.DataFrame(np.random.default_rng(0).uniform([400, 5000], [600, 5100], (600, 2)), columns=["x", "y"])


def elements(result):
    return Mesh(result.table.to_numpy(), result.details["triangles"].to_numpy())


def test_a_cutoff_sets_the_spacing_and_the_margin_surrounds_the_points():
    mesh = fi.make_mesh(POINTS, cutoff=12, margin=30)
    assert list(mesh.table) == ["x", "y"] and list(mesh.details["triangles"]) == ["v0", "v1", "v2"]
    assert pdist(mesh.table).min() >= 6 and 12 < elements(mesh).spacing() < 24
    for shift in ([15, 0], [-15, 0], [0, 15], [0, -15]):
        assert not elements(mesh).locate(POINTS.to_numpy() + shift)[1].any()
    assert elements(mesh).locate(np.array([[365.0, 5050], [500, 5135]]))[1].all()


@pytest.mark.parametrize("points", [POINTS, GRID, GRID.head(3), GRID.head(20)])
@pytest.mark.parametrize("count", [40, 150])
def test_the_number_of_vertices_is_the_one_asked_for(points, count):
    assert len(fi.make_mesh(points, vertices=count).table) == count


def test_the_order_of_rows_does_not_matter():
    first, second = (fi.make_mesh(points, vertices=80) for points in (POINTS, POINTS.sample(frac=1, random_state=1)))
    pd.testing.assert_frame_equal(first.table, second.table)


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 9)), min_size=3, unique=True), st.sampled_from([1, 4, 99]))
def test_any_points_lie_in_their_mesh_and_are_interpolated_exactly(pairs, cutoff):
    points = np.array(pairs) + [500.0, 6000.0]
    mesh = elements(fi.make_mesh(pd.DataFrame(points, columns=["x", "y"]), cutoff=cutoff))
    sites, outside = mesh.locate(points)
    assert not outside.any() and len(np.unique(mesh.triangles)) == len(mesh.vertices)
    assert sites.matrix(len(mesh.vertices)) @ mesh.vertices == pytest.approx(points)
    assert np.isfinite(mesh.spectrum().vectors).all()


def test_the_projection_keeps_distances_across_the_date_line_and_can_be_undone():
    degrees = np.array([[179.0, 52], [-179, 52], [180, 53], [180, 51]])
    projection = Projection.around(degrees)
    points = projection.kilometres(degrees)
    assert points[1, 0] - points[0, 0] == pytest.approx(2 * 111.195 * np.cos(np.radians(52)), rel=1e-3)
    assert points[2, 1] - points[3, 1] == pytest.approx(2 * 111.195, rel=1e-3)
    assert projection.degrees(points) % 360 == pytest.approx(degrees % 360)


def in_degrees(table, longitude):
    table = table.copy()
    table[["lon", "lat"]] = Projection(longitude, 52).degrees(table[["x", "y"]].to_numpy() - 50)
    return table.drop(columns=["x", "y"])


def test_a_survey_on_the_date_line_has_the_index_of_the_same_survey_elsewhere():
    found = []
    for longitude in (180, 20):
        tows, grid = in_degrees(TOWS, longitude), in_degrees(GRID, longitude)
        mesh = fi.make_mesh(tows, longitude="lon", latitude="lat", vertices=50)
        assert np.ptp(mesh.table["x"]) < 130
        found.append(fi.spatial_index(tows, grid, FORMULA, mesh=mesh))
    assert found[0].table["index"].to_numpy() == pytest.approx(found[1].table["index"], rel=0.02)
    assert found[1].details["centre_of_gravity"]["longitude"].between(19.3, 20.7).all()


@pytest.mark.parametrize("longitude", [180, -130, 5])
def test_degrees_given_as_kilometres_get_a_warning(longitude):
    with pytest.warns(fi.DataWarning, match="look like degrees"):
        fi.make_mesh(in_degrees(TOWS, longitude).rename(columns={"lon": "x", "lat": "y"}))


def test_a_small_area_in_kilometres_gets_none():
    assert fi.make_mesh(GRID[["x", "y"]] / 2).notes == []


@pytest.mark.parametrize(
    "points, options, message",
    [
        (POINTS, {"cutoff": 5, "vertices": 50}, "not both"),
        (POINTS, {"cutoff": -1}, "cutoff"),
        (POINTS, {"vertices": 10**6}, "from 12 to 5,000"),
        (POINTS, {"cutoff": 0.001, "margin": 1.2}, "more than 5,000 vertices"),
        (POINTS, {"margin": 1e5}, "margin must be"),
        (POINTS, {"longitude": "x", "latitude": "y"}, "latitude beyond 90"),
        (POINTS, {"longitude": "x"}, "both longitude and latitude"),
        (POINTS.head(2), {}, "3 different positions"),
        (POINTS.rename(columns={"y": "north"}), {}, "no column 'y'"),
        (POINTS.assign(x=POINTS["x"].mask(POINTS.index == 3)), {}, "missing value in row 4"),
    ],
)
def test_faults_are_named(points, options, message):
    with pytest.raises(fi.InputError, match=message):
        fi.make_mesh(points, **options)


@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda v, t: (v, t.assign(v0=t["v0"] + 100)), "no such vertex"),
        (lambda v, t: (v, t.assign(v0=t["v1"])), "no area"),
        (lambda v, t: (pd.concat([v, v.head(1)]), t), "in no triangle"),
        (lambda v, t: (v, pd.concat([t, t.head(1)])), "overlap"),
        (lambda v, t: v, "a pair"),
    ],
)
def test_a_broken_mesh_is_refused(spoil, message):
    mesh = fi.make_mesh(TOWS, vertices=30)
    with pytest.raises(fi.InputError, match=message):
        fi.spatial_index(TOWS, GRID, FORMULA, mesh=spoil(mesh.table, mesh.details["triangles"]))


def test_the_command_line_makes_a_mesh_and_fits_on_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TOWS.to_csv("tows.csv", index=False)
    GRID.to_csv("grid.csv", index=False)
    assert not main(["make-mesh", "tows.csv", "--vertices", "40", "--output", "mesh.fishidx"])
    assert not main(["spatial-index", "tows.csv", "grid.csv", FORMULA, "--mesh", "mesh.fishidx", "--output", "i.csv"])
    mesh = fi.load("mesh.fishidx")
    # As R would give it: triangles counted from 1, in doubles, and clockwise.
    pair = [mesh.table, (mesh.details["triangles"] + 1.0).rename(columns={"v0": "v1", "v1": "v0"})]
    expected = fi.spatial_index(TOWS, GRID, FORMULA, mesh=pair).table["index"]
    assert pd.read_csv("i.csv")["index"].to_numpy() == pytest.approx(expected, rel=1e-6)
