"""The factor that converts each catch to another vessel's scale, and how it depends on the calibration."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, plural
from pyfishidx.core.keys import group
from pyfishidx.core.notes import note, warn
from pyfishidx.core.types import Floats, Ints
from pyfishidx.survey.design import Survey
from pyfishidx.survey.measurements import Measured
from pyfishidx.survey.moments import ratio
from pyfishidx.survey.relative_efficiency import Curve


class Factors(NamedTuple):
    value: Floats  # 1 for a catch that is not converted, NaN for one that lacks lengths
    gradient: Floats  # catches × coefficients of the catch's own curve
    curves: list[Curve | None]

    def filled(self, curve: Ints, places: pd.DataFrame, weight: Floats) -> "Factors":
        """Give catches without lengths the weighted mean of the others in their place.

        The columns of `places` go from wide to narrow, and the narrowest place with any lengths is used.
        """
        known = ~np.isnan(self.value)
        if known.all():
            return self
        warn(
            f"{plural(int((~known).sum()), 'catch', 'catches')} without lengths took the mean factor of the converted "
            f"fish in the same {' and '.join(places.columns)}, or failing that of the wider survey."
        )
        both = np.column_stack([self.value, self.gradient])
        weight = np.where(known & (curve >= 0), weight, 0)
        weighted = np.nan_to_num(both) * weight[:, None]
        for columns in range(places.shape[1], -1, -1):
            place = group(places.iloc[:, :columns].reset_index(drop=True).assign(curve=curve))[0]
            sums = np.column_stack([np.bincount(place, part) for part in weighted.T])
            lacking = np.isnan(both[:, 0])
            both[lacking] = ratio(sums, np.bincount(place, weight)[:, None], np.nan)[place[lacking]]
        return Factors(both[:, 0], both[:, 1:], self.curves)


def factors_of(curves: list[Curve | None], curve: Ints, length: Floats | None, power: int) -> Factors:
    """Return efficiency^power for fish of the given curves and lengths. Curve -1 is not converted."""
    terms = max((fit.values.size for fit in curves if fit is not None), default=1)
    value, gradient = np.ones(curve.size), np.zeros((curve.size, terms))
    for code, fit in enumerate(curves):
        if fit is not None and (rows := np.flatnonzero(curve == code)).size:
            basis = fit.basis(np.zeros(rows.size) if length is None else length[rows])
            value[rows] = np.exp(power * basis @ fit.values)
            gradient[rows, : fit.values.size] = power * value[rows, None] * basis
    return Factors(value, gradient, curves)


def factors_by_length(
    survey: Survey, curves: list[Curve | None], curve: Ints, measured: Measured, power: int, exponent: float
) -> Factors:
    """Return for each record of a survey the mean factor of its measured fish, by number or by weight."""
    record, amount = measured.record, measured.count * measured.length**exponent
    sampled = np.bincount(record, amount, curve.size)
    share = ratio(amount, sampled[record])
    check_lengths(curves, curve[record], measured.length, share * survey.record_rate[record])
    fish = factors_of(curves, curve[record], measured.length, power)
    value, gradient, _ = factors_of(curves, curve, np.full(curve.size, np.nan), power)
    own = (curve >= 0) & (sampled > 0)
    value[own] = np.bincount(record, share * fish.value, curve.size)[own]
    gradient[own] = np.column_stack([np.bincount(record, share * part, curve.size) for part in fish.gradient.T])[own]
    cell = survey.record_cell
    places = pd.DataFrame({"year": survey.cells.survey[cell], "stratum": cell})
    # Species that share one curve must not borrow each other's lengths, unless one has none at all.
    if len(survey.groups) > 1:
        places.insert(0, "group", survey.record_group)
    return Factors(value, gradient, curves).filled(curve, places, survey.record_rate)


def check_lengths(curves: list[Curve | None], curve: Ints, length: Floats, amount: Floats) -> None:
    """Report the share of the converted catch that lies outside the calibrated lengths."""
    limits = np.array([(np.nan, np.nan) if fit is None else fit.limits for fit in [*curves, None]])[curve]
    rated = ~np.isnan(limits[:, 0] + length) & (amount > 0)
    if not rated.any():
        return
    length, amount, (smallest, largest) = length[rated], amount[rated], limits[rated].T
    share = amount[(length < smallest) | (length > largest)].sum() / amount.sum()
    found = (
        f"{share:.1%} of the converted catch lies outside the lengths that both vessels caught ({smallest.min():g} to "
        f"{largest.max():g}; the survey's run from {length.min():g} to {length.max():g})."
    )
    if share > 0.75:
        raise InputError(f"{found} Use one unit of length in the survey and the calibration, not mm and cm.")
    if share > 0:
        (warn if share > 0.05 else note)(f"{found} Those fish took the efficiency at the nearest end.")
