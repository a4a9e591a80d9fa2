import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pyfishidx import DataWarning, InputError, example_data, nominal_cpue, prepare_logbook, simulate_logbook
from pyfishidx.cli import main
from pyfishidx.plots import draw

SETS = pd.DataFrame(
    [
        ("2001-05-31", "a", 64.5, -23.01, 2.0, 60, 100),
        ("2001-05-02", "a", 64.99, 336.0, 3.0, 90, 100),
        ("2001-06-01", "a", 64.49, -23.0, 1.0, 51, 100),
        ("2001-06-01", "b", 64.2, -23.0, 1.0, 50, 100),
        ("2002-01-01", "b", -0.1, 180.0, 4.0, 70, 70),
        ("2002-01-01", "b", np.nan, 10.0, 4.0, 80, 80),
        ("2002-01-01", "b", np.nan, 10.0, 0.0, 10, 80),
        ("2002-01-01", "b", 60.0, 10.0, 5.0, np.nan, 80),
    ],
    columns=["date", "vessel", "latitude", "longitude", "effort", "catch", "total_catch"],
)
LOGBOOK = example_data("logbook")


@pytest.mark.parametrize("dates", [str, "datetime64[s]"])
def test_sets_are_screened_placed_and_summed(dates):
    with pytest.warns(DataWarning, match="'no effort' removed 1 of 8 records: row 7"):
        result = prepare_logbook(SETS.astype({"date": dates}))
    assert result.table.values.tolist() == [
        [2001, 5, "Jan-May", "64.5N24W", 64.75, -23.5, "a", 150, 5, 200, 2],
        [2001, 6, "Jun-Dec", "64N23W", 64.25, -22.5, "a", 51, 1, 100, 1],
        [2002, 1, "Jan-May", "0.5S180W", -0.25, -179.5, "b", 70, 4, 70, 1],
    ]
    assert result.details["removed"].query("records > 0").values.tolist() == [
        [2002, "no effort", 1, 0.25, 10, 0],
        [2002, "no position", 1, 0.25, 80, 4],
        [2002, "blank catch", 1, 0.25, 0, 5],
        [2001, "low share", 1, 0.25, 50, 1],
    ]


def test_options():
    sets = SETS.head(5).assign(other=lambda d: d["total_catch"] - d["catch"], gear="trawl")
    result = prepare_logbook(
        sets, total_catch=["catch", "other"], min_share=0.55, periods=[3, 6, 7], square_size=[5, 5], by="gear"
    )
    assert result.table[["period", "square", "gear", "sets"]].values.tolist() == [
        ["Mar-May", "60N25W", "trawl", 2],
        ["Jul-Feb", "5S180W", "trawl", 1],
    ]
    kept = prepare_logbook(sets, min_share=None, aggregate=False).table
    pd.testing.assert_frame_equal(kept[sets.columns], sets, check_dtype=False)
    assert prepare_logbook(sets, square_size=None, vessel=None, month=None).table["sets"].tolist() == [3, 1]


def test_nothing_is_lost_and_a_screen_that_bites_harder_is_reported():
    lost = np.random.default_rng(1).random(len(LOGBOOK)) < (LOGBOOK["year"] - 2000) / 50
    result = prepare_logbook(LOGBOOK.assign(area=LOGBOOK["area"].mask(lost)).sample(frac=1, random_state=1))
    kept, removed = (table.groupby("year").sum() for table in (result.table, result.details["removed"]))
    assert_allclose(
        (kept + removed)[["catch", "effort"]].astype(float), LOGBOOK.groupby("year")[["catch", "effort"]].sum()
    )
    assert (kept["sets"] + removed["records"]).sum() == len(LOGBOOK) and result.table["area"].dtype == np.int64
    assert ["'no area' removes rises" in note for note in result.notes if "over time" in note][0]
    assert not any("'no area' removes" in note for note in prepare_logbook(LOGBOOK).notes)
    assert [line.get_label() for line in draw(result).axes[0].lines] == ["no area", "low share"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"date": "03/04/2001"}, {}, "year first"),
        ({"date": "2001-02-30"}, {}, "cannot be read"),
        ({"latitude": 6430}, {}, "decimal degrees"),
        ({"year": 2001, "month": 13}, {}, "not from 1 to 12"),
        ({"effort": -9}, {}, "negative"),
        ({"effort": 0}, {}, "removed every record, 8 for 'no effort'"),
        ({"total_catch": 1}, {}, "total below"),
        ({}, {"min_share": 50}, "fraction"),
        ({}, {"periods": [6, 1]}, "rising months"),
        ({}, {"square_size": [0, 1]}, "degrees"),
        ({}, {"vessel": "boat"}, "no column 'boat'"),
    ],
)
def test_faults_are_named(change, options, message):
    with pytest.raises(InputError, match=message):
        prepare_logbook(SETS.assign(**change), **options)


def test_nominal_cpue_equals_the_textbook_formulas():
    rows = LOGBOOK.query("year == 2001 and area == 1")
    catch, effort = rows["catch"], rows["effort"]
    ratio, mean, geometric = (
        nominal_cpue(LOGBOOK, by="area", method=m).table.iloc[0] for m in ("ratio", "mean", "geometric")
    )
    slope = np.array([1, -catch.sum() / effort.sum()]) / effort.mean()
    assert_allclose(
        ratio[["index", "se"]], [catch.sum() / effort.sum(), np.sqrt(slope @ np.cov(catch, effort) @ slope / len(rows))]
    )
    assert_allclose(mean[["index", "se", "n"]], [np.mean(catch / effort), stats.sem(catch / effort), len(rows)])
    assert_allclose(geometric[["index", "se_log"]], [stats.gmean(catch / effort), stats.sem(np.log(catch / effort))])


def test_nominal_cpue_with_zeros_blanks_and_single_records():
    records = {"year": [1, 1, 1, 2], "catch": [0, 6, np.nan, 3], "effort": [1, 2, 5, 1]}
    with pytest.warns(DataWarning, match="1 of 4 records were left out"):
        table = nominal_cpue(records).table
    assert table["index"].tolist() == [2, 3] and table["se"].isna().tolist() == [False, True]
    for change, options, message in [
        ({}, {"missing": "error"}, "missing value in row 3"),
        ({}, {"method": "geometric"}, "zero in row 1"),
        ({"effort": [1, 0, 1, 1]}, {}, "zero in row 2"),
    ]:
        with pytest.raises(InputError, match=message):
            nominal_cpue(records | change, **options)


def test_a_simulated_logbook_is_seeded_and_checked():
    first = simulate_logbook(records=500, zeros=0.4)
    pd.testing.assert_frame_equal(first.table, simulate_logbook(records=500, zeros=0.4, seed=first.meta["seed"]).table)
    assert np.mean(simulate_logbook(zeros=0.4, seed=1).table["catch"] == 0) == pytest.approx(0.4, abs=0.1)
    for options in ({"records": 10**9}, {"turnover": 2}, {"years": 0}):
        with pytest.raises(InputError):
            simulate_logbook(**options)


def test_the_command_line(tmp_path):
    records, cells, index = (str(tmp_path / f"{name}.csv") for name in ("records", "cells", "index"))
    assert not main(["simulate-logbook", "--seed", "1", "--output", records])
    assert not main(["prepare-logbook", records, "--min-share", "0.6", "--output", cells])
    assert not main(["nominal-cpue", cells, "--by", "period", "--output", index])
    expected = nominal_cpue(prepare_logbook(LOGBOOK, min_share=0.6), by="period")
    assert_allclose(pd.read_csv(index)["index"], expected.table["index"])
