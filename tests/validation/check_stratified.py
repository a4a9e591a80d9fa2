"""The stratified index against the agency's published biomass, and against simulated truths."""

import numpy as np
import pandas as pd

import pyfishidx as fi
from tests.support import reference_data
from tests.validation.compare import Row, agrees

BERING = {"catch": "catch_kg", "area": "area_km2", "effort": "area_swept_km2", "estimate": "total", "lonely": "zero"}


def _biomass(name, table, file, tolerances):
    expected = pd.read_csv(file)
    both = expected.merge(table, how="left")
    against = f"AFSC, {len(expected)} published values"
    yield agrees(f"{name}: biomass", against, both["index"] / 1e3, both.biomass_t, tolerances[0])
    yield agrees(f"{name}: variance", against, both.se**2 / 1e6, both.biomass_variance_t2, tolerances[1])


def published():
    ebs, nbs = reference_data("survey/ebs_pollock"), reference_data("survey/nbs_multispecies")
    table = fi.stratified_index(ebs / "tows.csv", ebs / "strata.csv", by="subarea", **BERING).table
    yield from _biomass("Eastern Bering Sea pollock", table, ebs / "published_biomass.csv", (9.1e-9, 3.5e-8))
    options = {"catches": nbs / "catch.csv", "tow": "haul_id", "by": ["species_code", "subarea"]}
    table = fi.stratified_index(nbs / "hauls.csv", nbs / "strata.csv", **options, **BERING).table
    yield from _biomass("Northern Bering Sea, 4 species", table, nbs / "published_biomass.csv", (4e-15, 4e-15))

    tows = pd.concat(map(pd.read_csv, [ebs / "tows.csv", ebs / "north_tows.csv"]))
    strata = pd.concat(map(pd.read_csv, [ebs / "strata.csv", nbs / "strata.csv"]))
    series = pd.read_csv(ebs / "published_index_2024.csv").dropna(subset="design_based_kt").query("year > 1982")
    both = series.merge(fi.stratified_index(tows, strata, **BERING).table, how="left")
    against = "the 2024 assessment's table, rounded to 1 kt"
    yield agrees("Pollock index, 1983–2024", against, both["index"] / 1e6, both.design_based_kt, 1.7e-4)


def _covered(what, table, truth, least):
    share = np.mean((table.lower <= truth) & (truth <= table.upper))
    return Row(what, f"{len(table):,} simulated surveys", f"{share:.1%}", f"{least:.0%} to 98%", least <= share <= 0.98)


def coverage(years):
    simulated = fi.simulate_survey(years=years, strata=5, tows_per_stratum=16, seed=11)
    truth = simulated.details["truth"]["index"]
    for interval in ("lognormal", "t", "bootstrap"):
        options = {"effort": "effort", "estimate": "total", "interval": interval, "replicates": 500, "seed": 1}
        table = fi.stratified_index(simulated, simulated.details["strata"], **options).table
        yield _covered(f"Coverage of the 95% {interval} interval, 80 patchy tows", table, truth, 0.90)

    # Strata drift apart by 30% a year, which the imputation must allow for.
    rng, tables, truths = np.random.default_rng(5), [], []
    for _ in range(years // 10):
        mean = rng.lognormal(0, 0.5, (30, 1)) * rng.lognormal(0, 0.5, 8) * rng.gamma(11, 1 / 11, (30, 8))
        year, stratum = np.divmod(np.arange(30 * 8 * 12) // 12, 8)
        tows = pd.DataFrame(
            {"year": year, "stratum": stratum, "area": 1, "catch": rng.gamma(2, mean[year, stratum] / 2)}
        )
        kept = (year >= 10) | ((stratum + year) % 8 >= 3)
        tables.append(fi.stratified_index(tows[kept], unsampled="impute").table.head(10))
        truths.append(mean[:10].mean(axis=1))
    yield _covered("Coverage with 3 of 8 strata imputed", pd.concat(tables), np.concatenate(truths), 0.90)


def run():
    index = fi.stratified_index(fi.example_data("lecture")).table["index"]
    yield agrees("The lecture's 19 tows", "16.67368, as printed", index, [16.67368], 3e-7)
    yield from published()
    yield from coverage(years=2000)
