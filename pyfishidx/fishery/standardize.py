"""The standardised CPUE index."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from pyfishidx.core.calls import public
from pyfishidx.core.errors import FitError, InputError, listing
from pyfishidx.core.keys import group, labels
from pyfishidx.core.notes import Level, collect, note, replay
from pyfishidx.core.resampling import choose_seed, generator
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.signatures import names_of
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Formula, Names, TableLike
from pyfishidx.core.workers import one_thread
from pyfishidx.fishery import cpue_details
from pyfishidx.fishery.conditions import read_area_weights
from pyfishidx.fishery.cpue_formulas import read_formulas
from pyfishidx.fishery.cpue_model import FamilyName, Settings, fit_series, series_without_catch
from pyfishidx.fishery.cpue_records import Records, keys_of, read_records, records_of_group
from pyfishidx.fishery.families import POWER_RANGE
from pyfishidx.fishery.screens import rows_with_keys, whole_codes

MAX_COVARIANCE_ROWS = 5000
Tables = dict[str, pd.DataFrame]


@public
def standardize_cpue(
    records: TableLike,
    formula: Formula,
    *,
    family: FamilyName = "gamma",
    presence: Formula | None = None,
    year: str = "year",
    by: Names | None = None,
    effort: str | None = None,
    power: float | None = None,
    area: str = "area",
    area_weights: TableLike | None = None,
    conditions: TableLike | None = None,
    cluster: Names | None = None,
    missing: Literal["drop", "error"] = "drop",
    diagnostics: Sequence[Literal["deviance", "steps", "quantile_residuals", "all"]] | None = None,
    residuals_by: Names | None = None,
    level: float = 0.95,
    seed: int | None = None,
) -> AbundanceIndex:
    """Standardise catch per unit of effort with a generalised linear model.

    The index is the expected catch per unit of effort in each year, averaged over one fixed set of conditions.
    A year without a positive catch has an index of 0, and in a year with only positive catches the chance of a
    catch is 1.

    Parameters
    ----------
    records
        One row for each set, trip or cell.
    formula
        An R formula, such as catch ~ factor(year) + factor(vessel) + offset(log(effort)). The response is the
        catch itself under every family, and the year is always a factor.
    family
        "gamma" or "lognormal" for positive catches, "poisson" or "negative_binomial" for counts, and "tweedie",
        "delta_gamma" or "delta_lognormal" for weights with zeros. Every mean has a log link.
    presence
        The terms of a delta model's binomial part. By default those of the formula, with the offset as a slope.
    year
        The column of the year, or of another time step.
    by
        Columns whose groups are each fitted apart.
    effort
        The column of effort, for a formula that does not have it as the offset.
    power
        A fixed Tweedie power. By default it is estimated.
    area
        The column of the area, in the records and in the area weights.
    area_weights
        A table of each area and its `weight`, such as its size. Every condition is then predicted in every area.
    conditions
        A table of the formula's other columns, whose rows the index averages over. By default all fitted records.
    cluster
        Columns, such as the vessel or trip, within which records may be correlated. SEs are then a sandwich's.
    missing
        As in R, "drop" leaves out records with a missing value, and warns. Or that is an "error".
    diagnostics
        Costly details to add: the analysis of "deviance", the index in "steps" as each term is added,
        "quantile_residuals", or "all".
    residuals_by
        Columns by which to sum the residuals within each year.
    level
        The confidence level of the interval.
    seed
        The seed of the quantile residuals. The one used is recorded.

    Returns
    -------
    An abundance index with its covariance. Its details are `coefficients`, `dropped`, `fit`, `nominal`,
    `influence` and `residuals`; `parts` for a delta model; `empty_cells` if any were imputed; and those asked for.

    References
    ----------
    Cadigan, N. Fisheries dependent and independent indices of stock size. Lecture, Memorial University.

    Guðmundsson, G. and Jónsson, S. Catchability in Icelandic trawl fishing of cod, haddock and saithe 1985-2001.
    Working document 31.
    """
    if power is not None and (family != "tweedie" or not POWER_RANGE[0] <= power <= POWER_RANGE[1]):
        raise InputError(f'power needs family="tweedie" and a value from {POWER_RANGE[0]} to {POWER_RANGE[1]}.')
    table = Table(records, "records")
    table.require(year)
    formulas = read_formulas(table, formula, presence, family, effort)
    codes = keys_of(table, [*names_of(by), *names_of(cluster)], allow_missing=missing == "drop")
    usable = read_records(table, formulas, family, year, missing, rows_with_keys(table, codes))
    settings = Settings(
        formulas,
        family,
        power,
        year,
        None if area_weights is None else read_area_weights(area_weights, area, table),
        None if conditions is None else Table(conditions, "conditions"),
        keys_of(table, names_of(cluster), allow_missing=True) if cluster else None,
        level,
    )
    asked: set[str] = set(diagnostics or ())
    asked = {"deviance", "steps", "quantile_residuals"} if "all" in asked else asked
    seed = choose_seed(seed) if "quantile_residuals" in asked else None
    groups = keys_of(table, names_of(by), allow_missing=True)
    if table.require(year) in groups:
        raise InputError(f"by cannot hold the year, {year!r}: each series already has a row for each year.")
    cells = keys_of(table, names_of(residuals_by), allow_missing=True)
    cells = cells.drop(columns=[table.require(year), *groups], errors="ignore") if residuals_by else None
    if cells is not None and (clash := {"year", "n", "observed", "expected", "residual"} & set(cells)):
        raise InputError(f"A column of residuals_by cannot be called {listing(clash)}: the residuals use that name.")

    def analyse(found: Records, number: int) -> tuple[Tables, Floats]:
        with one_thread():
            return _analyse(found, settings, asked, cells, generator(seed or 0, number))

    if groups.shape[1]:
        details, covariance = _each_group(usable, groups, settings, analyse)
    else:
        details, covariance = analyse(usable, 0)
    index = details.pop("index")
    meta = {"formula": formula, "family": family, "unit": formulas.unit, "seed": seed}
    meta["description"] = _describe(settings, formula, presence, details["fit"], usable.rows.size)
    return AbundanceIndex(index, details, meta=meta | ({} if by else _scalars(details["fit"])), covariance=covariance)


def _analyse(
    records: Records, settings: Settings, asked: set[str], cells: pd.DataFrame | None, rng: np.random.Generator
) -> tuple[Tables, Floats]:
    series = fit_series(records, settings)
    expected, variance = cpue_details.moments(series)
    tables = {
        "index": series.table,
        "coefficients": cpue_details.coefficients(series),
        "dropped": cpue_details.dropped(series),
        "fit": cpue_details.fit_statistics(series, settings),
        "nominal": series.nominal,
        "influence": cpue_details.influence(series),
        "residuals": cpue_details.residuals(series, expected, variance),
    }
    if len(series.parts) > 1:
        tables["parts"] = cpue_details.delta_parts(series)
    if series.prediction.filled:
        tables["empty_cells"] = cpue_details.empty_cells(series)
    if cells is not None:
        tables["group_residuals"] = cpue_details.residuals(series, expected, variance, cells)
    if "deviance" in asked:
        tables["deviance"] = cpue_details.analysis_of_deviance(series)
    if "steps" in asked:
        tables["steps"] = cpue_details.steps(series, settings)
    if "quantile_residuals" in asked:
        tables["quantile_residuals"] = cpue_details.record_residuals(series, settings.family, rng)
    return tables, series.covariance


def _each_group(
    usable: Records, groups: pd.DataFrame, settings: Settings, analyse: Callable[[Records, int], tuple[Tables, Floats]]
) -> tuple[Tables, Floats | None]:
    """Analyse each group, and stack the tables with the group's keys."""
    codes, keys = group(groups.take(usable.rows))
    keys = pd.DataFrame({name: whole_codes(column) for name, column in keys.items()})
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    stacks: dict[str, list[pd.DataFrame]] = {}
    notes: dict[tuple[str, Level], list[str]] = {}
    covariances = []
    for number, (rows, label) in enumerate(zip(members, labels(keys), strict=True)):
        try:
            with collect() as notebook:
                found = records_of_group(usable, rows, settings.formulas, settings.family, settings.year)
                is_empty = usable.catch.any() and not found.catch.any()
                tables, covariance = series_without_catch(found, settings) if is_empty else analyse(found, number)
        except (InputError, FitError) as error:
            raise type(error)(f"For {label}: {error}") from None
        covariances.append(covariance)
        for entry in notebook.items():
            notes.setdefault(entry, []).append(label)
        for name, table in tables.items():
            if clash := set(keys) & set(table):
                raise InputError(f"A grouping column cannot be called {listing(clash)}: the result uses that name.")
            own, split = keys.iloc[[number] * len(table)].reset_index(drop=True), int(table.columns[0] == "year")
            stacks.setdefault(name, []).append(pd.concat([table.iloc[:, :split], own, table.iloc[:, split:]], axis=1))
    replay({f"For {listing(names)}: {text}": level for (text, level), names in notes.items()})
    details = {name: pd.concat(stack, ignore_index=True) for name, stack in stacks.items()}
    order = np.argsort(group(details["index"][["year", *keys]])[0])
    details["index"] = details["index"].take(order).reset_index(drop=True)
    if len(keys) > 1:
        note("Each group was fitted apart, and the covariance treats the groups as independent.")
    return details, block_diag(*covariances)[np.ix_(order, order)] if order.size <= MAX_COVARIANCE_ROWS else None


def _scalars(fits: pd.DataFrame) -> dict[str, Any]:
    """The dispersion is that of the catch or the positive catch. Sums run over both parts of a delta model."""
    first = {name: fits[name].iloc[0] for name in ("dispersion", "residual_df", "power", "theta") if name in fits}
    return first | {name: fits[name].sum(skipna=False) for name in ("deviance", "log_likelihood", "aic")}


def _describe(settings: Settings, formula: str, presence: str | None, fits: pd.DataFrame, count: int) -> str:
    model = settings.family.replace("delta_", "delta-").replace("_", " ").replace("tw", "Tw").replace("poi", "Poi")
    if "power" in fits and len(fits) == 1:
        model += f" (power {fits['power'].iloc[0]:.3g})"
    text = f"A {model} model with a log link, {' '.join(formula.split())}, was fitted to {count:,} records"
    if settings.formulas.presence is not None:
        text += f", with a logistic model of presence on {presence or 'the same terms and a free slope for any offset'}"
    over = "the conditions of all fitted records" if settings.conditions is None else "a given set of conditions"
    text += f". The index is each year's expected {settings.formulas.unit}, averaged over {over}"
    text += " and weighted by area." if settings.area_weights else "."
    clustered = "" if settings.clusters is None else f", clustered by {' and '.join(settings.clusters)}"
    return (
        f"{text} Its SEs are by the delta method{clustered}, and its {settings.level * 100:g}% intervals are lognormal."
    )
