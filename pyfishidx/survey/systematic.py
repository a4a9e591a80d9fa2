"""The index of a survey whose stations are evenly spaced."""

from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError
from pyfishidx.core.keys import group, repeated
from pyfishidx.core.notes import warn
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Names, TableLike
from pyfishidx.survey.grouping import by_names, with_keys
from pyfishidx.survey.measurements import per_effort
from pyfishidx.survey.neighbours import local_variance, neighbour_pairs, project
from pyfishidx.survey.samples import (
    StratumMean,
    catch_rate,
    combine_strata,
    independent_covariance,
    lay_out,
    read_catch,
)


@public
def systematic_index(
    tows: TableLike,
    strata: TableLike | None = None,
    *,
    catch: str = "catch",
    order: str = "order",
    x: str = "x",
    y: str = "y",
    longitude: str = "longitude",
    latitude: str = "latitude",
    stratum: str = "stratum",
    area: str | float = "area",
    year: str = "year",
    effort: str | None = None,
    standard_effort: float = 1.0,
    by: Names | None = None,
    estimate: Literal["mean", "total"] = "mean",
    unit_area: float = 1.0,
    missing: Literal["error", "drop"] = "error",
    lonely: Literal["error", "zero", "average"] = "error",
    level: float = 0.95,
) -> AbundanceIndex:
    """Estimate abundance from stations that are evenly spaced along a line or on a grid.

    The index is the mean catch rate, weighted by area if there are strata. Its variance comes from the
    differences between neighbouring stations, so that broad trends in density do not count as error.

    Parameters
    ----------
    tows
        One row for each station, those that caught nothing included.
    strata
        One row for each stratum, or each year and stratum, with its area. Needed where the spacing differs.
    catch
        The column of the catch.
    order
        The column of each station's number or distance along a line.
    x, y
        The columns of the position on a map, both in one unit.
    longitude, latitude
        The columns of the position in degrees. Of the three kinds of position, one that you name is used first.
    stratum
        The column of the stratum's code.
    area
        The column of the stratum's area or, without strata, the area surveyed as a number.
    year
        The column of the year. Tows without a column called year are one survey.
    effort
        The column of effort, such as area swept. Without it, the catch is the rate.
    standard_effort
        The effort that rates refer to.
    by
        Columns of the tows (species, with their zeros) or of the strata (subareas).
    estimate
        The "mean" rate, or the "total": the sum of area / unit_area × mean rate.
    unit_area
        The area that one catch rate stands for.
    missing
        A missing catch is an "error", or "drop" leaves that station out.
    lonely
        A stratum with one station is an "error", or adds "zero" variance or the "average" of the other strata.
    level
        The confidence level of the interval.

    Returns
    -------
    An abundance index with the degrees of freedom `df`. Its details are `strata` and `stations`.
    """
    table, groups, total = Table(tows, "tows"), by_names(by, year), estimate == "total"
    rate = catch_rate(table, read_catch(table, catch, missing, groups), effort, standard_effort)
    position = _read_position(table, {"order": order, "x": x, "y": y, "longitude": longitude, "latitude": latitude})
    layout = lay_out(table, strata, stratum=stratum, area=area, year=year, by=groups, total=total)
    cells, kept = layout.cells, ~np.isnan(rate)
    place = np.where(kept, group(position.assign(cell=cells.of_tow))[0], -1 - np.arange(len(table)))
    if (bad := repeated(place)).any():
        remedy = "Average the repeated tows of a station or, for several species or seasons, name their column in by=."
        table.refuse_keys(bad, position, "two stations at one position", remedy)

    points, degrees = position.to_numpy(), "longitude" in position
    means = [_stratum_mean(rate[rows], points[rows], degrees) for rows in layout.rows(kept)]
    index, strata_table = combine_strata(
        layout, means, "station", total=total, unit_area=unit_area, lonely=lonely, level=level
    )
    stations = with_keys(cells.keys(cells.of_tow), position.assign(rate=rate))
    meta = {
        "unit": f"total {catch}" if total else per_effort(catch, effort, standard_effort),
        "position": list(position.columns),
        "description": (
            f"Catch rates at {int(kept.sum()):,} evenly spaced stations were averaged"
            f"{' within strata, which were weighted by area' if layout.stratified else ''}. The variance is half the "
            f"mean squared difference between neighbouring stations (by {' and '.join(position.columns)}), over their "
            f"number. The {level * 100:g}% intervals are lognormal, with Student's t."
        ),
    }
    details = {"strata": strata_table, "stations": stations[kept].reset_index(drop=True)}
    return AbundanceIndex(index, details, meta=meta, covariance=independent_covariance(index, groups))


def _read_position(table: Table, columns: dict[str, str]) -> pd.DataFrame:
    kinds = [("x", "y"), ("longitude", "latitude"), ("order",)]
    named = [kind for kind in kinds if any(columns[role] != role for role in kind)]
    if len(named) > 1:
        raise InputError("Name one kind of position only: order, or x and y, or longitude and latitude.")
    found = named or [kind for kind in [*kinds, ("x",), ("y",)] if all(table.find(role) for role in kind)]
    if not found:
        raise InputError(
            f"{table.name} does not say which stations are neighbours. Name its column of order= along a line, its "
            "x= and y=, or its longitude= and latitude=."
        )
    roles = found[0]
    if roles == ("x", "y"):  # one of them alone is a line
        roles = tuple(role for role in roles if columns[role] != role or table.find(role))
    remedy = "Every station needs a position."
    position = pd.DataFrame({role: table.number(columns[role], if_missing=remedy) for role in roles})
    if "longitude" in position:
        for role, limit in (("longitude", 360), ("latitude", 90)):
            bad = position[role].abs().to_numpy() > limit
            table.refuse(bad, columns[role], f"a {role} beyond {limit}", "Give decimal degrees, or use x= and y=.")
    elif len(roles) == 2 and "lon" in columns["x"].casefold() and "lat" in columns["y"].casefold():
        warn("x and y look like degrees, but were used as distances. Pass them as longitude= and latitude=.")
    return position


def _stratum_mean(rate: Floats, points: Floats, degrees: bool) -> StratumMean:
    if rate.size < 2:
        return StratumMean(rate.size, *rate)
    variance, df = local_variance(rate, neighbour_pairs(project(*points.T) if degrees else points))
    return StratumMean(rate.size, float(rate.mean()), variance / rate.size, df)
