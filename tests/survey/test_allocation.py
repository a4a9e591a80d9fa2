import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyfishidx as fx
from pyfishidx import InputError

STRATA = pd.DataFrame({"stratum": list("abc"), "area": [1, 40, 59], "sd": [30, 9, 2], "mean": [20, 8, 3], "tows": 3})


def test_proportional_keeps_the_minimum_and_states_the_cv():
    found = fx.allocate_stations(STRATA, 22)
    assert found.table["stations"].to_list() == [2, 8, 12]
    assert found.meta["expected_cv"] == pytest.approx(np.sqrt(0.3**2 / 2 + 3.6**2 / 8 + 1.18**2 / 12) / 5.17)
    assert fx.allocate_stations(STRATA[["stratum", "area"]], 22).meta["expected_cv"] is None


@given(st.lists(st.integers(1, 500), min_size=1, max_size=9), st.integers(0, 80), st.integers(1, 3))
def test_every_station_is_placed_whatever_the_row_order(areas, spare, minimum):
    strata, total = pd.DataFrame({"stratum": range(len(areas)), "area": areas}), minimum * len(areas) + spare
    found = fx.allocate_stations(strata, total, minimum=minimum).table
    assert found["stations"].sum() == total and found["stations"].min() >= minimum
    assert (found["stations"] < np.maximum(total * found["area"] / sum(areas), minimum) + 1).all()
    pd.testing.assert_frame_equal(found, fx.allocate_stations(strata[::-1], total, minimum=minimum).table)


@pytest.mark.parametrize(("method", "least"), [("neyman", 2), ("two_phase", 3)])
def test_no_other_allocation_has_less_variance(method, least):
    need = (STRATA["area"] * STRATA["sd"]).to_numpy() ** 2
    best = min((n for n in itertools.product(range(least, 20), repeat=3) if sum(n) == 20), key=lambda n: sum(need / n))
    assert tuple(fx.allocate_stations(STRATA, 20, method=method).table["stations"]) == best


def test_a_second_phase_from_a_survey_warns_of_bias():
    survey = fx.stratified_index(fx.example_data("lecture"))
    with pytest.warns(fx.DataWarning, match="adaptive, which can bias"):
        found = fx.allocate_stations(survey, 20, method="two_phase", gain="mean_squared").table
    assert found["second_phase"].to_list() == [0, 0, 0, 0, 0, 0, 0, 1]  # (5 × 67)² / 6 is the largest gain
    assert found["first_phase"].sum() == 19


def test_repeating_a_survey_expects_its_cv():
    tows = fx.example_data("tows")
    survey = fx.stratified_index(tows, fx.example_data("strata"))
    for years, row in ((None, -1), (2001, 0)):
        found = fx.allocate_stations(survey, 72, minimum=12, years=years)
        assert found.meta["expected_cv"] == pytest.approx(survey.table["cv"].iloc[row])


@pytest.mark.parametrize(
    ("strata", "total", "options", "message"),
    [
        (STRATA, 5, {}, "need 6 stations"),
        (STRATA, 10**30, {}, "limit"),
        (STRATA, 9, {"minimum": 0}, "at least 1"),
        (STRATA, 9, {"minimum": 10**30}, "need"),
        (STRATA, 4, {"method": "two_phase"}, "pass 13"),
        (STRATA.assign(sd=[1, np.nan, 1]), 9, {"method": "neyman"}, "stratum b"),
        (STRATA.assign(sd=0), 9, {"method": "neyman"}, "proportional"),
        (STRATA.assign(stratum="a"), 9, {}, "repeated stratum"),
    ],
)
def test_faults(strata, total, options, message):
    with pytest.raises(InputError, match=message):
        fx.allocate_stations(strata, total, **options)
