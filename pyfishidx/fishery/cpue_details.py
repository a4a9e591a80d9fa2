"""The tables that explain a standardised series."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc, expit, fdtrc, ndtr, stdtr

from pyfishidx.core.errors import FitError, InputError
from pyfishidx.core.formula_design import Design
from pyfishidx.core.formula_syntax import names_in, spell
from pyfishidx.core.keys import group
from pyfishidx.core.notes import collect, note
from pyfishidx.core.residuals import quantile_residuals
from pyfishidx.core.types import Floats
from pyfishidx.fishery.cpue_model import Series, Settings, extended, fit_parts
from pyfishidx.fishery.families import Binomial, LogNormal, NegativeBinomial, Tweedie
from pyfishidx.fishery.glm import Fit, rank_of
from pyfishidx.fishery.model_matrix import ModelMatrix
from pyfishidx.fishery.parts import Part, cell_names, fit_part
from pyfishidx.fishery.prediction import predict
from pyfishidx.fishery.year_sums import Groups


def _fitted(series: Series) -> list[tuple[Part, Fit]]:
    return [(part, part.fit) for part in series.parts if part.fit is not None]


def coefficients(series: Series) -> pd.DataFrame:
    tables = []
    for part, fit in _fitted(series):
        se = fit.standard_errors(*(series.clusters[0][part.rows], series.clusters[1]) if series.clusters else ())
        estimate, se = fit.coefficients[~fit.aliased], se[~fit.aliased]
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = estimate / se
        df = series.clusters[1] - 1 if series.clusters else fit.residual_df if fit.family.estimates_dispersion else None
        tail = ndtr(-np.abs(statistic)) if df is None else stdtr(df, -np.abs(statistic))
        names = np.array(part.design.names)[~fit.aliased]
        columns = {"term": names, "estimate": estimate, "se": se, "statistic": statistic, "p_value": 2 * tail}
        effects = np.repeat([t.label for t in part.design.terms], [t.size for t in part.design.terms])[~fit.aliased]
        tables.append(pd.DataFrame({"part": part.name, **columns, "effect": effects}))
    return pd.concat(tables, ignore_index=True)


def dropped(series: Series) -> pd.DataFrame:
    rows = []
    for part in series.parts:
        for term, cells in part.limits:
            found = np.flatnonzero(cells)
            reasons = np.where(cells[found] < 0, "no catch", "only positive catches").tolist()
            rows += [(part.name, *row) for row in zip(cell_names(part.whole, term, found), reasons, strict=True)]
        if part.fit is not None:
            rows += [(part.name, part.design.names[k], "aliased") for k in np.flatnonzero(part.fit.aliased)]
    return pd.DataFrame(
        {name: pd.array([row[k] for row in rows], dtype="str") for k, name in enumerate(("part", "term", "reason"))}
    )


def fit_statistics(series: Series, settings: Settings) -> pd.DataFrame:
    """Return a row for each part. As in R, the lognormal's likelihood is that of the logarithm of the catch."""
    rows = []
    for part, fit in _fitted(series):
        family, exact = fit.family, fit.family.estimates_dispersion and fit.deviance < 1e-13 * fit.y.size
        log_likelihood = np.nan if exact else float(family.log_likelihood(fit.y, fit.eta, fit.deviance))
        shapes = family.estimates_dispersion + (isinstance(family, (Tweedie, NegativeBinomial)) and not settings.power)
        rows.append(
            {
                "part": part.name,
                "n": fit.y.size,
                "coefficients": fit.rank,
                "residual_df": fit.residual_df,
                "dispersion": fit.dispersion,
                "deviance": fit.deviance,
                "log_likelihood": log_likelihood,
                "aic": 2 * (fit.rank + shapes) - 2 * log_likelihood,
            }
            | ({"power": family.power} if isinstance(family, Tweedie) else {})
            | ({"theta": family.size} if isinstance(family, NegativeBinomial) else {})
        )
    return pd.DataFrame(rows)


def delta_parts(series: Series) -> pd.DataFrame:
    chance = series.prediction.chance
    rate = np.divide(series.prediction.index, chance, out=np.full(chance.size, np.nan), where=chance > 0)
    return series.conditions.years.keys.assign(chance=chance, positive_rate=rate)


def empty_cells(series: Series) -> pd.DataFrame:
    year, area, pattern, share = map(np.array, zip(*series.prediction.filled, strict=True))
    cells = series.conditions.years.keys.take(year).assign(
        cell=series.conditions.cell_labels(area, pattern), share=share
    )
    return cells.groupby(["year", "cell"], sort=False, observed=True, as_index=False).sum()


def influence(series: Series) -> pd.DataFrame:
    """Return how far each term's mix of levels in a year lifts its catch rate (or odds) above that of all years."""
    years, rows = series.conditions.years, []
    for part, fit in _fitted(series):
        year = series.year.take(part.rows)
        for term in part.design.terms:
            if term.variables and not years.variables.keys() & set(term.variables):
                sums = year.sums(ModelMatrix.of(part.design, [term]).times(fit.coefficients))
                means = np.divide(sums, year.counts, out=np.full(len(years), np.nan), where=year.counts > 0)
                rows.append((part.name, term.label, np.exp(np.minimum(means - sums.sum() / part.rows.size, 700))))
    columns = {
        "part": pd.array([part for part, _, values in rows for _ in values], dtype="str"),
        "term": pd.array([term for _, term, values in rows for _ in values], dtype="str"),
        "year": years.keys["year"].array.take(np.tile(np.arange(len(years)), len(rows))),
    }
    return pd.DataFrame(columns | {"influence": np.ravel([values for _, _, values in rows])})


def _means(series: Series) -> tuple[Floats, Floats | None]:
    """Return each record's expected catch, in a delta model given that there is one, and the chance of that."""
    first, chance = series.parts[0], None
    assert first.fit is not None
    if len(series.parts) == 1:
        mean = np.exp(first.fit.eta + first.log_correction)
        return Groups(first.rows, len(first.whole)).sums(mean) if first.limits else mean, None
    matrix, unknown = first.matrix_on(first.whole, first.design.terms)
    eta = matrix.times(first.fit.coefficients) + first.whole.offset + first.log_correction
    presence, chance = series.parts[1], (series.records.catch > 0).astype(float)
    if presence.fit is not None:
        chance[presence.rows] = expit(presence.fit.eta)
    return np.where(unknown, 0, np.exp(np.minimum(eta, 300))), chance


def moments(series: Series) -> tuple[Floats, Floats]:
    """Return the mean and the variance of each record's catch."""
    fit, (mean, chance) = series.parts[0].fit, _means(series)
    assert fit is not None
    if isinstance(fit.family, NegativeBinomial):
        return mean, mean + mean**2 / fit.family.size
    if isinstance(fit.family, Tweedie):
        return mean, fit.dispersion * mean**fit.family.power
    if not fit.family.estimates_dispersion:
        return mean, mean
    squared_cv = np.expm1(fit.dispersion) if isinstance(fit.family, LogNormal) else fit.dispersion
    if chance is None:
        return mean, squared_cv * mean**2
    return chance * mean, chance * (squared_cv + 1 - chance) * mean**2


def residuals(series: Series, expected: Floats, variance: Floats, keys: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return (Σ observed − Σ expected) / sqrt(Σ variance) for each year, and each group of `keys` in it."""
    groups, table = series.year, series.conditions.years.keys
    if keys is not None:
        columns = [table.take(groups.codes), keys.take(series.records.rows)]
        codes, table = group(pd.concat([column.reset_index(drop=True) for column in columns], axis=1))
        groups = Groups(codes, len(table))
    observed, expected, variance = map(groups.sums, (series.records.catch, expected, variance))
    # An exact fit has no variance, and rounding error is no residual.
    gap = np.where(np.abs(observed - expected) <= 1e-9 * expected, 0, observed - expected)
    residual = np.divide(gap, np.sqrt(variance), out=np.where(gap == 0, 0.0, np.nan), where=variance > 0)
    return extended(table, n=groups.counts, observed=observed, expected=expected, residual=residual)


def record_residuals(series: Series, family: str, rng: np.random.Generator) -> pd.DataFrame:
    fit, (mean, chance) = series.parts[0].fit, _means(series)
    assert fit is not None
    shape = {"dispersion": max(fit.dispersion, 1e-12)}
    if isinstance(fit.family, Tweedie):
        shape = {"dispersion": fit.family.scale, "power": fit.family.power}
    elif isinstance(fit.family, NegativeBinomial):
        shape = {"size": fit.family.size}
    catch = series.records.catch
    found = quantile_residuals(family, catch, mean, rng, chance=chance, **shape)
    table = series.conditions.years.keys.take(series.year.codes).reset_index(drop=True)
    expected = mean if chance is None else mean * chance
    return table.assign(row=series.records.rows + 1, observed=catch, expected=expected, residual=found)


def analysis_of_deviance(series: Series) -> pd.DataFrame:
    """Add the terms in turn, as R's anova does. The shape of the distribution stays that of the full model."""
    tables = []
    for part, full in _fitted(series):
        y = (series.records.catch > 0).astype(float) if isinstance(full.family, Binomial) else series.records.catch
        structure, rows = part.whole.structure, []
        for count in range(int(() in structure), len(structure) + 1):
            design = replace(part.whole, structure=structure[:count])
            if count == 0:
                rows.append(("NULL", 0, full.family.deviance(y[part.offered], design.offset[part.offered])))
                continue
            step = (
                part
                if count == len(structure)
                else fit_part("", design, y, full.family, part.offered, fixed_shape=True)
            )
            rank = step.fit.rank if step.fit and not step.limits else rank_of(design.take(part.offered))
            rows.append((":".join(structure[count - 1]) or "NULL", rank, step.fit.deviance if step.fit else 0.0))
        terms, ranks, deviances = map(np.array, zip(*rows, strict=True))
        df, gain = np.diff(ranks, prepend=ranks[0]), np.append(np.nan, np.maximum(-np.diff(deviances), 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            f_test = fdtrc(df, full.residual_df, gain / df / full.dispersion)
            explained = 1 - deviances / deviances[0]
        p_value = np.where(df > 0, f_test if full.family.estimates_dispersion else chdtrc(df, gain), np.nan)
        columns = {"df": df, "deviance": gain, "residual_df": part.offered.size - ranks, "residual_deviance": deviances}
        tables.append(
            pd.DataFrame({"part": part.name, "term": terms, **columns, "explained": explained, "p_value": p_value})
        )
    return pd.concat(tables, ignore_index=True)


def _additions(series: Series, settings: Settings) -> list[list[tuple[str, ...]]]:
    """List the terms that each step adds. The first has the year, and effort where that is a term."""
    formulas = settings.formulas
    effort = {name for node in (formulas.effort, *formulas.catch.offsets) if node for name in names_in(node)}
    nodes = [node for model in series.records.models for node in model.terms.variables()]
    first: list[tuple[str, ...]] = [(m.year,) for m in series.records.models if m.year] + [()]
    first += [(spell(node),) for node in nodes if names_in(node) and effort >= set(names_in(node))]
    terms = dict.fromkeys(term for part in series.parts for term in part.whole.structure)
    return [first, *([term] for term in terms if term not in first)]


def steps(series: Series, settings: Settings) -> pd.DataFrame:
    """Refit as each term is added, and return the index of each model."""
    full, additions, tables = series.parts[0].fit, _additions(series, settings), []
    assert full is not None
    year = additions[0][0]

    def reduced(design: Design, chosen: list[tuple[str, ...]]) -> Design:
        terms = [t for t in chosen if t in design.structure or t == () or (t == year and year[0] in design.variables)]
        return replace(design, structure=tuple(sorted(dict.fromkeys(terms), key=len)))

    for step, added in enumerate(additions, start=1):
        chosen, index = [term for terms in additions[:step] for term in terms], series.prediction.index
        if step < len(additions):
            designs = [reduced(part.whole, chosen) for part in series.parts]
            conditions = replace(series.conditions, designs=[reduced(d, chosen) for d in series.conditions.designs])
            try:
                with collect():
                    index = predict(
                        fit_parts(designs, series.records.catch, full.family, fixed_shape=True), conditions
                    ).index
            except (InputError, FitError):
                index = np.full(index.size, np.nan)
                note(f"The model that ends at {':'.join(added[0])} has no index, so that step is blank.")
        table = series.conditions.years.keys.assign(index=index)
        tables.append(pd.concat([pd.DataFrame({"step": step, "term": ":".join(added[0])}, table.index), table], axis=1))
    return pd.concat(tables, ignore_index=True)
