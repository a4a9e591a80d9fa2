"""Figures of drift in catchability."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pyfishidx.core.result import Result
from pyfishidx.plots import drawing
from pyfishidx.plots.series import keys_before, legend
from pyfishidx.plots.style import BLUE, GREEN, GREY, VERMILION, draw_series, facets, label, panels, year_axis

_MODELS: dict[str, dict[str, Any]] = {
    "transitory": {"name": "Transitory", "colour": GREEN, "marker": "o", "linestyle": ":"},
    "random_walk": {"name": "Random walk", "colour": BLUE, "marker": "s", "linestyle": "--"},
    "trend": {"name": "Trend", "colour": VERMILION, "marker": "^", "linestyle": "-"},
}


def _each_model(table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    for model, style in _MODELS.items():
        if (chosen := table["model"] == model).any():
            yield table[chosen], style


def _best(result: Result, detail: str) -> tuple[pd.DataFrame, str]:
    """Return a detail's rows for the model with the lowest AIC, and that model's name."""
    table, model = result.details[detail], result.meta["best_model"]
    return table[table["model"] == model], f"{_MODELS[model]['name']} model"


@drawing("catchability", "catchability_drift", "biomass_drift", default=True)
def catchability(result: Result) -> Figure:
    """Log catchability under each model, with its interval, relative to the second year."""
    table = result.details["catchability"]
    figure, parts = facets(table, keys_before(table, "model"))
    for axis, rows in parts:
        axis.axhline(0, color=GREY, linewidth=0.8)
        for part, style in _each_model(rows):
            draw_series(axis, part, "log_psi", **style)
        for band in axis.collections:
            band.set_alpha(0.1)
        if "log_ratio" in rows:
            axis.plot(part["year"], part["log_ratio"], "x", color="black", label="Log ratio")
    label(figure, "Year", "Log catchability, ln ψ")
    legend(figure)
    return figure


@drawing("biomass", "catchability_drift")
def biomass(result: Result) -> Figure:
    """The stock at the start of each year under each model, with its interval."""
    figure, (axis,) = panels()
    for part, style in _each_model(result.details["biomass"]):
        draw_series(axis, part, "biomass", **style)
    for band in axis.collections:
        band.set_alpha(0.1)
    axis.set_ylim(bottom=0)
    label(figure, "Year", f"Stock ({result.meta['unit']})")
    legend(figure)
    return figure


@drawing("cpue", "catchability_drift", "biomass_drift")
def cpue(result: Result) -> Figure:
    """CPUE as observed, and with each model's permanent drift taken out."""
    table = result.details["corrected_cpue"]
    figure, parts = facets(table, [*keys_before(table, "model"), *table.filter(["age"])])
    for axis, rows in parts:
        draw_series(axis, rows.drop_duplicates("year"), "cpue", None, colour=GREY, name="Observed", markersize=3)
        for part, style in _each_model(rows[rows["model"] != "transitory"]):
            draw_series(axis, part, "index", None, **style, markersize=3)
        axis.set_ylim(bottom=0)
    label(figure, "Year", "CPUE")
    legend(figure)
    return figure


@drawing("fishing_mortality", "catchability_drift")
def fishing_mortality(result: Result) -> Figure:
    """Fishing mortality at each age, under the model with the lowest AIC."""
    rows, title = _best(result, "fishing_mortality")
    grid = rows.pivot(index="age", columns="year", values="f")
    figure, (axis,) = panels()
    image = axis.pcolormesh(grid.columns, grid.index, grid, vmin=0)
    axis.set(title=title, xlabel="Year", ylabel="Age")
    axis.locator_params("y", integer=True)
    year_axis(axis)
    figure.colorbar(image, ax=axis, label="F a year")
    return figure


@drawing("residuals", "catchability_drift")
def residuals(result: Result) -> Figure:
    """Standardised one-step prediction errors under the model with the lowest AIC, as the areas of markers."""
    table, title = _best(result, "residuals")
    figure, parts = facets(table, ["source"], sharex=True, sharey=True)
    for axis, rows in parts:
        axis.set_title(f"{rows['source'].iloc[0]}, {title.lower()}")
        for sign, name, colour, face in ((1, "Above prediction", BLUE, BLUE), (-1, "Below", VERMILION, "none")):
            part = rows[np.sign(rows["residual"]) == sign]
            size = 25 * part["residual"].abs()
            axis.scatter(part["year"], part["age"], size, edgecolors=colour, facecolors=face, alpha=0.7, label=name)
        axis.locator_params("y", integer=True)
        year_axis(axis)
    label(figure, "Year", "Age")
    legend(figure)
    return figure


@drawing("residuals", "biomass_drift")
def yearly_residuals(result: Result) -> Figure:
    """Standardised one-step prediction errors under each model. A run of one sign is drift that it misses."""
    table = result.details["residuals"]
    figure, parts = facets(table, keys_before(table, "model"))
    for axis, rows in parts:
        axis.axhline(0, color=GREY, linewidth=0.8)
        for part, style in _each_model(rows):
            draw_series(axis, part, "residual", None, **style)
    label(figure, "Year", "Standardised residual")
    legend(figure)
    return figure
