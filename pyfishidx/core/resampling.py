"""Seeds, and bootstrap weights for the tows of a stratum."""

import secrets

import numpy as np

from pyfishidx.core.errors import InputError
from pyfishidx.core.types import Floats

MAX_REPLICATES = 100_000


def choose_seed(seed: int | None) -> int:
    """Return the seed to use and record. A new one fits in an R integer."""
    if seed is not None and seed < 0:
        raise InputError(f"seed must be zero or more, not {seed}.")
    return secrets.randbelow(2**31 - 1) if seed is None else seed


def generator(seed: int, *task: int) -> np.random.Generator:
    """Return the random stream of one numbered task, the same on whichever worker it runs."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=task))


def check_replicates(replicates: int, *, allow_zero: bool = False) -> None:
    if not (2 <= replicates <= MAX_REPLICATES or (allow_zero and replicates == 0)):
        zero = ", or 0 for none" if allow_zero else ""
        raise InputError(f"replicates must be from 2 to {MAX_REPLICATES:,}{zero}; it is {replicates:,}.")


def bootstrap_weights(
    rng: np.random.Generator, tows: int, replicates: int, *, rescaled: bool = True, sampled_share: float = 0.0
) -> Floats:
    """Return replicates × tows weights for one stratum. Each row sums to `tows`.

    Rao and Wu's rescaling draws n − 1 of the n tows, which makes the variance of a weighted mean s²/n,
    times 1 − `sampled_share`. The naive bootstrap draws n, and understates it by (n − 1)/n.
    """
    if tows < 2:
        return np.ones((replicates, tows))
    draws = tows - 1 if rescaled else tows
    picked = rng.integers(0, tows, (replicates, draws)) + np.arange(replicates)[:, None] * tows
    counts = np.bincount(picked.ravel(), minlength=replicates * tows).reshape(replicates, tows)
    shrink = np.sqrt(1 - sampled_share)
    return counts * (shrink * tows / draws) + (1 - shrink)
