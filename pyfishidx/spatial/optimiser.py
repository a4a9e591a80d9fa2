"""Maximising the Laplace approximation, and the covariance of the estimates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyfishidx.core.errors import FitError
from pyfishidx.core.types import Bools, Floats
from pyfishidx.spatial.laplace import Laplace, State

MAX_STEPS = 150
_MEMORY = 6
_CLOSE = 1e-5  # twice the log-likelihood still to be gained, at which the Hessian is taken
_DIFFERENCE = 2e-5
_FLAT = 1e-3  # a curvature below this is an SE above 30 on a log or logit scale
COLLAPSED = 0.01  # a field's SD on the link scale


class Fit(NamedTuple):
    """The optimum. Parameters that are not `free` count as known: they are at a limit, or `flat`.

    `nudged` has, for each free parameter, θ and the mode a small step along it.
    """

    state: State
    covariance: Floats
    free: Bools
    at_limit: Bools
    flat: Bools
    nudged: dict[int, tuple[Floats, Floats]]
    origin: tuple[Floats, Floats]


def limits(model: Laplace, spacing: float, extent: float) -> Floats:
    """Return the lower and upper bounds of θ. Beyond them the likelihood is flat, or rounding takes over."""
    process = [(-7.6, 7.6) if name == "rho" else np.log([1e-3, 200]) for name in model.process.names]
    fixed = [(-np.inf, np.inf)] * model.data.design.shape[1]
    return np.array([*fixed, np.log([spacing / 10, 20 * extent]), *process, *model.data.family.bounds]).T


def start(model: Laplace, spacing: float, extent: float) -> Floats:
    data = model.data
    beta = np.linalg.lstsq(data.design, np.full(len(data.offset), data.family.level(data.offset)))[0]
    # If no two surveys are an odd number of years apart, the likelihood is level at ρ = 0.
    rho = 0.0 if (np.diff(model.process.times) == 1).any() else 1.5
    process = [{"sigma_spatial": 0.0, "sigma_spatiotemporal": -0.4, "rho": rho}[name] for name in model.process.names]
    family = data.family.start(data.design @ beta + data.offset)
    return np.hstack([beta, np.log(max(extent / 8, 2 * spacing)), process, family])


def _positive(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return vectors * np.maximum(np.abs(values), 1e-8) @ vectors.T


def _pressed(state: State, bounds: Floats) -> Bools:
    """Mark the parameters that are at a bound and would go beyond it."""
    return ((state.theta <= bounds[0]) & (state.gradient > 0)) | ((state.theta >= bounds[1]) & (state.gradient < 0))


def _direction(curvature: Floats, state: State, bounds: Floats) -> tuple[Floats, float]:
    """Return a Newton step that is cut to a safe length, and the fall that the gradient promises along it."""
    free, step = ~_pressed(state, bounds), np.zeros(len(state.theta))
    values, vectors = np.linalg.eigh(curvature[np.ix_(free, free)])
    values, along = np.maximum(values, 1e-8), vectors.T @ state.gradient[free]
    # A weak direction is cut short on its own, so that it does not hold back the others.
    step[free] = -vectors @ np.clip(along / values, -1, 1)
    return step, float(-state.gradient @ step)


def _advance(model: Laplace, state: State, step: Floats, bounds: Floats) -> State | None:
    """Return a better point along the step, if there is one."""
    length = 1.0
    for _ in range(12):
        theta = np.clip(state.theta + length * step, *bounds)
        expected = min(float(state.gradient @ (theta - state.theta)), 0.0)
        try:
            found = model.evaluate(theta, state)
        except np.linalg.LinAlgError:
            length /= 4
            continue
        if found.value <= state.value + 1e-4 * expected + 1e-12 * abs(state.value):
            return found if np.isfinite(found.gradient).all() else None
        length *= np.clip(np.nan_to_num(-expected / (2 * (found.value - state.value - expected))), 0.1, 0.5)
        del found
    return None


def _descend(model: Laplace, theta: Floats, bounds: Floats, tick: Callable[[], None]) -> State:
    """Take quasi-Newton steps: the average information at each point, corrected by the last few secants."""
    state = model.evaluate(theta)
    secants: list[tuple[Floats, Floats]] = []
    for _ in range(MAX_STEPS):
        tick()
        curvature = _positive(model.information(state))
        for moved, change in secants[-_MEMORY:]:
            pushed = curvature @ moved
            curvature += np.outer(change, change) / (change @ moved) - np.outer(pushed, pushed) / (pushed @ moved)
        step, decrement = _direction(curvature, state, bounds)
        if decrement < _CLOSE:
            break
        if (found := _advance(model, state, step, bounds)) is None:
            if not secants:
                break
            secants.clear()
            continue
        moved, change = found.theta - state.theta, found.gradient - state.gradient
        if decrement > 20:
            secants.clear()  # so far from the optimum, the curvature is not the same for two steps
        elif moved @ change > 1e-6 * np.linalg.norm(moved) * np.linalg.norm(change):
            secants.append((moved, change))
        state = found
    return state


def _search(model: Laplace, theta: Floats, bounds: Floats, tick: Callable[[], None]) -> State:
    state = _descend(model, theta, bounds, tick)
    # Surveys in every second year see mostly ρ², so there can be a second optimum of the other sign.
    if model.process.kind == "ar1" and 0 < np.mean(np.diff(model.process.times) % 2) < 1:
        mirrored, value = state.theta.copy(), state.value
        mirrored[model.data.design.shape[1] + model.names.index("rho")] *= -1
        if model.evaluate(mirrored, state).value < value:
            del state
            return _descend(model, mirrored, bounds, tick)
    return state


def field_sd(model: Laplace, theta: Floats) -> dict[str, float]:
    """Return each field's typical SD at the vertices. It is below σ when the range is too short for the mesh."""
    parts = model.split(theta)
    unit = np.sqrt(np.median(model.spectrum.vectors**2 @ model.spectrum.scales(np.exp(parts.log_range)) ** 2))
    pairs = zip(model.process.names, parts.process, strict=True)
    return {name: float(min(unit, 1) * np.exp(value)) for name, value in pairs if name != "rho"}


def _idle(model: Laplace, theta: Floats) -> Bools:
    """Mark the parameters of collapsed fields, on which nothing depends."""
    sd = field_sd(model, theta)
    idle = {name for name in sd if sd[name] < COLLAPSED}
    idle |= {"range"} if len(idle) == len(sd) else set()
    idle |= {"rho"} if "sigma_spatiotemporal" in idle else set()
    return np.array([False] * model.data.design.shape[1] + [name in idle for name in model.names])


def _curvature(model: Laplace, state: State, bounds: Floats, tick: Callable[[], None]) -> Fit:
    """Difference the exact gradient, and set aside the parameters in which the Hessian is not positive."""
    size, fixed = len(state.theta), model.data.design.shape[1]
    at_limit = (state.theta <= bounds[0]) | (state.theta >= bounds[1])
    free = ~(at_limit | _idle(model, state.theta))
    hessian, nudged = np.zeros((size, size)), {}
    for column in np.flatnonzero(free):
        tick()
        near = model.evaluate(state.theta + _DIFFERENCE * np.eye(size)[column], state)
        hessian[column] = (near.gradient - state.gradient) / _DIFFERENCE
        nudged[int(column)] = near.theta, near.mode
        del near
    hessian, flat = (hessian + hessian.T) / 2, np.zeros(size, dtype=bool)
    if np.linalg.eigvalsh(hessian[:fixed, :fixed])[0] < -_FLAT:
        raise FitError(
            "The Hessian is not positive definite in the fixed effects, so they have no standard errors. "
            "Remove terms, merge levels that have few positive tows, or try another family."
        )
    # A level of a factor without any catch has a coefficient whose curvature is lost in rounding.
    hessian[:fixed, :fixed] = _positive(hessian[:fixed, :fixed])
    profile = hessian - hessian[:, :fixed] @ np.linalg.solve(hessian[:fixed, :fixed], hessian[:fixed])
    while (rest := fixed + np.flatnonzero(free[fixed:])).size:
        values, vectors = np.linalg.eigh(profile[np.ix_(rest, rest)])
        if values[0] > _FLAT:
            break
        weakest = rest[np.abs(vectors[:, 0]).argmax()]
        free[weakest], flat[weakest] = False, True
    covariance = np.zeros((size, size))
    covariance[np.ix_(free, free)] = np.linalg.inv(hessian[np.ix_(free, free)])
    return Fit(state, covariance, free, at_limit, flat, nudged, (state.theta, state.mode))


def maximise(model: Laplace, spacing: float, extent: float, tick: Callable[[], None]) -> Fit:
    """Fit the model. `spacing` and `extent` are the mesh's typical edge and the size of the survey."""
    bounds = limits(model, spacing, extent)
    try:
        state = _search(model, np.clip(start(model, spacing, extent), *bounds), bounds, tick)
        for _ in range(3):
            fit = _curvature(model, state, bounds, tick)
            distance = state.gradient @ fit.covariance @ state.gradient
            # Newton steps with the true Hessian finish the job.
            for _ in range(3):
                if np.abs(state.gradient[fit.free]).max() > 1e-4:
                    state = _advance(model, state, -np.clip(fit.covariance @ state.gradient, -1, 1), bounds) or state
                    fit = fit._replace(state=state)
            if distance < 100 * _CLOSE:
                break
    except np.linalg.LinAlgError as error:
        raise FitError(
            f"The fit broke down. {error} Look for extreme catches or offsets, or try another family or fewer terms."
        ) from None
    return fit
