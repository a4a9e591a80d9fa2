"""Tows with acoustic backscatter by height: reading them, and choosing Model D's two heights."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.keys import group, labels, match
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints
from pyfishidx.core.workers import progress
from pyfishidx.efficiency.model_d import Mode, ModelD

MAX_TOWS = 5000
MAX_HEIGHTS = 1000
_COARSE = 10  # heights on each axis of the first search
_CLOSE = 3.0  # in log likelihood: the 95% region of two parameters


class Paired(NamedTuple):
    """The tows that can be fitted, in the order of their keys."""

    rows: Ints  # of the table of tows
    keys: pd.DataFrame
    trawl: Floats
    heights: Floats
    cumulative: Floats  # heights × tows: backscatter from the bottom up to each height


def read_paired(tows: Table, layers: Table, tow: Sequence[str], trawl: str, height: str, acoustic: str) -> Paired:
    """Join the layers to their tows, and leave out the tows that Model D cannot take."""
    keys = tows.keys(tow)
    tows.require_unique(keys, "tow key", "Keep one row for each tow, or name all columns of its key in tow=.")
    of_layer = layers.look_up(layers.keys(tow), keys, f"a tow that {tows.name} lacks", "Add it or remove its layers.")
    tops = np.round(layers.number(height, sign="nonnegative"), 6)
    layers.require_unique(layers.keys(tow).assign(height=tops), "tow and height", "Keep one row for each layer.")
    values = layers.number(acoustic, allow_missing=True)
    layers.refuse(values < 0, acoustic, "a negative value", "Give linear backscatter (sA), not decibels.")

    catch = tows.number(trawl, sign="nonnegative", allow_missing=True)
    heard = np.isin(np.arange(len(tows)), of_layer[~np.isnan(values)])
    for left, why in (
        (~heard, "no acoustic backscatter"),
        (heard & np.isnan(catch), "a missing catch"),
        (heard & (catch == 0), "a catch of zero, which a lognormal error cannot give"),
    ):
        if left.any():
            warn(
                f"{plural(int(left.sum()), 'tow')} left out, with {why}: {listing(labels(keys[left][:5]), left.sum())}."
            )
    rows = np.flatnonzero(heard & (catch > 0))
    rows = rows[np.argsort(group(keys.take(rows))[0])]
    keys = keys.take(rows).reset_index(drop=True)
    column = match(layers.keys(tow), keys)
    used = (column >= 0) & ~np.isnan(values)
    heights, level = np.unique(tops[used], return_inverse=True)
    if not 0 < rows.size <= MAX_TOWS or heights.size > MAX_HEIGHTS:
        raise InputError(
            f"The fit takes 1 to {MAX_TOWS:,} tows with a catch and backscatter, in at most {MAX_HEIGHTS:,} layers "
            f"that all tows share. There are {rows.size:,} such tows and {heights.size:,} heights."
        )
    grid = np.full((heights.size, rows.size), np.nan)
    grid[level, column[used]] = values[used]
    shared = _shared_layers(layers, grid, heights, keys)
    if heights[0] < 0.5:
        concern(f"The lowest layer is at {heights[0]:g} m. Model D starts above the dead zone, at 0.5 m in the paper.")
    return Paired(rows, keys, catch[rows], heights[:shared], np.cumsum(grid[:shared], axis=0))


def _shared_layers(layers: Table, grid: Floats, heights: Floats, keys: pd.DataFrame) -> int:
    """Return how many layers every tow has. A shallow tow may end early, but none may have a gap."""
    missing = np.isnan(grid)
    gap = missing & np.logical_or.accumulate(~missing[::-1], axis=0)[::-1]
    if gap.any():
        level, tow = np.nonzero(gap)
        found = (f"{name} at {heights[at]:g} m" for name, at in zip(labels(keys.take(tow[:5])), level, strict=False))
        raise InputError(
            f"{layers.name} has no value for {listing(found, tow.size)}. All tows need the same layers: write 0 where "
            "there were no fish, or remove the tow's layers."
        )
    shared = int((~missing.any(axis=1)).sum())
    if shared < heights.size:
        short = missing[shared]
        warn(
            f"Layers above {heights[shared - 1]:g} m are not used, because the backscatter ends there for "
            f"{listing(labels(keys[short][:5]), int(short.sum()))}. To search higher, remove those tows' layers."
        )
    return shared


def candidates(name: str, wanted: Sequence[float] | None, heights: Floats) -> Ints:
    """Return the layers that end at the wanted heights."""
    if wanted is None:
        return np.arange(heights.size)
    at = np.searchsorted(heights, np.round(wanted, 6), side="right") - 1
    if at.size == 0 or (at < 0).any() or max(wanted) > heights[-1] + 1e-6:
        raise InputError(
            f"{name} must lie among the layers that every tow has, from {heights[0]:g} to {heights[-1]:g} m; it is "
            f"{listing(f'{value:g}' for value in wanted) or 'empty'}."
        )
    if (between := np.abs(heights[at] - wanted) > 1e-6).any():
        first = int(between.argmax())
        note(f"{name} {wanted[first]:g} is not the top of a layer, so {heights[at[first]]:g} m was used.")
    return np.unique(at)


def search_heights(model_at: Callable[[int, int], ModelD], fishing: Ints, layer: Ints) -> dict[tuple[int, int], Mode]:
    """Return the modes of a coarse grid of heights, then of lines through its best until no line holds a better."""
    if layer.min() > fishing.max():
        raise InputError("layer_height must not be above fishing_height: the layer is the lowest part of the zone.")
    modes: dict[tuple[int, int], Mode] = {}
    best: tuple[int, int] | None = None
    coarse = [axis[np.linspace(0, axis.size - 1, _COARSE).round().astype(int)] for axis in (fishing, layer)]
    pairs = [(f, h) for f in coarse[0] for h in coarse[1]]
    with progress("Choosing heights") as step:
        while pairs := [pair for pair in dict.fromkeys(pairs) if pair[1] <= pair[0] and pair not in modes]:
            # Highest first: with the whole zone in view the fit is well behaved, and gives the rest a start.
            for pair in sorted(pairs, key=lambda pair: (-pair[0], pair[1])):
                model = model_at(*pair)
                modes[pair] = model.best_mode() if best is None else model.mode(modes[best].parameters)
                if best is None or modes[pair].log_likelihood > modes[best].log_likelihood:
                    best = pair
                step()
            assert best is not None
            modes[best] = model_at(*best).best_mode(modes[best].parameters)
            near = [
                axis[np.abs(np.arange(axis.size) - axis.searchsorted(at)) <= 2]
                for axis, at in zip((fishing, layer), best, strict=True)
            ]
            pairs = [(f, best[1]) for f in fishing] + [(best[0], h) for h in layer]
            pairs += [(f, h) for f in near[0] for h in near[1]]
    return modes


def heights_table(modes: dict[tuple[int, int], Mode], heights: Floats, best: tuple[int, int]) -> pd.DataFrame:
    """Return the likelihood of each pair of heights tried, and note how firm the choice is."""
    rows = [(heights[f], heights[h], mode.log_likelihood, (f, h) == best) for (f, h), mode in sorted(modes.items())]
    table = pd.DataFrame(rows, columns=["fishing_height", "layer_height", "log_likelihood", "chosen"])
    close = table[table["log_likelihood"] > table["log_likelihood"].max() - _CLOSE]
    if len(close) > 1:
        ends = (np.unique([close[name].min(), close[name].max()]) for name in close.columns[:2])
        fishing, layer = (" to ".join(f"{end:g}" for end in pair) for pair in ends)
        concern(
            f"The data leave the heights open: a fishing height of {fishing} m and a layer height of {layer} m fit "
            "about as well. The posterior takes the best pair as known, so it is somewhat too narrow."
        )
    if table["fishing_height"].nunique() > 1 and heights[best[0]] == table["fishing_height"].max():
        concern(f"The best fishing height, {heights[best[0]]:g} m, is the highest tried. The true one may be higher.")
    if best[0] == best[1]:
        concern("The layer is the whole zone, so the data cannot tell the catchability ratio from the dead zone.")
    return table
