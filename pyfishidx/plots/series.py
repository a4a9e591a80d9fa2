"""Figures of variance components and of smoothed indices."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pyfishidx.core.keys import match
from pyfishidx.core.result import AbundanceIndex, Result, by_columns
from pyfishidx.plots import drawing
from pyfishidx.plots.style import BLUE, GREY, VERMILION, draw_series, facets, index_label, label

_COMPONENTS = {"survey": "Survey", "within": "Within survey", "catchability": "Catchability", "reference": "Reference"}


def keys_before(table: pd.DataFrame, column: str) -> list[str]:
    """Name the grouping columns, which stand before a table's first column of its own."""
    return list(table.columns[: list(table.columns).index(column)])


def legend(figure: Figure) -> None:
    """Put the first panel's legend above all panels, or beside them under a title."""
    handles, names = figure.axes[0].get_legend_handles_labels()
    if figure.get_suptitle():
        figure.legend(handles, names, loc="outside right center")
    else:
        figure.legend(handles, names, loc="outside upper center", ncols=len(names))


@drawing("components", "variance_components", default=True)
def components(result: Result) -> Figure:
    """The survey's error variance, its two parts and the reference's, with their intervals."""
    figure, parts = facets(result.table, keys_before(result.table, "component"), sharey=True)
    for axis, rows in parts:
        rows = rows.set_index(rows["component"].astype(str)).loc[list(_COMPONENTS)]
        place = -np.arange(len(rows))
        axis.hlines(place, rows["lower"], rows["upper"].clip(upper=100), color=BLUE)
        axis.plot(rows["variance"], place, "o", color=BLUE, markersize=6)
        axis.axvline(0, color=GREY, linewidth=0.8)
        axis.set_yticks(place, list(_COMPONENTS.values()))
        axis.margins(y=0.15)
    label(figure, "Variance on the log scale", "")
    return figure


@drawing("series", "variance_components")
def series(result: Result) -> Figure:
    """The survey and the reference, each relative to its geometric mean."""
    table = result.details["series"]
    figure, parts = facets(table, keys_before(table, "year"))
    for axis, rows in parts:
        rows = rows.assign(**{name: rows[name] / np.exp(np.log(rows[name]).mean()) for name in ("index", "reference")})
        draw_series(axis, rows, "reference", None, colour="black", name="Reference", marker="")
        draw_series(axis, rows, "index", None, name="Survey", linestyle="--")
        axis.set_ylim(bottom=0)
    label(figure, "Year", "Relative abundance")
    legend(figure)
    return figure


@drawing("slope", "variance_components")
def slope(result: Result) -> Figure:
    """The log survey against the log reference. Their slope is 1 if both are proportional to the stock."""
    table, slopes = result.details["series"], result.details["slope"]
    by = keys_before(table, "year")
    figure, parts = facets(table, by)
    for axis, rows in parts:
        x, y = np.log(rows["reference"]), np.log(rows["index"])
        ends, fitted = np.array([x.min(), x.max()]), slopes["slope"].iloc[match(rows[by], slopes[by])[0]]
        axis.plot(x, y, "o", color=BLUE)
        axis.plot(ends, y.mean() + fitted * (ends - x.mean()), color=BLUE, label="Fitted")
        axis.plot(ends, y.mean() + ends - x.mean(), "--", color=GREY, label="Slope of 1")
    label(figure, "ln reference", "ln survey index")
    legend(figure)
    return figure


@drawing("stations", "variance_components")
def stations(result: Result) -> Figure:
    """The survey's variance with fewer or more stations, and the floor that catchability sets."""
    table = result.details["stations"]
    figure, parts = facets(table, keys_before(table, "multiple"))
    for axis, rows in parts:
        multiple, variance, floor = (rows[name].to_numpy(dtype=float) for name in ("multiple", "variance", "floor"))
        grid = np.linspace(min(0.5, multiple.min()), max(4, multiple.max()), 200)
        axis.plot(grid, floor[0] + (variance[0] - floor[0]) * multiple[0] / grid, color=BLUE, label="Survey variance")
        axis.plot(multiple, variance, "o", color=BLUE)
        axis.axhline(floor[0], color=VERMILION, linestyle="--", label="Floor")
        axis.set_ylim(bottom=0)
    label(figure, "Stations, as a multiple of today's", "Variance on the log scale")
    legend(figure)
    return figure


@drawing("smoothed", "smooth_index", default=True)
def smoothed(index: AbundanceIndex) -> Figure:
    """The smoothed index with its interval, and the series that it came from."""
    figure, parts = facets(index.table, by_columns(index))
    for axis, rows in parts:
        draw_series(axis, rows, "observed", None, colour=GREY, name="Observed", linestyle="--", linewidth=0.8)
        draw_series(axis, rows, name="Smoothed", marker="", linewidth=1.8)
        filled = rows[rows["filled"].to_numpy(dtype=bool)]
        name = "Filled or forecast" if index.table["filled"].any() else None
        axis.plot(filled["year"], filled["index"], "D", color=VERMILION, markerfacecolor="white", label=name)
        axis.set_ylim(bottom=0)
    label(figure, "Year", index_label(index))
    legend(figure)
    return figure
