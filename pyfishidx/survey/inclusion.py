"""Reading joint inclusion probabilities, given as a matrix or as a list of pairs."""

from typing import NoReturn

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.keys import group, labels, match
from pyfishidx.core.notes import warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints, TableLike

MAX_UNITS = 5000
_ROUNDING = 1e-3  # relative; the two tables may have been printed to different digits
_PAIR_COLUMNS = ("tow_a", "tow_b", "probability")


class Joint:
    """The joint probabilities of a sample's rows."""

    def __init__(self, source: TableLike, sample: Table, years: pd.Series, tow: str | None) -> None:
        self.sample, self.years = sample, years
        self.table = Table(_as_table(source), "joint")
        self.matrix: Floats | None = None
        if all(self.table.find(name) for name in _PAIR_COLUMNS[:2]):
            self._read_pairs(tow or "tow")
        else:
            self._read_matrix(tow)

    def among(self, rows: Ints, probability: Floats) -> Floats:
        """Return the checked matrix for the rows of one survey, whose own probabilities are given."""
        if rows.size > MAX_UNITS:
            raise InputError(
                f"A survey of {rows.size:,} units is past the limit of {MAX_UNITS:,} for joint probabilities. "
                "Leave joint out to use an approximation."
            )
        unit = self.unit[rows]
        if np.unique(unit).size < unit.size:
            self._refuse(rows, (unit[:, None] == unit) & ~np.eye(rows.size, dtype=bool), "are one tow", "Remove one.")
        joint = self._from_pairs(unit) if self.matrix is None else self.matrix[np.ix_(unit, unit)]
        joint = np.where(np.isnan(joint), joint.T, joint)  # one triangle is enough
        bad = np.zeros(len(self.sample), dtype=bool)
        bad[rows] = np.abs(np.diag(joint) - probability) > _ROUNDING * probability
        if bad.any():
            raise InputError(
                f"The diagonal of joint differs from the probability of {self.sample.name}, {self.sample.rows(bad)}. "
                "It must hold each unit's own probability. Check that the two are in the same order."
            )
        np.fill_diagonal(joint, probability)
        least, most = np.add.outer(probability, probability) - 1, np.minimum.outer(probability, probability)
        for marked, problem, remedy in (
            (np.isnan(joint), "have no joint probability", "Every pair in a survey needs one."),
            (joint <= 0, "have a joint probability of zero or less", "Both were sampled, so it must be above zero."),
            (np.abs(joint - joint.T) > _ROUNDING * joint, "have two joint probabilities", "It must be symmetric."),
            (joint > most * (1 + _ROUNDING), "are likelier together than one is alone", "Check the order of its rows."),
            (joint < least - _ROUNDING, "have a joint probability below π₁ + π₂ − 1", "Check the order of its rows."),
        ):
            if marked.any():
                self._refuse(rows, marked, problem, remedy)
        return (joint + joint.T) / 2

    def _refuse(self, rows: Ints, marked: np.ndarray, problem: str, remedy: str) -> NoReturn:
        pairs = listing(f"{a} and {b}" for a, b in rows[np.argwhere(np.triu(marked | marked.T))[:3]] + 1)
        raise InputError(f"{self.table.name}: these rows of {self.sample.name} {problem}: {pairs}. {remedy}")

    def _read_matrix(self, tow: str | None) -> None:
        table, names = self.table, list(self.table.frame.columns)
        row_labels = names.pop(0) if len(names) == len(table) + 1 else None
        if len(names) != len(table):
            raise InputError(
                f"{table.name} has {len(table):,} rows and {len(names):,} columns. It must be a square matrix (in a "
                f"file, under a header line), or list pairs in the columns {', '.join(_PAIR_COLUMNS)}."
            )
        self.matrix = np.column_stack([table.number(name, allow_missing=True) for name in names])
        header = pd.DataFrame({"tow": names})
        if row_labels is not None and ((row := match(header, table.keys([row_labels]))) >= 0).all():
            self.matrix = self.matrix[row]
        self.unit = np.arange(len(self.sample))
        if tow is not None:
            remedy = "Name the matrix's columns after the tows, or leave tow= out to go by the order of the rows."
            self.unit = self.sample.look_up(self.sample.keys([tow]), header, f"a tow that {table.name} lacks", remedy)
        elif len(table) != len(self.sample):
            raise InputError(
                f"{table.name} is for {len(table):,} units, but {self.sample.name} has {len(self.sample):,} rows. Give "
                "a row and a column for each in the same order, or name the columns after the tows and pass tow=."
            )
        elif self.sample.find("tow"):
            named = match(self.sample.keys(["tow"], allow_missing=True), header)
            if (named >= 0).all() and (named != self.unit).any():
                warn(f"{table.name} was taken in the order of the sample. To go by its columns' names, pass tow='tow'.")

    def _read_pairs(self, tow: str) -> None:
        table, own = self.table, self.sample.keys([tow])
        scope = [table.years("year")] if table.find("year") and self.years.notna().all() else []
        if not scope and (self.years.groupby(group(own)[0]).nunique() > 1).any():
            raise InputError(f"Tows recur in several years, so {table.name} needs a column 'year'.")
        self.unit, units = group(pd.concat([self.years, own], axis=1) if scope else own)
        self.units = len(units)
        first, second = (match(pd.concat([*scope, table.keys([name])], axis=1), units) for name in _PAIR_COLUMNS[:2])
        sampled = (first >= 0) & (second >= 0)
        values = table.number("probability", allow_missing=True)
        pairs = pd.DataFrame({"first": first, "second": second, "value": values})[sampled].drop_duplicates()
        if (again := pairs.duplicated(["first", "second"])).any():
            tows = listing(labels(units.take(pairs.loc[again, "first"].head(3))))
            raise InputError(f"{table.name} gives a pair twice, with different probabilities. See {tows}.")
        self.pairs = pairs

    def _from_pairs(self, unit: Ints) -> Floats:
        place = np.full(self.units, -1)
        place[unit] = np.arange(unit.size)
        first, second = place[self.pairs["first"].to_numpy()], place[self.pairs["second"].to_numpy()]
        own = (first >= 0) & (second >= 0)
        joint = np.full((unit.size, unit.size), np.nan)
        joint[first[own], second[own]] = self.pairs["value"].to_numpy()[own]
        return joint


def _as_table(source: TableLike) -> TableLike:
    if not isinstance(source, (np.ndarray, list, tuple)):
        return source
    try:
        matrix = np.asarray(source, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError("joint must be a square matrix of numbers, or a table.")
    return pd.DataFrame(matrix, columns=[f"column {number + 1}" for number in range(len(matrix))])
