"""A simulated stock with a known drift in its fleet's catchability, for examples and checks."""

import numpy as np
import pandas as pd

from pyfishidx.core.types import Floats

NATURAL_MORTALITY = 0.2


def simulate_stock(
    seed: int, *, creep: float = 0.03, years: int = 17, ages: int = 8, plus_group: bool = False, foreign: bool = False
) -> dict[str, pd.DataFrame]:
    """Return the tables `catch`, `cpue`, `survey`, `weights` and `truth`. Log catchability rises by `creep` a year.

    Recruits are independent and ln F is a random walk, as `catchability_drift` assumes. If `foreign`, recruitment is
    autocorrelated, effort rises and is cut back, selectivity shifts to older fish, natural mortality varies,
    errors have heavy tails and grow with age, and the fleet gains its catchability in uneven steps.
    """
    rng = np.random.default_rng(seed)
    age = np.arange(ages)
    fishing = _managed_fishing(rng, years, ages) if foreign else _wandering_fishing(rng, years, ages)
    total = fishing + NATURAL_MORTALITY * np.exp(rng.normal(0, 0.15 * foreign, (years, ages)))
    numbers = _numbers(rng, total, plus_group, memory=0.5 * foreign)
    gains = rng.gamma(4, 1 / 4, years - 1) if foreign else np.ones(years - 1)
    drift = creep * np.append(0, np.cumsum(gains / gains.mean()))

    def observed(expected: Floats, cell_sd: float, year_sd: float) -> Floats:
        shape = expected.shape
        error = rng.standard_t(5, shape) * 0.77 * np.linspace(0.7, 1.5, ages) if foreign else rng.normal(size=shape)
        return expected * np.exp(cell_sd * error + rng.normal(0, year_sd, (years, 1)))

    def table(name: str, values: Floats) -> pd.DataFrame:
        return pd.DataFrame({"year": np.repeat(year, ages), "age": np.tile(age + 3, years), name: values.ravel()})

    year = 2001 + np.arange(years)
    present = numbers * np.exp(-total / 2)
    weight = 9 * (1 - np.exp(-0.2 * (age + 3))) ** 3
    cpue = table("index", observed(1e-3 * _logistic(age, 1.5) * np.exp(drift)[:, None] * present, 0.15, 0.07))
    truth = {"year": year, "biomass": numbers @ weight, "numbers": numbers.sum(axis=1), "log_catchability": drift}
    return {
        "catch": table("catch", observed(numbers * fishing / total * -np.expm1(-total), 0.1, 0)),
        "cpue": cpue[cpue["age"].between(4, 9)].reset_index(drop=True),
        "survey": table("index", observed(2e-3 * _logistic(age, 0) * present, 0.2, 0.15)),
        "weights": table("weight", np.tile(weight, (years, 1))),
        "truth": pd.DataFrame(truth),
    }


def _logistic(age: np.ndarray, half: float | Floats) -> Floats:
    return 1 / (1 + np.exp(-1.5 * (age - half)))


def _wandering_fishing(rng: np.random.Generator, years: int, ages: int) -> Floats:
    steps = rng.normal(0, 0.1, (years, 1)) + rng.normal(0, 0.04, (years, ages))
    return 0.5 * _logistic(np.arange(ages), 1.5) * np.exp(np.cumsum(steps, axis=0) - steps[0])


def _managed_fishing(rng: np.random.Generator, years: int, ages: int) -> Floats:
    time = np.linspace(0, 1, years)[:, None]
    effort = np.interp(time, [0, rng.uniform(0.4, 0.8), 1], [0.35, rng.uniform(0.6, 0.9), 0.4])
    return effort * np.exp(rng.normal(0, 0.08, (years, 1))) * _logistic(np.arange(ages), 1.2 + 0.6 * time)


def _numbers(rng: np.random.Generator, total: Floats, plus_group: bool, memory: float) -> Floats:
    """Project the stock, after a run-in at the first year's mortality."""
    run_in = 2 * total.shape[1]
    numbers, deviation, history = np.zeros(total.shape[1]), 0.0, []
    for mortality in np.vstack([np.tile(total[0], (run_in, 1)), total]):
        deviation = memory * deviation + rng.normal(0, 0.45 * np.sqrt(1 - memory**2))
        numbers[0] = 1e5 * np.exp(deviation)
        history.append(numbers)
        survivors = numbers * np.exp(-mortality)
        numbers = np.append(0, survivors[:-1])
        numbers[-1] += plus_group * survivors[-1]
    return np.array(history[run_in:])


def simulate_series(
    seed: int,
    *,
    years: int = 30,
    step: float = 0.2,
    within: float = 0.08,
    catchability: float = 0.12,
    vpa: float = 0.01,
) -> dict[str, pd.DataFrame]:
    """Return a `survey`, an `assessment` and the `truth` of a random-walk stock. Arguments are log-scale variances."""
    rng = np.random.default_rng(seed)
    year = 1991 + np.arange(years)
    truth = 50 * np.exp(np.cumsum(rng.normal(0, np.sqrt(step), years)))
    survey = truth * np.exp(rng.normal(0, np.sqrt(within + catchability), years) - (within + catchability) / 2)
    return {
        "survey": pd.DataFrame({"year": year, "index": survey, "se": survey * np.sqrt(np.expm1(within))}),
        "assessment": pd.DataFrame({"year": year, "index": 1e3 * truth * np.exp(rng.normal(0, np.sqrt(vpa), years))}),
        "truth": pd.DataFrame({"year": year, "index": truth}),
    }


def example_tables() -> dict[str, pd.DataFrame]:
    """Return the tables that `example_data` offers."""
    stock, series = simulate_stock(1), simulate_series(1, step=0.1)
    return {
        "catch_at_age": stock["catch"],
        "cpue_at_age": stock["cpue"],
        "survey_at_age": stock["survey"],
        "weight_at_age": stock["weights"],
        "survey_index": series["survey"],
        "assessment": series["assessment"],
    }
