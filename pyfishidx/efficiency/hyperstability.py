"""How a survey's mean efficiency changes with abundance."""

import numpy as np
import pandas as pd

from pyfishidx.core.keys import group
from pyfishidx.core.types import Floats

_COLUMNS = ["slope", "lower", "upper", "intercept", "exponent", "exponent_lower", "exponent_upper"]


def hyperstability(series: pd.DataFrame, raw: Floats, index: Floats, by_draw: Floats, level: float) -> pd.DataFrame:
    """Regress, for each series, mean efficiency on the raw index, and the log raw on the log corrected index."""
    codes, keys = group(series)
    values = np.full((len(keys), len(_COLUMNS)), np.nan)
    usable = (raw > 0) & (by_draw > 0).all(axis=1)
    for code in range(len(keys)):
        own = (codes == code) & usable
        if own.sum() < 3 or min(np.ptp(raw[own]), np.ptp(index[own])) < 1e-9 * raw[own].max():
            continue
        observed, corrected = raw[own, None], np.column_stack([index[own], by_draw[own]])
        values[code, :4] = _line(observed, observed / corrected, level)
        values[code, 4:] = _line(np.log(corrected), np.log(observed), level)[:3]
    years = np.bincount(codes, usable, len(keys)).astype(np.int64)
    return pd.concat([keys, pd.DataFrame(values, columns=_COLUMNS).assign(years=years)], axis=1)


def _line(x: Floats, y: Floats, level: float) -> tuple[float, float, float, float]:
    """Return the slope, its bounds and the intercept. Columns are the estimate and then each draw.

    The interval holds the scatter of the years about the line and the spread of the slope over the draws.
    """
    from scipy.special import stdtrit

    dx, dy = x - x.mean(axis=0), y - y.mean(axis=0)
    squares = (dx**2).sum(axis=0)
    slopes = (dx * dy).sum(axis=0) / squares
    slope, df = slopes[0], len(x) - 2
    scatter = ((dy[:, 0] - slope * dx[:, 0]) ** 2).sum() / df / squares[0]
    half = np.sqrt(
        stdtrit(df, (1 + level) / 2) ** 2 * scatter + stdtrit(np.inf, (1 + level) / 2) ** 2 * slopes[1:].var()
    )
    return slope, slope - half, slope + half, y[:, 0].mean() - slope * x[:, 0].mean()
