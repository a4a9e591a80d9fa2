"""The look that all figures share, and the pieces that most are made of."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator, ScalarFormatter

from pyfishidx.core.keys import group, labels
from pyfishidx.core.result import Result

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
GREY = "#666666"
COLOURS = [BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY]
MAX_PANELS = 12

STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "#e8e8e8",
    "font.size": 9.5,
    "figure.titlesize": 10.5,
    "figure.labelsize": 9.5,
    "legend.frameon": False,
    "lines.markersize": 4,
    "image.cmap": "viridis",
    "savefig.dpi": 130,
    # Names come from users' tables, where a dollar sign is no formula.
    "text.parse_math": False,
}


def panels(
    count: int = 1, *, columns: int = 3, height: float | None = None, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` axes in rows. `height` is that of one row, in inches."""
    columns = 2 if count == 4 and columns == 3 else min(count, columns)
    rows = -(-count // columns)
    height = height or (4.0 if count == 1 else 3.4 if rows == 1 else 2.5)
    figure = Figure(figsize=(7 if count == 1 else 9, rows * height + 0.2), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
    for position in range(count, len(axes)):
        axes[position].remove()
        axes[position - columns].tick_params(labelbottom=True)
    return figure, axes[:count]


def facets(table: pd.DataFrame, by: Sequence[str], **layout: Any) -> tuple[Figure, Iterator[tuple[Axes, pd.DataFrame]]]:
    """Return a figure, and a titled panel with its rows for each of the first twelve groups."""
    codes, keys = group(table[list(by)])
    figure, axes = panels(min(len(keys), MAX_PANELS), **layout)
    if len(keys) > MAX_PANELS:
        figure.suptitle(f"The first {MAX_PANELS} of {len(keys):,} groups")
    for axis, title in zip(axes, labels(keys.head(MAX_PANELS)), strict=True):
        axis.set_title(title[:50] or ("unknown" if by else ""))
    return figure, ((axis, table[codes == code]) for code, axis in enumerate(axes))


def label(figure: Figure, x: str, y: str) -> None:
    """Label the axes once for all panels."""
    if len(figure.axes) == 1:
        figure.axes[0].set(xlabel=x, ylabel=y)
    else:
        figure.supxlabel(x)
        figure.supylabel(y)


def index_label(result: Result) -> str:
    unit = result.meta.get("unit")
    return f"Index ({unit})" if unit else "Index"


def year_axis(axis: Axes) -> None:
    """Put ticks on whole years."""
    axis.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axis.xaxis.set_major_formatter(ScalarFormatter(useOffset=False))


def _two_three_or_five(tick: float, _: float) -> str:
    return f"{tick:g}" if f"{tick:e}"[0] in "235" else ""


def plain_log_ticks(figure: Figure) -> None:
    """Label log axes with plain numbers: their usual labels are formulas, which STYLE switches off."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatter):
            axis.set_major_formatter("{x:g}")
        if isinstance(axis.get_minor_formatter(), LogFormatter):
            low, high = sorted(axis.get_view_interval())
            axis.set_minor_formatter(_two_three_or_five if 0 < high < 30 * low else "")


def draw_series(
    axis: Axes,
    rows: pd.DataFrame,
    value: str = "index",
    bounds: tuple[str, str] | None = ("lower", "upper"),
    *,
    colour: str = BLUE,
    name: str | None = None,
    **line: Any,
) -> None:
    """Draw a column against `year` with its interval. The line breaks at years without a row."""
    if rows["year"].dtype.kind in "iuf" and rows["year"].notna().all():
        rows = rows.sort_values("year")
        x = rows["year"].to_numpy(dtype=float)
        year_axis(axis)
    else:
        x = np.arange(len(rows), dtype=float)
        axis.set_xticks(x, ["" if pd.isna(year) else str(year) for year in rows["year"]])
    breaks = np.flatnonzero(np.diff(np.floor(x)) > 1) + 1

    def broken(values: Any) -> np.ndarray:
        return np.insert(pd.Series(values).to_numpy(dtype=float, na_value=np.nan), breaks, np.nan)

    x, y = broken(x), broken(rows[value])
    line = {"marker": "o", "linewidth": 1.3, **line}
    axis.plot(x, y, color=colour, label=name, **line)
    if bounds is not None:
        lower, upper = broken(rows[bounds[0]]), broken(rows[bounds[1]])
        axis.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
        # A band needs two neighbours, so a year on its own gets a bar.
        gap = np.pad(np.isnan(lower + upper), 1, constant_values=True)
        alone = ~gap[1:-1] & gap[:-2] & gap[2:]
        axis.vlines(x[alone], lower[alone], upper[alone], color=colour, alpha=0.4, linewidth=3)
