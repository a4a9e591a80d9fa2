"""Logbooks and formulas as they come: blanks in codes, numbers as objects, other spellings of years and dates."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pyfishidx import DataWarning, InputError, load, nominal_cpue, prepare_logbook, simulate_logbook, standardize_cpue

RECORDS = simulate_logbook(records=500, years=4, vessels=6, areas=3, seed=5).table
FORMULA = "catch ~ year + factor(area) + depth + offset(log(effort))"
EXPECTED = standardize_cpue(RECORDS, FORMULA).table
FIRST = RECORDS.index < 3


def said(result, text):
    return any(text in note for note in result.notes)


@pytest.mark.parametrize("year", ["ordered(year)", "factor(year - 2000)", "droplevels(factor(as.integer(year)))"])
def test_any_factor_with_a_level_for_each_year_is_the_year(year):
    assert_frame_equal(standardize_cpue(RECORDS, FORMULA.replace("year", year)).table, EXPECTED)


def test_a_factor_that_merges_years_is_not():
    with pytest.raises(InputError, match="must have the year"):
        standardize_cpue(RECORDS, FORMULA.replace("year", "factor(year %/% 2)"))


def test_numbers_held_as_objects_are_numbers_and_as_text_get_a_note():
    for depth in (RECORDS["depth"].astype(object), RECORDS["depth"].map(lambda value: Decimal(str(value)))):
        assert_frame_equal(standardize_cpue(RECORDS.assign(depth=depth), FORMULA).table, EXPECTED)
    few = np.where(RECORDS["depth"] > RECORDS["depth"].median(), "12.5", "7.5")
    assert said(standardize_cpue(RECORDS.assign(depth=few), FORMULA), "depth entered as a factor")


def test_as_numeric_of_a_factor():
    records = RECORDS.assign(mesh=RECORDS["area"] ** 2)
    by_position = standardize_cpue(records, "catch ~ year + as.numeric(factor(mesh))")
    assert_frame_equal(by_position.table, standardize_cpue(records, "catch ~ year + area").table)
    assert said(standardize_cpue(records.astype({"mesh": "category"}), "catch ~ year + as.numeric(mesh)"), "positions")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("catch / effort ~ year + offset(log(effort))", "once more"),
        ("cpue ~ year + offset(log(effort))", "once more"),
        ("LnCE ~ year", "looks like a logarithm"),
        ("catch ~ year + offset(log10(effort))", "not a natural logarithm"),
    ],
)
def test_a_formula_that_misreads_the_catch_or_effort_warns(formula, message):
    with pytest.warns(DataWarning, match=message):
        standardize_cpue(RECORDS.assign(cpue=RECORDS["catch"], LnCE=RECORDS["catch"]), formula)


@pytest.mark.parametrize("term", ["log(effort / 60)", "poly(log(effort), 1)"])
def test_effort_is_found_inside_other_functions(term):
    plain = standardize_cpue(RECORDS, "catch ~ year + log(effort)")
    assert_frame_equal(standardize_cpue(RECORDS, f"catch ~ year + {term}").table, plain.table)


@pytest.mark.parametrize(
    ("column", "run"),
    [
        ("area", lambda records, **options: standardize_cpue(records, "catch ~ year", by="area", **options)),
        ("vessel", lambda records, **options: standardize_cpue(records, FORMULA, cluster="vessel", **options)),
        ("area", lambda records, **options: nominal_cpue(records, by="area", **options)),
        ("year", nominal_cpue),
    ],
)
def test_a_blank_code_costs_its_record_aloud(column, run):
    records = RECORDS.assign(**{column: RECORDS[column].mask(FIRST)})
    with pytest.warns(DataWarning, match=f"3 of 500 rows.*'{column}' in 3"):
        assert_frame_equal(run(records).table, run(RECORDS[~FIRST]).table)
    with pytest.raises(InputError, match="a missing value in rows 1, 2, 3"):
        run(records, missing="error")


def test_a_group_without_any_catch_has_an_index_of_zero(tmp_path):
    records = RECORDS.assign(catch=RECORDS["catch"].mask(RECORDS["area"] == 1, 0))
    with pytest.warns(DataWarning, match="For area 1: No positive catch in any year"):
        result = standardize_cpue(records, FORMULA, family="delta_gamma", by="area")
    result.save(tmp_path / "index.fishidx")
    table, others = result.table, standardize_cpue(records[records["area"] > 1], FORMULA, by="area").table
    assert (table.query("area == 1")["index"] == 0).all() and table.query("area == 1")["se"].isna().all()
    assert_allclose(table.query("area > 1")[["index", "se"]], others[["index", "se"]])
    assert len(load(tmp_path / "index.fishidx").plot("nominal").axes) >= 3


def test_area_weights_as_a_series_or_under_the_areas_own_name():
    formula, weights = "catch ~ year * factor(area) + offset(log(effort))", {1: 5, 2: 1, 3: 2}
    expected = standardize_cpue(RECORDS, formula, area_weights=weights).table
    assert_frame_equal(standardize_cpue(RECORDS, formula, area_weights=pd.Series(weights)).table, expected)
    zones, sizes = RECORDS.rename(columns={"area": "zone"}), {"zone": [1, 2, 3], "area": [5, 1, 2]}
    assert_frame_equal(standardize_cpue(zones, formula.replace("area", "zone"), area_weights=sizes).table, expected)


SETS = RECORDS[["year", "month", "catch", "effort"]]
DATES = pd.to_datetime(SETS[["year", "month"]].assign(day=1 + SETS.index % 28))


@pytest.mark.parametrize("form", ["%d.%m.%Y", "%m/%d/%Y %H:%M", "%d-%b-%Y", "%B %d, %Y", "%Y-%m", "%Y%m%d"])
def test_dates_are_read_wherever_they_leave_no_doubt(form):
    dated = SETS[["catch", "effort"]].assign(date=DATES.dt.strftime(form).mask(FIRST))
    with pytest.warns(DataWarning, match="'no year' removed 3 of 500"):
        assert_frame_equal(prepare_logbook(dated).table, prepare_logbook(SETS[~FIRST]).table)


def test_dates_in_two_orders_are_refused():
    with pytest.raises(InputError, match="year first"):
        prepare_logbook({"date": ["13/01/2001", "01/13/2001"], "catch": [1, 1], "effort": [1, 1]})


def test_month_names_blank_years_and_the_records_own_columns():
    named = SETS.assign(month=DATES.dt.strftime("%b"), year=SETS["year"].mask(FIRST))
    assert_frame_equal(prepare_logbook(named).table, prepare_logbook(SETS[~FIRST]).table)
    result = prepare_logbook(SETS.assign(period="spawning", lat=64.0), aggregate=False)
    assert set(result.table["period_reported"]) == {"spawning"} and said(result, "No squares were assigned")
