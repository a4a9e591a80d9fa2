"""Figures of numbers at length and at age, of keys, and of size at age."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import BoundaryNorm, to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from pyfishidx.core.errors import InputError
from pyfishidx.core.keys import group, key_text, labels
from pyfishidx.core.notes import collect
from pyfishidx.core.result import AbundanceIndex, Result, by_columns
from pyfishidx.core.signatures import names_of
from pyfishidx.core.types import Floats
from pyfishidx.plots import drawing
from pyfishidx.plots.index import series
from pyfishidx.plots.style import (
    BLUE,
    GREY,
    MAX_PANELS,
    VERMILION,
    draw_series,
    facets,
    index_label,
    label,
    panels,
    year_axis,
)
from pyfishidx.survey.spay import spay

_BY_AGE = (
    "numbers_at_age",
    "spay",
    "split_by_age",
    "read_lowestoft",
    "read_asap",
    "read_ss3",
    "as_index",
    "apply_calibration",
)


def _by(result: Result, without: str) -> list[str]:
    names = by_columns(result) if isinstance(result, AbundanceIndex) else names_of(result.meta.get("by"))
    return [name for name in names if name != without]


def _known(result: Result, column: str) -> pd.DataFrame:
    """Return the rows of known length or age, of the groups that have any such fish."""
    table = result.table
    if column in table:
        table = table[table[column].notna() & table["index"].notna()]
        table = table[table["index"].groupby(group(table[_by(result, column)])[0]).transform("max") > 0]
    if column not in table or table.empty:
        raise InputError(f"This figure needs an index with fish of known {column}.")
    return table.assign(**{column: table[column].astype(float)})


def _year_places(years: pd.Series) -> tuple[Floats, list[str] | None]:
    """Return where each year goes on an axis, and the names of places 0, 1, ... if years are not numbers."""
    if years.dtype.kind in "iuf" and years.notna().all():
        return years.to_numpy(dtype=float), None
    codes, found = group(years.to_frame())
    return codes.astype(float), ["" if pd.isna(year) else str(year) for year in found["year"]]


def _bubble_panels(result: Result, table: pd.DataFrame) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]], float]:
    """Lay out years × ages panels. Return also the area, in square points, of a bubble that fills its place."""
    x, names = _year_places(table["year"])
    by = _by(result, "age")
    count = min(len(group(table[by])[1]), MAX_PANELS)
    figure, parts = facets(table.assign(_x=x), by, height=4.2 if count == 1 else 3.2)
    found = list(parts)
    for axis, rows in found:
        axis.set(xlim=(x.min() - 0.8, x.max() + 0.8), ylim=(rows["age"].min() - 0.8, rows["age"].max() + 0.8))
        year_axis(axis) if names is None else axis.set_xticks(range(len(names)), names)
        axis.yaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    plus = result.meta.get("plus_group")
    label(figure, "Year", "Age" if plus is None else f"Age ({key_text(plus)} is a plus group)")
    width, height = (380, 250) if count == 1 else (230 if count in (2, 4) else 150, 180)
    step = np.sqrt(width / (np.ptp(x) + 1.6) * height / (np.ptp(table["age"]) + 1.6))
    return figure, found, min(1.15 * step, 34) ** 2


def _legend(figure: Figure, title: str, entries: list[tuple[str, float, str, str]]) -> None:
    """Explain bubbles, each given as its text, area, fill and edge."""
    handles = [
        Line2D([], [], linestyle="", marker="o", markersize=np.sqrt(area), mfc=fill, mec=edge, label=text)
        for text, area, fill, edge in entries
    ]
    figure.legend(handles=handles, title=title, loc="outside right center", labelspacing=1.8, handletextpad=1.5)


def round_below(value: float) -> float:
    """Return the largest of 1, 2 or 5 times a power of ten that is not above a value."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(power * max(step for step in (1, 2, 5) if step * power <= value * (1 + 1e-9)))


def wrapped(text: str) -> str:
    return text.replace(" (", "\n(").replace(" per ", "\nper ")


@drawing("bubbles", "numbers_at_age", default=True)
@drawing("bubbles", *_BY_AGE)
def bubbles(result: Result) -> Figure:
    """The index by year and age. A bubble's area is proportional to the index."""
    table = _known(result, "age")
    figure, parts, full = _bubble_panels(result, table)
    for axis, rows in parts:
        largest = rows["index"].max()
        axis.scatter(rows["_x"], rows["age"], full * rows["index"] / largest, BLUE, alpha=0.6, linewidths=0)
        if len(parts) > 1:
            axis.set_title(f"{axis.get_title()}\nlargest: {largest:.3g}")
    if len(parts) == 1:
        marks = round_below(largest) * np.array([1, 0.2, 0.02])
        _legend(
            figure, wrapped(index_label(result)), [(f"{m:g}", full * m / largest, BLUE + "99", "none") for m in marks]
        )
    return figure


@drawing("scaled", *_BY_AGE)
def scaled(result: Result) -> Figure:
    """The index scaled within each age. Diameters are proportional to it, and each age's largest is filled."""
    figure, parts, full = _bubble_panels(result, _known(result, "age"))
    full *= 0.6
    for axis, rows in parts:
        share = (rows["index"] / rows.groupby("age")["index"].transform("max")).fillna(0)
        fill = np.where(share == 1, BLUE, "none")
        axis.scatter(rows["_x"], rows["age"], full * share**2, facecolors=fill, edgecolors=BLUE, linewidths=0.9)
    marks = [("100%", full, BLUE, BLUE), ("50%", full / 4, "none", BLUE), ("20%", full / 25, "none", BLUE)]
    _legend(figure, "Share of the\nage's largest", marks)
    return figure


@drawing("spay", "spay", default=True)
@drawing("spay", *_BY_AGE)
def standardised(result: Result) -> Figure:
    """Standardised proportions at age: grey above the age's average, black below. Cohorts run diagonally."""
    _known(result, "age")
    with collect():
        table = (result if "spay" in result.table else spay(result)).table.dropna(subset="spay")
    if table.empty:
        raise InputError("No age's proportion varies between years, so there is nothing to draw.")
    figure, parts, full = _bubble_panels(result, table)
    per_sd = 0.8 * full / max(table["spay"].abs().max(), 2)
    for axis, rows in parts:
        fill = np.where(rows["spay"] > 0, "#bbbbbb", "black")
        axis.scatter(rows["_x"], rows["age"], 1 + per_sd * rows["spay"].abs(), fill, edgecolors="black", linewidths=0.4)
    marks = [(f"{z:+d}", 1 + per_sd * abs(z), "#bbbbbb" if z > 0 else "black", "black") for z in (2, 1, -1, -2)]
    _legend(figure, "SDs from the\nage's mean", marks)
    return figure


@drawing("cohorts", *_BY_AGE)
def cohorts(result: Result) -> Figure:
    """Each cohort's index at one age against its index a year later. A consistent survey lies along a line."""
    table = _known(result, "age")
    by = names_of(result.meta["survey_by"]) if "survey_by" in result.meta else _by(result, "age")
    codes, groups = group(table[by])
    pairs = [_cohort_pairs(table[codes == code], result.meta.get("plus_group")) for code in range(len(groups))]
    chosen = int(np.argmax([len(own) for own in pairs]))
    ages = list(pairs[chosen].groupby("age"))[:MAX_PANELS]
    if not ages:
        raise InputError("This figure needs a cohort that was caught in two consecutive years.")
    figure, axes = panels(len(ages), columns=4 if len(ages) > 6 else 3)
    for axis, (age, rows) in zip(axes, ages, strict=True):
        x, y = np.log10(rows[["index", "next"]].to_numpy(dtype=float)).T
        title = f"Ages {key_text(age)} and {key_text(age + 1)}"
        if x.size > 2 and np.ptp(x) > 0 and np.ptp(y) > 0:
            axis.plot(np.sort(x), np.polyval(np.polyfit(x, y, 1), np.sort(x)), color=GREY, linewidth=1)
            title += f": r = {np.corrcoef(x, y)[0, 1]:.2f}"
        axis.plot(x, y, "o", color=BLUE)
        axis.plot(x[-1], y[-1], "D", color=VERMILION, markersize=5)
        axis.set_title(title)
    label(figure, "log10 index at the first age (diamond: the latest cohort)", "log10 index a year later")
    if by:
        figure.suptitle(labels(groups)[chosen] + f" (one of {len(groups):,} groups)" * (len(groups) > 1))
    return figure


def _cohort_pairs(rows: pd.DataFrame, plus_group: float | None) -> pd.DataFrame:
    """Pair each index with its cohort's a year later. A plus group is no cohort, and zero has no logarithm."""
    year, names = _year_places(rows["year"])
    sums = rows.assign(year=year).groupby(["year", "age"], as_index=False)["index"].sum()
    sums = sums[(sums["index"] > 0) & (sums["age"] < (plus_group or np.inf)) & (names is None)]
    sums = sums.assign(year=sums["year"].round(6))
    later = sums.assign(year=(sums["year"] - 1).round(6), age=sums["age"] - 1).rename(columns={"index": "next"})
    return sums.merge(later, on=["year", "age"])


@drawing("index", "numbers_at_age")
def by_age(index: AbundanceIndex) -> Figure:
    """The index at each age with its confidence interval."""
    table = _known(index, "age")
    return series(AbundanceIndex(table, meta=index.meta))


@drawing("index", "numbers_at_length")
def all_lengths(index: AbundanceIndex) -> Figure:
    """The index of all lengths together, with its confidence interval."""
    return series(AbundanceIndex(index.details["total"], meta={} if "rescaled" in index.meta else index.meta))


def _class_width(result: Result, table: pd.DataFrame) -> float:
    seen = np.unique(table["length"])
    return result.meta.get("bin_width") or (max(np.diff(seen).min(), np.ptp(seen) / 2000) if seen.size > 1 else 1)


@drawing("lengths", "numbers_at_length", default=True)
def length_frequencies(index: AbundanceIndex) -> Figure:
    """Numbers at length, year above year, on one scale within a panel."""
    table = _known(index, "length")
    y, names = _year_places(table["year"])
    by = _by(index, "length")
    height = float(np.clip(0.3 * np.ptp(y), 4, 9)) if len(group(table[by])[1]) <= 3 else 3.0
    figure, parts = facets(table.assign(_y=y), by, height=height)
    step = _class_width(index, table)
    for axis, rows in parts:
        seen = np.unique(rows["length"])
        edges = seen[0] + step * np.arange(round(np.ptp(seen) / step) + 2)
        years = {
            year: np.histogram(own["length"] + step / 4, edges, weights=own["index"])[0]
            for year, own in rows.groupby("_y")
        }
        peak = max(numbers.max() for numbers in years.values())
        for year, numbers in sorted(years.items(), reverse=True):
            axis.stairs(year + 1.5 * numbers / peak, edges, baseline=year, fill=True, color=BLUE, alpha=0.65)
        axis.set_title(f"{axis.get_title()}\ntallest bar: {peak:.3g}".strip())
        axis.set_ylim(y.min() - 0.2, y.max() + 1.6)
        axis.yaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
        if names is not None:
            axis.set_yticks(range(len(names)), names)
    label(
        figure,
        f"Length ({index.meta['arguments']['length']})".replace(" (length)", ""),
        f"{index_label(index)}, by year",
    )
    return figure


def _age_colours(figure: Figure, ages: pd.Series) -> ScalarMappable:
    """Add a colour bar of ages, and return its scale."""
    bounds = np.arange(ages.min() - 0.5, ages.max() + 1)
    scale = ScalarMappable(BoundaryNorm(bounds, 256), colormaps["viridis"])
    bar = figure.colorbar(scale, ax=figure.axes, label="Age", ticks=MaxNLocator(10, integer=True, min_n_ticks=1))
    bar.minorticks_off()
    return scale


@drawing("key", "age_length_key", default=True)
def key(result: Result) -> Figure:
    """Proportions at age in each length class. Pale bars were filled in, and blank lengths are unknown."""
    table = result.table.dropna(subset="age")
    figure, parts = facets(table, ["year", *_by(result, "")])
    label(figure, "Length (pale: filled in)", "Proportion")
    scale = _age_colours(figure, table["age"])
    for axis, rows in parts:
        seen = np.unique(rows["length"])
        width = _class_width(result, table)
        top = rows.groupby("length")["proportion"].cumsum().to_numpy()
        left, bottom = rows["length"].to_numpy(dtype=float), top - rows["proportion"].to_numpy()
        colours = scale.to_rgba(rows["age"].to_numpy(dtype=float))
        colours[rows["source"] != "aged", 3] = 0.35
        corners = np.array([[left, bottom], [left + width, bottom], [left + width, top], [left, top]])
        axis.add_collection(PolyCollection(list(corners.transpose(2, 0, 1)), facecolors=colours, linewidths=0))
        title = "\n".join(filter(None, (labels(rows[names].head(1))[0] for names in (["year"], _by(result, "")))))
        axis.set(xlim=(seen[0], seen[-1] + width), ylim=(0, 1), title=title)
        axis.grid(False)
    return figure


def _size(result: Result, name: str) -> Figure:
    if name not in result.table or result.table[name].isna().all():
        raise InputError(f"The specimens had no {name}s.")
    table, bounds = result.table, (f"{name}_lower", f"{name}_upper")
    figure, parts = facets(table, _by(result, ""), sharex=True)
    column = result.meta["arguments"][name]
    text = f"Mean {name}" + f" ({column})" * (column.casefold() != name)
    if table["year"].nunique() <= 1:
        label(figure, "Age", text)
        for axis, rows in parts:
            draw_series(axis, rows.assign(year=rows["age"]), name, bounds)
            axis.set_ylim(0, 1.15 * np.nan_to_num(rows[name].max(), nan=1))
        return figure
    label(figure, "Year", text)
    scale = _age_colours(figure, table["age"])
    for axis, rows in parts:
        for age, own in rows.groupby("age"):
            # Intervals from a few fish are so wide that they would hide the other ages.
            own = own.assign(**{bound: own[bound].where(own["n"] >= 10) for bound in bounds})
            draw_series(axis, own, name, bounds, colour=to_hex(tuple(scale.to_rgba(age))), markersize=3)
        axis.set_ylim(0, 1.15 * np.nan_to_num(rows[name].max(), nan=1))
    return figure


@drawing("length", "size_at_age", default=True)
def length_at_age(result: Result) -> Figure:
    """Mean length at age, with confidence intervals where there are ten fish or more."""
    return _size(result, "length")


@drawing("weight", "size_at_age")
def weight_at_age(result: Result) -> Figure:
    """Mean weight at age, with confidence intervals where there are ten fish or more."""
    return _size(result, "weight")
