import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyfishidx as fi
from pyfishidx.efficiency import bootstrap
from pyfishidx.survey.correction import read_correction
from pyfishidx.survey.design import survey_of
from tests.efficiency import cases

TOWS, STRATA = cases.small_survey()
DRAWS = cases.some_draws()
FLAT = pd.DataFrame({"asymptote": [0.0, 0.0], "slope": 0.0, "intercept": np.log(2)})


def correct(tows=TOWS, curve=DRAWS, echo=None, design=None, **options):
    survey = fi.stratified_index(tows, STRATA, **{"estimate": "total"} | (design or {}))
    return fi.corrected_index(survey, curve, tows if echo is None else echo, **{"seed": 1} | options)


def said(result, words):
    return any(words in text for text in result.notes)


def test_the_agencys_corrected_catch_rates():
    ours, theirs = cases.northern_rates()
    assert len(ours) == 730
    np.testing.assert_allclose(ours, theirs, rtol=1e-10)


def test_the_published_covariance():
    survey, tows = cases.shelf_survey()
    index = fi.corrected_index(survey, cases.agency_draws(), tows, bootstrap="naive", seed=1)
    ratios, ours, theirs = cases.against_published_covariance(index)
    assert np.abs(ratios - 1).max() < 0.1
    assert ours == pytest.approx(theirs, abs=0.02)
    assert np.linalg.eigvalsh(index.covariance).min() > 0
    assert index.meta["hyperstability_upper"] < 0


@pytest.mark.parametrize("kind", ["rescaled", "naive"])
def test_variances_agree_with_their_closed_form(kind):
    rates = pd.DataFrame(TOWS["catch"].to_numpy()[:, None] / cases.efficiency(DRAWS, TOWS["backscatter"]))
    cells = rates.groupby([TOWS["year"], TOWS["stratum"]])
    area = np.tile(STRATA["area"], 4)[:, None]
    by_draw = (cells.mean() * area).groupby("year").sum()
    sampling = (cells.var(ddof=int(kind == "rescaled")) / 8 * area**2).groupby("year").sum().mean(axis=1)
    index = correct(bootstrap=kind, replicates=40_000)
    parts = index.details["variance"]
    np.testing.assert_allclose(index.table["index"], by_draw.mean(axis=1), rtol=1e-12)
    np.testing.assert_allclose(parts["efficiency_variance"], by_draw.var(axis=1, ddof=0), rtol=1e-10)
    np.testing.assert_allclose(parts["sampling_variance"], sampling, rtol=0.03)
    np.testing.assert_allclose(index.covariance, np.cov(by_draw, ddof=0) + np.diag(parts["sampling_variance"]))
    np.testing.assert_allclose(np.diag(index.covariance), index.table["se"] ** 2)


def test_large_strata_are_resampled_in_blocks(monkeypatch):
    whole = correct(replicates=20_000)
    monkeypatch.setattr(bootstrap, "_BLOCK", 8 * 70)
    blocks = correct(replicates=20_000)
    np.testing.assert_allclose(blocks.table["index"], whole.table["index"], rtol=1e-12)
    np.testing.assert_allclose(blocks.table["se"], whole.table["se"], rtol=0.03)


def test_intervals_cover_the_truth():
    assert 0.88 <= cases.interval_coverage(40) <= 0.995


GAPS = TOWS[~((TOWS["year"] == 2002) & (TOWS["stratum"] == 1))]
LONELY = TOWS.drop(range(1, 8))


@pytest.mark.parametrize(
    ("tows", "design"),
    [
        (TOWS, {"estimate": "mean"}),
        (TOWS, {"fpc": True}),
        (GAPS, {}),
        (GAPS, {"unsampled": "common"}),
        (GAPS, {"unsampled": "impute"}),
        (LONELY, {"lonely": "zero"}),
        (LONELY, {"lonely": "average"}),
        (LONELY, {"lonely": "adjust"}),
        (TOWS.assign(catch=TOWS["catch"].mask(TOWS["tow"] % 5 == 0)), {"missing": "drop"}),
        (TOWS.assign(season=TOWS["tow"] % 2), {"by": "season"}),
        (TOWS.assign(catch=TOWS["catch"] * (TOWS["year"] != 2003)), {}),
        (TOWS.assign(catch=0.0), {}),
        (TOWS[TOWS["year"] == 2001].drop(columns="year"), {}),
    ],
)
def test_a_constant_efficiency_only_scales_the_survey_under_each_of_its_rules(tows, design):
    raw = fi.stratified_index(tows, STRATA, **{"estimate": "total"} | design)
    index = fi.corrected_index(raw, FLAT, tows, replicates=10_000, seed=1)
    pd.testing.assert_frame_equal(index.table.loc[:, :"index"].iloc[:, :-1], raw.table.loc[:, :"index"].iloc[:, :-1])
    np.testing.assert_allclose(index.table["index"], 2 * raw.table["index"], rtol=1e-10)
    np.testing.assert_allclose(index.covariance, 4 * raw.covariance, rtol=0.06, atol=1e-9)
    assert list(index.table["n"]) == list(raw.table["n"])
    assert not said(index, "hyper") or said(index, "needs three years")
    assert {text for text in raw.notes if "dominates" not in text} <= set(index.notes)


def test_an_imputed_stratum_shares_the_uncertainty_of_the_curve():
    levels = pd.DataFrame({"asymptote": [0.25, 0.5], "slope": 0.0, "intercept": 700})
    index = correct(GAPS, levels, design={"unsampled": "impute"})
    np.testing.assert_allclose(np.sqrt(index.details["variance"]["efficiency_variance"]), index.table["index"] / 3)


def test_species_in_a_table_of_catches_match_their_own_surveys():
    catches = pd.concat([TOWS.assign(species="cod"), TOWS.assign(species="hake", catch=TOWS["catch"] / 2)])
    catches = catches[catches["catch"] > 0].assign(backscatter=lambda t: 10 * t["catch"])
    both = correct(TOWS[["year", "tow", "stratum"]], echo=catches, design={"catches": catches, "by": "species"})
    for name, share in (("cod", 1), ("hake", 0.5)):
        alone = correct(TOWS.assign(catch=TOWS["catch"] * share, backscatter=TOWS["backscatter"] * share))
        own = both.table[both.table["species"] == name]
        np.testing.assert_allclose(own["index"], alone.table["index"])
        np.testing.assert_allclose(own["se"], alone.table["se"], rtol=0.12)
    assert said(both, "One curve corrects all groups")
    assert len(both.details["hyperstability"]) == 2
    with pytest.raises(fi.InputError, match="curves for several values of 'species'"):
        curves = DRAWS.assign(species=["cod", "hake"] * 100)
        correct(TOWS[["year", "tow", "stratum"]], curves, catches, {"catches": catches, "by": "species"})


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_row_order_key_types_and_header_case_change_nothing(seed):
    echo = TOWS[["tow", "backscatter"]].sample(frac=1, random_state=seed).astype({"tow": str}).rename(columns=str.upper)
    before = echo.copy()
    found = correct(TOWS.sample(frac=1, random_state=seed + 1), DRAWS.sample(frac=1, random_state=seed), echo)
    pd.testing.assert_frame_equal(found.table, correct().table, rtol=1e-12)
    pd.testing.assert_frame_equal(echo, before)


def test_tow_numbers_that_start_again_each_year():
    tows = TOWS.assign(tow=TOWS["tow"] % 24)
    pd.testing.assert_frame_equal(correct(tows).table, correct().table)
    with pytest.raises(fi.InputError, match="needs the column 'year'"):
        correct(tows, echo=tows.head(24).drop(columns="year"))


def test_the_seed_moves_the_se_and_never_the_estimate():
    one, other = correct(seed=1, replicates=3), correct(seed=None, replicates=50)
    assert list(one.table["index"]) == list(other.table["index"])
    assert list(one.table["se"]) != list(other.table["se"])
    pd.testing.assert_frame_equal(correct(seed=other.meta["seed"], replicates=50).table, other.table, check_exact=True)
    assert np.linalg.eigvalsh(one.covariance).min() > 0


def test_the_hyperstability_slope_is_that_of_a_regression():
    from scipy import stats

    index = correct(curve=DRAWS.head(1))
    years, found = index.details["years"], index.details["hyperstability"].iloc[0]
    line = stats.linregress(years["raw_index"], years["raw_index"] / index.table["index"])
    half = stats.t.ppf(0.975, 2) * line.stderr
    assert list(found[["slope", "lower", "upper"]]) == pytest.approx([line.slope, line.slope - half, line.slope + half])
    assert found["exponent"] == pytest.approx(np.polyfit(np.log(years["index"]), np.log(years["raw_index"]), 1)[0])
    assert said(index, "one draw")


def test_the_slopes_interval_holds_the_spread_of_the_draws():
    # Each draw gives an exact line, so only their spread is left.
    tows = TOWS.assign(catch=TOWS["year"] - 2000.0, backscatter=TOWS["year"] - 2000.0)
    curve = pd.DataFrame({"asymptote": 0.0, "slope": [1e-5, 3e-5], "intercept": 0.0})
    found = correct(tows, curve, design={"estimate": "mean"}).details["hyperstability"].iloc[0]
    assert list(found[["slope", "lower", "upper"]]) == pytest.approx([-2e-5, -3.96e-5, -0.04e-5], abs=1e-8)


def test_a_catch_without_backscatter_is_filled_in_and_counted():
    gone = TOWS.index[TOWS["catch"] > 0][[0, 30]]
    with pytest.warns(fi.DataWarning, match="2 catches have no backscatter"):
        index = correct(echo=TOWS[TOWS["catch"] > 0].drop(gone))
    pd.testing.assert_frame_equal(index.table, correct().table)
    assert list(np.flatnonzero(index.details["efficiency"]["backscatter_filled"])) == list(gone)


def test_catches_beyond_the_fitted_range_are_noted():
    x = np.linspace(1, 2000, 30)
    curve = fi.efficiency_curve({"backscatter": x, "efficiency": 0.5 + 0.4 * np.exp(-x / 900)}, replicates=5)
    assert said(correct(curve=curve), f"{(TOWS['backscatter'] > 2000).sum()} catch rates are above the range")
    assert not said(correct(TOWS.assign(backscatter=500), curve), "range")
    assert said(correct(), "does not say what range")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"curve": DRAWS.assign(asymptote=-0.4)}, "nothing can be divided by"),
        ({"curve": DRAWS.assign(slope=-1.0)}, "nothing can be divided by"),
        ({"curve": DRAWS.assign(sign=0)}, "other than 1 or -1"),
        ({"curve": DRAWS.assign(slope=np.nan)}, "missing value"),
        ({"curve": DRAWS.rename(columns={"slope": "slope_nmi2"})}, "Did you mean 'slope_nmi2'"),
        ({"echo": TOWS.assign(tow=TOWS["tow"] + 1000)}, "has no value for"),
        ({"echo": pd.concat([TOWS, TOWS.head(1)])}, "repeated tow"),
        ({"echo": TOWS.assign(backscatter=-60)}, "negative"),
        ({"tows": TOWS.drop(columns="tow")}, "no tow key"),
        ({"replicates": 1}, "replicates must be"),
    ],
)
def test_faults_are_explained(change, message):
    with pytest.raises(fi.InputError, match=message):
        correct(**change)


def test_an_index_is_corrected_once():
    with pytest.raises(fi.InputError, match="corrected already"):
        fi.corrected_index(correct(), DRAWS, TOWS)


def test_a_saved_index_is_a_survey_with_its_draws(tmp_path):
    correct().save(tmp_path / "index.fishidx")
    design, result = survey_of(tmp_path / "index.fishidx")
    correction = read_correction(result, design)
    expected = 1 / cases.efficiency(DRAWS, TOWS["backscatter"])
    np.testing.assert_allclose(correction.mean, expected.mean(axis=1))
    np.testing.assert_allclose(np.sort(correction.multipliers(slice(None), slice(None)).T), np.sort(expected))
    result.details["efficiency"] = result.details["efficiency"][::-1]
    with pytest.raises(fi.InputError, match="edited"):
        read_correction(result, design)


def test_the_bootstrap_of_three_tows_is_their_enumeration():
    tows = TOWS.iloc[:3].assign(catch=[0, 5.0, 90], backscatter=[0, 100.0, 3000])
    rates = tows["catch"].to_numpy()[:, None] / cases.efficiency(DRAWS.head(2), tows["backscatter"])
    every = [rates[list(pick)].mean(axis=0) * 20 for pick in itertools.product(range(3), repeat=3)]
    index = correct(tows, DRAWS.head(2), bootstrap="naive", replicates=50_000)
    assert index.table["se"][0] == pytest.approx(np.std(every), rel=0.01)


def test_no_replicates_give_the_estimate_alone():
    index = correct(replicates=0)
    np.testing.assert_allclose(index.table["index"], correct(replicates=2).table["index"])
    assert index.table["se"].isna().all() and index.covariance is None


def test_backscatter_of_another_year_is_not_used():
    earlier = TOWS.assign(year=TOWS["year"] - 50, backscatter=1e4)
    pd.testing.assert_frame_equal(correct(echo=pd.concat([earlier, TOWS])).table, correct().table)
    with pytest.raises(fi.InputError, match="cover the same years"):
        correct(echo=earlier)


def test_stations_are_allocated_from_corrected_rates():
    plain = fi.allocate_stations(fi.stratified_index(TOWS, STRATA), 20).table
    np.testing.assert_allclose(fi.allocate_stations(correct(curve=FLAT), 20).table["sd"], 2 * plain["sd"])


def test_years_match_however_they_are_spelled():
    spelled = TOWS.assign(year="0" + TOWS["year"].astype(str))
    np.testing.assert_allclose(correct(spelled, echo=TOWS).table["index"], correct().table["index"])
