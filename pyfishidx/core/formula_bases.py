"""Polynomial and spline bases with R's columns. Each is set up on the data and can then be applied to any values."""

from collections.abc import Callable

import numpy as np

from pyfishidx.core.types import Floats

Basis = Callable[[Floats], Floats]


def orthogonal_polynomials(x: Floats, degree: int) -> Basis:
    """Return the polynomials of degree 1 and up that are orthonormal over `x`, by their three-term recurrence."""
    centres, norms = [], [np.sqrt(x.size)]
    before, current = np.zeros(x.size), np.full(x.size, 1 / norms[0])
    for _ in range(degree):
        centres.append(x @ current**2)
        following = (x - centres[-1]) * current - norms[-1] * before
        norms.append(np.linalg.norm(following))
        before, current = current, following / norms[-1]

    def basis(values: Floats) -> Floats:
        columns = [np.zeros(values.size), np.full(values.size, 1 / norms[0])]
        for k in range(degree):
            columns.append(((values - centres[k]) * columns[-1] - norms[k] * columns[-2]) / norms[k + 1])
        return np.array(columns[2:]).T

    return basis


def b_splines(knots: Floats, ends: Floats, degree: int, intercept: bool) -> Basis:
    """Return B-splines. Beyond the ends the outer pieces go on."""
    from scipy.interpolate import BSpline

    sequence = np.sort(np.concatenate([np.repeat(ends, degree + 1), knots]))
    return BSpline(sequence, np.eye(sequence.size - degree - 1)[:, not intercept :], degree)


def natural_splines(knots: Floats, ends: Floats, intercept: bool) -> Basis:
    """Return the cubic splines that have no curvature at the ends and are straight beyond them."""
    from scipy.interpolate import BSpline

    sequence = np.sort(np.concatenate([np.repeat(ends, 4), knots]))
    columns = np.eye(sequence.size - 4)[:, not intercept :]
    curvature = BSpline(sequence, columns, 3)(ends, nu=2)
    spline = BSpline(sequence, columns @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:], 3)

    def basis(values: Floats) -> Floats:
        inside = np.clip(values, *ends)
        found = spline(inside)
        beyond = np.flatnonzero(values != inside)
        found[beyond] += (values - inside)[beyond, None] * spline(inside[beyond], nu=1)
        return found

    return basis
