"""The spatiotemporal index against sdmTMB, finite differences, published pollock series and a known truth."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd

import pyfishidx as fi
from tests.spatial import cases
from tests.support import reference_data
from tests.validation.compare import Row, agrees

TRIALS = 400


def cod_rows():
    for model in cases.COD_MODELS:
        ours, (index, parameters) = cases.fit_cod(model), cases.expected_cod(model)
        gap = abs(ours.meta["log_likelihood"] - parameters["all", "log_likelihood"])
        yield Row(f"Cod, {model}: log-likelihood", "sdmTMB 0.6.0", f"{gap:.2g}", "0.01, absolute", gap <= 0.01)
        yield agrees(f"Cod, {model}: index", "sdmTMB 0.6.0", ours.table["index"], index["index"], 0.005)
        yield agrees(f"Cod, {model}: se_log", "sdmTMB 0.6.0", ours.table["se_log"], index["se_log"], 0.02)
    for name, size in {"205 vertices": {"vertices": 205}, "a 10 km cutoff": {"cutoff": 10}}.items():
        mesh = fi.make_mesh(cases.cod("tows"), **size)
        for model in cases.COD_MODELS:
            ours, theirs = cases.fit_cod(model, mesh).table["index"], cases.expected_cod(model)[0]["index"]
            yield agrees(f"Cod, {model}: index on our mesh of {name}", "sdmTMB on its mesh", ours, theirs, 0.2)


def gradient_row():
    models = [cases.small_model(family, *fields)[:2] for family in cases.FAMILIES for fields in cases.FIELDS]
    error = max(cases.gradient_error(*model) for model in models)
    what = f"Spatial likelihood: gradient, {len(models)} pairs of distribution and fields"
    return Row(what, "central differences", f"{error:.2g}", "1e-06", error <= 1e-6)


def pollock_rows():
    tows, strata, grid = cases.pollock()
    tracemalloc.start()
    mesh = fi.make_mesh(tows, longitude="longitude_deg", latitude="latitude_deg", vertices=260)
    ours = fi.spatial_index(tows, grid, "catch_kg ~ 0 + factor(year) + offset(log(area_swept_km2))", mesh=mesh)
    peak = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    what = f"Pollock, 1982–2025 ({len(ours.table)} surveys), 260 vertices"
    yield Row(f"{what}: peak allocation", "a budget", f"{peak:.2f} GB", "4 GB", peak <= 4)
    passed = ours.details["checks"]["passed"]
    yield Row(f"{what}: checks passed", "its own checks", f"{passed.sum()} of {len(passed)}", "all", passed.all())

    columns = {"catch": "catch_kg", "effort": "area_swept_km2", "area": "area_km2"}
    design = fi.stratified_index(tows, strata, estimate="total", lonely="zero", **columns).table
    published = pd.read_csv(reference_data("survey/ebs_pollock/published_index_2024.csv"))
    others = {
        "the stratified index of the same tows": (design.set_index("year")["index"], 0.9),
        "the published VAST series (density-corrected, with the north)": (published.set_index("year")["vast_kt"], 0.8),
    }
    for name, (series, least) in others.items():
        logs = np.log(pd.concat([ours.table.set_index("year")["index"], series], axis=1).dropna())
        found = logs.corr().iloc[0, 1]
        yield Row(f"{what}: correlation of log indices", name, f"{found:.3f}", f"≥ {least}", found >= least)
    ratio = np.median(ours.table["index"] / design["index"])
    yield Row(f"{what}: median ratio", "the stratified total", f"{ratio:.3f}", "0.8 to 1.25", 0.8 <= ratio <= 1.25)


def gap_rows():
    mesh = fi.make_mesh(cases.simulate(0)[1], vertices=100)
    truth, spatial, design = map(np.array, zip(*(cases.gap_trial(seed, mesh) for seed in range(TRIALS)), strict=True))
    against, what = f"the truth in {TRIALS} simulated surveys", "Half of the area missed in one year"
    ratio, covered = {}, {}
    for name, found in (("spatial", spatial), ("stratified", design)):
        ratio[name] = (found[:, 2, 0] / truth[:, 2]).mean()
        covered[name] = (found[..., 1] <= truth) & (truth <= found[..., 2])
    measured = f"{ratio['spatial']:.3f} (stratified mean: {ratio['stratified']:.3f})"
    yield Row(f"{what}: index / truth that year", against, measured, "0.9 to 1.1", abs(ratio["spatial"] - 1) <= 0.1)
    for name, years in (("that year", [2]), ("in the other years", [0, 1, 3, 4])):
        share, theirs = (covered[kind][:, years].mean() for kind in ("spatial", "stratified"))
        measured = f"{share:.1%} (stratified mean: {theirs:.1%})"
        yield Row(f"{what}: coverage of 95% intervals {name}", against, measured, "≥ 90%", share >= 0.9)


def run():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fi.DataWarning)
        yield from cod_rows()
        yield gradient_row()
        yield from pollock_rows()
        yield from gap_rows()
