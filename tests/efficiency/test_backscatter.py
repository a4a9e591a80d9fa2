import numpy as np
import pandas as pd
import pytest

import pyfishidx as fi

TOWS = pd.DataFrame(
    {
        "year": [1, 1, 1, 1, 1, 1, 2, 2],
        "stratum": [1, 1, 1, 1, 2, 2, 1, 1],
        "tow": range(1, 9),
        "area": 100,
        "effort": 0.05,
        "catch": [100, 300, 50, 0, 20, 0, 10, 0],
    }
)
LENGTHS = pd.DataFrame({"tow": [1, 1, 2], "length": [30, 50, 20], "count": [3, 1, 10]})
SQUARED_LENGTH = np.array([1300, 400, 625, 0, 625, 0, 625, 0])
EXPECTED = 4 * np.pi * TOWS["catch"] / 0.05 * 1.852**2 * SQUARED_LENGTH * 10**-6.6


def convert(tows=TOWS, lengths=LENGTHS, design=None, **options):
    return fi.trawl_backscatter(fi.stratified_index(tows, **{"effort": "effort"} | (design or {})), lengths, **options)


def test_by_hand_with_each_rule_for_unmeasured_tows():
    with pytest.warns(fi.DataWarning, match="3 tows have a catch but no lengths"):
        found = convert()
    np.testing.assert_allclose(found.table["backscatter"], EXPECTED)
    assert list(found.table["rule"][[0, 2, 3, 4, 6]]) == [
        "own lengths", "stratum lengths", "no catch", "year lengths", "all lengths",
    ]  # fmt: skip
    assert found.details["rules"]["tows"].sum() == len(TOWS)


@pytest.mark.parametrize(
    ("effort", "design", "options"),
    [
        (5, {}, {"area_unit": "ha"}),
        (5, {"unit_area": 0.01}, {"area_unit": "ha"}),
        (5, {"unit_area": 0.01}, {}),
        (0.05, {"standard_effort": 0.04}, {}),
        (0.05, {"standard_effort": 0.04, "unit_area": 0.04}, {}),
        (15, {"standard_effort": 30, "unit_area": 0.1}, {}),
        (30, {}, {"swept": 0.05}),
        (50_000, {"effort": None}, {"swept": "effort", "area_unit": "m2"}),
        (1, {"effort": None, "unit_area": 0.05}, {}),
        (0.05 / 1.852**2, {}, {"area_unit": "nmi2"}),
    ],
)
def test_ways_to_give_the_area_swept(effort, design, options):
    found = convert(TOWS.assign(effort=effort), design=design, **options)
    np.testing.assert_allclose(found.table["backscatter"], EXPECTED)
    assert not any("unlike a survey trawl" in text for text in found.notes)


def test_another_species_and_length_unit():
    found = convert(
        lengths=LENGTHS.assign(length=LENGTHS["length"] * 10), length_unit="mm", ts_slope=22, ts_intercept=-70
    )
    assert found.table["target_strength"][1] == pytest.approx(22 * np.log10(20) - 70)
    assert not any("pollock" in text for text in found.notes)


def test_a_table_of_positive_catches_gives_every_tow_a_row():
    found = convert(TOWS.drop(columns="catch"), design={"catches": TOWS.loc[TOWS["catch"] > 0, ["tow", "catch"]][::-1]})
    np.testing.assert_allclose(found.table["backscatter"], EXPECTED)


def test_an_uncounted_catch_gets_the_same_backscatter_by_either_route():
    tows = TOWS.assign(kg=TOWS["catch"] / 4, catch=TOWS["catch"].mask(TOWS["tow"] == 3))
    direct = convert(tows, design={"catch": "kg"}, number="catch")
    np.testing.assert_allclose(direct.table["backscatter"], EXPECTED)
    assert direct.table["rule"][2] == "from weight"
    counted = convert(tows, design={"missing": "drop"})
    assert counted.table["rule"][2] == "unknown"
    index = fi.corrected_index(fi.stratified_index(tows, catch="kg", effort="effort"), "pollock", counted, replicates=2)
    np.testing.assert_allclose(index.details["efficiency"]["backscatter"], EXPECTED)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tows": TOWS.assign(effort=30)}, "unlike a survey trawl"),
        ({"design": {"effort": None}}, "has no effort"),
        ({"lengths": LENGTHS.assign(length=400)}, "median length is 400"),
        ({"tows": TOWS.rename(columns={"catch": "kg"}), "design": {"catch": "kg"}}, "looks like a weight"),
    ],
)
def test_doubtful_units_are_warned_of(change, message):
    with pytest.warns(fi.DataWarning, match=message):
        convert(**change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lengths": LENGTHS.rename(columns={"length": "length_mm"}), "length": "length_mm"}, "length_unit='mm'"),
        ({"lengths": LENGTHS.assign(length=0)}, "length of zero"),
        ({"lengths": LENGTHS.assign(tow=4)}, "no measured fish"),
        ({"lengths": LENGTHS.assign(tow=99)}, "unknown tow"),
        ({"ts_intercept": 66}, "ts_intercept"),
        ({"swept": 0}, "above zero"),
    ],
)
def test_faults_are_explained(change, message):
    with pytest.raises(fi.InputError, match=message):
        convert(**change)
