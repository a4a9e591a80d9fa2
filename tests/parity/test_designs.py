import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import pyfishidx as fx
from tests.support import run_r
from tests.validation.check_designs import horvitz_thompson_and_r, maturing_fish, paired_tows, transect_surveys


def test_horvitz_thompson_equals_survey_and_sampling(tmp_path):
    assert_allclose(*horvitz_thompson_and_r(tmp_path), rtol=1e-10)


def test_transects_ogive_and_calibration_equal_r(tmp_path):
    rng = np.random.default_rng(1)
    transects, strata = transect_surveys(rng, 1, even=False)
    fish, paired = maturing_fish(rng, 1, 1, 200, 0), paired_tows(rng, 12)
    for name, table in {"transects": transects, "fish": fish.astype(int), "paired": paired}.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    calibration = fx.vessel_calibration(paired, effort="effort", weighting="catch", knots=4)
    terms = calibration.details["coefficients"].query("model == 'length'")
    terms.to_csv(tmp_path / "terms.csv", index=False)
    code = """
    ratios <- svyby(~catch, ~stratum, svydesign(~1, strata = ~stratum, weights = ~1, data = read.csv("transects.csv")),
                    svyratio, denominator = ~length)
    ogive <- glm(mature ~ length, binomial, read.csv("fish.csv"), epsilon = 1e-14)
    half <- MASS::dose.p(ogive)
    p <- read.csv("paired.csv"); k <- read.csv("terms.csv")
    d <- merge(p[p$vessel == "old", ], p[p$vessel == "new", ], c("pair", "length"))
    d$x <- pmin(pmax(d$length, k$smallest[1]), k$largest[1])
    fit <- glm(cbind(catch.y, catch.x) ~ splines::ns(x, knots = k$knot[2:3], Boundary.knots = k$knot[c(1, 4)]) +
               offset(log(effort.y / effort.x)), quasibinomial, d, epsilon = 1e-14)
    at_knots <- predict(fit, data.frame(x = k$knot, effort.x = 1, effort.y = 1))
    cat(sprintf("%.17g", c(coef(ratios), SE(ratios), half, attr(half, "SE"), at_knots)))
    """
    theirs = pd.to_numeric(run_r(code, tmp_path, ["survey"]).split())
    by_stratum, ogive = fx.transect_index(transects, strata).details["strata"], fx.maturity_ogive(fish).meta
    assert_allclose([*by_stratum["mean"], *by_stratum["se"]], theirs[:4], rtol=1e-10)
    assert_allclose([ogive["point_50"], ogive["se"], *terms["log_efficiency"]], theirs[4:], rtol=1e-6)
