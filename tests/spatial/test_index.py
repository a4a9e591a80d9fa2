import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyfishidx as fi
from pyfishidx.plots import drawings, save_figure
from pyfishidx.spatial import memory, optimiser
from tests.spatial import cases
from tests.spatial.cases import FORMULA, simulate

TOWS, GRID, TRUTH = simulate(1)
MESH = fi.make_mesh(GRID, vertices=50)


def fit(tows=TOWS, grid=GRID, formula=FORMULA, **options):
    return fi.spatial_index(tows, grid, formula, **{"mesh": MESH, "seed": 1} | options)


@cache
def plain():
    return fit()


def same(first, second, columns=("index", "se"), rel=1e-4):
    for column in columns:
        assert first[column].to_numpy() == pytest.approx(second[column].to_numpy(), rel=rel)


def said(result, text):
    return any(text in note for note in result.notes)


def failed(result):
    return set(result.details["checks"].query("not passed")["check"])


@pytest.mark.parametrize("model", cases.COD_MODELS)
def test_cod_is_sdmtmbs(model):
    ours, (index, parameters) = cases.fit_cod(model), cases.expected_cod(model)
    assert ours.table["year"].tolist() == index["year"].tolist()
    assert ours.meta["log_likelihood"] == pytest.approx(parameters["all", "log_likelihood"], abs=1e-5)
    same(ours.table, index, ["index", "se_log", "lower", "upper"], rel=2e-4)
    same(ours.details["bias_correction"], index, ["plug_in"])
    found = ours.details["parameters"].replace(
        {"name": {r"factor\(year\)": "year_", r"\(Intercept\)": "intercept"}}, regex=True
    )
    estimates = found.set_index(["part", "name"])["estimate"].to_dict()
    assert estimates == pytest.approx(parameters.iloc[1:].to_dict(), abs=1e-4)
    assert not failed(ours)
    assert ours.table["surveyed"].tolist() == index["year"].isin(cases.cod("tows")["year"]).tolist()


def test_cod_on_our_own_mesh_is_close():
    ours = cases.fit_cod("tweedie_iid", fi.make_mesh(cases.cod("tows"), vertices=205))
    same(ours.table, cases.expected_cod("tweedie_iid")[0], ["index"], rel=0.2)


@pytest.mark.parametrize("fields", ["iid", "ar1", "rw", "off"])
@pytest.mark.parametrize("family", ["tweedie", "delta_gamma", "delta_lognormal", "poisson", "negative_binomial"])
def test_every_model_finds_the_truth_and_has_normal_residuals(family, fields):
    tows, grid, truth = simulate(2, family, yearly=0 if fields == "off" else 0.4, spatial=0.6)
    found = fit(tows, grid, family=family, spatiotemporal=fields)
    assert (np.abs(np.log(found.table["index"] / truth)) < 3.5 * found.table["se_log"]).all()
    assert (found.table["se_log"] < 0.2).all() and "gradient" not in failed(found)
    assert stats.kstest(found.details["residuals"]["residual"], "norm").pvalue > 0.001


def test_a_year_with_half_of_the_area_missed_is_recovered():
    truth, spatial, design = map(np.array, zip(*(cases.gap_trial(seed, MESH) for seed in range(10)), strict=True))
    assert np.mean(spatial[:, 2, 0] / truth[:, 2]) == pytest.approx(1, abs=0.15)
    assert np.mean(design[:, 2, 0] / truth[:, 2]) < 0.7


def test_the_tables_agree_with_each_other():
    found, cells = plain(), plain().details["density"]
    assert np.sqrt(np.diag(found.covariance)) == pytest.approx(found.table["se"])
    assert np.linalg.eigvalsh(found.covariance).min() > 0
    assert (cells["density"] * cells["area"]).groupby(cells["year"]).sum().to_numpy() == pytest.approx(
        found.table["index"]
    )
    assert fit(bias_correct=False).table["index"].to_numpy() == pytest.approx(
        found.details["bias_correction"]["plug_in"]
    )


def test_order_case_key_types_and_contrasts_do_not_matter_and_inputs_are_kept():
    tows = TOWS.sample(frac=1, random_state=0).astype({"year": str}).rename(columns=str.upper)
    grid = GRID.merge(pd.DataFrame({"Year": [2004.0, 2002, 2003, 2001]}), how="cross")
    before = tows.copy()
    same(fit(tows, grid, "catch ~ year").table, plain().table)
    pd.testing.assert_frame_equal(tows, before)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_units_of_catch_and_distance_do_not_matter(unit):
    tows, grid, vertices = (t.assign(x=t["x"] * 1000, y=t["y"] * 1000) for t in (TOWS, GRID, MESH.table))
    found = fit(tows.assign(catch=tows["catch"] * unit), grid, mesh=(vertices, MESH.details["triangles"]))
    same(found.table[["index", "se"]] / unit, plain().table, rel=1e-3)
    assert said(found, "If they are metres")


@pytest.mark.parametrize("family", ["tweedie", "delta_gamma"])
def test_the_index_is_per_unit_of_the_offset(family):
    tows = TOWS.assign(catch=TOWS["catch"] * 0.05, effort=0.05)
    found = fit(tows, GRID.assign(effort=7), FORMULA + " + offset(log(effort))", family=family)
    same(found.table, fit(family=family).table, rel=1e-3)


def test_presence_has_terms_of_its_own():
    found = fit(family="delta_gamma", presence="~ year + x").details["parameters"]
    assert found.loc[found["name"] == "x", "part"].tolist() == ["encounter"]


def test_regions_add_up_to_the_whole_with_their_covariance():
    found = fit(region="half")
    assert list(found.table)[:3] == ["year", "half", "index"]
    same(found.details["total"], plain().table)
    same(found.table.groupby("year")[["index"]].sum(), plain().table, ["index"])
    same(found.table.query("half == 'east'"), fit(grid=GRID.query("half == 'east'")).table)
    add = np.kron(np.eye(4), [1, 1])
    assert np.sqrt(np.diag(add @ found.covariance.to_numpy() @ add.T)) == pytest.approx(plain().table["se"], rel=0.03)


@pytest.mark.parametrize("family", ["tweedie", "delta_lognormal"])
def test_a_year_without_a_catch_is_zero_and_leaves_the_others_alone(family):
    with pytest.warns(fi.DataWarning, match="No positive catch in 2001"):
        found = fit(TOWS.assign(catch=TOWS["catch"] * (TOWS["year"] > 2001)), formula="catch ~ year", family=family)
    first = found.table.iloc[0]
    assert first["index"] == first["lower"] == 0 and 0 < first["upper"] < TRUTH.min() / 5 and first["n"] == 100
    same(found.table.iloc[1:], fit(TOWS.query("year > 2001"), family=family).table)


@pytest.mark.parametrize("years", [[2002], [2001, 2002, 2003], [2001, 2002, 2003, 2004]])
def test_a_year_with_only_positive_catches_has_a_chance_of_one(years):
    tows = TOWS[(TOWS["catch"] > 0) | ~TOWS["year"].isin(years)]
    found = fit(tows, family="delta_gamma")
    assert said(found, "Only positive catches") and np.isfinite(found.details["residuals"]["residual"]).all()
    positive = fit(TOWS.query("catch > 0"), family="delta_gamma").table
    chosen = positive["year"].isin(years)
    same(found.table[chosen], positive[chosen])
    assert (found.table["index"] < positive["index"])[~chosen].all()


@pytest.mark.parametrize("fields", ["ar1", "rw"])
def test_years_without_a_survey_are_bridged_marked_and_less_certain(fields):
    grid = GRID.merge(pd.DataFrame({"year": range(2001, 2006)}), how="cross")
    found = fit(TOWS.query("year != 2002"), grid, "catch ~ 1", spatiotemporal=fields)
    assert found.table["n"].tolist() == [100, 0, 100, 100, 0] and said(found, "No survey in 2002, 2005")
    se = found.table.groupby("surveyed")["se_log"]
    assert se.min()[False] > se.max()[True]


def test_with_a_factor_of_year_they_are_left_out_and_named():
    found = fit(TOWS.query("year != 2002"), spatiotemporal="ar1")
    assert found.table["year"].tolist() == [2001, 2003, 2004] and said(found, "no index, in 2002")


def test_one_year_gets_one_field():
    found = fit(TOWS.query("year == 2001"))
    assert said(found, "single field") and found.table["lower"][0] < TRUTH[0] < found.table["upper"][0]


def test_without_a_mesh_one_is_made_and_named():
    found = fit(mesh=None)
    assert said(found, f"one of {len(found.details['vertices'])} vertices")
    same(found.table, plain().table, ["index"], rel=0.1)


def species():
    other = simulate(3)[0].assign(species="skate")
    return pd.concat([TOWS.assign(species="cod"), TOWS.assign(species="ghost", catch=0.0), other], ignore_index=True)


def test_groups_are_fitted_apart_and_a_failure_loses_only_its_own():
    with pytest.warns(fi.DataWarning, match="failed for species ghost.*Every catch is zero"):
        found = fit(species(), by="species", workers=2)
    same(found.table.query("species == 'cod'"), plain().table, rel=1e-9)
    assert found.table.query("species == 'ghost'")["index"].isna().tolist() == [True] * 4
    assert np.sqrt(np.diag(found.covariance)) == pytest.approx(found.table["se"], nan_ok=True)
    assert found.details["fits"]["error"].str.len().gt(0).tolist() == [False, True, False]
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        elsewhere = fit(species(), by="species", workers=pool)
    pd.testing.assert_frame_equal(found.table, elsewhere.table)
    assert found.notes == elsewhere.notes


def test_groups_that_the_grid_has_too_get_their_own_cells():
    found = fit(by="half").table.query("half == 'west'")
    same(found, fit(TOWS.query("half == 'west'"), GRID.query("half == 'west'")).table, rel=1e-9)


def test_a_collapsed_field_is_named_and_the_index_is_that_without_it():
    tows = pd.concat([TOWS.query("year == 2001").assign(year=year) for year in (2001, 2002, 2003)])
    with pytest.warns(fi.DataWarning, match='spatiotemporal field has collapsed.*"off"'):
        found = fit(tows)
    assert failed(found) == {"sigma_spatiotemporal"}
    same(found.table, fit(tows, spatiotemporal="off").table, rel=1e-3)


def test_a_range_beyond_the_survey_is_named():
    tows = TOWS.assign(catch=np.random.default_rng(0).poisson(np.exp(TOWS["x"] / 25)))
    with pytest.warns(fi.DataWarning, match="larger than the survey"):
        assert "range" in failed(fit(tows, family="poisson", spatiotemporal="off"))


def test_a_hessian_that_is_not_positive_definite_is_named():
    # At one place, the range and the field's variance are the same thing.
    tows = simulate(1, years=8, tows=30)[0].assign(x=50.0, y=50.0)
    with pytest.warns(fi.DataWarning, match="not positive definite"):
        found = fit(tows, formula="catch ~ 1", spatial=False)
    assert "hessian" in failed(found) and np.isfinite(found.table["se"]).all()


def test_a_level_without_a_catch_is_named():
    tows, formula = TOWS.assign(catch=TOWS["catch"] * (TOWS["stratum"] > 0)), FORMULA + " + factor(stratum)"
    found = fit(tows, formula=formula)
    assert "fixed_effects" in failed(found)
    same(found.table, fit(tows.query("stratum > 0"), GRID.query("stratum > 0"), formula).table, rel=0.01)
    with pytest.raises(fi.InputError, match=r"No tow has a catch at factor\(stratum\) 0"):
        fit(tows, formula=formula, family="delta_gamma")


def test_a_family_whose_mean_is_far_off_is_named():
    with pytest.warns(fi.DataWarning, match="times the observed"):
        assert "total" in failed(fit(TOWS.assign(catch=TOWS["catch"] ** 4), family="delta_lognormal"))


def test_many_groups_share_their_notes():
    tows = TOWS.query("year < 2003").head(140)
    tows = pd.concat([tows.assign(length=k, year=tows["year"] + 10 * k * (tows["year"] > 2001)) for k in range(1, 9)])
    notes = [note for note in fit(tows, by="length", spatiotemporal="off", maps=False).notes if "No survey" in note]
    assert len(notes) < 8 and "length 8" in " ".join(notes)


def test_a_fit_that_stops_short_is_an_error(monkeypatch):
    monkeypatch.setattr(optimiser, "_advance", lambda *_: None)
    with pytest.raises(fi.FitError, match="did not converge"):
        fit()


def test_aliased_columns_are_dropped_unless_the_grid_tells_them_apart():
    tows, formula = TOWS.assign(gear=1.0), FORMULA + " + gear"
    found = fit(tows, GRID.assign(gear=1.0), formula)
    assert said(found, "aliased with other terms: gear")
    same(found.table, plain().table)
    with pytest.raises(fi.InputError, match="cannot tell gear"):
        fit(tows, GRID.assign(gear=2.0), formula)


def test_a_covariate_in_other_units_on_the_grid_gets_a_warning():
    with pytest.warns(fi.DataWarning, match="depth is far beyond"):
        fit(TOWS.assign(depth=TOWS["x"] + 100), GRID.assign(depth=-GRID["x"] - 100), FORMULA + " + depth")


def test_missing_catches_can_be_dropped():
    with pytest.warns(fi.DataWarning, match="left out"):
        found = fit(TOWS.assign(catch=TOWS["catch"].mask(TOWS.index < 5)), missing="drop")
    same(found.table, fit(TOWS.iloc[5:]).table)
    assert found.details["residuals"]["row"].min() == 6


@pytest.mark.parametrize(
    "options, message",
    [
        ({"tows": TOWS.assign(x=TOWS["x"].mask(TOWS.index == 2, 150))}, "1 tow of 400 outside the mesh, in row 3"),
        ({"grid": GRID.assign(x=GRID["x"] + 30)}, "cells of 400 outside the mesh"),
        ({"grid": GRID.assign(x=GRID["x"] * 1000), "mesh": None}, "same units"),
        ({"grid": pd.concat([GRID, GRID])}, "repeats another's position"),
        ({"grid": GRID.assign(area=-1)}, "negative"),
        ({"grid": GRID.assign(year=1990)}, "none of the years"),
        ({"tows": TOWS.assign(depth=TOWS["x"]), "formula": FORMULA + " + depth"}, "grid.*depth"),
        ({"tows": TOWS.assign(catch=TOWS["catch"] - 1)}, "catch is negative"),
        ({"tows": TOWS.assign(catch=np.nan)}, "missing value"),
        ({"tows": TOWS.assign(catch=0)}, "Every catch is zero"),
        ({"tows": TOWS.head(6)}, "too few"),
        ({"tows": TOWS.assign(year=TOWS["year"] + 0.5), "spatiotemporal": "ar1"}, "whole years"),
        ({"tows": TOWS.replace({"year": {2004: 20040}}), "spatiotemporal": "rw"}, "mistyped year"),
        ({"tows": TOWS.assign(effort=900), "formula": FORMULA + " + offset(effort)"}, r"offset\(log"),
        ({"tows": TOWS.assign(part=1), "by": "part"}, "cannot be called part"),
        ({"tows": TOWS.drop(columns="half"), "by": "half"}, "region='half'"),
        ({"family": "poisson"}, "not a whole number"),
        ({"presence": "~ year"}, "delta model"),
        ({"spatial": False, "spatiotemporal": "off"}, "no field"),
    ],
)
def test_faults_are_named(options, message):
    with pytest.raises(fi.InputError, match=message):
        fit(**options)


@pytest.mark.parametrize("options", [{}, {"family": "delta_gamma", "spatiotemporal": "ar1"}])
def test_a_mesh_too_large_is_refused_with_a_size_that_does_fit(options, monkeypatch):
    with pytest.raises(fi.InputError, match=r"vertices=\d+") as refusal:
        fit(mesh=fi.make_mesh(GRID, vertices=400), memory_gb=0.01, **options)
    mesh = fi.make_mesh(GRID, vertices=int(str(refusal.value).split("vertices=")[1].split(")")[0]))
    check = memory.Load.require
    monkeypatch.setattr(memory.Load, "require", lambda *arguments: (check(*arguments), tracemalloc.start()))
    fit(mesh=mesh, memory_gb=0.01, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.003e9 < peak < 0.01e9


def test_every_figure_is_drawn_from_a_saved_result(tmp_path):
    tows = species().query("year != 2002")
    design = fi.stratified_index(tows.assign(area=2500), by="species")
    found = fit(tows, formula="catch ~ 1", spatiotemporal="ar1", by="species", region="half", design_based=design)
    found.save(tmp_path / "index.fishidx")
    loaded = fi.load(tmp_path / "index.fishidx")
    assert len(drawings(loaded)) == 9
    for result, kind in [(MESH, "mesh"), *((loaded, kind) for kind in drawings(loaded))]:
        save_figure(result, tmp_path / f"{kind}.png", kind)
        assert (tmp_path / f"{kind}.png").stat().st_size > 10_000
    for kind, message in (("comparison", "design_based="), ("density", "maps=False")):
        with pytest.raises(fi.InputError, match=message):
            fit(maps=False).plot(kind)


@pytest.mark.parametrize("source", ["poisson", "negative_binomial"])
def test_counts_that_vary_too_much_for_poisson_fail_a_check(source):
    result = fit(simulate(2, source)[0], family="poisson")
    assert ("dispersion" in failed(result)) == (source != "poisson")


def test_stacked_species_without_by_are_warned_of():
    with pytest.warns(fi.DataWarning, match="repeat another's year and position"):
        fit(pd.concat([TOWS, TOWS.assign(catch=TOWS["catch"].to_numpy()[::-1])]))
    assert not said(plain(), "repeat another")


def test_biennial_surveys_cannot_tell_the_sign_of_rho():
    biennial = TOWS.assign(year=2 * TOWS["year"])
    assert said(fit(biennial, formula="catch ~ 1", spatiotemporal="ar1"), "sign of rho")
    assert not said(fit(biennial, spatiotemporal="ar1"), "sign of rho")
