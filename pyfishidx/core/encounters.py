"""The one rule of all models for a year in which no record, or every record, has a catch.

The likelihood is then highest where the year's chance of a catch is exactly 0 or 1. Its records say nothing
about the other effects on that chance, so they are left out of that part of the fit and the limit is used.
"""

from collections.abc import Sequence

import numpy as np

from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.index import normal_quantile
from pyfishidx.core.keys import key_text
from pyfishidx.core.notes import note, warn
from pyfishidx.core.types import Bools, Floats, Ints


def extreme_years(year: Ints, catch: Floats, names: Sequence[object], *, delta: bool) -> tuple[Bools, Bools]:
    """Mark the years without a catch and, for a delta model, those without a zero. `year` indexes `names`."""
    if not delta and catch.all():
        return np.zeros(len(names), dtype=bool), np.zeros(len(names), dtype=bool)
    records, positive = np.bincount(year, minlength=len(names)), np.bincount(year[catch > 0], minlength=len(names))
    if not positive.any():
        raise InputError("Every catch is zero, so there is nothing to fit. Check the column of the catch.")
    empty, full = (records > 0) & (positive == 0), (records > 0) & (positive == records) & delta
    texts = np.array([key_text(name) for name in names])
    if empty.any():
        warn(
            f"No positive catch in {listing(texts[empty], most=20)}. The index there is 0, with no CV, and those "
            "records were left out of the fit. Its upper limit comes from the number of records."
        )
    if full.any():
        note(
            f"Only positive catches in {listing(texts[full], most=20)}. The chance of a catch there is taken as 1, "
            "so the index and its SE come from the positive part alone."
        )
    return empty, full


def empty_year_limits(index: Floats, year: Ints, catch: Floats, level: float = 0.95) -> tuple[Floats, Floats]:
    """Return an SE and an upper limit for each year of one series, to be used in the years without a catch.

    The limit is the exact binomial one for the share of positive records, times the other years' median index per
    unit of that share. The SE is the 95% limit over 1.96.
    """
    records = np.maximum(np.bincount(year, minlength=index.size), 1)
    share = np.bincount(year[catch > 0], minlength=index.size) / records
    known = (share > 0) & np.isfinite(index)
    when_positive = np.median(index[known] / share[known])

    def limit(confidence: float) -> Floats:
        return when_positive * (1 - ((1 - confidence) / 2) ** (1 / records))

    return limit(0.95) / normal_quantile(0.95), limit(level)
