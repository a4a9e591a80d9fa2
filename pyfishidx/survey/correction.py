"""The efficiency correction that a corrected index carries, for the steps that take it as their survey."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError
from pyfishidx.core.result import Result
from pyfishidx.core.types import Floats, Ints
from pyfishidx.survey.design import Survey


class Curve(NamedTuple):
    """Draws of q = asymptote + sign × exp(−(slope × backscatter + intercept)).

    With a sign of 1 this is equation 7c of Kotwicki et al. (2014). With −1 it rises to its asymptote.
    """

    asymptote: Floats
    slope: Floats
    intercept: Floats
    sign: Floats

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Curve":
        """Return the curve in a table that has been checked."""
        sign = table["sign"].to_numpy(dtype=float) if "sign" in table else np.ones(len(table))
        asymptote, slope, intercept = (table[name].to_numpy(dtype=float) for name in cls._fields[:3])
        return cls(asymptote, slope, intercept, sign)

    def table(self) -> pd.DataFrame:
        """Return a row for each draw, with a column `sign` only if the paper's equation does not do."""
        table = pd.DataFrame(self._asdict())
        return table.drop(columns="sign") if (self.sign == 1).all() else table

    def take(self, draws: Ints | slice) -> "Curve":
        return Curve(*(part[draws] for part in self))

    def efficiency(self, backscatter: Floats) -> Floats:
        """Return tows × draws efficiencies."""
        q = np.multiply.outer(backscatter, -self.slope)
        q -= self.intercept
        with np.errstate(over="ignore"):
            np.exp(q, out=q)
        if (self.sign != 1).any():
            q *= self.sign
        q += self.asymptote
        return q


@dataclass(frozen=True)
class Correction:
    """What to multiply each record's raw catch rate by. Arrays follow `Survey.record_rate`."""

    curve: Curve
    backscatter: Floats
    mean: Floats  # of 1/q over all draws

    @property
    def count(self) -> int:
        """Return the number of draws."""
        return self.curve.slope.size

    def multipliers(self, draws: Ints | slice, records: Ints | slice) -> Floats:
        """Return draws × records values of 1/q."""
        q = self.curve.take(draws).efficiency(self.backscatter[records])
        return np.reciprocal(q, out=q).T


def read_correction(result: Result, design: Survey) -> Correction | None:
    """Return the correction of a corrected index, and None for a plain stratified one."""
    if result.meta.get("method") != "corrected_index":
        return None
    records = result.details["efficiency"]
    raw = records["raw_rate"].to_numpy(dtype=float, na_value=np.nan)
    if raw.size != design.record_rate.size or not np.allclose(raw, design.record_rate, 1e-9, 0, equal_nan=True):
        raise InputError("survey's details have been edited, so they no longer match. Run corrected_index again.")
    # A dropped catch has neither, and its rate stays missing whatever it is multiplied by.
    backscatter = records["backscatter"].to_numpy(dtype=float, na_value=0.0)
    efficiency = records["efficiency"].to_numpy(dtype=float, na_value=1.0)
    return Correction(Curve.of(result.details["curve"]), backscatter, 1 / efficiency)
