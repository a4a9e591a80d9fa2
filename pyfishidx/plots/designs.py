"""Figures of probability samples, systematic and transect surveys, and allocations."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pyfishidx.core.keys import key_text
from pyfishidx.core.result import AbundanceIndex, Result, by_columns
from pyfishidx.core.signatures import names_of
from pyfishidx.plots import drawing
from pyfishidx.plots.style import BLUE, GREY, ORANGE, facets, label, panels


def _surveys(index: AbundanceIndex) -> list[str]:
    return ["year"] * bool(index.table["year"].notna().any()) + by_columns(index)


@drawing("units", "horvitz_thompson")
def units(index: AbundanceIndex) -> Figure:
    """Each unit's share of the total. Large shares at small probabilities make the estimate unstable."""
    figure, parts = facets(index.details["units"], by_columns(index))
    for axis, rows in parts:
        axis.plot(rows["unit_probability"], rows["unit_share"], "o", color=BLUE, alpha=0.6)
        axis.set_xlim(left=0)
    label(figure, "Inclusion probability", "Share of the year's total")
    return figure


@drawing("stations", "systematic_index")
def stations(index: AbundanceIndex) -> Figure:
    """The catch rate at each station. On a map, a circle's area shows the rate and a cross is a zero."""
    table, position = index.details["stations"], names_of(index.meta["position"])
    if "longitude" in position and np.ptp(table["longitude"] % 360) < np.ptp(table["longitude"]) - 1:
        table = table.assign(longitude=table["longitude"] % 360)  # across the date line
    figure, parts = facets(table, _surveys(index), sharex=True, sharey=True)
    for axis, rows in parts:
        if len(position) == 1:
            axis.plot(rows[position[0]], rows["rate"], "o", color=BLUE)
            continue
        caught, empty = rows[rows["rate"] > 0], rows[rows["rate"] == 0]
        sizes = 200 * caught["rate"] / table["rate"].max()
        axis.scatter(caught[position[0]], caught[position[1]], sizes, BLUE, alpha=0.6, linewidths=0.4)
        axis.plot(*empty[position].to_numpy().T, "x", color=GREY, markersize=2.5, markeredgewidth=0.6)
        axis.set_aspect(1 / max(np.cos(np.radians(table["latitude"].mean())), 0.1) if "latitude" in position else 1)
    names = [f"{name.capitalize()} (°)" if name.endswith("itude") else name.capitalize() for name in position]
    label(figure, names[0], names[1] if len(names) > 1 else "Catch rate")
    return figure


@drawing("transects", "transect_index")
def transects(index: AbundanceIndex) -> Figure:
    """The density of each transect against its size, which is its weight in the stratum's mean."""
    figure, parts = facets(index.details["transects"], by_columns(index))
    for axis, rows in parts:
        axis.plot(rows["searched"], rows["density"], "o", color=BLUE, alpha=0.6)
        axis.set_xlim(left=0)
    label(figure, "Length × width of the transect", "Density")
    return figure


@drawing("allocation", "allocate_stations", default=True)
def allocation(result: Result) -> Figure:
    """The stations of each stratum, beside its share of the area."""
    table = result.table
    figure, (axis,) = panels()
    x = np.arange(len(table))
    if "first_phase" in table:
        axis.bar(x, table["first_phase"], color=BLUE, label="First phase")
        axis.bar(x, table["second_phase"], bottom=table["first_phase"], color=ORANGE, label="Second phase")
    else:
        axis.bar(x, table["stations"], color=BLUE, label="Stations")
    by_area = table["area"] / table["area"].sum() * table["stations"].sum()
    axis.plot(x, by_area, "D", color="black", markerfacecolor="white", label="In proportion to area")
    step = -(-len(table) // 50)
    names = [key_text(code)[:20] for code in table["stratum"][::step]]
    axis.set_xticks(x[::step], names, rotation=90 if sum(map(len, names)) + len(names) > 60 else 0)
    axis.yaxis.set_major_locator(MaxNLocator(integer=True))
    axis.use_sticky_edges = False
    axis.set_ylim(bottom=0)
    axis.grid(False, axis="x")
    if pd.notna(cv := result.meta.get("expected_cv")):
        axis.set_title(f"Expected CV {cv:.3f}")
    figure.legend(loc="outside lower center", ncols=3)
    label(figure, "Stratum", "Stations")
    return figure
