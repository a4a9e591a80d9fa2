"""Fitting one series, a species or a length class, from its tows to its tables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import expit

from pyfishidx.core.errors import FitError, InputError, listing
from pyfishidx.core.formula_design import Design
from pyfishidx.core.formula_values import Factor
from pyfishidx.core.keys import key_text
from pyfishidx.core.notes import Notebook, collect, concern, warn
from pyfishidx.core.resampling import generator
from pyfishidx.core.residuals import quantile_residuals
from pyfishidx.core.types import Floats
from pyfishidx.core.workers import one_thread, progress
from pyfishidx.spatial.checks import check_dispersion, check_fit, check_total, parameter_table
from pyfishidx.spatial.elements import Sites, Spectrum
from pyfishidx.spatial.inputs import Grid, Settings, Tows
from pyfishidx.spatial.laplace import Laplace
from pyfishidx.spatial.optimiser import maximise
from pyfishidx.spatial.parts import Part, Years, choose_years, left_out, set_up
from pyfishidx.spatial.posterior import Posterior
from pyfishidx.spatial.tables import Series, Summed, series_tables
from pyfishidx.spatial.totals import Totals, sum_year
from pyfishidx.spatial.triangulation import extent

Fitted = list[tuple[Part, Posterior]]


@dataclass(frozen=True)
class Task:
    tows: Tows
    sites: Sites
    grid: Grid
    calendar: pd.Series
    spectrum: Spectrum
    spacing: float
    settings: Settings


class Outcome(NamedTuple):
    found: Series | InputError | FitError
    notes: Notebook


def run(task: Task) -> Outcome:
    """Fit a series. A fault is returned and not raised, so that it does not cost the other series."""
    with collect() as notes, one_thread(), progress("Fitting", None) as tick:
        try:
            return Outcome(_fit(task, tick), notes)
        except (InputError, FitError) as error:
            return Outcome(error.with_traceback(None), notes)


def _fit(task: Task, tick: Callable[[], None]) -> Series:
    tows, settings = task.tows, task.settings
    years = choose_years(tows, task.grid, task.calendar, settings)
    size, fitted, parameters, checks = max(extent(tows.points), task.spacing), [], [], []
    for part in set_up(tows, task.sites, task.grid, task.calendar, years, settings):
        model = Laplace(part.data, task.spectrum, part.process)
        fit = maximise(model, task.spacing, size, tick)
        checks.append(check_fit(part, model, fit, task.spacing, size))
        parameters.append(parameter_table(part, model, fit, settings.level))
        times = np.setdiff1d(np.union1d(years.indexed, tows.time), left_out(part.name, years))
        fitted.append((part, Posterior(model, fit, times)))
    _note_reach(task, fitted)
    _note_repeats(tows)
    series = series_tables(_sum_years(task, fitted, years, tick), tows, task.grid, task.calendar, years, settings)
    log_likelihood = -sum(posterior.state.value for _, posterior in fitted)
    count = sum(len(posterior.state.theta) for _, posterior in fitted)
    residuals = _residuals(task, fitted, years)
    observed, expected = residuals["observed"].to_numpy(), residuals["fitted"].to_numpy()
    checks.append(check_total(observed, expected))
    if settings.family == "poisson":
        checks.append(check_dispersion(observed, expected))
    series.details.update(
        parameters=pd.concat(parameters, ignore_index=True),
        checks=pd.concat(checks, ignore_index=True),
        residuals=residuals,
        fits=pd.DataFrame({"log_likelihood": [log_likelihood], "aic": 2 * (count - log_likelihood), "error": ""}),
    )
    return series


def _note_reach(task: Task, fitted: Fitted) -> None:
    reach = max(np.exp(posterior.model.split(posterior.state.theta).log_range) for _, posterior in fitted)
    reach, cells = max(reach, task.spacing), task.grid.cells
    share = np.average(KDTree(task.tows.points).query(cells.points)[0] > reach, weights=cells.area)
    if share > 0.1:
        concern(
            f"{share:.0%} of the grid's area is over {reach:.3g} km from every tow of every year, beyond the reach of "
            "the fields. Density there is extrapolated. Consider trimming the grid."
        )


def _note_repeats(tows: Tows) -> None:
    distinct = len(np.unique(np.column_stack([tows.time, tows.points]), axis=0))
    if (share := 1 - distinct / len(tows.time)) >= 0.4:
        warn(
            f"{share:.0%} of the rows repeat another's year and position, and each was fitted as a tow of its own. "
            "If they are species or length classes, name that column with by= or sum them; if copies, remove them."
        )


def _note_peaks(task: Task, totals: dict[int, Totals]) -> None:
    largest = (task.tows.model.response / np.exp(task.tows.model.design.offset)).max()
    if peaks := [time for time, found in totals.items() if found.density.max() > 5 * largest]:
        warn(
            f"In {listing(map(key_text, task.calendar.iloc[peaks]))} some cells have over 5 times the highest density "
            "of any tow. Look at the map, and for cells whose covariates lie beyond those of the tows."
        )


def _sum_years(task: Task, fitted: Fitted, years: Years, tick: Callable[[], None]) -> Summed:
    whole = len(task.grid.regions) * task.grid.regions.shape[1]
    totals: dict[int, Totals] = {}
    for time in np.setdiff1d(years.indexed, years.empty)[::-1].tolist():
        tick()
        cells = task.grid.in_year(time)
        predictors = [
            (part.data.family, posterior.predictor(time, part.grid[time].matrix() @ part.transform, cells.sites))
            for part, posterior in fitted
            if time in part.grid
        ]
        if predictors[-1][1].eta.max() > 150:
            raise FitError("The density on the grid is absurdly large. Check the units of the grid's covariates.")
        totals[time] = sum_year(cells, predictors, whole)
    totals = dict(sorted(totals.items()))
    _note_peaks(task, totals)
    times = np.array([time for time, found in totals.items() for _ in found.regions], dtype=np.intp)
    covariance = np.zeros((len(times), len(times)))
    for position, (part, posterior) in enumerate(fitted, -len(fitted)):
        # Counted from the end, because a year with only positive catches lacks the first part.
        if slopes := [totals[time].slopes[position] for time in sorted(part.grid)]:
            gradients, drift = map(np.vstack, zip(*slopes, strict=True))
            rows = np.isin(times, list(part.grid))
            covariance[np.ix_(rows, rows)] += posterior.covariance(times[rows], gradients) + drift @ drift.T
    return Summed(totals, covariance)


def _residuals(task: Task, fitted: Fitted, years: Years) -> pd.DataFrame:
    """Residuals are taken against one draw of the fields: against the mode they would be too small."""
    tows, rng = task.tows, generator(task.settings.seed)
    rows = np.flatnonzero(~np.isin(tows.time, years.empty))
    catch, expected, drawn = tows.model.response[rows], np.ones(rows.size), np.ones((2, rows.size))
    for part, posterior in fitted:
        first = part.name == "encounter"
        used = ~np.isin(tows.time[rows], years.full) | (not first)
        design, offset = _same_columns((tows.presence if first else tows.model).design.take(rows[used]), part)
        etas = posterior.at_tows(tows.time[rows][used], design, task.sites.take(rows[used]), rng)
        expected[used] *= part.data.family.mean(etas[0] + offset)[0]
        drawn[int(not first), used] = part.data.family.mean(etas[1] + offset)[0]
    _, last = fitted[-1]
    options = _family_options(task.settings.family, last.model.split(last.state.theta).family)
    chance = drawn[0] if task.settings.delta else None
    residual = quantile_residuals(task.settings.family, catch, drawn[1], rng, chance=chance, **options)
    return pd.DataFrame(
        {
            "year": task.calendar.iloc[tows.time[rows]].array,
            "row": tows.model.rows[rows] + 1,
            "x": tows.points[rows, 0],
            "y": tows.points[rows, 1],
            "observed": catch,
            "fitted": expected,
            "residual": residual,
        }
    )


def _same_columns(design: Design, part: Part) -> tuple[Floats, Floats]:
    """Return a design in a part's columns, and its offset. A row with a level that the part never saw is NaN."""
    variables, unseen = dict(design.variables), np.zeros(len(design), dtype=bool)
    for name, found in design.variables.items():
        if isinstance(found, Factor):
            variables[name] = recoded = found.recoded(part.model.design.labels(name))
            unseen |= recoded.missing()
    matrix = Design(design.structure, variables, design.offset).matrix() @ part.transform
    return np.where(unseen[:, None], np.nan, matrix), design.offset


def _family_options(family: str, values: Floats) -> dict[str, float]:
    """Name a family's parameters as `quantile_residuals` does."""
    match family:
        case "tweedie":
            return {"dispersion": np.exp(values[0]), "power": 1 + expit(values[1])}
        case "negative_binomial":
            return {"size": np.exp(values[0])}
        case "delta_gamma":
            return {"dispersion": np.exp(-values[0])}
        case "delta_lognormal":
            return {"dispersion": np.exp(2 * values[0])}
    return {}
