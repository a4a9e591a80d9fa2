"""Curves that are not fitted here: a user's own table of draws, and the published one for pollock."""

from typing import Any

import numpy as np

from pyfishidx.core.errors import InputError
from pyfishidx.core.loading import as_result
from pyfishidx.core.notes import concern, warn
from pyfishidx.core.resampling import generator
from pyfishidx.core.table import Table
from pyfishidx.core.types import ResultLike
from pyfishidx.survey.correction import Curve

MAX_DRAWS = 20_000
POLLOCK = "walleye pollock in the eastern Bering Sea, caught with the 83–112 Eastern otter trawl"

# Table 1 of Kotwicki et al. (2014): the asymptote, slope and intercept of equation 7c.
_MEANS = np.array([0.447, 0.00046, 0.645])
_SDS = np.array([0.035, 0.00014, 0.059])


def is_pollock(source: object) -> bool:
    return isinstance(source, str) and source.strip().casefold() == "pollock"


def pollock_curve(draws: int) -> Curve:
    """Return the same draws at every call, with exactly the published means and SDs."""
    normal = generator(2014).standard_normal((draws, 3))
    normal[:, 1] = np.exp(0.3 * normal[:, 1])  # skewed, because a normal slope is now and then negative
    values = _MEANS + _SDS * (normal - normal.mean(axis=0)) / normal.std(axis=0, ddof=1)
    concern(
        f"The curve is that of {POLLOCK} (Table 1 of Kotwicki et al. 2014). It says nothing about other species "
        "or gears. The table gives no correlations, so its three parameters were drawn independently."
    )
    return Curve(values[:, 0], values[:, 1], values[:, 2], np.ones(draws))


def read_curve(source: ResultLike, columns: tuple[str, str, str], groups: list[str]) -> tuple[Curve, dict[str, Any]]:
    """Return the draws, in an order that does not depend on the table's, and what is known about them."""
    if is_pollock(source):
        return pollock_curve(1000), {"species": POLLOCK}
    result = as_result(source)
    if result is not None and result.meta.get("method") == "acoustic_efficiency":
        raise InputError("curve is a result of acoustic_efficiency. Pass it through efficiency_curve first.")
    table = Table(result or source, "curve")
    if len(table) > MAX_DRAWS:
        raise InputError(f"{table.name} has {len(table):,} draws, past the limit of {MAX_DRAWS:,}. Thin them.")
    for name in groups:
        if table.find(name) and table.key(name).nunique() > 1:
            raise InputError(
                f"{table.name} holds curves for several values of {name!r}, but its rows must be draws of one "
                "curve. Correct each group's own survey with its own curve."
            )
    asymptote, slope, intercept = (table.number(name) for name in columns)
    sign = table.number("sign") if table.find("sign") else np.ones(len(table))
    table.refuse(np.abs(sign) != 1, "sign", "a value other than 1 or -1", "Without the column, every sign is 1.")
    if len(table) == 1:
        warn("The curve has one draw, so it counts as known exactly and the SEs hold sampling error only.")
    for text in result.meta.get("concerns", []) if result else []:
        concern(f"From the curve: {text}")
    curve = Curve(asymptote, slope, intercept, sign)
    return curve.take(np.lexsort(curve)), result.meta if result else {}
