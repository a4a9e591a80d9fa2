"""Honma's index: CPUE corrected for where and when the fleet fished."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.index import index_table
from pyfishidx.core.keys import group, key_text, match
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.signatures import names_of, require_positive
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Names, TableLike
from pyfishidx.fishery.honma_shares import Yearly, estimate, interval, mean_shares, own_shares, ratio, stock_totals
from pyfishidx.fishery.honma_strata import Strata, screen, square_areas, sum_strata


@public
def honma_index(
    records: TableLike,
    *,
    catch: str = "catch",
    effort: str = "effort",
    area: str | None = "area",
    zone: Names = "zone",
    season: str | None = "season",
    year: str = "year",
    standard_years: Sequence[float | str] | None = None,
    min_years: int = 3,
    estimator: Literal["mean", "ratio"] = "mean",
    min_coverage: float = 0.9,
    latitude: str | None = None,
    square: Sequence[float] = (5.0,),
    latitude_at: Literal["centre", "south", "north", "equatorward"] = "centre",
    missing: Literal["drop", "zero", "error"] = "drop",
    max_effort: float | None = None,
    level: float = 0.95,
) -> AbundanceIndex:
    """Estimate a stock index from a fleet whose grounds and seasons change.

    Standard years, with nearly complete coverage, give the share p of the stock that lies in each zone and season.
    Every stratum that is fished then estimates the whole stock as catch × area / (effort × p). If all years are
    complete and no standard years are given, each year uses its own shares and has no SE.

    Parameters
    ----------
    records
        Catch and effort. Records of one zone, season and year are summed.
    catch, effort, year
        The columns of the catch, the effort and the year.
    area
        The column of the zone's area. If none, and without latitude, all zones count as equally large.
    zone
        The column or columns that identify a zone, such as latitude and longitude.
    season
        The column of the season, such as month or quarter. If none, the year is one season.
    standard_years
        Every year from which the shares are taken. By default they are chosen by coverage.
    min_years
        The number of standard years in which a stratum must have been fished to be used.
    estimator
        The "mean" of the strata's estimates, or the "ratio" of the catch to the effective fishing intensity.
    min_coverage
        A year is chosen as standard if it has this share of the best year's strata. At least min_years are chosen.
    latitude
        The column of a grid square's latitude, from which its area in km² is computed in place of area.
    square
        A square's side in degrees, or its extent in latitude and then in longitude.
    latitude_at
        Where in the square its latitude lies: the "centre", or its "south", "north" or "equatorward" edge.
    missing
        A record with a blank catch is left out with a warning ("drop"), counts as "zero", or is an "error".
    max_effort
        Records with more effort than this are left out, as errors of units.
    level
        The confidence level of the interval, which is lognormal with Student's t.

    Returns
    -------
    An abundance index whose n counts strata. The details are `years` (effective intensity, concentration
    coefficient, nominal CPUE and coverage), `shares`, `strata` and `left_out`.

    References
    ----------
    Wetherall, J. A. (1979). Computing stock size indices from catch-per-unit-effort statistics. Southwest
    Fisheries Center, National Marine Fisheries Service, Honolulu.
    """
    require_positive(min_years=min_years, min_coverage=min_coverage, max_effort=max_effort)
    if min_coverage > 1:
        raise InputError(f"min_coverage is a share of at most 1, not {min_coverage:g}.")
    if not names_of(zone) or {season, year} & set(names_of(zone)):
        raise InputError("zone must name at least one column, and neither the season's nor the year's.")
    if latitude is not None and area not in ("area", None):
        raise InputError("Zone areas come from area or from latitude. Give only one of them.")
    table = Table(records, "records")
    years = table.years(year)
    zones, seasons = (table.keys(names_of(names), allow_missing=True) for names in (zone, season))
    areas = square_areas(table, latitude, list(square), latitude_at) if latitude else _areas(table, area, zones)
    place = pd.concat([zones, seasons, pd.Series(areas)], axis=1)
    catches, efforts, faults = screen(table, catch, effort, place, missing, max_effort)
    kept = ~np.any(list(faults.values()), axis=0)
    s = sum_strata(table, (years, zones, seasons), (catches, efforts, areas), kept, latitude or area)

    fished = np.bincount(s.year, minlength=len(s.years)) > 0
    complete = standard_years is None and s.year.size == fished.sum() * len(s.zones) * len(s.seasons)
    standard = fished if complete else _standard(s, standard_years, min_years, min_coverage)
    size = np.unique(s.zone[standard[s.year]]).size
    if complete:
        p, shares, found, reasons = _case_1(s, size)
    else:
        p, shares, found, reasons = _case_2(s, size, standard, min_years, estimator)
    used = reasons == ""
    strata = _keys(s).assign(records=s.records, catch=s.catch, effort=s.effort, area=s.area, p=p, used=used)
    strata["index"] = np.where(used, ratio(s.catch * s.area, s.effort * p), np.nan)
    yearly = _years_table(s, found, used, standard)
    if not complete:
        _judge(s, strata, yearly, found, estimator)
    if (empty := found.strata == 0).any():
        warn(f"No stratum can be used in {_names(s, empty)}, so the index is missing there.")
    every = pd.DataFrame({"year": years, "records": 1, "catch": catches, "effort": efforts})
    lost = [every[marked].assign(reason=reason) for reason, marked in faults.items()]
    lost.append(strata[["year", "records", "catch", "effort"]].assign(reason=reasons)[~used])
    left_out = pd.concat(lost).groupby(["year", "reason"], as_index=False, observed=True).sum(min_count=1)
    meta = {
        "case": 1 if complete else 2,
        "standard_years": s.years["year"][standard],
        "zones": size,
        "seasons": len(s.seasons),
        "unit": f"{catch} per {effort} × {'km²' if latitude else area or 'zones'}",
        "description": _describe(s, size, standard, None if complete else min_years, estimator),
    }
    result = index_table(s.years, found.value, np.sqrt(found.variance), found.strata, bounds=interval(found, level))
    return AbundanceIndex(
        result, {"years": yearly, "shares": shares, "strata": strata, "left_out": left_out}, meta=meta
    )


def _areas(table: Table, area: str | None, zones: pd.DataFrame) -> Floats:
    if area is None:
        return np.ones(len(table))
    if area == "area" and table.find(area) in (None, *zones.columns):
        raise InputError(
            f"{table.name} has no column of zone sizes called 'area'. Name it with area=, compute the sizes of grid "
            "squares with latitude=, or set area to none if all zones are equally large."
        )
    return table.number(area, sign="positive", allow_missing=True)


def _keys(s: Strata) -> pd.DataFrame:
    parts = (s.years.iloc[s.year], s.zones.iloc[s.zone], s.seasons.iloc[s.season])
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def _names(s: Strata, marked: Bools, most: int = 5) -> str:
    return listing(map(key_text, s.years["year"][marked]), most=most)


def _standard(s: Strata, given: Sequence[float | str] | None, min_years: int, min_coverage: float) -> Bools:
    """Mark the standard years. A year without a catch has no shares, and cannot be one."""
    caught = np.bincount(s.year, s.catch, len(s.years)) > 0
    if given is None:
        covered = np.bincount(s.year, minlength=len(s.years)) * caught
        enough = min(min_coverage * covered.max(), np.sort(covered)[-min(min_years, covered.size)])
        standard = caught & (covered >= enough - 1e-9)
        note(f"The standard years, chosen by coverage, are {_names(s, standard, most=30)}.")
    else:
        found = match(pd.DataFrame({"year": pd.Series(given, dtype=object)}), s.years)
        if absent := [key_text(y) for y, row in zip(given, found, strict=True) if row < 0 or not caught[row]]:
            raise InputError(f"standard_years: the records have no catch in {listing(absent)}. Choose other years.")
        standard = np.isin(np.arange(len(s.years)), found)
    if standard.sum() < min_years:
        raise InputError(
            f"With {plural(int(standard.sum()), 'standard year')}, no stratum is fished in min_years={min_years} of "
            "them. Lower min_years, or list every standard year, not only the first and the last."
        )
    return standard


def _case_1(s: Strata, size: int) -> tuple[Floats, pd.DataFrame, Yearly, np.ndarray]:
    note(
        "Every stratum was fished in every year, so each year has its own shares (Wetherall's case 1). All strata "
        "then give the same estimate, and the SE is missing. Give standard_years to get one from fixed shares."
    )
    p = own_shares(s, size)
    found = estimate(s, p, np.ones(p.size, dtype=bool), size, "ratio")
    found = found._replace(value=stock_totals(s, size), variance=np.full(len(s.years), np.nan))
    return p, _keys(s).assign(p=p), found, np.full(p.size, "")


def _case_2(
    s: Strata, size: int, standard: Bools, min_years: int, estimator: str
) -> tuple[Floats, pd.DataFrame, Yearly, np.ndarray]:
    place = group(pd.DataFrame({"zone": s.zone, "season": s.season}))[0]
    p, count = mean_shares(own_shares(s, size), place, standard[s.year])
    reasons = np.select([count < min_years, p == 0], ["too few standard years", "no catch in standard years"], "")
    used = reasons[place] == ""
    if not used.any():
        raise InputError(
            f"No stratum has a catch and was fished in {min_years} standard years. Lower min_years, choose other "
            "standard_years, or use larger zones or longer seasons."
        )
    found = estimate(s, p[place], used, size, estimator)
    own_weight = standard * ratio(np.bincount(s.year[used], 1 / count[place][used], len(s.years)), found.strata)
    # A year that alone gave all its shares agrees with them by construction.
    circular = own_weight == 1
    if (unknown := (found.strata > 0) & (circular | (found.strata == 1))).any():
        concern(f"No SE for {_names(s, unknown)}: such a year has one stratum, or is the only source of its shares.")
    shares = _keys(s).drop(columns="year").iloc[np.unique(place, return_index=True)[1]].reset_index(drop=True)
    shares = shares.assign(p=p, standard_years=count, used=reasons == "")
    found = found._replace(variance=np.where(circular, np.nan, found.variance), own_weight=own_weight)
    return p[place], shares, found, reasons[place]


def _years_table(s: Strata, found: Yearly, used: Bools, standard: Bools) -> pd.DataFrame:
    catch, effort = (np.bincount(s.year, values, len(s.years)) for values in (s.catch, s.effort))
    fished = np.bincount(s.year, minlength=len(s.years))
    return s.years.assign(
        catch=catch,
        effort=effort,
        nominal_cpue=ratio(catch, effort),
        effective_intensity=np.where(found.strata > 0, found.intensity, np.nan),
        concentration=found.concentration,
        strata_fished=fished,
        strata_used=found.strata,
        coverage=fished / np.unique(s.zone * len(s.seasons) + s.season).size,
        catch_left_out=ratio(np.bincount(s.year, s.catch * ~used, len(s.years)), catch),
        standard=standard,
    )


def _judge(s: Strata, strata: pd.DataFrame, yearly: pd.DataFrame, found: Yearly, estimator: str) -> None:
    if (unused := ~strata["used"].to_numpy()).any():
        warn(
            f"{int(unused.sum()):,} of {unused.size:,} strata, with {s.catch[unused].sum() / s.catch.sum():.1%} of the "
            "catch, were left out because the standard years give them no share. See the detail 'left_out'."
        )
    if (thin := (found.strata > 0) & (yearly["catch_left_out"].to_numpy() > 0.5)).any():
        concern(f"Over half of the catch of {_names(s, thin)} comes from strata that were left out.")
    largest = strata["index"].groupby(s.year).max().reindex(range(len(s.years))).to_numpy()
    ruled = ratio(largest, found.value * found.strata) > np.maximum(0.25, ratio(np.array(5.0), found.strata))
    if estimator == "mean" and ruled.any():
        concern(
            f"One stratum gives over a quarter of the index in {_names(s, ruled)}, through a tiny share or a tiny "
            'effort. estimator="ratio" is far less sensitive to that.'
        )


def _describe(s: Strata, size: int, standard: Bools, min_years: int | None, estimator: str) -> str:
    layout = f"{plural(size, 'zone')} and {plural(len(s.seasons), 'season')}"
    if min_years is None:
        return f"CPUE was weighted by area over {layout}, all fished in every year (Wetherall's case 1)."
    combined = {
        "mean": "the mean of the strata's estimates",
        "ratio": "the catch over the effective fishing intensity",
    }
    return (
        f"The stock's shares in {layout} were averaged over the standard years {_names(s, standard, most=30)}, for "
        f"strata fished in at least {min_years} of them (Wetherall's case 2). The index is {combined[estimator]}. "
        "Its variance comes from the scatter among strata, and takes the shares as known."
    )
