"""Reading logbook records against a CPUE formula: the catch, the effort, the years and the columns of each part."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError
from pyfishidx.core.formula import Model, read_formula
from pyfishidx.core.formula_syntax import spell
from pyfishidx.core.formula_terms import Terms
from pyfishidx.core.notes import collect, warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints
from pyfishidx.fishery.cpue_formulas import Formulas
from pyfishidx.fishery.screens import note_odd_effort, years_of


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


def read_records(
    table: Table,
    formulas: Formulas,
    family: str,
    year: str,
    missing: Literal["error", "drop"],
    rows: Ints | None = None,
) -> Records:
    """Evaluate the formulas on those of `rows`, by default all, that every one of them can use."""
    models = [read_formula(formulas.catch, table, year=year, missing=missing, rows=rows)]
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
    years = years_of(table, year, rows)
    records = Records(table, models, models[0].design.offset if log_effort is None else log_effort, years)
    _check_catch(records, family)
    _check_effort(records)
    return records


def keys_of(table: Table, columns: Sequence[str], *, allow_missing: bool = False) -> pd.DataFrame:
    """Read codes without changing the table, where a factor of numbers must stay a factor for the formula."""
    spare = copy.copy(table)
    spare.frame = table.frame.copy(deep=False)
    return spare.keys(columns, allow_missing=allow_missing)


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
