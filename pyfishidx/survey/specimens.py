"""Reading aged fish, and checking their lengths against those of the measured fish."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.keys import group, key_text, match
from pyfishidx.core.notes import concern, warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Ints, TableLike
from pyfishidx.survey.classes import is_value
from pyfishidx.survey.measurements import read_counts

MAX_AGE = 250


class Aged(NamedTuple):
    """The rows of a table of specimens that have both a length and an age."""

    row: Ints
    length: Floats
    age: Ints
    count: Floats  # type: ignore[assignment]


def open_specimens(source: TableLike) -> Table:
    table = Table(source, "specimens")
    if {"proportion", "source"} <= set(table.frame.columns):
        raise InputError(f"{table.name} is an age-length key. Pass the aged fish that it was made from.")
    return table


def read_aged(
    table: Table, length: str, age: str, count: str | None, plus_group: int | None, wanted: Bools | None = None
) -> Aged:
    """Read the specimens among the `wanted` rows, and count those that cannot be used."""
    if plus_group is not None and not 0 <= plus_group <= MAX_AGE:
        raise InputError(f"plus_group must be an age from 0 to {MAX_AGE}, not {plus_group}.")
    wanted = np.ones(len(table), dtype=bool) if wanted is None else wanted
    size = table.number(length, sign="nonnegative", allow_missing=True)
    years = table.number(age, sign="nonnegative", allow_missing=True)
    table.refuse(wanted & (years % 1 > 0), age, "an age that is not a whole number", "Give ages in whole years.")
    table.refuse(
        wanted & (years > MAX_AGE),
        age,
        f"an age above {MAX_AGE}",
        "If that is a code for a missing age, read the file with read_table(path, na_values=[...]).",
    )
    used = wanted & ~np.isnan(size + years)
    number = read_counts(table, count, used)
    if count is None and (found := table.find("count")) and (table.frame[found] != 1).any():
        warn(f"Each row of {table.name} counts as one fish. If {found!r} holds numbers of fish, name that column.")
    for what, blank in (("age", wanted & np.isnan(years)), ("length", wanted & ~used & ~np.isnan(years))):
        if blank.any():
            warn(
                f"{plural(int(blank.sum()), 'specimen')} with a missing {what} left out: "
                f"{table.name}, {table.rows(blank)}."
            )
    row = np.flatnonzero(used & (number > 0))
    if not row.size:
        raise InputError(f"{table.name} has no fish with both a length and an age.")
    ages = np.unique(years[row])
    if ages.size > 1 and ages[-1] >= max(2 * ages[-2], 50):
        concern(f"{table.name} has age {ages[-1]:.0f}, and none else above {ages[-2]:.0f}. Is it a code for unread?")
    capped = np.minimum(years[row], MAX_AGE if plus_group is None else plus_group)
    _check_open_ages(table, row, capped, plus_group)
    return Aged(row, size[row], capped.astype(np.intp), number[row])


def _check_open_ages(table: Table, row: Ints, age: Floats, plus_group: int | None) -> None:
    """A column `plus_group`, as read_datras gives, marks the fish that were read as "this age or older"."""
    if not (name := table.find("plus_group")):
        return
    marked = table.frame[name].astype(str).str.casefold().isin(["true", "+"]).to_numpy()[row]
    if (inexact := marked & (plus_group is None or age < plus_group)).any():
        youngest = age[inexact].min()
        warn(
            f"{table.name}, column {name!r}, marks {plural(int(inexact.sum()), 'age')} as a lower limit, from "
            f"{youngest:.0f}+. They count as exact. To avoid that, pass plus_group={youngest:.0f}."
        )


def require_same_unit(
    measured: Floats, measured_in: Ints, aged: Floats, aged_in: Ints, names: list[str], tables: tuple[str, str]
) -> None:
    """Refuse specimens that fit the measured lengths of their group only after a change of unit.

    `measured_in` and `aged_in` number the groups, and `names` describes them.
    """
    bounds = pd.Series(measured).groupby(measured_in).agg(["min", "max"]).reindex(range(len(names))).to_numpy()
    low, high = bounds[aged_in].T
    medians = [
        pd.Series(v).groupby(g).median().reindex(range(len(names))).to_numpy()
        for v, g in ((measured, measured_in), (aged, aged_in))
    ]
    count = np.bincount(aged_in, minlength=len(names))

    def inside(factor: float) -> Floats:
        fits = (aged * factor >= low / 1.25) & (aged * factor <= high * 1.25)
        return np.bincount(aged_in, fits, len(names)) / np.maximum(count, 1)

    for factor, units in (
        (0.1, "cm and {} in mm"),
        (10, "mm and {} in cm"),
        (0.01, "m and {} in cm"),
        (100, "cm and {} in m"),
    ):
        # Aged fish are spread over the length classes, so the medians may differ, but not as much as this.
        apart = (medians[1] * factor**0.6 > medians[0]) if factor < 1 else (medians[1] * factor**0.6 < medians[0])
        bad = apart & (inside(factor) > 0.7) & (inside(factor) >= inside(1))
        if (bad & (count >= 5)).any() or count[bad].sum() > count.sum() / 2:
            first = np.flatnonzero(bad)[np.argmax(count[bad])]
            where = f" in {listing(names[i] for i in np.flatnonzero(bad))}" if any(names) else ""
            raise InputError(
                f"The units of length differ{where}: {tables[0]} seems to be in {units.format(tables[1])} "
                f"(medians {medians[0][first]:g} and {medians[1][first]:g}). Convert one table to the other's unit."
            )


def require_shared_codes(measured: pd.DataFrame, aged: pd.DataFrame, unsexed: str | float | None) -> None:
    """Refuse a `by` column whose codes are all different in the two tables, as 1 and 2 are from M and F."""
    for position, name in enumerate(measured.columns):
        own, other = (group(table.iloc[:, [position]].dropna())[1] for table in (measured, aged))
        pooled = unsexed is not None and is_value(own[name], unsexed).any()
        if len(own) > pooled and len(other) and (match(own, other) < 0).all():
            first, second = (listing(map(key_text, codes.iloc[:, 0])) for codes in (own, other))
            raise InputError(f"Column {name!r} has {first} in lengths, but {second} in specimens. Use the same codes.")


def check_same_classes(measured: Floats, aged: Floats) -> None:
    """Warn when the two tables record length to different steps, so that few classes have both kinds of fish."""
    steps = [_step(np.unique(lengths)) for lengths in (measured, aged)]
    if min(np.unique(measured).size, np.unique(aged).size) < 8:
        return
    inside = aged[(aged >= measured.min()) & (aged <= measured.max())]
    unmatched = 1 - np.isin(inside, measured).mean() if inside.size else 0
    if unmatched > 0.5 or (steps[1] >= 2 * steps[0] and np.isin(measured, aged).mean() < 0.55):
        warn(
            f"Measured fish come in length steps of {steps[0]:g} and specimens in steps of {steps[1]:g}, and their "
            "classes seldom agree. Give a bin_width that suits both."
        )


def _step(lengths: Floats) -> float:
    return float(np.median(np.diff(lengths))) if lengths.size > 1 else np.nan
