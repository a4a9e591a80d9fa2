"""What an expression in a formula can stand for, and how a table's column becomes a factor."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError
from pyfishidx.core.formula_syntax import number_text
from pyfishidx.core.keys import key_text
from pyfishidx.core.types import Bools, Floats, Ints

MAX_COEFFICIENTS, MAX_SEQUENCE = 10_000, 10_000


@dataclass(frozen=True)
class Factor:
    """Each row's position among the levels, or -1 where it is missing."""

    codes: Ints
    levels: tuple[str, ...]

    def take(self, rows: Ints | slice) -> "Factor":
        return Factor(self.codes[rows], self.levels)

    def missing(self) -> Bools:
        return self.codes < 0

    def recoded(self, levels: tuple[str, ...]) -> "Factor":
        """Number the rows by other levels, matched by meaning. A level that is not among them becomes missing."""
        position = {key_text(level): code for code, level in enumerate(levels)}
        codes = [position.get(key_text(level), -1) for level in self.levels]
        return Factor(np.array([*codes, -1], dtype=np.intp)[self.codes], levels)

    def without_unused(self) -> "Factor":
        used = np.zeros(len(self.levels) + 1, dtype=bool)
        used[self.codes] = True
        used = used[:-1]
        if used.all():
            return self
        return Factor(np.append(np.cumsum(used) - 1, -1)[self.codes], tuple(np.array(self.levels, object)[used]))


@dataclass(frozen=True)
class Numbers:
    """Rows × columns of numbers. A suffix tells the columns of a basis apart in coefficients' names."""

    values: Floats
    suffixes: tuple[str, ...] = ("",)

    def take(self, rows: Ints | slice) -> "Numbers":
        return Numbers(self.values[rows], self.suffixes)

    def missing(self) -> Bools:
        finite = np.isfinite(self.values)
        return ~np.asarray(finite[:, 0] if finite.shape[1] == 1 else finite.all(axis=1))


Variable: TypeAlias = Factor | Numbers
LOGICAL = ("FALSE", "TRUE")


def logical(truth: Any, missing: Any = False) -> Factor:
    return Factor(np.where(missing, -1, np.asarray(truth, dtype=np.intp)), LOGICAL)


def is_text(value: Variable | Floats) -> bool:
    return isinstance(value, Factor) and not set(value.levels) <= set(LOGICAL)


def level_text(value: Any) -> str:
    """Spell a level as R does."""
    if isinstance(value, (bool, np.bool_)):
        return LOGICAL[bool(value)]
    if isinstance(value, (float, np.floating)) and not float(value).is_integer():
        return number_text(float(str(value)))
    return value if isinstance(value, str) else key_text(value)


def factor_of(column: pd.Series) -> Factor:
    """Order the levels as R does: a factor's own order, numbers by size, text by the alphabet."""
    if column.dtype == np.int64 and len(numbers := column.to_numpy()):
        lowest, highest = int(numbers.min()), int(numbers.max())
        if highest - lowest < 5000:  # close-packed codes need no hashing
            return Factor(numbers - lowest, tuple(map(str, range(lowest, highest + 1)))).without_unused()
    codes, found = pd.factorize(column, sort=True)
    factor = Factor(codes, tuple(level_text(value) for value in found.to_numpy()))
    if column.dtype.kind == "M":
        return Factor(codes, tuple(key_text(value) for value in found))
    if pd.api.types.is_string_dtype(column.dtype) and not isinstance(column.dtype, pd.CategoricalDtype):
        return factor.recoded(tuple(sorted(factor.levels, key=lambda text: (text.casefold(), text.swapcase()))))
    if column.dtype.kind == "f":  # 0.1 + 0.2 and 0.3 are one level
        return factor.recoded(tuple(dict.fromkeys(factor.levels)))
    return factor


def too_many_levels(argument: str, name: str, levels: int, rows: int) -> InputError:
    excess = "nearly one for each" if levels > 0.8 * rows else f"and the limit is {MAX_COEFFICIENTS:,} coefficients"
    return InputError(
        f"{argument}: the factor {name} has {levels:,} levels in {rows:,} rows, {excess}. If it identifies the record "
        "or the trip, remove it; if it is a measurement, enter it as a number."
    )
