"""Length tables whose odd cases must not pass in silence."""

import pandas as pd
import pytest

import pyfishidx as fi

TOWS = pd.DataFrame({"stratum": "A", "area": 3, "tow": [1, 2, 3], "effort": 0.04, "catch": [10, 30, 20]})
LENGTHS = pd.DataFrame({"tow": [1, 1, 2, 2], "length": [20, 21, 21, 22], "count": 1})


def survey(tows=TOWS, **options):
    return fi.stratified_index(tows, effort="effort", **options)


def test_a_split_by_a_column_of_the_tows_reports_unmeasured_tows():
    with pytest.warns(fi.DataWarning, match="ship, which describes tows, but the fish of 1 catch"):
        fi.numbers_at_length(survey(TOWS.assign(ship=["a", "a", "b"])), LENGTHS, by="ship", replicates=0)


@pytest.mark.parametrize(("lengths", "odd"), [([0, 21, 21, 22], True), ([0, 5, 5, 10], False)])
def test_a_length_of_zero_is_reported_unless_it_names_the_first_class(lengths, odd):
    found = fi.numbers_at_length(survey(), LENGTHS.assign(length=lengths), replicates=0)
    assert any("length of zero" in text for text in found.notes) == odd


def test_backscatter_takes_single_fish_and_an_empty_survey():
    single = fi.trawl_backscatter(survey(), LENGTHS.drop(columns="count"), count=None)
    pd.testing.assert_frame_equal(single.table, fi.trawl_backscatter(survey(), LENGTHS).table)
    assert fi.trawl_backscatter(survey(TOWS.assign(catch=0)), LENGTHS).table["backscatter"].eq(0).all()


def test_backscatter_reports_a_doubtful_area_or_catch():
    with pytest.warns(fi.DataWarning, match="pass swept='effort'"):
        fi.trawl_backscatter(survey(unit_area=0.04, fpc=True), LENGTHS)
    with pytest.warns(fi.DataWarning, match="with number="):
        fi.trawl_backscatter(survey(TOWS.assign(kg=5), catch="kg"), LENGTHS)


@pytest.mark.parametrize(("plus_group", "reported"), [(None, True), (6, True), (5, False)])
def test_open_ages_below_the_plus_group_are_reported(plus_group, reported):
    specimens = LENGTHS.assign(age=[2, 3, 5, 7], plus_group=[False, False, True, False])
    found = fi.numbers_at_age(survey(), LENGTHS, specimens, plus_group=plus_group, replicates=0)
    assert any("pass plus_group=5" in text for text in found.notes) == reported
