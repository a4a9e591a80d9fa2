"""Products with a design matrix that is never built."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyfishidx.core.formula_design import Design, Strand, Term
from pyfishidx.core.formula_values import Factor
from pyfishidx.core.types import Bools, Floats, Ints
from pyfishidx.fishery.cholesky import Gram

_BUNDLE_CELLS = 30_000  # a table of this many effects stays in the processor's cache


class Bundle(NamedTuple):
    """Strands of factors that share one pass over the rows: their joint cells, and each strand's columns there."""

    cells: Ints
    size: int
    columns: dict[int, Ints]


def _product(*factors: Floats | None) -> Floats | None:
    found = None
    for factor in factors:
        if factor is not None:
            found = factor if found is None else found * factor
    return found


@dataclass(frozen=True)
class ModelMatrix:
    """A matrix X of `rows` × `width`. Work arrays have one more entry, at -1, that takes the reference levels."""

    strands: list[Strand]
    rows: int
    width: int
    bundles: list[Bundle] = field(default_factory=list)

    @classmethod
    def of(cls, design: Design, terms: Iterable[Term] | None = None) -> "ModelMatrix":
        """Return the design's matrix, or that with zeros outside some terms."""
        strands = [strand for term in (design.terms if terms is None else terms) for strand in design.strands(term)]
        return cls(strands, len(design), design.width)

    def take(self, rows: slice) -> "ModelMatrix":
        strands = [Strand(c if c is None else c[rows], k, v if v is None else v[rows]) for c, k, v in self.strands]
        return ModelMatrix(strands, len(range(self.rows)[rows]), self.width)

    def _loose(self) -> list[Strand]:
        return [s for k, s in enumerate(self.strands) if not any(k in bundle.columns for bundle in self.bundles)]

    def times(self, coefficients: Floats, plus: Floats | None = None) -> Floats:
        """Return Xβ, plus an offset."""
        padded = np.append(coefficients, 0.0)
        effects = [(b.cells, np.sum([padded[c] for c in b.columns.values()], axis=0), None) for b in self.bundles]
        found, constant = None, 0.0
        for cells, effect, values in [*effects, *((s.cells, padded[s.columns], s.values) for s in self._loose())]:
            if cells is None and values is None:
                constant += effect[0]
                continue
            # The codes are in range, and "clip" spares the check.
            addend = effect[0] if cells is None else effect.take(cells, mode="clip")
            addend = addend if values is None else addend * values
            found = addend if found is None else np.add(found, addend, out=found)
        found = np.zeros(self.rows) if found is None else found
        if constant:
            found += constant
        return found if plus is None else np.add(found, plus, out=found)

    def _sums(self, cells: Ints | None, size: int, weights: Floats | None) -> Floats:
        if cells is None:
            return np.array([self.rows if weights is None else weights.sum()], dtype=float)
        return np.bincount(cells, weights, size).astype(float, copy=False)

    def transposed(self, vector: Floats) -> Floats:
        """Return Xᵀv."""
        found = np.zeros(self.width + 1)
        for bundle in self.bundles:
            sums = self._sums(bundle.cells, bundle.size, vector)
            for columns in bundle.columns.values():
                np.add.at(found, columns, sums)
        for cells, columns, values in self._loose():
            found[columns] = self._sums(cells, columns.size, _product(vector, values))
        return found[:-1]

    def _tables(self, weights: Floats | None) -> Iterator[tuple[int, int, Ints, Ints, Floats]]:
        """Cross-tabulate each pair of strands. Yield their positions, columns that broadcast together, and the sums."""
        done = set()
        for bundle in self.bundles:
            sums = self._sums(bundle.cells, bundle.size, weights)
            for one, other in itertools.combinations_with_replacement(bundle.columns, 2):
                done.add((one, other))
                yield one, other, bundle.columns[one], bundle.columns[other], sums
        for one, other in itertools.combinations_with_replacement(range(len(self.strands)), 2):
            if (one, other) in done:
                continue
            a, b = self.strands[one], self.strands[other]
            both = _product(weights, a.values, b.values)
            if a.cells is None or b.cells is None or a.cells is b.cells:
                wider = b if a.cells is None else a
                yield one, other, a.columns, b.columns, self._sums(wider.cells, wider.columns.size, both)
            else:
                cells = a.cells * b.columns.size
                cells += b.cells
                sums = self._sums(cells, a.columns.size * b.columns.size, both)
                yield one, other, a.columns[:, None], b.columns, sums.reshape(a.columns.size, -1)

    def gram(self, weights: Floats | None = None) -> Gram:
        """Return XᵀWX."""
        largest = max(range(len(self.strands)), key=lambda k: self.strands[k].columns.size, default=-1)
        head = np.zeros(0, dtype=np.intp) if largest < 0 else (columns := self.strands[largest].columns)[columns >= 0]
        tail = np.setdiff1d(np.arange(self.width), head, assume_unique=True)
        place = np.full(self.width + 1, -1)
        place[head], place[tail] = np.arange(head.size), np.arange(tail.size)
        diagonal, cross = np.zeros(head.size + 1), np.zeros((tail.size + 1, head.size + 1))
        corner = np.zeros((tail.size + 1, tail.size + 1))
        for one, other, a, b, sums in self._tables(weights):
            a, b = (place[b], place[a]) if one == largest else (place[a], place[b])
            if one == other == largest:
                np.add.at(diagonal, a, sums)
            elif largest in (one, other):
                _add(cross, a, b, sums)
            else:
                _add(corner, a, b, sums)
                if one != other:
                    _add(corner, b, a, sums)
        return Gram(head, tail, diagonal[:-1], cross[:-1, :-1], corner[:-1, :-1])

    def summed(self, groups: np.ndarray, count: int, weights: Floats | None = None) -> sparse.csr_array:
        """Return groups × width: the weighted sum of each group's rows."""
        found = sparse.csr_array((count, self.width))
        for cells, columns, values in self.strands:
            column = np.broadcast_to(columns[0 if cells is None else cells], self.rows)
            entries, used = _product(np.ones(self.rows), weights, values), column >= 0
            assert entries is not None
            found += sparse.csr_array((entries[used], (groups[used], column[used])), shape=found.shape)
        return found


def conditioned(design: Design, aliased: Bools | None = None) -> tuple[ModelMatrix, sparse.csr_array]:
    """Return XT and the triangular T that scales covariates and makes each orthogonal to those before it.

    Cross-products square the condition number, which would cost latitude and its square most of their digits.
    """
    matrix, width = ModelMatrix.of(design), design.width
    scales, above = np.ones(width), []
    earlier: list[tuple[Floats, Floats]] = []
    strands = []
    for position, (cells, columns, values) in enumerate(matrix.strands):
        if values is None:
            if position == 0:  # the intercept, or the factor that stands in for it
                earlier.append((np.broadcast_to(1.0, matrix.rows), np.isin(np.arange(width), columns).astype(float)))
        elif cells is not None:
            scale = 1 / (_spread(values) or 1)
            values = values * scale
            scales[columns[columns >= 0]] = scale
        else:
            recipe, before = (np.arange(width) == columns[0]).astype(float), _spread(values)
            for column, its_recipe in earlier:
                share = column @ values / matrix.rows
                values, recipe = values - share * column, recipe - share * its_recipe
            if (after := _spread(values)) > 1e-10 * before:
                values, recipe = values / after, recipe / after
                if aliased is None or not aliased[columns[0]]:
                    earlier.append((values, recipe))
            else:
                values, recipe = np.zeros(matrix.rows), recipe / (before or 1)
            scales[columns[0]], used = recipe[columns[0]], np.flatnonzero(recipe[: columns[0]])
            above.append((used, np.full(used.size, columns[0]), recipe[used]))
        strands.append(Strand(cells, columns, values))
    rows, columns, entries = map(np.concatenate, zip(*above, (np.arange(width), np.arange(width), scales), strict=True))
    change = sparse.csr_array((entries, (rows, columns)), shape=(width, width))
    return ModelMatrix(strands, matrix.rows, width, _bundles(design)), change


def _bundles(design: Design) -> list[Bundle]:
    """Gather the terms of factors into as few bundles as their numbers of levels allow."""
    most, position = min(_BUNDLE_CELLS, len(design) // 10), 0
    groups: list[dict[int, Term]] = []

    def sizes(terms: Iterable[Term]) -> dict[str, int]:
        return {name: len(design.labels(name)) for term in terms for name in term.variables}

    for term in design.terms:
        if len(design.factors(term)) == len(term.variables):
            fitting = (group for group in groups if math.prod(sizes([*group.values(), term]).values()) <= most)
            if (group := next(fitting, None)) is None:
                groups.append(group := {})
            group[position] = term
        position += math.prod(len(design.labels(n)) for n in term.variables if n not in design.factors(term))
    bundles = []
    for group in (group for group in groups if len(group) > 1):
        counts = sizes(group.values())
        size = math.prod(counts.values())
        levels = zip(counts, np.unravel_index(np.arange(size), list(counts.values()), order="F"), strict=True)
        joint = Design((), {name: Factor(codes, design.labels(name)) for name, codes in levels}, np.zeros(size))
        columns = {k: design.strands(term)[0].columns[joint.cells(term.variables)] for k, term in group.items()}
        bundles.append(Bundle(design.cells(tuple(counts)), size, columns))
    return bundles


def _add(table: Floats, rows: Ints, columns: Ints, values: Floats) -> None:
    """Add values to a table, in which -1 is the last row or column. Positions may repeat."""
    places = rows % table.shape[0] * table.shape[1] + columns % table.shape[1]
    np.add.at(table.ravel(), places.ravel(), values.ravel())


def _spread(values: Floats) -> float:
    return float(np.sqrt(values @ values / values.size))
