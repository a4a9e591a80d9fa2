"""The tables that explain a stratified index: by stratum, and by year."""

import numpy as np
import pandas as pd

from pyfishidx.core.errors import listing
from pyfishidx.core.keys import labels
from pyfishidx.core.notes import concern
from pyfishidx.survey.design import Survey
from pyfishidx.survey.estimate import Estimate
from pyfishidx.survey.intervals import satterthwaite_df
from pyfishidx.survey.moments import ratio


def strata_table(survey: Survey, estimate: Estimate) -> pd.DataFrame:
    """Return each stratum's tows, mean, variance of its catch rates, and share of the index."""
    cells, moments, groups = survey.cells, estimate.moments, len(survey.groups)
    cell = np.repeat(np.arange(cells.area.size), groups)
    keys = cells.keys(cell)
    for name, values in survey.groups.items():
        keys[name] = values.array.take(np.tile(np.arange(groups), cells.area.size))
    columns = {
        "tows": moments.tows,
        "mean": np.where((moments.tows > 0) | estimate.imputed, estimate.mean, np.nan),
        "variance": np.where(moments.tows > 1, moments.variance, np.nan),
        "share": ratio(estimate.weight * estimate.mean, estimate.index[cells.domain], np.nan),
        "imputed": estimate.imputed,
    }
    keys = keys[list(dict.fromkeys(["year", *survey.by, "stratum"]))]
    values = pd.DataFrame({"area": cells.area[cell]} | {k: v.ravel() for k, v in columns.items()}, copy=False)
    return pd.concat([keys, values.rename(columns=lambda c: f"stratum_{c}" if c in keys else c)], axis=1)


def yearly_table(survey: Survey, estimate: Estimate) -> pd.DataFrame:
    """Return, for every domain × group, how well the survey covered it and how much rests on one tow."""
    cells, moments = survey.cells, estimate.moments
    area = cells.area[:, None] * estimate.used
    sampled_area, tows = cells.total(area), cells.total(moments.tows * estimate.used)
    largest = np.maximum.reduceat(ratio(estimate.weight * moments.largest, moments.tows), cells.starts, axis=0)

    # The design effect compares with the same number of tows placed at random over the sampled area.
    share = ratio(area, sampled_area[cells.domain])
    mean = cells.total(share * moments.mean)
    spread = ratio(moments.variance * (moments.tows - 1), moments.tows) + (moments.mean - mean[cells.domain]) ** 2
    at_random = ratio(cells.total(share * spread), tows - 1) * cells.total(estimate.weight) ** 2
    if survey.settings.fpc:
        at_random *= 1 - ratio(tows * survey.settings.unit_area, sampled_area)
    columns = {
        "tows": tows,
        "area_sampled": sampled_area / cells.total(cells.area)[:, None],
        "positive_share": ratio(cells.total(moments.positive * estimate.used), tows, np.nan),
        "largest_tow_share": ratio(largest, estimate.index, np.nan),
        "design_effect": ratio(estimate.variance, at_random, np.nan),
        "df": satterthwaite_df(survey, estimate),
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def note_weak_rows(keys: pd.DataFrame, yearly: pd.DataFrame) -> None:
    """Note the years that one tow dominates, and those with no catch."""
    share = yearly["largest_tow_share"].to_numpy()
    # Among few tows, a large share is nothing unusual.
    dominated = np.flatnonzero(share > np.clip(10 / yearly["tows"].to_numpy().clip(min=1), 0.2, 0.5))
    if dominated.size:
        worst = dominated[np.argsort(-share[dominated], kind="stable")[:8]]
        found = [
            f"{share[i]:.0%}{name and ' in ' + name}" for i, name in zip(worst, labels(keys.take(worst)), strict=True)
        ]
        concern(f"One tow dominates the index. The largest tow's share is {listing(found, dominated.size, 8)}.")
    if (empty := np.flatnonzero(yearly["positive_share"] == 0)).size:
        names = listing((name or "the survey" for name in labels(keys.take(empty[:8]))), empty.size, 8)
        concern(f"Nothing was caught in {names}. An index of zero has no CV, and its SE of zero is no precision.")
