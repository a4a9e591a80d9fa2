"""The data that the tests, the validation and the benchmark share."""

import numpy as np
import pandas as pd

import pyfishidx as fi
from tests.support import reference_data

AGENCY = {"effort": "area_swept_km2", "area": "area_km2", "tow": "haul_id", "estimate": "total"}
LENGTHS = {"length": "length_mm", "count": "frequency", "length_unit": "mm"}
COVARIATES = ["depth", "temperature"]
# The years in which the published matrix is not that of these tows.
DIFFERENT_YEARS = [2017, 2019, 2021, 2022, 2023]


def read(name):
    return pd.read_csv(reference_data(f"survey/{name}"))


def agency_draws():
    return read("ebs_pollock/efficiency_draws.csv").rename(columns={"slope_nmi2_per_m2": "slope"})


def efficiency(draws, backscatter):
    """Return tows × draws, written apart from the package's own formula."""
    exponent = draws["intercept"].to_numpy() + np.outer(backscatter, draws["slope"])
    return draws["asymptote"].to_numpy() + np.asarray(draws.get("sign", 1)) * np.exp(-exponent)


def northern_rates():
    """Return our corrected kg per hectare and the agency's, for the tows with a count and lengths."""
    tows = read("nbs_density_correction/tows.csv")
    survey = fi.stratified_index(tows, read("nbs_multispecies/strata.csv"), catch="catch_kg", **AGENCY)
    echo = fi.trawl_backscatter(survey, read("nbs_density_correction/lengths.csv"), number="catch_number", **LENGTHS)
    rates = fi.corrected_index(survey, agency_draws(), echo, replicates=2).details["efficiency"]["corrected_rate"]
    complete = echo.table["rule"] == "own lengths"
    return rates[complete] / 100, tows.loc[complete, "published_corrected_cpue_kg_per_ha"]


def shelf_survey():
    """Return the shelf's biomass index, and its tows with the backscatter that the agency's correction implies."""
    tows = read("ebs_pollock/tows.csv").merge(read("ebs_pollock/published_corrected_cpue.csv"))
    grid = np.append(0, np.geomspace(0.01, 3e5, 3000))
    factor = (100 * tows["corrected_cpue_kg_per_ha"] * tows["area_swept_km2"] / tows["catch_kg"]).fillna(0)
    tows["backscatter"] = np.interp(factor, (1 / efficiency(agency_draws(), grid)).mean(axis=1), grid)
    return fi.stratified_index(tows, read("ebs_pollock/strata.csv"), catch="catch_kg", lonely="zero", **AGENCY), tows


def against_published_covariance(index):
    """Return our SDs over the published ones in the comparable years, and both mean correlations."""
    published = read("ebs_pollock/published_covariance_2024.csv").pivot(index="year_a", columns="year_b").to_numpy()
    matrices = index.covariance.to_numpy() / 1e6, published
    ours, theirs = (np.sqrt(np.diag(matrix)) for matrix in matrices)
    pairs = np.triu_indices(len(published), 1)
    correlations = [(m / np.outer(sd, sd))[pairs].mean() for m, sd in zip(matrices, (ours, theirs), strict=True)]
    return (ours / theirs)[~index.table["year"].isin(DIFFERENT_YEARS)], *correlations


def fit_simulated(simulated, **options):
    return fi.acoustic_efficiency(simulated, simulated.details["layers"], **{"covariates": COVARIATES} | options)


def covered(fit, simulated):
    """Say of each parameter whether its interval holds the truth."""
    table = fit.details["parameters"].merge(simulated.details["parameters"])
    assert len(table) == len(simulated.details["parameters"])
    return table["value"].between(table["lower"], table["upper"]).to_numpy()


def raw_and_corrected(simulated, curve, **options):
    tows = simulated.details["tows"]
    raw = fi.stratified_index(tows, simulated.details["strata"], estimate="total")
    return raw, fi.corrected_index(raw, curve, tows, **options)


def exponent(index, simulated):
    """Return the power of the truth that an index follows: 1 if it is proportional."""
    return np.polyfit(np.log(simulated.details["truth"]["index"]), np.log(index.table["index"]), 1)[0]


def some_draws(count=200, seed=0):
    rng = np.random.default_rng(seed)
    columns = {"asymptote": (0.45, 0.08), "slope": (5e-4, 0.25), "intercept": (0.65, 0.1)}
    return pd.DataFrame({name: middle * rng.lognormal(0, sd, count) for name, (middle, sd) in columns.items()})


def small_survey(years=4, strata=3, tows=8, seed=0):
    """Return patchy tows whose backscatter is ten times their catch, and their strata."""
    rng = np.random.default_rng(seed)
    year, stratum = np.divmod(np.arange(years * strata * tows) // tows, strata)
    catch = np.round(rng.gamma(0.7, 60 * (1 + year) * (1 + stratum)) * (rng.random(year.size) > 0.15), 2)
    table = pd.DataFrame({"year": 2001 + year, "tow": np.arange(year.size) + 1, "stratum": stratum, "catch": catch})
    areas = pd.DataFrame({"stratum": np.arange(strata), "area": 20.0 + 15 * np.arange(strata)})
    return table.assign(backscatter=10 * catch), areas


def interval_coverage(surveys, seed=0):
    """Return the share of 95% intervals that hold the truth, when the true curve is one more draw like the others."""
    rng, draws, hits = np.random.default_rng(seed), some_draws(400), []
    tows, strata = small_survey(years=4, strata=3, tows=40)
    scale = 60 * (tows["year"] - 2000) * (1 + tows["stratum"])
    quantiles = np.sort(rng.gamma(2, 0.5, 100_000)).reshape(500, -1).mean(axis=1)
    for number in range(surveys):
        true_curve = some_draws(1, seed=[seed, number + 1])
        means = {s: np.mean(s * quantiles / efficiency(true_curve, 10 * s * quantiles)[:, 0]) for s in set(scale)}
        cells = tows.assign(mean=scale.map(means)).drop_duplicates(["year", "stratum"]).merge(strata)
        truth = (cells["mean"] * cells["area"]).groupby(cells["year"]).sum().to_numpy()
        catch = scale * rng.gamma(2, 0.5, len(tows))
        sample = tows.assign(catch=catch, backscatter=10 * catch)
        raw = fi.stratified_index(sample, strata, estimate="total")
        table = fi.corrected_index(raw, draws, sample, replicates=400, seed=number).table
        hits.append((table["lower"] <= truth) & (truth <= table["upper"]))
    return np.mean(hits)


def aged_survey():
    """Return a simulated survey with lengths and ages, its backscatter, and a curve that bites at its densities."""
    simulated = fi.simulate_survey(years=5, strata=3, tows_per_stratum=10, seed=3)
    survey = fi.stratified_index(simulated, simulated.details["strata"], effort="effort", estimate="total")
    draws = some_draws()
    return (
        simulated,
        survey,
        fi.trawl_backscatter(survey, simulated.details["lengths"]),
        draws.assign(slope=draws["slope"] * 40),
    )
