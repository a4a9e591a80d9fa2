"""Predicting weight or maturity from a fitted result, with the uncertainty of its parameters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.keys import match
from pyfishidx.core.loading import require_result
from pyfishidx.core.signatures import names_of
from pyfishidx.core.types import Floats, Ints, ResultLike


def logistic(linear: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(linear / 2)


@dataclass(frozen=True)
class Curves:
    """A straight line for each group: log mean weight on log length, or logit maturity on length or age."""

    name: str  # the argument it came in by
    method: str
    at: str  # "length" or "age"
    keys: pd.DataFrame
    coefficients: Floats  # groups × (intercept, slope); NaN where no curve could be fitted
    covariance: Floats  # groups × 2 × 2
    limits: Floats  # groups × (smallest, largest) of the fish fitted

    def rows(self, keys: pd.DataFrame) -> Ints:
        """Return the curve for each row of `keys`, or -1 where there is none. Further columns are ignored."""
        spelled = {str(name).strip().casefold(): name for name in keys.columns}
        if lacking := [name for name in self.keys.columns if name.strip().casefold() not in spelled]:
            raise InputError(
                f"{self.name} has a curve for each {listing(lacking)}, but the numbers are not split that way. "
                "Fit it again without that column, or add the column to the numbers' by."
            )
        found = match(keys[[spelled[name.strip().casefold()] for name in self.keys.columns]], self.keys)
        return np.where(np.isnan(self.coefficients[found, 1]), -1, found)

    def predict(self, rows: Ints, x: Floats, coefficients: Floats | None = None) -> Floats:
        """Return mean weight or proportion mature; NaN for row -1. Draws of the coefficients add a first axis."""
        own = (self.coefficients if coefficients is None else coefficients)[..., rows, :]
        if self.method == "length_weight":
            values = np.exp(own[..., 0]) * x ** own[..., 1]
        else:
            values = logistic(own[..., 0] + own[..., 1] * x)
        return np.where(rows < 0, np.nan, values)

    def draw(self, rng: np.random.Generator, replicates: int) -> Floats:
        """Return replicates × groups × 2 normal draws of the coefficients; NaN where they have no covariance."""
        first, both, second = self.covariance[:, 0, 0], self.covariance[:, 0, 1], self.covariance[:, 1, 1]
        shared = np.divide(both, np.sqrt(first), out=np.zeros_like(both), where=first != 0)
        z = rng.standard_normal((2, replicates, first.size))
        errors = np.sqrt(first) * z[0], shared * z[0] + np.sqrt(np.maximum(second - shared**2, 0)) * z[1]
        return self.coefficients + np.stack(errors, axis=-1)


def read_curves(source: ResultLike, name: str, method: str) -> Curves:
    """Return the curves in the argument `name`, a result of "length_weight" or "maturity_ogive"."""
    result = require_result(source, name, method)
    table, at = result.table, result.meta.get("at", "length")
    intercept, slope = ("log_a", "b") if method == "length_weight" else ("intercept", "slope")

    def numbers(*columns: str) -> Floats:
        return table[list(columns)].to_numpy(dtype=float, na_value=np.nan)

    first, second, both = numbers(f"{intercept}_se", f"{slope}_se", "covariance").T
    covariance = np.stack([first**2, both, both, second**2], axis=1).reshape(-1, 2, 2)
    keys = table[names_of(result.meta.get("by"))]
    return Curves(name, method, at, keys, numbers(intercept, slope), covariance, numbers("smallest", "largest"))
