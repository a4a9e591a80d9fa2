"""A model's columns, kept as factor codes and numbers, with R's contrasts and names."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyfishidx.core.formula_values import Factor, Numbers, Variable
from pyfishidx.core.types import Floats, Ints

INTERCEPT = "(Intercept)"


class Strand(NamedTuple):
    """A set of columns of which each row touches at most one.

    Row i has `values[i]`, or 1, in column `columns[cells[i]]`. A column of -1 is a reference level.
    """

    cells: Ints | None  # None where all rows are in cell 0
    columns: Ints
    values: Floats | None


@dataclass(frozen=True)
class Term:
    """One term. For each variable, `skipped` is 1 where it is a factor whose first level has no column."""

    variables: tuple[str, ...]
    skipped: tuple[int, ...]
    start: int
    size: int

    @property
    def label(self) -> str:
        return ":".join(self.variables) or INTERCEPT

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.size)


@dataclass(frozen=True)
class Design:
    """The right side of a formula on some rows. `structure` lists each term's variables, () for the intercept."""

    structure: tuple[tuple[str, ...], ...]
    variables: dict[str, Variable]
    offset: Floats

    def __len__(self) -> int:
        return self.offset.size

    def labels(self, variable: str) -> tuple[str, ...]:
        found = self.variables[variable]
        return found.levels if isinstance(found, Factor) else found.suffixes

    @cached_property
    def terms(self) -> list[Term]:
        """Code each factor as R does: by contrasts if the term without it is already in the model."""
        terms: list[Term] = []
        has_constant, start = () in self.structure, 0
        for position, names in enumerate(self.structure):
            skipped = []
            for name in names:
                rest = set(names) - {name}
                spanned = not rest or any(rest <= set(earlier) for earlier in self.structure[:position])
                is_factor = isinstance(self.variables[name], Factor)
                skipped.append(int(is_factor and spanned and has_constant))
                has_constant |= is_factor
            size = math.prod(len(self.labels(name)) - skip for name, skip in zip(names, skipped, strict=True))
            terms.append(Term(names, tuple(skipped), start, size))
            start += size
        return terms

    @property
    def width(self) -> int:
        return sum(term.size for term in self.terms)

    @cached_property
    def names(self) -> list[str]:
        """The coefficients' names, as R gives them."""
        names = []
        for term in self.terms:
            pairs = zip(term.variables, term.skipped, strict=True)
            parts = [[name + label for label in self.labels(name)[skip:]] for name, skip in pairs]
            names += [":".join(reversed(chosen)) or INTERCEPT for chosen in itertools.product(*reversed(parts))]
        return names

    def factors(self, term: Term) -> tuple[str, ...]:
        return tuple(name for name in term.variables if isinstance(self.variables[name], Factor))

    @cached_property
    def _cells(self) -> dict[tuple[str, ...], Ints]:
        return {(name,): found.codes for name, found in self.variables.items() if isinstance(found, Factor)}

    def cells(self, factors: tuple[str, ...]) -> Ints:
        """Number each row's combination of some factors' levels, the first varying fastest."""
        if not factors:
            return np.zeros(len(self), dtype=np.intp)
        if factors not in self._cells:
            found = self.cells(factors[1:]) * len(self.labels(factors[0]))
            self._cells[factors] = np.add(found, self._cells[factors[:1]], out=found)
        return self._cells[factors]

    def strands(self, term: Term) -> list[Strand]:
        """Return a term's columns without building them."""
        columns, stride = np.array([term.start]), 1
        products: list[tuple[int, Floats | None]] = [(0, None)]
        for name, skip in zip(term.variables, term.skipped, strict=True):
            found, count = self.variables[name], len(self.labels(name))
            if isinstance(found, Numbers):
                products = [
                    (shift + k * stride, np.ascontiguousarray(column) if values is None else values * column)
                    for k, column in enumerate(found.values.T)
                    for shift, values in products
                ]
            else:
                steps = np.arange(count)[:, None] - skip
                columns = np.where((steps < 0) | (columns < 0), -1, columns + steps * stride).ravel()
            stride *= count - skip
        cells = self.cells(factors) if (factors := self.factors(term)) else None
        return [Strand(cells, np.where(columns < 0, -1, columns + shift), values) for shift, values in products]

    def matrix(self) -> Floats:
        """Return the dense design matrix, with a column for each of `names`."""
        matrix, rows = np.zeros((len(self), self.width + 1)), np.arange(len(self))
        for term in self.terms:
            for cells, columns, values in self.strands(term):
                matrix[rows, columns[0 if cells is None else cells]] = 1 if values is None else values
        return np.ascontiguousarray(matrix[:, :-1])

    def take(self, rows: Ints | slice) -> "Design":
        """Return some rows, with the same columns."""
        return Design(self.structure, {name: v.take(rows) for name, v in self.variables.items()}, self.offset[rows])

    def without_unused_levels(self) -> "Design":
        variables = {name: v.without_unused() if isinstance(v, Factor) else v for name, v in self.variables.items()}
        return replace(self, variables=variables)
