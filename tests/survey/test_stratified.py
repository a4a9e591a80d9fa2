import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyfishidx as fi
from tests.validation import check_stratified


@pytest.fixture
def lecture():
    return fi.example_data("lecture")


@pytest.fixture
def survey():
    """Two years, three strata, and positive records of two species."""
    rng = np.random.default_rng(3)
    tows = pd.DataFrame(
        {
            "year": np.repeat([2001, 2002], 12),
            "tow": np.arange(24) + 100,
            "stratum": np.tile(np.repeat([10, 20, 30], 4), 2),
            "effort": rng.uniform(0.8, 1.2, 24),
        }
    )
    strata = pd.DataFrame({"stratum": [10, 20, 30], "area": [50.0, 30, 20], "zone": ["in", "in", "off"]})
    catches = pd.DataFrame([(tow, name) for tow in tows.tow for name in ("cod", "NA")], columns=["tow", "species"])
    catches = catches.assign(catch=rng.gamma(1, 10, 48))[rng.random(48) < 0.7].reset_index(drop=True)
    return tows, strata, catches


def run(tows, strata, catches, **options):
    return fi.stratified_index(
        tows, strata, catches=catches, **{"tow": "tow", "by": "species", "effort": "effort"} | options
    )


def by_hand(tows, strata):
    cells = tows.assign(rate=tows.catch / tows.effort).groupby(["year", "stratum"]).rate.agg(["mean", "var", "size"])
    cells = cells.reset_index().merge(strata)
    parts = cells.assign(total=cells.area * cells["mean"], variance=cells.area**2 * cells["var"] / cells["size"])
    return parts.groupby("year")[["total", "variance"]].sum()


def test_lecture_example(lecture):
    result = fi.stratified_index(lecture)
    row = result.table.iloc[0]
    assert list(result.table) == ["year", "index", "se", "cv", "se_log", "lower", "upper", "n"]
    assert row["index"] == pytest.approx(16.67368, abs=5e-6)
    assert row.se_log == pytest.approx(np.sqrt(np.log(1 + (row.se / row["index"]) ** 2)))
    assert row.upper == pytest.approx(row["index"] * np.exp(1.959964 * row.se_log))
    assert result.details["strata"]["share"].sum() == pytest.approx(1)
    diagnostics = result.details["diagnostics"].iloc[0]
    assert diagnostics.positive_share == 15 / 19
    assert diagnostics.largest_tow_share == pytest.approx(50 * 11 / 2 / 95 / row["index"])


def test_positive_records_equal_the_filled_table(survey):
    tows, strata, catches = survey
    found = run(*survey, estimate="total").table
    filled = fi.fill_zeros(tows, catches, by="species")
    assert len(filled) == 48
    for species, rows in filled.groupby("species"):
        expected = by_hand(rows, strata)
        np.testing.assert_allclose(found[found.species == species]["index"], expected.total)
        np.testing.assert_allclose(found[found.species == species].se ** 2, expected.variance)
    again = fi.stratified_index(filled, strata, effort="effort", by="species", tow="tow", estimate="total")
    pd.testing.assert_frame_equal(again.table, found)


def test_fill_zeros_tells_amounts_from_descriptions(survey):
    tows, _, catches = survey
    catches = catches.assign(tsn=catches.species.map({"cod": 164712, "NA": 1}), mean_length=np.arange(len(catches)))
    filled = fi.fill_zeros(tows.assign(catch=999), catches, by="species")
    assert filled.catch.sum() == pytest.approx(catches.catch.sum())
    assert set(filled.tow_catch) == {999} and set(filled.tsn) == {164712, 1}
    assert filled.mean_length.count() == len(catches)
    assert fi.fill_zeros(tows, pd.DataFrame(columns=["tow", "catch"])).catch.tolist() == [0] * 24


def test_what_would_pool_years_species_or_tows_is_refused(survey):
    tows, strata, catches = survey
    with pytest.raises(fi.InputError, match="has a year, but tows has none"):
        run(tows.drop(columns="year"), strata, catches.merge(tows[["tow", "year"]]))
    with pytest.raises(fi.InputError, match="by is ambiguous"):
        run(tows, strata.assign(species="any"), catches)
    with pytest.raises(fi.InputError, match="repeated tow key"):
        fi.stratified_index(catches.merge(tows), strata)


def test_split_indices_add_up(survey):
    whole = run(*survey, estimate="total").table
    split = run(*survey, by=["zone", "species"], estimate="total").table
    assert list(split)[:3] == ["year", "zone", "species"]
    sums = split.assign(variance=split.se**2).groupby(["year", "species"])[["index", "variance"]].sum()
    np.testing.assert_allclose(sums, np.column_stack([whole["index"], whole.se**2]))


def test_regions_keep_their_own_strata_and_seasons_share_theirs(lecture):
    regions = fi.stratified_index(lecture.assign(region=np.where(lecture.stratum < 5, "n", "s")), by="region")
    assert regions.details["diagnostics"].area_sampled.tolist() == [1, 1]
    reused = pd.concat([lecture.assign(region="n"), lecture[lecture.stratum < 8].assign(region="s", area=3)])
    assert fi.stratified_index(reused, by="region").details["diagnostics"].area_sampled.tolist() == [1, 1]
    seasons = pd.concat([lecture.assign(season="spring"), lecture[lecture.stratum < 8].assign(season="fall")])
    with pytest.warns(fi.DataWarning, match="5.3% in season fall"):
        fi.stratified_index(seasons, by="season")


def test_areas_by_year(lecture):
    tows = pd.concat([lecture.assign(year=1993.1), lecture.assign(year=1993.4)]).drop(columns="area")
    strata = lecture[["stratum", "area"]].drop_duplicates()
    strata = pd.concat([strata.assign(year="1993.1"), strata.assign(year="1993.4", area=strata.area * 2)])
    table = fi.stratified_index(tows, strata, estimate="total").table
    assert table.year.tolist() == [1993.1, 1993.4]
    assert table["index"].tolist() == pytest.approx([1584, 3168])


def test_a_missing_catch_drops_the_tow_for_that_species_only(survey):
    tows, strata, catches = survey
    gap = catches.index[catches.species == "cod"][0]
    with pytest.warns(fi.DataWarning, match="1 tow with a missing catch"):
        found = run(tows, strata, catches.assign(catch=catches.catch.mask(catches.index == gap)), missing="drop").table
    without = run(tows[tows.tow != catches.tow[gap]], strata, catches[catches.tow != catches.tow[gap]]).table
    pd.testing.assert_frame_equal(found[found.species == "cod"], without[without.species == "cod"])
    pd.testing.assert_frame_equal(found[found.species == "NA"], run(*survey).table.query("species == 'NA'"))


def test_the_rule_for_one_tow_strata_never_moves_the_estimate(lecture):
    tows = lecture.iloc[:-1]
    with pytest.raises(fi.InputError, match=r'stratum 8.*"zero".*"average".*"adjust"'):
        fi.stratified_index(tows)
    rows = [fi.stratified_index(tows, lonely=rule).table.iloc[0] for rule in ("zero", "average", "adjust")]
    assert len({row["index"] for row in rows}) == 1
    assert rows[0].se < min(rows[1].se, rows[2].se)


def test_rules_for_unsampled_strata(lecture):
    tows = pd.concat([lecture.assign(year=1), lecture.assign(year=2, catch=lecture.catch * 2)[lecture.stratum != 7]])
    with pytest.raises(fi.InputError, match="year 2 stratum 7"):
        fi.stratified_index(tows, unsampled="error")
    with pytest.warns(fi.DataWarning, match="17.9% in year 2"):
        warned = fi.stratified_index(tows, estimate="total")
    common, imputed = (fi.stratified_index(tows, estimate="total", unsampled=rule) for rule in ("common", "impute"))
    rest = 1584 - 17 * 65 / 3
    assert warned.table["index"].tolist() == pytest.approx([1584, 2 * rest])
    assert common.table["index"].tolist() == pytest.approx([rest, 2 * rest])
    assert imputed.table["index"].tolist() == pytest.approx([1584, 3168])
    assert imputed.table.se[1] > warned.table.se[1]
    assert imputed.covariance.iloc[0, 1] != 0
    np.testing.assert_allclose(np.diag(imputed.covariance), imputed.table.se**2)


def test_a_stratum_never_sampled_cannot_be_imputed(lecture):
    strata = pd.DataFrame({"stratum": range(1, 10), "area": 5})
    with pytest.raises(fi.InputError, match="stratum 9 was never sampled"):
        fi.stratified_index(lecture, strata, unsampled="impute")


@pytest.mark.parametrize("options", [{}, {"fpc": True}, {"lonely": "adjust"}, {"missing": "drop"}])
def test_the_bootstrap_has_the_analytic_variance(lecture, options):
    tows = lecture.iloc[:-1] if "lonely" in options else lecture
    if "missing" in options:
        tows = pd.concat([tows, tows.tail(3).assign(catch=np.nan)])
    result = fi.stratified_index(tows, interval="bootstrap", replicates=20_000, seed=1, **options)
    assert result.details["diagnostics"].bootstrap_se[0] == pytest.approx(result.table.se[0], rel=0.02)


def test_the_bootstrap_repeats_from_its_recorded_seed_on_any_workers(survey):
    first = run(*survey, interval="bootstrap", replicates=200.0)
    again = run(*survey, interval="bootstrap", replicates=200, seed=first.meta["seed"], workers=2)
    pd.testing.assert_frame_equal(first.table, again.table, check_exact=True)


def test_a_dominant_tow_gets_a_note(lecture):
    assert not fi.stratified_index(lecture).notes
    assert "dominates" in fi.stratified_index(lecture.replace({100: 5000})).meta["concerns"][0]


def change(table, column, row, value):
    table = table.astype({column: object})
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    ("which", "damage", "message"),
    [
        (2, lambda t: change(t, "catch", 4, "12 kg"), r"catches, column 'catch': text.*row 5 \('12 kg'\)"),
        (2, lambda t: change(t, "catch", 4, "1,234"), "text with a comma in row 5"),
        (2, lambda t: change(t, "catch", 4, None), r"catches, column 'catch': a missing value in row 5.*drop"),
        (2, lambda t: change(t, "catch", 4, -9), "negative value in row 5.*missing"),
        (2, lambda t: t.assign(catch=t.catch / 0), "infinite"),
        (0, lambda t: change(t, "effort", 1, 0), "tows, column 'effort': a zero in row 2"),
        (0, lambda t: change(t, "effort", 1, None), "tows, column 'effort': a missing value in row 2"),
        (0, lambda t: change(t, "tow", 1, 100), "repeated tow key in rows 1 .*, 2 "),
        (0, lambda t: change(t, "year", 1, None), "column 'year': a missing value in row 2"),
        (2, lambda t: pd.concat([t, t.head(1)]), "repeated tow and species"),
        (2, lambda t: change(t, "tow", 0, 999), r"a tow that tows lacks in row 1 \(tow 999\)"),
        (2, lambda t: t.assign(year=2001), "differs from its tow's"),
        (1, lambda t: t.head(2), "tows, column 'stratum': a stratum without an area"),
        (1, lambda t: change(t, "area", 0, None), "strata, column 'area': a missing value in row 1"),
        (1, lambda t: pd.concat([t, t.head(1).assign(area=1)]), "stratum with two areas in rows 1 .*, 4 "),
        (1, lambda t: t.assign(stratum=["010", "020", "030"]), "leading zeros"),
        (0, lambda t: t.rename(columns={"stratum": "stratun"}), "Did you mean 'stratun'"),
        (2, lambda t: t.rename(columns={"species": "specie"}), "Did you mean 'specie'"),
        (0, lambda t: t.assign(Effort=1).rename(columns={"effort": "EFFORT"}), "2 columns that could be"),
        (0, lambda t: t.head(0), "tows is empty"),
    ],
)
def test_faults_name_table_column_and_rows(survey, which, damage, message):
    tables = list(survey)
    tables[which] = damage(tables[which])
    with pytest.raises(fi.InputError, match=message):
        run(*tables)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimate": "totl"}, "Did you mean 'total'"),
        ({"level": 95}, "between 0 and 1"),
        ({"replicates": 2.5}, "whole number"),
        ({"unit_area": 0}, "above zero"),
        ({"fpc": "yes"}, "true or false"),
        ({"fpc": True, "unit_area": 5}, "more tows than that"),
        ({"year": "yr"}, "no column 'yr'"),
    ],
)
def test_bad_arguments(lecture, options, message):
    with pytest.raises(fi.InputError, match=message):
        fi.stratified_index(lecture, **options)


def test_likely_mistakes_get_a_warning(survey, lecture):
    tows, strata, catches = survey
    with pytest.warns(fi.DataWarning, match="row 3 .*minutes among hours"):
        run(change(tows, "effort", 2, 60), strata, catches)
    with pytest.warns(fi.DataWarning, match="pass year='survey_year'"):
        fi.stratified_index(lecture.assign(survey_year=np.arange(19) % 2))
    with pytest.warns(fi.DataWarning, match="positive records only"):
        fi.stratified_index(catches.merge(tows), strata, by="species", lonely="zero")


def test_any_kind_of_table_and_key_gives_the_same_index_and_is_not_changed(survey):
    tows, strata, catches = survey
    expected = run(*survey).table
    text = tows.astype({"tow": str, "stratum": "category"}).rename(columns=lambda name: f" {name.upper()}")
    before = text.copy()
    stream = pa.table(catches.astype({"tow": float})).to_reader()
    pd.testing.assert_frame_equal(run(text, pl.from_pandas(strata), stream).table, expected)
    pd.testing.assert_frame_equal(text, before)


@given(st.lists(st.floats(0, 1e9), min_size=19, max_size=19), st.permutations(range(19)), st.floats(0.01, 100))
def test_the_mean_scales_ignores_row_order_and_lies_among_the_catches(catches, order, factor):
    tows = fi.example_data("lecture").assign(catch=np.round(catches, 3))
    plain = fi.stratified_index(tows).table.iloc[0]
    scaled = fi.stratified_index(tows.assign(hours=1 / factor).take(order), effort="hours").table.iloc[0]
    assert scaled["index"] == pytest.approx(plain["index"] * factor)
    assert scaled.se == pytest.approx(plain.se * factor, abs=1e-12 * scaled["index"])
    assert tows.catch.min() * (1 - 1e-12) <= plain["index"] <= tows.catch.max() * (1 + 1e-12)


def test_published_biomass():
    rows = list(check_stratified.published())
    assert len(rows) == 5
    assert [row for row in rows if not row.met] == []


def test_intervals_cover_a_known_truth():
    assert [row for row in check_stratified.coverage(years=400) if not row.met] == []


@pytest.mark.parametrize("kind", [None, "coverage", "strata"])
def test_figures(survey, lecture, kind):
    assert len(run(*survey).plot(kind).axes) >= 2
    assert fi.stratified_index(lecture).plot(kind).axes


def test_the_line_breaks_at_a_year_without_a_survey():
    figure = fi.as_index(pd.DataFrame({"year": [2018, 2019, 2021], "index": 1.0, "cv": 0.1})).plot()
    assert np.isnan(figure.axes[0].lines[0].get_ydata()).tolist() == [False, False, True, False]
