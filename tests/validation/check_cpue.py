"""Standardised CPUE against the lecture, R, published results and simulations."""

import tempfile
from pathlib import Path

import numpy as np

from pyfishidx import nominal_cpue, standardize_cpue
from tests.fishery import cpue_cases as cases
from tests.validation.compare import Row, agrees

RUNS = 400


def run():
    pooled = nominal_cpue(cases.lecture_table()).table["index"].round(1)
    yield agrees("Pooled CPUE of two vessels", "Cadigan's lecture", pooled, [3.0, 2.9, 2.7, 2.6, 2.5, 2.4], 0)
    flat = standardize_cpue(cases.lecture_table(), "catch ~ year + factor(vessel) + offset(log(effort))")
    yield agrees("Their standardised index is flat", "Cadigan's lecture", flat.table["index"], [3.0] * 6, 1e-9)

    with tempfile.TemporaryDirectory() as folder:
        fits = cases.grid_against_r(Path(folder))
    for column, what in (("estimate", "Coefficients"), ("se", "Their SEs")):
        ours = np.concatenate([cases.coefficients(result, part)[column] for _, result, part, _ in fits])
        yield agrees(
            f"{what}, {len(fits)} CPUE fits", "R glm", ours, np.concatenate([f[3][column] for f in fits]), 1e-6
        )
    ours = [result.details["fit"].set_index("part")["dispersion"][part] for _, result, part, _ in fits]
    yield agrees(f"Dispersion, {len(fits)} CPUE fits", "R glm", ours, [f[3]["dispersion"] for f in fits], 1e-6)

    for model, ours, theirs in cases.published_sps():
        gap, most = np.abs(ours - theirs).max(), cases.ROUNDING[model]
        yield Row(f"CPUE index and SEs, {model}", "Haddon's cede vignette", f"{gap:.2g}", f"{most:g}", gap <= most)
    _, ours, theirs = zip(*cases.expected_models(), strict=True)
    yield agrees("Eight sps and hilsa models", "R lm and glm", np.concatenate(ours), np.concatenate(theirs), 1e-6)

    for family, cluster in [
        *((family, None) for family in cases.FAMILIES),
        ("gamma", "trip"),
        ("delta_lognormal", "trip"),
    ]:
        share = cases.coverage(family, RUNS, cluster=cluster)
        what = f"Coverage of 95% CPUE intervals, {family}" + (", clustered by trip" if cluster else "")
        yield Row(what, f"{RUNS} simulated logbooks", f"{share:.1%}", "93–97%", 0.93 <= share <= 0.97)
