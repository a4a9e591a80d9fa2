import datetime
import decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import pyfishidx as fi
from pyfishidx.formats.rds import write_rds
from tests.support import run_r


def every_type():
    times = pd.to_datetime(["2020-06-01 12:30:00.5", None, "1960-01-01 00:00:00.0"])
    return pd.DataFrame(
        {
            "double": [1.5, np.nan, np.inf],
            "integer": pd.array([1, None, -3], dtype="Int64"),
            "logical": pd.array([True, None, False], dtype="boolean"),
            "text": pd.array(["Bjørnøya 鱈", None, "NA"], dtype="str"),
            "factor": pd.Categorical(["b", None, "å"], categories=["å", "c", "b"], ordered=True),
            "id": pd.array([2**31, None, -(2**31)], dtype="Int64"),
            "long id": pd.array([2**53 + 1, None, 1], dtype="Int64"),
            "date": [datetime.date(2020, 2, 29), None, datetime.date(1900, 1, 1)],
            "arrow date": pd.array([datetime.date(2020, 2, 29), None, None], dtype=pd.ArrowDtype(pa.date32())),
            "day": pd.to_datetime(["2020-02-29", None, "1900-01-01"]),
            "naive": times,
            "zoned": times.tz_localize("Europe/Oslo"),
            "span": pd.to_timedelta([90, None, 1], unit="s"),
            "money": [decimal.Decimal("1.5"), None, decimal.Decimal(2)],
            "mixed": [1, None, "a"],
            "år": [None, None, None],
        }
    )


def test_r_reads_every_type_with_its_missing_values(tmp_path):
    write_rds(every_type(), tmp_path / "all.rds")
    write_rds(every_type().iloc[:0, :5], tmp_path / "empty.rds")
    run_r(
        r"""
        times <- c("2020-06-01 12:30:00.5", NA, "1960-01-01 00:00:00")
        dates <- as.Date(c("2020-02-29", NA, "1900-01-01"))
        expected <- data.frame(
          double = c(1.5, NA, Inf), integer = c(1L, NA, -3L), logical = c(TRUE, NA, FALSE),
          text = c("Bj\u00f8rn\u00f8ya \u9c48", NA, "NA"),
          factor = ordered(c("b", NA, "\u00e5"), c("\u00e5", "c", "b")),
          id = c(2^31, NA, -2^31), `long id` = c("9007199254740993", NA, "1"),
          date = dates, `arrow date` = dates[c(1, 2, 2)], day = dates,
          naive = as.POSIXct(times, tz = "UTC"), zoned = as.POSIXct(times, tz = "Europe/Oslo"),
          span = as.difftime(c(90, NA, 1), units = "secs"), money = c(1.5, NA, 2), mixed = c("1", NA, "a"), last = NA,
          check.names = FALSE
        )
        names(expected)[16] <- "\u00e5r"
        found <- readRDS("all.rds")
        for (i in seq_along(expected)) if (!identical(found[[i]], expected[[i]])) stop(names(expected)[i])
        stopifnot(identical(found, expected), identical(readRDS("empty.rds"), expected[0, 1:5]))
        """,
        tmp_path,
    )


def test_read_table_reads_it_back(tmp_path):
    frame = every_type()[["double", "integer", "logical", "text", "factor"]]
    write_rds(frame, tmp_path / "x.rds")
    pd.testing.assert_frame_equal(fi.read_table(tmp_path / "x.rds"), frame, check_dtype=False, check_categorical=False)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "x.rds"
    path.write_bytes(b"old")
    with pytest.raises(fi.InputError, match="zero byte"):
        write_rds(pd.DataFrame({"a": ["x\0y"]}), path)
    assert [p.read_bytes() for p in tmp_path.iterdir()] == [b"old"]
