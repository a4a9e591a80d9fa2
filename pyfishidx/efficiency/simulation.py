"""Tows from Model D: an acoustic experiment, and a hyperstable survey whose true abundance is known."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError
from pyfishidx.core.resampling import choose_seed, generator
from pyfishidx.core.result import Result
from pyfishidx.core.signatures import require_positive
from pyfishidx.core.types import Floats

MAX_TOWS = 200_000
_HEIGHTS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 20, 25.0])  # the top of each layer, in m
_FISHING_HEIGHT, _LAYER_HEIGHT = 16.0, 2.0
_B = {"intercept": -0.5, "depth": 0.01, "temperature": -0.15}
_C = {"intercept": 3.0, "depth": -0.012, "temperature": 0.2}
_COVARIATES = {"depth": (90.0, 25.0), "temperature": (5.0, 1.5)}  # mean and SD
_PROFILE = np.array([3, 2.5, 2, 1.5, 2, 1.5, 2, 1.5, 1.5, 1.5]) / 19  # each layer's mean share of a school
_STRATUM_AREA = np.array([3000.0, 2000, 1500, 2500])  # km²
_STRATUM_DENSITY = np.array([0.25, 1.0, 2.0, 0.6])
_UNFISHED = 3000.0  # backscatter up to 25 m, in a stratum of density 1
_TONNES_PER_KM2 = 0.04  # for one unit of backscatter
_GROWTH = 0.4
_FIRST_YEAR = 2001


class _Gear(NamedTuple):
    catchability_ratio: float
    a: float
    sigma: float


@public
def simulate_efficiency(
    *,
    tows: int = 355,
    years: int = 20,
    tows_per_stratum: int = 60,
    catchability_ratio: float = 0.95,
    a: float = 10000.0,
    sigma: float = 0.3,
    seed: int | None = None,
) -> Result:
    """Simulate a trawl that catches a smaller share of dense schools.

    The stock is fished down and then recovers. Every tow follows Model D, as acoustic_efficiency fits it, with an
    effective fishing height of 16 m, a layer height of 2 m, and depth and temperature as covariates. Some tows
    have acoustic backscatter; those of the yearly survey have only their catch.

    Parameters
    ----------
    tows
        The number of tows with acoustic backscatter.
    years, tows_per_stratum
        The size of the survey, which has four strata.
    catchability_ratio, a, sigma
        The efficiency at low density, the catch at which the trawl saturates, and the SD of the log catch.
    seed
        The seed. The one used is recorded.

    Returns
    -------
    A result whose table is the acoustic tows, with their `true_efficiency`. Its details are their `layers` and true
    `parameters`, and the survey's `tows` (`catch` in tonnes per square km), `strata` (square km) and `truth`: each
    year's biomass in the trawl's path, as `index`, and the `landings`, both in tonnes.
    """
    gear = _Gear(catchability_ratio, a, sigma)
    require_positive(tows=tows, years=years, tows_per_stratum=tows_per_stratum, **gear._asdict())
    strata = _STRATUM_AREA.size
    if (count := years * strata * tows_per_stratum) + tows > MAX_TOWS or sigma > 5:
        raise InputError(
            f"A simulation has at most {MAX_TOWS:,} tows and a sigma of 5; not {count + tows:,}, {sigma:g}."
        )
    seed = choose_seed(seed)
    rng = generator(seed)
    depletion, harvest = _stock(years)

    paired, layers = _fish(rng, rng.choice(depletion, tows) * rng.choice(_STRATUM_DENSITY, tows), gear)
    by_layer = {"tow": paired["tow"].to_numpy().repeat(_HEIGHTS.size), "height": np.tile(_HEIGHTS, tows)}
    truth = {"catchability_ratio": catchability_ratio, "a": a}
    for letter, given in (("b", _B), ("c", _C)):
        # A fit's intercepts are at the means of its own tows.
        at_means = given | {"intercept": _linear(given, paired).mean()}
        truth |= {f"{letter}_{name}": value for name, value in at_means.items()}

    year, stratum = np.divmod(np.arange(count) // tows_per_stratum, strata)
    survey = _fish(rng, depletion[year] * _STRATUM_DENSITY[stratum], gear)[0][["tow", "backscatter"]]
    survey.insert(0, "year", year + _FIRST_YEAR)
    survey.insert(2, "stratum", stratum + 1)
    edges = np.append(0, np.cumsum(_STRATUM_AREA)) / 100  # strata are strips 100 km long
    survey["x"], survey["y"] = rng.uniform(edges[stratum], edges[stratum + 1]), rng.uniform(0, 100, count)
    biomass = _TONNES_PER_KM2 * _expected_density(np.outer(depletion, _STRATUM_DENSITY)) @ _STRATUM_AREA
    details = {
        "layers": pd.DataFrame(by_layer | {"backscatter": layers.ravel()}),
        "parameters": pd.DataFrame(list((truth | {"sigma": sigma}).items()), columns=["parameter", "value"]),
        "tows": survey.assign(catch=_TONNES_PER_KM2 * survey["backscatter"]),
        "strata": pd.DataFrame({"stratum": np.arange(1, strata + 1), "area": _STRATUM_AREA}),
        "truth": pd.DataFrame(
            {"year": np.arange(years) + _FIRST_YEAR, "index": biomass, "landings": harvest * biomass}
        ),
    }
    meta = {
        "fishing_height": _FISHING_HEIGHT,
        "layer_height": _LAYER_HEIGHT,
        "description": "These data are simulated.",
    }
    return Result(paired, details, meta=meta | {"seed": seed})


def _stock(years: int) -> tuple[Floats, Floats]:
    """Return a Schaefer stock's share of its unfished biomass, and the harvest rates that deplete and then spare it."""
    harvest = np.interp(np.linspace(0, 1, years), [0, 0.4, 0.65, 0.75, 1], [0.05, 0.42, 0.42, 0.15, 0.15])
    depletion = np.ones(years)
    for year in range(1, years):
        last = depletion[year - 1]
        depletion[year] = last * (1 + _GROWTH * (1 - last) - harvest[year - 1])
    return depletion, harvest


def _linear(coefficients: dict[str, float], tows: pd.DataFrame) -> Floats:
    effects = [coefficients[name] * (tows[name].to_numpy() - mean) for name, (mean, _) in _COVARIATES.items()]
    return coefficients["intercept"] + np.sum(effects, axis=0)


def _fish(rng: np.random.Generator, abundance: Floats, gear: _Gear) -> tuple[pd.DataFrame, Floats]:
    """Return tows and their layers, at places whose mean density is `abundance` times the unfished one."""
    count = abundance.size
    tows = pd.DataFrame({"tow": np.arange(1, count + 1)})
    for name, (mean, sd) in _COVARIATES.items():
        tows[name] = np.round(rng.normal(mean, sd, count), 1)
    school = _UNFISHED * abundance * rng.gamma(0.7, 1 / 0.7, count)
    layers = school[:, None] * rng.dirichlet(4 * _PROFILE, count)
    zone, layer = (layers[:, top >= _HEIGHTS].sum(axis=1) for top in (_FISHING_HEIGHT, _LAYER_HEIGHT))
    density = zone + np.exp(_linear(_B, tows)) * layer + np.exp(_linear(_C, tows))
    efficiency = gear.a * gear.catchability_ratio / (gear.a + gear.catchability_ratio * density)
    trawl = efficiency * density * rng.lognormal(0, gear.sigma, count)
    return tows.assign(backscatter=trawl, true_efficiency=efficiency), layers


def _expected_density(abundance: Floats) -> Floats:
    b, c = (
        np.exp(given["intercept"] + sum((given[name] * sd) ** 2 for name, (_, sd) in _COVARIATES.items()) / 2)
        for given in (_B, _C)
    )
    zone, layer = (_PROFILE[top >= _HEIGHTS].sum() for top in (_FISHING_HEIGHT, _LAYER_HEIGHT))
    return _UNFISHED * abundance * (zone + b * layer) + c
