import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from pyfishidx import DataWarning, InputError, load, nominal_cpue, simulate_logbook, standardize_cpue
from pyfishidx.cli import main
from pyfishidx.core.formula import read_formula
from pyfishidx.core.table import Table
from pyfishidx.core.tweedie import series_term
from pyfishidx.fishery.families import Tweedie
from pyfishidx.plots import draw, drawings
from tests.fishery import cpue_cases as cases
from tests.fishery.cpue_cases import FULL, coefficients
from tests.support import reference_data

SIZE = {"records": 1200, "years": 6, "vessels": 8, "areas": 3}
POSITIVE, MIXED = simulate_logbook(**SIZE, seed=3).table, simulate_logbook(**SIZE, zeros=0.35, seed=3).table
BY_AREA = "catch ~ year * factor(area) + factor(vessel) + offset(log(effort))"
WITH_ZEROS = ["poisson", "negative_binomial", "tweedie", "delta_gamma", "delta_lognormal"]


def index_of(records, formula=FULL, **options):
    return standardize_cpue(records, formula, **options).table["index"].to_numpy()


def said(result, text):
    return any(text in note for note in result.notes)


@pytest.mark.parametrize("family", ["gamma", "lognormal", "poisson", "delta_gamma"])
def test_the_lectures_pooled_cpue_falls_while_the_index_is_flat(family):
    formula = "catch ~ year + factor(vessel) + offset(log(effort))"
    assert nominal_cpue(cases.lecture_table()).table["index"].round(1).tolist() == [3.0, 2.9, 2.7, 2.6, 2.5, 2.4]
    assert_allclose(index_of(cases.lecture_table(), formula, family=family), 3)
    assert_allclose(index_of(cases.lecture_table(2), formula, family=family), 2)


def test_published_and_expected_results():
    for model, ours, theirs in cases.published_sps():
        assert_allclose(ours, theirs, rtol=0, atol=cases.ROUNDING[model], err_msg=model)
    for model, ours, theirs in cases.expected_models():
        assert_allclose(ours, theirs, rtol=1e-6, err_msg=model)


def test_intervals_cover_the_truth():
    assert 0.92 <= cases.coverage("delta_gamma", 60) <= 0.98


def test_the_index_follows_the_truth_through_turnover_but_not_through_creep():
    def drift(index, logbook):
        return np.polyfit(np.arange(12), np.log(index / logbook.details["truth"]["index"]), 1)[0]

    plain, creeping = (simulate_logbook(records=30_000, creep=creep, zeros=0.2, seed=5) for creep in (0, 0.03))
    assert_allclose(index_of(plain.table, family="delta_gamma"), plain.details["truth"]["index"], rtol=0.06)
    assert drift(nominal_cpue(plain.table).table["index"], plain) > 0.02
    assert drift(index_of(creeping.table, family="delta_gamma"), creeping) == pytest.approx(np.log(1.03), abs=0.005)


def test_the_answer_does_not_depend_on_order_types_or_parametrisation():
    first = standardize_cpue(MIXED, FULL, family="delta_lognormal")
    other = MIXED.sample(frac=1, random_state=1).astype({"year": str, "vessel": float, "area": "category"})
    other = other.rename(columns=str.upper)
    before = other.copy()
    formula = "catch ~ 0 + factor(month) + factor(vessel) + relevel(factor(year), '2004') + area + offset(log(effort))"
    second = standardize_cpue(other, formula, family="delta_lognormal")
    pd.testing.assert_frame_equal(first.table, second.table, rtol=1e-7)
    assert_allclose(first.covariance, second.covariance, rtol=1e-5, atol=1e-7)
    pd.testing.assert_frame_equal(other, before)
    assert (first.table["cv"] > 0.03).all()


@pytest.mark.parametrize("family", cases.FAMILIES)
def test_the_index_scales_with_the_unit_of_effort(family):
    records = MIXED if family in WITH_ZEROS else POSITIVE
    minutes = records.assign(effort=60 * records["effort"])
    assert_allclose(60 * index_of(minutes, family=family), index_of(records, family=family), rtol=1e-6)


def test_the_icelandic_model_gives_the_mean_rate_at_the_records_own_tow_times():
    records = POSITIVE.rename(columns={"effort": "tow_time"})
    result = standardize_cpue(records, formula := "catch ~ 0 + year + log(tow_time)", family="lognormal")
    b = coefficients(result)["estimate"].to_numpy()
    expected = np.exp(b[:-1] + result.meta["dispersion"] / 2) * np.mean(records["tow_time"] ** (b[-1] - 1))
    assert_allclose(result.table["index"], expected)
    assert result.meta["unit"] == "catch per tow_time"
    assert_allclose(index_of(records, "log(catch)" + formula[5:], family="lognormal", effort="tow_time"), expected)


@pytest.mark.parametrize("family", WITH_ZEROS)
def test_a_year_without_a_catch_is_zero_and_leaves_the_others_alone(family):
    records = MIXED.assign(catch=MIXED["catch"].where(MIXED["year"] != 2001, 0))
    with pytest.warns(DataWarning, match="No positive catch in 2001"):
        result = standardize_cpue(records, FULL, family=family, diagnostics="all")
    first = result.table.iloc[0]
    assert first["index"] == first["lower"] == 0 < first["se"] < first["upper"] < 0.1 * result.table["index"][1]
    without = standardize_cpue(records[records["year"] != 2001], FULL, family=family)
    assert_allclose(result.table[["index", "se"]].iloc[1:], without.table[["index", "se"]])
    assert_allclose(np.diag(result.covariance), result.table["se"] ** 2)


def test_a_year_with_only_catches_has_a_chance_of_one():
    records = pd.concat([POSITIVE[POSITIVE["year"] == 2001], MIXED[MIXED["year"] > 2001]])
    result = standardize_cpue(records, formula := "catch ~ year + offset(log(effort))", family="delta_gamma")
    alone = standardize_cpue(records[records["catch"] > 0], formula)
    assert_allclose(result.table.loc[0, ["index", "se"]], alone.table.loc[0, ["index", "se"]])
    assert result.details["parts"]["chance"][0] == pytest.approx(1) and said(result, "Only positive catches in 2001")
    for presence in (None, "~ 1"):
        assert_allclose(index_of(POSITIVE, family="delta_gamma", presence=presence), index_of(POSITIVE))


@pytest.mark.parametrize("family", ["tweedie", "delta_gamma"])
def test_a_vessel_that_catches_nothing_only_lowers_the_level(family):
    idle = MIXED["vessel"] == 3
    result = standardize_cpue(MIXED.assign(catch=MIXED["catch"].mask(idle, 0)), FULL, family=family)
    assert_allclose(result.table["index"], index_of(MIXED[~idle], family=family) * (1 - idle.mean()), rtol=1e-6)
    assert result.details["dropped"][["term", "reason"]].values.tolist() == [["factor(vessel)3", "no catch"]]


def test_records_that_the_positive_part_cannot_predict_are_left_out_aloud():
    records = MIXED.assign(catch=MIXED["catch"].mask(MIXED["vessel"] == 3, 0))
    with pytest.warns(DataWarning, match=f"leave out {(MIXED['vessel'] == 3).sum()} records"):
        assert (index_of(records, family="delta_gamma", presence="year") > 0).all()


def test_separation_by_a_covariate_is_reported():
    records = MIXED.assign(catch=POSITIVE["catch"].where(MIXED["depth"] > 200, 0))
    with pytest.warns(DataWarning, match="perfectly separated"):
        result = standardize_cpue(records, "catch ~ year + offset(log(effort))", family="delta_gamma", presence="depth")
    assert_allclose(result.details["parts"]["chance"], np.mean(records["depth"] > 200), rtol=1e-6)


def test_years_that_only_zeros_link_are_refused():
    records = MIXED.assign(vessel=MIXED["vessel"] + 100 * (MIXED["year"] > 2003))
    records.loc[len(records) - 1, ["vessel", "catch"]] = 4, 0
    with pytest.raises(InputError, match="only records with one outcome link them"):
        standardize_cpue(records, FULL, family="tweedie")


def test_fleets_that_never_meet_are_refused_and_a_thin_link_is_reported():
    records = POSITIVE.assign(vessel=POSITIVE["vessel"] + 100 * (POSITIVE["year"] > 2003))
    with pytest.raises(
        InputError, match=r"told apart from factor\(vessel\).*\(2001, 2002, 2003\), \(2004, 2005, 2006\)"
    ):
        standardize_cpue(records, FULL)
    with pytest.raises(InputError, match="told apart from warmth"):
        standardize_cpue(POSITIVE.assign(warmth=np.sin(POSITIVE["year"])), FULL + " + warmth")
    records.loc[len(records) - 1, "vessel"] = 4
    with pytest.warns(DataWarning, match="Few records link 2003 to 2004"):
        standardize_cpue(records, FULL)


def test_aliased_terms_are_named_and_change_nothing():
    records = POSITIVE.assign(region=POSITIVE["area"] > 1, size=POSITIVE["vessel"] ** 2.5)
    result = standardize_cpue(records, FULL + " + region + size + depth")
    assert list(result.details["dropped"]["term"]) == ["regionTRUE", "size"] and said(result, "regionTRUE, size")
    pd.testing.assert_frame_equal(coefficients(result), coefficients(standardize_cpue(records, FULL + " + depth")))


def exact_records():
    """Catch rates without error: each year and area has its own density, and strong vessels favour area 3."""
    density = np.exp(np.random.default_rng(1).normal(0, 0.5, (6, 3)))
    records = POSITIVE[(POSITIVE["area"] == 3) | (POSITIVE["vessel"] < 6) | (POSITIVE["month"] == 1)]
    rate = density[records["year"] - 2001, records["area"] - 1] * records["vessel"]
    return records.assign(catch=rate * records["effort"]), density


def test_area_weights_use_one_fleet_in_every_area():
    records, density = exact_records()
    expected = density @ [0.5, 0.3, 0.2] * records["vessel"].mean()
    weights = pd.DataFrame({"Area": ["3", "2", "1"], "km2": [20, 30, 50]})
    assert_allclose(index_of(records, BY_AREA, area_weights=weights), expected)
    with pytest.warns(DataWarning, match=r"1 area without records \(9\): 50.0%"):
        assert_allclose(
            index_of(records, BY_AREA, family="delta_gamma", area_weights={1: 5, 2: 3, 3: 2, 9: 10}), expected
        )
    with pytest.raises(InputError, match="an area that area_weights lacks"):
        standardize_cpue(records, BY_AREA, area_weights={1: 5})
    assert_allclose(index_of(records, BY_AREA, conditions={"vessel": [2, 4], "area": [1, 1]}), 3 * density[:, 0])


@pytest.mark.parametrize("formula", [BY_AREA, "catch ~ 0 + factor(vessel) + year:factor(area) + offset(log(effort))"])
def test_empty_cells_get_the_main_effects_of_the_others(formula):
    records, density = exact_records()
    empty = np.isin(np.arange(18), [0, 10])
    additive = np.hstack([np.repeat(np.eye(6), 3, axis=0), np.tile(np.eye(3), (6, 1))])
    fitted = additive @ np.linalg.lstsq(additive[~empty], np.log(density).ravel()[~empty])[0]
    records = records[~empty[(records["year"] - 2001) * 3 + records["area"] - 1]]
    with pytest.warns(DataWarning, match=r"2 empty cells \(2001 area 1, 2004 area 2\)"):
        result = standardize_cpue(records, formula, area_weights={1: 1, 2: 1, 3: 1})
    filled = np.where(empty, np.exp(fitted), density.ravel()).reshape(6, 3)
    assert_allclose(result.table["index"], filled.mean(axis=1) * records["vessel"].mean())
    assert (result.table["cv"] > 0.05).tolist() == [True, False, False, True, False, False]
    assert_allclose(result.details["empty_cells"]["share"], (filled / filled.sum(axis=1)[:, None]).ravel()[empty])


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(["", "+ factor(area):factor(month)", "+ year:depth + poly(effort, 2)"]))
def test_sparse_logbooks_agree_with_dense_least_squares_or_are_refused(seed, extra):
    records = POSITIVE.sample(45, random_state=seed)
    formula = f"catch ~ year + factor(vessel) + factor(month) {extra}"
    model = read_formula(formula, Table(records, "records"))
    x, years = model.design.matrix(), sorted(set(records["year"]))
    moved = np.stack([model.on(Table(records.assign(year=year), "moved")).matrix() for year in years])
    estimable = np.allclose(moved @ np.linalg.pinv(x) @ x, moved, atol=1e-6)
    try:
        result = standardize_cpue(records, formula, family="lognormal")
    except InputError:
        assert not estimable
        return
    assert estimable or "empty_cells" in result.details
    if estimable:
        logs = (
            moved @ np.linalg.pinv(x) @ np.log(records["catch"].to_numpy())
            + np.nan_to_num(result.meta["dispersion"]) / 2
        )
        assert_allclose(result.table["index"], np.exp(logs).mean(axis=1), rtol=1e-6)


def test_details_explain_the_trend():
    result = standardize_cpue(POSITIVE, FULL, family="gamma", diagnostics="all", residuals_by="area", seed=1)
    details, records = result.details, POSITIVE.assign(mean=result.details["quantile_residuals"]["expected"])
    x = read_formula(FULL, Table(POSITIVE, "records")).design.matrix()
    assert_allclose(records["mean"], np.exp(x @ coefficients(result)["estimate"]) * records["effort"])
    for name, keys in (("residuals", ["year"]), ("group_residuals", ["year", "area"])):
        sums = records.assign(square=records["mean"] ** 2).groupby(keys).sum()
        lectures = (sums["catch"] - sums["mean"]) / np.sqrt(result.meta["dispersion"] * sums["square"])
        assert_allclose(details[name]["residual"], lectures)
    steps = details["steps"].pivot(index="year", columns="step", values="index")
    assert_allclose(steps[1], nominal_cpue(POSITIVE, method="mean").table["index"])
    assert_allclose(steps[2], index_of(POSITIVE, "catch ~ year + factor(vessel) + offset(log(effort))"))
    assert_allclose(steps[4], result.table["index"])
    assert_allclose(details["nominal"]["nominal"], nominal_cpue(POSITIVE).table["index"])


def test_influences_multiply_to_the_gap_between_geometric_cpue_and_the_index():
    result = standardize_cpue(POSITIVE, FULL, family="lognormal")
    gap = nominal_cpue(POSITIVE, method="geometric").table["index"] / result.table["index"]
    assert np.ptp(np.log(gap.to_numpy() / result.details["influence"].groupby("year")["influence"].prod())) < 1e-10


@pytest.mark.parametrize("family", cases.FAMILIES)
def test_quantile_residuals_are_normal_under_the_right_family(family):
    rng, mean = np.random.default_rng(2), POSITIVE["effort"].to_numpy() * POSITIVE["area"].to_numpy()
    catch = cases.draw_catches(rng, family.removeprefix("delta_"), mean) * (
        rng.random(mean.size) < 0.7 if "delta" in family else 1
    )
    result = standardize_cpue(
        POSITIVE.assign(catch=catch), FULL, family=family, diagnostics="quantile_residuals", seed=1
    )
    assert stats.kstest(result.details["quantile_residuals"]["residual"], "norm").pvalue > 0.05
    assert result.meta["seed"] == 1


def test_many_distinct_catches_give_the_same_tweedie_likelihood():
    y, family = np.random.default_rng(1).gamma(0.8, 20, 6000), Tweedie(1.4, 3.0)
    direct = series_term(y, 3.0, 1.4)[0] - family.loss_and_score(y, np.zeros(6000))[0] / 3
    assert family.log_likelihood(y, np.zeros(6000), 0) == pytest.approx(direct, abs=1e-5)


def test_groups_are_fitted_apart():
    formula = "catch ~ year + ns(depth, 2) + vessel + offset(log(effort))"
    records = POSITIVE.astype({"vessel": "category"})
    result = standardize_cpue(records, formula, by="area", diagnostics="steps", residuals_by="vessel")
    alone, rows = standardize_cpue(records[records["area"] == 2], formula), (result.table["area"] == 2).to_numpy()
    assert list(result.table.columns[:3]) == ["year", "area", "index"]
    assert_allclose(result.table["index"][rows], alone.table["index"])
    assert_allclose(result.covariance.to_numpy()[np.ix_(rows, rows)], alone.covariance)
    assert not result.covariance.to_numpy()[np.ix_(rows, ~rows)].any()
    with pytest.raises(InputError, match="For area 1: Every catch is zero"):
        standardize_cpue(MIXED.assign(catch=0), FULL, family="tweedie", by="area")


def test_blanks_are_dropped_aloud_and_never_read_as_zero():
    records = MIXED.assign(catch=MIXED["catch"].mask(MIXED.index < 5), year=MIXED["year"].mask(MIXED.index == 7))
    with pytest.warns(DataWarning, match="6 of 1,200 rows were left out"):
        result = standardize_cpue(records, FULL, family="delta_gamma")
    pd.testing.assert_frame_equal(result.table, standardize_cpue(records.dropna(), FULL, family="delta_gamma").table)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"catch": 0}, {}, 'zero in row 4.*"delta_gamma", "delta_lognormal", "tweedie"'),
        ({"catch": 0}, {"family": "lognormal"}, "positive catches only"),
        ({"catch": -9}, {"family": "tweedie"}, "negative value in row 4"),
        ({"catch": np.nan}, {"missing": "error"}, "missing value in row 4"),
        ({"effort": 0}, {}, r"log\(effort\) is not a finite number in row 4 \(effort = 0"),
        ({}, {"formula": "catch ~ factor(vessel)"}, "must have the year"),
        ({}, {"formula": "log(catch) ~ year"}, 'use family="lognormal"'),
        ({}, {"formula": "catch ~ year + factor(total_catch)"}, r"factor\(total_catch\) has .* nearly one for each"),
        ({}, {"formula": "catch ~ year + interaction(year, area)"}, "with a colon"),
        ({}, {"presence": "year"}, "presence belongs to"),
        ({}, {"power": 1.5}, "power needs"),
        ({}, {"cluster": "year"}, "several clusters in each year"),
        ({}, {"by": "year"}, "by cannot hold the year"),
        ({}, {"conditions": {"vessel": [99], "area": [1], "month": [1]}}, "not fitted to, '99'"),
    ],
)
def test_faults_are_named(change, options, message):
    records = POSITIVE.copy()
    for column, value in change.items():
        records.loc[3, column] = value
    with pytest.raises(InputError, match=message):
        standardize_cpue(records, **{"formula": FULL} | options)


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("catch ~ year + offset(effort)", "gamma", "is taken as a logarithm"),
        ("catch + 1 ~ year", "gamma", "constant included"),
        ("round(catch) ~ year", "poisson", "times too small"),
        ("catch ~ year", "negative_binomial", "is for counts"),
    ],
)
def test_doubtful_models_warn(formula, family, message):
    with pytest.warns(DataWarning, match=message):
        standardize_cpue(POSITIVE, formula, family=family)


def test_real_tuna_data_with_blanks_and_unit_errors():
    records = pd.read_csv(reference_data("fishery/tuna/ccsbt_longline.csv.gz"), dtype={"stat_area": str})
    records = records.assign(sbt_number=records["sbt_number"].fillna(0)).query("hooks != 0")
    formula = "sbt_number ~ year + stat_area + factor(month) + country + offset(log(hooks))"
    result = standardize_cpue(records, formula, family="delta_gamma")
    assert len(result.table) == 57 and np.isfinite(result.table.to_numpy(dtype=float)).all()
    assert said(result, "'hooks' in 205") and said(result, "mixed units")


def test_the_command_line_and_every_figure_of_a_saved_result(tmp_path):
    MIXED.to_csv(tmp_path / "records.csv", index=False)
    options = ["--family", "delta_gamma", "--presence", "~ year", "--diagnostics", "all", "--residuals-by", "area"]
    assert not main(
        ["standardize-cpue", str(tmp_path / "records.csv"), FULL, *options, "--output", str(tmp_path / "r.fishidx")]
    )
    result = load(tmp_path / "r.fishidx")
    assert_allclose(result.table["index"], index_of(MIXED, family="delta_gamma", presence="year"))
    assert len(drawings(result)) == 10
    for kind in drawings(result):
        assert all(axis.has_data() for axis in draw(result, kind).axes)
    draw(result, "steps").savefig(io.BytesIO())
    with pytest.raises(InputError, match='diagnostics="steps"'):
        draw(standardize_cpue(POSITIVE, FULL), "steps")
