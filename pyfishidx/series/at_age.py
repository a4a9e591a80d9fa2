"""Reading tables by year and age into grids."""

import os
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, suggestion
from pyfishidx.core.keys import key_text
from pyfishidx.core.loading import as_result
from pyfishidx.core.lowestoft import is_lowestoft, parse_lowestoft
from pyfishidx.core.notes import note
from pyfishidx.core.result import AbundanceIndex, by_columns
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Ints, TableLike
from pyfishidx.series.yearly import whole_years

_FLEET_COLUMNS = ("fleet", "survey", "period", "season")


@dataclass(frozen=True)
class AtAge:
    """One series of values by year and age. `plus` is its oldest age, if that is known to be a plus group."""

    name: str
    year: Ints
    age: Ints
    value: Floats
    timing: float | None = None
    plus: int | None = None

    def grid(self, years: Ints, ages: Ints, *, pool_oldest: bool = False) -> Floats:
        """Return years × ages, NaN where missing. A pooled age is missing where one of its parts is."""
        older = np.unique(self.age[(self.age >= ages[-1]) & np.isfinite(self.value)]) if pool_oldest else ages[:0]
        wanted = np.union1d(ages, older)
        cells = pd.Series(self.value, pd.MultiIndex.from_arrays([self.year, self.age]))
        values = cells.reindex(pd.MultiIndex.from_product([years, wanted])).to_numpy().reshape(len(years), -1).copy()
        values[:, len(ages) - 1] = values[:, len(ages) - 1 :].sum(axis=1)
        return values[:, : len(ages)]


def open_table(source: TableLike, name: str) -> tuple[Table, list[str]]:
    """Open a table, a saved result or a Lowestoft file, and name the columns that may tell its fleets apart."""
    result = as_result(source)
    if result is None and isinstance(source, (str, os.PathLike)) and is_lowestoft(source):
        source = parse_lowestoft(source)
    table = Table(result or source, name)
    if table.find("fleet") and table.find("age"):
        # A Lowestoft file marks a biomass index by the age -1.
        biomass = pd.to_numeric(table.frame[table.require("age")], errors="coerce").eq(-1).fillna(False).to_numpy(bool)
        if biomass.any() and not biomass.all():
            note(f"{name}: {listing(table.key('fleet')[biomass].unique())} has no ages, and was left out.")
            table = Table(table.frame[~biomass], name)
    names = by_columns(result) if isinstance(result, AbundanceIndex) else _FLEET_COLUMNS
    return table, [found for column in names if column != "age" and (found := table.find(column))]


def values_of(table: Table, *columns: str) -> Floats:
    """Return the first of `columns` that the table has, or else `index` or `value`."""
    column = next((c for c in (*columns, "index", "value") if table.find(c)), columns[0])
    return table.number(column, sign="nonnegative", allow_missing=True)


def ages_of(table: Table) -> tuple[Ints, Bools]:
    """Return each row's age, and mark those written as in '9+'."""
    texts = table.key("age").astype(object).map(key_text).astype("str")
    ages = pd.to_numeric(texts.str.removesuffix("+"), errors="coerce").to_numpy(dtype=float)
    table.refuse(~((ages >= 0) & (ages < 1000) & (ages == np.floor(ages))), "age", "a value that is no whole age", "")
    return ages.astype(np.intp), texts.str.endswith("+").to_numpy(dtype=bool)


def read_at_age(source: TableLike, name: str, *columns: str) -> dict[str, AtAge]:
    """Return each fleet's series under its label, which is empty in a table without fleets."""
    result = as_result(source)
    table, by = open_table(source, name)
    year, (age, marked), value = whole_years(table), ages_of(table), values_of(table, *columns)
    if result is not None:
        marked = marked | (age == result.meta.get("plus_group"))
    fleets = table.keys(by, allow_missing=True)
    cells = pd.DataFrame({"year": year, "age": age})
    if not cells.duplicated().any():
        # A column that changes over time, as a period or a vessel may, splits nothing here unless it is the fleet.
        fleets = fleets[[column for column in by if column.casefold() in ("fleet", "survey")]]
    table.require_unique(
        pd.concat([cells, fleets], axis=1),
        "year and age",
        "Keep one stock's rows. If the table holds several fleets, name them in a column called fleet.",
    )
    label = np.array([" ".join(key_text(v) for v in row if not pd.isna(v)) for row in fleets.astype(object).to_numpy()])
    timing = _timing(table)
    found = {}
    for fleet in map(str, np.unique(label)):
        rows = label == fleet
        oldest = int(age[rows].max())
        table.refuse(rows & marked & (age < oldest), "age", "a plus group below the oldest age", "Keep one plus group.")
        plus = oldest if marked[rows].any() else None
        times = timing[rows & np.isfinite(timing)]
        own = float(times.mean()) if times.size else None
        found[fleet] = AtAge(f"{name} {fleet}".strip(), year[rows], age[rows], value[rows], own, plus)
    return found


def _timing(table: Table) -> Floats:
    for columns in (("timing",), ("timing_start", "timing_end"), ("start_fraction", "end_fraction")):
        if all(map(table.find, columns)):
            timing = np.mean([table.number(c, sign="nonnegative", allow_missing=True) for c in columns], axis=0)
            table.refuse(timing > 1, columns[-1], "a time beyond 1", "Give it as a fraction of the year.")
            return timing
    return np.full(len(table), np.nan)


def choose(fleets: dict[str, AtAge], wanted: str | int, argument: str) -> AtAge:
    """Return the fleet with a given label, whatever its letter case."""
    text = key_text(wanted)
    found = [text] if text in fleets else [label for label in fleets if label.casefold() == text.casefold()]
    if len(found) != 1:
        known = f"It has {listing(map(repr, fleets), most=12)}." if any(fleets) else "It has no column of fleets."
        raise InputError(f"{argument}={wanted!r} is not in its table.{suggestion(text, fleets)} {known}")
    return fleets[found[0]]


def read_schedule(source: TableLike, name: str, years: Ints, ages: Ints, *columns: str) -> Floats:
    """Return years × ages of a table by age, and by year if it has years. Cells that it lacks are NaN."""
    table, _ = open_table(source, name)
    age, value = ages_of(table)[0], values_of(table, *columns)
    yearly = bool(table.find("year")) and bool(table.key("year", allow_missing=True).notna().any())
    year = whole_years(table) if yearly else np.zeros_like(age)
    keys = pd.DataFrame({"year": year, "age": age})
    table.require_unique(keys if yearly else keys[["age"]], "age", "Keep one row for each year and age of one stock.")
    return AtAge(name, year, age, value).grid(years * yearly, ages)
