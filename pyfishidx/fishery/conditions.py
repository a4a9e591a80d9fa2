"""The fixed conditions over which every year's catch rate is averaged, and the years and areas they are moved to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.formula import read_formula
from pyfishidx.core.formula_design import Design
from pyfishidx.core.formula_syntax import names_in, spell
from pyfishidx.core.formula_terms import Terms
from pyfishidx.core.formula_values import Factor, Variable
from pyfishidx.core.keys import group, key_text, match
from pyfishidx.core.notes import note, warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints, TableLike
from pyfishidx.fishery.cpue_formulas import Formulas
from pyfishidx.fishery.cpue_records import Records, keys_of

MAX_CELLS = 20_000_000


@dataclass(frozen=True)
class Axis:
    """The years, or the weighted areas: their keys, and the value in each of every variable that they decide."""

    keys: pd.DataFrame
    variables: dict[str, Variable]
    weights: Floats

    def __len__(self) -> int:
        return len(self.keys)


NO_AREAS = Axis(pd.DataFrame(index=range(1)), {}, np.ones(1))


@dataclass(frozen=True)
class Conditions:
    """Rows that are each predicted in every year and area. There is a design for each part of the model."""

    designs: list[Design]
    log_effort: Floats
    years: Axis
    areas: Axis
    are_records: bool

    def __len__(self) -> int:
        return self.log_effort.size

    @cached_property
    def interacting(self) -> dict[str, Variable]:
        """The variables whose effect differs among years or areas."""
        moved = self.years.variables | self.areas.variables
        pairs = [(d, name) for d in self.designs for term in d.structure if moved.keys() & set(term) for name in term]
        return {name: design.variables[name] for design, name in pairs if name not in moved}

    @cached_property
    def patterns(self) -> tuple[Ints, Ints]:
        """Number each row's combination of the interacting variables, and give an example row of each."""
        if not self.interacting:
            return np.zeros(len(self), dtype=np.intp), np.zeros(1, dtype=np.intp)
        columns = [c for v in self.interacting.values() for c in ([v.codes] if isinstance(v, Factor) else v.values.T)]
        codes, keys = group(pd.DataFrame(dict(enumerate(columns))))
        if len(keys) * len(self.areas) > MAX_CELLS:
            raise InputError(
                f"Each year needs {len(keys) * len(self.areas):,} predictions, and the limit is {MAX_CELLS:,}. "
                f"Round {listing(self.interacting)}, or give fewer conditions."
            )
        return codes, example_rows(codes, len(keys))

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.years), len(self.areas), self.patterns[1].size

    def grid(self, part: int, years: Ints) -> Design:
        """Return a row for each of some years × areas × patterns. Only the variables that these decide are valid."""
        year, area, pattern = np.indices((years.size, *self.shape[1:])).reshape(3, -1)
        variables = {name: found.take(years[year]) for name, found in self.years.variables.items()}
        variables |= {name: found.take(area) for name, found in self.areas.variables.items()}
        variables |= {name: found.take(self.patterns[1][pattern]) for name, found in self.interacting.items()}
        design = self.designs[part]
        return replace(design, variables=design.variables | variables, offset=np.zeros(year.size))

    def cell_labels(self, area: Ints, pattern: Ints) -> list[str]:
        """Describe cells within a year, as in 'area 3'."""
        words = [[f"{name} {key_text(v)}" for v in keys.iloc[area]] for name, keys in self.areas.keys.items()]
        for name, found in self.interacting.items():
            if isinstance(found, Factor):
                words.append([f"{name} {found.levels[code]}" for code in found.codes[self.patterns[1][pattern]]])
        return [", ".join(parts) for parts in zip(*words, strict=True)] or [""] * area.size


def example_rows(codes: Ints, count: int) -> Ints:
    example = np.empty(count, dtype=np.intp)
    example[codes] = np.arange(codes.size)
    return example


def axis_of(records: Records, column: str, codes: Ints, keys: pd.DataFrame, weights: Floats) -> Axis:
    example, variables = example_rows(codes, len(keys)), {}
    for model in records.models:
        for node in model.terms.variables():
            columns = {records.table.find(name) for name in names_in(node)} - {None}
            if column in columns and len(columns) > 1:
                raise InputError(
                    f"{spell(node)} mixes {column} with another column, so it cannot be predicted for another "
                    f"{column}. Write the interaction with a colon, as in a:b."
                )
            if column in columns:
                variables[spell(node)] = model.design.variables[spell(node)].take(example)
    return Axis(keys, variables, weights)


def read_area_weights(source: TableLike, area: str, records: Table) -> tuple[pd.DataFrame, Floats]:
    """Return the areas' codes and their weights."""
    if isinstance(source, (Mapping, pd.Series)) and all(np.ndim(weight) == 0 for _, weight in source.items()):
        source = pd.DataFrame(list(source.items()), columns=[area, "weight"])
    table = Table(source, "area_weights")
    if area == "area" and not records.find(area):
        shared = [name for name in table.frame.columns if records.find(name) and name.casefold() != "weight"]
        if len(shared) != 1:
            raise InputError(f"{records.name} has no column 'area'. Name the column of the weighted areas with area=.")
        note(f"The column {(area := shared[0])!r} was taken as the area that area_weights weights.")
    keys = table.keys([area])
    table.require_unique(keys, "area", "Give each area one weight.")
    others = [name for name in table.frame.columns if name != keys.columns[0]]
    return keys, table.number(others[0] if len(others) == 1 else "weight", sign="nonnegative")


def area_axis(records: Records, known: pd.DataFrame, weights: Floats) -> Axis:
    table = records.table
    column = table.require(known.columns[0])
    codes, keys = group(keys_of(table, [column], allow_missing=True).take(records.rows))
    found = match(keys, known)
    axis = axis_of(records, column, codes, keys, weights[found])
    if not axis.variables:
        raise InputError(
            f"area_weights needs {column} in the formula, as in 'catch ~ factor(year) * factor({column})'."
        )
    if (found < 0).any():
        bad = np.bincount(records.rows[found[codes] < 0], minlength=len(table)) > 0
        table.refuse(bad, column, "an area that area_weights lacks", "Give it a weight, which may be zero.")
    if not axis.weights.any():
        raise InputError("area_weights gives every fished area a weight of zero.")
    if (unfished := (match(known, keys) < 0) & (weights > 0)).any():
        warn(
            f"The index leaves out {plural(int(unfished.sum()), 'area')} without records "
            f"({listing(map(key_text, known.iloc[unfished, 0]))}): {weights[unfished].sum() / weights.sum():.1%} "
            "of the weight."
        )
    kept = np.flatnonzero(axis.weights)
    variables = {name: variable.take(kept) for name, variable in axis.variables.items()}
    return Axis(keys.take(kept), variables, axis.weights[kept] / axis.weights.sum())


def given_conditions(table: Table, records: Records, formulas: Formulas, years: Axis, areas: Axis) -> Conditions:
    """Evaluate the formulas on a user's conditions, which need neither year nor weighted area."""
    moved = [str(records.models[0].year_column), *areas.keys.columns]
    first = {column: records.table.frame[column].iloc[records.rows[0]] for column in moved}
    frame = table.frame.drop(columns=[found for column in moved if (found := table.find(column))])
    table = Table(frame.assign(**first), table.name)
    # An offset that is the effort cancels out of the catch rate.
    designs = [m.on(table, offset=k > 0 or formulas.effort is not None) for k, m in enumerate(records.models)]
    log_effort = np.zeros(len(table))
    if formulas.effort is not None:
        log_effort = read_formula(Terms(None, True, (), (formulas.effort,)), table, year=None).design.offset
    return Conditions(designs, log_effort, years, areas, are_records=False)
