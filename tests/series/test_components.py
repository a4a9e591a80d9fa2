import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pyfishidx as fx
from pyfishidx.cli import main
from pyfishidx.series.simulation import simulate_series
from tests.series import series_cases as cases

DRAWN = simulate_series(1, step=0.1)
SURVEY, VPA = DRAWN["survey"], DRAWN["assessment"]


def variances(result):
    return result.table.set_index("component")["variance"]


def two_species():
    other = simulate_series(2)
    pairs = ((SURVEY, other["survey"]), (VPA, other["assessment"]))
    return [pd.concat([a.assign(species="cod"), b.assign(species="hake")], ignore_index=True) for a, b in pairs]


def test_doubling_the_haddock_stations_takes_the_variance_from_20_to_16_with_a_floor_of_12():
    result = fx.variance_components(*cases.table_1b_haddock(), stations=[1, 2])
    assert result.details["stations"]["variance"].tolist() == pytest.approx([0.20, 0.16])
    assert result.meta["floor"] == pytest.approx(0.12)
    assert variances(result)["reference"] == pytest.approx(-0.015)
    assert result.table.query("negative")["component"].tolist() == ["reference"]
    assert any("reference component is negative" in note for note in result.notes)


def test_equations_with_a_gap_use_consecutive_years_only():
    survey = SURVEY.drop([4, 5, 17])
    found = fx.variance_components(survey, VPA)
    y, z = np.log(survey["index"]).reindex(range(30)), np.log(VPA["index"])
    z = z.where(y.notna())
    total, difference = (y - z).var(), (y.diff().var() - z.diff().var()) / 2
    expected = [total, difference, (total + difference) / 2, (total - difference) / 2, 0.08]
    assert variances(found).tolist() == pytest.approx([*expected, expected[2] - 0.08])
    line, slope = stats.linregress(z.dropna(), y.dropna()), found.details["slope"].iloc[0]
    assert [slope["slope"], slope["se"], slope["differences"]] == pytest.approx([line.slope, line.stderr, 24])
    assert slope["p_value"] == pytest.approx(2 * stats.t.sf(abs(line.slope - 1) / line.stderr, 25))


@settings(max_examples=8)
@given(st.integers(0, 1000), st.floats(1e-6, 1e6))
def test_units_row_order_and_year_type_change_nothing(seed, scale):
    drawn = simulate_series(seed, years=12)
    mixed = drawn["assessment"].sample(frac=1, random_state=seed)
    mixed = pd.DataFrame({"YEAR": mixed["year"].astype(str), "Index": mixed["index"] * scale})
    plain = fx.variance_components(drawn["survey"], drawn["assessment"]).table
    pd.testing.assert_frame_equal(fx.variance_components(drawn["survey"][::-1], mixed).table, plain, atol=1e-8)
    assert ((plain["lower"] <= plain["variance"]) & (plain["variance"] <= plain["upper"])).all()


def test_intervals_cover_in_short_series():
    found = cases.component_study(range(60))
    assert (found["covered"] >= 0.85).all()
    assert found["variance"].tolist() == pytest.approx(found["truth"].tolist(), abs=0.03)


def test_recent_years_are_counted_back_from_the_end_of_the_reference():
    assert fx.variance_components(SURVEY, VPA, exclude_recent=4).details["series"]["year"].max() == 2016
    assert fx.variance_components(SURVEY[:20], VPA, exclude_recent=4).details["series"]["year"].max() == 2010


def test_a_slope_that_is_not_one_is_a_warning():
    with pytest.warns(fx.DataWarning, match="differs from 1"):
        fx.variance_components(SURVEY, VPA.assign(index=VPA["index"] ** 3))


def test_an_index_without_ses_has_no_split():
    result = fx.variance_components(SURVEY[["year", "index"]], VPA)
    assert variances(result).isna().tolist() == [False] * 4 + [True] * 2
    with pytest.raises(fx.InputError, match="no catchability component"):
        fx.add_catchability_variance(SURVEY, result)
    assert fx.variance_components(SURVEY[["year", "index"]], VPA, within_variance=0.05).meta["floor"] > 0


def test_groups_are_matched_to_their_own_reference():
    surveys, references = two_species()
    both = fx.variance_components(surveys, references)
    alone = fx.variance_components(SURVEY, VPA)
    assert both.table.query("species == 'cod'")["variance"].tolist() == pytest.approx(variances(alone).tolist())
    added = fx.add_catchability_variance(surveys, both).details["variances"].groupby("species").last()
    expected = both.table.query("component == 'catchability'")["variance"].clip(lower=0)
    assert added["catchability_variance"].tolist() == expected.tolist()
    with pytest.raises(fx.InputError, match="one catchability component for each series"):
        fx.add_catchability_variance(SURVEY, both)
    with pytest.raises(fx.InputError, match="several series, by species"):
        fx.variance_components(SURVEY, references)


@pytest.mark.parametrize(
    ("survey", "options", "message"),
    [
        (SURVEY.assign(index=SURVEY["index"].mask(SURVEY["year"] == 1995, 0)), {}, "zero in year 1995"),
        (SURVEY[:4], {}, "share 4 usable years"),
        (SURVEY[::2], {}, "0 pairs of consecutive years"),
        (SURVEY.assign(year=SURVEY["year"] + 0.5), {}, "no whole year"),
        (VPA, {}, "proportional"),
        (SURVEY, {"stations": [0]}, "above zero"),
        (SURVEY, {"exclude_recent": -1}, "zero or more"),
    ],
)
def test_bad_input_is_explained(survey, options, message):
    with pytest.raises(fx.InputError, match=message):
        fx.variance_components(survey, VPA, **options)


def test_adding_catchability_variance_widens_only_the_errors():
    index = fx.stratified_index(fx.example_data("tows"), fx.example_data("strata"), level=0.9)
    before = index.table.copy()
    wide = fx.add_catchability_variance(index, 0.12)
    pd.testing.assert_frame_equal(index.table, before)
    pd.testing.assert_frame_equal(wide.table[["year", "index", "n"]], before[["year", "index", "n"]])
    np.testing.assert_allclose(wide.table["se_log"] ** 2, before["se_log"] ** 2 + 0.12)
    np.testing.assert_allclose(np.diag(wide.covariance), wide.table["se"] ** 2)
    np.testing.assert_allclose(
        np.log(wide.table["upper"] / before["index"]), stats.norm.ppf(0.95) * wide.table["se_log"]
    )
    with pytest.raises(fx.InputError, match="already include"):
        fx.add_catchability_variance(wide, 0.12)


def test_a_negative_component_never_narrows_an_se():
    components = fx.variance_components(SURVEY, VPA, within_variance=0.5)
    assert components.meta["catchability_variance"] < 0 == components.meta["floor"]
    with pytest.warns(fx.DataWarning, match="nothing was added"):
        np.testing.assert_allclose(fx.add_catchability_variance(SURVEY, components).table["se"], SURVEY["se"])


def test_command_line_from_components_to_wider_and_smoother_indices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SURVEY.to_csv("survey.csv", index=False)
    VPA.to_csv("vpa.csv", index=False)
    expected = fx.variance_components(SURVEY, VPA).meta
    for name in ("parts.csv", "parts.fishidx"):
        assert main(["variance-components", "survey.csv", "vpa.csv", "--output", name]) == 0
        assert main(["add-catchability-variance", "survey.csv", name, "--output", "wide.csv"]) == 0
        np.testing.assert_allclose(pd.read_csv("wide.csv")["se_log"] ** 2, expected["survey_variance"])
        assert main(["smooth-index", "survey.csv", "--error-variance", name, "--output", "smooth.fishidx"]) == 0
        assert fx.load("smooth.fishidx").meta["error_variance"] == pytest.approx(expected["survey_variance"])
