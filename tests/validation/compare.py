"""What each check_*.py uses. A validation module has `run()`, which yields `Row`s."""

from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    """One comparison with a published number, with R, or with a simulation's truth."""

    what: str
    against: str
    measured: str
    tolerance: str
    met: bool


def largest_relative_error(ours, theirs):
    ours, theirs = np.asarray(ours, dtype=float), np.asarray(theirs, dtype=float)
    assert ours.shape == theirs.shape and ours.size
    return float(np.max(np.abs(ours - theirs) / np.where(theirs == 0, 1, np.abs(theirs))))


def agrees(what, against, ours, theirs, tolerance):
    """Compare by the largest relative error."""
    error = largest_relative_error(ours, theirs)
    return Row(what, against, f"{error:.2g}", f"{tolerance:g}", error <= tolerance)
