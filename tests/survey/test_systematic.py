import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyfishidx as fx
from pyfishidx import InputError
from tests.support import reference_data
from tests.validation.check_designs import covered, systematic_surveys, transect_surveys

LINE = pd.DataFrame({"order": [3, 1, 2, 4], "catch": [4.0, 1, 3, 8]})
STRIPS = pd.DataFrame({"transect": [1, 2, 3], "length": [1.0, 2, 3], "catch": [4.0, 2, 6]})


def index_and_se(result):
    return result.table[["index", "se"]].to_numpy()


def test_successive_differences_along_a_line():
    expected = [[4, np.sqrt((4 + 1 + 16) / (2 * 3) / 4)]]
    assert_allclose(index_and_se(fx.systematic_index(LINE)), expected)
    slanted = pd.DataFrame({"x": LINE["order"], "y": 2 * LINE["order"], "catch": LINE["catch"]})
    assert_allclose(index_and_se(fx.systematic_index(slanted)), expected)
    assert_allclose(index_and_se(fx.systematic_index(LINE, area=50, unit_area=5, estimate="total")) / 10, expected)


@pytest.mark.parametrize("stretch", [1, 20])
def test_neighbours_on_a_grid_are_along_and_across_its_lines(stretch):
    rng = np.random.default_rng(1)
    catch, (row, column) = rng.gamma(2, 3, (5, 7)), np.indices((5, 7)).reshape(2, -1)
    squares = np.append(np.diff(catch, axis=0), np.diff(catch, axis=1)) ** 2
    plane = pd.DataFrame({"x": column * stretch, "y": row, "catch": catch.ravel()})
    date_line = pd.DataFrame({"longitude": (359.9 + plane["x"] / 20) % 360 - 180, "latitude": row / 20})
    for tows in (plane, date_line.assign(catch=plane["catch"])):
        found = fx.systematic_index(tows.sample(frac=1, random_state=2))
        assert_allclose(index_and_se(found), [[catch.mean(), np.sqrt(squares.mean() / 2 / 35)]])


def test_a_real_grid_has_the_stratified_estimate_and_a_smaller_error():
    tows, strata = (reference_data(f"survey/ebs_pollock/{name}.csv") for name in ("tows", "strata"))
    options = {"catch": "catch_kg", "effort": "area_swept_km2", "area": "area_km2", "lonely": "zero"}
    ours = fx.systematic_index(tows, strata, longitude="longitude_deg", latitude="latitude_deg", **options)
    random = fx.stratified_index(tows, strata, **options)
    assert_allclose(ours.table["index"], random.table["index"], rtol=1e-12)
    assert 0.7 < (ours.table["se"] / random.table["se"]).median() < 1
    assert any("Unsampled: year 1982 stratum 82" in text for text in ours.notes)


def test_intervals_cover():
    rng = np.random.default_rng(0)
    assert covered(fx.systematic_index(systematic_surveys(rng, 200, 2)).table, 1) >= 0.88
    assert covered(fx.transect_index(*transect_surveys(rng, 200, even=False)).table, 1) >= 0.88


def test_species_subareas_and_missing_catches():
    tows = pd.concat(LINE.assign(species=k, stratum=h, catch=LINE["catch"] * k * h) for k in (1, 2) for h in (1, 3))
    strata = {"stratum": [1, 3], "area": [5, 7], "region": ["n", "s"]}
    found = fx.systematic_index(tows, strata, by=["species", "region"])
    assert_allclose(found.table["index"], [4, 12, 8, 24])
    gappy = LINE.assign(catch=[np.nan, 1, 3, 8])
    assert_allclose(*(index_and_se(fx.systematic_index(t, missing="drop")) for t in (gappy, gappy.dropna())))


def test_transects_by_hand():
    assert_allclose(index_and_se(fx.transect_index(STRIPS)), [[2, np.sqrt(3 / 2 * (4 + 4 + 0)) / 6]])
    assert_allclose(index_and_se(fx.transect_index(STRIPS, order="transect")), [[2, np.sqrt(3 / 4 * (16 + 4)) / 6]])
    found = fx.transect_index(STRIPS, width=0.5, area=12, estimate="total", fpc=True)
    assert_allclose(index_and_se(found), [[48, 24 * np.sqrt(12 * 0.75) / 6]])


def test_segments_and_densities_give_the_same_transects():
    halves = pd.concat(STRIPS.assign(length=STRIPS["length"] / 2, catch=STRIPS["catch"] * k) for k in (0.2, 0.8))
    rates = halves.assign(nasc=halves["catch"] / halves["length"])
    for found in (fx.transect_index(halves), fx.transect_index(rates, density="nasc")):
        pd.testing.assert_frame_equal(found.table, fx.transect_index(STRIPS).table)


@pytest.mark.parametrize("lonely", ["zero", "average"])
def test_equal_strips_are_a_stratified_survey(lonely):
    tows = fx.example_data("lecture")[:-1].assign(length=1.0)
    options = {"estimate": "total", "lonely": lonely}
    found = fx.transect_index(tows, width=1, **options)
    assert_allclose(index_and_se(found), index_and_se(fx.stratified_index(tows, **options)))


def test_strata_without_areas_are_reported():
    with pytest.warns(fx.DataWarning, match="no areas"):
        fx.transect_index(STRIPS.assign(stratum=[1, 1, 2]))


@pytest.mark.parametrize(
    ("function", "table", "options", "message"),
    [
        ("systematic_index", LINE[["catch"]], {}, "which stations are neighbours"),
        ("systematic_index", LINE.assign(order=[1, 2, 2, 3]), {}, "one position in rows 2"),
        ("systematic_index", LINE.assign(latitude=4730, longitude=1), {}, "decimal degrees"),
        ("systematic_index", LINE, {"estimate": "total"}, "needs the area"),
        ("systematic_index", LINE.head(1), {}, "only one in the survey"),
        ("systematic_index", LINE.assign(catch=np.nan), {}, "missing value"),
        ("transect_index", STRIPS.assign(length=0), {}, "a zero"),
        ("transect_index", STRIPS, {"estimate": "total", "area": 9}, "width="),
        ("transect_index", STRIPS, {"width": 2, "area": 9, "fpc": True}, "more than the whole area"),
        ("transect_index", STRIPS.assign(x=1), {"order": "x"}, "one place"),
        ("transect_index", STRIPS.assign(transect=1), {}, "One transect"),
    ],
)
def test_faults(function, table, options, message):
    with pytest.raises(InputError, match=message):
        getattr(fx, function)(table, **options)
