"""One standardised series: its parts fitted, its index with the covariance, and the notes on both."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from pyfishidx.core.encounters import empty_year_limits, extreme_years
from pyfishidx.core.errors import FitError, InputError, listing, plural
from pyfishidx.core.formula_design import Design
from pyfishidx.core.index import index_table
from pyfishidx.core.keys import group, key_text
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Ints
from pyfishidx.fishery import families
from pyfishidx.fishery.conditions import NO_AREAS, Conditions, area_axis, axis_of, example_rows, given_conditions
from pyfishidx.fishery.cpue_formulas import Formulas
from pyfishidx.fishery.cpue_records import Records
from pyfishidx.fishery.parts import Part, cell_names, fit_part
from pyfishidx.fishery.prediction import Prediction, predict
from pyfishidx.fishery.year_sums import Groups

FamilyName = Literal["gamma", "lognormal", "poisson", "negative_binomial", "tweedie", "delta_gamma", "delta_lognormal"]
_FAMILIES: dict[str, families.Family] = {
    "gamma": families.Gamma(),
    "lognormal": families.LogNormal(),
    "poisson": families.Poisson(),
    "negative_binomial": families.NegativeBinomial(),
    "tweedie": families.Tweedie(),
}
MAX_YEARS = 2000
_WEAK_LINK = 4.0  # how many times the other terms may widen the SE of a year-to-year change
_FEW_CLUSTERS = 20
_RUNAWAY_CV = 30.0


@dataclass(frozen=True)
class Settings:
    """The arguments of a standardisation, read and checked."""

    formulas: Formulas
    family: FamilyName
    power: float | None
    year: str
    area_weights: tuple[pd.DataFrame, Floats] | None
    conditions: Table | None
    clusters: pd.DataFrame | None
    level: float


@dataclass(frozen=True)
class Series:
    """`records` are those of the years with a catch, and `year` numbers them as `conditions.years` does."""

    records: Records
    year: Groups
    parts: list[Part]
    conditions: Conditions
    prediction: Prediction
    clusters: tuple[Ints, int] | None
    table: pd.DataFrame
    covariance: Floats
    nominal: pd.DataFrame


def fit_parts(designs: list[Design], catch: Floats, family: families.Family, *, fixed_shape: bool) -> list[Part]:
    """Fit the catch or, with a second design, the positive catch and its presence."""
    if len(designs) == 1:
        return [fit_part("catch", designs[0], catch, family, fixed_shape=fixed_shape)]
    return [
        fit_part("positive", designs[0], catch, family, np.flatnonzero(catch > 0)),
        fit_part("presence", designs[1], (catch > 0).astype(float), families.Binomial()),
    ]


def fit_series(everything: Records, settings: Settings) -> Series:
    all_year, all_years = _years(everything, settings.year)
    delta = len(everything.models) > 1 and everything.models[1].year is not None
    empty, _ = extreme_years(all_year.codes, everything.catch, list(all_years["year"]), delta=delta)
    records, year, years = everything, all_year, all_years
    if empty.any():
        records = everything.take(np.flatnonzero(~empty[all_year.codes]))
        year, years = _years(records, settings.year)
    conditions = _conditions(records, settings, year.codes, years)
    family = families.Tweedie(settings.power) if settings.power else _FAMILIES[settings.family.removeprefix("delta_")]
    parts = fit_parts([m.design for m in records.models], records.catch, family, fixed_shape=bool(settings.power))
    with np.errstate(over="ignore", invalid="ignore"):
        prediction = predict(parts, conditions)
    if not np.isfinite(prediction.index).all():
        raise FitError("The predicted catch rate overflows. Look for an extreme covariate, or remove an interaction.")
    for part, model in zip(parts, records.models, strict=True):
        _note_part(part, str(model.year))
    _note_filled_cells(prediction, conditions)

    model_based = _model_covariance(parts, prediction)
    _refuse_runaway(parts, prediction.index, model_based, years)
    _note_weak_links(parts[0], prediction, year, years)
    clusters = None if settings.clusters is None else _clusters(settings.clusters.take(records.rows), year.codes, years)
    fitted = model_based if clusters is None else _clustered_covariance(parts, prediction, *clusters)
    index, covariance = np.zeros(empty.size), np.zeros((empty.size, empty.size))
    index[~empty], covariance[np.ix_(~empty, ~empty)] = prediction.index, fitted + np.diag(prediction.filling_variance)
    table = _index_table(all_years, index, covariance, all_year, everything.catch, clusters, settings.level)
    nominal = _nominal(everything, all_year, all_years)
    return Series(records, year, parts, conditions, prediction, clusters, table, covariance, nominal)


def series_without_catch(records: Records, settings: Settings) -> tuple[dict[str, pd.DataFrame], Floats]:
    """Return the tables and the covariance of a group that has nothing to fit."""
    year, years = _years(records, settings.year)
    warn("No positive catch in any year. The index is 0, with no SE or interval, and no model was fitted.")
    table = index_table(years, np.zeros(len(years)), np.nan, year.counts, level=settings.level)
    return {"index": table, "nominal": _nominal(records, year, years)}, np.diag(table["se"])


def _years(records: Records, column: str) -> tuple[Groups, pd.DataFrame]:
    """Number the years in their own order, which need not be that of the factor's levels."""
    model = records.models[0]
    codes, count = model.design.cells((str(model.year),)), len(model.design.labels(str(model.year)))
    if count > MAX_YEARS:
        raise InputError(f"There are {count:,} years, and the limit is {MAX_YEARS:,}. Is {column} the year?")
    order, years = group(records.years.take(example_rows(codes, count)).to_frame())
    return Groups(codes if (order == np.arange(count)).all() else order[codes], len(years)), years


def _nominal(records: Records, year: Groups, years: pd.DataFrame) -> pd.DataFrame:
    rate = year.sums(records.catch) / year.sums(np.exp(records.log_effort))
    return extended(years, n=year.counts, positive_share=year.sums(records.catch > 0) / year.counts, nominal=rate)


def extended(keys: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    """Like `assign`, at a fraction of its cost."""
    return pd.DataFrame({name: column.array for name, column in keys.items()} | columns)


def _conditions(records: Records, settings: Settings, year: Ints, keys: pd.DataFrame) -> Conditions:
    years = axis_of(records, records.table.require(settings.year), year, keys, np.ones(len(keys)))
    areas = NO_AREAS if settings.area_weights is None else area_axis(records, *settings.area_weights)
    if settings.conditions is not None:
        return given_conditions(settings.conditions, records, settings.formulas, years, areas)
    return Conditions([model.design for model in records.models], records.log_effort, years, areas, are_records=True)


def _index_table(
    years: pd.DataFrame,
    index: Floats,
    covariance: Floats,
    year: Groups,
    catch: Floats,
    clusters: tuple[Ints, int] | None,
    level: float,
) -> pd.DataFrame:
    """Lay out the index. The years without a catch get their variance written into `covariance`."""
    empty: Bools = index == 0
    if empty.any():
        se, upper = empty_year_limits(index, year.codes, catch, level)
        covariance[empty, empty] = se[empty] ** 2
    table = index_table(years, index, np.sqrt(np.diagonal(covariance)), year.counts, level=level)
    if clusters is not None:
        spread = np.exp(stdtrit(clusters[1] - 1, (1 + level) / 2) * table["se_log"])
        table["lower"], table["upper"] = index / spread, index * spread
    if empty.any():
        table.loc[empty, "lower"], table.loc[empty, "upper"] = 0.0, upper[empty]
    return table


def _model_covariance(parts: list[Part], prediction: Prediction) -> Floats:
    """The parts of a delta model have separate likelihoods, and so independent estimates."""
    found = np.zeros((prediction.index.size,) * 2)
    for part, gradients in zip(parts, prediction.gradients, strict=True):
        if part.fit is not None:
            found += part.fit.covariance_of(gradients)
            if part.log_correction:  # the variance of σ²/2
                found += 2 * part.log_correction**2 / part.fit.residual_df * np.outer(*[prediction.index] * 2)
    return found


def _refuse_runaway(parts: list[Part], index: Floats, covariance: Floats, years: pd.DataFrame) -> None:
    """Infinite coefficients do no harm unless they carry the index with them, which its variance shows."""
    names = [part.design.names[k] for part in parts if part.fit for k in np.flatnonzero(part.fit.runaway)]
    if names and (lost := ~(np.sqrt(np.diagonal(covariance)) <= _RUNAWAY_CV * index)).any():
        where = listing(map(key_text, years["year"][lost]))
        raise InputError(
            f"The year effects cannot be told apart from the other terms in {where}: "
            f"only records with one outcome link them, so {listing(names)} have no finite estimate. "
            "Remove a term, merge its levels, or leave out those years."
        )


def _clusters(keys: pd.DataFrame, year: Ints, years: pd.DataFrame) -> tuple[Ints, int]:
    codes, found = group(keys)
    in_year = np.bincount(pd.unique(codes * len(years) + year) % len(years))
    name = " and ".join(keys.columns)
    if (alone := in_year < 2).any():
        raise InputError(
            f"Clustered SEs need several clusters in each year, but {name} has one in "
            f"{listing(map(key_text, years['year'][alone]))}. Choose a finer cluster, such as the trip."
        )
    if in_year.min() < _FEW_CLUSTERS:
        concern(f"Some years have only {in_year.min()} clusters of {name}. With so few, the SEs tend to be too small.")
    return codes, len(found)


def _clustered_covariance(parts: list[Part], prediction: Prediction, clusters: Ints, count: int) -> Floats:
    """Sum each cluster's pull on the index over both parts, so that their correlation counts too."""
    pulls = np.zeros((count, prediction.index.size))
    for part, gradients in zip(parts, prediction.gradients, strict=True):
        if (fit := part.fit) is None:
            continue
        if fit.residual_df == 0:
            return np.full((prediction.index.size,) * 2, np.nan)
        of_row = clusters[part.rows]
        pulls += np.array([np.bincount(of_row, fit.influence_on(gradient), count) for gradient in gradients.T]).T
        if part.log_correction:
            squares = fit.score**2 - np.mean(fit.score**2)
            pulls += np.outer(np.bincount(of_row, squares, count), prediction.index) / (2 * fit.residual_df)
    return pulls.T @ pulls * count / (count - 1)


def _note_part(part: Part, year: str) -> None:
    model = {"presence": "the model of presence", "positive": "the model of positive catches"}.get(part.name, "the fit")
    for sign, what, value in ((-1, "No catch", "zero"), (1, "Only positive catches", "certain")):
        limits = [limit for limit in part.limits if limit.term.variables not in ((), (year,)) or sign < 0]
        names = [n for t, cells in limits for n in cell_names(part.whole, t, np.flatnonzero(cells * sign > 0))]
        if names:
            note(
                f"{what} at {listing(names)}, so a catch there is taken as {value}. "
                f"Those records were left out of {model}."
            )
    if (fit := part.fit) is None:
        return
    columns = np.array(part.design.names)
    if fit.aliased.any():
        note(
            f"{plural(int(fit.aliased.sum()), 'aliased coefficient')} dropped from {model}, for want of records "
            f"or because earlier terms already account for them: {listing(columns[fit.aliased], most=10)}."
        )
    if fit.runaway.any():
        warn(
            f"Zeros and catches are perfectly separated by {listing(columns[fit.runaway])}. These coefficients have no "
            "finite estimate, so the index may be unreliable. Remove the term or merge levels."
        )
    if fit.residual_df == 0 and fit.family.estimates_dispersion:
        warn("The model has as many coefficients as records, so its dispersion and the SEs cannot be estimated.")
    _note_shape(fit.family, fit.pearson)


def _note_shape(family: families.Family, pearson: float) -> None:
    if isinstance(family, families.Poisson) and pearson > 1.5:
        warn(
            f"The catches vary {pearson:.3g} times as much as Poisson counts, so the SEs are about "
            f'{np.sqrt(pearson):.2g} times too small. Use family="negative_binomial" or cluster=.'
        )
    if isinstance(family, families.NegativeBinomial) and family.size == families.SIZE_RANGE[1]:
        note("The catches vary no more than Poisson counts, so the negative binomial is in effect a Poisson model.")
    if isinstance(family, families.Tweedie) and family.power in families.POWER_RANGE:
        concern(
            f"The Tweedie power is {family.power:g}, the end of its range. Another family may suit the data better."
        )


def _note_filled_cells(prediction: Prediction, conditions: Conditions) -> None:
    if prediction.filled:
        year, area, pattern, share = map(np.array, zip(*prediction.filled, strict=True))
        years, shares = conditions.years.keys["year"], np.bincount(year, share)
        names = [
            f"{key_text(years[y])} {cell}"
            for y, cell in zip(year[:5], conditions.cell_labels(area[:5], pattern[:5]), strict=True)
        ]
        warn(
            f"{plural(year.size, 'empty cell')} ({listing(names, year.size)}) were imputed from the main effects "
            f"of the other cells. They make up at most {shares.max():.0%} of a year's index (in "
            f"{key_text(years[shares.argmax()])}), and the SEs allow for the interaction that they may hide."
        )


def _note_weak_links(part: Part, prediction: Prediction, year: Groups, years: pd.DataFrame) -> None:
    """Compare the SE of each year-to-year change with what it would be if year were the only term."""
    if (fit := part.fit) is None or len(years) < 2 or not fit.dispersion > 0 or not prediction.index.all():
        return
    changes = np.diff(prediction.gradients[0] / prediction.index, axis=1)
    year, weights = year.take(part.rows), fit.family.weights(fit.eta)
    alone = 1 / np.maximum(year.counts if weights is None else year.sums(weights), 1e-300)
    widening = np.sqrt(np.diagonal(fit.covariance_of(changes)) / fit.dispersion / (alone[1:] + alone[:-1]))
    if (weak := np.flatnonzero(widening > _WEAK_LINK)).size:
        steps = [f"{key_text(years['year'][k])} to {key_text(years['year'][k + 1])}" for k in weak]
        warn(
            f"Few records link {listing(steps)}: vessels, areas or other terms overlap so little that the SE of the "
            f"change is up to {widening.max():.0f} times that of a model with the year alone. "
            "The trend across it is weak."
        )
