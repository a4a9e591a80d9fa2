"""Drift in a fleet's catchability, from catch at age and CPUE at age."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.notes import collect, concern, note, warn
from pyfishidx.core.result import Result
from pyfishidx.core.types import Floats, Ints, TableLike
from pyfishidx.core.workers import progress
from pyfishidx.series import stock_data
from pyfishidx.series.at_age import AtAge
from pyfishidx.series.drift_details import details
from pyfishidx.series.drift_models import Model, check_models, compare_models, model_row, stack_models
from pyfishidx.series.stock_filter import Stock, StockFilter
from pyfishidx.series.stock_fit import MAX_SD, Fit, Search
from pyfishidx.series.stock_start import plus_group_by_catch_curve, rough_stock

# The log-likelihood that a plus group must gain, and what it takes to overrule a clear catch curve.
_PLUS_GROUP_GAIN, _CATCH_CURVE_GAIN = 2.0, 10.0
_FIRST_COLUMNS = ["model", "log_likelihood", "aic", "drift", "drift_se", "biomass", "biomass_se"]


@public
def catchability_drift(
    catch_at_age: TableLike,
    cpue: TableLike,
    *,
    natural_mortality: float | TableLike,
    weights: TableLike | None = None,
    survey: TableLike | None = None,
    timing: float = 0.5,
    models: Sequence[Model] = ("transitory", "random_walk", "trend"),
    recruitment: TableLike | None = None,
    ages: Sequence[int] | None = None,
    plus_group: int | bool | None = None,
    fleet: str | int | None = None,
    survey_fleet: Sequence[str | int] | None = None,
    survey_timing: float | None = None,
    level: float = 0.95,
) -> Result:
    """Estimate how a fleet's catchability has drifted, jointly with the stock.

    An extended Kalman filter follows numbers and fishing mortality at age. The fleet's catchability is an age
    pattern times a year effect, whose logarithm has transitory variation alone, or also a random walk, or also a
    linear trend. Each table is long, with columns year and age, or is a Lowestoft file. Cells may be missing.

    Parameters
    ----------
    catch_at_age
        The whole catch in numbers, in a column called catch.
    cpue
        The fleet's catch in numbers per unit of effort, in a column called index, as from split_by_age.
    natural_mortality
        The rate a year: one number, one for each age, or a table of age, natural_mortality and optionally year.
    weights
        The stock's weight at age, in a column called weight, with or without years. Without it biomass is numbers.
    survey
        Research survey indices, in a column called index. Their catchability has no permanent change.
    timing
        The fraction of the year gone when the fleet fishes. A table's own timing replaces the default.
    models
        The models of catchability to fit.
    recruitment
        An index of the youngest age: year and index. With a column age, it is moved along its cohorts.
    ages
        The youngest and the oldest age to fit. By default, those with a catch in at least half of the years.
    plus_group
        The age at which older fish are pooled, true for the oldest age, or false for none. By default the oldest
        age is a plus group if it is written as in 9+, or if the fit and the catch curve say so.
    fleet
        The fleet or period to take from cpue, if it holds several.
    survey_fleet
        The fleets to take from survey. By default all.
    survey_timing
        The fraction of the year gone at the survey. By default the table's own, or else timing.
    level
        The confidence level of the intervals.

    Returns
    -------
    A row for each model: log_likelihood relative to the transitory model, aic, the drift in log catchability a
    year, and the biomass at the start of the last year, with SEs and intervals. The details are `catchability`,
    `biomass`, `stock_numbers`, `fishing_mortality`, `residuals`, `serial_correlation`, `corrected_cpue` and
    `parameters`.

    References
    ----------
    Guðmundsson, G. and Jónsson, S. Catchability in Icelandic trawl fishing of cod, haddock and saithe 1985–2001.
    Working document 31.
    """
    names = check_models(models)
    for argument, value in (("timing", timing), ("survey_timing", survey_timing)):
        if value is not None and not 0 <= value <= 1:
            raise InputError(f"{argument} is a fraction of the year, from 0 to 1; it is {value:g}.")
    if survey is None and (survey_fleet is not None or survey_timing is not None):
        raise InputError("survey_fleet and survey_timing need a survey. Pass it as survey=.")
    catch, indices = stock_data.read_catch(catch_at_age), [stock_data.read_cpue(cpue, fleet, timing)]
    if survey is not None:
        indices += stock_data.read_surveys(survey, survey_fleet, survey_timing, indices[0], timing)
    years = stock_data.model_years(catch, indices)
    fitted_ages, plus = stock_data.model_ages(catch, years, ages, plus_group)
    if recruitment is not None:
        indices.append(stock_data.read_recruitment(recruitment, fitted_ages[0]))
    mortality = stock_data.read_mortality(natural_mortality, years, fitted_ages)
    if plus is None:
        plus = _has_plus_group([catch, *indices], years, fitted_ages, mortality)
    stock_data.check_indices(catch, indices, years, fitted_ages, plus)
    mass = stock_data.read_weights(weights, catch, years, fitted_ages, plus)
    model = _stock_filter([catch, *indices], years, fitted_ages, mortality, plus)
    with progress("Fitting catchability models", len(names)) as step:
        search, fits = Search(model, mass[-1]), {}
        for name in names:
            fits[name] = search.fit(name)
            step()
    tables = stack_models({name: details(model, fit, years, fitted_ages, mass, level) for name, fit in fits.items()})
    table = _table(fits, search.base_likelihood, tables["biomass"], level)
    compare_models(table, pd.DataFrame(index=range(1)))
    _judge(model, fits, tables, anchored=survey is not None)
    meta = {
        "last_year": years[-1],
        "reference_year": years[model.fleet_years[1]],
        "ages": fitted_ages,
        "plus_group": plus,
        "best_model": table["model"][table["aic"].idxmin()],
        "unit": "numbers" if weights is None else "numbers × weight",
        "description": _describe(model, years, fitted_ages, names, level),
    }
    return Result(table, tables, meta=meta)


def _stock_filter(tables: list[AtAge], years: Ints, ages: Ints, mortality: Floats, plus_group: bool) -> StockFilter:
    catch, *indices = (stock_data.log_series(series, years, ages, plus_group) for series in tables)
    return StockFilter(Stock(catch, indices, mortality, plus_group, rough_stock(catch.logs, mortality, plus_group)))


def _has_plus_group(tables: list[AtAge], years: Ints, ages: Ints, mortality: Floats) -> bool:
    """Fit the oldest age both ways. An index at odds with the catches can tilt that, so a clear catch curve counts."""
    with collect():
        stock = _stock_filter(tables, years, ages, mortality, False).stock
    pooled = replace(stock, plus_group=True, start=rough_stock(stock.catch.logs, mortality, True))
    without, with_plus = (Search(StockFilter(s), np.ones(ages.size)).base_likelihood for s in (stock, pooled))
    gain, curve = with_plus - without, plus_group_by_catch_curve(stock.catch.logs, mortality)
    plus = gain > {None: _PLUS_GROUP_GAIN, True: -_CATCH_CURVE_GAIN, False: _CATCH_CURVE_GAIN}[curve]
    kinds = {True: "plus group", False: "true age"}
    also = "" if curve is None else f", and the catch curve is that of a {kinds[curve]}"
    tell = warn if curve or gain > (-_CATCH_CURVE_GAIN if curve is None else -2 * _PLUS_GROUP_GAIN) else note
    tell(
        f"Age {ages[-1]} was taken as a {kinds[plus]}: a plus group changes the log-likelihood by {gain:+.1f}{also}. "
        "Set plus_group to true or false to settle it."
    )
    return plus


def _table(fits: dict[str, Fit], baseline: float, biomass: pd.DataFrame, level: float) -> pd.DataFrame:
    rows = [model_row(n, f.log_likelihood, baseline, int(f.estimated.sum()), f.drift, level) for n, f in fits.items()]
    last = biomass[biomass["year"] == biomass["year"].max()].reset_index(drop=True)
    table = pd.DataFrame(rows).assign(
        biomass=last["biomass"], biomass_se=last["se"], biomass_lower=last["lower"], biomass_upper=last["upper"]
    )
    return table[[*_FIRST_COLUMNS, *table.columns.drop(_FIRST_COLUMNS)]]


def _judge(model: StockFilter, fits: dict[str, Fit], tables: dict[str, pd.DataFrame], anchored: bool) -> None:
    """Say when drift and stock change are confounded, and when a fit should not be trusted."""
    drifting = fits.get("trend") or fits.get("random_walk")
    if drifting is not None:
        tie = drifting.correlation
        linked = f" (drift and last biomass are correlated at {tie:.2f})" if np.isfinite(tie) else ""
        if not anchored:
            warn(
                f"Without a survey the data cannot safely tell drift from stock change{linked}: only the catches and "
                "the assumed natural mortality separate them. Add a survey before relying on the drift."
            )
        elif abs(tie) > 0.8:
            warn(f"The survey is too short or too noisy to tell drift from stock change{linked}.")
    if vague := [name for name, fit in fits.items() if fit.log_biomass.se > 0.5]:
        warn(f"The last year's biomass is barely determined under {listing(vague)}: its log-scale SE is above 0.5.")
    parameters = tables["parameters"]
    if (wild := parameters.loc[parameters["sd"] > 0.99 * MAX_SD, "component"].unique()).size:
        warn(f"The SD of {listing(wild)} is at its upper bound of {MAX_SD:g}. Look for mixed units or wrong years.")
    residuals = tables["residuals"]
    far = residuals[residuals["residual"].abs() > 4].drop_duplicates(["source", "year", "age"])
    if len(far):
        cells = listing(f"{row.source} {row.year} age {row.age}" for row in far.itertuples())
        concern(f"Prediction errors beyond 4 SD, which may be faults in the data: {cells}.")
    fishing = tables["fishing_mortality"].groupby(["model", "year"])["f"].max().groupby("model").median()
    if (odd := fishing.index[(fishing > 3) | (fishing < 0.2 * model.stock.natural_mortality.mean())]).size:
        warn(f"Fishing mortality under {listing(odd)} is so extreme that the catches do not fix the stock's size.")


def _describe(model: StockFilter, years: Ints, ages: Ints, names: list[str], level: float) -> str:
    others = [series.name for series in model.stock.indices[1:]]
    return (
        f"Catch and CPUE at ages {ages[0]}–{ages[-1]}{'+' * model.stock.plus_group} in {years[0]}–{years[-1]} were "
        f"fitted jointly with an extended Kalman filter{', anchored by ' + listing(others) if others else ''}, under "
        f"these models of the fleet's log catchability: {listing(n.replace('_', ' ') for n in names)}. Variances "
        f"maximise the likelihood of the one-step prediction errors. Standard errors and the {level * 100:g}% "
        "intervals allow for their estimation."
    )
