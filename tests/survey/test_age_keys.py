"""Age-length keys, the model of their gaps, and SPAY."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pyfishidx as fi
from pyfishidx.survey.continuation import RIDGE, fit_ages, predict_ages
from tests.survey.age_cases import simulated

FISH = pd.DataFrame(
    {
        "year": [1, 1, 1, 1, 1, 2],
        "sex": list("FFMMFF"),
        "length": [10, 10, 10, 11, 14, 12],
        "age": [1, 2, 2, 2, 4, 3],
    }
)


def cells(key, query):
    rows = key.table.query(query).fillna({"age": -1})
    return {(length, age): share for length, age, share in rows[["length", "age", "proportion"]].to_numpy()}


def test_a_key_by_hand():
    known = {(10, 1): 1 / 3, (10, 2): 2 / 3, (11, 2): 1, (14, 4): 1}
    assert cells(fi.age_length_key(FISH, gaps="unknown"), "year == 1") == known | {(12, -1): 1, (13, -1): 1}
    pooled = fi.age_length_key(FISH, gaps="pooled")
    assert cells(pooled, "year == 1") == known | {(12, 3): 1, (13, -1): 1}
    assert pooled.details["gaps"].loc[0].tolist() == [1, 5, 5, 1, 1]
    assert "6 of the keys' 10 length classes (60.0%)" in pooled.notes[0]
    grouped = fi.age_length_key(FISH, bin_width=5, plus_group=2)
    assert cells(grouped, "year == 1") == {(10, 1): 0.2, (10, 2): 0.8}


@pytest.mark.parametrize("codes", [{"F": "F", "M": "M", "U": "U"}, {"F": 2, "M": 1, "U": 3}])
def test_unsexed_gets_a_key_without_any_such_specimen(codes):
    fish = pd.concat([FISH.assign(species="cod"), FISH.assign(species="ling", age=9)])
    key = fi.age_length_key(fish.assign(sex=fish["sex"].map(codes)), by=["species", "sex"], unsexed=codes["U"])
    pooled = cells(fi.age_length_key(FISH), "year == 1")
    assert cells(key, f"year == 1 and species == 'cod' and sex == {codes['U']!r}") == pytest.approx(pooled)
    assert cells(key, f"year == 1 and species == 'cod' and sex == {codes['M']!r} and length == 10") == {(10, 2): 1}


def test_a_missing_sex_pools_all_specimens():
    key = fi.age_length_key(FISH.assign(sex=["F", "F", None, "M", "F", "F"]), by="sex")
    assert cells(key, "year == 1 and sex != sex") == pytest.approx(cells(fi.age_length_key(FISH), "year == 1"))


def test_the_key_is_the_one_that_numbers_at_age_uses():
    survey, tables = simulated(years=2, strata=2)
    specimens = tables["specimens"].query("length < 25 or length > 40")
    lengths = tables["lengths"].query(f"{specimens['length'].min()} <= length <= {specimens['length'].max()}")
    both = fi.numbers_at_length(survey, lengths, replicates=0).table[["year", "length", "index"]]
    both = both.merge(fi.age_length_key(specimens).table)
    expected = (both["index"] * both["proportion"]).groupby([both["year"], both["age"]]).sum()
    assert_allclose(
        fi.numbers_at_age(survey, lengths, specimens, replicates=0).table.query("index > 0")["index"], expected
    )


def test_ages_that_do_not_overlap_meet_halfway():
    key = fi.age_length_key({"length": [10, 11, 29, 30], "age": [1, 1, 2, 2]})
    young = key.table.query("age == 1").set_index("length")["proportion"]
    assert young[20] == pytest.approx(0.5) and young[13] > 0.99 and young.is_monotonic_decreasing


@given(st.integers(0, 10_000), st.integers(2, 6), st.floats(0.01, 1), st.integers(2, 3000))
def test_the_fit_is_a_maximum_of_its_likelihood(seed, ages, cv, fish):
    rng = np.random.default_rng(seed)
    age = rng.integers(0, ages, fish)
    counts = np.zeros((ages, 40, 1))
    np.add.at(counts, (age, np.clip(5 * (age + 1) * rng.normal(1, cv, fish), 0, 39).astype(int), 0), 1)
    x = np.linspace(-2, 2, 40)
    fitted = fit_ages(counts, x)
    assert_allclose(predict_ages(fitted, x).sum(axis=0), 1)
    for own, (alpha, beta) in enumerate(fitted[..., 0]):
        if np.isfinite(alpha):
            residual = counts[own, :, 0] - counts[own:, :, 0].sum(axis=0) * (1 + np.tanh((alpha + beta * x) / 2)) / 2
            slope_score = residual @ x - RIDGE * beta
            assert abs(residual.sum()) < 1e-6 and (abs(slope_score) < 1e-6 if beta < 0 else slope_score > -1e-6)


AT_AGE = pd.DataFrame({"year": np.repeat([1, 2, 3], 2), "age": [1, 2] * 3, "index": [1, 9, 4, 16, 9, 21]})


def test_spay_by_hand():
    found = fi.spay(AT_AGE)
    assert_allclose(found.table["proportion"], [0.1, 0.9, 0.2, 0.8, 0.3, 0.7])
    assert_allclose(found.table["spay"], [-1, 1, 0, 0, 1, -1], atol=1e-12)
    assert_allclose(found.details["ages"][["mean", "sd"]], [[0.2, 0.1], [0.8, 0.1]])


def test_spay_with_odd_rows():
    odd = pd.DataFrame({"year": [1, 4, 4, 5, 5, 1], "age": [np.nan, 1, 2, 1, 2, 3], "index": [50, 0, 0, np.nan, 1, 0]})
    both = pd.concat([pd.concat([AT_AGE, odd]).assign(fleet="a"), AT_AGE.assign(fleet="b")])
    found = fi.spay(both)
    for _, rows in found.table.dropna(subset="spay").groupby("fleet"):
        assert_allclose(rows["spay"], [-1, 1, 0, 0, 1, -1], atol=1e-12)
    for text in ("1 row of unknown age", "4 ages without a row", "year 4 fleet a, year 5 fleet a", "fleet a age 3"):
        assert any(text in line for line in found.notes)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (AT_AGE[:2], "two or more years"),
        (AT_AGE[::2].drop(columns="age"), "not by age"),
        (AT_AGE[::2].assign(age=np.nan), "known age"),
    ],
)
def test_spay_faults(table, message):
    with pytest.raises(fi.InputError, match=message):
        fi.spay(table)
