"""From tows to the three inputs of an assessment, and the figures on the way."""

import numpy as np
import pandas as pd
import pytest

import pyfishidx as fi
from pyfishidx.cli import main
from pyfishidx.plots import draw
from tests.efficiency import cases

SIMULATED, SURVEY, ECHO, DRAWS = cases.aged_survey()
FISH = SIMULATED.details["lengths"], SIMULATED.details["specimens"]


@pytest.fixture(scope="module")
def index():
    return fi.corrected_index(SURVEY, DRAWS, ECHO, seed=1)


@pytest.fixture(scope="module")
def ages(index):
    return fi.numbers_at_age(index, *FISH, replicates=30, seed=1)


def test_corrected_ages_are_the_ages_of_the_corrected_catches(index, ages):
    factor = (1 / cases.efficiency(DRAWS, ECHO.table["backscatter"])).mean(axis=1)
    tows = SIMULATED.table.assign(catch=SIMULATED.table["catch"] * factor)
    by_hand = fi.stratified_index(tows, SIMULATED.details["strata"], effort="effort", estimate="total")
    np.testing.assert_allclose(ages.table["index"], fi.numbers_at_age(by_hand, *FISH, replicates=0).table["index"])
    np.testing.assert_allclose(ages.table.groupby("year")["index"].sum(), index.table["index"])
    raw = fi.numbers_at_age(SURVEY, *FISH, replicates=0).table["index"]
    np.testing.assert_allclose(ages.details["efficiency"]["efficiency"], raw / ages.table["index"])


def test_the_draws_carry_through_to_the_ages():
    def cv(asymptote):
        curve = pd.DataFrame({"asymptote": asymptote, "slope": 0, "intercept": 700})
        index = fi.corrected_index(SURVEY, curve, ECHO, replicates=2)
        return fi.numbers_at_age(index, *FISH, gaps="pooled", replicates=100, seed=1).table.query("age == 2")["cv"]

    certain = cv([0.5, 0.5])
    # Multipliers of 1 and 4 have a CV of 0.6.
    np.testing.assert_allclose(cv([1, 0.25]) ** 2, (1 + certain**2) * 1.36 - 1, rtol=0.35)


def test_index_ages_and_covariance_export(index, ages, tmp_path):
    for name, result in (("index", index), ("ages", ages)):
        fi.write_ss3(result, tmp_path / name, fleet=2, month=7)
    rows = np.loadtxt(tmp_path / "index")
    np.testing.assert_allclose(rows[:, [0, 3, 4]], index.table[["year", "index", "se_log"]], rtol=1e-5)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "ages")[:, -8:].ravel(), ages.table["proportion"], atol=1e-5)
    matrix = fi.to_assessment(index, "covariance")
    np.testing.assert_allclose(matrix.iloc[:, -5:], index.covariance)
    assert (index.covariance > 0).all(axis=None)


def test_figures(index, ages):
    years = index.details["years"]
    for kind, shown in (("correction", years["raw_index"]), ("hyperstability", years["efficiency"])):
        np.testing.assert_allclose(draw(index.rescale("mean"), kind).axes[0].lines[0].get_ydata(), shown)
    assert [len(axis.collections[0].get_offsets()) for axis in draw(index, "efficiency_map").axes[:2]] == [30, 30]
    grid = draw(ages, "efficiency").axes[0].collections[0].get_array()
    np.testing.assert_allclose(grid.T.ravel(), ages.details["efficiency"]["efficiency"])
    raw = fi.numbers_at_age(SURVEY, *FISH, replicates=0)
    change = draw(ages, "correction").axes[0].lines[1].get_ydata()
    np.testing.assert_allclose(change, ages.table["proportion"] / raw.table["proportion"])
    with pytest.raises(fi.InputError, match="corrected index"):
        draw(raw, "efficiency")


def test_figures_of_the_curve():
    curve = fi.efficiency_curve(fi.simulate_efficiency(years=1, seed=1), value="true_efficiency", replicates=20)
    assert len(draw(curve).axes[0].lines) == 4
    assert sum("chosen" in axis.get_title() for axis in draw(curve, "residuals").axes) == 1
    assert draw(fi.efficiency_curve("pollock")).axes[0].lines[0].get_ydata()[0] == pytest.approx(0.972, abs=0.002)


def test_backscatter_from_the_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SURVEY.save("survey.fishidx")
    FISH[0].to_csv("lengths.csv", index=False)
    command = "trawl-backscatter survey.fishidx lengths.csv --ts-intercept -76 --swept effort -o echo.csv"
    assert main(command.split()) == 0
    np.testing.assert_allclose(pd.read_csv("echo.csv")["backscatter"], ECHO.table["backscatter"] / 10)
