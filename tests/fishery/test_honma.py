import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyfishidx as fx
from pyfishidx.cli import main
from pyfishidx.plots import draw
from tests.fishery import honma_cases as cases

# d = catch × area / effort is 20, 60, 10, 30 in year 1, so û = 60; year 2 has half of it in other shares.
HAND = pd.DataFrame(
    [
        *[(1, "a", 1, 100, 10, 2), (1, "b", 1, 100, 5, 3), (1, "a", 2, 50, 10, 2), (1, "b", 2, 40, 4, 3)],
        *[(2, "a", 1, 50, 10, 2), (2, "b", 1, 20, 3, 3), (2, "a", 2, 50, 10, 2), (2, "b", 2, 20, 3, 3)],
        *[(3, "a", 1, 30, 4, 2), (3, "b", 2, 35, 3, 3)],
    ],
    columns=["year", "zone", "season", "catch", "effort", "area"],
)
FLEET, TRUTH = cases.contracting_fleet(1)


def test_case_1_has_each_years_own_shares_and_no_se():
    result = fx.honma_index(HAND[:8])
    assert result.table["index"].tolist() == pytest.approx([60, 30]) and result.table["se"].isna().all()
    assert result.details["shares"].groupby("year")["p"].sum().tolist() == pytest.approx([2, 2])
    assert result.meta["case"] == 1 and "SE is missing" in result.notes[0]


def test_case_2_by_hand():
    mean, ratio = (fx.honma_index(HAND, standard_years=[1, 2], min_years=2, estimator=e) for e in ("mean", "ratio"))
    assert mean.details["shares"]["p"].tolist() == pytest.approx([1 / 3, 1 / 4, 5 / 6, 7 / 12])
    # The two strata of year 3 give 15 / (1/3) = 45 and 35 / (7/12) = 60.
    assert mean.table.iloc[2][["index", "se", "cv", "n"]].tolist() == pytest.approx([52.5, 7.5, 1 / 7, 2])
    third = ratio.details["years"].iloc[2]
    assert third["effective_intensity"] == pytest.approx(2 / 3 + 7 / 12)
    assert third["concentration"] == pytest.approx(2 * 1.25 / 3)
    assert ratio.table.iloc[2][["index", "se"]].tolist() == pytest.approx([52, 2 * (14 / 3) / 1.25])


def test_a_nearly_complete_standard_year_is_raised_to_all_zones():
    result = fx.honma_index(HAND.drop(2), standard_years=[1], min_years=1)
    # Season 2 has only d = 30, which is doubled: û = (80 + 60) / 2.
    assert result.details["shares"].dropna()["p"].tolist() == pytest.approx([2 / 7, 6 / 7, 3 / 7])
    assert np.isnan(result.table["se"][0]) and result.table["se"][1] > 0
    assert result.details["left_out"].to_numpy().tolist() == [[2, "too few standard years", 1, 50, 10]]


def test_an_even_stock_has_a_concentration_of_one():
    even = FLEET.assign(area=2.0, catch=FLEET["effort"] * (FLEET["year"] - 2000))
    np.testing.assert_allclose(fx.honma_index(even).details["years"]["concentration"], 1)


@pytest.mark.parametrize("estimator", ["mean", "ratio"])
def test_it_follows_the_truth_while_the_fleet_contracts(estimator):
    exact, truth = cases.contracting_fleet(2, cv=0)
    found = fx.honma_index(exact, standard_years=range(2001, 2007), estimator=estimator)
    np.testing.assert_allclose(found.table["index"], truth)
    noisy = cases.study(range(15), estimator).mean()
    assert noisy["honma"] == pytest.approx(1, abs=0.06) and noisy["nominal"] > 1.8 and noisy["covered"] > 0.85


def test_standard_years_are_chosen_by_coverage():
    assert fx.honma_index(FLEET, min_coverage=1).meta["standard_years"] == list(range(2001, 2007))
    assert fx.honma_index(FLEET.query("year > 2010")).meta["standard_years"] == [2011, 2012, 2013]


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_splitting_and_shuffling_records_changes_nothing(seed):
    share = np.random.default_rng(seed).random((2, len(FLEET)))
    parts = [FLEET.assign(catch=FLEET["catch"] * c, effort=FLEET["effort"] * e) for c, e in (share, 1 - share)]
    mixed = pd.concat(parts).sample(frac=1, random_state=seed).astype({"zone": str, "year": float})
    pd.testing.assert_frame_equal(fx.honma_index(mixed.rename(columns=str.upper)).table, fx.honma_index(FLEET).table)


def test_grid_squares_add_up_to_the_earth():
    bands = pd.DataFrame({"year": 1, "season": 1, "catch": 1, "effort": 1, "zone": np.arange(-90, 90, 5)})
    south = fx.honma_index(bands, latitude="zone", square=[5, 360], latitude_at="south")
    assert south.table["index"][0] == pytest.approx(510.07e6, rel=1e-4)
    for edge, shift in (("centre", 2.5), ("north", 5)):
        moved = fx.honma_index(bands.assign(zone=bands["zone"] + shift), latitude="zone", latitude_at=edge)
        np.testing.assert_allclose(moved.details["strata"]["area"] * 72, south.details["strata"]["area"])
    with pytest.raises(fx.InputError, match="beyond a pole"):
        fx.honma_index(bands, latitude="zone")


def test_blanks_are_never_taken_as_zero_unasked():
    blank = FLEET.assign(catch=FLEET["catch"].mask(FLEET.index % 7 == 0))
    with pytest.warns(fx.DataWarning, match='no catch recorded.*missing="zero"'):
        pd.testing.assert_frame_equal(fx.honma_index(blank).table, fx.honma_index(blank.dropna()).table)
    pd.testing.assert_frame_equal(fx.honma_index(blank, missing="zero").table, fx.honma_index(blank.fillna(0)).table)
    with pytest.raises(fx.InputError, match="missing value in rows 1, 8"):
        fx.honma_index(blank, missing="error")


def test_a_year_without_usable_records_or_catch_keeps_its_row():
    last = FLEET["year"] == 2020
    with pytest.warns(fx.DataWarning, match="missing there"):
        assert np.isnan(fx.honma_index(FLEET.assign(effort=FLEET["effort"].mask(last, 0))).table["index"][19])
    assert fx.honma_index(FLEET.assign(catch=FLEET["catch"].mask(last, 0))).table["index"][19] == 0


@pytest.mark.parametrize(("name", "years", "rows"), [("ccsbt", 57, 45_654), ("iccat", 49, 40_840)])
def test_real_tuna_data_run_with_every_record_accounted_for(name, years, rows):
    with pytest.warns(fx.DataWarning, match="error of units"):
        result = cases.tuna(name, missing="zero")
    assert len(result.table) == years and (result.table[["index", "se"]] > 0).all(axis=None)
    assert result.details["left_out"]["records"].sum() + result.details["strata"].query("used")["records"].sum() == rows
    assert not any("units" in note for note in cases.tuna(name, max_effort=3e6).notes)


@pytest.mark.parametrize(
    ("records", "options", "message"),
    [
        (HAND, {"standard_years": [1, 7]}, "no catch in 7"),
        (HAND, {"standard_years": [1, 2]}, "2 standard years"),
        (HAND.drop(columns="area"), {}, "latitude="),
        (HAND, {"zone": "area"}, "no column of zone sizes"),
        (pd.concat([HAND, HAND.assign(area=9)]), {}, "a second value"),
        (HAND.assign(catch=-9), {}, "negative"),
        (HAND.assign(catch=0), {}, "every catch is zero"),
        (HAND.assign(effort=0), {}, "no record"),
    ],
)
def test_bad_input_is_explained(records, options, message):
    with pytest.raises(fx.InputError, match=message):
        fx.honma_index(records, **options)


def test_command_line_and_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FLEET.to_csv("fleet.csv", index=False)
    years = ["--standard-years", "2001", "2002", "2003"]
    assert main(["honma-index", "fleet.csv", *years, "--estimator", "ratio", "--output", "honma.fishidx"]) == 0
    result = fx.load("honma.fishidx")
    np.testing.assert_allclose(result.table["index"], TRUTH, rtol=0.3)
    for drawn in (result, fx.honma_index(HAND[:8], season=None, area=None)):
        assert all(draw(drawn, kind).axes[0].has_data() for kind in ("nominal", "concentration", "shares"))


def test_a_year_without_usable_records_leaves_the_others_in_case_1():
    with pytest.warns(fx.DataWarning, match="No stratum can be used in 3"):
        result = fx.honma_index(HAND.assign(effort=HAND["effort"].where(HAND["year"] < 3)))
    np.testing.assert_allclose(result.table["index"], [60, 30, np.nan])
    assert result.meta["case"] == 1


def test_an_area_that_changes_between_years_is_warned_of():
    with pytest.warns(fx.DataWarning, match="area changes from year to year, in rows 9, 10"):
        fx.honma_index(HAND.assign(area=HAND["area"] * np.where(HAND["year"] == 3, 100, 1)), min_years=2)
