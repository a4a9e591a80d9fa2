"""The efficiency correction against the agency's own, and the acoustic stage against simulated truth."""

import numpy as np

import pyfishidx as fi
from tests.efficiency import cases
from tests.validation.compare import Row, agrees

EXPERIMENTS = 16


def published():
    ours, theirs = cases.northern_rates()
    yield agrees(f"Corrected catch rates of {len(ours)} northern Bering Sea tows", "AFSC", ours, theirs, 1e-10)

    survey, tows = cases.shelf_survey()
    index = fi.corrected_index(survey, cases.agency_draws(), tows, bootstrap="naive", seed=1)
    ratios, ours, theirs = cases.against_published_covariance(index)
    what = f"Pollock, naive bootstrap: SDs over the published ones, in the {ratios.size} comparable years"
    yield Row(what, "AFSC", f"{ratios.min():.3f} to {ratios.max():.3f}", "0.9 to 1.1", np.abs(ratios - 1).max() <= 0.1)
    yield Row("Their mean correlation", f"AFSC: {theirs:.3f}", f"{ours:.3f}", "± 0.03", abs(ours - theirs) <= 0.03)

    for what, curve, bootstrap in (
        ("naive bootstrap", cases.agency_draws(), "naive"),
        ("rescaled bootstrap", cases.agency_draws(), "rescaled"),
        ("naive bootstrap and the ready curve", "pollock", "naive"),
    ):
        rise = fi.corrected_index(survey, curve, tows, bootstrap=bootstrap, seed=1).details["years"]["cv_increase"]
        yield Row(
            f"Rise in the CV of pollock biomass, 1982–2024, {what}",
            "Kotwicki et al., for numbers to 2012: 55% (30 to 102%)",
            f"{rise.mean():.0%} ({rise.min():.0%} to {rise.max():.0%})",
            "± 10 points",
            abs(rise.mean() - 0.55) <= 0.1,
        )


def experiments(count, **gear):
    """Return the means over whole simulated studies: acoustic tows, posterior, curve and corrected survey."""
    found = []
    for seed in range(count):
        simulated = fi.simulate_efficiency(seed=seed, **gear)
        fit = cases.fit_simulated(simulated, draws=200, seed=seed)
        indices = cases.raw_and_corrected(simulated, fi.efficiency_curve(fit), replicates=200, seed=seed)
        truth = simulated.details["truth"]["index"]
        found.append(
            [
                cases.covered(fit, simulated).mean(),
                (fit.meta["fishing_height"], fit.meta["layer_height"]) == (16, 2),
                *(cases.exponent(index, simulated) for index in indices),
                *(truth.between(index.table["lower"], index.table["upper"]).mean() for index in indices),
            ]
        )
    return np.mean(found, axis=0)


def run():
    yield from published()
    parameters, heights, raw, corrected, raw_hits, hits = experiments(EXPERIMENTS)
    what = f"95% posterior intervals that hold the 9 true parameters, in {EXPERIMENTS} sets of 355 tows"
    yield Row(what, "Model D", f"{parameters:.1%}; both heights right in {heights:.0%}", "≥ 88%", parameters >= 0.88)
    what = "Power of the true biomass that the index follows, which should be 1"
    yield Row(what, "Model D", f"raw {raw:.2f}, corrected {corrected:.2f}", "± 0.1", abs(corrected - 1) <= 0.1)
    what = "95% intervals that hold the true biomass"
    yield Row(what, "Model D", f"raw {raw_hits:.0%}, corrected {hits:.0%}", "≥ 85%", hits >= 0.85)

    _, _, raw, corrected, _, _ = experiments(3, a=5000, sigma=0.6)
    what = "The same power with half the saturating catch and twice the noise, where part of the bias remains"
    yield Row(what, "Model D", f"raw {raw:.2f}, corrected {corrected:.2f}", "nearer 1", raw < corrected < 2 - raw)

    share = cases.interval_coverage(400)
    what = "95% intervals that hold the truth in 1,600 yearly surveys, when efficiency follows a curve like the draws"
    yield Row(what, "simulation", f"{share:.1%}", "92 to 98%", 0.92 <= share <= 0.98)
