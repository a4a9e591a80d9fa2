"""Reading logbook records against a CPUE formula: the catch, the effort, the years and the columns of each part."""

import copy
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError
from pyfishidx.core.formula import Model, read_formula
from pyfishidx.core.formula_syntax import Call, Constant, Name, Node, is_call, is_operator, names_in, spell
from pyfishidx.core.formula_terms import Terms, read_terms
from pyfishidx.core.notes import collect, note, warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints
from pyfishidx.fishery.screens import note_odd_effort

_LIKE_EFFORT = re.compile(
    r"effort|hook|duration|(^|[\W_])(nets?|pots?|traps?|hours?|hrs|days?|minutes|time|tows|sets)($|[\W_])"
)
_LIKE_RATE = re.compile(r"[cl]pue|rate|density|_per_")


@dataclass(frozen=True)
class Formulas:
    """What was asked for. `effort` is the logarithm of the effort, unless that is the offset or unknown."""

    catch: Terms
    presence: Terms | None
    effort: Node | None
    unit: str


@dataclass(frozen=True)
class Records:
    """The usable rows of a table. `models` is that of the catch and then, in a delta model, that of presence."""

    table: Table
    models: list[Model]
    log_effort: Floats
    years: pd.Series

    @property
    def catch(self) -> Floats:
        return self.models[0].response

    @property
    def rows(self) -> Ints:
        return self.models[0].rows

    def take(self, rows: Ints) -> "Records":
        models = [model.take(rows) for model in self.models]
        return Records(self.table, models, self.log_effort[rows], self.years.take(rows))


def read_formulas(table: Table, formula: str, presence: str | None, family: str, effort: str | None) -> Formulas:
    """Expand the formulas, and settle what the effort is."""
    terms = read_terms(formula)
    assert terms.response is not None
    terms = replace(terms, response=(response := _plain_response(terms.response, family)))
    if presence is not None and not family.startswith("delta"):
        raise InputError(f'presence belongs to family="delta_gamma" or "delta_lognormal", not to "{family}".')
    for offset in terms.offsets:
        if "log(" not in spell(offset) and not re.search("log|ln|offset", spell(offset).casefold()):
            warn(f"The offset {spell(offset)} is taken as a logarithm. If it is effort, write offset(log(effort)).")
    binomial = None
    if presence is not None:
        binomial = replace(read_terms(presence, "presence", one_sided=True), response=None)
    elif family.startswith("delta"):
        slopes = [(Call("I", (n,), ("",)) if isinstance(n, Call) and is_operator(n) else n,) for n in terms.offsets]
        slopes = [slope for slope in slopes if names_in(slope[0])]
        binomial = Terms(None, terms.intercept, tuple(sorted(dict.fromkeys([*terms.terms, *slopes]), key=len)), ())
    if effort is None and not terms.offsets:
        effort = _free_effort(terms, response)
    log_effort = None if effort is None else Call("log", (Name(table.require(effort)),), ("",))
    per = [_inside_log(node) or Call("exp", (node,), ("",)) for node in ([log_effort] if log_effort else terms.offsets)]
    unit = spell(response) + (f" per {' × '.join(map(spell, per))}" if per else "")
    return Formulas(terms, binomial, log_effort, unit.replace("`", ""))


def _inside_log(node: Node) -> Node | None:
    return node.arguments[0] if isinstance(node, Call) and node.function == "log" and len(node.arguments) == 1 else None


def _plain_response(response: Node, family: str) -> Node:
    while isinstance(response, Call) and response.function in ("I", "(") and len(response.arguments) == 1:
        response = response.arguments[0]
    if family == "lognormal" and (inner := _inside_log(response)):
        note(f"The lognormal family takes the logarithm itself, so the response was read as {spell(inner)}.")
        response = inner
    if is_call(response, "log", "log2", "log10", "log1p", "sqrt", ">", ">=", "!=", "=="):
        raise InputError(
            f"The response must be the catch or the catch rate itself, not {spell(response)}. For least squares on "
            'its logarithm use family="lognormal", and for a model of presence a delta family.'
        )
    if isinstance(response, Call) and response.function == "+" and isinstance(response.arguments[-1], Constant):
        warn(f"The index is of {spell(response)}, constant included, which flattens its trend. Prefer a delta family.")
    return response


def _free_effort(terms: Terms, response: Node) -> str | None:
    """Recognise effort that enters with an exponent of its own, as log(tow_time) does."""
    if is_call(response, "/") or _LIKE_RATE.search(spell(response).casefold()):
        return None
    logged = [inner.text for node in terms.variables() if isinstance(inner := _inside_log(node), Name)]
    likely = [name for name in logged if _LIKE_EFFORT.search(name.casefold())]
    if len(likely) == 1:
        note(f"The formula has no offset, so the column {likely[0]!r} was taken as the effort that the index is per.")
        return likely[0]
    note(
        f"The formula has no offset, so the index is {spell(response)} per record. effort= gives it per unit of effort."
    )
    return None


def read_records(
    table: Table, formulas: Formulas, family: str, year: str, missing: Literal["error", "drop"]
) -> Records:
    """Evaluate the formulas on the rows that all of them can use."""
    models = [read_formula(formulas.catch, table, year=year, missing=missing)]
    if models[0].year is None:
        raise InputError(
            f"The formula must have the year as a term, as in 'catch ~ factor({year}) + ...'. "
            "Write an interaction with a colon, and if another column is the year, name it with year=."
        )
    if formulas.presence is not None:
        models.append(
            read_formula(formulas.presence, table, year=year, missing=missing, rows=models[0].rows, argument="presence")
        )
    rows, log_effort = models[-1].rows, None
    if formulas.effort is not None:
        alone = Terms(None, True, (), (formulas.effort,))
        effort = read_formula(alone, table, year=None, missing=missing, rows=rows, argument="effort")
        rows, log_effort = effort.rows, effort.design.offset
    models = [m if m.rows.size == rows.size else m.take(np.searchsorted(m.rows, rows)) for m in models]
    years = _years(table, year, rows)
    records = Records(table, models, models[0].design.offset if log_effort is None else log_effort, years)
    _check_catch(records, family)
    _check_effort(records)
    return records


def keys_of(table: Table, columns: Sequence[str], *, allow_missing: bool = False) -> pd.DataFrame:
    """Read codes without changing the table, where a factor of numbers must stay a factor for the formula."""
    spare = copy.copy(table)
    spare.frame = table.frame.copy(deep=False)
    return spare.keys(columns, allow_missing=allow_missing)


def _years(table: Table, year: str, rows: Ints) -> pd.Series:
    """Check the years. Rows left out, whose year may be blank, borrow one so that messages count rows rightly."""
    if rows.size == len(table):
        return table.years(year)
    source = np.full(len(table), rows[0])
    source[rows] = rows
    return Table(table.frame[[table.require(year)]].take(source), table.name).years(year).take(rows)


def records_of_group(records: Records, rows: Ints, formulas: Formulas, family: str, year: str) -> Records:
    """Read some of the usable rows afresh, so that knots and levels are theirs alone."""
    table = Table(records.table.frame.take(records.rows[rows]), records.table.name)
    with collect():
        found = read_records(table, formulas, family, year, "error")
    models = [replace(model, rows=records.rows[rows]) for model in found.models]
    return Records(records.table, models, found.log_effort, records.years.take(rows))


def _where(records: Records, bad: np.ndarray) -> str:
    return records.table.rows(np.bincount(records.rows[bad], minlength=len(records.table)) > 0)


def _check_catch(records: Records, family: str) -> None:
    catch, response = records.catch, records.models[0].terms.response
    assert response is not None
    where = f"{records.table.name}, column {spell(response).strip('`')!r}"
    if (bad := catch < 0).any():
        raise InputError(
            f"{where}: a negative value in {_where(records, bad)}. If that is a code for a missing value, "
            "read the file with read_table(path, na_values=[...])."
        )
    if family in ("gamma", "lognormal") and (bad := catch == 0).any():
        raise InputError(
            f'{where}: a zero in {_where(records, bad)}, and family="{family}" takes positive catches only. '
            'Zeros are taken by "delta_gamma", "delta_lognormal", "tweedie", "negative_binomial" and "poisson".'
        )
    if family in ("poisson", "negative_binomial") and (bad := catch != np.round(catch)).any():
        warn(
            f'{where}: family="{family}" is for counts, but there is a fraction in {_where(records, bad)}. '
            'The SEs then depend on the unit of the catch. Prefer "tweedie" or a delta family.'
        )


def _check_effort(records: Records) -> None:
    logs = records.log_effort
    if np.abs(logs).max() > 200:
        raise InputError("The offset is too large to be a logarithm. If it is effort, write offset(log(effort)).")
    note_odd_effort(records.table, logs, records.rows)
