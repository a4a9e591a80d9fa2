"""Means for unsampled strata from stratum × year effects, and the variance that this adds."""

import numpy as np

from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.keys import labels
from pyfishidx.core.notes import warn
from pyfishidx.core.types import Bools, Floats, Ints
from pyfishidx.survey.design import Survey
from pyfishidx.survey.moments import ratio


def impute_strata(
    survey: Survey, mean: Floats, variance: Floats, weight: Floats, imputed: Bools
) -> tuple[Floats, Floats, Floats | None]:
    """Return the completed means, each domain's added variance and, for one group, the added covariance."""
    cells = survey.cells
    mean, domains = mean.copy(), len(cells.domains)
    added = np.zeros((domains, mean.shape[1]))
    covariance = np.zeros((domains, domains)) if mean.shape[1] == 1 else None
    for series in np.unique(cells.series):
        own = np.flatnonzero(cells.series == series)
        year, stratum, domain = (
            np.unique(c[own], return_inverse=True)[1] for c in (cells.survey, cells.stratum, cells.domain)
        )
        rows = np.unique(cells.domain[own])
        for group in np.flatnonzero(imputed[own].any(axis=0)):
            gap = imputed[own, group]
            never = ~np.isin(stratum, stratum[~gap])
            if never.any() and not imputed[own[never]].all():
                never[:] = False  # sampled, but not for this species: its rows come out missing
            if never.any():
                raise InputError(
                    f"{listing(labels(cells.strata.take(np.unique(cells.stratum[own[never]]))))} was never sampled, "
                    'so it cannot be imputed. Remove it from the strata, or use unsampled="warn".'
                )
            sums = (domain == np.arange(rows.size)[:, None]) * weight[own, group]
            mean[own, group], extra = _complete(
                year, stratum, gap, cells.area[own], mean[own, group], variance[own, group], sums
            )
            added[rows, group] = np.diag(extra)
            if covariance is not None:
                covariance[np.ix_(rows, rows)] = extra
    if (failed := np.isnan(added).ravel()).any():
        warn(
            "The sampled strata say too little about the unsampled ones, so the index or its SE is missing for "
            f'{listing(labels(survey.row_keys()[failed]))}. Try unsampled="common".'
        )
    return mean, added, covariance


def _fit_effects(year: Ints, stratum: Ints, seen: Bools, area: Floats, mean: Floats) -> Floats:
    """Fit mean = year effect × stratum effect so that both margins of the sampled biomass are kept.

    This is the quasi-Poisson fit, which takes zeros. Cells that the data do not determine are NaN.
    """
    area = area * seen
    year_total, stratum_total = np.bincount(year, area * mean), np.bincount(stratum, area * mean)
    fits = []
    # A cell that is not determined depends on the start, or never settles.
    for start in (np.ones(stratum.max() + 1), np.linspace(1, 2, stratum.max() + 1)):
        stratum_effect, fitted = start, np.zeros(mean.size)
        for _ in range(2000):
            year_effect = ratio(year_total, np.bincount(year, area * stratum_effect[stratum]))
            stratum_effect = ratio(stratum_total, np.bincount(stratum, area * year_effect[year]))
            previous, fitted = fitted, year_effect[year] * stratum_effect[stratum]
            if (np.abs(fitted - previous) <= 1e-13 * fitted).all():
                break
        fits.append(fitted)
    known = (np.abs(fitted - previous) <= 1e-7 * fitted) & np.isclose(fits[0], fits[1], rtol=1e-5, atol=0)
    known &= np.isin(year, year[seen]) & np.isin(stratum, stratum[seen])
    return np.where(known | seen, fitted, np.nan)


def _complete(
    year: Ints, stratum: Ints, gap: Bools, area: Floats, mean: Floats, variance: Floats, sums: Floats
) -> tuple[Floats, Floats]:
    """Fill the gaps of one series. `sums` turns cell means into indices; return their added covariance too.

    A stratum's true mean departs from the fit by u, with variance τ² × fit², and its sample mean from that
    by e. A prediction follows the u and e of the sampled cells, and misses its own u.
    """
    seen = ~gap
    fitted = _fit_effects(year, stratum, seen, area, mean)
    unknown = np.isnan(fitted)
    fit = np.where(unknown, 0, fitted)
    terms = np.hstack([np.eye(year.max() + 1)[year], np.eye(stratum.max() + 1)[stratum]])
    information = terms.T @ (terms * (area * fit * seen)[:, None])
    scale = ratio(np.ones(len(information)), np.sqrt(np.diag(information)))
    scaled = information * np.outer(scale, scale)
    inverse = np.linalg.pinv(scaled, rtol=1e-10, hermitian=True) * np.outer(scale, scale)
    # The derivative of the fit with respect to the sampled means is left @ right.
    left, right = terms * fit[:, None], inverse @ (terms * (area * seen)[:, None]).T
    leverage = np.einsum("ij,ji->i", left, right)

    def expected_squared_residuals(noise: Floats) -> Floats:
        return noise * (1 - 2 * leverage) + np.einsum("ij,ij->i", left @ ((right * noise) @ right.T), left)

    importance = ratio(area * seen, fit)
    excess = importance @ ((mean - fit) ** 2 - expected_squared_residuals(variance))
    per_unit = importance @ expected_squared_residuals(fit**2)
    spare = np.count_nonzero(seen & (fit > 0)) > np.linalg.matrix_rank(scaled, rtol=1e-10, hermitian=True)
    interaction = np.maximum(excess, 0) / per_unit * fit**2 if spare else np.zeros(fit.size)

    through_fit = ((sums * gap) @ left) @ right
    direct = sums * seen
    to_e, to_u = direct + through_fit, through_fit - sums * gap
    added = (to_e * variance) @ to_e.T - (direct * variance) @ direct.T + (to_u * interaction) @ to_u.T
    lost = (sums * (unknown | (gap & (fit > 0) & (not spare)))).any(axis=1)
    added[lost, :] = added[:, lost] = np.nan
    return np.where(gap, fitted, mean), added
