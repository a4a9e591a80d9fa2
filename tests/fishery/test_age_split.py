import numpy as np
import pandas as pd
import pytest

import pyfishidx as fx
from pyfishidx.cli import main
from pyfishidx.plots import draw, drawings

INDEX = pd.DataFrame({"year": [2001, 2002], "index": [360.0, 100.0], "cv": 0.1})
# The fish weigh 10, 80 and 270 g in 2001, where one has no age, and 10 g each in 2002.
FISH = pd.DataFrame({"year": [2001] * 4 + [2002] * 2, "age": [1, 3, 3, None, 1, 2], "length": [10, 20, 30, 90, 10, 10]})


def test_by_hand():
    result = fx.split_by_age(INDEX, FISH)
    assert list(result.table.columns[:3]) == ["year", "age", "index"]
    assert result.table["index"].tolist() == pytest.approx([1, 0, 2, 5, 5, 0])
    assert result.table["n"].tolist() == [1, 0, 2, 1, 1, 0]
    biomass = (result.table["index"] * result.details["weights"]["weight"]).groupby(result.table["year"]).sum()
    assert biomass.tolist() == pytest.approx([360, 100])
    assert fx.split_by_age(INDEX, FISH, plus_group=2).table["index"].tolist() == pytest.approx([1, 2, 5, 5])
    assert fx.split_by_age(INDEX, FISH, a=1, b=1).table["index"].tolist() == pytest.approx([6, 0, 12, 5, 5, 0])


def test_periods_are_matched_and_one_without_fish_is_missing():
    index = fx.as_index(pd.concat([INDEX.assign(period="spring"), INDEX.assign(period="autumn")]), by="period")
    fish = pd.concat([FISH.assign(Period="spring"), FISH[4:].assign(Period="autumn", length=20)])
    with pytest.warns(fx.DataWarning, match="No aged fish for year 2001 period autumn"):
        table = fx.split_by_age(index, fish.astype({"year": str})[::-1]).table
    np.testing.assert_allclose(table.query("period == 'autumn'")["index"], [np.nan] * 3 + [0.625, 0.625, 0])
    np.testing.assert_allclose(table.query("period == 'spring'")["index"], [1, 0, 2, 5, 5, 0])


def test_counts_equal_repeated_rows_and_one_fish_hauls_equal_independent_fish():
    counted = FISH.assign(fish=[3, 1, 2, 5, 4, 2])
    rows = counted.loc[counted.index.repeat(counted["fish"])].assign(haul=range(17))
    expected = fx.split_by_age(INDEX, rows).table
    pd.testing.assert_frame_equal(fx.split_by_age(INDEX, counted, count="fish").table, expected)
    pd.testing.assert_frame_equal(fx.split_by_age(INDEX, rows, tow="haul").table, expected)


def test_ses_match_the_scatter_of_repeated_samples_from_hauls():
    rng, years = np.random.default_rng(1), 2000
    haul = np.repeat(np.arange(years * 20), 10)
    age = 1 + rng.binomial(3, rng.beta(3, 3, years * 20)[haul])
    fish = pd.DataFrame({"year": haul // 20, "haul": haul, "age": age, "length": rng.normal(20 + 8 * age, 3)})
    index = pd.DataFrame({"year": range(years), "index": rng.normal(100, 5, years), "se": 5})
    by_age = fx.split_by_age(index, fish, tow="haul").table.groupby("age")
    np.testing.assert_allclose(by_age["se"].mean(), by_age["index"].std(), rtol=0.1)


def test_the_covariance_returns_the_biomass_index_when_weights_are_equal():
    covariance = np.array([[900.0, 120], [120, 100]])
    index = fx.AbundanceIndex(fx.as_index(INDEX.assign(cv=[1 / 12, 0.1])).table, covariance=covariance)
    result = fx.split_by_age(index, FISH.assign(length=10))
    np.testing.assert_allclose(np.diag(result.covariance), result.table["se"] ** 2)
    to_biomass = np.kron(np.eye(2), np.full(3, 10))
    np.testing.assert_allclose(to_biomass @ result.covariance.to_numpy() @ to_biomass.T, covariance)


def test_millimetres_and_unnamed_counts_are_warnings():
    with pytest.warns(fx.DataWarning, match="centimetres"):
        fx.split_by_age(INDEX, FISH.assign(length=450))
    with pytest.warns(fx.DataWarning, match="pass count="):
        fx.split_by_age(INDEX, FISH.assign(count=3))


@pytest.mark.parametrize(
    ("index", "fish", "message"),
    [
        (INDEX, FISH.assign(age=1.5), "no whole age"),
        (INDEX, FISH.assign(age=-9), "negative"),
        (INDEX, FISH.assign(length=0), "a zero"),
        (INDEX, FISH.assign(year=1990), "no fish with an age and a length"),
        (INDEX.assign(age=1), FISH, "already by age"),
    ],
)
def test_bad_input_is_explained(index, fish, message):
    with pytest.raises(fx.InputError, match=message):
        fx.split_by_age(index, fish)


def test_command_line_and_default_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    INDEX.to_csv("index.csv", index=False)
    FISH.to_csv("fish.csv", index=False)
    assert main(["split-by-age", "index.csv", "fish.csv", "--output", "ages.fishidx"]) == 0
    result = fx.load("ages.fishidx")
    assert result.table["index"].tolist() == pytest.approx([1, 0, 2, 5, 5, 0])
    assert len(drawings(result)) > 1 and draw(result).axes[0].has_data()


@pytest.mark.parametrize("periods", [[1], [1, 2]])
def test_a_plain_table_is_matched_by_its_period_wherever_that_stands(periods):
    fish = pd.concat([FISH.assign(period=1), FISH.assign(period=2, length=FISH["length"] * 2)])
    index = pd.concat([INDEX.assign(Period=period) for period in periods])
    for columns in (index.columns, index.columns[::-1]):
        table = fx.split_by_age(index[columns], fish).table
        assert table.query("Period == 1")["index"].tolist() == pytest.approx([1, 0, 2, 5, 5, 0])


def test_a_length_that_is_a_code_is_warned_of():
    fish = pd.concat([FISH, FISH[:1].assign(length=999)])
    with pytest.warns(fx.DataWarning, match="its age's median in row 7"):
        fx.split_by_age(INDEX, fish)
