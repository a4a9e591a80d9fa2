"""standardize_cpue, from a DataFrame to the index with its covariance, against R's glm and glum."""

import numpy as np

from pyfishidx import simulate_logbook, standardize_cpue
from tests.benchmarks.measure import Row, best_time, faster, peak_megabytes, r_numbers

LECTURE = "catch ~ 0 + factor(year) + factor(area)/factor(month) + offset(log(effort))"
WITH_VESSELS = LECTURE + " + factor(vessel)"
COLUMNS = ["year", "month", "area", "vessel", "effort", "catch"]


def logbook(records, years, vessels, areas):
    return simulate_logbook(records=records, years=years, vessels=vessels, areas=areas, seed=1).table[COLUMNS]


def glum_year_effects(records):
    """Fit the same model, with area and month as one factor, which is glum's fastest form of it."""
    from glum import GeneralizedLinearRegressor

    factors = records[["year", "vessel"]].assign(cell=records["area"] * 12 + records["month"]).astype("category")
    model = GeneralizedLinearRegressor(family="gamma", link="log", alpha=0, drop_first=True, gradient_tol=1e-6)
    data = {"X": factors, "y": records["catch"].to_numpy(), "offset": np.log(records["effort"].to_numpy())}
    model.fit(**data)
    model.covariance_matrix(**data, robust=False, expected_information=True)
    return model.coef_[: records["year"].nunique() - 1]


def against_glum(job, records, target, repeats):
    result = standardize_cpue(records, WITH_VESSELS)
    ours = best_time(lambda: standardize_cpue(records, WITH_VESSELS), 2 + repeats)
    found = []
    peer = best_time(lambda: found.append(glum_year_effects(records)), repeats)
    index = result.table["index"].to_numpy()
    assert np.allclose(np.log(index[1:] / index[0]), found[0], atol=1e-3)
    return faster(f"{job}, {len(result.details['coefficients']):,} coefficients", ours, "glum", peer, target)


def run():
    records = logbook(171_000, 20, 600, 9)
    ours = best_time(lambda: standardize_cpue(records, LECTURE), 5)
    code = f"""
    records <- read.csv("records.csv")
    seconds <- system.time({{fit <- glm({LECTURE}, Gamma("log"), records); vcov(fit)}})[["elapsed"]]
    cat(seconds, sprintf("%.10f", coef(fit)[[1]]))
    """
    peer, first = r_numbers(code, records=records)
    assert np.isclose(standardize_cpue(records, LECTURE).details["coefficients"]["estimate"][0], first, rtol=1e-4)
    yield faster("Gamma CPUE model, 171,000 records, 127 coefficients", ours, "R glm", peer, 100)
    yield against_glum("With 600 vessels added", records, 5, 3)

    records = logbook(2_000_000, 30, 2000, 39)
    yield against_glum("Two million records", records, 15, 1)
    peak = peak_megabytes(lambda: standardize_cpue(records, WITH_VESSELS))
    yield Row("Two million records, memory beyond the input", f"{peak:.0f} MB", "", "", "≤ 1000 MB", peak <= 1000)
