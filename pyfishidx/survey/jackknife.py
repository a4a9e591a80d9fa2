"""The covariance of regression coefficients when observations come in clusters, such as the fish of a tow."""

import numpy as np
from numpy.typing import ArrayLike

from pyfishidx.core.types import Floats, Ints


def cluster_information(design: Floats, information: Floats, cluster: Ints) -> Floats:
    """Return each cluster's part of X'WX, as clusters × terms × terms. Clusters are numbered from 0."""
    parts = [[np.bincount(cluster, information * left * right) for right in design.T] for left in design.T]
    return np.moveaxis(np.array(parts), -1, 0)


def jackknife_covariance(design: Floats, information: Floats, residual: Floats, cluster: Ints) -> Floats:
    """Leave out each cluster in turn, by one Newton step from the fit; for least squares that step is exact.

    The score is design' residual, and the information design' diag(information) design. The plain sandwich is too
    small when a few clusters hold most of the fish. The answer is NaN if the fit depends on one cluster alone.
    """
    cluster = np.unique(cluster, return_inverse=True)[1]
    parts = cluster_information(design, information, cluster)
    whole = parts.sum(axis=0)
    rest = whole - parts
    if len(parts) < 2 or np.linalg.eigvals(np.linalg.solve(whole, rest)).real.min() < 1e-9:
        return np.full(whole.shape, np.nan)
    scores = np.column_stack([np.bincount(cluster, residual * term) for term in design.T])
    steps = np.linalg.solve(rest, scores[:, :, None])[:, :, 0]
    return steps.T @ steps * (len(parts) - 1) / len(parts)


def effective_count(sizes: Floats) -> float:
    """Return how many equal clusters would weigh as evenly as these do: (Σw)² / Σw²."""
    return float(sizes.sum() ** 2 / (sizes**2).sum())


def t_quantile(df: ArrayLike, level: float) -> Floats:
    """Return t for a two-sided interval. Infinite degrees of freedom give the normal quantile."""
    from scipy.special import stdtrit

    return stdtrit(np.minimum(np.asarray(df, dtype=float), 1e12), (1 + level) / 2)
