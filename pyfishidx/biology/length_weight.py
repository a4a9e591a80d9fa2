"""The relation of weight to length."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.biology.fish import Groups, complete_rows, group_columns, read_size, split, tow_numbers
from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, plural
from pyfishidx.core.notes import concern, warn
from pyfishidx.core.result import Result
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints, Names, TableLike
from pyfishidx.survey.jackknife import effective_count, jackknife_covariance, t_quantile
from pyfishidx.survey.measurements import check_one_species

_OUTLIER_SDS = 4
_GROSS_FACTOR = 5


class PowerCurve(NamedTuple):
    """Mean weight is exp(log_a) × length^b. All is NaN where the fish give no line."""

    log_a: float = np.nan
    b: float = np.nan
    log_a_se: float = np.nan
    b_se: float = np.nan
    covariance: float = np.nan
    sigma: float = np.nan
    df: float = np.nan


@public
def length_weight(
    specimens: TableLike,
    *,
    length: str = "length",
    weight: str = "weight",
    year: str = "year",
    by: Names | None = None,
    tow: Names | None = None,
    level: float = 0.95,
) -> Result:
    """Fit mean weight = a × length^b.

    The fit is least squares on the log scale. That line gives the median weight, so `a` includes the correction
    exp(sigma² / 2), which makes it the mean. The units are those of the columns.

    Parameters
    ----------
    specimens
        One row for each fish. Those without a length or a weight are counted and left out.
    length, weight
        The columns of length and weight.
    year
        The column of the year. Years are pooled unless `by` names it.
    by
        Columns whose groups each get a curve, such as species, sex or year.
    tow
        The columns that identify a tow. With them, the errors allow for fish of one tow being alike.
    level
        The confidence level of the intervals.

    Returns
    -------
    A result with a row for each group: `a`, `b`, the SE and interval of `b`, `sigma`, `correction` and `n`.
    Its details are `fish`, with fitted weights and residuals, and `outliers`, which stay in the fit.
    """
    table = Table(specimens, "specimens")
    lengths = read_size(table, length)
    weights = read_size(table, weight)
    keys = group_columns(table, by, year)
    groups = split(keys, complete_rows(table, {"length": lengths, "weight": weights}, keys))
    tows = tow_numbers(table, tow, year)
    check_one_species(table, list(keys.columns))
    fits = pd.DataFrame(fit_power(lengths[r], weights[r], None if tows is None else tows[r]) for r in groups)
    _report_fits(groups, fits)

    half = t_quantile(fits["df"], level) * fits["b_se"]
    correction = np.exp(fits["sigma"] ** 2 / 2)
    values = pd.DataFrame(
        {
            "a": np.exp(fits["log_a"]),
            **fits[["b", "b_se"]],
            "b_lower": fits["b"] - half,
            "b_upper": fits["b"] + half,
            "sigma": fits["sigma"],
            "correction": correction,
            "n": [rows.size for rows in groups],
            **fits[["log_a", "log_a_se", "covariance", "df"]],
            "smallest": [lengths[rows].min() for rows in groups],
            "largest": [lengths[rows].max() for rows in groups],
        }
    )
    fish = _fish_table(groups, values, lengths, weights)
    outlying = _report_outliers(table, fish)
    meta = {
        "by": list(keys.columns),
        "description": (
            f"Log weight was regressed on log length for {len(fish):,} fish in {plural(len(values), 'group')}. The "
            "coefficient a was multiplied by exp(sigma² / 2), so that the curve gives mean weight. Standard errors "
            f"{'treat fish as independent' if tows is None else 'come from a jackknife of tows'}."
        ),
    }
    scalars = values.loc[0, ["a", "b", "sigma"]].to_dict() if len(values) == 1 else {}
    details = {"fish": fish, "outliers": fish[outlying].reset_index(drop=True)}
    return Result(groups.join(values), details, meta=meta | scalars)


def fit_power(length: Floats, weight: Floats, tow: Ints | None = None) -> PowerCurve:
    from statsmodels.regression.linear_model import OLS

    if length.size < 3 or np.ptp(length) == 0:
        return PowerCurve()
    design = np.column_stack([np.ones(length.size), np.log(length)])
    fit = OLS(np.log(weight), design).fit()
    covariance, df = fit.cov_params(), fit.df_resid
    if tow is not None:
        covariance = jackknife_covariance(design, np.ones(length.size), fit.resid, tow)
        df = max(effective_count(np.bincount(tow).astype(float)) - 1, 1)
    log_a_se, b_se = np.sqrt(np.diag(covariance))
    log_a = fit.params[0] + fit.scale / 2
    return PowerCurve(log_a, fit.params[1], log_a_se, b_se, covariance[0, 1], np.sqrt(fit.scale), df)


def _report_fits(groups: Groups, fits: pd.DataFrame) -> None:
    needs = "A length-weight curve needs at least three fish, of more than one length"
    if (failed := fits["b"].isna()).all():
        raise InputError(f"{needs}, and no group has that. Add fish, or pool groups.")
    if failed.any():
        warn(f"{needs}, so there is none for {groups.name(failed)}.")
    if (bare := fits["b_se"].isna() & ~failed).any():
        warn(f"The fish come from too few tows to give a standard error for {groups.name(bare)}.")
    if (odd := (fits["b"] < 2.4) | (fits["b"] > 3.6)).any():
        concern(
            f"The exponent b is far from 3 for {groups.name(odd)}. Check the columns and their units, and that "
            "the fish span a wide range of lengths."
        )
    if (loose := fits["sigma"] > 0.5).any():
        warn(
            f"Weights scatter more than fish do for {groups.name(loose)} (log-scale SD up to "
            f"{fits['sigma'].max():.2f}), which inflates a. Look for mixed units or mixed species."
        )


def _fish_table(groups: Groups, fits: pd.DataFrame, lengths: Floats, weights: Floats) -> pd.DataFrame:
    rows = np.concatenate(groups.rows)
    of_group = np.repeat(np.arange(len(fits)), fits["n"])
    a, b, sigma = fits[["a", "b", "sigma"]].to_numpy()[of_group].T
    fitted = a * lengths[rows] ** b
    # An exact fit has only rounding left, which is no outlier.
    residual = (np.log(weights[rows] / fitted) + sigma**2 / 2) / np.maximum(sigma, 1e-9)
    values = {"row": rows + 1, "length": lengths[rows], "weight": weights[rows], "fitted": fitted, "residual": residual}
    return groups.join(pd.DataFrame(values), of_group)


def _report_outliers(table: Table, fish: pd.DataFrame) -> pd.Series:
    # One slipped decimal in a small sample inflates sigma enough to hide itself, so the ratio is checked too.
    gross = np.abs(np.log(fish["weight"] / fish["fitted"])) > np.log(_GROSS_FACTOR)
    outlying = gross | (fish["residual"].abs() > _OUTLIER_SDS)
    for marked, report, how in (
        (gross, warn, f"over {_GROSS_FACTOR} times above or below the curve, as a wrong unit would make it,"),
        (outlying & ~gross, concern, f"over {_OUTLIER_SDS} SDs from the curve"),
    ):
        if marked.any():
            rows = table.rows(np.isin(np.arange(len(table)) + 1, fish["row"][marked]))
            report(f"{table.name}: the weight is {how} in {rows}. These fish stay in the fit; see the detail outliers.")
    return outlying
