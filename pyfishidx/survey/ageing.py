"""Turning one part's numbers at length into numbers at age, with a key for each split."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyfishidx.core.types import Bools, Floats, Ints
from pyfishidx.survey.key_gaps import Key
from pyfishidx.survey.parts import Part
from pyfishidx.survey.raising import Fish, Picks, resample_fish
from pyfishidx.survey.two_stage import Block


class Specimens(NamedTuple):
    """Aged fish, with their lengths in classes."""

    tow: Ints  # -1 if the table names no tows
    survey: Ints  # the part, or the year, that has its own key
    split: Ints
    length: Floats
    age: Ints
    count: Floats  # type: ignore[assignment]

    def take(self, rows: Ints | Bools) -> "Specimens":
        return Specimens(*(column[rows] for column in self))  # type: ignore[arg-type]

    def tally(self, ages: Ints, lengths: Floats) -> Floats:
        """Return ages × lengths counts. Fish of other lengths are left out."""
        place = np.searchsorted(lengths, self.length)
        inside = np.append(lengths, np.nan)[place] == self.length
        cell = (np.searchsorted(ages, self.age) * lengths.size + place)[inside]
        counts = np.bincount(cell, self.count[inside], ages.size * lengths.size)
        return counts.reshape(ages.size, lengths.size).astype(float)


def build_key(pooled: Specimens, survey: int, ages: Ints, lengths: Floats, gaps: str) -> Key:
    """Make one survey's key from the specimens of all years that its split pools."""
    own = pooled.survey == survey
    other_years = pooled.take(~own).tally(ages, lengths) if gaps == "pooled" else None
    return Key(lengths, pooled.take(own).tally(ages, lengths), gaps, other_years)


@dataclass(frozen=True)
class Ageing:
    """Its columns are `splits` × (`ages`, then unknown)."""

    splits: Ints
    ages: Ints
    blank: int  # the column of fish without a length
    keys: list[Key]  # for each of the part's splits
    starts: Ints  # each key's first column
    places: Ints  # of the part's lengths among the keys' lengths
    fish: Fish  # the specimens, by the classes below; the tow after the last stands for no tow
    class_split: Ints
    class_cell: Ints  # in a key's counts, flattened
    pools: Bools  # keys × classes

    @property
    def columns(self) -> int:
        return self.splits.size * (self.ages.size + 1)

    @property
    def size(self) -> int:
        return max([self.columns, *(key.counts.size for key in self.keys)])

    def _lengths(self, split: int) -> slice:
        return slice(split * self.places.size, (split + 1) * self.places.size)

    def _ages(self, split: int) -> slice:
        return slice(self.starts[split], self.starts[split] + self.ages.size + 1)

    def apply(self, numbers: Floats) -> Floats:
        """Turn rows × (classes, then no length) numbers into rows × columns."""
        found = np.zeros((len(numbers), self.columns))
        for split, key in enumerate(self.keys):
            shares = np.vstack([key.proportions, key.unknown])[:, self.places]
            found[:, self._ages(split)] = numbers[:, self._lengths(split)] @ shares.T
        found[:, self.blank] += numbers[:, -1]
        return found

    def gaps(self) -> Bools:
        """Mark the classes whose ages were filled in, and those left unknown, as classes × 2."""
        marks = [np.column_stack([~key.aged & ~key.unknown, key.unknown])[self.places] for key in self.keys]
        return np.vstack([np.zeros((0, 2), dtype=bool), *marks])

    def resampled(self, numbers: Floats, block: Block) -> Floats:
        domains, _, replicates = numbers.shape
        times, each, rest = block.picks
        picks = Picks(np.vstack([times, np.ones_like(times[:1])]), np.append(each, 1), np.append(rest, 0))
        drawn = np.zeros((self.class_cell.size, replicates))
        resample_fish(self.fish, picks, np.ones((each.size + 1, 1)), drawn, block.rng)
        found = np.zeros((domains, self.columns, replicates))
        for split, key in enumerate(self.keys):
            counts = np.zeros((key.counts.size, replicates))
            for source in np.unique(self.class_split[self.pools[split]]):
                counts[self.class_cell[self.class_split == source]] += drawn[self.class_split == source]
            at_length = np.zeros((domains, key.lengths.size, replicates))
            at_length[:, self.places] = numbers[:, self._lengths(split)]
            found[:, self._ages(split)] = key.resampled(
                at_length, counts.reshape(*key.counts.shape, replicates), block.rng
            )
        found[:, self.blank] += numbers[:, -1]
        return found


def set_up_ageing(
    part: Part, stock: Specimens, splits: Ints, ages: Ints, pools: Bools, blank: int, gaps: str
) -> Ageing:
    """Build a part's keys from the specimens of its stock in all years. `splits` is sorted and holds `blank`."""
    own = stock.take(stock.survey == part.number)
    lengths = np.union1d(part.lengths, own.length)
    keys = [build_key(stock.take(pools[split, stock.split]), part.number, ages, lengths, gaps) for split in part.splits]
    cells = max(ages.size * lengths.size, 1)
    cell = np.searchsorted(ages, own.age) * lengths.size + np.searchsorted(lengths, own.length)
    classes, kind = np.unique(own.split * cells + cell, return_inverse=True)
    by_row = np.argsort(part.tows)
    tow = np.where(own.tow < 0, part.tows.size, by_row[np.searchsorted(part.tows[by_row], own.tow)])
    width = ages.size + 1
    return Ageing(
        splits=splits,
        ages=ages,
        blank=int(np.searchsorted(splits, blank)) * width + ages.size,
        keys=keys,
        starts=np.searchsorted(splits, part.splits) * width,
        places=np.searchsorted(lengths, part.lengths),
        fish=Fish.tally(tow, kind, own.count),
        class_split=classes // cells,
        class_cell=classes % cells,
        pools=pools[np.ix_(part.splits, classes // cells)],
    )
