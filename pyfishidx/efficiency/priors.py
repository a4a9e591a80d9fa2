"""Model D's covariates and uniform priors, and the check for a posterior that leans on a bound."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, suggestion
from pyfishidx.core.notes import warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints

MAX_COVARIATES = 15
_POSITIVE = ("catchability_ratio", "a", "sigma")


def read_covariates(tows: Table, columns: Sequence[str], rows: Ints) -> pd.DataFrame:
    """Return the covariates of the tows that are fitted."""
    names = list(dict.fromkeys(tows.require(name) for name in columns))
    if len(names) > MAX_COVARIATES or "intercept" in names:
        raise InputError(f"A term takes at most {MAX_COVARIATES} covariates, and none called 'intercept'.")
    fitted = np.isin(np.arange(len(tows)), rows)
    values = pd.DataFrame(index=range(rows.size))
    for name in names:
        column = tows.number(name, allow_missing=True)
        tows.refuse(np.isnan(column) & fitted, name, "a missing value", "Fill it in or remove the tow.", quote=False)
        values[name] = column[rows]
        if np.ptp(column[rows]) == 0 or np.linalg.matrix_rank(values.corr(), 1e-10) < values.shape[1]:
            raise InputError(
                f"{tows.name}, column {name!r}, is constant or follows from the covariates before it, so its effect "
                "cannot be estimated. Leave it out."
            )
    return values


def terms(covariates: pd.DataFrame) -> Floats:
    """Return terms × tows: ones, then the covariates about their means."""
    return np.vstack([np.ones(len(covariates)), (covariates - covariates.mean()).to_numpy(dtype=float).T])


def prior_bounds(
    trawl: Floats, b: pd.DataFrame, c: pd.DataFrame, lower: Mapping[str, float], upper: Mapping[str, float]
) -> pd.DataFrame:
    """Return each parameter's name and bounds. The defaults follow the data's units."""

    def coefficients(letter: str, covariates: pd.DataFrame) -> dict[str, tuple[float, float]]:
        return {f"{letter}_{name}": (-1.5 / sd, 1.5 / sd) for name, sd in covariates.std().items()}

    bounds = {
        "catchability_ratio": (0.01, 5.0),
        "a": (np.median(trawl) / 10, 20 * trawl.max()),
        "b_intercept": (-5.0, 4.0),
        **coefficients("b", b),
        "c_intercept": (np.log(np.quantile(trawl, 0.1)) - 5, np.log(trawl.max())),
        **coefficients("c", c),
        "sigma": (0.01, 5.0),
    }
    for name in (*lower, *upper):
        if name not in bounds:
            raise InputError(
                f"A prior is given for {name!r}, which is no parameter.{suggestion(str(name), bounds)} "
                f"They are {listing(bounds, most=40)}."
            )
    rows = []
    for name, default in bounds.items():
        low, high = lower.get(name, default[0]), upper.get(name, default[1])
        if low >= high or (name in _POSITIVE and low < 0):
            floor = ", and not negative" if name in _POSITIVE else ""
            raise InputError(
                f"prior_lower for {name!r} must be below prior_upper{floor}; they are {low:g} and {high:g}."
            )
        # The mode is sought on the log scale, which has no zero.
        rows.append((name, max(low, 1e-9 * high) if name in _POSITIVE else low, high))
    return pd.DataFrame(rows, columns=["parameter", "prior_lower", "prior_upper"])


def piled(priors: pd.DataFrame, samples: Floats) -> list[str]:
    """Say for each parameter which bounds cut its posterior off, and warn of them.

    A bound does so if the outer 5% of the samples are squeezed, as by a wall two SDs from a normal's mean.
    """
    low, middle, high = np.quantile(samples, [0.05, 0.5, 0.95], axis=0)
    sides = []
    for i, (name, lower, upper) in enumerate(priors.itertuples(index=False)):
        left = np.array([lower, low[i], middle[i]])
        tail, body = np.diff(np.log(left) if name in _POSITIVE else left)
        at_lower, at_upper = tail < 0.3 * body, upper - high[i] < 0.3 * (high[i] - middle[i])
        sides.append(["none", "lower", "upper", "both"][int(at_lower) + 2 * int(at_upper)])
    found = {name: side for name, side in zip(priors["parameter"], sides, strict=True) if side != "none"}
    if found:
        hint = ""
        if found.get("a") in ("upper", "both"):
            hint = (
                " For a, the upper bound means that these tows show no clear fall in efficiency with density. "
                "Model D cannot describe a rise."
            )
        if found.get("b_intercept") == "lower":
            hint += " For b_intercept, the lower bound means that this term fades out, which raises the ratio."
        warn(
            "The posterior is piled against a bound of its prior for "
            f"{listing((f'{name} ({side})' for name, side in found.items()), most=40)}. There the bound decides the "
            f"answer, not the data: see whether other priors change the efficiencies, or drop covariates.{hint}"
        )
    return sides
