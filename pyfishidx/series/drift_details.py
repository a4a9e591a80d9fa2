"""The detail tables of `catchability_drift`, from one model's fit."""

import numpy as np
import pandas as pd

from pyfishidx.core.types import Floats, Ints
from pyfishidx.series.drift_models import lag_correlation, margin
from pyfishidx.series.stock_filter import WALK, StockFilter, smooth
from pyfishidx.series.stock_fit import Fit


def details(
    model: StockFilter, fit: Fit, years: Ints, ages: Ints, weights: Floats, level: float
) -> dict[str, pd.DataFrame]:
    anchor = int(model.fleet_years[1])
    means, covariances, crossed = smooth(fit.run.steps, anchor)
    sd = np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 0))
    permanent = means[:, model.eta] - means[anchor, model.eta]

    psi = np.zeros(model.size)
    psi[[model.eta, model.year_effects[0]]] = 1
    log_psi = (means - means[anchor]) @ psi
    variance = (covariances + covariances[anchor] - 2 * crossed) @ psi @ psi
    se = np.where(np.arange(years.size) == anchor, 0, np.sqrt(np.maximum(variance, 0)))
    half = margin(se, model.fleet_years.size - 2, level)
    catchability = pd.DataFrame(
        {"year": years, "log_psi": log_psi, "se": se, "lower": log_psi - half, "upper": log_psi + half}
    ).assign(permanent=permanent)

    cells = pd.DataFrame({"year": np.repeat(years, ages.size), "age": np.tile(ages, years.size)})
    numbers, fishing = np.exp(means[:, model.log_n]), np.exp(means[:, model.log_f])
    cpue = np.exp(model.stock.indices[0].logs)
    residuals = _residuals(model, fit, years, ages)
    return {
        "catchability": catchability.iloc[model.fleet_years[0] : model.fleet_years[-1] + 1],
        "biomass": _biomass(model, fit, years, numbers * weights, covariances, level),
        "stock_numbers": cells.assign(numbers=numbers.ravel(), se_log=sd[:, model.log_n].ravel()),
        "fishing_mortality": cells.assign(f=fishing.ravel(), se_log=sd[:, model.log_f].ravel()),
        "residuals": residuals,
        "serial_correlation": _serial_correlation(residuals),
        "corrected_cpue": cells.assign(index=(cpue / np.exp(permanent)[:, None]).ravel(), cpue=cpue.ravel()).dropna(),
        "parameters": _parameters(model, fit),
    }


def _biomass(
    model: StockFilter, fit: Fit, years: Ints, at_age: Floats, covariances: Floats, level: float
) -> pd.DataFrame:
    biomass = at_age.sum(axis=1)
    share = at_age / biomass[:, None]
    se_log = np.sqrt(np.einsum("ta,tab,tb->t", share, covariances[:, : model.ages, : model.ages], share))
    # Every year takes the allowance for estimated variances that was worked out for the last.
    se_log *= fit.log_biomass.se / se_log[-1]
    spread = np.exp(margin(se_log, fit.log_biomass.freedom, level))
    return pd.DataFrame(
        {
            "year": years,
            "biomass": biomass,
            "se": biomass * se_log,
            "lower": biomass / spread,
            "upper": biomass * spread,
        }
    )


def _residuals(model: StockFilter, fit: Fit, years: Ints, ages: Ints) -> pd.DataFrame:
    """One-step prediction errors. The first value of each series and age only sets its scale, and has none."""
    names = np.array([series.name for series in (model.stock.catch, *model.stock.indices)])
    pairs = zip(years, model.observations, fit.run.steps, strict=True)
    parts = [
        (seen.source, np.full(seen.age.size, year), seen.age, seen.logs, step.error, np.diag(step.error_covariance))
        for year, seen, step in pairs
    ]
    source, year, age, logs, error, variance = map(np.concatenate, zip(*parts, strict=True))
    table = pd.DataFrame(
        {
            "source": names[source],
            "year": year,
            "age": ages[age],
            "observed": np.exp(logs),
            "predicted": np.exp(logs - error),
            "residual": error / np.sqrt(variance),
        }
    ).iloc[np.lexsort((age, year, source))]
    return table[table.duplicated(["source", "age"])]


def _serial_correlation(residuals: pd.DataFrame) -> pd.DataFrame:
    """Correlate each residual with the year before's, at the same age and in the same cohort."""
    rows = []
    for source, part in residuals.groupby("source", sort=False):
        grid = np.full((np.ptp(part["year"]) + 1, np.ptp(part["age"]) + 1), np.nan)
        grid[part["year"] - part["year"].min(), part["age"] - part["age"].min()] = part["residual"]
        same_age, same_cohort = lag_correlation(grid[:-1], grid[1:]), lag_correlation(grid[:-1, :-1], grid[1:, 1:])
        rows.append((source, same_age, same_cohort, len(part)))
    return pd.DataFrame(rows, columns=["source", "correlation", "cohort_correlation", "n"])


def _parameters(model: StockFilter, fit: Fit) -> pd.DataFrame:
    names = ["random walk", "recruits", "F, all ages", "F, each age", "catch_at_age"]
    names += [series.name + part for series in model.stock.indices for part in ("", ", year effect")]
    return pd.DataFrame({"component": names, "sd": np.sqrt(fit.parameters[WALK:])})[fit.estimated[WALK:]]
