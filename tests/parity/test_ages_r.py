"""The age bootstrap and the model of a key's gaps, against R."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import pyfishidx as fi
from tests.support import require_r, run_r
from tests.survey.age_cases import data_table_loop, simulated


def test_the_bootstrap_agrees_with_a_data_table_loop():
    require_r("data.table")
    survey, tables = simulated(years=2, strata=3, tows_per_stratum=8, ages=4)
    found = fi.numbers_at_age(survey, tables["lengths"], tables["specimens"], gaps="unknown", replicates=2000, seed=1)
    ratio = found.table.dropna(subset="age")["se"] / data_table_loop(tables, 400)[1]
    # An SD from 400 replicates has a CV of about 4%.
    assert_allclose(ratio, 1, atol=0.15)
    assert abs(ratio.mean() - 1) < 0.05


def test_gaps_are_filled_as_glm_fills_them(tmp_path):
    rng = np.random.default_rng(1)
    age = rng.integers(1, 6, 1500)
    fish = pd.DataFrame({"age": age, "length": np.round(rng.normal(20 + 6 * age, 5))}).query(
        "length < 33 or length > 37"
    )
    fish.to_csv(tmp_path / "fish.csv", index=False)
    code = """
    fish <- read.csv("fish.csv")
    left <- rep(1, 5)
    for (a in 1:4) {
      fit <- glm(age == a ~ length, binomial, fish[fish$age >= a, ])
      share <- left * predict(fit, data.frame(length = 33:37), type = "response")
      left <- left - share
      cat(share, "")
    }
    cat(left)
    """
    key = fi.age_length_key(fish).table.query("33 <= length <= 37")
    ours = key.pivot(index="age", columns="length", values="proportion").to_numpy().ravel()
    assert_allclose(ours, np.array(run_r(code, tmp_path).split(), dtype=float), rtol=1e-3)  # the ridge's effect
