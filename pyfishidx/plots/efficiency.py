"""Figures of trawl efficiency: the acoustic fit, the curve, and what the correction does to an index and its ages."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pyfishidx.core.errors import InputError
from pyfishidx.core.keys import group, key_text, labels
from pyfishidx.core.result import AbundanceIndex, Result, by_columns
from pyfishidx.core.table import Table
from pyfishidx.plots import drawing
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
from pyfishidx.survey.correction import Curve
from pyfishidx.survey.design import survey_of
from pyfishidx.survey.positions import tow_positions

_CATCH = "Trawl catch as backscatter (m² per nmi²)"
_RAW = {"colour": GREY, "name": "Raw", "marker": "s", "linestyle": "--"}


def _draw_tows(axis: Axes, tows: pd.DataFrame) -> None:
    axis.vlines(tows["backscatter"], tows["lower"], tows["upper"], color="#cccccc", linewidth=1)
    axis.plot(tows["backscatter"], tows["efficiency"], ".", color="black", markersize=3, label="Tows")


def _level(result: Result) -> float:
    return result.meta["arguments"]["level"]


@drawing("efficiency", "acoustic_efficiency", default=True)
def tow_efficiency(result: Result) -> Figure:
    """Each tow's mean efficiency and its credible interval, against its catch."""
    figure, (axis,) = panels()
    _draw_tows(axis, result.table)
    axis.set_ylim(bottom=0)
    label(figure, _CATCH, "Efficiency")
    return figure


@drawing("fit", "acoustic_efficiency")
def acoustic_fit(result: Result) -> Figure:
    """The catches against the fish in the trawl's path, and the residuals, at the posterior mode."""
    tows = result.table.sort_values("density")
    figure, (left, right) = panels(2)
    left.loglog(tows["density"], tows["backscatter"], ".", color=GREY, label="Tows")
    left.plot(tows["density"], tows["fitted"], color=BLUE, label="Model D")
    left.plot(tows["density"], tows["density"], ":", color=VERMILION, label="All fish caught")
    left.set(xlabel="Backscatter in the trawl's path (m² per nmi²)", ylabel=_CATCH)
    left.legend()
    right.semilogx(tows["fitted"], tows["residual"], ".", color=GREY)
    right.axhline(0, color=BLUE)
    right.set(xlabel="Fitted catch (m² per nmi²)", ylabel="Standardised residual")
    return figure


@drawing("posterior", "acoustic_efficiency")
def posterior(result: Result) -> Figure:
    """Each parameter's draws, with its mode and any bound of its prior that they come near."""
    parameters = result.details["parameters"]
    figure, axes = panels(len(parameters), columns=3 if len(parameters) < 10 else 4, height=1.8)
    for axis, row in zip(axes, parameters.itertuples(), strict=True):
        draws = result.details["parameter_draws"][row.parameter]
        axis.hist(draws, bins=30, color=BLUE, alpha=0.6)
        axis.axvline(row.mode, color="black")
        for bound in (row.prior_lower, row.prior_upper):
            if (draws - bound).abs().min() < 0.1 * np.ptp(draws):
                axis.axvline(bound, color=VERMILION, linestyle="--")
        axis.set(title=row.parameter[:40], yticks=[])
        axis.xaxis.set_major_locator(MaxNLocator(4))
    label(figure, "Value (solid line: the mode; dashed line: a bound of the prior)", "Draws")
    return figure


@drawing("heights", "acoustic_efficiency")
def heights(result: Result) -> Figure:
    """The likelihood of each height, with the other at its best."""
    table = result.details["heights"]
    if len(table) == 1:
        raise InputError("Both heights were given, so there is no choice to show.")
    figure, axes = panels(2, sharey=True)
    for axis, name, text in zip(axes, ("fishing_height", "layer_height"), ("Effective fishing", "Layer"), strict=True):
        loss = table["log_likelihood"].max() - table.groupby(name)["log_likelihood"].max()
        axis.plot(loss.index, loss, "o-")
        axis.set(xlabel=f"{text} height (m)", yscale="symlog")
    axes[0].set(ylabel="Log likelihood below the best", ylim=(-0.2, 2 * np.ptp(table["log_likelihood"]) + 1))
    return figure


@drawing("curve", "efficiency_curve", default=True)
def curve(result: Result) -> Figure:
    """Efficiency against the catch: the tows, the mean curve and the interval of its draws."""
    figure, (axis,) = panels()
    draws, level = Curve.of(result.table), _level(result)
    x = np.linspace(0, result.meta.get("backscatter_max") or 6 / np.median(draws.slope), 200)
    q = draws.efficiency(x)
    if "tows" in result.details:
        _draw_tows(axis, result.details["tows"])
    axis.plot(x, q.mean(axis=1), color=BLUE, label=f"Model {result.meta['model']}")
    lower, upper = np.quantile(q, [(1 - level) / 2, (1 + level) / 2], axis=1)
    axis.plot(x, lower, "--", color=BLUE, linewidth=1, label=f"{level * 100:g}% interval")
    axis.plot(x, upper, "--", color=BLUE, linewidth=1)
    axis.set(ylim=(0, None), title="The published curve for walleye pollock" if "species" in result.meta else "")
    axis.legend()
    label(figure, _CATCH, "Efficiency")
    return figure


@drawing("residuals", "efficiency_curve")
def residuals(result: Result) -> Figure:
    """The residuals of the three models. A trend shows that a model is too simple."""
    if "residuals" not in result.details:
        raise InputError("The published curve comes without its tows, so it has no residuals.")
    figure, parts = facets(result.details["residuals"], ["model"], sharey=True)
    for axis, rows in parts:
        model = rows["model"].iloc[0]
        axis.plot(rows["fitted"], rows["residual"], ".", color=GREY)
        axis.axhline(0, color=BLUE)
        axis.set_title(f"Model {model}" + " (chosen)" * (model == result.meta["model"]))
    label(figure, "Fitted efficiency", "Standardised residual")
    return figure


@drawing("correction", "corrected_index")
def correction(index: AbundanceIndex) -> Figure:
    """The raw and the corrected index: as they are, relative to their means, and their CVs."""
    years = index.details["years"]
    codes, keys = group(years[by_columns(index)])
    shown = min(len(keys), MAX_PANELS // 3)
    figure, axes = panels(3, columns=1, height=2.1, sharex=True) if shown == 1 else panels(3 * shown, columns=3)
    if shown < len(keys):
        figure.suptitle(f"The first {shown} of {len(keys):,} groups")
    unit = "Index" if "rescaled" in index.meta else index_label(index)  # the details keep their own units
    for code, title in enumerate(labels(keys.head(shown))):
        rows = years[codes == code]
        rows = rows.assign(**{f"{name}_share": rows[name] / rows[name].mean() for name in ("index", "raw_index")})
        for axis, name, text in zip(
            axes[3 * code :], ("index", "index_share", "cv"), (unit, "Relative to the mean", "CV"), strict=False
        ):
            draw_series(axis, rows, f"raw_{name}", None, markersize=3, **_RAW)
            draw_series(axis, rows, name, None, name="Corrected", markersize=3)
            axis.set(ylabel=text, ylim=(0, None), title=title[:30])
    figure.supxlabel("Year")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


@drawing("hyperstability", "corrected_index")
def hyperstability(index: AbundanceIndex) -> Figure:
    """Each year's mean efficiency against its raw index. A falling line means that the raw index is hyperstable."""
    figure, parts = facets(index.details["years"], by_columns(index))
    for (axis, rows), line in zip(parts, index.details["hyperstability"].to_dict("records"), strict=False):
        axis.plot(rows["raw_index"], rows["efficiency"], "o", color=GREY)
        if pd.notna(line["slope"]):
            ends = np.array([rows["raw_index"].min(), rows["raw_index"].max()])
            text = f"Slope {line['slope']:.2g} ({line['lower']:.2g} to {line['upper']:.2g})"
            axis.plot(ends, line["intercept"] + line["slope"] * ends, color=BLUE, label=text)
            axis.legend(fontsize="small")
    unit = index.meta.get("unit") if "rescaled" not in index.meta else None
    label(figure, f"Raw index ({unit})" if unit else "Raw index", "Mean efficiency")
    return figure


@drawing("efficiency_map", "corrected_index")
def efficiency_map(index: AbundanceIndex) -> Figure:
    """Each tow's efficiency where it was made, in the years of the highest and the lowest mean efficiency."""
    if (positions := tow_positions(Table(index.details["tows"], "tows"))) is None:
        raise InputError("A map needs the tows' positions, in columns called longitude and latitude, or x and y.")
    keys, years = ["year", *by_columns(index)], index.details["years"].dropna(subset="efficiency")
    tows = positions.take(survey_of(index)[0].record_tow).reset_index(drop=True).set_axis(["_east", "_north"], axis=1)
    tows = pd.concat([index.details["efficiency"][[*keys, "efficiency"]], tows], axis=1)
    shown = years.loc[[years["efficiency"].idxmax(), years["efficiency"].idxmin()]] if len(years) else years
    tows = tows.merge(shown[keys].drop_duplicates()).dropna(subset=["efficiency", "_east", "_north"])
    if tows.empty:
        raise InputError("No tow has both a position and an efficiency.")
    degrees = "longitude" in positions
    if degrees and np.ptp(tows["_east"] % 360) < np.ptp(tows["_east"]) - 1:  # across the date line
        tows["_east"] %= 360
    figure, parts = facets(tows, keys, sharex=True, sharey=True)
    for axis, rows in parts:
        scale = {"vmin": tows["efficiency"].min(), "vmax": tows["efficiency"].max()}
        points = axis.scatter(rows["_east"], rows["_north"], c=rows["efficiency"], s=22, linewidths=0, **scale)
        axis.set_aspect(1 / max(np.cos(np.radians(tows["_north"].mean())), 0.05) if degrees else 1)
    label(figure, *(("Longitude (°E)", "Latitude (°N)") if degrees else ("x", "y")))
    figure.colorbar(points, ax=figure.axes, label="Efficiency", shrink=0.8)
    return figure


def _by_age(ages: AbundanceIndex) -> tuple[pd.DataFrame, list[str]]:
    if "efficiency" not in ages.details:
        raise InputError("This figure needs the ages of a corrected index: run numbers_at_age on corrected_index.")
    table = ages.details["efficiency"].dropna(subset=["age", "efficiency"])
    if table.empty:
        raise InputError("No fish has a known age.")
    return table, [name for name in by_columns(ages) if name != "age"]


@drawing("efficiency", "numbers_at_age")
def efficiency_at_age(ages: AbundanceIndex) -> Figure:
    """The trawl's mean efficiency by year and age. Blank cells have no fish."""
    table, by = _by_age(ages)
    figure, parts = facets(table, by)
    for axis, rows in parts:
        year, years = group(rows[["year"]])
        names = years["year"]
        if names.dtype.kind in "iuf" and names.notna().all() and (names % 1 == 0).all() and np.ptp(names) < 500:
            year, x = (rows["year"] - names.min()).to_numpy(dtype=int), np.arange(names.min(), names.max() + 1)
            year_axis(axis)
        else:
            x = np.arange(len(names))
            axis.set_xticks(x, ["" if pd.isna(name) else key_text(name) for name in names])
        y, age = np.unique(rows["age"].to_numpy(dtype=float), return_inverse=True)
        if (y % 1 == 0).all():
            age, y = (y[age] - y[0]).astype(int), np.arange(y[0], y[-1] + 1)
        grid = np.full((y.size, x.size), np.nan)
        grid[age, year] = rows["efficiency"]
        edges = (np.append(values - 0.5, values[-1] + 0.5) for values in (x, y))
        cells = axis.pcolormesh(*edges, grid, vmin=table["efficiency"].min(), vmax=table["efficiency"].max())
        axis.yaxis.set_major_locator(MaxNLocator(integer=True))
        axis.grid(False)
    label(figure, "Year", "Age")
    figure.colorbar(cells, ax=figure.axes, label="Efficiency")
    return figure


@drawing("correction", "numbers_at_age")
def change_at_age(ages: AbundanceIndex) -> Figure:
    """Each age's corrected proportion over its raw one. A dot is a year, and the line joins the means."""
    table, by = _by_age(ages)
    totals = table.groupby(["year", *by], dropna=False)[["raw_index", "index"]].transform("sum")
    figure, parts = facets(table.assign(_change=totals["raw_index"] / totals["index"] / table["efficiency"]), by)
    for axis, rows in parts:
        axis.axhline(1, color="black", linewidth=1)
        axis.plot(rows["age"], rows["_change"], "o", color=GREY, alpha=0.5, markeredgewidth=0)
        axis.plot(rows.groupby("age")["_change"].mean(), color=BLUE)
        axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    label(figure, "Age", "Proportion at age: corrected / raw")
    return figure
