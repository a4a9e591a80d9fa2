"""The efficiency of a new vessel or gear relative to the old, from paired tows."""

from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import FitError, InputError, listing, plural
from pyfishidx.core.keys import group, key_text, labels, match
from pyfishidx.core.notes import concern, warn
from pyfishidx.core.result import Result
from pyfishidx.core.signatures import names_of
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints, Names, TableLike
from pyfishidx.survey.grouping import rows_of, with_keys
from pyfishidx.survey.jackknife import t_quantile
from pyfishidx.survey.pairs import Columns, Pairs, read_pairs
from pyfishidx.survey.relative_efficiency import MIN_PAIRS, Curve, fit_by_length, fit_overall

MAX_KNOTS = 12
MAX_GROUPS = 2000


@public
def vessel_calibration(
    pairs: TableLike,
    catches: TableLike | None = None,
    *,
    old: str | float = "old",
    new: str | float = "new",
    pair: Names = "pair",
    vessel: str = "vessel",
    catch: str = "catch",
    effort: Names | None = None,
    length: str | None = "length",
    by: Names | None = None,
    weighting: Literal["balanced", "catch"] = "balanced",
    knots: int | None = None,
    level: float = 0.95,
) -> Result:
    """Estimate how much a new vessel or gear catches relative to the old, overall and by length.

    The efficiency is the ratio of catch rates, new over old, where both fish the same density. Its errors
    come from leaving out whole pairs, so they include all the variation between pairs.

    Parameters
    ----------
    pairs
        One row for each tow, or each tow and length. A table without a vessel column has both catches in one row.
    catches
        Positive catches by pair, vessel and any group and length, if `pairs` holds only the tows.
    old, new
        The two vessels, as the vessel column spells them; or the two columns of their catches.
    pair
        The columns that identify a pair.
    vessel
        The column of the vessel or gear. Pairs with any other vessel are left out.
    catch
        The column of the catch, in numbers or weight, raised from any subsample.
    effort
        The column of effort, such as area swept; the old and the new vessel's if a row holds both. Without it,
        the efficiency is per tow.
    length
        The column of the length class. Without a column called length, only the overall efficiency is estimated.
    by
        Columns whose groups are each calibrated, such as species.
    weighting
        "balanced" weighs pairs by their precision, so that no large catch decides alone. "catch" gives the ratio
        of the summed catches, which is less precise but holds even if efficiency changes with density.
    knots
        How flexible the curve is: 2 is a straight line on the log scale. By default 3 to 5, by the number of pairs.
    level
        The confidence level of the intervals.

    Returns
    -------
    A result with the `efficiency` of each group and any `length`, with `se`, `se_log`, `lower`, `upper` and the
    number of pairs `n`. Its details are `overall`, `pairs`, and the fit as `coefficients` and `covariance`.
    """
    if knots is not None and not 2 <= knots <= MAX_KNOTS:
        raise InputError(f"knots must be from 2 to {MAX_KNOTS}, not {knots}.")
    names = key_text(old), key_text(new)
    columns = Columns(*names, names_of(pair), vessel, catch, names_of(effort), length, names_of(by))
    data = read_pairs(Table(pairs, "pairs"), None if catches is None else Table(catches, "catches"), columns)
    if len(data.groups) > MAX_GROUPS:
        raise InputError(f"by makes {len(data.groups):,} groups, past the limit of {MAX_GROUPS:,}. Check its columns.")
    caught = rows_of(data.group, len(data.groups), data.catch.sum(axis=1) > 0)
    factors = [fit_overall(data.take(rows), weighting == "balanced") for rows in caught]
    _report_factors(data, factors)
    overall = _stack(data, [_overall_row(data, rows, fit, level) for rows, fit in zip(caught, factors, strict=True)])
    _report_pooled(data, overall)
    table, fits = overall, {"overall": factors}
    if data.by_length:
        sized = [rows[~np.isnan(data.length[rows])] for rows in caught]
        curves = [fit_by_length(data.take(rows), weighting == "balanced", knots) for rows in sized]
        _report_curves(data, curves)
        table = _stack(data, [_length_rows(data, rows, fit, level) for rows, fit in zip(sized, curves, strict=True)])
        fits["length"] = curves
    details = {"overall": overall, "pairs": _stack(data, [_pair_rows(data, rows) for rows in caught])}
    for name, layout in (("coefficients", _coefficient_rows), ("covariance", _covariance_rows)):
        parts = [_stack(data, [layout(fit).assign(model=model) for fit in found]) for model, found in fits.items()]
        details[name] = pd.concat(parts, ignore_index=True)
    meta = {
        "old": names[0],
        "new": names[1],
        "by": list(data.groups.columns),
        "by_length": data.by_length,
        "description": (
            f"The efficiency of {names[1]} relative to {names[0]} was estimated from {np.unique(data.pair).size:,} "
            "paired tows by a quasi-binomial regression of its share of each pair's catch"
            f"{', offset by effort' if columns.effort else ''}, with pairs weighted by "
            f"{'precision' if weighting == 'balanced' else 'catch'}"
            f"{', overall and as a natural cubic spline in length' if data.by_length else ''}. Standard errors come "
            f"from a jackknife of pairs, and the {level * 100:g}% intervals use Student's t on the log scale."
        ),
    }
    scalars = overall.loc[0, ["efficiency", "se", "se_log", "lower", "upper"]].to_dict() if len(overall) == 1 else {}
    return Result(table, details, meta=meta | scalars)


def read_fit(calibration: Result, keys: pd.DataFrame, model: str) -> Curve | None:
    """Rebuild the "overall" or "length" fit of the group with these keys, or None if it has none."""

    def own(name: str) -> pd.DataFrame:
        table = calibration.details[name]
        return table[(match(table[list(keys.columns)], keys) == 0) & (table["model"] == model)]

    if (terms := own("coefficients")).empty:
        return None
    knots, values, smallest, largest, df = (
        terms[["knot", "log_efficiency", "smallest", "largest", "df"]].to_numpy(dtype=float, na_value=np.nan).T
    )
    covariance = own("covariance")["covariance"].to_numpy(dtype=float).reshape(knots.size, knots.size)
    return Curve(knots, (smallest[0], largest[0]), values, covariance, df[0])


def _stack(data: Pairs, parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Put each group's keys before its rows."""
    keys = data.groups.take(np.repeat(np.arange(len(parts)), [len(part) for part in parts]))
    return with_keys(keys, pd.concat(parts))


def _estimates(curve: Curve | None, length: Floats, level: float) -> dict[str, Floats]:
    log, se_log = np.full((2, length.size), np.nan) if curve is None else curve.at(length)
    half = se_log * (np.nan if curve is None else t_quantile(curve.df, level))
    with np.errstate(over="ignore"):
        se = np.exp(log) * np.sqrt(np.expm1(se_log**2))
        bounds = {"lower": np.exp(log - half), "upper": np.exp(log + half)}
    return {"efficiency": np.exp(log), "se": se, "se_log": se_log} | bounds


def _overall_row(data: Pairs, rows: Ints, curve: Curve | None, level: float) -> pd.DataFrame:
    (old, new), rates = data.catch[rows].sum(axis=0), (data.catch[rows] / data.effort[rows]).sum(axis=0)
    catches = {"old_catch": old, "new_catch": new, "observed": rates[1] / rates[0] if old else np.nan}
    counts = {"n": np.unique(data.pair[rows]).size, "df": np.nan if curve is None else curve.df}
    return pd.DataFrame(_estimates(curve, np.zeros(1), level) | counts | catches)


def _length_rows(data: Pairs, rows: Ints, curve: Curve | None, level: float) -> pd.DataFrame:
    length, of_class = np.unique(data.length[rows], return_inverse=True)
    old, new = (np.bincount(of_class, part) for part in data.catch[rows].T)
    old_rate, new_rate = (np.bincount(of_class, part) for part in (data.catch[rows] / data.effort[rows]).T)
    observed = np.divide(new_rate, old_rate, out=np.full(length.size, np.nan), where=old_rate > 0)
    counts = {"n": np.bincount(of_class), "old_catch": old, "new_catch": new, "observed": observed}
    return pd.DataFrame({"length": length} | _estimates(curve, length, level) | counts)


def _pair_rows(data: Pairs, rows: Ints) -> pd.DataFrame:
    of_pair, found = group(pd.DataFrame({"pair": data.pair[rows]}))
    old, new = (np.bincount(of_pair, part).astype(float) for part in (data.catch[rows] / data.effort[rows]).T)
    keys = data.keys.take(found["pair"]).drop(columns=data.groups.columns, errors="ignore")
    return keys.assign(old_rate=old, new_rate=new)


def _coefficient_rows(curve: Curve | None) -> pd.DataFrame:
    knots, (smallest, largest), values, _, df = curve or Curve(np.empty(0), (0, 0), np.empty(0), np.empty(0), 0)
    columns = {"knot": knots, "log_efficiency": values, "smallest": smallest, "largest": largest, "df": df}
    return pd.DataFrame(columns, dtype=float)


def _covariance_rows(curve: Curve | None) -> pd.DataFrame:
    knots, values = (np.empty(0), np.empty(0)) if curve is None else (curve.knots, curve.covariance.ravel())
    return pd.DataFrame(
        {"knot_a": np.repeat(knots, knots.size), "knot_b": np.tile(knots, knots.size), "covariance": values}
    )


def _name(data: Pairs, marked: list[bool]) -> str:
    return listing(name or "these catches" for name in labels(data.groups[marked]))


def _report_factors(data: Pairs, factors: list[Curve | None]) -> None:
    needs = f"A calibration needs {MIN_PAIRS} pairs with a catch, and a catch by each vessel in two of them"
    if all(failed := [fit is None for fit in factors]):
        pairs = np.unique(data.pair[data.catch.sum(axis=1) > 0]).size
        raise InputError(f"{needs}. No group has that, among {plural(pairs, 'pair')} with a catch.")
    if any(failed):
        warn(f"{needs}, so there is none for {_name(data, failed)}.")
    if any(thin := [fit is not None and fit.df < 9 for fit in factors]):
        concern(f"The efficiency rests on fewer than ten effective pairs for {_name(data, thin)}: its SE is uncertain.")
    if any(far := [fit is not None and abs(fit.values[0]) > np.log(10) for fit in factors]):
        concern(f"One vessel catches over ten times the other for {_name(data, far)}. Check their units.")


def _report_pooled(data: Pairs, overall: pd.DataFrame) -> None:
    low, high = (
        np.minimum(overall["lower"], overall["efficiency"] / 1.2),
        np.maximum(overall["upper"], overall["efficiency"] * 1.2),
    )
    if (apart := (overall["observed"] < low) | (overall["observed"] > high)).any():
        concern(
            f"The ratio of the summed catch rates is far from the efficiency for {_name(data, apart.to_list())}: the "
            'largest catches differ from the rest. Look at the figure of the pairs, and compare weighting="catch".'
        )


def _report_curves(data: Pairs, curves: list[Curve | None]) -> None:
    why = "too few pairs, or too few lengths that both vessels caught"
    if all(failed := [fit is None for fit in curves]):
        raise FitError(f"No curve by length could be fitted: {why}. Try fewer knots, or leave the lengths out.")
    if any(failed):
        warn(f"There is no curve by length for {_name(data, failed)}: {why}.")
