"""The arithmetic of the stratified estimator. Arrays are cells × groups unless said otherwise."""

from typing import NamedTuple

import numpy as np

from pyfishidx.core.types import Floats, Ints


class Moments(NamedTuple):
    """Of the catch rates in each stratum, zeros included."""

    tows: Ints
    positive: Ints
    mean: Floats  # 0 without tows
    variance: Floats  # s², with divisor n − 1; 0 with fewer than two tows
    largest: Floats


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float = 0.0) -> Floats:
    """Divide, with `otherwise` where the divisor is not above zero."""
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise)
    return np.divide(top, bottom, out=out, where=bottom > 0)


def stratum_moments(cell: Ints, group: Ints, rate: Floats, tows_in_cell: Ints, groups: int) -> Moments:
    """Summarise records without writing out the zeros. A NaN rate takes its tow out for that group."""
    size = tows_in_cell.size * groups
    place = cell * groups + group
    tows = np.repeat(tows_in_cell, groups)
    if (dropped := np.isnan(rate)).any():
        tows = tows - np.bincount(place[dropped], minlength=size)
    if not (kept := rate > 0).all():
        place, rate = place[kept], rate[kept]
    positive = np.bincount(place, minlength=size)
    mean = ratio(np.bincount(place, rate, size), tows)
    # Two passes, because sums of squares lose the variance of large, similar catches.
    deviation = rate - mean[place]
    squares = np.bincount(place, deviation * deviation, size) + (tows - positive) * mean**2
    largest = np.zeros(size)
    np.maximum.at(largest, place, rate)
    parts = tows, positive, mean, ratio(squares, tows - 1), largest
    return Moments(*(part.reshape(-1, groups) for part in parts))  # type: ignore[arg-type]
