"""Setting up the linear predictors of one series: their years, their tows and their columns."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from pyfishidx.core.encounters import extreme_years
from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.formula import Model
from pyfishidx.core.formula_design import Design
from pyfishidx.core.formula_values import Numbers
from pyfishidx.core.keys import key_text
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.types import Floats, Ints
from pyfishidx.spatial.elements import Sites
from pyfishidx.spatial.families import PARTS
from pyfishidx.spatial.fields import Process
from pyfishidx.spatial.inputs import Grid, Settings, Tows
from pyfishidx.spatial.laplace import Observations

MIN_TOWS = 10


class Years(NamedTuple):
    """Rows of the calendar: those of the index, those without a catch, and those with nothing but catches."""

    indexed: Ints
    empty: Ints
    full: Ints


class Part(NamedTuple):
    """One linear predictor. It is fitted on orthonormal columns, the formula's times `transform`."""

    name: str
    data: Observations
    process: Process
    model: Model
    kept: Ints
    transform: Floats
    grid: dict[int, Design]


def left_out(part: str, years: Years) -> Ints:
    """Return the years that a part neither fits nor predicts."""
    return np.union1d(years.empty, years.full) if part == "encounter" else years.empty


def _listed(calendar: pd.Series, times: Ints) -> str:
    return listing(map(key_text, calendar.iloc[times]), most=20)


def choose_years(tows: Tows, grid: Grid, calendar: pd.Series, settings: Settings) -> Years:
    if not grid.cells.rows.size:
        raise InputError("The grid has no cells for this group. Without the columns of by it serves all groups.")
    surveyed = np.unique(tows.time)
    free_level = tows.model.year is not None or tows.presence.year is not None
    indexed = surveyed
    if settings.chained and not free_level:
        indexed = np.arange(surveyed[0], (surveyed[-1] if grid.time is None else len(calendar) - 1) + 1)
    if grid.time is not None:
        if (absent := np.setdiff1d(surveyed, grid.time)).size:
            warn(f"The grid has no cells for {_listed(calendar, absent)}. Those tows were fitted, but have no index.")
        if not (indexed := np.intersect1d(indexed, grid.time)).size:
            raise InputError("The grid has no cells in the years of the tows. Without a column of years it serves all.")
    _note_gaps(calendar, surveyed, indexed)
    even = len(surveyed) > 1 and not (np.diff(surveyed) % 2).any()
    if settings.spatiotemporal == "ar1" and even and ((indexed - surveyed[0]) % 2).any():
        concern(
            "The surveys are all an even number of years apart, so they cannot tell the sign of rho, on which the "
            "years between them depend. See its estimate in the detail 'parameters'."
        )

    catch = tows.model.response
    if free_level or not catch.any():
        # Only a year effect in the chance of a catch can take that chance to 1.
        delta = settings.delta and tows.presence.year is not None
        empty, full = map(np.flatnonzero, extreme_years(tows.time, catch, calendar.tolist(), delta=delta))
    else:
        empty = full = surveyed[:0]
        if (blank := np.setdiff1d(surveyed, tows.time[catch > 0])).size:
            warn(
                f"No positive catch in {_listed(calendar, blank)}. The formula has no effect of year, so those tows "
                "were fitted and the index there is above 0. Add the year to the formula to have it 0."
            )
        if settings.spatiotemporal in ("off", "iid") and len(surveyed) > 1:
            concern("The formula has no factor of year, so the years are drawn toward their mean. Add it for an index.")
    if settings.delta and not full.size and catch[~np.isin(tows.time, empty)].all():
        note("Every tow has a catch, so the chance of a catch is taken as 1. If zeros are missing, see fill_zeros.")
        full = np.arange(len(calendar))
    return Years(indexed, empty, full)


def _note_gaps(calendar: pd.Series, surveyed: Ints, indexed: Ints) -> None:
    if (bridged := np.setdiff1d(indexed, surveyed)).size:
        concern(
            f"No survey in {_listed(calendar, bridged)}. The index there rests on the model and the other years "
            "alone; those rows have n = 0 and are not marked as surveyed."
        )
    elif calendar.dtype.kind in "iu" and np.ptp(years := calendar.to_numpy()[surveyed]) < 1000:
        skipped = np.setdiff1d(np.arange(years[0], years[-1]), years)
        if skipped.size:
            note(f"No survey, and so no index, in {listing(skipped, most=20)}.")


def orthonormal_columns(matrix: Floats) -> tuple[Ints, Floats]:
    """Return the columns that the earlier ones do not span, and the map from all to orthogonal ones of RMS 1."""
    upper = np.asarray(np.linalg.qr(matrix, mode="r"))
    basis, kept = np.empty((len(upper), 0)), []
    for position, column in enumerate(upper.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > 1e-7 * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept.append(position)
    if not kept:
        raise InputError("Every column of the formula is zero in these tows. Give it an intercept.")
    transform = np.zeros((matrix.shape[1], len(kept)))
    transform[kept] = solve_triangular(basis.T @ upper[:, kept], np.eye(len(kept))) * np.sqrt(len(matrix))
    return np.array(kept), transform


def _check_aliases(model: Model, kept: Ints, transform: Floats, grid: dict[int, Design]) -> None:
    """Name the aliased columns, and refuse a grid on which the choice among them would change the answer."""
    dropped = np.setdiff1d(np.arange(model.design.width), kept)
    if not dropped.size:
        return
    names, matrix = listing(np.array(model.design.names)[dropped]), model.design.matrix()
    relation = transform @ ((matrix @ transform).T @ matrix[:, dropped]) / len(matrix)
    for design in grid.values():
        cells = design.matrix()
        if np.abs(cells @ relation - cells[:, dropped]).max() > 1e-6 * max(1, np.abs(cells[:, dropped]).max()):
            raise InputError(
                f"The tows cannot tell {names} from the other terms, and the index over the grid depends on it. "
                "Remove that term, or merge its levels."
            )
    note(f"Dropped as aliased with other terms: {names}.")


def _check_reach(model: Model, grid: dict[int, Design]) -> None:
    """Point out a covariate that goes far beyond the tows on the grid, where a slope can make any number."""
    for name, fitted in model.design.variables.items():
        if isinstance(fitted, Numbers):
            low, high = fitted.values.min(axis=0), fitted.values.max(axis=0)
            values = [found.values for design in grid.values() if isinstance(found := design.variables[name], Numbers)]
            beyond = np.concatenate([(np.maximum(low - v, v - high) > (high - low) / 2).any(axis=1) for v in values])
            if (share := beyond.mean()) > 0.02:
                warn(f"In {share:.0%} of the cells, {name} is far beyond its range in the tows. Check its units.")


def _lost_levels(whole: Model, positive: Model) -> str:
    """Explain why the positive part lacks levels that the tows have."""
    names = [name for name in whole.design.variables if name != whole.year]
    lost = [f"{n} {level}" for n in names for level in whole.design.labels(n) if level not in positive.design.labels(n)]
    return f' No tow has a catch at {listing(lost)}: merge levels, or use family="tweedie".' if lost else ""


def set_up(tows: Tows, sites: Sites, grid: Grid, calendar: pd.Series, years: Years, settings: Settings) -> list[Part]:
    catch, parts = tows.model.response, []
    for name, family in PARTS[settings.family].items():
        without = left_out(name, years)
        rows = np.flatnonzero(~np.isin(tows.time, without) & ((catch > 0) | (name != "positive")))
        if not rows.size:
            continue
        rows = rows[np.argsort(tows.time[rows], kind="stable")]
        model = (tows.presence if name == "encounter" else tows.model).take(rows)
        kept, transform = orthonormal_columns(matrix := model.design.matrix())
        if rows.size < len(kept) + MIN_TOWS or np.count_nonzero(catch[rows]) < 3:
            raise InputError(
                f"{plural(catch.size, 'tow')}, {np.count_nonzero(catch):,} with a catch, are too few for random "
                f"fields and {plural(len(kept), 'coefficient')}. Pool groups, or use stratified_index."
            )
        try:
            designs = grid.designs(model, np.setdiff1d(years.indexed, without), calendar)
        except InputError as error:
            raise InputError(f"{error}{_lost_levels(tows.model, model) if name == 'positive' else ''}") from None
        if designs:
            _check_aliases(model, kept, transform, designs)
            _check_reach(model, designs)
        response = (catch[rows] > 0).astype(float) if name == "encounter" else catch[rows]
        data = Observations(
            family(response), matrix @ transform, model.design.offset, sites.take(rows), tows.time[rows]
        )
        first = tows.time[~np.isin(tows.time, without)].min()
        parts.append(Part(name, data, _process(data.time, first, settings), model, kept, transform, designs))
    return parts


def _process(time: Ints, first: int, settings: Settings) -> Process:
    times = np.unique(time)
    if len(times) == 1 and settings.spatiotemporal != "off":
        note("One year cannot tell a yearly field from the spatial one, so a single field was fitted.")
        return Process("off", True, times)
    # A random walk starts in the first year, whether or not this part has tows in it.
    return Process(settings.spatiotemporal, settings.spatial, np.union1d(times, [first]))
