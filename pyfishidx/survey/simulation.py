"""A simulated trawl survey whose true abundance is known."""

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError
from pyfishidx.core.resampling import choose_seed, generator
from pyfishidx.core.result import Result
from pyfishidx.core.signatures import require_positive
from pyfishidx.core.types import Floats, Ints

MAX_TOWS = 200_000
_FIRST_YEAR = 2001
_LENGTHS = np.arange(5, 121)  # cm
_MEASURED, _AGED_PER_CLASS, _CLASS_WIDTH = 60, 1, 5


@public
def simulate_survey(
    *,
    years: int = 12,
    strata: int = 6,
    tows_per_stratum: int = 12,
    ages: int = 8,
    patchiness: float = 1.0,
    seed: int | None = None,
) -> Result:
    """Simulate a stratified trawl survey of an age-structured stock.

    Older fish live in deeper strata, and fish of one age school together. Up to 60 fish of a tow are measured,
    and one of these in each 5 cm class is aged. With `effort="effort"` and `estimate="total"`,
    `stratified_index` estimates the true number of fish.

    Parameters
    ----------
    years, strata, tows_per_stratum, ages
        The size of the survey, and the oldest age.
    patchiness
        The CV of density among the tows of a stratum.
    seed
        The seed. The one used is recorded.

    Returns
    -------
    A result whose table is the tows: `catch` in numbers, `catch_kg`, and `effort` in square km swept. Its details are
    `strata` (square km), `lengths` (cm), `specimens` (weight in g), `truth` and `truth_at_age`.
    """
    require_positive(years=years, strata=strata, tows_per_stratum=tows_per_stratum, ages=ages, patchiness=patchiness)
    count = years * strata * tows_per_stratum
    if count > MAX_TOWS or ages > 40:
        raise InputError(f"A simulated survey has at most {MAX_TOWS:,} tows and 40 ages, not {count:,} and {ages}.")
    seed = choose_seed(seed)
    rng = generator(seed)
    area = np.round(rng.uniform(800, 3000, strata))
    numbers = _stock(rng, years, ages)
    depth, maturity = np.linspace(0, 1, strata)[:, None], np.linspace(0, 1, ages)
    habitat = np.exp(-2 * (depth - maturity) ** 2) * rng.lognormal(0, 0.4, (strata, 1))
    density = numbers[:, None, :] * habitat / (area @ habitat)

    year, stratum = np.divmod(np.arange(count) // tows_per_stratum, strata)
    effort = np.round(rng.uniform(0.04, 0.06, count), 4)
    patch = rng.gamma(patchiness**-2, patchiness**2, (count, 1)) * rng.gamma(4, 0.25, (count, ages))
    caught = rng.poisson(density[year, stratum] * patch * effort[:, None])
    length_at_age = _length_at_age(ages)
    kg_at_age = length_at_age @ (1e-5 * _LENGTHS**3.0)
    edges = np.append(0, np.cumsum(area)) / 100  # strata are strips 100 km long
    east, north = rng.uniform(edges[stratum], edges[stratum + 1]), rng.uniform(0, 100, count)
    tows = pd.DataFrame(
        {
            "year": year + _FIRST_YEAR,
            "tow": np.arange(1, count + 1),
            "stratum": stratum + 1,
            "longitude": np.round(-52 + east / 75.1, 4),
            "latitude": np.round(47 + north / 111.2, 4),
            "effort": effort,
            "catch": caught.sum(axis=1),
            "catch_kg": np.round(caught @ kg_at_age, 2),
        }
    )
    fish = _measure(rng, caught, length_at_age)
    calendar = np.arange(years) + _FIRST_YEAR
    details = {
        "strata": pd.DataFrame({"stratum": np.arange(1, strata + 1), "area": area}),
        "lengths": fish.groupby(["tow", "length"]).size().reset_index(name="count"),
        "specimens": _dissect(rng, fish, tows["year"].to_numpy()),
        "truth": pd.DataFrame({"year": calendar, "index": numbers.sum(axis=1), "biomass_kg": numbers @ kg_at_age}),
        "truth_at_age": pd.DataFrame(
            {
                "year": np.repeat(calendar, ages),
                "age": np.tile(np.arange(1, ages + 1), years),
                "index": numbers.ravel(),
            }
        ),
    }
    return Result(tows, details, meta={"seed": seed, "description": "These data are simulated."})


def _stock(rng: np.random.Generator, years: int, ages: int) -> Floats:
    """Return years × ages numbers: variable year classes under a total mortality of 0.45."""
    recruits = 4e6 * rng.lognormal(0, 0.6, years + ages)
    age = np.arange(ages)
    return recruits[np.arange(years)[:, None] - age + ages] * np.exp(-0.45 * age)


def _length_at_age(ages: int) -> Floats:
    """Return ages × lengths probabilities around a von Bertalanffy curve."""
    mean = 90 * (1 - np.exp(-0.22 * np.arange(1, ages + 1)))[:, None]
    density = np.exp(-0.5 * ((_LENGTHS - mean) / (0.08 * mean + 1)) ** 2)
    return density / density.sum(axis=1, keepdims=True)


def _measure(rng: np.random.Generator, caught: Ints, length_at_age: Floats) -> pd.DataFrame:
    measured = np.array([rng.multivariate_hypergeometric(row, min(row.sum(), _MEASURED)) for row in caught])
    tow, age = np.divmod(np.repeat(np.arange(measured.size), measured.ravel()), caught.shape[1])
    length = np.empty(age.size, dtype=np.int64)
    for class_, shares in enumerate(length_at_age):
        length[age == class_] = rng.choice(_LENGTHS, np.count_nonzero(age == class_), p=shares)
    return pd.DataFrame({"tow": tow + 1, "length": length, "age": age + 1})


def _dissect(rng: np.random.Generator, fish: pd.DataFrame, year_of_tow: Ints) -> pd.DataFrame:
    shuffled = fish.take(rng.permutation(len(fish)))
    aged = shuffled.groupby([shuffled["tow"], shuffled["length"] // _CLASS_WIDTH]).head(_AGED_PER_CLASS)
    aged = aged.sort_values(["tow", "length"], ignore_index=True)
    aged.insert(0, "year", year_of_tow[aged["tow"] - 1])
    length = aged["length"].to_numpy()
    aged["weight"] = np.round(0.01 * length**3.0 * rng.lognormal(-0.005, 0.1, length.size), 1)
    aged["mature"] = (rng.logistic(45, 4, length.size) < length).astype(np.int64)
    return aged
