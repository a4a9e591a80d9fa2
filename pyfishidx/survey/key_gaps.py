"""The arithmetic of one age-length key and of its gaps. Counts are ages × lengths × replicates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyfishidx.core.types import Bools, Floats
from pyfishidx.survey.continuation import fit_ages, predict_ages
from pyfishidx.survey.moments import ratio

GAP_RULES = {
    "model": "filled from a continuation-ratio logit",
    "pooled": "filled from other years",
    "unknown": "left of unknown age",
}
# A logit never reaches zero, and its tails would give absent ages indices such as 1e-30, with absurd CVs.
_SMALLEST_SHARE = 1e-4


@dataclass(frozen=True)
class Key:
    """The aged fish of one year and group, and what its rule for gaps draws on."""

    lengths: Floats
    counts: Floats  # ages × lengths
    gaps: str
    other_years: Floats | None  # ages × lengths, under gaps="pooled"

    @cached_property
    def _x(self) -> Floats:
        aged = self.counts.sum(axis=0)
        mean = np.average(self.lengths, weights=aged)
        return (self.lengths - mean) / (np.sqrt(np.average((self.lengths - mean) ** 2, weights=aged)) or 1)

    @cached_property
    def _fitted(self) -> Floats:
        return fit_ages(self.counts[..., None], self._x)

    @property
    def aged(self) -> Bools:
        """Mark the lengths that have aged fish."""
        return np.asarray(self.counts.any(axis=0))

    @property
    def unknown(self) -> Bools:
        """Mark the lengths that the rule for gaps leaves without ages."""
        return np.asarray(~self.proportions.any(axis=0))

    @cached_property
    def proportions(self) -> Floats:
        """Return ages × lengths proportions at age, all zero at a length that is left unknown."""
        shares = ratio(self.counts, self.counts.sum(axis=0))
        gap = ~self.aged
        if self.gaps == "model" and gap.any() and not gap.all():
            fitted = predict_ages(self._fitted, self._x[gap])[..., 0]
            fitted[fitted < _SMALLEST_SHARE] = 0
            shares[:, gap] = fitted / fitted.sum(axis=0)
        elif self.other_years is not None:
            shares[:, gap] = ratio(self.other_years, self.other_years.sum(axis=0))[:, gap]
        return shares

    def resampled(self, numbers: Floats, counts: Floats, rng: np.random.Generator) -> Floats:
        """Age domains × lengths × replicates numbers with the key that each replicate's `counts` make.

        Return domains × (ages, then unknown) × replicates.
        """
        # A replicate that drew none of the aged tows says nothing of the key.
        counts[..., ~counts.any(axis=(0, 1))] = self.counts[..., None]
        aged = counts.sum(axis=0)
        at_age = np.einsum("dlb,alb->dab", ratio(numbers, aged), counts)
        left = numbers * (aged == 0)
        gap = np.flatnonzero(left.any(axis=(0, 2)))
        left = left[:, gap]
        shares = None
        if self.gaps == "model" and gap.size and self.counts.any():
            shares = predict_ages(fit_ages(counts, self._x, self._fitted, tolerance=1e-3), self._x[gap])
        elif self.other_years is not None:
            shares = _resample_shares(self.other_years[:, gap], numbers.shape[2], rng)
        if shares is not None:
            at_age += np.einsum("dlb,alb->dab", left, shares)
            left = left * ~shares.any(axis=0)
        return np.concatenate([at_age, left.sum(axis=1, keepdims=True)], axis=1)


def _resample_shares(counts: Floats, replicates: int, rng: np.random.Generator) -> Floats:
    """Draw each length's proportions at age by the Bayesian bootstrap, which never empties a length."""
    draws = np.zeros((*counts.shape, replicates))
    some = counts > 0
    draws[some] = rng.standard_gamma(counts[some][:, None], (np.count_nonzero(some), replicates))
    return ratio(draws, draws.sum(axis=0))
