"""Sharing the stations of a survey among its strata."""

import heapq
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.keys import group, labels, match
from pyfishidx.core.loading import as_result, require_result
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.result import Result, by_columns
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints, ResultLike

MAX_STATIONS = 1_000_000


@public
def allocate_stations(
    strata: ResultLike,
    total: int,
    *,
    method: Literal["proportional", "neyman", "two_phase"] = "proportional",
    minimum: int = 2,
    stratum: str = "stratum",
    area: str = "area",
    sd: str = "sd",
    mean: str = "mean",
    tows: str = "tows",
    years: Sequence[float | str] | None = None,
    gain: Literal["variance", "mean_squared"] = "variance",
) -> Result:
    """Share a number of stations among strata, and give the CV to expect.

    Parameters
    ----------
    strata
        One row for each stratum, or the stratified index of an earlier survey or of the first phase.
    total
        The number of stations in the whole survey. For "two_phase" it includes those of the first phase.
    method
        "proportional" to area; "neyman", which gives the least variance; or "two_phase", which adds each further
        station to the first phase where it reduces the variance most.
    minimum
        The fewest stations in a stratum. Two are needed for a variance.
    stratum, area
        The columns of the stratum's code and of its area.
    sd
        The column of the standard deviation of catch rates. A column called variance serves in its place.
    mean
        The column of the mean catch rate, for the expected CV.
    tows
        The column of the number of first-phase tows.
    years
        The years of a stratified index whose means and variances are averaged. By default, its last.
    gain
        What stands for a stratum's variance in "two_phase": its sample "variance", or its "mean_squared", which
        is steadier with few tows.

    Returns
    -------
    A result with each stratum's `stations`, and for "two_phase" its `first_phase` and `second_phase`. The
    `expected_se` and `expected_cv` of the stratified mean are in its meta and its notes.

    References
    ----------
    Cadigan, N. Fisheries dependent and independent indices of stock size. Lecture, Memorial University.
    """
    if (survey := as_result(strata)) is not None and survey.meta.get("method") != "allocate_stations":
        survey = require_result(survey, "strata", "stratified_index", "corrected_index")
        table = Table(_strata_of(survey, years, method), "strata (of the survey)")
        stratum, area, sd, mean, tows = "stratum", "area", "sd", "mean", "tows"
    elif years is not None:
        raise InputError("years picks from a stratified index, but strata is a plain table. Leave years out.")
    else:
        table = Table(survey or strata, "strata")
    keys = table.keys([stratum])
    table.require_unique(keys, "stratum", "Give one row for each stratum, from one year and one species.")
    order = np.argsort(group(keys)[0])  # ties go to the first code, whatever the order of the rows
    areas = table.number(area, sign="positive", if_missing="Every stratum needs an area.")[order]
    by_mean = method == "two_phase" and gain == "mean_squared"
    spread = _read_sd(table, sd, needed=method != "proportional" and not by_mean)[order]
    level = _optional(table, mean, "mean", needed=by_mean)[order]
    done = _read_first_phase(table, tows)[order] if method == "two_phase" else np.zeros(order.size, dtype=np.intp)
    start = np.maximum(done, min(minimum, MAX_STATIONS + 1))
    _check_total(total, minimum, start, done)

    codes = keys.take(order).reset_index(drop=True).set_axis(["stratum"], axis=1)
    share = areas / areas.sum()
    if method == "proportional":
        stations = proportional(share, total, minimum)
    else:
        need = share * (level if by_mean else spread)
        _check_need(codes, need)
        stations = least_variance(need, start, total)
    parts = (share * spread) ** 2 / stations
    values = codes.assign(area=areas, stations=stations)
    if method == "two_phase":
        values = values.assign(first_phase=done, second_phase=stations - done)
        warn(
            "A second phase is adaptive, which can bias the index: strata whose first tows were low by chance get no "
            "more, so the pooled mean and its variance tend to be too low. Keep most stations in the first phase; "
            f"here it has {done.sum() / total:.0%}."
        )
    values = values.assign(mean=level, sd=spread, variance_share=parts / parts.sum() if parts.sum() > 0 else np.nan)
    meta = _expected(share, level, spread, stations, proportional(share, total, minimum))
    how = {
        "proportional": "in proportion to area",
        "neyman": "so as to minimise the variance of the stratified mean (Neyman allocation in whole stations)",
        "two_phase": f"by adding to the {done.sum():,} of a first phase, each where the expected gain was greatest",
    }
    meta["description"] = (
        f"{total:,} stations were shared among {order.size:,} strata {how[method]}, at least {minimum} each."
    )
    return Result(values, meta=meta)


def proportional(share: Floats, total: int, minimum: int) -> Ints:
    """Give small strata the minimum, and share the rest by largest remainders."""
    small = np.zeros(share.size, dtype=bool)
    while True:
        quota = np.where(small, minimum, share * (total - minimum * small.sum()) / share[~small].sum())
        if not (below := quota < minimum - 1e-9).any():
            break
        small |= below
    stations = np.floor(quota + 1e-9).astype(np.intp)
    stations[np.argsort(np.round(stations - quota, 9), kind="stable")[: total - stations.sum()]] += 1
    return stations


def least_variance(need: Floats, start: Ints, total: int) -> Ints:
    """Minimise Σ need² / n. Each station gains less than the one before, so adding them one by one is exact."""
    stations, squares = start.tolist(), ((need / need.max()) ** 2).tolist()
    queue = [(-square / (n * (n + 1)), h) for h, (square, n) in enumerate(zip(squares, stations, strict=True))]
    heapq.heapify(queue)
    for _ in range(total - sum(stations)):
        h = queue[0][1]
        stations[h] += 1
        heapq.heapreplace(queue, (-squares[h] / (stations[h] * (stations[h] + 1)), h))
    return np.array(stations)


def _strata_of(survey: Result, years: Sequence[float | str] | None, method: str) -> pd.DataFrame:
    strata = survey.details["strata"]
    known = group(strata[["year"]])[1]
    wanted = known.tail(1) if years is None else pd.DataFrame({"year": list(years)})
    if wanted.empty or (match(wanted, known) < 0).any():
        raise InputError(f"years must be among those of the survey: {listing(known['year'], most=50)}.")
    if method == "two_phase" and len(wanted) > 1:
        raise InputError("A first phase is one survey. Give one year.")
    strata = strata[match(strata[["year"]], wanted) >= 0]
    if strata.duplicated(["year", "stratum"]).any():
        by = listing(by_columns(survey))  # type: ignore[arg-type]
        raise InputError(f"The survey has several groups ({by}) in each stratum. Give the index of one of them.")
    if len(known) > 1:
        note(f"The means and variances are those of {listing(labels(wanted), most=12)}.")
    # A grouping column that is called area, say, moves the strata's own column to another name.
    column = {name: f"stratum_{name}" if f"stratum_{name}" in strata else name for name in strata.columns}
    rules = {"area": "last", "tows": "last", "mean": "mean", "variance": "mean"}
    return strata.groupby("stratum", observed=True).agg(**{k: (column[k], v) for k, v in rules.items()}).reset_index()


def _optional(table: Table, column: str, default: str, *, needed: bool) -> Floats:
    if column == default and not needed and not table.find(column):
        return np.full(len(table), np.nan)
    values = table.number(column, sign="nonnegative", allow_missing=True)
    if needed and (bad := np.isnan(values)).any():
        remedy = "A stratum needs two tows to have a variance. Give a table with a value from another year or stratum."
        keys = table.frame.iloc[:, :1]
        table.refuse_keys(bad, keys, f"no {table.require(column)}", remedy)
    return values


def _read_sd(table: Table, sd: str, *, needed: bool) -> Floats:
    if sd == "sd" and not table.find(sd) and table.find("variance"):
        return np.sqrt(_optional(table, "variance", "variance", needed=needed))
    return _optional(table, sd, "sd", needed=needed)


def _read_first_phase(table: Table, tows: str) -> Ints:
    done = table.number(tows, sign="nonnegative", if_missing="Give the number of first-phase tows.")
    table.refuse((done % 1 > 0) | (done > MAX_STATIONS), tows, "a value that is no number of tows", "Correct it.")
    return done.astype(np.intp)


def _check_total(total: int, minimum: int, start: Ints, done: Ints) -> None:
    if total > MAX_STATIONS:
        raise InputError(f"total is {total:,}, past the limit of {MAX_STATIONS:,} stations.")
    if minimum < 1:
        raise InputError(f"minimum must be at least 1, not {minimum}: a stratum without stations has no estimate.")
    if done.any() and total <= done.sum():
        raise InputError(
            f"total counts both phases, and the first already has {done.sum():,} tows. For {max(total, 1):,} more, "
            f"pass {done.sum() + max(total, 1)}."
        )
    if total < start.sum():
        raise InputError(
            f"{start.size:,} strata with a minimum of {minimum} need {start.sum():,} stations, but total is {total:,}. "
            "Add stations, merge strata or lower the minimum."
        )
    if minimum == 1:
        concern("With a minimum of 1, a stratum may get one station, from which no variance can be estimated.")


def _check_need(codes: pd.DataFrame, need: Floats) -> None:
    if not need.any():
        raise InputError('No stratum shows any variation to allocate by. Use method="proportional".')
    if not need.all():
        concern(f"No variation was seen in {listing(labels(codes[need == 0]))}, so no stations are added there.")


def _expected(share: Floats, mean: Floats, sd: Floats, stations: Ints, by_area: Ints) -> dict[str, object]:
    se, se_by_area = (float(np.sqrt(np.sum((share * sd) ** 2 / n))) for n in (stations, by_area))
    index = float(share @ mean) or np.nan
    if np.isnan(se / index):
        note("The expected CV needs a mean and a standard deviation for every stratum, and some catch.")
    else:
        other = "" if (stations == by_area).all() else f", against {se_by_area / index:.3f} in proportion to area"
        note(f"The expected CV is {se / index:.3f}{other}, if the means and standard deviations hold.")
    found = {"expected_se": se, "expected_cv": se / index, "proportional_cv": se_by_area / index}
    return {name: None if np.isnan(value) else value for name, value in found.items()}
