"""The index of a survey of strips, such as acoustic or aerial transects."""

from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError
from pyfishidx.core.keys import group, repeated
from pyfishidx.core.notes import concern, note
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.signatures import names_of, require_positive
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Ints, Names, TableLike
from pyfishidx.survey.grouping import by_names, rows_of, with_keys
from pyfishidx.survey.jackknife import cluster_sums
from pyfishidx.survey.neighbours import local_variance, successive_pairs
from pyfishidx.survey.samples import Layout, StratumMean, combine_strata, independent_covariance, lay_out, read_catch


@public
def transect_index(
    transects: TableLike,
    strata: TableLike | None = None,
    *,
    catch: str = "catch",
    density: str | None = None,
    length: str = "length",
    width: str | float = "width",
    transect: Names = "transect",
    order: str | None = None,
    stratum: str = "stratum",
    area: str | float = "area",
    year: str = "year",
    by: Names | None = None,
    estimate: Literal["mean", "total"] = "mean",
    unit_area: float = 1.0,
    fpc: bool = False,
    missing: Literal["error", "drop"] = "error",
    lonely: Literal["error", "zero", "average"] = "error",
    level: float = 0.95,
) -> AbundanceIndex:
    """Estimate abundance from strips of unequal length.

    A stratum's density is all that was counted over all the area searched, so long strips weigh more. The
    variance is that of this ratio between whole transects.

    Parameters
    ----------
    transects
        One row for each transect, or for each of its segments, those with nothing included.
    strata
        One row for each stratum, or each year and stratum, with its area.
    catch
        The column of what was caught or counted in the strip.
    density
        Instead of `catch`, the column of the mean density along the strip, such as acoustic backscatter.
    length
        The column of the strip's length.
    width
        The column of the strip's full width, or one number, in the unit of its length. Without either, densities
        are per unit of length.
    transect
        The columns that identify a transect within its stratum. Its segments are added up. Without a column called
        transect, each row is a whole transect.
    order
        The column of each transect's number or position, if they are evenly spaced. The variance then comes from
        the differences between neighbours.
    stratum
        The column of the stratum's code.
    area
        The column of the stratum's area or, without strata, the area surveyed as a number.
    year
        The column of the year. Transects without a column called year are one survey.
    by
        Columns of the transects (species, with their zeros) or of the strata (subareas).
    estimate
        The area-weighted "mean" density, or the "total": the sum of area / unit_area × density.
    unit_area
        The area of a strip one unit long and one unit wide, in the units of the strata's areas.
    fpc
        Whether to correct the variance for the share of each stratum that was searched.
    missing
        A missing catch is an "error", or "drop" leaves that row out.
    lonely
        A stratum with one transect is an "error", or adds "zero" variance or the "average" of the other strata.
    level
        The confidence level of the interval.

    Returns
    -------
    An abundance index with the degrees of freedom `df`. Its details are `strata` and `transects`.
    """
    table, groups, total = Table(transects, "transects"), by_names(by, year), estimate == "total"
    if density is not None and catch != "catch":
        raise InputError("Name either catch, the amount in each strip, or density, but not both.")
    amount = read_catch(table, density or catch, missing, groups)
    breadth = _read_width(table, width, needed=fpc or (total and density is None))
    searched = table.number(length, sign="positive", if_missing="Every strip needs a length.")
    searched = searched * (1 if breadth is None else breadth)
    layout = lay_out(table, strata, stratum=stratum, area=area, year=year, by=groups, total=total or fpc)
    kept = ~np.isnan(amount)
    strip = _number_strips(table, layout, transect, kept)
    cell = np.zeros(strip.max() + 1, dtype=np.intp)
    cell[strip] = layout.cells.of_tow[kept]
    amount = amount if density is None else amount * searched
    counted, covered = cluster_sums(np.column_stack([amount, searched])[kept], strip).T
    position = None if order is None else _read_order(table, order, strip, cell, kept)

    share = np.bincount(cell, covered, layout.cells.area.size) * unit_area / layout.cells.area
    if layout.has_area and breadth is not None and (fpc or total) and (over := share > 1 + 1e-9).any():
        found = f"The strips cover more than the whole area of {layout.name(over)}. Check the units, and unit_area."
        if fpc:
            raise InputError(found)
        concern(found)
    means = [
        ratio_mean(counted[rows], covered[rows], None if position is None else position[rows], min(part, 1) * fpc)
        for rows, part in zip(rows_of(cell, share.size), share, strict=True)
    ]
    index, strata_table = combine_strata(
        layout, means, "transect", total=total, unit_area=unit_area, lonely=lonely, level=level
    )
    first = np.flatnonzero(kept)[np.unique(strip, return_index=True)[1]]
    values = {"row": first + 1, "searched": covered, "catch": counted, "density": counted / covered}
    rate = density or f"{catch} per unit {'length' if breadth is None else 'area'}"
    meta = {
        "unit": f"total {density or catch}" if total else rate,
        "description": (
            f"Density ({rate}) along {cell.size:,} transects was averaged with weights proportional to the area "
            f"searched{', and strata were weighted by their area' if layout.stratified else ''}. The variance is that "
            f"of a ratio, from {'transects placed at random' if order is None else 'neighbouring transects'}. "
            f"The {level * 100:g}% intervals are lognormal, with Student's t."
        ),
    }
    details = {"strata": strata_table, "transects": with_keys(layout.cells.keys(cell), pd.DataFrame(values))}
    return AbundanceIndex(index, details, meta=meta, covariance=independent_covariance(index, groups))


def ratio_mean(amount: Floats, searched: Floats, position: Floats | None, sampled_share: float) -> StratumMean:
    """Return Σ amount / Σ searched for one stratum, with its linearised variance."""
    n = amount.size
    if n < 2:
        return StratumMean(n, *(amount / searched))
    density = amount.sum() / searched.sum()
    residual = (amount - density * searched) / searched.mean()
    if position is None:
        variance, df = residual @ residual / (n - 1), n - 1.0
    else:
        variance, df = local_variance(residual, successive_pairs(position))
    # A few long strips carry most of the variance, and it is known only as well as they show it.
    evenness = searched.mean() ** 2 / np.mean(searched**2)
    return StratumMean(n, density, variance / n * (1 - sampled_share), max(df * evenness, 1))


def _read_width(table: Table, width: str | float, *, needed: bool) -> Floats | float | None:
    if not isinstance(width, str):
        require_positive(width=width)
        return width
    if width != "width" or table.find(width):
        return table.number(width, sign="positive", if_missing="Every strip needs a width.")
    if needed:
        raise InputError(
            "A total or a finite-population correction needs the area searched. Give width= as a column or a number; "
            "if length holds that area already, pass width=1."
        )
    return None


def _number_strips(table: Table, layout: Layout, transect: Names, kept: Bools) -> Ints:
    """Return the transect of each kept row. Segments of one line are too alike to count as samples."""
    if transect == "transect" and not table.find("transect"):
        note("Each row counts as a whole transect. If rows are segments, name their transect's column with transect=.")
        return np.arange(np.count_nonzero(kept))
    keys = table.keys(names_of(transect))
    codes = pd.DataFrame({"cell": layout.cells.of_tow, "transect": group(keys)[0]})
    strip = group(codes[kept])[0]
    if strip.max() + 1 < strip.size:
        note(f"{strip.size:,} segments were added up into {strip.max() + 1:,} transects.")
    return strip


def _read_order(table: Table, order: str, strip: Ints, cell: Ints, kept: Bools) -> Floats:
    values = table.number(order, if_missing="Every transect needs its place in the order.")[kept]
    spread = pd.Series(values).groupby(strip).agg(["min", "max"])
    position = spread.mean(axis=1).to_numpy()
    bad = np.zeros(len(table), dtype=bool)
    bad[kept] = repeated(group(pd.DataFrame({"cell": cell, "position": position}))[0])[strip]
    table.refuse(bad, order, "two transects in one place", "If they are segments of one, name it with transect=.")
    return position
