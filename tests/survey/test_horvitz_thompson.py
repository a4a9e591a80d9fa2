import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyfishidx as fx
from pyfishidx import InputError
from tests.validation.check_designs import lecture_sample, over_all_samples

TOWS, JOINT = lecture_sample()
TOWS["tow"] = [f"t{number}" for number in range(len(TOWS))]
NAMED = pd.DataFrame(JOINT, TOWS["tow"].to_list(), TOWS["tow"].to_list())
PAIRS = NAMED.stack().rename_axis(["tow_a", "tow_b"]).reset_index(name="probability").query("tow_a < tow_b")
SHUFFLED = TOWS.sample(frac=1, random_state=1)


@pytest.mark.parametrize(
    ("sample", "options"),
    [
        (TOWS, {"joint": JOINT}),
        (TOWS, {"joint": JOINT.tolist()}),
        (TOWS, {"joint": np.where(np.tri(19), JOINT, np.nan)}),
        (TOWS, {"joint": JOINT, "variance": "yates_grundy"}),
        (SHUFFLED, {"joint": NAMED, "tow": "tow"}),
        (SHUFFLED, {"joint": NAMED[::-1].reset_index(), "tow": "tow"}),
        (SHUFFLED, {"joint": PAIRS}),
        (SHUFFLED, {"stratum": "stratum"}),
    ],
)
def test_equals_the_stratified_estimator(sample, options):
    expected = fx.stratified_index(TOWS, estimate="total", fpc=True).table
    found = fx.horvitz_thompson(sample, **options).table
    pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-12)


@pytest.mark.parametrize(("sizes", "form"), [((3,), "horvitz_thompson"), ((3,), "yates_grundy"), ((1, 2, 5), None)])
def test_total_and_variance_are_unbiased_over_all_samples(sizes, form):
    assert_allclose(*over_all_samples(np.random.default_rng(3), sizes, form), rtol=1e-12)


def test_years_and_species_share_one_list_of_pairs():
    sample = pd.concat(TOWS.assign(year=y, species=s, catch=TOWS["catch"] * y * s) for y in (1, 3) for s in (1, 2))
    joint = pd.concat(PAIRS.assign(year=year) for year in (1, 3))
    found = fx.horvitz_thompson(sample, joint=joint, by="species").table
    assert_allclose(found["se"], found["se"][0] * np.array([1, 2, 3, 6]))
    with pytest.raises(InputError, match="needs a column 'year'"):
        fx.horvitz_thompson(sample, joint=PAIRS, by="species")


def test_the_approximation_is_named_and_certain_units_add_no_variance():
    plain = fx.horvitz_thompson(TOWS[["catch", "probability"]])
    certain = fx.horvitz_thompson({"catch": [*TOWS["catch"], 900], "probability": [*TOWS["probability"], 1]})
    assert "Deville" in plain.notes[0]
    assert_allclose(certain.table[["index", "se"]], plain.table[["index", "se"]] + [900, 0])
    assert fx.horvitz_thompson({"catch": [1, 2], "probability": [1, 1]}).table["se"][0] == 0


def test_poisson_is_the_case_of_independent_units():
    joint = np.outer(TOWS["probability"], TOWS["probability"])
    np.fill_diagonal(joint, TOWS["probability"])
    exact, short = (fx.horvitz_thompson(TOWS, **o).table["se"] for o in ({"joint": joint}, {"variance": "poisson"}))
    assert_allclose(exact, short)


def test_a_negative_variance_or_a_single_unit_gives_no_se():
    with pytest.warns(fx.DataWarning, match="negative"):
        found = fx.horvitz_thompson({"catch": [5, 5], "probability": [0.5, 0.5]}, joint=[[0.5, 0.1], [0.1, 0.5]])
    assert found.table["variance"][0] == pytest.approx(-200) and np.isnan(found.table["se"][0])
    with pytest.warns(fx.DataWarning, match="one unit alone"):
        assert np.isnan(fx.horvitz_thompson(TOWS.head(1)).table["se"][0])


def altered(value, mirrored=True):
    joint = JOINT.copy()
    joint[0, 4] = value
    joint[4, 0] = value if mirrored else joint[4, 0]
    return joint


@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        (TOWS.assign(probability=30), {}, "above 1"),
        (TOWS.assign(probability=0), {}, "a zero"),
        (TOWS, {"joint": JOINT[:5, :5]}, "5 units"),
        (TOWS, {"joint": JOINT[:5]}, "square"),
        (SHUFFLED, {"joint": JOINT}, "same order"),
        (TOWS, {"joint": altered(0)}, "zero or less: 1 and 5"),
        (TOWS, {"joint": altered(0.9)}, "likelier together"),
        (TOWS, {"joint": altered(0.01, mirrored=False)}, "symmetric"),
        (TOWS, {"joint": PAIRS[1:]}, "no joint probability: 1 and 2"),
        (TOWS, {"joint": pd.concat([PAIRS, PAIRS.assign(probability=0.01)])}, "twice"),
        (TOWS, {"variance": "yates_grundy"}, "needs joint"),
        (TOWS.assign(tow=1), {"tow": "tow"}, "repeated tow"),
    ],
)
def test_faults(sample, options, message):
    with pytest.raises(InputError, match=message):
        fx.horvitz_thompson(sample, **options)
