import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import pyfishidx as fi
from pyfishidx.cli import main
from pyfishidx.efficiency.chains import effective_size, r_hat
from pyfishidx.plots import draw, drawings
from tests.efficiency import cases

SIMULATED = fi.simulate_efficiency(seed=2)
TOWS, LAYERS = SIMULATED.table.head(60), SIMULATED.details["layers"].head(600)
BRIEF = {"fishing_height": 16, "layer_height": 2, "max_steps": 200, "draws": 20, "seed": 1}


@pytest.fixture(scope="module")
def fit():
    return cases.fit_simulated(SIMULATED, seed=1)


def brief(tows=TOWS, layers=LAYERS, **options):
    return fi.acoustic_efficiency(tows, layers, **BRIEF | options)


def said(result, words):
    return any(words in text for text in result.notes)


def test_the_posterior_mixes_and_finds_the_truth(fit):
    parameters = fit.details["parameters"]
    assert (fit.meta["fishing_height"], fit.meta["layer_height"], fit.meta["converged"]) == (16, 2, True)
    assert parameters["ess"].min() >= 400
    assert parameters["r_hat"].max() <= 1.01
    assert (abs(parameters["mean"] - SIMULATED.details["parameters"]["value"]) < 3 * parameters["sd"]).all()
    assert cases.covered(fit, SIMULATED).sum() >= 8
    assert SIMULATED.table["true_efficiency"].between(fit.table["lower"], fit.table["upper"]).mean() > 0.9
    assert fit.details["draws"].groupby("tow").size().eq(1000).all()
    assert not said(fit, "piled")


def test_the_draws_follow_equations_2_and_5(fit):
    p, tows = fit.details["parameter_draws"].iloc[7], SIMULATED.table
    zone, layer = (SIMULATED.details["layers"].query(f"height <= {h}").groupby("tow").sum() for h in (16, 2))
    centred = tows[cases.COVARIATES] - tows[cases.COVARIATES].mean()
    b, c = (p[f"{k}_intercept"] + sum(p[f"{k}_{name}"] * centred[name] for name in centred) for k in "bc")
    density = zone["backscatter"].to_numpy() + np.exp(b) * layer["backscatter"].to_numpy() + np.exp(c)
    expected = p["a"] * p["catchability_ratio"] / (p["a"] + p["catchability_ratio"] * density)
    np.testing.assert_allclose(fit.details["draws"].query("draw == 8")["efficiency"], expected)
    sigma = fit.details["parameters"]["mode"].iloc[-1]
    by_hand = stats.norm.logpdf(np.log(fit.table["backscatter"]), np.log(fit.table["fitted"]), sigma).sum()
    assert fit.meta["log_likelihood"] == pytest.approx(by_hand)


def test_the_sampler_agrees_with_quadrature_and_reports_a_bound():
    """With the other parameters pinned, the posterior of a is a one-dimensional integral."""
    pinned = {"catchability_ratio": 1, "b_intercept": -0.5, "c_intercept": 3, "sigma": 0.6}
    upper = {name: value + 1e-6 for name, value in pinned.items()}
    found = brief(prior_lower=pinned | {"a": 1000}, prior_upper=upper | {"a": 20_000}, max_steps=1000)
    zone, layer = (LAYERS.query(f"height <= {h}").groupby("tow")["backscatter"].sum().to_numpy() for h in (16, 2))
    a = np.linspace(1000, 20_000, 2000)
    predicted = 1 / (1 / (zone + np.exp(-0.5) * layer + np.exp(3)) + 1 / a[:, None])
    weights = np.exp(-(np.log(TOWS["backscatter"].to_numpy() / predicted) ** 2).sum(axis=1) / (2 * 0.6**2))
    mean = np.average(a, weights=weights)
    sd = np.sqrt(np.average((a - mean) ** 2, weights=weights))
    row = found.details["parameters"].iloc[1]
    assert row["mean"] == pytest.approx(mean, abs=4 * sd / np.sqrt(row["ess"]))
    assert row["sd"] == pytest.approx(sd, rel=0.05)
    assert row["at_bound"] == "upper"
    assert said(found, "piled against a bound of its prior")


def test_the_corrected_index_follows_the_truth_where_the_raw_one_does_not(fit):
    simulated = fi.simulate_efficiency(tows_per_stratum=400, seed=5)
    raw, corrected = cases.raw_and_corrected(simulated, fi.efficiency_curve(fit), replicates=20, seed=1)
    assert cases.exponent(raw, simulated) < 0.82
    assert cases.exponent(corrected, simulated) == pytest.approx(1, abs=0.1)
    assert said(corrected, "hyperstable")


def test_diagnostics_on_chains_whose_mixing_is_known():
    noise = np.random.default_rng(0).standard_normal((500, 80, 1))
    chains = signal.lfilter([1], [1, -0.8], noise, axis=0)[100:]
    assert effective_size(chains)[0] == pytest.approx(chains.size * 0.2 / 1.8, rel=0.12)
    assert r_hat(chains, 4)[0] < 1.005
    apart = (np.arange(80) < 20)[:, None]
    assert r_hat(chains + apart, 4)[0] > 1.02
    assert r_hat(chains * (1 + apart), 4)[0] > 1.02
    assert effective_size(chains + 3 * apart)[0] < 400


def test_chains_that_have_not_mixed_are_reported_down_the_line():
    with pytest.warns(fi.DataWarning, match="have not mixed"):
        found = brief(covariates=cases.COVARIATES, additive_covariates=[])
    assert not found.meta["converged"]
    assert list(found.details["parameters"]["parameter"][2:-1]) == [
        "b_intercept",
        "b_depth",
        "b_temperature",
        "c_intercept",
    ]
    assert any("have not mixed" in text for text in fi.efficiency_curve(found).meta["concerns"])


def test_order_workers_and_unusable_tows_change_nothing():
    extra = pd.DataFrame({"tow": [61, 62, 999], "backscatter": [0, np.nan, 5]})
    layers = SIMULATED.details["layers"].head(620).sample(frac=1, random_state=1).astype({"tow": str})
    found = brief(pd.concat([TOWS, extra]).sample(frac=1, random_state=0), layers, workers=2)
    pd.testing.assert_frame_equal(found.table, brief().table, check_exact=True)
    assert sum("1 tow left out" in text for text in found.notes) == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"layers": LAYERS.drop(13)}, "no value for tow 2 at 4 m"),
        ({"layers": LAYERS.drop(range(15, 20))}, "from 1 to 6 m"),
        ({"layers": LAYERS.assign(backscatter=-70)}, "decibels"),
        ({"layers": LAYERS.assign(backscatter=0)}, "zero in every layer"),
        ({"layers": pd.concat([LAYERS, LAYERS.head(1)])}, "repeated tow and height"),
        ({"layers": LAYERS.head(50)}, "too few"),
        ({"tows": TOWS.head(50)}, "a tow that tows lacks"),
        ({"tows": TOWS.assign(backscatter=0)}, "0 such tows"),
        ({"tows": TOWS.assign(feet=TOWS["depth"] * 3.28), "covariates": ["depth", "feet"]}, "follows from"),
        ({"tows": TOWS.assign(depth=5), "covariates": "depth"}, "is constant"),
        ({"tows": TOWS.assign(depth=TOWS["depth"].shift()), "covariates": "depth"}, "missing value"),
        ({"layer_height": 20}, "must not be above"),
        ({"prior_upper": {"sigm": 1}}, "Did you mean 'sigma'"),
        ({"prior_upper": {"a": 1}}, "must be below prior_upper"),
        ({"draws": 1}, "draws must be"),
    ],
)
def test_faults_are_explained(change, message):
    with pytest.raises(fi.InputError, match=message):
        brief(**change)


def test_figures_after_saving(fit, tmp_path):
    fit.save(tmp_path / "fit.fishidx")
    saved = fi.load(tmp_path / "fit.fishidx")
    assert {kind: len(draw(saved, kind).axes) for kind in drawings(saved)} == {
        "efficiency": 1, "fit": 2, "posterior": 9, "heights": 2,
    }  # fmt: skip
    np.testing.assert_allclose(draw(saved).axes[0].lines[0].get_ydata(), fit.table["efficiency"])


def test_from_the_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulate = "simulate-efficiency --tows 60 --years 4 --tows-per-stratum 5 --seed 1"
    for command in (
        f"{simulate} -o paired.csv",
        *(f"{simulate} --detail {name} -o {name}.csv" for name in ("layers", "tows", "strata")),
        "acoustic-efficiency paired.csv layers.csv --covariates depth --fishing-height 12 16 --layer-height 2 "
        "--prior-upper a=50000 --max-steps 200 --draws 20 --seed 1 -o fit.fishidx",
        "efficiency-curve fit.fishidx -o curve.csv",
        "stratified-index tows.csv strata.csv -o raw.fishidx",
        "corrected-index raw.fishidx curve.csv tows.csv --workers 2 -o index.fishidx",
        "efficiency-curve pollock -o pollock.csv",
    ):
        assert main(command.split()) == 0, command
    assert fi.load("fit.fishidx").details["parameters"]["prior_upper"][1] == 50_000
    assert fi.load("index.fishidx").covariance.shape == (4, 4)
    assert len(pd.read_csv("pollock.csv")) == 1000
