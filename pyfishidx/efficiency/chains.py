"""Whether Markov chains have mixed. Samples are steps × chains × quantities."""

import numpy as np

from pyfishidx.core.types import Floats
from pyfishidx.survey.moments import ratio


def normal_scores(samples: Floats) -> Floats:
    """Replace values by the normal quantiles of their ranks, so that a long tail does not sway a diagnostic."""
    from scipy.special import ndtri

    flat = samples.reshape(-1, samples.shape[2]).T
    scores = np.empty(flat.shape)
    quantiles = ndtri((np.arange(flat.shape[1]) + 0.5) / flat.shape[1])
    np.put_along_axis(scores, np.argsort(flat, axis=1), quantiles[None], axis=1)
    return scores.T.reshape(samples.shape)


def r_hat(samples: Floats, ensembles: int) -> Floats:
    """Return split R-hat, of the values or of their spread, whichever is worse.

    Walkers of one ensemble steer each other, so each half of a whole ensemble counts as one chain.
    """
    worst = np.zeros(samples.shape[2])
    for values in (samples, np.abs(samples - samples.mean(axis=(0, 1)))):
        halves = values.reshape(2, len(values) // 2, ensembles, -1, values.shape[2])
        within = halves.var(axis=(1, 3), ddof=1).mean(axis=(0, 1))
        between = halves.mean(axis=(1, 3)).var(axis=(0, 1), ddof=1)
        worst = np.maximum(worst, np.sqrt(1 + ratio(between, within, np.inf)))
    return worst


def effective_size(samples: Floats) -> Floats:
    """Return the effective number of samples. Chains that sit in different places lower it."""
    from scipy.fft import irfft, rfft

    steps, chains = samples.shape[:2]
    means = samples.mean(axis=0)
    spectrum = rfft(samples - means, 2 * steps, axis=0)
    autocovariance = irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), axis=0)[:steps] / steps
    within = autocovariance[0] * steps / (steps - 1)
    correlation = 1 - ratio(within - autocovariance, autocovariance[0] + means.var(axis=0, ddof=1))
    correlation[0] = 1
    # Geyer's rule: add pairs of lags while they are positive, and never let them grow.
    pairs = np.minimum.accumulate(np.maximum(correlation[0:-1:2] + correlation[1::2], 0), axis=0)
    return steps * chains / np.maximum(2 * pairs.sum(axis=0) - 1, 1)
