"""Weights that undo the sampling of specimens by length class."""

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.index import read_index
from pyfishidx.core.keys import group, labels, match
from pyfishidx.core.notes import note, warn
from pyfishidx.core.result import AbundanceIndex, by_columns
from pyfishidx.core.signatures import names_of
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, ResultLike
from pyfishidx.survey.measurements import percent


def carry_over(table: Table, index: AbundanceIndex, year: str) -> list[str]:
    """Give specimens their tows' year if they lack one, and name the survey's groups that they have."""
    key, tows = names_of(index.meta.get("tow")), index.details.get("tows")
    if tows is not None and key and all(map(table.find, key)):
        key = list(dict.fromkeys([*key, *(name for name in tows.columns if table.find(name))]))
        key = key if tows[index.meta["tow"]].duplicated().any() else names_of(index.meta["tow"])
        remedy = "The survey has no such tow. Add it or, if it was set aside, remove its fish."
        row = table.look_up(table.keys(key), tows[key], "an unknown tow", remedy)
        for name in tows.columns:
            own = year if name == "year" else name
            if not table.find(own) and tows[name].notna().all():
                table.frame[own] = tows[name].array.take(row)
    groups = names_of(index.meta.get("survey_by"))
    if lacking := [name for name in groups if not table.find(name) and index.table[name].nunique() > 1]:
        raise InputError(f"numbers are by {listing(lacking)}, but {table.name} has no such column. Add it.")
    return [name for name in groups if table.find(name)]


def raising_factors(
    table: Table, numbers: ResultLike, lengths: Floats, count: Floats, kept: Bools, year: str
) -> Floats:
    """Return how many of the survey's fish each kept specimen stands for: 0 where the survey has none like it."""
    index = read_index(numbers, "numbers")
    if "length" not in index.table:
        raise InputError("numbers has no column 'length'. Pass the result of numbers_at_length.")
    known = index.table.dropna(subset=["length", "index"]).reset_index(drop=True)
    shared = [name for name in by_columns(index) if name != "length" and table.find(name)]
    own = table.keys(shared, allow_missing=True).set_axis(shared, axis=1)
    if known["year"].nunique() > 1 or (known["year"].notna().all() and table.find(year)):
        own["year"] = table.years(year)

    # A class is named by its lower edge. Unless its width is recorded, that is the smallest step between classes.
    edges = np.unique(known["length"].to_numpy(dtype=float))
    if edges.size < 2:
        raise InputError("numbers must have at least two length classes.")
    own_class = np.searchsorted(edges, lengths + 1e-9, side="right") - 1
    width = index.meta.get("bin_width") or np.diff(edges).min()
    own_class[~(lengths - edges[own_class] < width - 1e-9)] = -1
    known_class = np.searchsorted(edges, known["length"].to_numpy(dtype=float))
    cell, cells = group(known[list(own.columns)].assign(length=known_class))
    found = np.where(kept, match(own.assign(length=own_class), cells), -1)
    surveyed = np.append(np.bincount(cell, known["index"].to_numpy(dtype=float)), 0)
    sampled = np.bincount(found % surveyed.size, np.where(kept, count, 0), surveyed.size)
    factors = np.where(kept, surveyed[found] / np.maximum(sampled[found], 1), 0)

    # Without a record of the survey's own groups, nothing tells a species from a sex.
    stocks = [name for name in shared if name in names_of(index.meta.get("survey_by", shared))]
    splits = [name for name in shared if name not in stocks]
    kept = _covered(table, own[stocks], index.table[stocks], kept)
    if (unmatched := kept & (factors == 0)).sum() > kept.sum() / 2:
        remedy = f" If few measured fish have a {listing(splits)}, make numbers without that by." if splits else ""
        raise InputError(
            f"Most specimens are of a length, year or group that numbers lacks: {table.name}, {table.rows(unmatched)}. "
            f"Their lengths run from {np.nanmin(lengths):g} to {np.nanmax(lengths):g}, and those of numbers from "
            f"{edges[0]:g} to {edges[-1]:g}. Use the same unit and the same survey for both.{remedy}"
        )
    if unmatched.any():
        warn(f"numbers has no fish of the length, year and group of {table.name}, {table.rows(unmatched)}: left out.")
    _report_gaps(cells, surveyed[:-1], sampled[:-1])
    _report_unsampled_splits(cells, surveyed[:-1], sampled[:-1], splits)
    return factors


def _covered(table: Table, own: pd.DataFrame, surveyed: pd.DataFrame, kept: Bools) -> Bools:
    """Leave out the specimens of species, or other groups, that the survey does not cover."""
    other = kept & (match(own, surveyed) < 0)
    if not other.any():
        return kept
    found = listing(labels(group(own[other])[1]))
    if (other == kept).all():
        wanted = listing(labels(group(surveyed)[1]))
        raise InputError(f"{table.name} has none of the groups of numbers. It has {found}; numbers has {wanted}.")
    warn(f"{plural(int(other.sum()), 'row')} of {table.name} left out, as numbers has no {found}.")
    return kept & ~other


def _report_unsampled_splits(cells: pd.DataFrame, surveyed: Floats, sampled: np.ndarray, splits: list[str]) -> None:
    """Report fish of a kind, such as the unsexed, that no specimen of their year and species stands for."""
    series, stock = (group(cells.drop(columns=["length", *others]))[0] for others in ([], splits))
    relevant = np.bincount(stock, sampled)[stock] > 0
    bare = relevant & (np.bincount(series, sampled)[series] == 0) & (surveyed > 0)
    if bare.any():
        share = surveyed[bare].sum() / surveyed[relevant].sum()
        kinds = listing(labels(group(cells.loc[bare, splits])[1]))
        (warn if share > 0.05 else note)(
            f"{percent(share).capitalize()} of the survey's fish are of {kinds} in years without such specimens, and "
            "have no say in the fit. To include them, make numbers without that by."
        )


def _report_gaps(cells: pd.DataFrame, surveyed: Floats, sampled: np.ndarray) -> None:
    series = group(cells.drop(columns="length"))[0]
    relevant = np.bincount(series, sampled)[series] > 0
    share = surveyed[relevant & (sampled == 0)].sum() / surveyed[relevant].sum()
    if share > 0:
        report = warn if share > 0.05 else note
        report(
            f"{percent(share).capitalize()} of the survey's fish are in length classes without specimens, and have "
            "no say in the fit."
        )
