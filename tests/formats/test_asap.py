import numpy as np
import pytest

import pyfishidx as fi
from tests.formats.samples import ASAP, at_age, saved, surveyed_ages, yearly


def into_template(tmp_path, index, **options):
    fi.write_asap(index, tmp_path / "out.dat", template=saved(tmp_path, ASAP), **{"fleet": 1} | options)
    return (tmp_path / "out.dat").read_text()


def test_zero_and_minus_999_are_gaps(tmp_path):
    found = fi.read_asap(saved(tmp_path, ASAP))
    np.testing.assert_array_equal(found.table["index"], [12, np.nan, 9, np.nan, 7, 6])
    assert found.table.iloc[-1][["fleet", "fleet_name", "month", "used", "se"]].tolist() == [2, "Autumn", 10, False, 3]
    assert found.details["at_age"]["index"][:2].tolist() == [8, 4]


def test_blocks_have_the_cv_and_every_year(tmp_path):
    fi.write_asap(yearly(), tmp_path / "out.dat", month=4, years=[2000, 2004], ages=2, fleet="Spring\n#2")
    rows = np.loadtxt(tmp_path / "out.dat")
    assert rows[:, 1:3].tolist() == [[-999, 0], [100, 0.5], [80, 0.25], [-999, 0], [60, 0.1]]
    assert rows.shape == (5, 6)
    assert fi.read_asap(tmp_path / "out.dat").table.iloc[0][["month", "fleet_name"]].tolist() == [4, "Spring 2"]


def test_a_template_changes_in_one_block_and_its_month_alone(tmp_path):
    text = into_template(tmp_path, yearly()[:2], fleet="Spring", month=5.5)
    block = "2001 100 0.5 8 4 25\n2002 80 0.25 0 0 0\n2003 -999 0 4 5 20\n"
    old = "2001 12 0.3 8 4 25\n2002 0 0 0 0 0\n2003 9 0.25 4 5 20\n"
    assert text == ASAP.replace(old, block).replace("\n4 10\n", "\n5.5 10\n")
    with pytest.warns(fi.DataWarning, match="use flag"):
        assert "\n4 9\n" in into_template(tmp_path, yearly()[:2], fleet=2, month=9)


def test_older_fish_join_the_last_age_and_younger_ones_are_flagged(tmp_path):
    assert "2001 100 0.2 50 50 30\n" in into_template(tmp_path, at_age(), cv=0.2, sample_size=30)
    with pytest.warns(fi.DataWarning, match="younger"):
        assert "2001 50 0.2 30 20 30\n" in into_template(tmp_path, at_age(), cv=0.2, sample_size=30, first_age=2)
    with pytest.warns(fi.DataWarning, match="ignores the ages"):
        into_template(tmp_path, at_age(), cv=0.2)
    with pytest.warns(fi.DataWarning, match="count as independent"):
        assert "2001 100 0.05 " in into_template(tmp_path, at_age(se=[3, 4, 0] * 2), sample_size=30)


def test_estimated_ages_get_the_cv_of_their_total(tmp_path):
    survey, _, ages = surveyed_ages()
    fi.write_asap(ages, tmp_path / "out.dat")
    rows = np.loadtxt(tmp_path / "out.dat")
    np.testing.assert_allclose(rows[:, 1], survey.table["index"])
    np.testing.assert_allclose(rows[:, 2], ages.details["total"]["cv"])
    np.testing.assert_allclose(rows[:, 3:-1].ravel(), ages.table["index"])
    np.testing.assert_allclose(rows[:, -1], ages.details["sample_size"]["effective_n"])


@pytest.mark.parametrize(
    ("index", "options", "message"),
    [
        (yearly(), {}, r"outside the model's in row 3 \(year 2004\)"),
        (yearly(index=[1, 0, 1])[:2], {}, "a zero index"),
        (yearly(index=[1, np.nan, 1])[:2], {}, "a missing index"),
        (at_age(), {}, "a missing SE"),
        (yearly()[:2], {"fleet": 3}, r"1 \(Spring\), 2 \(Autumn\)"),
        (yearly()[:2], {"fleet": None}, "Pass fleet="),
        (yearly()[:2], {"month": 0}, "month must be"),
    ],
)
def test_what_the_model_would_misread_is_refused(tmp_path, index, options, message):
    with pytest.raises(fi.InputError, match=message):
        into_template(tmp_path, index, **options)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2003 9 0.25 4 5 20", "2003 x 0.25 4 5 20"),
        ("2001 12 0.3 8 4 25", "2001 12 0.3 8 4"),
        ("4 10", "4"),
        ("3", "3e9"),
    ],
)
def test_damage_is_reported_with_its_line(tmp_path, old, new):
    lines = ASAP.splitlines()
    lines[position := lines.index(old)] = new
    with pytest.raises(fi.InputError, match=rf"line {position + 1}\b"):
        fi.read_asap(saved(tmp_path, "\n".join(lines)))


def test_a_mistyped_year_is_flagged(tmp_path):
    with pytest.warns(fi.DataWarning, match="year 2003 of index 1 belongs here, not 2030"):
        assert fi.read_asap(saved(tmp_path, ASAP.replace("2003 9", "2030 9"))).table["year"][2] == 2003


def test_the_table_of_a_file_goes_back_with_its_codes(tmp_path):
    text = ASAP.replace("2001 -999 0 0", "2001 -999 -999 0").replace("2002 7 0.5", "2002 7 -999")
    path = saved(tmp_path, text.replace("4 10\n", "0 10\n"))
    table = fi.read_asap(path).table
    fi.write_asap(table, tmp_path / "again", template=path)
    assert (tmp_path / "again").read_bytes() == path.read_bytes()
    fi.write_asap(table, tmp_path / "blocks")
    assert fi.read_asap(tmp_path / "blocks").table["month"].unique().tolist() == [0, 10]


def test_a_month_outside_the_year_is_refused(tmp_path):
    with pytest.raises(fi.InputError, match="own month, 15"):
        fi.write_asap(yearly(month=15), tmp_path / "blocks")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 2\n# next\n2 2\n", "1 2\n# next\n2 2\n", "as a biomass"),
        ("1 0\n# next\n1 0\n", "0 0\n# next\n1 0\n", "flag"),
    ],
)
def test_a_template_that_would_misread_the_ages_gets_a_warning(tmp_path, old, new, message):
    template = saved(tmp_path, ASAP.replace(old, new))
    with pytest.warns(fi.DataWarning, match=message):
        fi.write_asap(at_age(se=2.0), tmp_path / "out", fleet=1, template=template, sample_size=10)
