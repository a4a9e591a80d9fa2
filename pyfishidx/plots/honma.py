"""Figures of Honma's index."""

from typing import Any

from matplotlib.figure import Figure

from pyfishidx.core.keys import group, key_text
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.plots import drawing
from pyfishidx.plots.style import GREEN, GREY, VERMILION, draw_series, index_label, label, panels


@drawing("nominal", "honma_index", default=True)
def nominal(index: AbundanceIndex) -> Figure:
    """Honma's index beside nominal CPUE, scaled to agree over the standard years."""
    years = index.details["years"]
    standard = years["standard"].to_numpy(dtype=bool)
    scale = index.table["index"][standard].mean() / years["nominal_cpue"][standard].mean()
    figure, (axis,) = panels()
    draw_series(axis, index.table, name="Honma's index")
    scaled = years.assign(index=years["nominal_cpue"] * scale)
    draw_series(axis, scaled, bounds=None, colour=VERMILION, name="Nominal CPUE, scaled", marker="s", linestyle="--")
    ringed = index.table.assign(index=index.table["index"].where(standard))
    ring: dict[str, Any] = {"linestyle": "", "markersize": 9, "markerfacecolor": "none"}
    draw_series(axis, ringed, bounds=None, colour=GREY, name="Standard year", **ring)
    axis.set_ylim(bottom=0)
    label(figure, "Year", index_label(index))
    figure.legend(loc="outside upper center", ncols=3)
    return figure


@drawing("concentration", "honma_index")
def concentration(index: AbundanceIndex) -> Figure:
    """How strongly effort sat where the fish are, which is 1 for an even spread, and how much was covered."""
    years = index.details["years"]
    figure, (left, right) = panels(2)
    draw_series(left, years, "concentration", None)
    left.axhline(1, color=GREY, linewidth=0.8)
    left.set(xlabel="Year", ylabel="Concentration coefficient", ylim=(0, None))
    draw_series(right, years, "coverage", None, colour=GREEN, name="Strata fished")
    draw_series(right, years, "catch_left_out", None, colour=VERMILION, name="Catch left out", marker="s")
    right.set(xlabel="Year", ylabel="Share", ylim=(0, 1.05))
    figure.legend(loc="outside upper right", ncols=2)
    return figure


@drawing("shares", "honma_index")
def shares(index: AbundanceIndex) -> Figure:
    """The share of the stock in each zone and season. Blank cells are not used."""
    table = index.details["shares"]
    table = table[table["used"].to_numpy(dtype=bool)] if "used" in table else table
    zone, zones = group(table.drop(columns=["year", "season", "p", "standard_years", "used"], errors="ignore"))
    season, seasons = group(table.filter(["season"]))
    mean = table["p"].groupby([zone, season]).mean().unstack()
    figure, (axis,) = panels()
    image = axis.imshow(mean, aspect="auto", vmin=0, interpolation="nearest")
    for set_ticks, keys in ((axis.set_xticks, seasons), (axis.set_yticks, zones)):
        shown = keys.iloc[:: -(-len(keys) // 14)]
        set_ticks(shown.index, [", ".join(map(key_text, row)) for row in shown.astype(object).to_numpy()])
    axis.grid(False)
    label(figure, "Season", "Zone")
    figure.colorbar(image, ax=axis, label="Share of the stock, p")
    return figure
