import numpy as np
import pandas as pd
import pytest

import pyfishidx as fx
from pyfishidx.cli import main
from pyfishidx.series.simulation import simulate_stock
from tests.series import drift_cases as cases
from tests.support import reference_data

STOCK = simulate_stock(1)
SMALL = simulate_stock(2, years=10, ages=5)


@pytest.fixture(scope="module")
def fitted():
    return cases.fit(STOCK)


@pytest.fixture(scope="module")
def small():
    return quick(SMALL)


def quick(stock, **changes):
    return cases.fit(stock, **({"models": "trend", "plus_group": False} | changes))


def assert_same(result, expected):
    columns = ["log_likelihood", "drift", "drift_se", "biomass", "biomass_se"]
    np.testing.assert_allclose(result.table[columns], expected.table[columns], rtol=1e-3)


def test_the_table_is_laid_out_like_the_papers(fitted):
    table = fitted.table
    assert list(table.columns[:7]) == ["model", "log_likelihood", "aic", "drift", "drift_se", "biomass", "biomass_se"]
    assert table["model"].tolist() == ["transitory", "random_walk", "trend"]
    assert table["log_likelihood"][0] == 0 and (table["log_likelihood"][1:] > 2).all()
    np.testing.assert_allclose(table["aic"][1:] - table["aic"][0], 2 - 2 * table["log_likelihood"][1:])
    assert table["drift_lower"][2] < 0.03 < table["drift_upper"][2]
    assert not fitted.meta["plus_group"]


def test_the_details_follow_the_truth_and_agree_with_the_table(fitted):
    trend = {name: table.query("model == 'trend'") for name, table in fitted.details.items()}
    assert (fitted.details["catchability"].query("year == 2002")[["log_psi", "se"]] == 0).all(axis=None)
    np.testing.assert_allclose(
        trend["catchability"]["permanent"], fitted.table["drift"][2] * np.arange(-1, 16), atol=1e-8
    )
    np.testing.assert_allclose(trend["biomass"]["biomass"], STOCK["truth"]["biomass"], rtol=0.2)
    last = trend["stock_numbers"].merge(STOCK["weights"]).query("year == 2017")
    assert last["numbers"] @ last["weight"] == pytest.approx(fitted.table["biomass"][2])
    cpue = trend["corrected_cpue"].reset_index(drop=True)
    np.testing.assert_allclose(
        cpue["index"], STOCK["cpue"]["index"] * np.exp(-fitted.table["drift"][2] * (cpue["year"] - 2002))
    )
    assert trend["residuals"]["residual"].std() == pytest.approx(1, abs=0.1)
    serial = fitted.details["serial_correlation"].groupby("model")["correlation"].mean()
    assert abs(serial["trend"]) < 0.1 and serial["trend"] < serial["transitory"]


def test_creep_is_measured_and_its_bias_removed():
    found = pd.concat([cases.study(range(12), 0.03, False), cases.study(range(12, 20), 0.03, True)]).mean()
    assert found["drift"] == pytest.approx(0.03, abs=0.005)
    assert found["covered"] >= 0.85
    assert found["bias_ignored"] > 0.08 and abs(found["bias_modelled"]) < found["bias_ignored"] / 2


def test_no_creep_is_seldom_called_significant():
    found = pd.concat([cases.study(range(20, 26), 0, False), cases.study(range(26, 32), 0, True)])
    assert found["significant"].sum() <= 2 and abs(found["drift"].mean()) < 0.005


def test_real_stocks_converge_near_their_assessments():
    assert cases.icelandic("haddock")[1].between(0.8, 1.2).all()
    assert cases.plaice("uk_beam")[1].loc[:1997].between(0.8, 1.2).all()


def test_units_row_order_and_key_types_change_nothing(small):
    cpue = SMALL["cpue"].sample(frac=1, random_state=1)
    cpue = pd.DataFrame({"Year": cpue["year"].astype(str), " AGE": cpue["age"] * 1.0, "value": cpue["index"] * 1e6})
    catch, weights = SMALL["catch"].assign(catch=lambda t: t["catch"] * 1e3), SMALL["weights"].query("year == 2001")
    weights = weights[["age"]].assign(weight=weights["weight"] / 1e3)
    mortality = weights[["age"]].assign(m=0.2)
    assert_same(quick(SMALL | {"cpue": cpue, "catch": catch}, weights=weights, natural_mortality=mortality), small)


def test_a_plus_group_is_pooled_named_or_recognised():
    stock = simulate_stock(3, ages=7, plus_group=True)
    stock["cpue"] = stock["cpue"].query("age < 8")
    pooled = {
        name: table.assign(age=table["age"].clip(upper=8)).groupby(["year", "age"], as_index=False).sum()
        for name, table in stock.items()
        if name in ("catch", "cpue", "survey")
    }
    expected = quick(stock, plus_group=8, weights=None)
    np.testing.assert_allclose(expected.details["biomass"]["biomass"], stock["truth"]["numbers"], rtol=0.35)
    with pytest.warns(fx.DataWarning, match="Age 8 was taken as a plus group"):
        assert_same(quick(stock | pooled, plus_group=None, weights=None), expected)
    pooled["catch"]["age"] = pooled["catch"]["age"].astype(str).replace("8", "8+")
    assert_same(quick(stock | pooled, plus_group=None, weights=None), expected)
    mean_weight = quick(stock, plus_group=8).table["biomass"][0] / stock["truth"]["biomass"].iloc[-1]
    assert mean_weight == pytest.approx(1, abs=0.25)


def test_missing_cells_and_years_are_skipped_and_zeros_reported(small):
    holes = {name: SMALL[name].query("year != 2005").drop(3) for name in ("catch", "cpue", "survey")}
    gappy = quick(SMALL | holes)
    assert any("catch_at_age: 6 missing cells" in note for note in gappy.notes)
    assert gappy.table["drift"][0] == pytest.approx(small.table["drift"][0], abs=0.015)
    zero = SMALL["cpue"].assign(index=holes["cpue"]["index"]).fillna(0)
    with pytest.warns(fx.DataWarning, match="cpue: 5 zeros left out"):
        assert_same(quick(SMALL | holes | {"cpue": zero}), gappy)


def test_a_fleet_that_starts_late_and_ends_early_is_followed_over_its_own_years():
    result = quick(STOCK | {"cpue": STOCK["cpue"].query("2005 <= year <= 2014")})
    path = result.details["catchability"]
    assert path["year"].tolist() == list(range(2005, 2015)) and result.meta["last_year"] == 2017
    np.testing.assert_allclose(path["permanent"], result.table["drift"][0] * np.arange(-1, 9), atol=1e-8)


def test_without_a_survey_it_warns_and_a_recruitment_index_informs_the_youngest_age():
    with pytest.warns(fx.DataWarning, match="drift from stock change"):
        alone = quick(SMALL, survey=None)
    young = SMALL["survey"].query("age == 3")
    helped = quick(SMALL, survey=None, recruitment=young[["year", "index"]])
    assert_same(quick(SMALL, survey=None, recruitment=young.assign(year=young["year"] - 2, age=1)), helped)
    before, after = (
        r.details["stock_numbers"].query("year == 2010 and age == 3")["se_log"].item() for r in (alone, helped)
    )
    assert after < before


def test_the_output_of_split_by_age_is_taken_by_period(small):
    fish = SMALL["cpue"].rename(columns={"index": "count"}).assign(length=50)
    biomass = (fish.groupby("year")["count"].sum() * 1250).reset_index(name="index")
    periods = [pd.concat([table.assign(period=1), table.assign(period=2)]) for table in (biomass, fish)]
    cpue = fx.split_by_age(fx.as_index(periods[0], by="period"), periods[1], count="count")
    with pytest.raises(fx.InputError, match="2 fleets or periods: '1', '2'"):
        quick(SMALL | {"cpue": cpue})
    assert_same(quick(SMALL | {"cpue": cpue}, fleet=2), small)


def test_lowestoft_files_from_python_and_the_command_line(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, column in (("catch", "catch"), ("weights", "weight")):
        fx.write_lowestoft(SMALL[name].rename(columns={column: "value"}), f"{name}.dat")
    fleets = pd.concat([SMALL["cpue"].assign(fleet="Trawl"), SMALL["survey"].assign(fleet="Research")])
    fx.write_lowestoft(fleets, "fleets.txt", timing=[0.25, 0.75])
    read = {"catch": "catch.dat", "weights": "weights.dat", "cpue": "fleets.txt", "survey": "fleets.txt"}
    read = {name: fx.read_lowestoft(path) for name, path in read.items()}
    assert_same(quick(read, fleet="trawl", survey_fleet="Research"), small)
    with pytest.raises(fx.InputError, match="same series"):
        quick(read, fleet="Trawl")
    options = "--natural-mortality 0.2 --weights weights.dat --survey fleets.txt --fleet Trawl --survey-fleet Research"
    options += " --models trend --plus-group false --output drift.fishidx"
    assert main(["catchability-drift", "catch.dat", "fleets.txt", *options.split()]) == 0
    assert_same(fx.load("drift.fishidx"), small)


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ({"catch": pd.concat([SMALL["catch"]] * 2)}, {}, "repeated year and age"),
        ({"catch": SMALL["catch"].assign(catch=-1)}, {}, "negative"),
        ({"catch": SMALL["catch"].query("age != 5")}, {}, "no catch at age 5"),
        ({"catch": SMALL["catch"].query("age < 5")}, {}, "from 3 to 30 ages"),
        ({"catch": SMALL["catch"].assign(age=lambda t: t["age"] + 0.5)}, {}, "no whole age"),
        ({"cpue": SMALL["cpue"].query("year > 2007")}, {}, "cpue has values in 3 years"),
        ({"cpue": SMALL["cpue"].assign(index=0)}, {}, "no value above zero"),
        ({"cpue": SMALL["cpue"].rename(columns={"index": "catch"})}, {}, "no column 'index'"),
        ({}, {"natural_mortality": -0.2}, "from 0 to 5"),
        ({}, {"natural_mortality": [0.3, 0.2]}, "2 values for the 5 ages"),
        ({}, {"natural_mortality": pd.DataFrame({"age": [3], "m": [0.2]})}, "no number for 2001 age 4"),
        ({}, {"weights": SMALL["weights"].query("age > 3")}, "no weight at age 3"),
        ({}, {"timing": 6}, "fraction of the year"),
        ({}, {"models": []}, "models is empty"),
        ({}, {"fleet": "trawl"}, "no column of fleets"),
    ],
)
def test_bad_input_is_explained(tables, options, message):
    with pytest.raises(fx.InputError, match=message):
        quick(SMALL | tables, **options)


def test_an_index_that_is_pooled_keeps_its_plus_group(tmp_path):
    oldest = int(SMALL["cpue"]["age"].max())
    expected = quick(SMALL | {"cpue": SMALL["cpue"].query("age < @oldest")})
    pooled = fx.as_index(SMALL["cpue"], by="age")
    pooled.meta["plus_group"] = oldest
    pooled.save(tmp_path / "cpue.fishidx")
    with pytest.warns(fx.DataWarning, match=f"the plus group {oldest}\\+ was left out"):
        assert_same(quick(SMALL | {"cpue": tmp_path / "cpue.fishidx"}), expected)


def test_each_survey_has_its_own_plus_group():
    survey, oldest = SMALL["survey"], SMALL["survey"]["age"].max()
    short = survey.query("age < @oldest").assign(fleet="short", index=lambda t: t["index"] ** 1.1)
    short["age"] = short["age"].astype(str).replace(str(oldest - 1), f"{oldest - 1}+")
    result = quick(SMALL, survey=pd.concat([survey.assign(fleet="long"), short]))
    last = result.details["residuals"].groupby("source")["age"].max()
    assert (last["survey long"], last["survey short"]) == (oldest, oldest - 2)


def test_natural_mortality_labelled_by_age_goes_by_its_labels():
    ages = np.unique(SMALL["catch"]["age"])
    rates = pd.Series(np.linspace(0.5, 0.1, ages.size), ages)
    expected = quick(SMALL, natural_mortality=rates.tolist())
    for given in (rates[::-1], rates[::-1].to_dict(), rates.reset_index(drop=True)):
        assert_same(quick(SMALL, natural_mortality=given), expected)


def test_inputs_that_would_mislead_are_warned_of():
    weights, survey = SMALL["weights"], SMALL["survey"]
    grams = weights.assign(weight=weights["weight"] * np.where(weights["year"] == weights["year"].max(), 1000, 1))
    with pytest.warns(fx.DataWarning, match="check for mixed units"):
        quick(SMALL, weights=grams)
    with pytest.warns(fx.DataWarning, match="counts twice"):
        quick(SMALL, recruitment=survey.query("age == age.min()"))
    with pytest.warns(fx.DataWarning, match="survey is a copy of cpue"):
        quick(SMALL, survey=SMALL["cpue"].assign(index=SMALL["cpue"]["index"] * 2))
    with pytest.raises(fx.InputError, match="recruitment has values in 0 years"):
        quick(SMALL, recruitment=survey.query("age == age.min()").assign(index=np.nan))
    with pytest.warns(fx.DataWarning, match="survey ends at age 6 .* plus group 6"):
        quick(SMALL, survey=survey.query("age <= 6"), plus_group=6)


@pytest.mark.parametrize("fleet", ["uk_beam", "ir_ot"])
def test_a_survey_at_odds_with_the_catches_does_not_hide_the_plus_group(fleet):
    assert cases.plaice(fleet, ages=None, plus_group=None, models="transitory")[0].meta["plus_group"]


def test_the_plus_group_of_north_sea_cod_is_recognised_in_lowestoft_files():
    catch, fleets = (reference_data(f"formats/{n}.dat") for n in ("lowestoft_matrix/ns_cod_cn", "lowestoft/ns_cod"))
    roles = {"fleet": "IBTS_Q3_gam", "survey": fleets, "survey_fleet": "IBTS_Q1_gam", "models": "transitory"}
    assert fx.catchability_drift(catch, fleets, natural_mortality=0.2, **roles).meta["plus_group"]
