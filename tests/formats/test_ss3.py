import numpy as np
import pandas as pd
import pytest

import pyfishidx as fi
from tests.formats.samples import LOWESTOFT, SS3_324, SS3_330, at_age, saved, surveyed_ages, yearly


def numbers(path):
    return np.loadtxt(path, ndmin=2)


def written(tmp_path, index, template=None, **options):
    path = tmp_path / "out.dat"
    template = template and saved(tmp_path, template)
    fi.write_ss3(index, path, template=template, **{"fleet": 2, "month": 7} | options)
    return path


def test_rows_keep_their_order_and_signs(tmp_path):
    table = fi.read_ss3(saved(tmp_path, SS3_330)).table
    assert table["year"].tolist() == [2001, 2002, 2003, 2002, -2004]
    assert table["fleet"].tolist() == [1, 2, -2, 1, 2]
    assert table["fleet_name"].tolist()[:2] == ["Trawlers", "Spring"]
    assert table["se"][1] == pytest.approx(120 * np.sqrt(np.exp(0.04) - 1))


def test_a_season_becomes_a_month(tmp_path):
    assert fi.read_ss3(saved(tmp_path, SS3_324)).table["month"].tolist() == [2.5, 8.5]


def test_each_error_type_gets_its_own_measure(tmp_path):
    assert numbers(written(tmp_path, yearly()))[0] == pytest.approx([2001, 7, 2, 100, 0.4724], abs=5e-5)
    for options in ({"error": "normal"}, {"template": SS3_330, "fleet": "Larvae"}):
        path = written(tmp_path, yearly(index=[100, 0, -5]), **options)
        assert " 100 50\n" in path.read_text()
        assert fi.read_ss3(path).table["se"].tolist()[-3:] == [50, 20, 6]
    with pytest.raises(fi.InputError, match="another error type"):
        written(tmp_path, yearly(), SS3_330, error="normal")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode(),
        lambda text: b"\xef\xbb\xbf" + text.replace("\n", "\r\n").rstrip().encode(),
        lambda text: text.replace("remark", "r\xe9mark \x85").encode("latin-1"),
        lambda text: text.replace("\n", "\r").encode("utf-16"),
    ],
)
def test_a_template_keeps_every_other_byte(tmp_path, save):
    path = written(tmp_path, yearly(se=[10, 8, 6]).iloc[:2], save(SS3_330))
    sd = np.sqrt(np.log1p(0.1**2))
    wanted = SS3_330.replace("2002 4 2 120 0.2", f"2001 7 2 100 {sd}").replace("2003 4 -2 1 1", f"2002 7 2 80 {sd}")
    assert path.read_bytes() == save(wanted.replace("-2004 4 2 90 0.25\n", ""))


def test_a_324_template_gets_the_season_and_the_new_count(tmp_path):
    path = written(tmp_path, yearly(), SS3_324, month=8.5)
    assert "4 # index rows\n" in path.read_text()
    table = fi.read_ss3(path).table
    assert table[["year", "fleet", "season"]].to_numpy().tolist()[1:] == [[2001, 2, 2], [2002, 2, 2], [2004, 2, 2]]
    with pytest.warns(fi.DataWarning, match="at month 8.5"):
        written(tmp_path, yearly(), SS3_324, month=5)


def test_several_fleets_go_into_a_template_by_name(tmp_path):
    both = pd.concat([yearly(fleet="Larvae"), yearly(fleet="Spring").iloc[:1]])
    table = fi.read_ss3(written(tmp_path, both, SS3_330, fleet="all")).table
    assert table.groupby("fleet").size().to_dict() == {1: 2, 2: 1, 3: 3}
    with pytest.raises(fi.InputError, match="holds 2 series"):
        written(tmp_path, both)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"index": [100, 0, 60]}, "a zero index"),
        ({"index": [100, np.nan, 60]}, "a missing index"),
        ({"se": [50, np.nan, 6]}, "a missing SE"),
        ({"se": [50, 0, 6]}, "an SE of zero"),
    ],
)
def test_an_unusable_year_is_named_or_left_out(tmp_path, changes, fault):
    old = saved(tmp_path, "old", "out.dat")
    with pytest.raises(fi.InputError, match=rf"{fault}.* in row 2 \(year 2002\)"):
        written(tmp_path, yearly(**changes))
    assert old.read_text() == "old"
    with pytest.warns(fi.DataWarning, match="year 2002"):
        assert numbers(written(tmp_path, yearly(**changes), missing="drop"))[:, 0].tolist() == [2001, 2004]


@pytest.mark.parametrize(
    ("index", "options", "message"),
    [
        (yearly(year=[2001, 2001, 2004]), {"missing": "drop"}, r"repeated year and fleet in rows 1 \(year 2001\), 2"),
        (yearly(year=[2001.5, 2002, 2004]), {}, "not a calendar year"),
        (yearly(), {"month": 13}, "month must be"),
        (yearly(), {"fleet": 0}, "fleet must be"),
        (yearly(), {"fleet": 4, "template": SS3_330}, "from 1 to 3"),
        (yearly(), {"fleet": "Sprig", "template": SS3_330}, "Did you mean 'Spring'"),
        (yearly(), {"version": "3.24", "template": SS3_330}, "is a 3.30 file"),
        (yearly(month=[-7, 7, 7], error_type=0), {"month": "keep"}, "unpaired"),
        (at_age(), {}, "need a sample size"),
        (at_age(index=[0, 0, 0, 1, 2, 3]), {"sample_size": 9}, "without fish"),
        (at_age(sex=[1, 2] * 3), {"sample_size": 9}, "which is which"),
        (at_age(), {"sample_size": 9, "template": SS3_330, "fleet": 1}, "Pass age_error"),
        (at_age(), {"sample_size": 9, "template": SS3_330, "age_error": 3}, "2 ageing error"),
        (at_age().rename(columns={"age": "length"}), {"sample_size": 9, "bins": [1, 2.5]}, "spans two"),
    ],
)
def test_what_would_stop_or_mislead_the_model_is_refused(tmp_path, index, options, message):
    with pytest.raises(fi.InputError, match=message):
        written(tmp_path, index, **options)


def test_an_index_without_years_is_refused(tmp_path):
    with pytest.raises(fi.InputError, match="no years"):
        written(tmp_path, fi.stratified_index(fi.example_data()))


def test_years_outside_the_template_are_flagged(tmp_path):
    with pytest.warns(fi.DataWarning, match="will not fit 2009"):
        written(tmp_path, yearly(year=[2001, 2002, 2009]), SS3_330)


def test_no_value_looks_like_the_terminator(tmp_path):
    path = written(tmp_path, yearly(index=[-99995.0, 1, 2]), error="normal")
    assert "-9999" not in path.read_text()
    assert numbers(path)[0, 3] == -99995


def test_sexes_fill_the_templates_bins(tmp_path):
    fish = pd.DataFrame({"year": 2003, "sex": [2, 2, 1, 1, 3], "length": [5, 25, 10, 45, 10], "index": [1, 2, 3, 4, 9]})
    with pytest.warns(fi.DataWarning) as caught:
        path = written(tmp_path, fish, SS3_330, sample_size=40, sexes=[2, 1])
    assert {"Fish of sex 3", "Fish below th"} <= {str(warning.message)[:13] for warning in caught}
    row = "2003 7 2 3 0 40 0.1 0.2 0 0.3 0 0.4\n"
    assert path.read_text() == SS3_330.replace("-9999 0 0 0 0 0 0 0 0 0 0 0\n", row + "-9999 0 0 0 0 0 0 0 0 0 0 0\n")


def test_ages_keep_the_fleets_ageing_error(tmp_path):
    ages = fi.read_ss3(written(tmp_path, at_age(effective_n=25), SS3_330)).details["age_compositions"]
    assert ages.iloc[0].tolist() == [2001, 7, 2, 0, 0, 2, -1, -1, 25, 0.5, 0.3, 0.2, 0, 0, 0]
    old = fi.read_ss3(written(tmp_path, at_age(), SS3_324, month=8.5, sample_size=9)).details["age_compositions"]
    assert old["fleet"].tolist() == [1, 2, 2]


def test_estimated_compositions_carry_their_effective_sample_size(tmp_path):
    _, lengths, ages = surveyed_ages(plus_group=5)
    for index, kind in ((lengths, "length"), (ages, "age")):
        rows = fi.read_ss3(written(tmp_path, index)).details[f"{kind}_compositions"]
        shares = index.table.pivot(index="year", columns=kind, values="proportion").fillna(0)
        assert rows["Nsamp"].tolist() == index.details["sample_size"]["effective_n"].tolist()
        np.testing.assert_allclose(rows.iloc[:, -shares.shape[1] :], shares, atol=1e-12)
    with pytest.raises(fi.InputError, match="plus_group=8"):
        written(tmp_path, ages, bins=range(1, 9))
    with pytest.raises(fi.InputError, match="rescaled"):
        written(tmp_path, ages.rescale("mean"))


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [
        (SS3_330, "2002 4 2 120 0.2", "2002 4 2 12O 0.2"),
        (SS3_330, "2002 4 2 120 0.2", "2002 4 2 120 0,2"),
        (SS3_330, "2002 4 2 120 0.2", "2002 4 2 120"),
        (SS3_330, "2002 4 2 120 0.2", "2002 4 2 120 0.2 7"),
        (SS3_330, "2002 4 2 120 0.2", "2002 4 9 120 0.2"),
        (SS3_324, "2001 1 1 3.5 0.3", "2001 1 1 3.5"),
        (SS3_324, "2001 1 1 3.5 0.3", "2001 3 1 3.5 0.3"),
        (SS3_324, "2 # index rows", "9000000000 # index rows"),
    ],
)
def test_damage_is_reported_with_its_line(tmp_path, text, old, new):
    line = text.splitlines().index(old) + 1
    with pytest.raises(fi.InputError, match=f"line {line}:"):
        fi.read_ss3(saved(tmp_path, text.replace(old, new)))


def test_a_file_cut_short_is_never_read_silently(tmp_path):
    with pytest.raises(fi.InputError, match="line 23: the file ends"):
        fi.read_ss3(saved(tmp_path, SS3_330[: SS3_330.index("2002 4 2")] + "\n"))
    with pytest.warns(fi.DataWarning, match="closing 999"):
        fi.read_ss3(saved(tmp_path, SS3_330.removesuffix("999\n")))


def test_an_age_that_a_file_marks_as_missing_does_not_become_zero(tmp_path):
    ages = fi.read_lowestoft(saved(tmp_path, LOWESTOFT)).table.iloc[:6]
    with pytest.raises(fi.InputError, match=r"a missing number in row 3 \(year 2002"):
        written(tmp_path, ages, sample_size=9)


def test_r4ss_composition_rows_come_back(tmp_path):
    rows = fi.to_assessment(at_age(), "r4ss", fleet=2, month=7, sample_size=9)
    back = fi.from_assessment(rows, "r4ss").details["age_compositions"]
    assert numbers(written(tmp_path, back)).tolist() == rows.to_numpy().tolist()


@pytest.mark.parametrize("fleets", [["2", "3"], ["2.0", "3.0"], pd.Categorical(["2", "3"]), [2.0, 3.0]])
def test_fleet_numbers_may_be_text(tmp_path, fleets):
    table = pd.DataFrame({"year": 2001, "fleet": fleets, "index": [5.0, 7], "cv": 0.2})
    fi.write_ss3(table, tmp_path / "rows", fleet=3, month=7)
    assert fi.read_ss3(tmp_path / "rows").table[["fleet", "index"]].to_numpy().tolist() == [[3, 7]]


def test_a_turned_comment_mark_and_a_wrapped_composition_are_read(tmp_path):
    text = SS3_330.replace("500 0.01", "500 0.01_#quota").replace("50 1 2 3 4", "50 1 2\n3 4")
    found, wanted = (fi.read_ss3(saved(tmp_path, one)) for one in (text, SS3_330))
    assert found.notes == wanted.notes
    pd.testing.assert_frame_equal(found.details["length_compositions"], wanted.details["length_compositions"])


def test_an_edited_measure_is_not_ignored_in_silence(tmp_path):
    with pytest.warns(fi.DataWarning, match="'se_log' no longer agrees"):
        fi.write_ss3(yearly(se_log=[0.49, 0.25, 0.1]), tmp_path / "rows", fleet=2, month=7)


def test_a_yearly_n_stands_in_for_the_sample_size(tmp_path):
    with pytest.warns(fi.DataWarning, match="column 'n'"):
        fi.write_ss3(at_age(n=[8] * 3 + [9] * 3), tmp_path / "rows", fleet=2, month=7)
    assert fi.read_ss3(tmp_path / "rows").details["age_compositions"]["Nsamp"].tolist() == [8, 9]
    with pytest.raises(fi.InputError, match="need a sample size"):
        fi.write_ss3(at_age(n=range(1, 7)), tmp_path / "rows", fleet=2, month=7)
