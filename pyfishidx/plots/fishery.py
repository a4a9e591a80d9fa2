"""Figures of a standardised CPUE index and of a screened logbook."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyfishidx.core.errors import InputError
from pyfishidx.core.keys import group, key_text, labels
from pyfishidx.core.result import AbundanceIndex, Result, by_columns
from pyfishidx.plots import drawing
from pyfishidx.plots.style import (
    BLUE,
    COLOURS,
    GREY,
    MAX_PANELS,
    VERMILION,
    draw_series,
    facets,
    label,
    panels,
)

METHOD = "standardize_cpue"
_MARKERS = "os^Dv<>P"
_MOST_POINTS, _MOST_LABELS = 2000, 12


def _detail(result: Result, name: str, remedy: str) -> pd.DataFrame:
    if name not in result.details or result.details[name].empty:
        raise InputError(f"This result has no {name.replace('_', ' ')} to draw. {remedy}")
    return result.details[name]


def _asked(index: AbundanceIndex, name: str) -> pd.DataFrame:
    return _detail(index, name, f'Ask for them with diagnostics="{name}".')


def _series_and_part(index: AbundanceIndex, table: pd.DataFrame) -> list[str]:
    return by_columns(index) + ["part"] * (table["part"].nunique() > 1)


def _relative(rows: pd.DataFrame, *columns: str) -> pd.DataFrame:
    return rows.assign(**{name: rows[name] / rows[columns[0]].mean() for name in columns})


def _lines(axis: Axes, rows: pd.DataFrame, key: str, value: str, names: Sequence[str]) -> None:
    for k, name in enumerate(names):
        if (rows[key] == name).any():
            style = {"colour": COLOURS[k % len(COLOURS)], "marker": _MARKERS[k % len(_MARKERS)]}
            draw_series(axis, rows[rows[key] == name], value, None, name=name[:40], **style)


def _legend(figure: Figure) -> None:
    found: dict[str, Artist] = {}
    for axis in figure.axes:
        handles, names = axis.get_legend_handles_labels()
        found |= dict(zip(names, handles, strict=True))
    figure.legend(list(found.values())[:20], list(found)[:20], loc="outside right upper")


@drawing("nominal", METHOD)
def nominal(index: AbundanceIndex) -> Figure:
    """The standardised index beside nominal CPUE, each divided by its mean."""
    keys = ["year", *by_columns(index)]
    figure, parts = facets(index.table.merge(index.details["nominal"][[*keys, "nominal"]], on=keys), keys[1:])
    for axis, rows in parts:
        draw_series(axis, _relative(rows, "index", "lower", "upper"), name="Standardised")
        draw_series(axis, _relative(rows, "nominal"), "nominal", None, colour=VERMILION, name="Nominal", marker="s")
        axis.set_ylim(bottom=0)
    label(figure, "Year", "CPUE relative to its mean")
    _legend(figure)
    return figure


@drawing("influence", METHOD)
def influence(index: AbundanceIndex) -> Figure:
    """How far each term lifts a year's nominal CPUE, or its odds of a catch, above that of average conditions."""
    table = _detail(index, "influence", "The formula has no term apart from the year.")
    figure, parts = facets(table, _series_and_part(index, table))
    for axis, rows in parts:
        axis.axhline(1, color=GREY, linewidth=0.8)
        _lines(axis, rows, "term", "influence", list(table["term"].unique()))
    label(figure, "Year", "Influence (1 is none)")
    _legend(figure)
    return figure


@drawing("steps", METHOD)
def steps(index: AbundanceIndex) -> Figure:
    """The index as each term is added, each divided by its mean. The grey line is the step before."""
    table, by = _asked(index, "steps"), by_columns(index)
    figure, parts = facets(table, [*by, "step"], sharex=True, sharey=True)
    before = None
    for axis, rows in parts:
        rows, first = _relative(rows, "index"), rows["step"].iloc[0] == 1
        if before is not None and not first:
            draw_series(axis, before, bounds=None, colour=GREY, marker="", linestyle="--")
        draw_series(axis, before := rows, bounds=None)
        series = "".join(f"{name} {key_text(rows[name].iloc[0])}: " for name in by)
        axis.set_title(f"{series}{'' if first else '+ '}{rows['term'].iloc[0]}"[:45])
    label(figure, "Year", "Index relative to its mean")
    return figure


def _draw_residuals(table: pd.DataFrame, by: list[str]) -> Figure:
    figure, parts = facets(table, by, sharex=True, sharey=True)
    for axis, rows in parts:
        axis.axhspan(-2, 2, color=GREY, alpha=0.1, linewidth=0)
        axis.axhline(0, color=GREY, linewidth=0.8)
        draw_series(axis, rows, "residual", None)
    label(figure, "Year", "Standardised residual E")
    return figure


@drawing("residuals", METHOD)
def residuals(index: AbundanceIndex) -> Figure:
    """Each year's observed less expected catch, in standard deviations. The band is ±2."""
    return _draw_residuals(index.details["residuals"], by_columns(index))


@drawing("group_residuals", METHOD)
def group_residuals(index: AbundanceIndex) -> Figure:
    """The yearly residuals of each group. A trend shows a part of the stock that departs from the index."""
    table = _detail(index, "group_residuals", "Name the groups with residuals_by=.")
    return _draw_residuals(table, list(table.columns[1 : table.columns.get_loc("n")]))


@drawing("quantile_residuals", METHOD)
def quantile_residuals(index: AbundanceIndex) -> Figure:
    """Quantile residuals against normal quantiles and against the expected catch."""
    table = _asked(index, "quantile_residuals").dropna(subset="residual")
    figure, (left, right) = panels(2)
    found = np.sort(table["residual"].to_numpy())
    # Of many records, the tails are drawn in full and the middle is thinned.
    ends = np.arange(min(100, found.size))
    shown = np.unique(
        [*ends, *found.size - 1 - ends, *np.linspace(0, found.size - 1, min(found.size, _MOST_POINTS), dtype=int)]
    )
    left.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    left.plot([NormalDist().inv_cdf((k + 0.5) / found.size) for k in shown], found[shown], ".", color=BLUE)
    left.set(xlabel="Normal quantile", ylabel="Quantile residual")
    points = table[table["expected"] > 0]
    points = points.iloc[:: max(1, len(points) // _MOST_POINTS)]
    right.axhline(0, color=GREY, linewidth=0.8)
    right.plot(points["expected"], points["residual"], ".", color=BLUE, alpha=0.3, markeredgewidth=0)
    right.set(xlabel="Expected catch", ylabel="Quantile residual", xscale="log")
    return figure


@drawing("deviance", METHOD)
def deviance(index: AbundanceIndex) -> Figure:
    """The share of the deviance that each term explains, when added in the formula's order."""
    table = _asked(index, "deviance")
    figure, parts = facets(table, _series_and_part(index, table), columns=2)
    for axis, rows in parts:
        names = [f"{term[:30]} ({df:g} df)" for term, df in zip(rows["term"], rows["df"], strict=True)]
        axis.barh(names[1:], 100 * np.diff(rows["explained"].fillna(0)), color=BLUE)
        axis.invert_yaxis()
        axis.grid(False, axis="y")
    label(figure, "Deviance explained (%)", "")
    return figure


@drawing("coefficients", METHOD)
def coefficients(index: AbundanceIndex) -> Figure:
    """Each term's coefficients with two standard errors either side."""
    table = index.details["coefficients"]
    table = table[(table["effect"] != "(Intercept)") | table["effect"].eq("(Intercept)").all()]
    by = _series_and_part(index, table)
    figure, parts = facets(
        table.assign(effect=pd.Categorical(table["effect"], table["effect"].unique())), [*by, "effect"]
    )
    for axis, rows in parts:
        effect, x = str(rows["effect"].iloc[0]), np.arange(len(rows))
        axis.set_title(", ".join([*(key_text(rows[name].iloc[0]) for name in by), effect])[:45])
        axis.axhline(0, color=GREY, linewidth=0.8)
        axis.errorbar(x, rows["estimate"], 2 * rows["se"], fmt="o", color=BLUE, linewidth=1, markersize=3)
        names = list(rows["term"].iloc[:: (every := -(-len(rows) // _MOST_LABELS))])
        for variable in effect.split(":"):
            names = [name.replace(variable, "", 1) for name in names]
        axis.set_xticks(x[::every], [name[:14] for name in names], rotation=90 * (sum(map(len, names)) > 24))
    label(figure, "Level", "Coefficient (log or logit scale)")
    return figure


@drawing("parts", METHOD)
def delta_parts(index: AbundanceIndex) -> Figure:
    """The two parts of a delta model: the chance of a catch, and the catch rate when there is one."""
    table, by = _detail(index, "parts", "It is not a delta model."), by_columns(index)
    figure, axes = panels(2)
    codes, keys = group(table[by])
    table = table.assign(series=np.array(labels(keys))[codes])
    for axis, value in zip(axes, ("chance", "positive_rate"), strict=True):
        _lines(axis, table, "series", value, labels(keys.head(MAX_PANELS)))
    axes[0].set(xlabel="Year", ylabel="Chance of a catch", ylim=(0, 1.05))
    axes[1].set(xlabel="Year", ylabel="Catch per unit of effort, given a catch", ylim=(0, None))
    if by:
        _legend(figure)
    return figure


@drawing("removed", "prepare_logbook", default=True)
def removed(result: Result) -> Figure:
    """The share of each year's records that each rule removed."""
    table = result.details["removed"].assign(share=lambda rows: 100 * rows["share"])
    figure, (axis,) = panels()
    _lines(axis, table, "rule", "share", list(table["rule"][table["records"] > 0].unique()) or [table["rule"].iloc[0]])
    axis.set(xlabel="Year", ylabel="Records removed (%)", ylim=(0, None))
    _legend(figure)
    return figure
