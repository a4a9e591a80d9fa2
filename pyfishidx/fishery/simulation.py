"""A simulated fishery whose true abundance is known."""

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError
from pyfishidx.core.resampling import choose_seed, generator
from pyfishidx.core.result import Result
from pyfishidx.core.signatures import require_positive
from pyfishidx.core.types import Floats, Ints

MAX_RECORDS, MAX_LEVELS = 10_000_000, 5000
_FIRST_YEAR = 2001
_GRID_COLUMNS = 10


@public
def simulate_logbook(
    *,
    records: int = 4000,
    years: int = 12,
    vessels: int = 30,
    areas: int = 6,
    turnover: float = 0.5,
    creep: float = 0.0,
    zeros: float = 0.0,
    cv: float = 0.7,
    seed: int | None = None,
) -> Result:
    """Simulate the logbooks of a trawl fleet on a declining stock.

    The expected catch is effort times the effects of year, area, month and vessel. Newer vessels are more
    powerful, so turnover hides the decline from nominal CPUE; a model with a vessel effect recovers it.
    Creep raises the power of every vessel alike, and no standardisation can see it.

    Parameters
    ----------
    records, years, vessels, areas
        The size of the logbook.
    turnover
        The share of the vessels that leave or join during the series.
    creep
        The yearly growth of every vessel's catchability, such as 0.02 for 2%.
    zeros
        The share of records without a catch, roughly. Zeros are more common where fish are scarce.
    cv
        The CV of a positive catch around its expectation. It is gamma distributed.
    seed
        The seed. The one used is recorded.

    Returns
    -------
    A result whose table has a row for each set: `year`, `month`, `vessel`, `trip`, `area`, `latitude`, `longitude`,
    `depth` (m), `effort` (hours), `catch` and `total_catch` of all species (kg). The detail `truth` has the `index`,
    which is the expected catch per hour over all the records' conditions without creep, and `catchability`.
    The details `vessels` and `areas` have their effects.
    """
    require_positive(records=records, years=years, vessels=vessels, areas=areas, cv=cv)
    if records > MAX_RECORDS or years > 200 or vessels > MAX_LEVELS or areas > 500:
        raise InputError(
            f"A simulated logbook has at most {MAX_RECORDS:,} records, 200 years, {MAX_LEVELS:,} vessels and 500 areas."
        )
    for name, value, low, high in (
        ("turnover", turnover, 0, 1),
        ("zeros", zeros, 0, 0.95),
        ("creep", creep, -0.5, 0.5),
    ):
        if not low <= value <= high:
            raise InputError(f"{name} is a fraction from {low:g} to {high:g}, not {value:g}.")
    seed = choose_seed(seed)
    rng = generator(seed)
    stock = np.exp(np.linspace(0.3, -0.3, years) + rng.normal(0, 0.12, years))
    fleet = _fleet(rng, vessels, years, turnover)
    density, size = rng.lognormal(0, 0.4, areas), np.round(rng.uniform(1500, 3000, areas))
    year = np.arange(records) * years // records
    vessel = _vessel_of_record(rng, fleet, year)
    month, area = rng.integers(1, 13, records), rng.integers(0, areas, records)
    effort = np.round(np.clip(rng.lognormal(1.3, 0.4, records), 0.5, 16), 1)

    local = density[area] * np.exp(0.3 * np.cos((month - 3) * np.pi / 6))
    rate = 100 * local * fleet["power"].to_numpy()[vessel]
    catchability = (1 + creep) ** np.arange(years)
    chance = _chance(stock[year] * local, zeros)
    catch = rng.gamma(cv**-2, cv**2, records) * rate * effort * (stock * catchability)[year]
    catch = np.where(rng.random(records) < chance, np.maximum(np.round(catch, 1), 0.1), 0.0)
    truth = [level * np.mean(rate * _chance(level * local, zeros)) for level in stock]
    table = pd.DataFrame(
        {
            "year": year + _FIRST_YEAR,
            "month": month,
            "vessel": vessel + 1,
            "trip": pd.factorize((year * 12 + month) * vessels + vessel, sort=True)[0] + 1,
            "area": area + 1,
            "latitude": np.round(50 + (area // _GRID_COLUMNS + rng.uniform(0.01, 0.99, records)) / 2, 3),
            "longitude": np.round(-30 + area % _GRID_COLUMNS + rng.uniform(0.01, 0.99, records), 3),
            "depth": np.round(rng.uniform(80, 400, records)),
            "effort": effort,
            "catch": catch,
            "total_catch": np.round(catch + rng.gamma(0.8, 50, records) * effort, 1),
        }
    ).sort_values("trip", kind="stable", ignore_index=True)
    details = {
        "truth": pd.DataFrame({"year": np.arange(years) + _FIRST_YEAR, "index": truth, "catchability": catchability}),
        "vessels": fleet.assign(
            first_year=fleet["first_year"] + _FIRST_YEAR, last_year=fleet["last_year"] + _FIRST_YEAR
        ),
        "areas": pd.DataFrame({"area": np.arange(1, areas + 1), "weight": size, "density": density}),
    }
    return Result(table, details, meta={"seed": seed, "description": "These data are simulated."})


def _chance(abundance: Floats, zeros: float) -> Floats:
    return 1 / (1 + zeros / (1 - zeros) / abundance)


def _fleet(rng: np.random.Generator, vessels: int, years: int, turnover: float) -> pd.DataFrame:
    """Replace weak vessels with strong ones, each pair sharing one year."""
    first, last = np.zeros(vessels, dtype=np.int64), np.full(vessels, years - 1)
    power = rng.normal(0, 0.2, vessels)
    if pairs := int(turnover * vessels / 2):
        last[:pairs] = first[-pairs:] = (np.arange(pairs) + 0.5) * years // pairs
        power[:pairs] -= 0.5
        power[-pairs:] += 0.5
    return pd.DataFrame(
        {"vessel": np.arange(1, vessels + 1), "first_year": first, "last_year": last, "power": np.exp(power)}
    )


def _vessel_of_record(rng: np.random.Generator, fleet: pd.DataFrame, year: Ints) -> Ints:
    first, last = fleet["first_year"].to_numpy(), fleet["last_year"].to_numpy()
    active = [np.flatnonzero((first <= y) & (y <= last)) for y in range(year[-1] + 1)]
    return np.concatenate([rng.choice(ids, count) for ids, count in zip(active, np.bincount(year), strict=True)])
