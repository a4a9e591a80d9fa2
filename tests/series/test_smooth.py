import numpy as np
import pandas as pd
import pytest

import pyfishidx as fx
from pyfishidx.series.simulation import simulate_series
from tests.series import series_cases as cases

SURVEY = simulate_series(1, step=0.1)["survey"]


def test_the_steady_state_is_equation_10():
    np.testing.assert_allclose(*cases.equation_10(), rtol=1e-9)


def test_squared_error_falls_by_a_third_at_the_papers_variances():
    saved, covered = cases.smoothing_study(range(40), 0.2, 0.42, error_variance=0.2)
    assert 0.3 < saved < 0.45 and covered > 0.9


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("model", ["ima", "ar1"])
def test_levels_and_covariance_equal_direct_kriging(model, two_sided):
    survey = SURVEY[:14].drop([3, 4]).assign(se=lambda t: t["se"] * np.linspace(0.5, 1.5, 12))
    found = fx.smooth_index(survey, model=model, error_variance="se", two_sided=two_sided, forecast=2)
    meta, time = found.meta, np.arange(16)
    if model == "ima":
        prior = 1e6 + meta["process_variance"] * np.minimum.outer(time, time)
    else:
        prior = meta["process_variance"] / (1 - meta["phi"] ** 2) * meta["phi"] ** np.abs(time[:, None] - time)
    seen, mean = survey.index.to_numpy(), meta.get("log_mean", 0)
    noise = np.diag(fx.as_index(survey).table["se_log"] ** 2 + meta["extra_variance"])
    weights = np.zeros((16, 12))
    for t in time:
        k = 12 if two_sided else (seen <= t).sum()
        weights[t, :k] = np.linalg.solve(prior[np.ix_(seen[:k], seen[:k])] + noise[:k, :k], prior[seen[:k], t])
    miss = weights @ np.eye(16)[seen] - np.eye(16)
    covariance = miss @ prior @ miss.T + weights @ noise @ weights.T
    if model == "ar1":
        reliance = 1 - weights.sum(axis=1)
        covariance += np.outer(reliance, reliance) / np.linalg.inv(prior[np.ix_(seen, seen)] + noise).sum()
    level = mean + weights @ (np.log(survey["index"]) - mean)
    index = np.exp(level + np.diag(covariance) / 2)
    np.testing.assert_allclose(found.table["index"], index, rtol=1e-5)
    np.testing.assert_allclose(found.covariance / np.outer(index, index), np.expm1(covariance), atol=1e-6)
    assert found.table.query("filled")["year"].tolist() == [1994, 1995, 2005, 2006]
    assert found.table.query("forecast")["year"].tolist() == [2005, 2006]


def test_each_group_is_smoothed_on_its_own_whatever_the_row_order():
    other = simulate_series(2)["survey"][5:]
    both = pd.concat([SURVEY.assign(species="cod"), other.assign(species="hake")]).sample(frac=1, random_state=1)
    found, alone = fx.smooth_index(both), fx.smooth_index(other)
    hake = (found.table["species"] == "hake").to_numpy()
    np.testing.assert_allclose(found.table["index"][hake], alone.table["index"])
    np.testing.assert_allclose(found.covariance.to_numpy()[np.ix_(hake, hake)], alone.covariance)
    assert found.table["year"].is_monotonic_increasing


def test_both_boundaries_of_theta_are_warnings():
    with pytest.warns(fx.DataWarning, match="boundary of 0"):
        smooth = fx.smooth_index(cases.series(np.sin(np.arange(20) / 3)))
    np.testing.assert_allclose(smooth.table["index"], smooth.table["observed"])
    with pytest.warns(fx.DataWarning, match="boundary of 1"):
        flat = fx.smooth_index(cases.series(np.arange(20) % 2), two_sided=True)
    np.testing.assert_allclose(flat.table["log_index"], 0.5, atol=1e-4)


def test_a_zero_is_an_error_that_names_the_options():
    survey = SURVEY.assign(index=SURVEY["index"].mask(SURVEY["year"] == 2000, 0))
    with pytest.raises(fx.InputError, match='year 2000.*zeros="drop".*zeros="half_minimum"'):
        fx.smooth_index(survey)
    with pytest.warns(fx.DataWarning, match="1 zero"):
        dropped = fx.smooth_index(survey, zeros="drop", error_variance="se").table
    np.testing.assert_allclose(dropped["index"], fx.smooth_index(SURVEY.drop(9), error_variance="se").table["index"])
    replaced = fx.smooth_index(survey, zeros="half_minimum", error_variance="se").table
    assert dropped["filled"][9] and not replaced["filled"][9] and replaced["index"][9] < dropped["index"][9]


def test_a_smoothed_index_is_not_taken_for_independent_years(tmp_path):
    index = fx.stratified_index(fx.example_data("tows"), fx.example_data("strata"))
    fx.smooth_index(index, error_variance=0.05, forecast=1).save(tmp_path / "smooth.fishidx")
    smooth = fx.load(tmp_path / "smooth.fishidx")
    assert smooth.table["n"].tolist() == [*index.table["n"], pd.NA]
    with pytest.warns(fx.DataWarning, match="(?i)correlated|independent"):
        fx.write_ss3(smooth, tmp_path / "index.txt", fleet=2, month=7)
    with pytest.raises(fx.InputError, match="has been smoothed"):
        fx.smooth_index(smooth)


@pytest.mark.parametrize(
    ("survey", "options", "message"),
    [
        (SURVEY[:3], {}, "3 usable years"),
        (SURVEY.assign(index=2.0), {}, "constant"),
        (SURVEY[["year", "index"]], {"error_variance": "se"}, "needs an SE"),
        (SURVEY, {"error_variance": -0.1}, "above 0"),
        (SURVEY, {"error_variance": SURVEY}, "result of variance_components"),
        (SURVEY, {"forecast": 1000}, "from 0 to 50"),
        (SURVEY.assign(year=SURVEY["year"].replace(2020, 20200)), {}, "over 500 years"),
    ],
)
def test_bad_input_is_explained(survey, options, message):
    with pytest.raises(fx.InputError, match=message):
        fx.smooth_index(survey, **options)


def test_years_before_the_first_value_are_named_and_a_smoothed_reference_is_warned_of():
    first = SURVEY["year"].min()
    late = fx.smooth_index(SURVEY[["year", "index"]].assign(index=SURVEY["index"].where(SURVEY["year"] > first)))
    assert late.table["year"].min() == first + 1 and any(f"no row: year {first}" in text for text in late.notes)
    with pytest.warns(fx.DataWarning, match="reference has been smoothed"):
        fx.variance_components(SURVEY, late)
