"""Surveys with lengths and ages, shared by the tests, the validation and the benchmark."""

import functools

import numpy as np
import pandas as pd

import pyfishidx as fi
from tests.benchmarks.measure import r_numbers
from tests.support import reference_data

NBS_LENGTHS = {"length": "length_mm", "count": "frequency", "by": "sex"}
NBS_AGES = NBS_LENGTHS | {"age": "age_years", "unsexed": 3, "bin_width": 10}


@functools.cache
def nbs(name):
    return pd.read_csv(reference_data(f"survey/nbs_multispecies/{name}.csv{'.gz' * (name == 'lengths')}"))


@functools.cache
def nbs_survey(*by):
    return fi.stratified_index(
        nbs("hauls"),
        nbs("strata"),
        catches=nbs("catch"),
        catch="catch_number",
        area="area_km2",
        effort="area_swept_km2",
        tow="haul_id",
        by=["species_code", *by],
        estimate="total",
        missing="drop",
    )


def against_published(column, level):
    """Return our numbers beside the agency's, and the most that its rounding to whole fish can explain."""
    by = ["subarea"] * (level == "stratum")
    at_length = fi.numbers_at_length(nbs_survey("subarea"), nbs("lengths"), replicates=0, **NBS_LENGTHS).table
    at_length = at_length.fillna({"sex": 3, "length": -9})
    keys = ["year", "species_code", *by, "sex"]
    if column == "length":
        ours = fi.numbers_at_length(nbs_survey(*by), nbs("lengths"), replicates=0, **NBS_LENGTHS).table
        rounded = at_length.groupby([*keys, "length"]).size()  # the region sums its strata's rounded cells
    else:
        tables = nbs("lengths"), nbs("specimens")
        ours = fi.numbers_at_age(nbs_survey(*by), *tables, gaps="unknown", replicates=0, **NBS_AGES).table
        rounded = at_length.groupby(keys).size() + 1  # each length is rounded, and then their sum
    published = nbs(f"published_at_{column}").query("area_level == @level")
    published = published.rename(columns={"length_mm": "length", "age_years": "age", "area_id": "subarea"})
    ours = ours[ours["species_code"].isin(published["species_code"]) & (ours["index"] > 0)]
    both = ours.fillna({"sex": 3, column: -9}).merge(published, "outer", on=[*keys, column])
    both = both.join(rounded.rename("rounded") / 2, on=rounded.index.names)
    return both["index"].fillna(0), both["number_fish"].fillna(0), both["rounded"] + 1e-6


def simulated(seed=1, *, index=None, **size):
    """Return a simulated survey's index of total numbers, and the simulation's tables."""
    simulation = fi.simulate_survey(seed=seed, **size)
    tables = simulation.details | {"tows": simulation.table}
    options = {"effort": "effort", "estimate": "total"} | (index or {})
    return fi.stratified_index(tables["tows"], tables["strata"], **options), tables


def aged_by_length_class(seed, years=12):
    """Return a survey of schooling fish in which each year ages 20 fish of each 2 cm class, drawn from all tows."""
    rng = np.random.default_rng(seed)
    age = np.arange(1, 7)
    density = rng.lognormal(0, 0.6, (years, 1, 6)) * rng.lognormal(0, 0.4, (1, 4, 6)) * 25 * np.exp(-0.4 * age)
    year, stratum = np.divmod(np.arange(years * 80) // 20, 4)
    caught = rng.poisson(density[year, stratum] * rng.gamma(1, 1, (year.size, 1)) * rng.gamma(4, 0.25, (year.size, 6)))
    tow, younger = np.divmod(np.repeat(np.arange(caught.size), caught.ravel()), 6)
    length = 80 * (1 - np.exp(-0.25 * age[younger])) * rng.normal(1, 0.1, tow.size) // 2 * 2
    fish = pd.DataFrame({"year": year[tow], "tow": tow, "length": length, "age": age[younger]})
    tows = pd.DataFrame({"year": year, "tow": range(year.size), "stratum": stratum, "catch": caught.sum(axis=1)})
    truth = {"year": np.repeat(range(years), 6), "age": np.tile(age, years), "index": density.mean(axis=1).ravel()}
    measured = fish.sample(frac=1, random_state=rng).groupby("tow").head(40)
    return fi.stratified_index(tows.assign(area=1)), {
        "lengths": measured[["tow", "length"]].value_counts().reset_index(),
        "specimens": fish.sample(frac=1, random_state=rng).groupby(["year", "length"]).head(20),
        "truth_at_age": pd.DataFrame(truth),
    }


def simulated_ages(simulate, seeds, replicates):
    """Return numbers at age beside their truth, for several simulated surveys."""
    found = []
    for seed in seeds:
        survey, tables = simulate(seed)
        ages = fi.numbers_at_age(survey, tables["lengths"], tables["specimens"], replicates=replicates, seed=seed)
        both = tables["truth_at_age"].rename(columns={"index": "truth"}).merge(ages.table, "left", on=["year", "age"])
        found.append(both.fillna({"index": 0, "lower": 0, "upper": 0}))
    return _scored(found)


def _scored(found):
    both = pd.concat(found, ignore_index=True)
    return both.assign(ratio=both["index"] / both["truth"], covered=both["truth"].between(both["lower"], both["upper"]))


def simulated_biology(seeds, replicates):
    """Return mean lengths at the common ages, and spawning biomass, each beside its truth."""
    length = np.arange(5, 121)
    mean = 90 * (1 - np.exp(-0.22 * np.arange(1, 9)))
    density = np.exp(-0.5 * ((length[:, None] - mean) / (0.08 * mean + 1)) ** 2)
    spawning_weight = (0.01 * length**3 / (1 + np.exp((45 - length) / 4))) @ density / density.sum(axis=0)
    sizes, spawners = [], []
    for seed in seeds:
        survey, tables = simulated(seed)
        lengths, specimens = tables["lengths"], tables["specimens"]
        size = fi.size_at_age(specimens, fi.numbers_at_length(survey, lengths, replicates=0)).table.query("age <= 5")
        size = size.rename(columns={"length": "index", "length_lower": "lower", "length_upper": "upper"})
        sizes.append(size.assign(truth=mean[size["age"] - 1]))
        curves = fi.length_weight(specimens), fi.maturity_ogive(specimens)
        biomass = fi.spawning_biomass(survey, lengths, *curves, replicates=replicates, seed=seed).table
        spawners.append(
            biomass.assign(truth=tables["truth_at_age"]["index"].to_numpy().reshape(-1, 8) @ spawning_weight)
        )
    return _scored(sizes), _scored(spawners)


# The same bootstrap as an R user writes it: tows within strata, then fish within tows, and a new key each time.
DATA_TABLE_LOOP = """
suppressMessages(library(data.table))
setDTthreads(1)
set.seed(1)
tows <- fread("tows.csv")[fread("strata.csv"), on = "stratum"]
lengths <- fread("lengths.csv")
fish <- setkey(lengths[rep(seq_len(.N), count), .(tow, length)], tow)
aged <- setkey(fread("specimens.csv")[, .(tow, length, age)], tow)
within_tows <- function(pool, picked) {
  drawn <- pool[picked, on = "tow", nomatch = NULL, allow.cartesian = TRUE]
  size <- tabulate(drawn$pick, nrow(picked))
  first <- cumsum(size) - size
  drawn[first[pick] + ceiling(runif(.N) * size[pick])][, measured := size[pick]]
}
one_replicate <- function() {
  picked <- tows[tows[, .(row = .I[sample.int(.N, .N - 1L, TRUE)], n = .N), by = .(year, stratum)]$row]
  picked[, c("number", "weight") := .(area * catch / effort / .N, (.N + 1) / .N), by = .(year, stratum)]
  picked <- picked[, .(tow, year, number, weight, pick = .I)]
  at_length <- within_tows(fish, picked)[, each := number / measured][, .(number = sum(each)), by = .(year, length)]
  key <- within_tows(aged, picked)[, .(n = sum(weight)), by = .(year, length, age)]
  key[, share := n / sum(n), by = .(year, length)]
  key[at_length, on = .(year, length), nomatch = NULL][, .(index = sum(share * number)), by = .(year, age)]
}
seconds <- system.time(draws <- rbindlist(lapply(seq_len(REPLICATES), function(i) one_replicate())))[["elapsed"]]
sds <- draws[, .(sd = sd(c(index, rep(0, REPLICATES - .N)))), keyby = .(year, age)]
cat(seconds, sds$sd, "\\n")
"""


def data_table_loop(tables, replicates):
    """Return the R loop's seconds, and its SEs by year and age. It leaves the keys' gaps unknown."""
    inputs = {name: tables[name] for name in ("tows", "strata", "lengths", "specimens")}
    seconds, *errors = r_numbers(DATA_TABLE_LOOP.replace("REPLICATES", f"{replicates}L"), **inputs)
    return seconds, np.array(errors)
