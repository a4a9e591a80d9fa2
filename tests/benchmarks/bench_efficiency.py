"""The two-stage bootstrap against a plain R loop, and the time to an acoustic posterior."""

import time

import numpy as np

import pyfishidx as fi
from tests.benchmarks.measure import Row, best_time, faster, peak_megabytes, r_numbers
from tests.efficiency import cases

PEER = """
tows <- read.csv("tows.csv"); strata <- read.csv("strata.csv"); draws <- read.csv("draws.csv")
seconds <- system.time({
  cells <- split(seq_len(nrow(tows)), list(tows$year, tows$stratum), drop = TRUE)
  first <- sapply(cells, `[`, 1)
  area <- strata$area[match(tows$stratum[first], strata$stratum)]
  year <- factor(tows$year[first])
  totals <- matrix(0, 1000, nlevels(year))
  for (r in 1:1000) {
    rate <- tows$catch / (draws$asymptote[r] + exp(-(draws$slope[r] * tows$backscatter + draws$intercept[r])))
    means <- sapply(cells, function(i) mean(rate[i[sample.int(length(i), replace = TRUE)]]))
    totals[r, ] <- tapply(area * means, year, sum)
  }
  covariance <- cov(totals)
})[["elapsed"]]
cat(seconds, mean(sqrt(diag(covariance))))
"""


def run():
    tows, strata = cases.small_survey(years=40, strata=10, tows=40)
    draws, survey = cases.some_draws(1000), fi.stratified_index(tows, strata, estimate="total")

    def correct():
        return fi.corrected_index(survey, draws, tows, bootstrap="naive", seed=1)

    seconds, mean_se = r_numbers(PEER, tows=tows, strata=strata, draws=draws)
    np.testing.assert_allclose(correct().table["se"].mean(), mean_se, rtol=0.03)
    job = "Corrected index: 1,000 replicates on 16,000 tows"
    yield faster(job, best_time(correct), "an R loop", seconds, 20)
    peak = peak_megabytes(correct)
    yield Row("The same, peak memory allocated", f"{peak:.0f} MB", "", "", "≤ 500 MB", peak <= 500)

    simulated = fi.simulate_efficiency(seed=1)
    noise = {f"x{number}": np.random.default_rng(number).normal(size=355) for number in range(4)}
    for covariates in (cases.COVARIATES, [*cases.COVARIATES, *noise]):
        start = time.perf_counter()
        fit = fi.acoustic_efficiency(
            simulated.table.assign(**noise), simulated.details["layers"], covariates=covariates, seed=1
        )
        seconds, sizes = time.perf_counter() - start, fit.details["parameters"]["ess"]
        job = f"Posterior of 355 tows and {len(sizes)} parameters, with the choice of heights"
        ours = f"{seconds:.3g} s, smallest effective sample size {sizes.min():,.0f}"
        yield Row(job, ours, "", "", "≥ 400 within 60 s", seconds <= 60 and sizes.min() >= 400)
