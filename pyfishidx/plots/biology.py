"""Figures of weight at length, condition and maturity."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pyfishidx.biology.logistic import Ogive, proportion_mature
from pyfishidx.core.errors import InputError
from pyfishidx.core.keys import group, labels, match
from pyfishidx.core.result import Result
from pyfishidx.core.signatures import names_of
from pyfishidx.plots import drawing
from pyfishidx.plots.style import BLUE, COLOURS, GREY, VERMILION, draw_series, facets, label, panels

_MEASURES = {
    "fulton": "Fulton's K (100 g / cm³)",
    "relative": "Relative condition",
    "gutted": "Gutted K (100 g / cm³)",
    "liver": "Liver index (%)",
}


def _axis_name(result: Result, role: str) -> str:
    """The units are those of the user's column, so its name stands in for them."""
    column = result.meta["arguments"][role]
    return role.capitalize() + ("" if column.casefold() == role else f" ({column})")


def _fit_of(result: Result, rows: pd.DataFrame) -> pd.Series:
    by = names_of(result.meta["by"])
    return result.table.iloc[match(rows[by].head(1), result.table[by])[0]]


@drawing("curve", "length_weight", default=True)
def weight_curve(result: Result) -> Figure:
    """Each fish, and the curve of mean weight at length. Crosses are outliers."""
    figure, parts = facets(result.details["fish"], names_of(result.meta["by"]))
    for axis, rows in parts:
        fit, odd = _fit_of(result, rows), rows["row"].isin(result.details["outliers"]["row"])
        axis.plot(*rows.loc[~odd, ["length", "weight"]].to_numpy().T, ".", color=GREY, alpha=0.25, rasterized=True)
        axis.plot(*rows.loc[odd, ["length", "weight"]].to_numpy().T, "x", color=VERMILION)
        if pd.notna(fit["b"]):
            length = np.linspace(fit["smallest"], fit["largest"], 100)
            axis.plot(length, fit["a"] * length ** fit["b"], color=BLUE, linewidth=1.8)
            axis.text(0.04, 0.95, f"a = {fit['a']:.3g}\nb = {fit['b']:.3f}", transform=axis.transAxes, va="top")
    label(figure, _axis_name(result, "length"), _axis_name(result, "weight"))
    return figure


@drawing("residuals", "length_weight")
def weight_residuals(result: Result) -> Figure:
    """Residuals of log weight. A bend means that one power curve does not suit all sizes."""
    figure, parts = facets(result.details["fish"], names_of(result.meta["by"]))
    for axis, rows in parts:
        axis.plot(rows["length"], rows["residual"], ".", color=GREY, alpha=0.25, rasterized=True)
        axis.axhline(0, color=BLUE)
    label(figure, _axis_name(result, "length"), "Residual (SDs)")
    return figure


@drawing("condition", "condition", default=True)
def condition_series(result: Result) -> Figure:
    """Mean condition by year, with its confidence interval."""
    table = result.table
    codes, keys = group(table[names_of(result.meta["by"])])
    measures = [name for name in _MEASURES if (table["measure"] == name).any()]
    figure, axes = panels(len(measures), sharex=True)
    for axis, measure in zip(axes, measures, strict=True):
        for code, (name, colour, marker) in enumerate(zip(labels(keys), COLOURS, "os^vDPX", strict=False)):
            rows = table[(codes == code) & (table["measure"] == measure)]
            draw_series(axis, rows, "mean", colour=colour, name=name, marker=marker)
        if measure == "relative":
            axis.axhline(1, color=GREY, linewidth=0.8)
        axis.set_ylabel(_MEASURES[measure])
    figure.supxlabel("Year" if table["year"].notna().any() else "One sample")
    if keys.shape[1]:
        title = f"The first {len(COLOURS)} of {len(keys):,}" if len(keys) > len(COLOURS) else None
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", title=title)
    return figure


@drawing("ogive", "maturity_ogive", default=True)
def ogive(result: Result) -> Figure:
    """The proportion mature, with circles by the number of fish, and the 50% point with its interval."""
    at, classes = result.meta["at"], result.details["ogive"]
    figure, parts = facets(classes, names_of(result.meta["by"]), sharey=True)
    for axis, rows in parts:
        fit = _fit_of(result, rows)
        axis.scatter(rows[at], rows["observed"], 4 + 70 * rows["n"] / classes["n"].max(), GREY, alpha=0.6, linewidths=0)
        axis.xaxis.set_major_locator(MaxNLocator("auto", integer=at == "age", min_n_ticks=1))
        axis.set(xlim=axis.get_xlim(), ylim=(-0.06, 1.06))
        if pd.notna(fit["slope"]):
            x = np.linspace(fit["smallest"], fit["largest"], 200)
            fitted, lower, upper = proportion_mature(
                Ogive(*fit[list(Ogive._fields)]), x, result.meta["arguments"]["level"]
            )
            axis.plot(x, fitted, color=BLUE)
            axis.fill_between(x, lower, upper, color=BLUE, alpha=0.2, linewidth=0)
            axis.plot([fit["lower"], fit["upper"]], [0.5, 0.5], color=VERMILION)
            axis.plot(fit["point_50"], 0.5, "D", color=VERMILION)
    label(figure, _axis_name(result, at), "Proportion mature")
    return figure


@drawing("trend", "maturity_ogive")
def maturity_trend(result: Result) -> Figure:
    """The 50% point by year or cohort, with its confidence interval."""
    by = names_of(result.meta["by"])
    time = next((name for name in by if name.casefold() in ("year", "cohort")), None)
    if time is None:
        raise InputError('A trend needs ogives with by="year" or by="cohort".')
    figure, parts = facets(result.table, [name for name in by if name != time])
    for axis, rows in parts:
        draw_series(axis, rows.assign(year=rows[time]), "point_50")
        # A point without an interval could be anywhere, and must not pass for an estimate like the others.
        if (loose := rows["lower"].isna() & rows["point_50"].notna()).any() and rows[time].dtype.kind in "iuf":
            axis.plot(rows[time][loose], rows["point_50"][loose], "o", color=BLUE, mfc="white", label="No interval")
            axis.legend()
    label(figure, time.capitalize(), f"{_axis_name(result, result.meta['at'])} at 50% maturity")
    return figure
