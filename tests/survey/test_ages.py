"""Numbers at length and at age: the estimates, their rules for odd cases, and their faults."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pyfishidx as fi
from pyfishidx.cli import main
from tests.survey.age_cases import against_published, simulated

TOWS = pd.DataFrame(
    {"year": 2020, "tow": [1, 2, 3, 4, 5, 6], "stratum": list("AAAABB"), "catch": [10, 30, 20, 0, 4, 8]}
).assign(area=[4, 4, 4, 4, 2, 2])
LENGTHS = pd.DataFrame({"tow": [1, 1, 2], "length": [10, 20, 20], "count": [4, 1, 6]})
SPECIMENS = pd.DataFrame({"tow": [1, 1, 2, 2, 2], "length": [10, 20, 20, 20, 20], "age": [1, 1, 2, 2, 3]})


def small(tows=TOWS, **options):
    return fi.stratified_index(tows, estimate="total", **options)


def at_length(survey=None, lengths=LENGTHS, **options):
    return fi.numbers_at_length(survey or small(), lengths, **{"replicates": 0} | options)


def at_age(survey=None, lengths=LENGTHS, specimens=SPECIMENS, **options):
    return fi.numbers_at_age(survey or small(), lengths, specimens, **{"replicates": 0} | options)


def values(result, column):
    return dict(zip(result.table[column].fillna(-1), result.table["index"], strict=True))


def noted(result, text):
    return any(text in line for line in result.notes)


@pytest.mark.parametrize("level", ["stratum", "region"])
@pytest.mark.parametrize("column", ["length", "age"])
def test_the_published_numbers(column, level):
    ours, theirs, rounding = against_published(column, level)
    assert len(ours) > 500
    assert (abs(ours - theirs) <= rounding).all()


@pytest.mark.parametrize(("rule", "short"), [("weighted", 8 + 20 * 8 / 40), ("unweighted", 8 + 20 * 0.4)])
def test_unmeasured_tows_and_strata(rule, short):
    with pytest.warns(fi.DataWarning) as caught:
        found = at_length(unmeasured=rule)
    assert values(found, "length") == pytest.approx({10: short, 20: 60 - short, -1: 12})
    assert any("1 tow with a catch but no lengths" in str(w.message) for w in caught)
    assert noted(found, "16.7% of all fish are in strata without any lengths")
    assert_allclose(found.details["gaps"].iloc[0, 1:], [20 / 72, 12 / 72])
    assert found.details["sample_size"].loc[0, ["tows", "fish"]].tolist() == [2, 11]
    assert found.table["se"].isna().all() and found.covariance is None


def test_ages_by_hand():
    found = at_age()
    assert values(found, "age") == pytest.approx({1: 12 + 12, 2: 24, 3: 12, -1: 12})
    assert_allclose(found.table["proportion"], [0.4, 0.4, 0.2, np.nan])
    assert_allclose(found.table["mean_rate"], found.table["index"] / 6)
    assert values(at_age(plus_group=2), "age") == pytest.approx({1: 24, 2: 36, -1: 12})
    assert values(at_age(plus_group=5), "age") == pytest.approx({1: 24, 2: 24, 3: 12, 4: 0, 5: 0, -1: 12})


def test_classes_are_named_by_their_lower_bound():
    lengths = LENGTHS.assign(length=[0.3, 0.7, 0.79])
    assert list(values(at_length(lengths=lengths, bin_width=0.1), "length")) == [0.3, 0.7, -1]


def test_rows_of_single_fish_and_of_tallied_specimens():
    single = LENGTHS.loc[LENGTHS.index.repeat(LENGTHS["count"])].drop(columns="count")
    tallied = SPECIMENS.value_counts().reset_index()
    found = at_age(lengths=single, specimens=tallied, count=None, specimen_count="count")
    assert_frame_equal(found.table, at_age().table)
    assert noted(at_age(specimens=tallied), "counts as one fish")


def two_years():
    survey = small(pd.concat([TOWS, TOWS.assign(year=2021, tow=TOWS["tow"] + 10)]).query("stratum == 'A'"))
    lengths = pd.concat([LENGTHS, LENGTHS.assign(tow=LENGTHS["tow"] + 10)])
    return survey, lengths


@pytest.mark.parametrize(
    ("gaps", "expected"),
    [("unknown", {1: 0, 2: 48, 3: 0, -1: 12}), ("pooled", {1: 12, 2: 48, 3: 0}), ("model", {1: 0, 2: 60, 3: 0})],
)
def test_gaps_in_a_key(gaps, expected):
    specimens = pd.concat([SPECIMENS, pd.DataFrame({"tow": [12], "length": [20], "age": [2]})])
    found = at_age(*two_years(), specimens, gaps=gaps)
    assert values(fi.Result(found.table.query("year == 2021")), "age") == pytest.approx(expected)
    assert noted(found, "10.0% of all fish are at lengths without aged fish") and noted(found, "20.0% in year 2021")


def test_a_year_without_specimens_has_no_zeros_at_age():
    assert at_age(*two_years()).table.query("year == 2021")["age"].isna().all()
    assert at_age(*two_years(), gaps="pooled").table["age"].notna().all()


def test_a_year_without_fish_has_zeros():
    survey = small(pd.concat([TOWS, TOWS.assign(year=2021, tow=TOWS["tow"] + 10, catch=0)]))
    assert at_age(survey, replicates=5).table.query("year == 2021")[["age", "index", "se"]].to_numpy().tolist() == [
        [1, 0, 0],
        [2, 0, 0],
        [3, 0, 0],
    ]
    assert at_length(survey).table.query("year == 2021")["index"].tolist() == [0]


@pytest.mark.parametrize(("male", "female", "unsexed"), [(1, 2, 3), ("M", "F", "U")])
def test_unsexed_fish_use_all_specimens(male, female, unsexed):
    lengths = pd.DataFrame({"tow": 1, "length": 20, "count": 1, "sex": [male, female, unsexed, None]})
    specimens = pd.DataFrame({"tow": 1, "length": 20, "age": [1, 2, 2, 2], "Sex": [male, female, female, female]})
    survey = small(TOWS[:4])
    found = at_age(survey, lengths, specimens, by="sex", unsexed=unsexed).table.set_index(["sex", "age"])["index"]
    assert_allclose([found[male], found[female], found[unsexed]], [[15, 0], [0, 15], [7.5, 22.5]])
    plain = at_age(survey, lengths, specimens, by="sex")
    assert plain.table.loc[plain.table["age"].isna(), "sex"].tolist() == [unsexed]
    assert noted(plain, "unsexed=")


def test_missing_lengths_and_ages_are_counted():
    lengths = pd.concat([LENGTHS, pd.DataFrame({"tow": [1, 4], "length": [np.nan, 10], "count": [7, 2]})])
    specimens = pd.concat([SPECIMENS, pd.DataFrame({"tow": 1, "length": [10, 10, np.nan], "age": [np.nan, np.nan, 1]})])
    found = at_age(lengths=lengths, specimens=specimens)
    assert_frame_equal(found.table, at_age().table)
    for text in ("7 fish with a missing length", "2 specimens with a missing age", "1 specimen with a missing length"):
        assert noted(found, text)
    assert noted(found, "2 fish from tows whose catch is zero")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lengths": LENGTHS.assign(tow=[1, 99, 2])}, r"lengths.*unknown tow in row 2 \(tow 99\)"),
        ({"specimens": SPECIMENS.assign(tow=[1, 1, 2, 2, 77])}, r"specimens.*unknown tow in row 5 \(tow 77\)"),
        (
            {"specimens": SPECIMENS.assign(length=SPECIMENS["length"] * 10)},
            "lengths seems to be in cm and specimens in mm",
        ),
        ({"lengths": LENGTHS.assign(length=LENGTHS["length"] * 10)}, "lengths seems to be in mm and specimens in cm"),
        ({"specimens": SPECIMENS.assign(year=2019)}, "differs from its tow's"),
        ({"specimens": SPECIMENS.assign(age=[1, 1, 2, 2, -9])}, "negative"),
        ({"specimens": SPECIMENS.assign(age=1.5)}, "not a whole number"),
        ({"specimens": SPECIMENS.assign(age=999)}, "above 250"),
        ({"specimens": SPECIMENS.assign(age=np.nan)}, "no fish with both"),
        ({"lengths": LENGTHS.assign(count=[1, np.nan, 1])}, "missing count in row 2"),
        ({"lengths": LENGTHS.rename(columns={"count": "frequency"})}, "no column 'count'"),
        ({"by": "sex"}, "no column 'sex'"),
        ({"by": "sex", "lengths": LENGTHS.assign(sex=1), "specimens": SPECIMENS.assign(sex="M")}, "same codes"),
        ({"lengths": LENGTHS.assign(count=1e19)}, "a count above"),
        ({"by": "age"}, "cannot be called"),
        ({"unsexed": 3}, "by='sex'"),
        ({"bin_width": 0}, "above zero"),
        ({"plus_group": -1}, "plus_group"),
        ({"replicates": 1}, "replicates"),
        ({"survey": fi.as_index({"year": [1], "index": [1]})}, "whole result of stratified_index"),
    ],
)
def test_faults(change, message):
    with pytest.raises(fi.InputError, match=message):
        at_age(**change)


def test_one_year_in_another_unit():
    survey, tables = simulated(years=3, strata=2)
    specimens = tables["specimens"].assign(length=lambda s: s["length"] * np.where(s["year"] == 2002, 10, 1))
    with pytest.raises(fi.InputError, match="units of length differ in year 2002:"):
        at_age(survey, tables["lengths"], specimens)
    lengths = tables["lengths"].assign(length=lambda t: t["length"] * np.where(t["tow"] > 48, 10, 1))
    assert noted(at_length(survey, lengths), "all years use the same unit")
    lengths = tables["lengths"].assign(length=lambda t: t["length"].mask(t.index == 6, 999))
    assert noted(at_length(survey, lengths), "row 7 (999)")


@pytest.mark.parametrize("codes", [pd.Categorical(["F", "M", "F"]), [True, False, True], ["b", "a", "b"], [7, 3, 7]])
def test_by_keeps_its_codes(codes):
    table = at_length(lengths=LENGTHS.assign(sex=codes), by="sex").table
    assert set(table["sex"].dropna()) == set(codes) and table["sex"].isna().tolist() == table["length"].isna().tolist()


def test_signs_of_the_wrong_table():
    assert noted(at_length(small(TOWS.rename(columns={"catch": "catch_kg"}), catch="catch_kg")), "looks like a weight")
    mixed = LENGTHS.assign(species=["cod", "cod", "ling"])
    assert noted(at_length(lengths=mixed), "pooled as one species")
    with pytest.raises(fi.InputError, match="The survey is of species cod"):
        at_length(small(TOWS.assign(species="cod")), mixed)
    with pytest.raises(fi.InputError, match="is an age-length key"):
        at_age(specimens=fi.age_length_key(SPECIMENS))
    survey, tables = simulated(years=1)
    finer = tables["specimens"].assign(length=lambda s: s["length"] + s.index % 10 / 10)
    assert noted(at_age(survey, tables["lengths"], finer), "bin_width")
    assert not noted(at_age(survey, tables["lengths"], finer, bin_width=1), "bin_width")


def test_specimens_without_tows_are_placed_by_year():
    found = at_age(specimens=SPECIMENS.drop(columns="tow").assign(year=2020), replicates=20)
    assert_allclose(found.table["index"], at_age().table["index"])
    assert noted(found, "lacks the tow key")


def test_tow_numbers_that_start_again_each_year():
    tows = pd.concat([TOWS, TOWS.assign(year=2021, catch=TOWS["catch"] * 2)])
    lengths = pd.concat([LENGTHS.assign(year=2020), LENGTHS.assign(year=2021)])
    for survey in (small(tows), small(tows, tow=["year", "tow"])):
        assert_allclose(at_length(survey, lengths).table["index"], [12, 48, 12, 24, 96, 24])
    with pytest.raises(fi.InputError, match="repeated tow key"):
        at_length(small(tows), LENGTHS)


def test_a_table_of_tows_with_a_row_for_each_species():
    tows = pd.concat([TOWS.assign(species="cod"), TOWS.assign(species="ling", catch=TOWS["catch"] * 2)])
    lengths = pd.concat([LENGTHS.assign(species=name) for name in ("cod", "ling", "hake")])
    specimens = pd.concat([SPECIMENS.assign(species="cod"), SPECIMENS.assign(species="ling", age=7)])
    found = at_age(small(tows, by="species", tow="tow"), lengths, specimens, by="species")
    assert_allclose(found.table["index"], [24, 24, 12, 12, 120, 24])
    assert noted(found, "the survey has no species hake")


def messy(seed):
    """Return two species and sexes, with missing catches, unmeasured tows, and one-tow and unsampled strata."""
    rng = np.random.default_rng(seed)
    simulation = fi.simulate_survey(years=3, strata=4, tows_per_stratum=4, ages=4, seed=seed)
    tows = simulation.table.drop(index=[0, 1, 2, 3, 17, 18, 19]).assign(season=lambda t: t["tow"] % 2)

    def both(table, share):
        table = pd.concat([table.assign(species=name) for name in ("cod", "ling")], ignore_index=True)
        return table[table["tow"].isin(tows["tow"][rng.random(len(tows)) < share])].assign(
            sex=lambda t: rng.choice([1, 2, 3], len(t))
        )

    catches = both(tows[["tow", "catch"]], 0.9).drop(columns="sex")
    catches["catch"] = catches["catch"].mask(rng.random(len(catches)) < 0.05)
    strata = simulation.details["strata"].assign(region=list("NNSS"))
    tables = both(simulation.details["lengths"], 0.7), both(simulation.details["specimens"], 0.3)
    return tows.drop(columns="catch"), strata, catches, tables


@settings(max_examples=12)
@given(
    st.integers(0, 1000),
    st.fixed_dictionaries(
        {
            "by": st.sampled_from([["species"], ["species", "region"], ["season", "species"]]),
            "estimate": st.sampled_from(["mean", "total"]),
            "unsampled": st.sampled_from(["warn", "common", "impute"]),
            "lonely": st.sampled_from(["zero", "average", "adjust"]),
            "fpc": st.booleans(),
        }
    ),
    st.sampled_from(["weighted", "unweighted"]),
    st.sampled_from(["model", "pooled", "unknown"]),
    st.sampled_from([None, 3]),
)
def test_no_fish_is_lost(seed, rules, unmeasured, gaps, unsexed):
    tows, strata, catches, tables = messy(seed)
    survey = fi.stratified_index(tows, strata, catches=catches, effort="effort", missing="drop", unit_area=50, **rules)
    options = {"by": "sex", "unmeasured": unmeasured, "replicates": 3, "seed": 1}
    keys = ["year", *rules["by"]]
    for found in (
        at_length(survey, tables[0], **options),
        at_age(survey, *tables, gaps=gaps, unsexed=unsexed, **options),
    ):
        summed = found.table.groupby(keys)["index"].sum(skipna=False)
        assert_allclose(summed, survey.table.set_index(keys)["index"].sort_index(), rtol=1e-12)
        assert not found.table.iloc[:, : len(keys) + 2].duplicated().any()
        assert not (found.table["index"] < 0).any()
        assert_frame_equal(found.details["sample_size"][keys], survey.table[keys])


def test_order_spelling_and_case_change_nothing():
    tows, strata, catches, tables = messy(5)
    rules = {"effort": "effort", "missing": "drop", "lonely": "zero", "by": "species"}
    options = {"by": "sex", "unsexed": 3, "replicates": 20, "seed": 1}
    before = [table.copy() for table in tables]
    expected = at_age(fi.stratified_index(tows, strata, catches=catches, **rules), *tables, **options)
    tows, catches, lengths, specimens = (t.sample(frac=1, random_state=1) for t in (tows, catches, *tables))
    survey = fi.stratified_index(tows.astype({"tow": str}), strata, catches=catches, **rules)
    specimens = specimens.astype({"tow": float, "sex": float, "species": "category"}).rename(columns=str.upper)
    found = at_age(survey, lengths, specimens, **options | {"unsexed": "3"})
    assert_frame_equal(found.table, expected.table, rtol=1e-9)
    for table, copy in zip(tables, before, strict=True):
        assert_frame_equal(table, copy)


def test_tow_rates_add_up_to_the_index():
    survey, tables = simulated(years=2, strata=3)
    lengths = tables["lengths"][tables["lengths"]["tow"] % 4 > 0]
    for rule in ("weighted", "unweighted"):
        found = at_age(survey, lengths, tables["specimens"], unmeasured=rule)
        rates = found.details["tow_rates"].merge(tables["tows"][["tow", "stratum"]]).merge(tables["strata"])
        summed = (rates["rate"] * rates["area"] / 12).groupby([rates["year"], rates["age"]]).sum()
        assert_allclose(summed, found.table.query("index > 0")["index"])


def test_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey, tables = simulated(years=2, strata=2, tows_per_stratum=4)
    survey.save("survey.fishidx")
    for name in ("lengths", "specimens"):
        tables[name].assign(sex=tables[name].index % 3 + 1).to_csv(f"{name}.csv", index=False)
    for line in (
        "numbers-at-length survey.fishidx lengths.csv --replicates 5 --bin-width 5 --output lengths.fishidx",
        "numbers-at-age survey.fishidx lengths.csv specimens.csv --by sex --unsexed 3 --output a.fishidx",
        "age-length-key specimens.csv --by sex --unsexed 3 --output key.csv",
        "spay a.fishidx --output spay.csv",
    ):
        assert not main(line.split())
    for name in ("lengths", "a"):
        assert_allclose(fi.load(f"{name}.fishidx").table.groupby("year")["index"].sum(), survey.table["index"])
    assert_allclose(pd.read_csv("key.csv").groupby(["year", "sex", "length"])["proportion"].sum(), 1)
    assert_allclose(pd.read_csv("spay.csv")["spay"].abs().dropna(), 0.5**0.5)
