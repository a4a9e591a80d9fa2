"""An R model formula, read against a table."""

import re
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Literal

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.formula_design import Design
from pyfishidx.core.formula_evaluator import Evaluator
from pyfishidx.core.formula_syntax import Call, Name, Node, spell
from pyfishidx.core.formula_terms import Terms, read_terms
from pyfishidx.core.formula_values import MAX_COEFFICIENTS, Factor, Numbers, Variable, too_many_levels
from pyfishidx.core.notes import concern, warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Ints

_AS_FACTOR = ("factor", "as.factor", "as.character", "relevel", "ordered", "as.ordered", "droplevels")
_LIKE_CODE = re.compile(
    r"(^|[\W_])(month|mon|quarter|qtr|season|period|vessel|boat|ship|skipper|area|zone|square|rectangle|stratum|"
    r"location|region|port|gear|fleet|flag|trip|station|id|code)$"
)


@dataclass(frozen=True)
class Model:
    """A formula on the rows of a table that it can use. `year` is the variable that is the year, if there is one."""

    terms: Terms
    design: Design
    response: Floats
    rows: Ints
    year: str | None
    year_column: str | None
    memory: dict[Node, Any]

    def take(self, rows: Ints) -> "Model":
        """Return the model of some of its rows. Levels that they lack lose their columns; bases stay as they are."""
        design = self.design.take(rows).without_unused_levels()
        return replace(self, design=design, response=self.response[rows], rows=self.rows[rows])

    def on(self, table: Table, *, offset: bool = False, rows: Ints | None = None) -> Design:
        """Return the same columns for another table, or some rows of it. The offset is zero unless asked for."""
        evaluator = Evaluator(table, "formula", self.memory)
        rows = np.arange(len(table)) if rows is None else rows
        wanted = np.bincount(rows, minlength=len(table)) > 0
        variables: dict[str, Variable] = {}
        for node in self.terms.variables():
            fitted = self.design.variables[label := spell(node)]
            found: Variable
            if isinstance(fitted, Factor):
                found = evaluator.levels(node)
            else:
                found = (
                    Numbers(evaluator.numbers(node)[:, None]) if isinstance(node, Name) else evaluator.variable(node)
                )
            _gaps(evaluator, node, found, wanted, "error")
            if isinstance(fitted, Factor) and isinstance(found, Factor):
                found = _with_levels(table, label, found, fitted.levels, wanted)
            variables[label] = found.take(rows)
        total = np.zeros(rows.size)
        for node in self.terms.offsets if offset else ():
            _gaps(evaluator, node, values := _numbers(evaluator, node), wanted, "error")
            total += values.values[rows, 0]
        return Design(self.design.structure, variables, total)


def read_formula(
    formula: str | Terms,
    table: Table,
    *,
    year: str | None = "year",
    missing: Literal["error", "drop"] = "error",
    rows: Ints | None = None,
    argument: str = "formula",
) -> Model:
    """Evaluate a formula on a table, or on some of its rows. The column `year` enters as a factor.

    A row with a missing value is an error, or is dropped with a warning. Without a response, that is NaN.
    """
    terms = read_terms(formula, argument) if isinstance(formula, str) else formula
    evaluator = Evaluator(table, argument, {})
    year_column = table.find(year) if year else None
    years = [node for node in terms.variables() if _is_column(node, table, year_column)]
    if len(years) > 1:
        raise InputError(
            f"{argument} has the year as both {spell(years[0])} and {spell(years[1])}, and either is a factor. "
            f"Spell it one way, or for a slope write as.numeric({year_column})."
        )
    variables = {node: _variable(evaluator, node, is_year=node in years) for node in terms.variables()}
    years = years or [node for node, found in variables.items() if _recodes(evaluator, node, found, year_column)][:1]
    numbers = {node: _numbers(evaluator, node) for node in (terms.response, *terms.offsets) if node is not None}

    wanted = np.ones(len(table), dtype=bool) if rows is None else np.bincount(rows, minlength=len(table)) > 0
    gaps: dict[str, Bools] = {}
    for node, found in (*numbers.items(), *variables.items()):
        gaps |= _gaps(evaluator, node, found, wanted, missing)
    used = np.flatnonzero(wanted & ~_report_gaps(table, gaps, wanted))
    chosen = slice(None) if used.size == len(table) else used

    offset = reduce(np.add, [numbers[node].values[:, 0] for node in terms.offsets] or [np.zeros(len(table))])
    structure = ((),) * terms.intercept + tuple(tuple(map(spell, term)) for term in terms.terms)
    design = Design(structure, {spell(n): v for n, v in variables.items()}, offset).take(chosen).without_unused_levels()
    _check_size(design, argument)
    for node in variables:
        if isinstance(node, Name) and node not in years:
            _check_kind(node, design.variables[spell(node)])
    response = np.full(used.size, np.nan) if terms.response is None else numbers[terms.response].values[chosen, 0]
    return Model(terms, design, response, used, spell(years[0]) if years else None, year_column, evaluator.memory)


def _is_column(node: Node, table: Table, column: str | None) -> bool:
    """Say whether an expression is the column, or a factor with one level for each of its values."""
    while isinstance(node, Call) and node.function in _AS_FACTOR and node.arguments and "labels" not in node.keywords:
        node = node.arguments[0]
    return isinstance(node, Name) and column is not None and table.find(node.text) == column


def _recodes(evaluator: Evaluator, node: Node, found: Variable, column: str | None) -> bool:
    """Say whether a factor gives each value of a column a level of its own, as factor(year - 2000) does."""
    if column is None or not isinstance(found, Factor) or evaluator.columns(node) != [column]:
        return False
    return len(found.without_unused().levels) == evaluator.read[column][~found.missing()].nunique()


def _variable(evaluator: Evaluator, node: Node, *, is_year: bool) -> Variable:
    return evaluator.levels(node) if is_year and isinstance(node, Name) else evaluator.variable(node)


def _numbers(evaluator: Evaluator, node: Node) -> Numbers:
    values = evaluator.numbers(node)
    if values.size not in (1, len(evaluator.table)):
        raise evaluator.fault(f"{spell(node)} does not have a value for each row of {evaluator.table.name}.")
    return Numbers(np.broadcast_to(values, len(evaluator.table))[:, None])


def _gaps(evaluator: Evaluator, node: Node, found: Variable, wanted: Bools, missing: str) -> dict[str, Bools]:
    """Return the rows that each column's blanks cost, and refuse a value that the formula itself spoils."""
    bad, table = found.missing() & wanted, evaluator.table
    if not bad.any():
        return {}
    gaps = {column: bad & evaluator.read[column].isna().to_numpy() for column in evaluator.columns(node)}
    for column, blank in gaps.items():
        if missing == "error":
            table.refuse(blank, column, "a missing value", "Fill it in or remove the row.", quote=False)
        bad = bad & ~blank
    if bad.any():
        first = np.flatnonzero(bad)[:5]
        shown = [", ".join(f"{column} = {table.frame[column].iloc[row]}" for column in gaps) for row in first]
        problem, cause = ("is not a finite number", "Look for a logarithm of zero or a division by zero. ")
        if isinstance(found, Factor):
            problem, cause = "has no level", "Its levels or breaks must cover every value. "
        raise InputError(
            f"{table.name}: {spell(node)} {problem} in {table.rows(bad, shown)}. {cause}Correct or remove those rows."
        )
    return {column: blank for column, blank in gaps.items() if blank.any()}


def _report_gaps(table: Table, gaps: dict[str, Bools], wanted: Bools) -> Bools:
    dropped = np.any([np.zeros(len(table), dtype=bool), *gaps.values()], axis=0)
    if gaps:
        counts = listing((f"{column!r} in {blank.sum():,}" for column, blank in gaps.items()), most=10)
        if dropped.sum() == wanted.sum():
            raise InputError(f"{table.name}: every row has a missing value ({counts}). Fill them in or drop the term.")
        warn(
            f"{table.name}: {dropped.sum():,} of {plural(int(wanted.sum()), 'row')} were left out for a missing value "
            f"({counts}): {table.rows(dropped)}. If a blank catch means zero, fill it in first."
        )
    return dropped


def _with_levels(table: Table, label: str, found: Factor, levels: tuple[str, ...], wanted: Bools) -> Factor:
    recoded = found.recoded(levels)
    if (unseen := recoded.missing() & wanted).any():
        new = [repr(found.levels[code]) for code in np.unique(found.codes[unseen])]
        raise InputError(
            f"{table.name}: {label} has {plural(len(new), 'level')} that the model was not fitted to, {listing(new)}, "
            f"in {table.rows(unseen)}. The fitted levels are {listing(levels, most=10)}. Recode or remove those rows."
        )
    return recoded


def _check_size(design: Design, argument: str) -> None:
    for name, found in design.variables.items():
        if isinstance(found, Factor) and len(found.levels) > max(30, 0.8 * len(design)):
            raise too_many_levels(argument, name, len(found.levels), len(design))
    if design.width > MAX_COEFFICIENTS:
        largest = max(design.terms, key=lambda term: term.size)
        raise InputError(
            f"{argument} has {design.width:,} coefficients, and the limit is {MAX_COEFFICIENTS:,}. "
            f"The term {largest.label} alone has {largest.size:,}: remove it or merge its levels."
        )
    if design.width == 0:
        raise InputError(f"{argument} has no terms to estimate.")


def _check_kind(node: Name, found: Variable) -> None:
    """Point out a bare column that may have entered as the wrong kind."""
    if isinstance(found, Factor):
        spelt = pd.to_numeric(pd.Series(found.levels).str.replace(",", "."), errors="coerce").to_numpy(dtype=float)
        is_number = np.isfinite(spelt)
        like_measures = is_number.sum() > 12 or (spelt[is_number] % 1).any()
        if _LIKE_CODE.search(node.text.casefold()) is None and like_measures and is_number.mean() > 0.8:
            others = [repr(level) for level, number in zip(found.levels, is_number, strict=True) if not number]
            concern(
                f"{spell(node)} entered as a factor with {len(found.levels):,} levels, because the column is not "
                f"numeric{f' (it holds {listing(others)})' if others else ''}. If it is a measurement, correct it."
            )
        return
    values = found.values[:, 0]
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", node.text).casefold()
    if (values[:1000] == np.round(values[:1000])).all() and (count := len(pd.unique(values))) > 2:
        numbered = count <= 12 and values.min() in (0, 1) and np.ptp(values) == count - 1
        if numbered or _LIKE_CODE.search(name):
            concern(
                f"{spell(node)} looks like a column of codes, but it entered as a number with one slope, as it does "
                f"in R. For an effect of each of its {count:,} values, write factor({spell(node)})."
            )
