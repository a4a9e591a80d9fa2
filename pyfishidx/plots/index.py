"""Figures of any index, and of a stratified survey."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pyfishidx.core.keys import group, key_text
from pyfishidx.core.result import AbundanceIndex, by_columns
from pyfishidx.plots import ANY_INDEX, drawing
from pyfishidx.plots.style import GREEN, VERMILION, draw_series, facets, index_label, label


@drawing("index", ANY_INDEX)
def series(index: AbundanceIndex) -> Figure:
    """The index with its confidence interval."""
    figure, parts = facets(index.table, by_columns(index))
    for axis, rows in parts:
        draw_series(axis, rows)
        axis.set_ylim(bottom=min(0, np.nanmin([0, *rows["lower"], *rows["index"]])))
    label(figure, "Year" if index.table["year"].notna().any() else "One survey", index_label(index))
    return figure


@drawing("coverage", "stratified_index")
def coverage(index: AbundanceIndex) -> Figure:
    """How much of the area was sampled, how many tows were positive, and how much rests on the largest."""
    figure, parts = facets(index.details["diagnostics"], by_columns(index))
    for axis, rows in parts:
        draw_series(axis, rows, "area_sampled", None, name="Area sampled")
        draw_series(axis, rows, "positive_share", None, colour=GREEN, name="Positive tows", marker="s")
        draw_series(axis, rows, "largest_tow_share", None, colour=VERMILION, name="Largest tow in index", marker="^")
        axis.set_ylim(0, 1.05)
    label(figure, "Year", "Share")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure


@drawing("strata", "stratified_index")
def strata(index: AbundanceIndex) -> Figure:
    """Each stratum's share of the index. Blank cells were not sampled."""
    table = index.details["strata"]
    figure, parts = facets(table, by_columns(index))
    for axis, rows in parts:
        (year, years), (stratum, codes) = group(rows[["year"]]), group(rows[["stratum"]])
        if years["year"].dtype == np.int64 and np.ptp(years["year"]) < 500:  # leave gaps for years without a survey
            year = rows["year"].to_numpy() - years["year"].min()
            years = pd.DataFrame({"year": np.arange(year.max() + 1) + years["year"].min()})
        shares = np.full((len(codes), len(years)), np.nan)
        shares[stratum, year] = rows["share"].where(rows["mean"].notna())
        image = axis.imshow(shares, aspect="auto", vmin=0, vmax=table["share"].max(), interpolation="nearest")
        for set_ticks, keys, most in ((axis.set_xticks, years, 5), (axis.set_yticks, codes, 12)):
            shown = keys.iloc[:: -(-len(keys) // most), 0].dropna()
            set_ticks(shown.index, [key_text(key) for key in shown])
        axis.grid(False)
    label(figure, "Year", "Stratum")
    figure.colorbar(image, ax=figure.axes, label="Share of the index")
    return figure
