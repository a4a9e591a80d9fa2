import numpy as np
import pandas as pd
import pytest

import pyfishidx as fi
from pyfishidx.core.lowestoft import is_lowestoft, parse_lowestoft
from tests.formats.samples import LOWESTOFT, MATRIX, at_age, saved, surveyed_ages, yearly


def lines_of(tmp_path, index, **options):
    fi.write_lowestoft(index, tmp_path / "out.dat", **options)
    return (tmp_path / "out.dat").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize(
    "text",
    [
        LOWESTOFT,
        LOWESTOFT.replace("420 150", "420 150 # checked").replace("2001 2003", "2001 2003 # years\n\n"),
        LOWESTOFT.replace(" ", ",").replace("Autumn,", "Autumn "),
        "\n" + LOWESTOFT.replace("102", "0"),
    ],
)
def test_values_are_divided_by_effort(tmp_path, text):
    table = fi.read_lowestoft(saved(tmp_path, text)).table
    np.testing.assert_array_equal(table["index"], [42, 15, 35, np.nan, 0, 16, 5200, np.nan])
    assert table["fleet"].unique().tolist() == ["Autumn trawl", "Eggs"]
    assert table["age"].tolist()[-3:] == [2, -1, -1]


def test_a_row_without_effort_is_missing(tmp_path):
    for row in ("-1 -1 -1", "0 5 5"):
        with pytest.warns(fi.DataWarning, match="line 8"):
            table = fi.read_lowestoft(saved(tmp_path, LOWESTOFT.replace("20 700 -1", row))).table
        assert table["index"][2:4].isna().all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("420 150", "420 150 3", "SAM would shift"), ("Eggs", "Autumn trawl", "Several fleets"), ("102", "103", "line 2")],
)
def test_traps_of_other_readers_are_flagged(tmp_path, old, new, message):
    with pytest.warns(fi.DataWarning, match=message):
        assert fi.read_lowestoft(saved(tmp_path, LOWESTOFT.replace(old, new))).table["fleet"].nunique() == 2


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (LOWESTOFT.replace("700 -1", "700"), 8),
        (LOWESTOFT.replace("700 -1", "7,5 -1"), 8),
        (LOWESTOFT.replace("2001 2003", "2001 2002"), 9),
        (LOWESTOFT.replace("2001 2003", "2001 2004"), 10),
        (LOWESTOFT.replace("2001 2003", "2001 9000000000"), 4),
        (LOWESTOFT.replace("0.7 0.8", "7 8"), 5),
        (LOWESTOFT.removesuffix("1 NA\n"), 14),
        (MATRIX.replace("\n1\n", "\n4\n"), 5),
        (MATRIX + "1 2 3\n", 8),
        ("Huge\n1 2\n1 9999\n0 999\n3\n0.2\n", 5),
    ],
)
def test_damage_is_reported_with_its_line(tmp_path, text, line):
    with pytest.raises(fi.InputError, match=f"line {line}:"):
        fi.read_lowestoft(saved(tmp_path, text))


def test_a_year_without_a_survey_is_minus_one(tmp_path):
    lines = lines_of(tmp_path, at_age().iloc[::-1], fleet="Q1", timing=[0, 0.25], title="Cod")
    assert lines == ["Cod", "101", "Q1", "2001 2003", "1 1 0 0.25", "1 3", "1 50 30 20", "1 -1 -1 -1", "1 10 20 10"]
    assert lines_of(tmp_path, yearly(), month=7)[4:7] == ["1 1 0.5 0.5", "-1 -1", "1 100"]


def test_an_assumed_timing_is_flagged(tmp_path):
    with pytest.warns(fi.DataWarning, match="mid-year is assumed"):
        lines_of(tmp_path, yearly())


def test_names_cannot_damage_the_file(tmp_path):
    names = ["a\n2001 2002", "a#2001 2002", "# b", "2010", "NA", "Øst\u2028", "\r"]
    table = pd.concat([at_age(fleet=name) for name in names])
    with pytest.warns(fi.DataWarning):
        lines = lines_of(tmp_path, table, month=7, title="x\ny")
    assert len(lines) == 2 + 7 * len(names)
    assert len(set(lines[2::7])) == len(names)
    assert all(line[0].isascii() and line[0].isalpha() and "#" not in line for line in lines[2::7])


def test_a_single_year_is_padded_for_sam(tmp_path):
    with pytest.warns(fi.DataWarning, match="one year"):
        assert lines_of(tmp_path, at_age()[:3], month=7)[-2:] == ["1 -1 -1 -1", "1 50 30 20"]


def test_a_matrix_goes_back_as_it_came(tmp_path):
    for text in (MATRIX, "M\n1 5\n2001 2003\n1 2\n2\n0.3 0.2\n", "Tonnes\n1 1\n2001 2002\n1 4\n5\n7\n8\n"):
        assert lines_of(tmp_path, fi.read_lowestoft(saved(tmp_path, text))) == text.splitlines()
    assert lines_of(tmp_path, at_age(), layout="matrix")[-2] == "NA NA NA"


def test_estimated_numbers_at_age_export(tmp_path):
    ages = surveyed_ages(replicates=0)[2]
    lines_of(tmp_path, ages, month=7)
    assert fi.read_lowestoft(tmp_path / "out.dat").table["index"].tolist() == ages.table["index"].tolist()


def test_fish_of_unknown_age_are_not_lost_silently(tmp_path):
    with pytest.warns(fi.DataWarning, match="unknown age, up to 25.0%"):
        lines_of(tmp_path, at_age(age=[1, 2, None] * 2), month=7)


def test_estimators_can_tell_and_read_the_format(tmp_path):
    assert not is_lowestoft(saved(tmp_path, at_age().to_csv(index=False)))
    assert not is_lowestoft(tmp_path / "absent")
    assert is_lowestoft(saved(tmp_path, MATRIX))
    assert is_lowestoft(path := saved(tmp_path, LOWESTOFT))
    assert parse_lowestoft(path).iloc[0].tolist() == [2001, "Autumn trawl", 1, 42, 0.75]


def test_a_biomass_fleet_goes_where_a_yearly_index_does(tmp_path):
    table = fi.to_assessment(fi.read_lowestoft(saved(tmp_path, LOWESTOFT)), "spict", fleet="Eggs")
    assert table[["timeI", "obsI"]].to_numpy().tolist() == [[2002, 5200]]


def test_blanks_within_a_name_survive(tmp_path):
    found = fi.read_lowestoft(saved(tmp_path, LOWESTOFT.replace("Autumn trawl", "Autumn   trawl\t(Q3)")))
    fi.write_lowestoft(found, tmp_path / "again")
    pd.testing.assert_frame_equal(fi.read_lowestoft(tmp_path / "again").table, found.table)
    assert fi.to_assessment(found, "sam", fleet=found.table["fleet"][0]).keys() == {"Autumn trawl (Q3)"}


def test_a_matrix_may_name_its_stock_and_unit(tmp_path):
    path = saved(tmp_path, MATRIX.replace("catches\n", "catches\ncod.27.4\n").replace("\n1\n", "\n1\nin numbers\n"))
    assert is_lowestoft(path)
    assert fi.read_lowestoft(path).table["value"].tolist() == [510, 220, 41, 480, 0, 57]


def test_surplus_rows_are_harmless_only_if_all_rows_are_the_same(tmp_path):
    text = "Mortality\n1 5\n2001 2002\n1 2\n1\n" + "0.3 0.2\n" * 3
    assert fi.read_lowestoft(saved(tmp_path, text)).table["value"].tolist() == [0.3, 0.2] * 2
    with pytest.raises(fi.InputError, match="line 8: there are more rows"):
        fi.read_lowestoft(saved(tmp_path, text + "0.3 0.1\n"))
