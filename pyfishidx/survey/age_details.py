"""The tables that explain numbers at age: the keys' gaps, each tow's catch at age, and trawl efficiency at age."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.types import Floats
from pyfishidx.survey.ageing import Ageing
from pyfishidx.survey.classes import whole_if_possible
from pyfishidx.survey.composition import Composition
from pyfishidx.survey.correction import Correction
from pyfishidx.survey.moments import ratio
from pyfishidx.survey.positions import tow_positions
from pyfishidx.survey.raising import raise_sample, shares_by_tow
from pyfishidx.survey.two_stage import rates_by_draw

_MOST_DRAWS = 1000


def key_gaps(found: Composition, ageings: Sequence[Ageing], gaps: str, hint: str) -> dict[str, Floats]:
    """Return and report each year's share of fish whose ages were filled in, and of those left unknown."""
    fish = [raise_sample(job.part.sample)[:, :-1] @ own.gaps() for job, own in zip(found.jobs, ageings, strict=True)]
    index = np.bincount(found.year, found.estimate)
    filled_share, left_share = (ratio(found.each_year([own[:, kind] for own in fish]), index) for kind in range(2))
    if gaps != "unknown":
        source = "a continuation-ratio logit" if gaps == "model" else "other years"
        text = found.report_share(f"are at lengths without aged fish, and took their ages from {source}", filled_share)
        (warn if (filled_share > 0.05).any() else note)(text)
    if left_share.any() or gaps == "unknown":
        where = {"model": "in years or groups", "pooled": "at lengths that all years leave", "unknown": "at lengths"}
        text = found.report_share(f"are {where[gaps]} without aged fish, and keep a missing age", left_share)
        (warn if left_share.any() else note)(text + hint * bool(left_share.any()))
    unknown = np.bincount(found.year, np.where(found.known, 0, found.estimate))
    return {"filled_share": filled_share, "unknown_share": ratio(unknown, index)}


def aged_sample(found: Composition, ageings: Sequence[Ageing]) -> dict[str, np.ndarray]:
    """Count the tows and fish behind each year's keys."""
    tows = found.each_year(
        [np.setdiff1d(a.fish.tow, job.part.tows.size).size for job, a in zip(found.jobs, ageings, strict=True)]
    )
    fish = found.each_year([ageing.fish.count.sum() for ageing in ageings])
    if found.spread is not None and (few := (tows > 0) & (tows < 3)).any():
        concern(
            f"In {int(few.sum()):,} of {few.size:,} years and groups the aged fish come from one or two tows, "
            "too few to show how the key varies. Those SEs are too small."
        )
    return {"tows": tows, "fish": whole_if_possible(fish)}


def tow_rates(found: Composition, ageings: Sequence[Ageing]) -> pd.DataFrame | None:
    """Return each tow's position and catch rates at age. Zeros have no row, except one for an empty tow."""
    design = found.sampling.design
    if (positions := tow_positions(design.tows)) is None:
        return None
    pieces = []
    for job, ageing in zip(found.jobs, ageings, strict=True):
        part, sample = job.part, job.part.sample
        if not job.kept[:, ~np.isnan(job.value)].any():
            continue
        rates = ageing.apply(shares_by_tow(sample)) * sample.rate[:, None]
        rates = rates.reshape(part.tows.size, ageing.splits.size, -1).sum(axis=1)
        shown = rates > 0
        shown[:, -1] |= sample.counted & (sample.rate == 0)
        tow, age = np.nonzero(shown)
        row = part.rows[sample.domain[sample.stratum[tow]]]
        pieces.append((row, part.tows[tow], np.append(ageing.ages, np.nan)[age], rates[shown]))
    if not pieces:
        return None
    row, tow, age, rate = map(np.concatenate, zip(*pieces, strict=True))
    sides = (design.row_keys().take(row), design.tow_keys().take(tow), positions.take(tow))
    table = pd.concat([side.reset_index(drop=True) for side in sides], axis=1)
    return table.loc[:, ~table.columns.duplicated()].assign(age=whole_if_possible(age), rate=rate)


def efficiency_at_age(
    found: Composition, ageings: Sequence[Ageing], correction: Correction, raw_imputed: Floats
) -> pd.DataFrame:
    """Return the uncorrected numbers as a share of the corrected ones, with the SD of that over the draws."""
    raw_rate = np.append(np.nan_to_num(found.sampling.design.record_rate), 0)
    draws = np.unique(np.linspace(0, correction.count - 1, _MOST_DRAWS).astype(np.intp))
    raws, spreads = [], []
    for job, ageing in zip(found.jobs, ageings, strict=True):
        part, sample = job.part, job.part.sample
        numbers = raise_sample(sample, raw_rate[part.records])
        numbers[:, -1] += raw_imputed[part.rows] - sample.imputed
        raws.append(ageing.apply(numbers)[job.kept])
        per_rate = ageing.apply(shares_by_tow(sample)) * sample.factor[sample.stratum, None]
        rates = rates_by_draw(part, correction, draws)
        for domain, kept in enumerate(job.kept):
            own = sample.domain[sample.stratum] == domain
            corrected = per_rate[own][:, kept].T @ rates[own]
            efficiency = ratio((raw_rate[part.records[own]] @ per_rate[own][:, kept])[:, None], corrected, np.nan)
            spreads.append(efficiency.std(axis=1, ddof=1) if draws.size > 1 else np.full(kept.sum(), np.nan))
    raw = np.concatenate(raws)
    return found.rows(
        raw_index=raw,
        index=found.estimate,
        efficiency=ratio(raw, found.estimate, np.nan),
        efficiency_se=np.concatenate(spreads),
    )
