"""Size at age and spawning biomass."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pyfishidx as fi
from pyfishidx.cli import main
from tests.survey.age_cases import NBS_LENGTHS, nbs, nbs_survey, simulated, simulated_biology

FISH = pd.DataFrame({"year": 1, "length": [10, 10, 20, 20], "age": [1, 1, 1, 2], "weight": [1, np.nan, 9, 7]})
NUMBERS = pd.DataFrame({"year": 1, "length": [10, 20], "index": [90, 20]})


def test_size_at_age_by_hand():
    found = fi.size_at_age(FISH, NUMBERS)
    assert_allclose(found.table[["length", "weight", "n", "n_weighed"]], [[11, 1.8, 3, 2], [20, 7, 1, 1]])
    assert np.isnan(found.table.loc[1, "length_se"])
    assert_allclose(fi.size_at_age(FISH, NUMBERS, plus_group=1).table["length"], 1300 / 110)


def test_without_numbers_the_means_are_plain():
    with pytest.warns(fi.DataWarning, match="sampled by length class"):
        found = fi.size_at_age(FISH.drop(columns="weight")).table
    lengths = FISH["length"][:3]
    assert_allclose(found.loc[0, ["length", "length_se", "length_sd"]], [lengths.mean(), lengths.sem(), lengths.std()])
    assert "weight" not in found


def test_species_and_years_carry_over_from_the_survey():
    numbers = fi.numbers_at_length(nbs_survey(), nbs("lengths"), replicates=0, **NBS_LENGTHS)
    cod = nbs("specimens").query("species_code == 21720")
    columns = {"age": "age_years", "length": "length_mm", "weight": "weight_g", "by": "sex"}
    found = fi.size_at_age(cod, numbers, **columns).table
    assert list(found.columns[:4]) == ["year", "species_code", "sex", "age"]
    assert_frame_equal(found, fi.size_at_age(cod.merge(nbs("hauls")[["haul_id", "year"]]), numbers, **columns).table)
    with pytest.raises(fi.InputError, match="numbers are by species_code"):
        fi.size_at_age(cod.drop(columns="species_code"), numbers, **columns)
    with pytest.raises(fi.InputError, match="same unit"):
        fi.size_at_age(cod.assign(length_mm=cod["length_mm"] / 10), numbers, **columns)


def test_simulated_sizes_and_spawners_are_recovered():
    sizes, spawners = simulated_biology(range(2), 100)
    for found in (sizes, spawners):
        assert abs(found["ratio"].mean() - 1) < 3.5 * found["ratio"].sem()
        assert found["covered"].mean() > 0.85


@pytest.fixture(scope="module")
def stock():
    survey, tables = simulated(years=3, strata=2)
    specimens = tables["specimens"].assign(sex=lambda s: np.where(s.index % 2, "F", "M"))
    lengths = tables["lengths"].assign(sex=lambda s: np.where(s.index % 2, "F", "M"))
    return survey, lengths, specimens, fi.length_weight(specimens), fi.maturity_ogive(specimens)


def test_spawning_biomass_sums_numbers_weights_and_maturity(stock):
    survey, lengths, specimens, _, _ = stock
    weights, ogives = fi.length_weight(specimens, by="year"), fi.maturity_ogive(specimens, by="sex")
    found = fi.spawning_biomass(survey, lengths, weights, ogives, by="sex", replicates=0)
    rows = fi.numbers_at_length(survey, lengths, by="sex", replicates=0).table
    rows = rows.merge(weights.table[["year", "a", "b"]]).merge(ogives.table[["sex", "intercept", "slope"]])
    rows = rows.eval("biomass = index * a * length ** b").eval(
        "ripe = biomass / (1 + exp(-intercept - slope * length))"
    )
    sums = rows.groupby(["year", "sex"]).sum()
    assert_allclose(found.table["index"], sums["ripe"])
    assert_allclose(found.details["parts"][["number", "biomass"]], sums[["index", "biomass"]])


def test_years_share_the_error_of_their_curves(stock):
    survey, lengths, _, weights, ogive = stock
    loose = fi.Result(weights.table.assign(log_a_se=0.3, b_se=0.0, covariance=0.0), meta=weights.meta)
    found = fi.spawning_biomass(survey, lengths, loose, ogive, replicates=2000, seed=1)
    index = found.table["index"]
    assert found.covariance.iloc[0, 1] / index[0] / index[1] == pytest.approx(np.exp(0.09) * np.expm1(0.09), rel=0.2)


def test_fish_without_lengths_or_curves_are_not_taken_for_zero(stock):
    survey, lengths, specimens, weights, ogive = stock
    found = fi.spawning_biomass(survey, lengths.query("12 < tow <= 48"), weights, ogive, replicates=5)
    assert_allclose(found.details["parts"]["number"], [*survey.table["index"][:2], np.nan])
    assert found.table["index"].isna().tolist() == [False, False, True]
    females = fi.maturity_ogive(specimens.query("sex == 'F'"), by="sex")
    found = fi.spawning_biomass(survey, lengths, weights, females, by="sex", replicates=5)
    assert (found.table["index"].isna() == (found.table["sex"] == "M")).all()
    assert found.table.query("sex == 'F'")["se"].gt(0).all()
    assert any("no index" in line and "sex M" in line for line in found.notes)


def test_spawning_faults(stock):
    survey, lengths, specimens, weights, ogive = stock
    for arguments, message in (
        ((lengths.assign(length=lengths["length"] * 10), weights, ogive), "mm and the other in cm"),
        ((lengths, weights, fi.maturity_ogive(specimens, at="age")), 'at="length"'),
        ((lengths, ogive, weights), "whole result of length_weight"),
        ((lengths, fi.length_weight(specimens, by="sex"), ogive), "not split that way"),
    ):
        with pytest.raises(fi.InputError, match=message):
            fi.spawning_biomass(survey, *arguments, replicates=0)


def test_the_command_line(stock, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey, lengths, specimens, weights, ogive = stock
    numbers = fi.numbers_at_length(survey, lengths, replicates=0)
    for name, result in {"survey": survey, "weights": weights, "ogive": ogive, "numbers": numbers}.items():
        result.save(f"{name}.fishidx")
    lengths.to_csv("lengths.csv", index=False)
    specimens.to_csv("specimens.csv", index=False)
    assert not main(["size-at-age", "specimens.csv", "numbers.fishidx", "--output", "size.csv"])
    assert_allclose(pd.read_csv("size.csv"), fi.size_at_age(specimens, numbers).table)
    line = "spawning-biomass survey.fishidx lengths.csv weights.fishidx ogive.fishidx --replicates 5 --seed 1"
    assert not main([*line.split(), "--output", "b.csv"])
    assert_allclose(pd.read_csv("b.csv"), fi.spawning_biomass(*stock[:2], weights, ogive, replicates=5, seed=1).table)


def test_a_weight_of_zero_is_reported_and_left_out(stock):
    specimens = stock[2]
    zero, blank = (specimens.assign(weight=specimens["weight"].mask(specimens.index == 3, v)) for v in (0, np.nan))
    for function in (fi.length_weight, fi.condition, fi.size_at_age):
        with pytest.warns(fi.DataWarning, match="a zero.*row 4"):
            assert_frame_equal(function(zero).table, function(blank).table)


def test_specimens_of_other_species_are_left_out():
    fish = pd.concat([FISH.assign(species=name) for name in ("cod", "ling", "tusk")])
    with pytest.warns(fi.DataWarning, match="8 rows of specimens left out, as numbers has no species ling"):
        found = fi.size_at_age(fish, fi.as_index(NUMBERS.assign(species="cod"), by=["species", "length"]))
    assert_allclose(found.table["length"], [11, 20])
    with pytest.raises(fi.InputError, match="none of the groups"):
        fi.size_at_age(fish, fi.as_index(NUMBERS.assign(species="dab"), by=["species", "length"]))


def test_unsexed_fish_without_specimens_are_reported(stock):
    survey, lengths, specimens, _, _ = stock
    small = lengths["length"] < lengths["length"].quantile(0.2)
    lengths = lengths.assign(sex=lengths["sex"].mask(small, "U"))
    numbers = fi.numbers_at_length(survey, lengths, by="sex", replicates=0)
    share = numbers.table.query("sex == 'U'")["index"].sum() / numbers.table.dropna(subset="length")["index"].sum()
    with pytest.warns(fi.DataWarning, match=f"{share:.1%} of the survey's fish are of sex U"):
        fi.size_at_age(specimens, numbers)


def test_converted_numbers_keep_what_later_steps_need(stock, tmp_path):
    survey, lengths, specimens, _, _ = stock
    calibration = fi.vessel_calibration({"old": [12, 40, 3, 85], "new": [20, 51, 8, 170]})
    last = [int(survey.table["year"].max())]
    numbers = fi.numbers_at_length(survey, lengths, bin_width=5, replicates=0)
    converted = fi.apply_calibration(numbers, calibration, new_years=last)
    assert_frame_equal(fi.size_at_age(specimens, converted).table, fi.size_at_age(specimens, numbers).table)
    ages = fi.numbers_at_age(survey, lengths, specimens, plus_group=4, replicates=20, seed=1)
    converted = fi.apply_calibration(ages, calibration, new_years=last)
    assert converted.meta["plus_group"] == 4
    for name, index in (("before", ages), ("after", converted)):
        fi.write_ss3(index, tmp_path / name, fleet=2, month=7)
    assert_allclose(np.loadtxt(tmp_path / "after"), np.loadtxt(tmp_path / "before"))
