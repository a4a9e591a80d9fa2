"""Condition factors: how heavy fish are for their length."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.biology.fish import complete_rows, group_columns, read_size, split, tow_numbers
from pyfishidx.biology.length_weight import fit_power
from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError
from pyfishidx.core.notes import note, warn
from pyfishidx.core.result import Result
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Ints, Names, TableLike
from pyfishidx.survey.jackknife import effective_count, jackknife_covariance, t_quantile
from pyfishidx.survey.measurements import check_one_species

_CM = {"cm": 1.0, "mm": 0.1}
_GRAMS = {"g": 1.0, "kg": 1000.0}


@public
def condition(
    specimens: TableLike,
    *,
    length: str = "length",
    weight: str = "weight",
    gutted_weight: str = "gutted_weight",
    liver_weight: str = "liver_weight",
    year: str = "year",
    by: Names | None = None,
    tow: Names | None = None,
    length_unit: Literal["cm", "mm"] | None = None,
    weight_unit: Literal["g", "kg"] | None = None,
    liver_base: Literal["whole", "gutted"] = "whole",
    level: float = 0.95,
) -> Result:
    """Estimate the mean condition of fish in each year.

    With lengths in cm and weights in g, "fulton" is 100 × weight / length³ and "gutted" is the same of gutted
    weight. "relative" is weight over the mean weight at that length in all years, so 1 is average. "liver" is
    the liver's percentage of body weight.

    Parameters
    ----------
    specimens
        One row for each fish. A fish counts towards every measure for which it has the values.
    length, weight
        The columns of length and whole weight.
    gutted_weight, liver_weight
        The columns of gutted and liver weight. Without a column, its measure is left out.
    year
        The column of the year. Without a column called year, all fish are one sample.
    by
        Columns whose groups are kept apart, such as species or sex. Each has its own length-weight curve.
    tow
        The columns that identify a tow. With them, the errors allow for fish of one tow being alike.
    length_unit, weight_unit
        The units. By default they are read from the end of each column's name, as in length_mm, or are cm and g.
    liver_base
        Whether the liver index refers to "whole" or "gutted" weight.
    level
        The confidence level of the intervals.

    Returns
    -------
    A result with a row for each year, group and `measure`: `mean`, `se`, `lower`, `upper` and `n`.
    Its detail `fish` has the measures of each fish.
    """
    table = Table(specimens, "specimens")
    by_keys = group_columns(table, by, year).drop(columns="year", errors="ignore")
    keys = pd.concat([table.years_if_any(year), by_keys], axis=1)
    measured_in = length_unit or _unit_of(length, _CM, "cm")
    unit = weight_unit or _unit_of(weight, _GRAMS, "g")
    note(f"Lengths were taken to be in {measured_in} and weights in {unit}.")
    cm = read_size(table, length) * _CM[measured_in]
    whole = read_size(table, weight) * _GRAMS[unit]
    gutted = _part(table, gutted_weight, "gutted_weight", whole, unit, required=liver_base == "gutted")
    liver = _part(table, liver_weight, "liver_weight", whole, unit, required=False)
    weighed = np.fmax(whole, gutted) if gutted is not None else whole
    kept = complete_rows(table, {"length": cm, "weight": weighed}, by_keys)
    tows = tow_numbers(table, tow, year)
    check_one_species(table, list(by_keys.columns))

    measures = {"fulton": 100 * whole / cm**3, "relative": _relative(cm, whole, by_keys, kept)}
    if gutted is not None:
        measures["gutted"] = 100 * gutted / cm**3
    if liver is not None:
        measures["liver"] = 100 * liver / (gutted if gutted is not None and liver_base == "gutted" else whole)
    _check_units(table, np.where(kept, 100 * weighed / cm**3, np.nan))
    groups = split(keys, kept)
    means = pd.DataFrame(
        {"measure": name} | _mean(values[rows], None if tows is None else tows[rows], level)
        for rows in groups
        for name, values in measures.items()
    )
    of_group = np.repeat(np.arange(len(groups.keys)), len(measures))
    if (bare := (means["se"].isna() & (means["n"] > 0)).groupby(of_group).any()).any():
        warn(f"A mean rests on one fish or one tow, and has no standard error, for {groups.name(bare)}.")
    order = np.concatenate(groups.rows)
    fish = pd.DataFrame({"row": order + 1, "length_cm": cm[order]} | {k: v[order] for k, v in measures.items()})
    fish = groups.join(fish, np.repeat(np.arange(len(groups.keys)), [rows.size for rows in groups]))
    description = (
        f"Condition ({', '.join(measures)}) was averaged over {order.size:,} fish within years. Relative condition "
        "is weight over that predicted by one length-weight curve for all years. Standard errors "
        f"{'treat fish as independent' if tows is None else 'come from a jackknife of tows'}."
    )
    meta = {"by": list(by_keys.columns), "description": description}
    return Result(groups.join(means, of_group), {"fish": fish}, meta=meta)


def _unit_of(column: str, units: dict[str, float], otherwise: str) -> str:
    last = re.findall(r"[a-z]+", column.casefold())[-1:]
    return last[0] if last and last[0] in units else otherwise


def _part(table: Table, column: str, default: str, whole: Floats, unit: str, *, required: bool) -> Floats | None:
    """Return the grams of a part of each fish, or None without the column."""
    if column == default and not required and not table.find(column):
        return None
    values = read_size(table, column) * _GRAMS[_unit_of(column, _GRAMS, unit)]
    if (share := (values / whole)[~np.isnan(values / whole)]).size and not 0.002 < np.median(share) <= 1:
        raise InputError(
            f"{table.name}, column {column!r}, is typically {np.median(share):.3g} times the whole weight. "
            "Give all weights in one unit, or end each column's name in _g or _kg."
        )
    if (impossible := values > whole * (1 + 1e-9)).any():
        warn(f"{table.name}, column {column!r}: more than the whole weight, so left out, in {table.rows(impossible)}.")
    return np.where(impossible, np.nan, values)


def _relative(length: Floats, weight: Floats, keys: pd.DataFrame, kept: Bools) -> Floats:
    relative = np.full(length.size, np.nan)
    if not (weighed := kept & ~np.isnan(weight)).any():
        return relative
    groups = split(keys, weighed)
    for rows in groups:
        curve = fit_power(length[rows], weight[rows])
        relative[rows] = weight[rows] / np.exp(curve.log_a + curve.b * np.log(length[rows]))
    if (failed := np.isnan(relative[[rows[0] for rows in groups]])).any():
        warn(
            f"Relative condition needs three fish, of more than one length, so it is missing for {groups.name(failed)}."
        )
    return relative


def _check_units(table: Table, fulton: Floats) -> None:
    usual = np.nanmedian(fulton)
    if not 0.02 < usual < 50:
        warn(f"Fulton's K is typically {usual:.3g}, where most fish have about 1. Check length_unit and weight_unit.")
    if (odd := (fulton > 5 * usual) | (fulton < usual / 5)).any():
        warn(
            f"{table.name}: Fulton's K is over 5 times above or below its median in {table.rows(odd)}. These fish "
            "stay in the means. Check them for a wrong unit or a slipped decimal point."
        )


def _mean(values: Floats, tow: Ints | None, level: float) -> dict[str, float]:
    known = ~np.isnan(values)
    values, n = values[known], int(known.sum())
    mean, se, df = values.mean() if n else np.nan, np.nan, n - 1.0
    if n > 1 and tow is None:
        se = values.std(ddof=1) / np.sqrt(n)
    elif n > 1 and tow is not None:
        se = np.sqrt(jackknife_covariance(np.ones((n, 1)), np.ones(n), values - mean, tow[known])[0, 0])
        df = effective_count(np.bincount(tow[known]).astype(float)) - 1
    half = float(t_quantile(max(df, 1), level)) * se
    return {"mean": mean, "se": se, "lower": mean - half, "upper": mean + half, "n": n}
