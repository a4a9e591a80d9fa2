"""The stratified index against R's survey and data.table."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import pyfishidx as fi
from tests.benchmarks.measure import Row, best_time, faster, peak_megabytes, r_numbers

PEERS = """
suppressMessages({library(survey); library(data.table)})
tows <- fread("tows.csv"); strata <- fread("strata.csv"); catches <- fread("catches.csv")
tows[strata, area := i.area, on = "stratum"][, w := area / .N, by = .(year, stratum)]

with_data_table <- function() {
  full <- catches[CJ(tow = tows$tow, species = unique(catches$species)), on = .(tow, species)]
  full[is.na(catch), catch := 0]
  full[tows, `:=`(year = i.year, stratum = i.stratum, area = i.area, rate = catch / i.effort), on = "tow"]
  cells <- full[, .(m = mean(rate), v = var(rate), n = .N), by = .(species, year, stratum, area)]
  cells[, .(index = sum(area * m), se = sqrt(sum(area^2 * v / n))), by = .(species, year)]
}
table_time <- min(replicate(3, system.time(with_data_table())[["elapsed"]]))

rates <- matrix(0, nrow(tows), max(catches$species), dimnames = list(NULL, paste0("s", 1:max(catches$species))))
rates[cbind(catches$tow, catches$species)] <- catches$catch / tows$effort[catches$tow]
wide <- split(data.frame(tows, rates), tows$year)
design_of <- function(d) svydesign(~1, strata = ~stratum, weights = ~w, data = d)
survey_time <- system.time(
  found <- lapply(wide, function(d) svytotal(reformulate(colnames(rates)), design_of(d)))
)[["elapsed"]]
boot_time <- system.time(for (d in wide) {
  svytotal(~s1, as.svrepdesign(design_of(d[c("stratum", "w", "s1")]), type = "subbootstrap", replicates = 1000))
})[["elapsed"]]
cat(sprintf("%.12g", c(table_time, survey_time, boot_time, sum(sapply(found, SE)), sum(with_data_table()$se))))
"""


def tables(years=44, species=200, per_year=376):
    rng = np.random.default_rng(1)
    count = years * per_year
    tows = pd.DataFrame(
        {
            "year": np.arange(count) // per_year + 1982,
            "tow": np.arange(1, count + 1),
            "stratum": np.arange(count) % per_year % 12,
            "effort": rng.uniform(0.04, 0.05, count),
        }
    )
    tow, code = np.nonzero(rng.random((count, species), dtype=np.float32) < 0.15)
    catches = pd.DataFrame({"tow": tow + 1, "species": code + 1, "catch": rng.lognormal(1, 1.5, tow.size)})
    return tows, pd.DataFrame({"stratum": range(12), "area": rng.uniform(5e3, 9e4, 12)}), catches


def job(tows, strata, catches, **options):
    options |= {"catches": catches, "tow": "tow", "by": "species", "effort": "effort", "estimate": "total"}
    return lambda: fi.stratified_index(tows, strata, **options)


def run():
    tows, strata, catches = tables()
    small = job(tows, strata, catches)
    data_table, survey, subbootstrap, *sums = r_numbers(PEERS, tows=tows, strata=strata, catches=catches)
    np.testing.assert_allclose(sums, small().table.se.sum(), rtol=1e-9)
    ours = best_time(small, 7)
    name = "Stratified index, 200 species × 44 years × 376 tows"
    yield faster(name, ours, "R survey", survey, 100)
    yield faster(name, ours, "data.table", data_table, 10)
    one = job(tows, strata, catches[catches.species == 1], interval="bootstrap", seed=1)
    yield faster("Its 1,000-replicate bootstrap, one species", best_time(one), "subbootstrap", subbootstrap, 100)

    large = job(*tables(years=440))
    for what, unit, a, b in (
        ("time", "s", ours, best_time(large, 5)),
        ("memory", "MB", peak_megabytes(small), peak_megabytes(large)),
    ):
        yield Row(
            f"Ten times the data: {what}",
            f"{b:.3g} {unit}",
            f"a tenth: {a:.3g} {unit}",
            f"{b / a:.3g}×",
            "≤ 12×",
            b <= 12 * a,
        )

    with tempfile.TemporaryDirectory() as folder:
        fi.example_data("lecture").to_csv(path := Path(folder) / "tows.csv", index=False)
        shell, imports = (
            best_time(lambda words=words: subprocess.run([sys.executable, *words], check=True, capture_output=True), 5)
            for words in (["-m", "pyfishidx", "stratified-index", path], ["-c", "import pandas, pyarrow"])
        )
    peer = f"importing pandas and pyarrow: {imports:.3g} s"
    yield Row(
        "The lecture example from the shell",
        f"{shell:.3g} s",
        peer,
        f"{shell / imports:.3g}×",
        "≤ 2×",
        shell <= 2 * imports,
    )
