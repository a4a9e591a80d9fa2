import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import pyfishidx as fi
from pyfishidx.core.files import replacing
from pyfishidx.core.index import read_index
from pyfishidx.survey.design import survey_of
from pyfishidx.survey.estimate import estimate_survey
from tests.support import ROOT


def two_years():
    tows = fi.example_data("lecture").assign(zone=lambda t: np.where(t.stratum < 5, "côte", "NA"))
    later = tows.assign(year=2002, catch=tows.catch * 2)[tows.stratum != 7]
    return fi.stratified_index(pd.concat([tows.assign(year=2001), later]), by="zone", unsampled="impute")


def assert_same(found, expected):
    assert (type(found), found.notes, found.meta) == (type(expected), expected.notes, expected.meta)
    assert list(found.details) == list(expected.details)
    for a, b in zip([found.table, *found.details.values()], [expected.table, *expected.details.values()], strict=True):
        pd.testing.assert_frame_equal(a, b, check_exact=True)
    pd.testing.assert_frame_equal(found.covariance, expected.covariance, check_exact=True)


def test_saving_and_pickling_lose_nothing(tmp_path):
    index = two_years()
    index.save(tmp_path / "x.fishidx")
    assert_same(fi.load(tmp_path / "x.fishidx"), index)
    assert_same(pickle.loads(pickle.dumps(index)), index)
    assert pa.table(index).column_names == list(index.table)


def test_a_file_of_format_version_1_opens_whole():
    saved, fresh = fi.load(ROOT / "tests/core/version_1.fishidx"), two_years()
    pd.testing.assert_frame_equal(saved.table, fresh.table)
    pd.testing.assert_frame_equal(saved.covariance, fresh.covariance)
    assert list(saved.details) == ["strata", "diagnostics", "tows"]
    assert saved.details["tows"].catch.sum() == 348 * 3 - 2 * 65
    assert saved.meta["arguments"]["unsampled"] == "impute"
    assert "imputed" in saved.notes[0]
    np.testing.assert_allclose(estimate_survey(survey_of(saved)[0]).index.ravel(), saved.table["index"])


def test_a_later_format_is_refused(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "x.fishidx", "w") as archive:
        archive.writestr("manifest.json", '{"format_version": 99}')
    with pytest.raises(fi.InputError, match="version 99.*Upgrade"):
        fi.load(path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "x.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("x.csv", "old")]


@pytest.mark.parametrize(("to", "first"), [("mean", 2 / 3), ("geometric_mean", 0.5**0.5), (2001, 1), ("2002", 0.5)])
def test_rescaling_carries_the_covariance(to, first):
    index = two_years()
    scaled = index.rescale(to)
    assert scaled.table["index"].tolist() == pytest.approx([first, first, 2 * first, 2 * first])
    np.testing.assert_allclose(scaled.table.se / scaled.table["index"], index.table.cv)
    np.testing.assert_allclose(np.diag(scaled.covariance), scaled.table.se**2)


def test_rescaling_to_an_unknown_year_is_refused():
    with pytest.raises(fi.InputError, match="1999"):
        two_years().rescale(1999)


@pytest.mark.parametrize("measure", [{"se": 50}, {"cv": 0.5}, {"se_log": 0.47238073}])
def test_any_one_measure_of_uncertainty_gives_the_others(measure):
    row = fi.as_index(pd.DataFrame({"Year": [2001], "index": 100, **measure})).table.iloc[0]
    assert [row.se, row.cv, row.se_log] == pytest.approx([50, 0.5, 0.47238073])


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"se": 0.3, "cv": 0.3}, "contradicts"), ({"cv": 25}, "percentage"), ({"year": [2001, 2001]}, "repeated year")],
)
def test_a_confused_series_is_refused(columns, message):
    with pytest.raises(fi.InputError, match=message):
        fi.as_index(pd.DataFrame({"year": [2001, 2002], "index": 100} | columns))


def test_a_table_with_the_standard_columns_is_an_index():
    table = two_years().table
    pd.testing.assert_frame_equal(read_index(table).table, table)


def test_inputs_have_checksums():
    tows = fi.example_data("lecture")
    sums = [
        fi.stratified_index(t).meta["inputs"]["tows"]["sha256"] for t in (tows, tows.copy(), tows.replace({47: 48}))
    ]
    assert sums[0] == sums[1] != sums[2]


def test_displays_show_notes_and_escape_text():
    index = fi.Result(pd.DataFrame({"<b>": ["<script>"]}), notes=["<i>odd</i>"])
    assert "Note: <i>odd</i>" in repr(index)
    assert not any(tag in index._repr_html_() for tag in ("<script>", "<i>"))


def test_importing_and_the_main_job_load_no_heavy_library():
    code = "import sys, pyfishidx as fi; fi.stratified_index(fi.example_data()); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "pandas" in loaded
    assert not {"scipy", "statsmodels", "matplotlib"} & set(loaded)
