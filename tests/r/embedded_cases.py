"""to_r and from_r in a real embedded R. test_embedded.py runs these in a process of their own."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal
from rpy2 import robjects
from rpy2.robjects import pandas2ri

import pyfishidx as fi
from pyfishidx.r import expose, from_r, to_r

TIMES = pd.to_datetime(["2024-03-10 01:30:00.5", None, "1960-01-01 00:00:00.0"]).as_unit("us")
FRAME = pd.DataFrame(
    {
        "float": [1.5, np.nan, np.inf],
        "int": pd.array([1, None, 3], "Int64"),
        "bool": pd.array([True, None, False]),
        "text": ["NA", None, "å"],
        "factor": pd.Categorical(["b", None, "a"], ["b", "a"]),
        "date": TIMES.normalize().as_unit("s"),
        "time": TIMES.tz_localize("America/Anchorage"),
        "offset": TIMES.tz_localize(datetime.timezone(datetime.timedelta(hours=5, minutes=30))),
    }
)
SAME_IN_R = r"""data.frame(
  float = c(1.5, NA, Inf), int = c(1L, NA, 3L), bool = c(TRUE, NA, FALSE), text = c("NA", NA, "\u00e5"),
  factor = factor(c("b", NA, "a"), c("b", "a")), date = as.Date(c("2024-03-10", NA, "1960-01-01")),
  time = as.POSIXct(c("2024-03-10 01:30:00.5", NA, "1960-01-01 00:00:00"), "America/Anchorage"),
  offset = as.POSIXct(c("2024-03-10 01:30:00.5", NA, "1960-01-01 00:00:00"), "<+0530>-05:30")
)"""


def test_each_side_reads_what_the_other_means():
    assert robjects.r["identical"](to_r(FRAME), robjects.r(SAME_IN_R))[0]
    assert robjects.r["identical"](to_r(pa.table(FRAME)), to_r(FRAME))[0]
    assert_frame_equal(from_r(robjects.r(SAME_IN_R)), FRAME, check_exact=True)


def test_a_frame_from_r_can_be_edited():
    frame = from_r(robjects.r("list(a = data.frame(x = c(1, 2)))"))["a"]
    frame.loc[0, "x"] = 5
    assert frame["x"].tolist() == [5, 2]


def test_a_result_survives():
    index = fi.stratified_index(fi.example_data("tows"), fi.example_data("strata"), tow="tow")
    back = from_r(to_r(index))
    assert type(back) is fi.AbundanceIndex
    assert (repr(back.meta), back.notes, list(back.details)) == (repr(index.meta), index.notes, list(index.details))
    for name in ("table", "covariance"):
        assert_frame_equal(getattr(back, name), getattr(index, name), check_exact=True)
    for name, detail in index.details.items():
        assert_frame_equal(back.details[name], detail, check_exact=True)


def test_an_r_model_takes_an_index_and_returns_data_frames():
    expose()
    expose()
    index = fi.stratified_index(fi.example_data("tows"), fi.example_data("strata"))
    model = robjects.r("""function(x) {
      fit <- lm(log(index) ~ year, as.data.frame(x))
      list(coefficients = coef(summary(fit)), slope = coef(fit)[2], call = formula(fit), relative = rescale(x, "mean"))
    }""")
    found = from_r(model(to_r(index)))
    slope = np.polyfit(index.table["year"], np.log(index.table["index"]), 1)[0]
    assert found["coefficients"].loc["year", "Estimate"] == pytest.approx(slope, rel=1e-8)
    assert found["slope"] == {"year": pytest.approx(slope, rel=1e-8)}
    assert found["call"] == "log(index) ~ year"
    assert_frame_equal(found["relative"].table, index.rescale("mean").table)


def test_matrices_and_row_labels_keep_their_places():
    matrix = np.arange(6.0).reshape(2, 3)
    assert robjects.r("function(x) x[1, 3]")(to_r(matrix))[0] == 2
    assert (from_r(to_r(matrix)).to_numpy() == matrix).all()
    labelled = pd.DataFrame({"x": [1.0, 2.0]}, ["a", "b"])
    assert_frame_equal(from_r(to_r(labelled)), labelled)
    assert from_r(to_r(labelled.rename_axis("key"))).to_dict("list") == {"key": ["a", "b"], "x": [1, 2]}


def test_the_users_own_converter_changes_nothing():
    with (robjects.default_converter + pandas2ri.converter).context():
        assert_frame_equal(from_r(to_r(FRAME)), FRAME)


def test_what_has_no_python_form_is_refused():
    with pytest.raises(fi.InputError, match="class 'environment'"):
        from_r(robjects.r("list(new.env())"))
    with pytest.raises(fi.InputError, match="takes an R object"):
        from_r(FRAME)
