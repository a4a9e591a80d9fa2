"""A survey index corrected for density-dependent efficiency."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.index import index_table
from pyfishidx.core.keys import group, labels
from pyfishidx.core.notes import collect, concern, note
from pyfishidx.core.resampling import check_replicates, choose_seed
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.types import Floats, Ints, ResultLike, TableLike, Workers
from pyfishidx.efficiency.bootstrap import resample
from pyfishidx.efficiency.draws import read_curve
from pyfishidx.efficiency.hyperstability import hyperstability
from pyfishidx.efficiency.records import (
    describe_records,
    note_extrapolation,
    read_backscatter,
    require_positive_efficiency,
)
from pyfishidx.survey.design import Survey, survey_of
from pyfishidx.survey.diagnostics import note_weak_rows, strata_table, yearly_table
from pyfishidx.survey.estimate import MAX_COVARIANCE_ROWS, Estimate, estimate_survey
from pyfishidx.survey.moments import ratio

MAX_VALUES = 25_000_000  # rows of the index × draws


@public
def corrected_index(
    survey: ResultLike,
    curve: ResultLike,
    backscatter: TableLike,
    *,
    asymptote: str = "asymptote",
    slope: str = "slope",
    intercept: str = "intercept",
    replicates: int = 1000,
    bootstrap: Literal["rescaled", "naive"] = "rescaled",
    level: float = 0.95,
    seed: int | None = None,
    workers: Workers = None,
) -> AbundanceIndex:
    """Correct a survey index for density-dependent trawl efficiency.

    Each catch rate is multiplied by its mean of 1 / efficiency over the curve's draws, so the estimate does not
    depend on the seed. A bootstrap replicate takes one draw for all years and resamples the tows within year and
    stratum, which gives the SEs and the covariance among years. Later steps take the result as their `survey`.

    Parameters
    ----------
    survey
        A result of stratified_index with a tow key, in numbers or in weight.
    curve
        A result of efficiency_curve, or a table with a row for each draw. Efficiency is
        asymptote + exp(-(slope × backscatter + intercept)).
    backscatter
        A result of trawl_backscatter, or a table of the tow key and a column `backscatter`. A catch without a
        value takes its catch rate × the backscatter per unit of catch in its stratum and year, with a warning.
    asymptote, slope, intercept
        The curve's columns.
    replicates
        The number of bootstrap replicates. 0 skips them, and gives no SEs.
    bootstrap
        Rao and Wu's "rescaled" bootstrap, or the paper's "naive" one, which understates the sampling variance
        of a stratum of n tows by (n - 1) / n.
    level
        The confidence level of the intervals.
    seed
        The seed of the bootstrap. The one used is recorded.
    workers
        Where the bootstrap runs: a number of threads, an executor, or a Dask client or address.

    Returns
    -------
    An abundance index with its covariance. Its details are `efficiency` (by tow), `years` (mean efficiency, and
    the CV before and after), `variance` (from sampling and from efficiency), `hyperstability`, `curve`, and those
    of a stratified index.

    References
    ----------
    Kotwicki, S., Ianelli, J. N. and Punt, A. E. 2014. Correcting density-dependent effects in abundance estimates
    from bottom-trawl surveys. ICES Journal of Marine Science 71: 1107–1116.
    """
    check_replicates(replicates, allow_zero=True)
    seed = choose_seed(seed)
    design, source = survey_of(survey)
    if source.meta["method"] == "corrected_index":
        raise InputError("survey has been corrected already. Pass the result of stratified_index.")
    draws, about = read_curve(curve, (asymptote, slope, intercept), design.by)
    _check_size(design, draws.slope.size, replicates)
    density, filled = read_backscatter(design, backscatter)
    require_positive_efficiency(draws, density)
    with collect():  # the survey carries these notes
        raw = estimate_survey(design)
        both = resample(
            design,
            raw,
            draws,
            density,
            replicates=replicates,
            rescaled=bootstrap == "rescaled",
            seed=seed,
            workers=workers,
        )
        rate = design.record_rate * both.multiplier
        found = estimate_survey(design, rate)

    rows = np.flatnonzero(found.present)
    rows = rows[np.argsort(group(design.row_keys().take(rows))[0], kind="stable")]
    keys = design.row_keys().take(rows).reset_index(drop=True)
    index, before = found.index.ravel()[rows], raw.index.ravel()[rows]
    by_draw = _with_imputed(design, found, both.by_draw)[rows]
    # One-tow and imputed strata add a variance that resampling cannot show.
    unseen = np.maximum(found.variance - design.cells.total(found.sampling_variance), 0)
    from_sampling, from_efficiency = (both.sampling_variance + unseen).ravel()[rows], by_draw.var(axis=1)
    yearly = yearly_table(design, found).take(rows).reset_index(drop=True)
    table = index_table(keys, index, np.sqrt(from_sampling + from_efficiency), yearly["tows"], level=level)

    known = ~np.isnan(rate)
    details = {
        "efficiency": describe_records(design).assign(
            backscatter=density,
            efficiency=np.where(known, 1 / both.multiplier, np.nan),
            raw_rate=design.record_rate,
            corrected_rate=rate,
            backscatter_filled=filled,
        ),
        "years": _before_and_after(keys, table, before, np.sqrt(raw.variance.ravel()[rows])),
        "variance": keys.assign(
            sampling_variance=from_sampling,
            efficiency_variance=from_efficiency,
            total_variance=from_sampling + from_efficiency,
            efficiency_share=ratio(from_efficiency, from_sampling + from_efficiency, np.nan),
        ),
        "hyperstability": hyperstability(keys[design.by], before, index, by_draw, level),
        "curve": draws.table(),
        "strata": strata_table(design, found),
        "diagnostics": pd.concat([keys, yearly], axis=1),
    }
    _carry_notes(source.notes, source.meta.get("concerns", []))
    note_weak_rows(keys, yearly)
    note_extrapolation(design, density, both.multiplier, _shares(design, found, rate), about)
    _note_hyperstability(details["hyperstability"], design.by)
    meta = _meta(source.meta, about, details, bootstrap, replicates) | {"seed": seed}
    covariance = _covariance(design, found, rows, by_draw, from_sampling) if replicates else None
    return AbundanceIndex(table, details | design.tables(), meta=meta, covariance=covariance)


def _check_size(survey: Survey, draws: int, replicates: int) -> None:
    groups = len(survey.groups)
    if max(len(survey.cells.domains) * draws, replicates) * groups > MAX_VALUES:
        raise InputError(
            f"{len(survey.cells.domains) * groups:,} rows of the index with {draws:,} draws and {replicates:,} "
            f"replicates is past the limit of {MAX_VALUES:,} values. Correct one species at a time."
        )


def _with_imputed(survey: Survey, found: Estimate, sampled: Floats) -> Floats:
    """Return rows × draws indices, in which an imputed stratum moves with the sampled ones of its survey."""
    cells = survey.cells
    if found.imputed.any():
        of_domain = cells.survey[cells.starts]
        pooled = np.zeros((of_domain.max() + 1, *sampled.shape[1:]))
        np.add.at(pooled, of_domain, sampled)
        relative = ratio(pooled, pooled.mean(axis=2, keepdims=True), 1.0)[of_domain]
        sampled = sampled + cells.total(found.weight * found.mean * found.imputed)[:, :, None] * relative
    return sampled.reshape(-1, sampled.shape[2])


def _covariance(survey: Survey, found: Estimate, rows: Ints, by_draw: Floats, sampling: Floats) -> Floats | None:
    """Years share the draw and nothing else, so the chance covariance of their resampled tows is left out."""
    if len(survey.groups) > 1 or rows.size > MAX_COVARIANCE_ROWS:
        return None
    covariance = np.zeros((rows.size, rows.size)) if found.covariance is None else found.covariance[np.ix_(rows, rows)]
    np.fill_diagonal(covariance, sampling)
    centred = by_draw - by_draw.mean(axis=1, keepdims=True)
    return covariance + centred @ centred.T / by_draw.shape[1]


def _before_and_after(keys: pd.DataFrame, table: pd.DataFrame, raw: Floats, raw_se: Floats) -> pd.DataFrame:
    index, cv, raw_cv = table["index"].to_numpy(), table["cv"].to_numpy(), ratio(raw_se, raw, np.nan)
    return keys.assign(
        raw_index=raw,
        index=index,
        efficiency=ratio(raw, index, np.nan),
        raw_cv=raw_cv,
        cv=cv,
        cv_increase=ratio(cv, raw_cv, np.nan) - 1,
    )


def _shares(survey: Survey, found: Estimate, rate: Floats) -> Floats:
    """Return each record's part of its row of the index."""
    of_tow = ratio(ratio(found.weight * found.used, found.moments.tows), found.index[survey.cells.domain])
    return np.nan_to_num(rate * of_tow[survey.record_cell, survey.record_group])


def _carry_notes(notes: list[str], concerns: list[str]) -> None:
    """Keep what was said about the design. The largest tow's share is worked out again."""
    for text in notes:
        if not text.startswith("One tow dominates"):
            (concern if text in concerns else note)(text)


def _note_hyperstability(table: pd.DataFrame, by: list[str]) -> None:
    clear = (table["exponent"] - 1).abs() > 1e-9
    for marked, word, than in (
        (table["upper"] < 0, "hyperstable", "less"),
        (table["lower"] > 0, "hyperdepleted", "more"),
    ):
        if (marked := marked & clear).any():
            where = f" for {listing(labels(table.loc[marked, by]))}" if by else ""
            note(f"The raw index is {word}{where}: it changes {than} than the corrected one.")
    if (table["years"] < 3).all():
        note("The hyperstability slope needs three years with a catch, and is missing.")


def _meta(
    survey: dict[str, Any], curve: dict[str, Any], details: dict[str, pd.DataFrame], bootstrap: str, replicates: int
) -> dict[str, Any]:
    years, slopes = details["years"], details["hyperstability"]
    meta = {"design": survey["design"], "unit": survey.get("unit")}
    if len(slopes) == 1:
        meta["mean_efficiency"], meta["cv_increase"] = years["efficiency"].mean(), years["cv_increase"].mean()
        meta |= {f"hyperstability_{name}": slopes[name].iloc[0] for name in ("slope", "lower", "upper")}
    whose = f" for {curve['species']}" if "species" in curve else ""
    uncertainty = (
        f"Variances and the covariance among years come from {replicates:,} replicates of a two-stage bootstrap: one "
        f"draw for all years, then a {'Rao–Wu rescaled' if bootstrap == 'rescaled' else 'naive'} resample of the tows "
        "within year and stratum. Intervals are lognormal."
    )
    meta["description"] = (
        "Each catch rate of a stratified survey was multiplied by its mean of 1 / efficiency over "
        f"{len(details['curve']):,} draws of a curve of efficiency on backscatter{whose}. "
        f"{uncertainty if replicates else 'No uncertainty was estimated.'}"
    )
    return meta
