"""The covariance of regression coefficients when observations come in clusters, such as the fish of a tow."""

import numpy as np
from numpy.typing import ArrayLike

from pyfishidx.core.types import Floats, Ints


def cluster_sums(values: Floats, cluster: Ints) -> Floats:
    """Add up the rows of each cluster. Clusters are numbered from 0."""
    return np.column_stack([np.bincount(cluster, column) for column in values.T])


def jackknife_covariance(design: Floats, information: Floats, residual: Floats, cluster: Ints) -> Floats:
    """Return the covariance of a fit whose score is design' residual and information design' W design."""
    cluster = np.unique(cluster, return_inverse=True)[1]
    parts = np.stack([cluster_sums(design * (information * term)[:, None], cluster) for term in design.T], axis=1)
    return leave_one_out(parts, cluster_sums(design * residual[:, None], cluster))


def leave_one_out(information: Floats, scores: Floats) -> Floats:
    """Leave out each cluster in turn, by one Newton step from the fit; for least squares that step is exact.

    The arguments hold each cluster's part. The plain sandwich is too small when a few clusters hold most of the
    fish. The answer is NaN if the fit depends on one cluster alone.
    """
    whole, clusters = information.sum(axis=0), len(information)
    rest = whole - information
    if clusters < 2 or np.linalg.eigvals(np.linalg.pinv(whole) @ rest).real.min() < 1e-7:
        return np.full(whole.shape, np.nan)
    steps = np.linalg.solve(rest, scores[:, :, None])[:, :, 0]
    return steps.T @ steps * (clusters - 1) / clusters


def effective_count(sizes: np.ndarray) -> float:
    """Return how many equal clusters would weigh as evenly as these do: (Σw)² / Σw²."""
    return float(sizes.sum() ** 2 / (sizes**2).sum())


def t_quantile(df: ArrayLike, level: float) -> Floats:
    """Return t for a two-sided interval. Infinite degrees of freedom give the normal quantile."""
    from scipy.special import stdtrit

    return stdtrit(np.minimum(np.asarray(df, dtype=float), 1e12), (1 + level) / 2)
