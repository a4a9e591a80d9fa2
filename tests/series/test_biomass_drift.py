import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyfishidx as fx
from pyfishidx.cli import main
from pyfishidx.series.simulation import simulate_series

DRAWN = simulate_series(4, years=25)
REFERENCE = DRAWN["assessment"]
CPUE = DRAWN["survey"].assign(index=lambda t: t["index"] * 1.06 ** np.arange(25)).drop([6, 7])
RATIO = np.log(CPUE["index"] / REFERENCE["index"])


def test_the_trend_is_the_regression_of_the_log_ratio():
    result, line = fx.biomass_drift(CPUE, REFERENCE), stats.linregress(CPUE["year"], RATIO.dropna())
    trend = result.table.set_index("model").loc["trend"]
    assert trend[["drift", "drift_se", "p_value"]].tolist() == pytest.approx([line.slope, line.stderr, line.pvalue])
    assert trend["log_likelihood"] == pytest.approx(-11 * np.log(1 - line.rvalue**2))
    corrected = result.details["corrected_cpue"].query("model == 'trend'")
    np.testing.assert_allclose(corrected["index"], CPUE["index"] * np.exp(-line.slope * (CPUE["year"] - 1992)))
    assert (result.details["catchability"].query("year == 1992")["log_psi"] == 0).all()


def test_the_random_walk_is_the_smoothers_local_level():
    result = fx.biomass_drift(CPUE, REFERENCE, models="random_walk")
    smooth = fx.smooth_index(REFERENCE.assign(index=np.exp(RATIO)), two_sided=True)
    path, seen = result.details["catchability"], ~smooth.table["filled"]
    np.testing.assert_allclose(
        path["log_psi"], (smooth.table["log_index"] - smooth.table["log_index"][1])[seen], atol=1e-5
    )
    assert result.table["aic"][0] == pytest.approx(4 - 2 * smooth.meta["log_likelihood"])
    covariance = np.log1p(smooth.covariance.to_numpy() / np.outer(smooth.table["index"], smooth.table["index"]))
    np.testing.assert_allclose(
        path["se"] ** 2, (np.diag(covariance) + covariance[1, 1] - 2 * covariance[1])[seen], atol=1e-5
    )


def test_it_says_when_the_models_cannot_be_told_apart():
    result = fx.biomass_drift(DRAWN["survey"], REFERENCE)
    assert (result.table["log_likelihood"] >= 0).all()
    assert (
        "no clear permanent change" in result.notes[0] and "cannot tell a trend from a random walk" in result.notes[1]
    )


def test_an_exact_trend_is_recovered():
    exact = REFERENCE.assign(index=REFERENCE["index"] * np.exp(0.03 * np.arange(25)))
    assert fx.biomass_drift(exact, REFERENCE).table["drift"].tolist() == pytest.approx([0, 0.03, 0.03])


def test_several_fleets_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.concat([CPUE.assign(fleet="a"), DRAWN["survey"].assign(fleet="b")]).to_csv("cpue.csv", index=False)
    REFERENCE.to_csv("vpa.csv", index=False)
    assert main(["biomass-drift", "cpue.csv", "vpa.csv", "--output", "drift.csv"]) == 0
    found = pd.read_csv("drift.csv").query("fleet == 'a'")
    np.testing.assert_allclose(found["drift"], fx.biomass_drift(CPUE, REFERENCE).table["drift"], rtol=1e-6)
