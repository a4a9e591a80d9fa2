"""Computing a formula's expressions on a table."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError
from pyfishidx.core.formula_factors import note_ordered
from pyfishidx.core.formula_functions import call
from pyfishidx.core.formula_syntax import Call, Constant, Name, Node, names_in, spell
from pyfishidx.core.formula_values import (
    LOGICAL,
    MAX_COEFFICIENTS,
    Factor,
    Numbers,
    Variable,
    factor_of,
    level_text,
    logical,
    too_many_levels,
)
from pyfishidx.core.keys import key_text
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats

T = TypeVar("T")
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "T": 1.0, "F": 0.0}


class Evaluator:
    """Computes expressions on a table.

    `memory` keeps what was learnt from the first table (knots, means, breaks), so that a second gets the same columns.
    """

    def __init__(self, table: Table, argument: str, memory: dict[Node, Any]) -> None:
        self.table, self.argument, self.memory = table, argument, memory
        self.calls: list[Call] = []
        self.read: dict[str, pd.Series] = {}

    def columns(self, node: Node) -> list[str]:
        """Name the table's columns that an expression reads."""
        return [found for name in names_in(node) if not self.is_constant(name) and (found := self.table.find(name))]

    def column(self, name: str, *, as_codes: bool) -> pd.Series:
        """Read a column. The table keeps text and factors as they were, since that decides how a bare name enters."""
        given = self.table.frame[name := self.table.require(name)]
        if as_codes:
            self.read[name] = self.table.key(name, allow_missing=True)
        else:
            self.read[name] = pd.Series(self.table.number(name, allow_missing=True), copy=False)
        if given.dtype.kind not in "iuf":
            self.table.frame[name] = given
        return self.read[name]

    def dtype(self, name: str) -> Any:
        return self.table.frame[self.table.require(name)].dtype

    def holds_numbers(self, name: str) -> bool:
        """Databases and spreadsheets often hand numbers over as Python objects."""
        column = self.table.frame[self.table.require(name)]
        if column.dtype == object:
            return pd.api.types.infer_dtype(column) in ("floating", "integer", "mixed-integer-float", "decimal")
        return column.dtype.kind in "iuf"

    def is_constant(self, name: str) -> bool:
        return name in _CONSTANTS and self.memory.setdefault(Name(name), name not in self.table.frame.columns)

    def fault(self, problem: str) -> InputError:
        return InputError(f"{self.argument}{f', in {spell(self.calls[-1])}' if self.calls else ''}: {problem}")

    def remembered(self, learn: Callable[[], T]) -> T:
        if self.calls[-1] not in self.memory:
            self.memory[self.calls[-1]] = learn()
        return self.memory[self.calls[-1]]

    def variable(self, node: Node) -> Variable:
        """Return an expression with a value for each row."""
        value = self.value(node)
        value = value if isinstance(value, (Factor, Numbers)) else Numbers(value[:, None])
        if len(value.codes if isinstance(value, Factor) else value.values) != len(self.table):
            raise self.fault(f"{spell(node)} does not have a value for each row of {self.table.name}.")
        return value

    def value(self, node: Node) -> Variable | Floats:
        if isinstance(node, Constant):
            if isinstance(node.value, str):
                return Factor(np.zeros(1, dtype=np.intp), (node.value,))
            return logical([node.value]) if isinstance(node.value, bool) else np.array([node.value])
        if isinstance(node, Name):
            if self.is_constant(node.text):
                return np.array([_CONSTANTS[node.text]])
            return self.numbers(node) if self.holds_numbers(node.text) else self.levels(node)
        self.calls.append(node)
        with np.errstate(all="ignore"):
            found = call(self, node)
        self.calls.pop()
        return found

    def numbers(self, node: Node) -> Floats:
        if isinstance(node, Name) and not self.is_constant(node.text):
            return self.column(node.text, as_codes=False).to_numpy()
        if isinstance(node, Call) and node.function in ("(", "I") and len(node.arguments) == 1:
            return self.numbers(node.arguments[0])
        value = self.value(node)
        if isinstance(value, Factor) and set(value.levels) <= set(LOGICAL):
            return np.where(value.missing(), np.nan, value.recoded(LOGICAL).codes)
        if isinstance(value, Numbers) and len(value.suffixes) == 1:
            return value.values[:, 0]
        if isinstance(value, (Factor, Numbers)):
            raise self.fault(f"{spell(node)} stands where one number for each row belongs.")
        return value

    def check_levels(self, node: Node, values: pd.Series) -> None:
        """Refuse a factor that no model could fit before its levels are spelled, which would take long."""
        if len(values) <= MAX_COEFFICIENTS:
            return
        values = values.astype(str) if values.dtype == object else values
        sample = values.iloc[:: len(values) // 2000].dropna()
        if sample.nunique() > 0.9 * len(sample) and (count := values.nunique()) > MAX_COEFFICIENTS:
            raise too_many_levels(self.argument, spell(self.calls[-1] if self.calls else node), count, len(values))

    def levels(self, node: Node, *, any_number: bool = False) -> Factor:
        if isinstance(node, Name) and not self.is_constant(node.text):
            dtype = self.dtype(node.text)
            if not any_number:
                self.check_levels(node, self.table.frame[self.table.require(node.text)])
            found = factor_of(self.column(node.text, as_codes=True))
            if not isinstance(dtype, pd.CategoricalDtype):
                return found
            if dtype.ordered:
                note_ordered(node.text)
            place = {key_text(level_text(level)): k for k, level in enumerate(dtype.categories)}
            return found.recoded(tuple(sorted(found.levels, key=lambda level: place.get(key_text(level), len(place)))))
        value = self.value(node)
        if isinstance(value, Factor):
            return value
        values = pd.Series(self.numbers(node))
        if not any_number:
            self.check_levels(node, values)
        return factor_of(values)

    def setting(self, node: Node | None, default: float, lowest: float = -np.inf, highest: float = np.inf) -> float:
        values = np.array([default]) if node is None else self.numbers(node)
        if values.size != 1 or not lowest <= values[0] <= highest:
            span = f" from {lowest:g} to {highest:g}" if np.isfinite(highest) else ""
            raise self.fault(f"{spell(node) if node else 'a setting'} must be one number{span}.")
        return float(values[0])

    def texts(self, node: Node) -> tuple[str, ...]:
        found = self.levels(node)
        return tuple(found.levels[code] for code in found.codes if code >= 0)

    def aligned(self, *arrays: Any) -> list[Any]:
        if len({array.size for array in arrays} - {1}) > 1:
            raise self.fault("its parts differ in length.")
        return list(np.broadcast_arrays(*arrays))

    def finite(self, values: Floats) -> Floats:
        if not (known := np.isfinite(values)).any():
            raise self.fault("there are no finite values.")
        return values[known]
