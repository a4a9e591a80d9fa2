"""The three models of catchability, and how their comparison is laid out and worded."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError
from pyfishidx.core.notes import concern
from pyfishidx.core.types import Floats
from pyfishidx.series.yearly import among

Model = Literal["transitory", "random_walk", "trend"]
# Log-likelihoods closer than this do not choose between two models.
_CLOSE = 2.0


class Estimate(NamedTuple):
    value: float
    se: float
    freedom: float


def check_models(models: Sequence[str]) -> list[str]:
    if not models:
        raise InputError("models is empty. Name at least one of 'transitory', 'random_walk' and 'trend'.")
    return list(dict.fromkeys(models))


def margin(se: Floats | float, freedom: float, level: float) -> Floats:
    from scipy.special import stdtrit

    return stdtrit(freedom, (1 + level) / 2) * se


def model_row(name: str, likelihood: float, baseline: float, parameters: int, drift: Estimate, level: float) -> dict:
    """Describe one model. A drift that the model holds at zero has no SE, and only the trend's is tested."""
    from scipy.special import stdtr

    se = drift.se if name != "transitory" and drift.se > 0 else np.nan
    half = margin(se, drift.freedom, level)
    return {
        "model": name,
        "log_likelihood": likelihood - baseline,
        "aic": 2 * (parameters - likelihood),
        "drift": drift.value,
        "drift_se": se,
        "drift_lower": drift.value - half,
        "drift_upper": drift.value + half,
        "p_value": 2 * stdtr(drift.freedom, -abs(drift.value / se)) if name == "trend" else np.nan,
    }


def lag_correlation(before: Floats, after: Floats) -> float:
    """Correlate residuals about zero and not their mean, because errors that keep one sign are the mark of a drift."""
    both = np.isfinite(before + after)
    scale = np.linalg.norm(before[both]) * np.linalg.norm(after[both])
    return float(before[both] @ after[both] / scale) if both.sum() > 2 and scale > 0 else np.nan


def stack_models(parts: dict[str, dict[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """Join each kind of table over the models, under a first column `model`."""
    return {
        kind: pd.concat({name: part[kind] for name, part in parts.items()}, names=["model"])
        .reset_index("model")
        .reset_index(drop=True)
        for kind in next(iter(parts.values()))
    }


def compare_models(table: pd.DataFrame, keys: pd.DataFrame) -> None:
    """Say where the data do not choose between the models. The table has the same models for each row of `keys`."""
    gain = {name: rows["log_likelihood"].to_numpy() for name, rows in table.groupby("model")}
    if permanent := [gain[name] for name in ("random_walk", "trend") if name in gain]:
        if (weak := np.max(permanent, axis=0) < _CLOSE).any():
            concern(
                f"The data{among(keys, weak)} show no clear permanent change in catchability: no model gains "
                f"{_CLOSE:g} in log-likelihood over transitory variation alone. That does not rule out a slow drift."
            )
        if len(permanent) == 2 and (close := np.abs(permanent[0] - permanent[1]) < _CLOSE).any():
            concern(
                f"The data{among(keys, close)} cannot tell a trend from a random walk: their log-likelihoods differ "
                f"by less than {_CLOSE:g}. The drift describes these years, and should not be projected."
            )
        if len(permanent) == 2 and (walks := permanent[0] - permanent[1] >= _CLOSE).any():
            concern(
                f"A random walk fits{among(keys, walks)} clearly better than a trend. The trend's SE and p-value "
                "assume independent yearly variation about it, and are then too small."
            )
