"""Figures of a mesh and of a spatiotemporal index."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from scipy.spatial import KDTree
from scipy.special import ndtri

from pyfishidx.core.errors import InputError
from pyfishidx.core.index import normal_quantile
from pyfishidx.core.keys import group, key_text, labels, match
from pyfishidx.core.result import AbundanceIndex, Result, by_columns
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
)

_EAST, _NORTH = "Easting (km)", "Northing (km)"
_MAX_POINTS = 20_000


def _thinned(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.iloc[:: 1 + len(rows) // _MAX_POINTS]


def _first_group(index: AbundanceIndex, rows: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Return the rows of the first separately fitted group, and a title that says which it is."""
    by = [name for name in by_columns(index) if name in index.details["fits"]]
    codes, keys = group(rows[by])
    title = f"{labels(keys)[0]}, the first of {len(keys):,} groups" if len(keys) > 1 else labels(keys)[0]
    return rows[codes == 0], title


@drawing("mesh", "make_mesh", "spatial_index")
def mesh(result: Result) -> Figure:
    """The triangles of the mesh, and the positions of the tows."""
    vertices = result.details.get("vertices", result.table)
    points = _thinned(result.details["points" if "points" in result.details else "residuals"])
    figure, (axis,) = panels(height=5.5)
    axis.scatter(points["x"], points["y"], s=4, color=BLUE, alpha=0.6, linewidths=0)
    triangles = result.details["triangles"][["v0", "v1", "v2"]].to_numpy(dtype=int)
    axis.triplot(vertices["x"], vertices["y"], triangles, color=GREY, linewidth=0.6)
    axis.set(aspect="equal", title=f"{len(vertices):,} vertices", xlabel=_EAST, ylabel=_NORTH)
    axis.grid(False)
    return figure


def _draw_index(axis: Axes, rows: pd.DataFrame, name: str | None = None) -> None:
    draw_series(axis, rows, name=name)
    _mark_gaps(axis, rows, "index", rows)


def _mark_gaps(axis: Axes, rows: pd.DataFrame, value: str, table: pd.DataFrame) -> None:
    """Make hollow the points of the years in which the index's table has no survey."""
    if len(hollow := rows[~rows["year"].isin(table["year"][table["surveyed"].astype(bool)])]):
        axis.plot(hollow["year"], hollow[value], "o", color=BLUE, mfc="white", markersize=5, label="No survey")


def _legend(figure: Figure) -> None:
    entries = {name: line for a in figure.axes for line, name in zip(*a.get_legend_handles_labels(), strict=True)}
    if entries:
        figure.legend(entries.values(), entries.keys(), loc="outside upper right", ncols=len(entries))


@drawing("index", "spatial_index", default=True)
def series(index: AbundanceIndex) -> Figure:
    """The index with its confidence interval. Years without a survey have hollow points."""
    figure, parts = facets(index.table, by_columns(index))
    for axis, rows in parts:
        _draw_index(axis, rows)
        axis.set_ylim(bottom=0)
    label(figure, "Year", index_label(index))
    _legend(figure)
    return figure


@drawing("comparison", "spatial_index")
def comparison(index: AbundanceIndex) -> Figure:
    """The spatial index beside the design-based one."""
    if (other := index.details.get("design_based")) is None:
        raise InputError("For this figure, give spatial_index the design-based index as design_based=.")
    table, by = index.table, by_columns(index)
    if "total" in index.details and by[-1] not in other:
        table, by = index.details["total"], by[:-1]
    if set(by) != set(other.columns[: other.columns.get_loc("index")]) - {"year"}:
        raise InputError("The design-based index must have the same groups as the spatial one, under the same names.")
    figure, parts = facets(table, by)
    for axis, rows in parts:
        theirs = other[match(other[by], rows[by].head(1)) == 0]
        found = match(theirs[["year"]], rows[["year"]])
        pairs = np.array(
            [theirs["index"].to_numpy(float)[found >= 0], rows["index"].to_numpy(float)[found[found >= 0]]]
        )
        pairs = pairs[:, (pairs > 0).all(axis=0)]
        # A mean beside a total, or another unit, is put on this index's scale; like quantities are left as they are.
        ratio = float(np.median(pairs[1] / pairs[0])) if pairs.size else 1.0
        if "rescaled" in index.meta or not 0.5 < ratio < 2:
            theirs = theirs.assign(**{column: theirs[column] * ratio for column in ("index", "lower", "upper")})
            axis.text(0.98, 0.02, f"Design-based × {ratio:.5g}", transform=axis.transAxes, ha="right", color=VERMILION)
        _draw_index(axis, rows, "Spatial")
        if len(theirs):
            draw_series(axis, theirs, colour=VERMILION, name="Design-based", marker="s", linestyle="--")
        axis.set_ylim(bottom=0)
    label(figure, "Year", index_label(index))
    _legend(figure)
    return figure


def _maps(index: AbundanceIndex, column: str, legend: str) -> Figure:
    if "density" not in index.details:
        raise InputError("This index was made with maps=False, so it has no maps.")
    cells, title = _first_group(index, index.details["density"])
    codes, years = group(cells[["year"]])
    shown = np.unique(np.linspace(0, len(years) - 1, MAX_PANELS).round().astype(int))
    if len(shown) < len(years):
        title = "; ".join(filter(None, [title, f"{len(shown)} of {len(years)} years"]))
    values = cells[column].to_numpy(dtype=float)
    top = np.quantile(values[values > 0], 0.998) if (values > 0).any() else 1.0
    norm = Normalize(0, top)
    if column == "density":
        norm = LogNorm(np.clip(np.quantile(values, 0.01), top / 1000, top / 3), top, clip=True)
    places = cells[["x", "y"]].drop_duplicates().to_numpy(dtype=float)
    # A disc of this width covers a square cell.
    width = 1.45 * np.median(KDTree(places).query(places, 2)[0][:, 1]) if len(places) > 1 else 1.0
    (left, bottom), (right, upper) = places.min(axis=0) - width, places.max(axis=0) + width
    columns = 4 if len(shown) > 9 or len(shown) in (4, 7, 8) else min(3, len(shown))
    height = np.clip(7.5 / columns * (upper - bottom) / (right - left), 1.2, 3.6) + 0.45
    figure, axes = panels(len(shown), columns=columns, height=height, sharex=True, sharey=True)
    for axis, code in zip(axes, shown, strict=True):
        rows = cells[codes == code]
        discs = EllipseCollection(
            width, width, 0, units="xy", offsets=rows[["x", "y"]].to_numpy(float), offset_transform=axis.transData
        )
        discs.set(array=rows[column].to_numpy(float), norm=norm, linewidth=0, antialiased=False, rasterized=True)
        axis.add_collection(discs, autolim=False)
        axis.set(xlim=(left, right), ylim=(bottom, upper), aspect="equal", title=key_text(years["year"].iloc[code]))
        axis.grid(False)
    label(figure, _EAST, _NORTH)
    figure.colorbar(discs, ax=axes, label=legend, shrink=0.8, extend="both" if column == "density" else "max")
    if title:
        figure.suptitle(title)
    return figure


@drawing("density", "spatial_index")
def density(index: AbundanceIndex) -> Figure:
    """Expected density in each cell, on a log scale."""
    return _maps(index, "density", f"Expected {index.meta['density_unit']}")


@drawing("uncertainty", "spatial_index")
def uncertainty(index: AbundanceIndex) -> Figure:
    """The standard error of log density in each cell."""
    return _maps(index, "se_log", "SE of log density")


@drawing("centre_of_gravity", "spatial_index")
def centre_of_gravity(index: AbundanceIndex) -> Figure:
    """The centre of gravity of the stock, with confidence intervals."""
    table, z = index.details["centre_of_gravity"], normal_quantile(index.meta["arguments"]["level"])
    codes, keys = group(table[by_columns(index)])
    count = min(len(keys), MAX_PANELS // 3)
    figure, axes = panels(2 * count, columns=2)
    for position, axis in enumerate(axes):
        rows, side = table[codes == position // 2], "xy"[position % 2]
        error = z * rows[f"{side}_se"]
        draw_series(axis, rows.assign(lower=rows[side] - error, upper=rows[side] + error), side)
        _mark_gaps(axis, rows, side, index.table)
        axis.set(ylabel=(_EAST, _NORTH)[position % 2], title=labels(keys)[position // 2][:50])
    figure.supxlabel("Year")
    _legend(figure)
    if count < len(keys):
        figure.suptitle(f"The first {count} of {len(keys):,} groups")
    return figure


@drawing("area_occupied", "spatial_index")
def area_occupied(index: AbundanceIndex) -> Figure:
    """The area that would hold the stock at the density that its average fish lives in."""
    figure, parts = facets(index.details["area_occupied"], by_columns(index))
    for axis, rows in parts:
        draw_series(axis, rows, "area")
        _mark_gaps(axis, rows, "area", index.table)
        axis.set_ylim(bottom=0)
    label(figure, "Year", "Effective area occupied (the grid's units)")
    _legend(figure)
    return figure


@drawing("residuals", "spatial_index")
def residuals(index: AbundanceIndex) -> Figure:
    """Quantile residuals against the normal distribution, by year and in space."""
    rows, title = _first_group(index, index.details["residuals"].dropna(subset="residual"))
    figure, (normal, yearly, space) = panels(3, height=3.0)
    ordered = pd.DataFrame({"x": ndtri((np.arange(len(rows)) + 0.5) / len(rows)), "y": np.sort(rows["residual"])})
    normal.axline((0, 0), slope=1, color=GREY, linewidth=1)
    normal.plot(ordered["x"], ordered["y"], ".", color=BLUE, markersize=3, rasterized=True)
    normal.set(xlabel="Normal quantile", ylabel="Quantile residual")
    means = rows.groupby("year", observed=True)["residual"].agg(["mean", "size"]).reset_index()
    error = normal_quantile(0.95) / np.sqrt(means["size"])
    yearly.axhline(0, color=GREY, linewidth=1)
    draw_series(yearly, means.assign(lower=means["mean"] - error, upper=means["mean"] + error), "mean")
    yearly.set(xlabel="Year", ylabel="Mean residual, with 95% interval")
    rows = _thinned(rows)
    dots = space.scatter(rows["x"], rows["y"], 5, rows["residual"], cmap="PuOr", vmin=-3, vmax=3, linewidths=0)
    space.set(aspect="equal", adjustable="datalim", xlabel=_EAST, ylabel=_NORTH)
    figure.colorbar(dots, ax=space, label="Quantile residual")
    if title:
        figure.suptitle(title)
    return figure


@drawing("parameters", "spatial_index")
def parameters(index: AbundanceIndex) -> Figure:
    """The fixed effects, and the parameters of the fields and the family, with confidence intervals."""
    rows, title = _first_group(index, index.details["parameters"])
    names = rows["name"].where(rows["part"] == "all", rows["part"].astype(str) + ": " + rows["name"].astype(str))
    rows = rows.assign(label=names.str.slice(0, 45))
    scaled = rows["name"].isin(["range", "sigma_spatial", "sigma_spatiotemporal", "phi", "power"])
    figure, axes = panels(2, height=float(np.clip(0.2 * (~scaled).sum() + 1, 3, 9)))
    for axis, part in zip(axes, (rows[~scaled], rows[scaled]), strict=True):
        place, every = np.arange(len(part)), 1 + len(part) // 45
        axis.hlines(place, part["lower"], part["upper"], color=BLUE)
        axis.plot(part["estimate"], place, "o", color=BLUE)
        axis.set_yticks(place[::every], part["label"].iloc[::every])
        axis.set_ylim(len(part) - 0.5, -0.5)
    axes[0].set_xlabel("Estimate (effects on the link scale)")
    axes[1].set(xscale="log", xlabel="Estimate (range in km)")
    if title:
        figure.suptitle(title)
    return figure
