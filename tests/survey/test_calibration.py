import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyfishidx as fx
from pyfishidx import InputError
from tests.validation.check_designs import calibration_trials, covered, hake, paired_tows

PAIRED = paired_tows(np.random.default_rng(1), 30).drop(columns="trial")
TOTALS = PAIRED.groupby(["pair", "vessel", "effort"], as_index=False)["catch"].sum()
CURVE, OVERALL = (fx.vessel_calibration(table, effort="effort") for table in (PAIRED, TOTALS))
TOWS = fx.example_data("tows").query("year <= 2004").assign(vessel=lambda t: np.where(t["year"] > 2002, "new", "old"))
STRATA, LENGTHS = fx.example_data("strata"), fx.example_data("lengths").merge(TOWS[["tow"]])


def survey_of(tows, **options):
    return fx.stratified_index(tows, STRATA, effort="effort", tow="tow", **options)


SURVEY = survey_of(TOWS)


def test_a_known_curve_is_recovered():
    table = calibration_trials(np.random.default_rng(2), 40, 60)
    assert covered(table, table["truth"]) >= 0.9
    assert_allclose((table["efficiency"] / table["truth"]).groupby(table["length"]).mean(), 1, atol=0.06)


def test_balanced_pairs_are_unbiased_and_more_precise_when_catches_are_skewed():
    rng = np.random.default_rng(3)
    density, patch = rng.lognormal(4, 1.5, 3000), rng.lognormal(0, 0.25, 3000)
    pairs = {
        "trial": np.arange(3000) // 30,
        "old": rng.poisson(density / patch),
        "new": rng.poisson(3 * density * patch),
    }
    balanced, by_catch = (fx.vessel_calibration(pairs, by="trial", weighting=w).table for w in ("balanced", "catch"))
    assert balanced["efficiency"].mean() == pytest.approx(3, rel=0.03) and covered(balanced, 3) >= 0.9
    assert balanced["efficiency"].std() < 0.7 * by_catch["efficiency"].std()


def test_weighting_by_catch_is_the_ratio_of_sums():
    old, new = np.array([10, 0, 31, 7, 2.5]), np.array([22, 3, 40, 0, 9])
    found = fx.vessel_calibration({"old": old, "new": new}, weighting="catch").meta
    assert found["efficiency"] == pytest.approx(new.sum() / old.sum())


def test_layout_order_and_units_do_not_matter():
    wide = TOTALS.pivot(index="pair", columns="vessel").reset_index(drop=True)
    wide.columns = ["_".join(name) for name in wide.columns]
    positive = PAIRED[PAIRED["catch"] > 0].drop(columns="effort").sample(frac=1, random_state=1)
    for found in (
        fx.vessel_calibration(wide, old="catch_old", new="catch_new", effort=["effort_old", "effort_new"]),
        fx.vessel_calibration(TOTALS.drop(columns="catch"), positive.astype({"pair": str}), effort="effort"),
        fx.vessel_calibration(TOTALS.assign(catch=TOTALS["catch"] / 1000), effort="effort"),
    ):
        assert_allclose([found.meta["efficiency"], found.meta["se"]], OVERALL.table.loc[0, ["efficiency", "se"]], 1e-5)
    swapped = fx.vessel_calibration(PAIRED, effort="effort", old="new", new="old").table
    assert_allclose(swapped["efficiency"] * CURVE.table["efficiency"], 1, rtol=1e-5)


def test_real_pairs():
    found = hake()
    notes = " ".join(found.notes)
    assert "missing effort left out: pair 196" in notes and "108 pairs with another vessel" in notes
    assert "far from the efficiency for species capensis" in notes
    assert found.details["overall"]["efficiency"].between(0.5, 1).all()
    assert (found.table["lower"] < found.table["efficiency"]).all()


def test_unusable_pairs_and_groups_are_reported():
    gappy = TOTALS.drop(0).assign(catch=lambda t: t["catch"].mask(t.index == 2), species="cod")
    found = fx.vessel_calibration(pd.concat([gappy, TOTALS[2:].assign(species="ling", catch=0)]), by="species")
    assert found.table["n"].to_list() == [28, 0]
    for part in ("only one vessel's tow left out: pair 0", "missing catch", "none for species ling"):
        assert part in " ".join(found.notes)


@pytest.mark.parametrize(
    ("pairs", "options", "message"),
    [
        (TOTALS, {"new": "Teleost"}, "Set new= to one of new, old"),
        (TOTALS, {"new": "old"}, "both 'old'"),
        (TOTALS.head(4), {}, "needs 3 pairs"),
        (TOTALS.assign(pair=range(60)), {}, "No pair"),
        (TOTALS.assign(year=range(60)), {}, "differs within pair 0"),
        (PAIRED.assign(effort=PAIRED["length"]), {"effort": "effort"}, "effort that differs"),
        (PAIRED, {"knots": 1}, "knots"),
    ],
)
def test_calibration_faults(pairs, options, message):
    with pytest.raises(InputError, match=message):
        fx.vessel_calibration(pairs, **options)


@pytest.mark.parametrize("to", ["old", "new"])
def test_converted_years_share_the_error(to):
    rho, se_log = OVERALL.meta["efficiency"], OVERALL.meta["se_log"]
    factor = np.array([1, 1, 1 / rho, 1 / rho]) * (rho if to == "new" else 1)
    index = SURVEY.table["index"].to_numpy() * factor
    shared = index * se_log * ~np.isclose(factor, 1)
    expected = np.diag((SURVEY.table["se"] * factor) ** 2) + np.outer(shared, shared)
    for survey, options in (
        (SURVEY, {}),
        (SURVEY, {"new_years": [2003, 2004]}),
        (SURVEY.table, {"new_years": ["2003", 2004]}),
    ):
        found = fx.apply_calibration(survey, OVERALL, to=to, **options)
        assert_allclose(found.table["index"], index)
        assert_allclose(found.covariance, expected, rtol=1e-8)
        assert_allclose(found.table["se"] ** 2, np.diag(expected), rtol=1e-8)


@pytest.mark.parametrize(("catch", "exponent"), [("catch", 0), ("catch_kg", 3)])
def test_by_length_equals_converting_each_tow_by_hand(catch, exponent):
    tows = TOWS.assign(vessel=np.where(TOWS["tow"] % 3 == 0, "new", "old"))
    lengths = LENGTHS.assign(length=(LENGTHS["length"] // 2 * 2).clip(10, 70))
    fish = lengths.merge(CURVE.table[["length", "efficiency"]])
    amount = fish["count"] * fish["length"] ** exponent
    factor = (amount / fish["efficiency"]).groupby(fish["tow"]).sum() / amount.groupby(fish["tow"]).sum()
    by_hand = tows[catch] * tows["tow"].map(factor).where(tows["vessel"] == "new").fillna(1)
    expected = survey_of(tows.assign(catch=by_hand)).table
    found = fx.apply_calibration(survey_of(tows, catch=catch), CURVE, lengths)
    assert_allclose(found.table["index"], expected["index"])
    assert_allclose(found.details["conversion"]["sampling_se"], expected["se"])


def test_the_curves_error_is_that_of_redrawing_it():
    found = fx.apply_calibration(SURVEY, CURVE, LENGTHS)
    shared = found.covariance.to_numpy() - np.diag(found.details["conversion"]["sampling_se"] ** 2)
    root = np.linalg.cholesky(CURVE.details["covariance"]["covariance"][1:].to_numpy().reshape(5, 5))
    shifts = []
    for direction in root.T:
        moved = copy.deepcopy(CURVE)
        moved.details["coefficients"].loc[1:, "log_efficiency"] += direction * 1e-4
        shifts.append((fx.apply_calibration(SURVEY, moved, LENGTHS).table["index"] - found.table["index"]) * 1e4)
    assert_allclose(shared, np.array(shifts).T @ np.array(shifts), rtol=1e-3, atol=1e-9)


def test_tows_without_lengths_agree_with_converting_numbers_at_length():
    lengths = LENGTHS[LENGTHS["tow"] % 4 > 0]
    with pytest.warns(fx.DataWarning, match="without lengths"):
        whole = fx.apply_calibration(SURVEY, CURVE, lengths).table
    at_length = fx.apply_calibration(fx.numbers_at_length(SURVEY, lengths), CURVE, new_years=[2003, 2004]).table
    assert_allclose(at_length.groupby("year")["index"].sum(), whole["index"])


def test_each_species_takes_its_own_efficiency(tmp_path):
    doubled = TOTALS.assign(species="b", catch=TOTALS["catch"] * np.where(TOTALS["vessel"] == "new", 2, 1))
    calibration = fx.vessel_calibration(pd.concat([TOTALS.assign(species="a"), doubled]), by="species")
    calibration.save(tmp_path / "c.fishidx")
    catches = pd.concat(TOWS[["tow", "catch"]].assign(Species=name) for name in "ab")
    found = fx.apply_calibration(survey_of(TOWS, catches=catches, by="species"), tmp_path / "c.fishidx")
    assert_allclose(found.details["conversion"]["factor"], [1] * 4 + [*1 / calibration.table["efficiency"]] * 2)
    assert found.covariance.iloc[4, 6] > 0 and found.covariance.iloc[4, 7] == 0
    with pytest.raises(InputError, match="by species, but the survey is not"):
        fx.apply_calibration(SURVEY, calibration)
    with pytest.raises(InputError, match="no efficiency for species c"):
        fx.apply_calibration(survey_of(TOWS, catches=catches.replace("b", "c"), by="species"), calibration)


def test_conversion_faults():
    for arguments, options, message in (
        ((SURVEY, CURVE, LENGTHS.assign(length=LENGTHS["length"] * 10)), {}, "not mm and cm"),
        ((SURVEY, OVERALL, LENGTHS), {}, "not by length"),
        ((SURVEY, OVERALL.table), {}, "whole result of vessel_calibration"),
        ((SURVEY, OVERALL), {"new_years": 1990}, "none of new_years"),
        ((SURVEY.table, OVERALL), {}, "give new_years"),
        ((survey_of(TOWS.assign(vessel="third")), OVERALL), {}, "a vessel other than"),
        ((fx.apply_calibration(SURVEY, OVERALL), OVERALL), {"new_years": 2004}, "already been converted"),
    ):
        with pytest.raises(InputError, match=message):
            fx.apply_calibration(*arguments, **options)
