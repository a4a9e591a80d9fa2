"""Survey designs, calibration and maturity against R, published fits and simulations with a known truth."""

import itertools
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.special import expit

import pyfishidx as fx
from tests.support import reference_data, run_r
from tests.validation.compare import Row, agrees

# species, variable: fish, intercept, slope, 50% point
OREGON = {
    ("yelloweye_rockfish", "length"): (148, -16.94826, 0.4371786, 38.76736),
    ("yelloweye_rockfish", "age"): (148, -5.871265, 0.5057368, 11.60933),
    ("cabezon", "length"): (525, -14.73497, 0.3352883, 43.94717),
    ("cabezon", "age"): (299, -4.645413, 1.146536, 4.051692),
}
LENGTHS = np.arange(10, 71, 2)

R_SAMPLE = """
set.seed(4)
size <- runif(60, 1, 6); y <- rpois(60, 9 * size * rexp(60))
p <- inclusionprobabilities(size, 15); joint <- UPmidzunopi2(p); s <- which(UPmidzuno(p) == 1)
d <- data.frame(catch = y[s], probability = p[s]); joint <- joint[s, s]
total <- function(form) svytotal(~catch, svydesign(~1, fpc = ~probability, data = d, variance = form,
                                                   pps = ppsmat(joint, tolerance = 0)))
replaced <- svytotal(~catch, svydesign(~1, probs = ~probability, data = d))
save <- function(x, name) write.csv(format(x, digits = 17), name, row.names = FALSE, quote = FALSE)
save(d, "sample.csv"); save(as.data.frame(joint), "joint.csv")
save(data.frame(total = coef(total("HT"))[[1]], horvitz_thompson = vcov(total("HT"))[1],
                yates_grundy = vcov(total("YG"))[1], with_replacement = vcov(replaced)[1],
                deville = varest(d$catch, pik = d$probability),
                sampling = varHT(d$catch, joint, method = 1)[1]), "answers.csv")
"""


def horvitz_thompson_and_r(folder):
    """Return our total and variances of a Midzuno sample, and R's."""
    run_r(R_SAMPLE, folder, ["survey", "sampling"])
    sample, joint, theirs = folder / "sample.csv", folder / "joint.csv", pd.read_csv(folder / "answers.csv").iloc[0]
    exact = fx.horvitz_thompson(sample, joint=joint).table
    ours = [
        exact["index"][0],
        exact["se"][0] ** 2,
        fx.horvitz_thompson(sample, joint=joint, variance="yates_grundy").table["se"][0] ** 2,
        fx.horvitz_thompson(sample, variance="with_replacement").table["se"][0] ** 2,
        fx.horvitz_thompson(sample).table["se"][0] ** 2,
        exact["se"][0] ** 2,
    ]
    return ours, theirs.to_numpy()


def lecture_sample():
    """Return the lecture's survey with its inclusion probabilities, and their joint matrix."""
    tows = fx.example_data("lecture")
    n, units = tows.groupby("stratum")["catch"].transform("size").to_numpy(), tows["area"].to_numpy()
    same = np.equal.outer(*[tows["stratum"].to_numpy()] * 2)
    joint = np.where(same, n * (n - 1) / (units * (units - 1)), np.outer(n / units, n / units))
    np.fill_diagonal(joint, n / units)
    return tows.assign(probability=n / units), joint


def over_all_samples(rng, sizes=(3,), form="horvitz_thompson"):
    """Return the expected total and variance estimate under an arbitrary design on 7 units, and their true values."""
    catch = rng.gamma(1, 20, 7)
    samples = [s for size in sizes for s in itertools.combinations(range(7), size)]
    chance = rng.dirichlet(np.ones(len(samples)))
    member = np.array([np.isin(range(7), s) for s in samples])
    joint = member.T @ (member * chance[:, None])
    year, unit = np.nonzero(member)
    table = pd.DataFrame({"year": year, "tow": unit, "catch": catch[unit], "probability": np.diag(joint)[unit]})
    found = fx.horvitz_thompson(table, joint=pd.DataFrame(joint), tow="tow", variance=form).table
    expected = [chance @ found["index"], chance @ found["variance"]]
    return expected, [catch.sum(), chance @ (found["index"] - catch.sum()) ** 2]


def oregon_ogives():
    path, ours = reference_data("fishery/maturity/oregon_females.csv"), []
    for species, at in OREGON:
        table = fx.maturity_ogive(path, at=at, length="length_cm", by="species").table.set_index("species")
        ours.append(table.loc[species, ["n", "intercept", "slope", "point_50"]].to_list())
    return ours, list(OREGON.values())


def hake(new="afr_new", **options):
    tows, catches = (reference_data(f"fishery/paired/hake_{name}.csv") for name in ("tows", "catch_at_length"))
    columns = {"vessel": "gear", "catch": "number", "effort": "swept_area_nm2", "length": "length_cm", "by": "species"}
    return fx.vessel_calibration(tows, catches, old="gisund", new=new, **(columns | options))


def covered(table, truth):
    return float(np.mean((table["lower"] <= truth) & (truth <= table["upper"])))


def patchy_field(rng, scale):
    """Return densities with mean 1 on 120 × 120 cells: a trend, patches of the given scale and local scatter."""
    patches = gaussian_filter(rng.standard_normal((120, 120)), scale, mode="wrap")
    field = np.exp(0.7 * patches / patches.std() + np.linspace(-1, 1, 120)) * rng.gamma(3, 1, (120, 120))
    return field / field.mean()


def systematic_surveys(rng, surveys, scale):
    """Return a year for each 10 × 10 grid, laid at random on a field of its own."""
    parts = []
    for year in range(surveys):
        x, y = (axis.ravel() for axis in np.meshgrid(*(np.arange(start, 120, 12) for start in rng.integers(0, 12, 2))))
        parts.append(pd.DataFrame({"year": year, "x": x, "y": y, "catch": patchy_field(rng, scale)[y, x]}))
    return pd.concat(parts)


def transect_surveys(rng, surveys, even):
    """Return a year for each survey of two wedge-shaped strata with 8 strips each, and the strata. The mean is 1."""
    length = np.linspace(25, 120, 120).astype(int)
    inside, parts = np.arange(120)[:, None] < length, []
    for year in range(surveys):
        for stratum, density in enumerate((0.5, 1.5)):
            strips = (patchy_field(rng, 4) * inside).sum(axis=0)
            x = np.arange(rng.integers(15), 120, 15) if even else rng.choice(120, 8, replace=False)
            catch = strips[x] * density * length.sum() / strips.sum()
            parts.append(pd.DataFrame({"year": year, "stratum": stratum, "x": x, "length": length[x], "catch": catch}))
    return pd.concat(parts), pd.DataFrame({"stratum": [0, 1], "area": length.sum()})


def true_efficiency(length):
    return 1.2 + 1.5 * np.exp(-(length - 10) / 12)


def paired_tows(rng, pairs, trials=1, efficiency=true_efficiency):
    """Return catches at length. Density and fish size vary between pairs, and each tow scatters around its pair."""
    count = pairs * trials
    sizes = np.exp(-0.5 * ((LENGTHS - rng.normal(36, 10, (count, 1))) / 11) ** 2)
    density = rng.lognormal(2, 1, (count, 1)) * sizes
    parts = []
    for vessel, scale in (("old", 1), ("new", efficiency(LENGTHS))):
        effort, tilt = rng.uniform(0.8, 1.2, (count, 1)), rng.normal(0, 0.15, (count, 1)) * (LENGTHS - 36) / 15
        catch = rng.poisson(density * scale * effort * rng.gamma(8, 1 / 8, (count, 1)) * np.exp(tilt))
        pair, size = np.indices(catch.shape).reshape(2, -1)
        columns = {"pair": pair, "vessel": vessel, "effort": effort[pair, 0], "length": LENGTHS[size]}
        parts.append(pd.DataFrame({"trial": pair // pairs, **columns, "catch": catch.ravel()}))
    return pd.concat(parts, ignore_index=True)


def calibration_trials(rng, pairs, trials):
    """Return the curves of many experiments at lengths 14 to 62, with the truth."""
    table = fx.vessel_calibration(paired_tows(rng, pairs, trials), effort="effort", by="trial").table
    table = table[table["length"].between(14, 62)]
    return table.assign(truth=true_efficiency(table["length"]))


def converted_surveys(rng, trials, pairs=25):
    """Return for each trial the converted index of three years, the last two fished by a vessel that catches double."""
    tows = pd.DataFrame({"year": np.repeat([1, 2, 3], 200), "stratum": 1, "area": 1.0})
    found = []
    for _ in range(trials):
        paired = paired_tows(rng, pairs, efficiency=lambda length: 2.0)
        survey = fx.stratified_index(tows.assign(catch=rng.gamma(1, np.where(tows["year"] > 1, 2, 1))))
        calibration = fx.vessel_calibration(paired, effort="effort", length=None)
        found.append(fx.apply_calibration(survey, calibration, new_years=[2, 3]))
    return found


def maturing_fish(rng, trials, tows, per_tow, tow_sd):
    """Return samples of fish whose 50% point is 40 cm on average, and varies between tows."""
    trial, tow = np.divmod(np.arange(trials * tows).repeat(per_tow), tows)
    length = np.round(rng.normal(42, 10, trial.size)).clip(5)
    shift = rng.normal(0, tow_sd, trials * tows).repeat(per_tow)
    mature = rng.random(trial.size) < expit((length - 40 - shift) / 3)
    return pd.DataFrame({"trial": trial, "tow": tow, "length": length, "mature": mature})


def _coverage(what, table, truth):
    share = covered(table, truth)
    return Row(f"{what}: coverage of 95% intervals", "a known truth", f"{share:.1%}", "at least 90%", share >= 0.9)


def _bias(what, relative, limit):
    return Row(what, "a known truth", f"{relative:+.1%}", f"{limit:.0%}", bool(abs(relative) <= limit))


def _designs(rng):
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = horvitz_thompson_and_r(Path(folder))
    yield agrees("Horvitz–Thompson total and four variances", "R's survey and sampling", ours, theirs, 1e-10)
    tows, joint = lecture_sample()
    ours, theirs = fx.horvitz_thompson(tows, joint=joint), fx.stratified_index(tows, estimate="total", fpc=True)
    both = (result.table[["index", "se"]] for result in (ours, theirs))
    yield agrees("Horvitz–Thompson on a stratified design", "the stratified estimator", *both, 1e-10)
    what = "Horvitz–Thompson total and variance, averaged over all 91 samples of 7 units"
    yield agrees(what, "the population", *over_all_samples(rng, (2, 3, 4)), 1e-10)

    for scale, name in ((2, "patches smaller than the grid"), (12, "patches as large as the grid")):
        table = fx.systematic_index(systematic_surveys(rng, 1000, scale)).table
        yield _coverage(f"Systematic grid, {name}, 1,000 surveys", table, 1)
        excess = np.sqrt(np.mean(table["se"] ** 2) / np.mean((table["index"] - 1) ** 2))
        yield Row(
            "The same: SE over true error", "a known truth", f"{excess:.2f}", "0.9 to 1.5", bool(0.9 < excess < 1.5)
        )
    for order, name in ((None, "at random"), ("x", "evenly spaced")):
        table = fx.transect_index(*transect_surveys(rng, 1000, order is not None), order=order).table
        yield _coverage(f"Unequal transects {name}, 1,000 surveys", table, 1)
        yield _bias("The same: bias", table["index"].mean() - 1, 0.03)


def _calibration(rng):
    for pairs in (15, 60):
        table = calibration_trials(rng, pairs, 400)
        yield _coverage(f"Calibration curve from {pairs} pairs, 400 experiments", table, table["truth"])
    bias = (table["efficiency"] / table["truth"]).groupby(table["length"]).mean() - 1
    yield _bias("Calibration curve from 60 pairs: largest bias at any length", bias[bias.abs().idxmax()], 0.05)
    for pairs in (10, 40):
        paired = paired_tows(rng, pairs, 1000, lambda length: 1.5)
        table = fx.vessel_calibration(paired, effort="effort", length=None, by="trial").table
        yield _coverage(f"Overall calibration from {pairs} pairs, 1,000 experiments", table, 1.5)
    found = converted_surveys(rng, 300)
    yield _coverage("Converted survey years, 300 trials", pd.concat(one.table[1:] for one in found), 1)
    true = np.corrcoef([one.table["index"][1:] for one in found], rowvar=False)[0, 1]
    stated = np.mean([one.covariance.to_numpy() for one in found], axis=0)
    stated = stated[1, 2] / np.sqrt(stated[1, 1] * stated[2, 2])
    what = "Stated correlation of two converted years"
    yield Row(what, f"{true:.2f} over the trials", f"{stated:.2f}", "within 0.1", bool(abs(stated - true) < 0.1))
    for gear in ("afr_old", "afr_new"):
        for row in hake(gear).details["overall"].itertuples():
            measured = f"{row.efficiency:.2f} ({row.lower:.2f} to {row.upper:.2f}), {row.n} pairs"
            what = f"Cape hake ({row.species}), {gear} relative to gisund"
            yield Row(what, "real pairs, no published value", measured, "a finite interval", row.upper < np.inf)


def _maturity(rng):
    yield agrees("Four maturity ogives of Oregon fish", "R's glm, to 7 digits", *oregon_ogives(), 5e-7)
    table = fx.maturity_ogive(maturing_fish(rng, 1000, 1, 100, 0), by="trial").table
    yield _coverage("Length at 50% maturity from 100 fish, 1,000 samples", table, 40)
    table = fx.maturity_ogive(maturing_fish(rng, 1000, 15, 20, 4), by="trial", tow="tow").table
    yield _coverage("Length at 50% maturity from 15 tows that differ, 1,000 samples", table, 40)


def run():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fx.DataWarning)
        for number, part in enumerate((_designs, _calibration, _maturity)):
            yield from list(part(np.random.default_rng(number)))
