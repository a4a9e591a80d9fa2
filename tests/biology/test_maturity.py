import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import pyfishidx as fx
from pyfishidx import InputError
from tests.validation.check_designs import covered, maturing_fish, oregon_ogives

FISH = fx.example_data("specimens").query("year <= 2004")


def test_oregon_ogives():
    assert_allclose(*oregon_ogives(), rtol=5e-7)


def test_intervals_cover_only_if_they_allow_for_tows_that_differ():
    fish = maturing_fish(np.random.default_rng(1), 150, 15, 20, 4)
    assert covered(fx.maturity_ogive(fish, by="trial", tow="tow").table, 40) >= 0.9
    assert covered(fx.maturity_ogive(fish, by="trial").table, 40) < 0.85


def test_the_interval_ends_where_the_band_crosses_a_half():
    fit = fx.maturity_ogive(FISH[::20], level=0.9).table.iloc[0]
    x = fit[["lower", "upper"]].to_numpy(dtype=float)
    sd = np.sqrt(fit["intercept_se"] ** 2 + 2 * x * fit["covariance"] + (x * fit["slope_se"]) ** 2)
    assert_allclose((fit["intercept"] + fit["slope"] * x) / sd, [-1.644854, 1.644854], rtol=1e-6)


def test_stages_words_and_tallies_are_the_same_fish():
    expected = fx.maturity_ogive(FISH).table
    for fish, options in (
        (FISH.assign(mature=FISH["mature"] == 1), {}),
        (FISH.assign(mature=FISH["mature"].map({0: "Immature", 1: "mature "})), {}),
        (FISH.assign(mature=FISH["mature"] * 2 + FISH["tow"] % 2), {"mature_stages": [2.0, "3"]}),
        (FISH.groupby(["length", "mature"]).size().reset_index(name="fish"), {"count": "fish"}),
    ):
        pd.testing.assert_frame_equal(fx.maturity_ogive(fish, **options).table, expected, rtol=1e-7)


def test_a_cohort_is_year_minus_age():
    found = fx.maturity_ogive(FISH, by="cohort")
    alone = fx.maturity_ogive(FISH[FISH["year"] - FISH["age"] == 1999], at="age").meta["point_50"]
    assert found.table.set_index("cohort")["point_50"][1999] == pytest.approx(alone)
    assert any("none for cohort 1993" in text for text in found.notes)


def test_separated_fish_get_firths_fit():
    with pytest.warns(fx.DataWarning, match="do not overlap"):
        fit = fx.maturity_ogive({"age": [2] * 4 + [3] * 9, "mature": [0] * 4 + [1] * 9})
    # With two classes, the penalty adds half a fish of each kind to both.
    assert_allclose(logit(fit.details["ogive"]["fitted"]), np.log([0.5 / 4.5, 9.5 / 0.5]), rtol=1e-6)


def test_numbers_at_length_remove_the_bias_of_sampling_by_length():
    rng = np.random.default_rng(2)
    age = rng.choice(np.arange(1, 7), 200_000, p=np.array([32, 16, 8, 4, 2, 1]) / 63)
    length = np.round(10 + 8 * age + rng.normal(0, 5, age.size)).clip(1)
    stock = pd.DataFrame({"age": age, "length": length, "mature": rng.random(age.size) < expit((length - 38) / 2)})
    numbers = stock.groupby("length").size().reset_index(name="index").assign(year=2001)
    sample, truth = stock.groupby("length").head(80), fx.maturity_ogive(stock, at="age").meta["point_50"]
    raised = fx.maturity_ogive(sample, at="age", numbers=numbers).meta
    assert raised["lower"] < truth < raised["upper"] and raised["se"] < 0.05
    assert fx.maturity_ogive(sample, at="age").meta["upper"] < truth
    with pytest.raises(InputError, match="same unit"):
        fx.maturity_ogive(sample.assign(length=sample["length"] * 10), at="age", numbers=numbers)


def test_specimens_take_their_year_from_the_survey():
    survey = fx.stratified_index(fx.example_data("tows"), fx.example_data("strata"), effort="effort", tow="tow")
    numbers = fx.numbers_at_length(survey, fx.example_data("lengths"), bin_width=5)
    with_year, without = (
        fx.maturity_ogive(fish, at="age", by="year", numbers=numbers).table
        for fish in (FISH, FISH.drop(columns="year"))
    )
    pd.testing.assert_frame_equal(with_year, without)


@pytest.mark.parametrize(
    ("fish", "options", "message"),
    [
        (FISH.assign(mature=FISH["age"]), {}, "mature_stages="),
        (FISH, {"mature_stages": ["IV"]}, "Its stages are 0, 1"),
        (FISH.assign(mature=1), {}, "mature and immature"),
        (FISH.assign(mature=np.nan), {}, "no complete row"),
        (FISH.assign(n=0.5), {"count": "n"}, "fraction"),
        (FISH.assign(slope=1), {"by": "slope"}, "cannot be called slope"),
    ],
)
def test_faults(fish, options, message):
    with pytest.raises(InputError, match=message):
        fx.maturity_ogive(fish, **options)
