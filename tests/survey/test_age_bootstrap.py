"""The uncertainty of numbers at length and at age, their correction for efficiency, and their export."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyfishidx as fi
from tests.benchmarks.measure import peak_megabytes
from tests.survey.age_cases import aged_by_length_class, simulated, simulated_ages


def ages(survey, tables, **options):
    return fi.numbers_at_age(survey, tables["lengths"], tables["specimens"], **{"seed": 1} | options)


def se_of_totals(found, by=("year",)):
    sums = pd.get_dummies(found.table.groupby(list(by)).ngroup()).to_numpy(dtype=float)
    return sums.T @ found.covariance.to_numpy() @ sums


def test_ages_are_unbiased_and_their_intervals_cover():
    found = simulated_ages(aged_by_length_class, range(4), 100)
    by_age = found.groupby("age")["ratio"]
    assert (abs(by_age.mean() - 1) < 3.5 * by_age.sem()).all()
    assert 0.9 <= found["covered"].mean() < 0.995


@pytest.mark.parametrize(
    "rules",
    [
        {"lonely": "zero"},
        {"lonely": "average", "estimate": "mean"},
        {"lonely": "adjust", "fpc": True, "unit_area": 100},
        {"lonely": "zero", "unsampled": "impute"},
        {"lonely": "zero", "unsampled": "common"},
    ],
)
def test_the_ages_together_vary_as_the_index_does(rules):
    tables = simulated(years=3, strata=4, tows_per_stratum=4, ages=3)[1]
    tows = tables["tows"].drop(index=[0, 1, 2, 3, 21, 22, 23])
    tows.loc[[8, 40, 41], "catch"] = np.nan
    survey = fi.stratified_index(tows, tables["strata"], **{"estimate": "total", "missing": "drop"} | rules)
    tables = {name: tables[name][tables[name]["tow"].isin(tows["tow"][::2])] for name in ("lengths", "specimens")}
    found = ages(survey, tables, replicates=3000)
    assert_allclose(np.sqrt(np.diag(se_of_totals(found))), survey.table["se"], rtol=0.05)


@pytest.mark.parametrize("fish", [20, 20.5, 2000])
def test_fish_are_resampled_anew_for_each_pick_of_a_tow(fish):
    """Equal tows leave only the binomial variance of the 4 tows picked."""
    survey = fi.stratified_index({"tow": range(5), "stratum": [1] * 5, "area": [1] * 5, "catch": [5000] * 5})
    lengths = pd.DataFrame(
        {"tow": np.repeat(range(5), 2), "length": [10, 20] * 5, "count": [fish / 4, fish * 3 / 4] * 5}
    )
    found = fi.numbers_at_length(survey, lengths, replicates=4000, seed=1)
    assert_allclose(found.table["proportion_se"], np.sqrt(0.25 * 0.75 / (4 * round(fish))), rtol=0.04)
    assert_allclose(found.details["sample_size"]["effective_n"], 4 * round(fish), rtol=0.08)


@pytest.mark.parametrize("gaps", ["model", "pooled", "unknown"])
def test_the_key_is_rebuilt_in_each_replicate(gaps):
    survey = fi.stratified_index({"tow": range(5), "stratum": [1] * 5, "area": [1] * 5, "catch": [100] * 5})
    lengths = pd.DataFrame({"tow": range(5), "length": 20, "count": 50})
    specimens = pd.DataFrame({"tow": np.repeat(range(5), 10), "length": 20, "age": [1, 2] * 25})
    found = fi.numbers_at_age(survey, lengths, specimens, gaps=gaps, replicates=4000, seed=1)
    assert_allclose(found.table["se"], 100 * np.sqrt(0.25 / 40), rtol=0.04)


def test_covariances_agree_with_the_table():
    found = ages(*simulated(years=2, strata=3), replicates=50, gaps="unknown")
    table, matrix, pairs = found.table, found.covariance.to_numpy(), found.details["covariance"]
    same_year = table["year"].to_numpy()[:, None] == table["year"].to_numpy()
    assert_allclose(np.diag(matrix), table["se"] ** 2)
    assert not matrix[~same_year].any()
    assert_allclose(pairs["covariance"], matrix[same_year], atol=1e-9 * matrix.max())
    known = pairs.dropna(subset=["age_a", "age_b"])
    assert_allclose(known.query("age_a == age_b")["proportion_covariance"], table["proportion_se"].dropna() ** 2)
    assert_allclose(known.groupby(["year", "age_a"])["proportion_covariance"].sum(), 0, atol=1e-15)


def test_species_share_their_tows():
    tables = simulated(years=1, strata=2)[1]
    catches, lengths = (
        pd.concat([table.assign(species=name) for name in ("cod", "ling")])
        for table in (tables["tows"][["tow", "catch"]], tables["lengths"])
    )
    survey = fi.stratified_index(tables["tows"], tables["strata"], catches=catches, by="species")
    totals = se_of_totals(fi.numbers_at_length(survey, lengths, replicates=50, seed=1), ["species"])
    assert_allclose(totals, totals[0, 0])


def test_workers_do_not_change_the_answer():
    survey, tables = simulated(years=2, strata=2, tows_per_stratum=4)
    alone = ages(survey, tables, replicates=600, seed=None)
    with ProcessPoolExecutor(1) as pool:
        for workers in (3, pool):
            again = ages(survey, tables, replicates=600, seed=alone.meta["seed"], workers=workers)
            assert_array_equal(again.covariance, alone.covariance)


def test_memory_does_not_grow_with_replicates():
    survey, tables = simulated(years=1, strata=2)
    few, many = (peak_megabytes(lambda n=n: ages(survey, tables, replicates=n, gaps="unknown")) for n in (500, 4000))
    assert many < 1.2 * few


@pytest.fixture(scope="module")
def corrected():
    survey, tables = simulated(years=3, strata=3)
    rng = np.random.default_rng(1)
    curve = pd.DataFrame({"asymptote": rng.uniform(0.25, 0.65, 200), "slope": 5e-4, "intercept": 0.65})
    backscatter = tables["tows"].assign(backscatter=lambda t: t["catch_kg"] / t["effort"] * 3)[["tow", "backscatter"]]
    index = fi.corrected_index(survey, curve, backscatter, replicates=3000, seed=1)
    return survey, index, tables, curve, backscatter


def test_corrected_ages_are_those_of_corrected_catches(corrected):
    survey, index, tables, curve, backscatter = corrected
    q = curve["asymptote"].to_numpy() + np.exp(-0.65 - 5e-4 * backscatter[["backscatter"]].to_numpy())

    def by_hand(multiplier):
        tows = tables["tows"].assign(catch=tables["tows"]["catch"] * multiplier)
        plain = fi.stratified_index(tows, tables["strata"], effort="effort", estimate="total")
        return ages(plain, tables, replicates=0).table["index"]

    found, raw = ages(index, tables, replicates=0), by_hand(1)
    assert_allclose(found.table["index"], by_hand((1 / q).mean(axis=1)))
    assert_allclose(found.details["efficiency"]["efficiency"], raw / found.table["index"])
    two_draws = ages(fi.corrected_index(survey, curve[:2], backscatter, replicates=2), tables, replicates=0)
    spread = np.std([raw / by_hand(1 / q[:, draw]) for draw in range(2)], axis=0, ddof=1)
    assert_allclose(two_draws.details["efficiency"]["efficiency_se"], spread)


def test_efficiency_draws_link_the_years(corrected):
    _, index, tables, _, _ = corrected
    expected = index.covariance.to_numpy()
    assert expected[0, 1] > 0.3 * np.sqrt(expected[0, 0] * expected[1, 1])
    for found in (
        ages(index, tables, replicates=3000, gaps="pooled"),
        fi.numbers_at_length(index, tables["lengths"], bin_width=10, replicates=3000, seed=1),
    ):
        assert_allclose(found.table.groupby("year")["index"].sum(), index.table["index"])
        assert_allclose(se_of_totals(found), expected, rtol=0.2)


def test_ages_reach_the_assessment_formats(tmp_path):
    survey, tables = simulated(years=3, strata=2)
    found = ages(survey, tables, replicates=20, plus_group=6)
    found.save(tmp_path / "ages.fishidx")
    expected = found.table["index"].to_numpy()
    fi.write_lowestoft(tmp_path / "ages.fishidx", tmp_path / "survey.dat", month=6)
    assert_allclose(fi.read_lowestoft(tmp_path / "survey.dat").table["index"], expected, rtol=1e-6)
    fi.write_asap(found, tmp_path / "asap.dat", month=6)
    assert_allclose(fi.read_asap(tmp_path / "asap.dat").details["at_age"]["index"], expected, rtol=1e-5)
    fi.write_ss3(found, tmp_path / "ages.ss", fleet=2, month=7)
    rows = [line.split("#")[0].split() for line in (tmp_path / "ages.ss").read_text(encoding="utf-8").splitlines()]
    rows = np.array([row for row in rows if len(row) == 9 + 6 and row[0].startswith("200")], dtype=float)
    assert_allclose(rows[:, 8], found.details["sample_size"]["effective_n"], rtol=1e-2)
    assert_allclose(
        (rows[:, 9:] / rows[:, 9:].sum(axis=1, keepdims=True)).ravel(), found.table["proportion"], rtol=1e-4
    )
