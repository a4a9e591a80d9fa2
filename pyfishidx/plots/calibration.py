"""Figures of a vessel calibration, and of a survey converted with one."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from pyfishidx.core.errors import InputError
from pyfishidx.core.keys import match
from pyfishidx.core.result import AbundanceIndex, Result, by_columns
from pyfishidx.core.signatures import names_of
from pyfishidx.plots import drawing
from pyfishidx.plots.style import BLUE, GREY, draw_series, facets, index_label, label


@drawing("efficiency", "vessel_calibration", default=True)
def efficiency(result: Result) -> Figure:
    """The relative efficiency with its confidence interval, and as points the pairs or the summed catches at length."""
    if not result.meta["by_length"]:
        return _pairs(result)
    figure, parts = facets(result.table, names_of(result.meta["by"]))
    for axis, rows in parts:
        seen = rows[rows["observed"] > 0]
        axis.scatter(seen["length"], seen["observed"], 3 + 30 * seen["n"] / rows["n"].max(), GREY, alpha=0.5, lw=0)
        axis.plot(rows["length"], rows["efficiency"], color=BLUE)
        axis.axhline(1, color="black", linewidth=0.8, linestyle="--")
        axis.set_yscale("log")
        low, high = np.clip(axis.get_ylim(), 1e-4, 1e4)
        axis.fill_between(rows["length"], rows["lower"], rows["upper"], color=BLUE, alpha=0.2, linewidth=0)
        axis.set_ylim(low / 1.3, high * 1.3)
        axis.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
    column = result.meta["arguments"]["length"]
    x = "Length" if column == "length" else f"Length ({column})"
    label(figure, x, f"Efficiency ({result.meta['new']} / {result.meta['old']})")
    return figure


@drawing("pairs", "vessel_calibration")
def pairs(result: Result) -> Figure:
    """The two catch rates of each pair, with the overall efficiency and the dashed line of equality."""
    if not result.meta["by_length"]:
        raise InputError("Without lengths, the figure 'efficiency' shows the pairs.")
    return _pairs(result)


def _pairs(result: Result) -> Figure:
    by, overall = names_of(result.meta["by"]), result.details["overall"]
    figure, parts = facets(result.details["pairs"], by)
    for axis, rows in parts:
        fit, rates = overall.iloc[match(rows[by].head(1), overall[by])[0]], rows[["old_rate", "new_rate"]].to_numpy()
        # Logarithmic, but linear near zero so that an empty tow is shown.
        linear = 10 ** np.floor(np.log10(rates[rates > 0].min()))
        x = np.append(0, np.geomspace(linear / 10, 2 * rates.max(), 100))
        axis.plot(x, x, color="black", linewidth=0.8, linestyle="--")
        axis.plot(*rates.T, "o", color=GREY, alpha=0.5, markeredgewidth=0)
        axis.plot(x, x * fit["efficiency"], color=BLUE)
        axis.fill_between(x, x * fit["lower"], x * fit["upper"], color=BLUE, alpha=0.2, linewidth=0)
        for set_scale in (axis.set_xscale, axis.set_yscale):
            set_scale("symlog", linthresh=linear, linscale=0.5)
        limits = (-linear / 3 if (rates == 0).any() else linear, x[-1])
        axis.set(xlim=limits, ylim=limits)
    label(figure, f"Catch rate of {result.meta['old']}", f"Catch rate of {result.meta['new']}")
    return figure


@drawing("conversion", "apply_calibration")
def conversion(index: AbundanceIndex) -> Figure:
    """The index before and after conversion to one vessel's scale."""
    table = index.table.assign(unconverted=index.details["conversion"]["unconverted"])
    if "rescaled" in index.meta:
        raise InputError("A rescaled index cannot be compared with the unconverted one. Draw the original.")
    figure, parts = facets(table, by_columns(index))
    for axis, rows in parts:
        draw_series(axis, rows, "unconverted", None, colour=GREY, name="As caught", linestyle="--", marker="s")
        draw_series(axis, rows, name="Converted")
        axis.set_ylim(bottom=0)
    label(figure, "Year", index_label(index))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure
