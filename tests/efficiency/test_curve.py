import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyfishidx as fi
from tests.efficiency import cases
from tests.support import run_r

X = np.geomspace(5, 9000, 80)
NOISE = np.random.default_rng(4).normal(0, 0.02, X.size)
POLLOCK = 0.447 + np.exp(-(0.00046 * X + 0.645))


def fit(q, **options):
    table = pd.DataFrame({"backscatter": X, "efficiency": q})
    return fi.efficiency_curve(table, **{"replicates": 50, "seed": 1} | options)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        ("7a", {"asymptote": 0, "slope": 2e-4, "intercept": 0}),
        ("7b", {"asymptote": 0, "slope": 2e-4, "intercept": 0.4}),
        ("7c", {"asymptote": 0.447, "slope": 4.6e-4, "intercept": 0.645}),
        ("7b", {"asymptote": 0, "slope": -1e-4, "intercept": 1.0}),
        ("7c", {"asymptote": 0.3, "slope": -2e-4, "intercept": 2.5}),
        ("7c", {"asymptote": 0.9, "slope": 6e-4, "intercept": 0.7, "sign": -1}),
    ],
)
def test_exact_efficiencies_give_back_their_model(model, truth):
    q = cases.efficiency(pd.DataFrame([truth]), X)[:, 0]
    curve = fit(q, replicates=4)
    assert curve.meta["model"] == model
    assert curve.table.mean().to_dict() == pytest.approx(truth, rel=1e-6, abs=1e-8)
    assert ("Efficiency rises with density." in curve.notes) == (q[-1] > q[0])


def test_fits_and_likelihoods_are_those_of_nls(tmp_path):
    pd.DataFrame({"s": X, "q": POLLOCK + NOISE}).to_csv(tmp_path / "d.csv")
    code = """
    d <- read.csv("d.csv"); control <- nls.control(tol = 1e-7, maxiter = 200)
    a <- nls(q ~ exp(-b1 * s), d, list(b1 = 1e-4), control)
    b <- nls(q ~ exp(-(b1 * s + b2)), d, list(b1 = 1e-4, b2 = 0), control)
    c <- nls(q ~ b0 + exp(-(b1 * s + b2)), d, list(b0 = 0.4, b1 = 4e-4, b2 = 0.6), control)
    cat(sprintf("%.12g", c(0, coef(a), 0, logLik(a), 0, coef(b), logLik(b), coef(c), logLik(c), sqrt(diag(vcov(c))))))
    """
    theirs = np.array(run_r(code, tmp_path).split(), dtype=float)
    curve = fit(POLLOCK + NOISE, replicates=600)
    ours = curve.details["models"][["asymptote", "slope", "intercept", "log_likelihood"]]
    np.testing.assert_allclose(ours, theirs[:12].reshape(3, 4), rtol=1e-6)
    np.testing.assert_allclose(curve.table.std(), theirs[12:], rtol=0.25)


def test_each_draw_is_refitted_whatever_the_order_of_the_rows():
    draws = cases.some_draws(12)
    q = cases.efficiency(draws, X)
    table = pd.DataFrame({"SA": X.repeat(12), "draw": np.tile(range(12), X.size), "q": q.ravel()})
    curve = fi.efficiency_curve(table.sample(frac=1, random_state=0), backscatter="sa", value="q")
    pd.testing.assert_frame_equal(curve.table, draws, rtol=1e-6)
    with pytest.raises(fi.InputError, match="every tow in each"):
        fi.efficiency_curve(table[1:], backscatter="sa", value="q")


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.integers(5, 30), st.floats(-1, 1))
def test_any_efficiencies_give_positive_curves_and_nested_fits(seed, tows, trend):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(5, 2, tows)
    q = rng.gamma(2, 0.3, tows) * np.exp(2 * trend * x / x.max())
    curve = fi.efficiency_curve({"backscatter": x, "efficiency": q / q.max()}, model="7c", replicates=20, seed=seed)
    assert (cases.efficiency(curve.table, [0, x.min()]) > 0).all()
    assert (curve.table.query("slope > 0")["asymptote"] >= 0).all()
    assert (np.diff(curve.details["models"]["sum_of_squares"]) < 1e-6).all()


def test_no_density_dependence_is_said():
    assert any("not clear" in text for text in fit(0.6 + NOISE).notes)
    assert any("not clear" in text for text in fit(0.6 + 0 * X).notes)


def test_a_rising_efficiency_shrinks_the_changes_of_the_index():
    tows, strata = cases.small_survey()
    curve = fit(0.9 - 0.6 * np.exp(-X / 2000) + NOISE / 4)
    index = fi.corrected_index(fi.stratified_index(tows, strata), curve, tows)
    truth = tows.assign(catch=tows["catch"] / (0.9 - 0.6 * np.exp(-tows["backscatter"] / 2000)))
    np.testing.assert_allclose(index.table["index"], fi.stratified_index(truth, strata).table["index"], rtol=0.01)
    assert index.details["hyperstability"]["exponent"][0] > 1


def test_the_published_curve_is_table_1_and_is_labelled():
    curve = fi.efficiency_curve("pollock")
    assert list(curve.table.mean()) == pytest.approx([0.447, 0.00046, 0.645])
    assert list(curve.table.std()) == pytest.approx([0.035, 0.00014, 0.059])
    assert len(curve.table) == 1000
    assert (curve.table > 0).all(axis=None)
    tows, strata = cases.small_survey()
    index = fi.corrected_index(fi.stratified_index(tows, strata), curve, tows, replicates=2)
    assert any("walleye pollock" in text for text in index.meta["concerns"])


@pytest.mark.parametrize(
    ("q", "message"),
    [(100 * POLLOCK, "percentage"), (-POLLOCK, "negative"), (0 * X, "above zero"), (np.nan * X, "missing")],
)
def test_faults_are_explained(q, message):
    with pytest.raises(fi.InputError, match=message):
        fit(q)
