import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyfishidx as fx
from pyfishidx import InputError
from pyfishidx.biology.curves import read_curves
from tests.support import reference_data

FISH = fx.example_data("specimens").query("year <= 2002")


def test_the_curve_gives_mean_weight_not_the_median():
    rng = np.random.default_rng(1)
    length = rng.uniform(10, 80, 40_000)
    fit = fx.length_weight({"length": length, "weight": 0.01 * length**3.1 * rng.lognormal(-0.08, 0.4, length.size)})
    assert fit.meta["a"] * 35 ** fit.meta["b"] == pytest.approx(0.01 * 35**3.1, rel=0.01)


def test_real_fish_by_sex_equal_a_plain_regression():
    fish = pd.read_csv(reference_data("survey/ebs_pollock/specimens.csv"))
    fit = fx.length_weight(fish, length="length_mm", weight="weight_g", by="sex")
    x, y = np.log(fish.loc[fish["sex"] == 2, ["length_mm", "weight_g"]]).to_numpy().T
    (b, intercept), covariance = np.polyfit(x, y, 1, cov=True)
    a = np.exp(intercept + np.var(y - intercept - b * x, ddof=2) / 2)
    assert_allclose(fit.table.loc[1, ["a", "b", "b_se"]], [a, b, np.sqrt(covariance[0, 0])], rtol=1e-9)
    assert 28074 in fit.details["outliers"]["row"].to_list()


def test_errors_by_tow_are_those_of_refitting_without_each():
    x, y = np.log(FISH["length"]), np.log(FISH["weight"])
    refits = np.array([np.polyfit(x[FISH["tow"] != t], y[FISH["tow"] != t], 1)[0] for t in FISH["tow"].unique()])
    fit = fx.length_weight(FISH, tow="tow").table
    assert fit["b_se"][0] ** 2 == pytest.approx(np.mean((refits - fit["b"][0]) ** 2) * (refits.size - 1))


def test_prediction_and_its_draws():
    fit = fx.length_weight(FISH, by="year")
    curves = read_curves(fit, "weights", "length_weight")
    rows = curves.rows(pd.DataFrame({"YEAR": ["2002", "1990"]}))
    assert_allclose(curves.predict(rows, np.full(2, 40)), [fit.table["a"][1] * 40 ** fit.table["b"][1], np.nan])
    draws = curves.draw(np.random.default_rng(1), 20_000)
    assert_allclose(np.cov(draws[:, 1].T), curves.covariance[1], rtol=0.05)


def test_gaps_and_odd_fish_are_reported():
    fish = FISH.reset_index(drop=True).assign(sex=lambda t: np.where(t.index < 2, "u", "f"))
    fish.loc[5, "weight"], fish.loc[9, "weight"] = np.nan, fish.loc[9, "weight"] / 1000
    fit = fx.length_weight(fish, by="sex")
    assert fit.table["n"].to_list() == [len(fish) - 3, 2] and np.isnan(fit.table["a"][1])
    for part in ("(weight in 1): row 6", "none for sex u", "wrong unit would make it, in row 10"):
        assert part in " ".join(fit.notes)
    with pytest.raises(InputError, match="more than one length"):
        fx.length_weight(FISH.assign(length=30))
    with pytest.raises(InputError, match="a zero"):
        fx.length_weight(FISH.assign(weight=0))


def test_condition_by_hand():
    fish = pd.DataFrame({"length": [10, 20, 30], "weight": [10, 88, 243], "gutted_weight": [8, 80, np.nan]})
    fish["liver_weight"] = [0.4, 2.2, 300]
    found = fx.condition(fish).table.set_index("measure")
    assert_allclose(found.loc["fulton", ["mean", "se", "n"]].to_list(), [1, 0.1 / np.sqrt(3), 3])
    assert_allclose(found.loc[["gutted", "liver"], "mean"], [0.9, 3.25])
    assert fx.condition(fish, liver_base="gutted").table["mean"][3] == pytest.approx((5 + 2.75) / 2)
    with pytest.raises(InputError, match="one unit"):
        fx.condition(fish.assign(weight=fish["weight"] / 1000), weight_unit="kg")


def test_relative_condition_finds_a_fat_year_in_any_units():
    fish = FISH.assign(weight=FISH["weight"] * np.where(FISH["year"] == 2002, 1.2, 1))
    found = fx.condition(fish, tow="tow").table
    lean, fat = found.loc[found["measure"] == "relative", "mean"]
    assert fat / lean == pytest.approx(1.2, rel=0.02) and (fat + lean) / 2 == pytest.approx(1, abs=0.01)
    other = fish.assign(length_mm=fish["length"] * 10, weight=fish["weight"] / 1000)
    pd.testing.assert_frame_equal(fx.condition(other, length="length_mm", weight_unit="kg", tow="tow").table, found)
    with pytest.warns(fx.DataWarning, match="Check length_unit"):
        fx.condition(other)
