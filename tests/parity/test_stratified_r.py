import itertools

import numpy as np
import pandas as pd
import pytest

import pyfishidx as fi
from tests.support import run_r


def test_the_lecture_in_r(tmp_path):
    tows = fi.example_data("lecture")
    tows.to_csv(tmp_path / "tows.csv", index=False)
    code = """
    d <- read.csv("tows.csv")
    stratified <- weighted.mean(tapply(d$catch, d$stratum, mean), tapply(d$area, d$stratum, unique))
    cat(sprintf("%.17g", c(stratified, mean(d$catch))))
    """
    stratified, unweighted = map(float, run_r(code, tmp_path).split())
    assert (round(stratified, 5), round(unweighted, 5)) == (16.67368, 18.31579)
    assert fi.stratified_index(tows).table["index"][0] == pytest.approx(stratified, rel=1e-14)


SURVEY = """
tows <- read.csv("tows.csv")
grid <- read.csv("grid.csv")
for (i in seq_len(nrow(grid))) {
  options(survey.lonely.psu = c(zero = "certainty", average = "average", adjust = "adjust")[[grid$lonely[i]]])
  d <- tows[tows$design == grid$design[i], ]
  d$rate <- d$catch / d$minutes * 30
  d$units <- d$area / 2
  d$w <- d$units / ave(d$units, d$stratum, FUN = length)
  design <- svydesign(~1, strata = ~stratum, weights = ~w, fpc = if (as.logical(grid$fpc[i])) ~units, data = d)
  estimator <- if (grid$estimate[i] == "mean") svymean else svytotal
  found <- estimator(~rate, design, deff = if (as.logical(grid$fpc[i])) TRUE else "replace")
  cat(sprintf("%.17g", c(coef(found), SE(found), deff(found))), "\\n")
}
"""


def test_r_survey_over_a_grid_of_designs(tmp_path):
    rng = np.random.default_rng(8)
    sizes = [[2, 2], [5, 9, 3, 30], [1, 4, 6], [1, 1, 7, 2, 12], [3, 1, 8]]
    designs = []
    for number, n in enumerate(sizes):
        area = 2.0 * (n + rng.integers(1, 40, len(n)))
        if number == 4:
            area[:2] = 6, 2  # a census of two strata, one of them a single tow
        catch = rng.lognormal(2, 1.5, sum(n)) * (rng.random(sum(n)) < 0.8)
        columns = {"stratum": np.repeat(range(len(n)), n), "area": np.repeat(area, n), "catch": catch}
        designs.append(pd.DataFrame(columns).assign(design=number, minutes=rng.uniform(20, 35, sum(n))))
    cases = itertools.product(range(len(sizes)), ["mean", "total"], [False, True], ["zero", "average", "adjust"])
    grid = pd.DataFrame(cases, columns=["design", "estimate", "fpc", "lonely"])
    pd.concat(designs).to_csv(tmp_path / "tows.csv", index=False)
    grid.to_csv(tmp_path / "grid.csv", index=False)
    expected = np.loadtxt(run_r(SURVEY, tmp_path, ["survey"]).splitlines())
    assert len(expected) == 60
    for case, theirs in zip(grid.to_dict("records"), expected, strict=True):
        tows = designs[case.pop("design")]
        ours = fi.stratified_index(tows, effort="minutes", standard_effort=30, unit_area=2, **case)
        found = [ours.table["index"][0], ours.table.se[0], ours.details["diagnostics"].design_effect[0]]
        np.testing.assert_allclose(found, theirs, rtol=1e-10, err_msg=str(case))
