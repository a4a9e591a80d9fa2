"""From the tables of `catchability_drift` to the arrays that the filter takes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.types import Bools, Floats, Ints, TableLike
from pyfishidx.series.at_age import AtAge, ages_of, choose, open_table, read_at_age, read_schedule, values_of
from pyfishidx.series.stock_filter import Series
from pyfishidx.series.stock_start import relative_variance
from pyfishidx.series.yearly import whole_years

MIN_YEARS, MAX_YEARS, MIN_AGES, MAX_AGES, MAX_SURVEYS = 6, 100, 3, 30, 5
_ODD_WEIGHT = 8


def read_catch(source: TableLike) -> AtAge:
    fleets = read_at_age(source, "catch_at_age", "catch")
    if len(fleets) > 1:
        raise InputError(
            f"catch_at_age holds several series: {listing(map(repr, fleets))}. "
            "It must be the whole catch from one stock, so sum the fleets by year and age."
        )
    return replace(next(iter(fleets.values())), name="catch_at_age")


def read_cpue(source: TableLike, fleet: str | int | None, timing: float) -> AtAge:
    fleets = read_at_age(source, "cpue", "index", "cpue")
    if fleet is None and len(fleets) > 1:
        raise InputError(
            f"cpue holds {len(fleets)} fleets or periods: {listing(map(repr, fleets), most=12)}. "
            "Each has its own drift, so choose one with fleet=."
        )
    cpue = next(iter(fleets.values())) if fleet is None else choose(fleets, fleet, "fleet")
    if cpue.timing is not None and timing == 0.5:
        if abs(cpue.timing - timing) > 1e-9:
            note(f"{cpue.name} is timed at {cpue.timing:.3g} of the year, as its table says.")
        timing = cpue.timing
    return replace(cpue, timing=timing)


def read_surveys(
    source: TableLike, names: Sequence[str | int] | None, timing: float | None, cpue: AtAge, fallback: float
) -> list[AtAge]:
    fleets = read_at_age(source, "survey", "index", "cpue")
    chosen = fleets.values() if names is None else [choose(fleets, name, "survey_fleet") for name in names]
    surveys = list({survey.name: survey for survey in chosen}.values())
    if len(surveys) > MAX_SURVEYS:
        raise InputError(f"survey holds {len(surveys)} fleets; choose at most {MAX_SURVEYS} with survey_fleet=.")
    for survey in surveys:
        if np.array_equal(np.sort(survey.value), np.sort(cpue.value), equal_nan=True):
            raise InputError(
                f"{survey.name} is the same series as {cpue.name}, so it cannot anchor it. "
                "If one table holds both, name the research surveys with survey_fleet=."
            )
        if timing is None and survey.timing is None:
            note(f"{survey.name} is taken to be made at {fallback:g} of the year. Set survey_timing if it is not.")
    return [replace(s, timing=next(t for t in (timing, s.timing, fallback) if t is not None)) for s in surveys]


def read_recruitment(source: TableLike, youngest: int) -> AtAge:
    """Return a recruitment index, moved to the years in which its cohorts reach the youngest age."""
    table, _ = open_table(source, "recruitment")
    year = whole_years(table)
    if table.find("age"):
        age = ages_of(table)[0]
        table.refuse(age != age[0], "age", "a second age", "A recruitment index is one age: keep only its rows.")
        year = year + youngest - age
    table.require_unique(table.keys(["year"]), "year", "A recruitment index has one row for each year.")
    return AtAge("recruitment", year, np.full(len(table), youngest), values_of(table, "index"), 0.0)


def model_years(catch: AtAge, indices: list[AtAge]) -> Ints:
    """Return the years from the first with both a catch and an index to the last with a catch."""
    for series in (catch, *indices):
        if not (series.value > 0).any():
            raise InputError(f"{series.name} has no value above zero.")
    caught = catch.year[catch.value > 0]
    first, last = max(caught.min(), min(s.year[s.value > 0].min() for s in indices)), caught.max()
    if not MIN_YEARS <= last - first + 1 <= MAX_YEARS:
        fleet = indices[0]
        raise InputError(
            f"catch_at_age covers {caught.min()}–{last} and {fleet.name} {fleet.year.min()}–{fleet.year.max()}. "
            f"The fit takes from {MIN_YEARS} to {MAX_YEARS} years with both catches and an index."
        )
    if caught.min() < first:
        note(f"Catches before {first} were left out, because no index goes back that far.")
    for series in indices:
        outside = np.unique(series.year[(series.value > 0) & ((series.year < first) | (series.year > last))])
        if outside.size:
            note(f"{series.name}: {plural(outside.size, 'year')} outside the catches' left out ({listing(outside)}).")
    return np.arange(first, last + 1)


def model_ages(
    catch: AtAge, years: Ints, ages: Sequence[int] | None, plus_group: int | bool | None
) -> tuple[Ints, bool | None]:
    """Return the ages to model, and whether the oldest is a plus group: None if nothing says."""
    found, counts = np.unique(catch.age[(catch.value > 0) & (catch.year >= years[0])], return_counts=True)
    usual = found[counts >= counts.max() / 2]
    if ages is not None and len(ages) < 2:
        raise InputError("ages must hold the youngest and the oldest age to fit.")
    youngest, oldest = (usual[0], usual[-1]) if ages is None else (min(ages), max(ages))
    if plus_group is not None and not isinstance(plus_group, bool):
        if ages is not None and plus_group > oldest:
            raise InputError(f"plus_group={plus_group} lies above ages, which end at {oldest}. Make them agree.")
        oldest, plus_group = plus_group, True
    if not MIN_AGES <= oldest - youngest + 1 <= MAX_AGES:
        raise InputError(
            f"The fit takes from {MIN_AGES} to {MAX_AGES} ages, not ages {youngest} to {oldest}. "
            "Set ages or plus_group; without ages, use biomass_drift."
        )
    chosen = np.arange(youngest, oldest + 1)
    if (lacking := np.setdiff1d(chosen, found)).size:
        raise InputError(f"catch_at_age has no catch at age {listing(lacking)}. Set ages or plus_group to avoid it.")
    if plus_group is None and (oldest < found[-1] or catch.plus is not None):
        plus_group = bool(catch.plus == oldest)
    left_out = found[(found < youngest) | ((found > oldest) & (not plus_group))]
    if ages is None and left_out.size:
        warn(f"Age {listing(left_out)} was left out: it has a catch in under half of the years. Set ages to keep it.")
    return chosen, plus_group


def check_indices(catch: AtAge, indices: list[AtAge], years: Ints, ages: Ints, plus_group: bool) -> None:
    """Warn of an index that may lack part of the plus group, and of one that is a copy of another."""
    oldest = catch.age[catch.value > 0].max()
    for series in indices:
        last = series.age[np.isfinite(series.value)].max(initial=-1)
        if plus_group and series.plus is None and ages[-1] <= last < oldest:
            warn(
                f"{series.name} ends at age {last} and the catches at {oldest}, but it was fitted to all of the plus "
                f"group {ages[-1]}+. If it lacks many of those fish, remove its ages from {ages[-1]} up."
            )
    for first, second in combinations(indices, 2):
        a, b = first.grid(years, ages), second.grid(years, ages)
        ratios = a[both := (a > 0) & (b > 0)] / b[both]
        if ratios.size > 3 and np.ptp(ratios) < 1e-4 * ratios.mean():
            warn(f"{second.name} is a copy of {first.name} but for its unit, so that counts twice. Leave one out.")


def _cells(marked: Bools, years: Ints, ages: Ints) -> str:
    return listing((f"{years[y]} age {ages[a]}" for y, a in np.argwhere(marked)), int(marked.sum()))


def log_series(series: AtAge, years: Ints, ages: Ints, plus_group: bool) -> Series:
    """Return a series on the model's grid and the log scale, and say what could not be used."""
    values = series.grid(years, ages, pool_oldest=plus_group)
    if series.plus is not None and series.plus <= ages[-1] and not (plus_group and series.plus == ages[-1]):
        values[:, ages == series.plus] = np.nan
        warn(f"{series.name}: the plus group {series.plus}+ was left out, because the model has a true age there.")
    if (zero := values == 0).any():
        warn(
            f"{series.name}: {plural(int(zero.sum()), 'zero')} left out, since lognormal errors cannot give one "
            f"({_cells(zero, years, ages)}). If there are many, leave out that age or pool it."
        )
    logs = np.log(np.where(values > 0, values, np.nan))
    seen = np.isfinite(logs)
    if (count := int(seen.any(axis=1).sum())) < (
        least := MIN_YEARS if series.name.startswith(("catch", "cpue")) else 3
    ):
        raise InputError(
            f"{series.name} has values in {plural(count, 'year')} within {years[0]}–{years[-1]} and ages "
            f"{ages[0]}–{ages[-1]}, which the catches set. It needs at least {least}."
        )
    if (lost := ~seen.any(axis=0)).any() and series.name == "catch_at_age":
        raise InputError(f"catch_at_age has no complete value at age {listing(ages[lost])}. Fill in its missing cells.")
    begun, ended = np.flatnonzero(seen.any(axis=1))[[0, -1]]
    gaps = np.isnan(values) & seen.any(axis=0)
    gaps[:begun] = gaps[ended + 1 :] = False
    if gaps.any():
        note(f"{series.name}: {plural(int(gaps.sum()), 'missing cell')} skipped ({_cells(gaps, years, ages)}).")
    unused = (series.value > 0) & ((series.age < ages[0]) | ((series.age > ages[-1]) & (not plus_group)))
    if unused.any() and series.name != "catch_at_age":
        note(f"{series.name}: age {listing(np.unique(series.age[unused]))} lies outside the model and was left out.")
    return Series(series.name, logs, relative_variance(logs), series.timing or 0.0)


def _labelled_by_age(values: pd.Series, ages: Ints) -> bool:
    """Row numbers are no ages. Labels are if they are called so, or if every fitted age is among them."""
    labels = pd.to_numeric(values.index.astype(str).str.removesuffix("+"), errors="coerce")
    numbered = values.index.equals(pd.RangeIndex(len(values)))
    return str(values.index.name).casefold() == "age" or (not numbered and bool(np.isin(ages, labels).all()))


def read_mortality(source: float | TableLike, years: Ints, ages: Ints) -> Floats:
    """Return natural mortality, years × ages, from a number, a number for each age, or a table."""
    if isinstance(source, Mapping) and all(map(np.isscalar, source.values())):
        source = pd.Series(source)
    if isinstance(source, pd.Series) and _labelled_by_age(source, ages):
        source = pd.DataFrame({"age": source.index, "natural_mortality": source.to_numpy()})
    if isinstance(source, (int, float, list, tuple, np.ndarray, pd.Series)):
        given = pd.to_numeric(pd.Series(np.ravel(source)), errors="coerce").to_numpy(dtype=float)
        if given.size not in (1, ages.size):
            raise InputError(
                f"natural_mortality has {given.size} values for the {ages.size} ages {ages[0]}–{ages[-1]}. "
                "Give one number, one for each of those ages, or a table of age and natural_mortality."
            )
        values = np.broadcast_to(given, (years.size, ages.size))
    else:
        values = read_schedule(source, "natural_mortality", years, ages, "natural_mortality", "m")
    if np.isnan(values).any():
        raise InputError(f"natural_mortality has no number for {_cells(np.isnan(values), years, ages)}.")
    if not ((values >= 0) & (values <= 5)).all():
        raise InputError("natural_mortality must be an instantaneous rate a year from 0 to 5, such as 0.2.")
    return values


def read_weights(source: TableLike | None, catch: AtAge, years: Ints, ages: Ints, plus_group: bool) -> Floats:
    """Return weights, years × ages. A plus group's is the mean of its ages' weights, weighted by their catches."""
    if source is None:
        concern("No weights were given, so biomass is the number of fish, in the unit of the catches.")
        return np.ones((years.size, ages.size))
    pooled = np.unique(catch.age[(catch.age > ages[-1]) & (catch.value > 0)]) if plus_group else ages[:0]
    every = np.append(ages, pooled)
    weights = read_schedule(source, "weights", years, every, "weight")
    weights[weights == 0] = np.nan
    older = weights[:, ages.size - 1 :]
    counts = np.nan_to_num(catch.grid(years, every)[:, ages.size - 1 :]) * np.isfinite(older)
    np.divide(np.nansum(older * counts, axis=1), counts.sum(axis=1), out=older[:, 0], where=counts.sum(axis=1) > 0)
    weights = weights[:, : ages.size]
    if (gaps := np.isnan(weights)).all(axis=0).any():
        raise InputError(
            f"weights has no weight at age {listing(ages[gaps.all(axis=0)])} in {years[0]}–{years[-1]}. "
            "Add it, or leave that age out with ages=."
        )
    if gaps.any():
        warn(
            f"weights: {plural(int(gaps.sum()), 'cell')} missing or zero ({_cells(gaps, years, ages)}). "
            "Each took its age's latest earlier weight, or else its first."
        )
    if (odd := np.abs(np.log(weights / np.nanmedian(weights, axis=0))) > np.log(_ODD_WEIGHT)).any():
        warn(
            f"weights: over {_ODD_WEIGHT} times above or below that age's median in {_cells(odd, years, ages)}. "
            "Biomass is in proportion, so check for mixed units."
        )
    return pd.DataFrame(weights).ffill().bfill().to_numpy()
