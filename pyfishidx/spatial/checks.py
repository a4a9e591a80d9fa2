"""The estimates of a fit on their natural scales, and plain checks of it, each with its remedy."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.special import expit

from pyfishidx.core.errors import FitError, listing
from pyfishidx.core.index import normal_quantile
from pyfishidx.core.notes import concern, warn
from pyfishidx.core.types import Floats
from pyfishidx.spatial.laplace import Laplace
from pyfishidx.spatial.optimiser import COLLAPSED, Fit, field_sd
from pyfishidx.spatial.parts import Part

_GRADIENT = 1e-3
_NATURAL: dict[str, Callable[[Floats], Floats]] = {"power": lambda v: 1 + expit(v), "rho": lambda v: np.tanh(v / 2)}
_AT_LIMIT = {
    "rho": 'Near 1, use spatiotemporal="rw".',
    "power": 'Near 1, use family="negative_binomial"; near 2, "delta_gamma".',
    "phi": 'Under "negative_binomial" a huge phi means that "poisson" will do.',
}
Verdict = tuple[str, bool, str, str]


def parameter_table(part: Part, model: Laplace, fit: Fit, level: float) -> pd.DataFrame:
    """Return the estimates. Intervals are symmetric on the working scale, and SEs follow by the delta method."""
    fixed, transform = len(part.kept), part.transform[part.kept]
    estimate, variance = fit.state.theta.copy(), np.where(fit.free, fit.covariance.diagonal(), np.nan)
    estimate[:fixed] = transform @ estimate[:fixed]
    variance[:fixed] = (transform @ fit.covariance[:fixed, :fixed] * transform).sum(axis=1)
    se = np.sqrt(variance)
    values = estimate[:, None] + se[:, None] * normal_quantile(level) * np.array([0, -1, 1])
    values[:, 0] = estimate
    for row, name in enumerate(model.names, fixed):
        natural = _NATURAL.get(name, np.exp)
        se[row] *= np.diff(natural(estimate[row] + np.array([-1e-6, 1e-6])))[0] / 2e-6
        values[row] = natural(values[row])
    names = [*np.array(part.model.design.names)[part.kept].tolist(), *model.names]
    columns = {"estimate": values[:, 0], "se": se, "lower": values[:, 1], "upper": values[:, 2]}
    return pd.DataFrame({"part": part.name, "name": names, **columns})


def _convergence(model: Laplace, fit: Fit) -> Iterator[Verdict]:
    fixed, gradient = model.data.design.shape[1], fit.state.gradient
    largest, names = np.abs(gradient[~fit.at_limit]).max(), np.array(model.names)
    simplify = "Try fewer terms, a simpler field or another family."
    if gradient @ fit.covariance @ gradient > 0.1 or largest > 1:
        raise FitError(f"The fit did not converge: the largest gradient is {largest:.2g}. {simplify}")
    yield (
        "gradient",
        largest < _GRADIENT,
        f"The largest gradient is {largest:.1g}",
        f"It should be below 0.001. {simplify}",
    )
    if fit.flat.any():
        finding = f"The Hessian is not positive definite: the data do not determine {listing(names[fit.flat[fixed:]])}"
        yield "hessian", False, finding, "The SEs count that as known. Try a finer mesh, or leave out a field."
    else:
        yield "hessian", True, "The Hessian is positive definite in the parameters that have SEs", ""
    stuck = [name for name in names[fit.at_limit[fixed:]] if name in _AT_LIMIT]
    finding = (
        f"The estimate of {listing(stuck)} is at its limit" if stuck else "Neither rho, phi nor power is at a limit"
    )
    yield "limits", not stuck, finding, " ".join(["The SEs count it as known.", *(_AT_LIMIT[name] for name in stuck)])


def _fields(model: Laplace, fit: Fit, spacing: float, extent: float) -> Iterator[Verdict]:
    sds = field_sd(model, fit.state.theta)
    for name, sd in sds.items():
        field = name.removeprefix("sigma_")
        remedy = "spatial=False" if field == "spatial" else 'spatiotemporal="off"'
        remedy = f"It adds nothing there, and {remedy} leaves it out."
        if max(sds.values()) < COLLAPSED:
            remedy = "No field is left, so the fit is that of a GLM such as standardize_cpue's."
        finding = f"The variance of the {field} field has {'not ' * (sd >= COLLAPSED)}collapsed"
        yield name, sd >= COLLAPSED, finding, remedy
    if max(sds.values()) >= COLLAPSED:
        range_ = np.exp(model.split(fit.state.theta).log_range)
        if range_ > extent:
            finding = f"The range, {range_:.4g} km, is larger than the survey, {extent:.4g} km across"
        else:
            finding = f"The range, {range_:.4g} km, is within the survey, {extent:.4g} km across"
        yield (
            "range",
            range_ <= extent,
            finding,
            "The field is then a trend: put a covariate or x and y in the formula.",
        )
        finding = f"The mesh's edges are typically {spacing:.3g} km, against a range of {range_:.3g} km"
        yield "mesh", range_ >= spacing / 2, finding, "It is too coarse to show such a field: try more vertices."


def check_fit(part: Part, model: Laplace, fit: Fit, spacing: float, extent: float) -> pd.DataFrame:
    """Return a row for each check, and warn of those that failed."""
    verdicts = [*_convergence(model, fit), *_fields(model, fit, spacing, extent)]
    # The columns have an RMS of 1, so this is an SE of 5 in a typical tow's η even if the fields were known.
    loose = np.linalg.eigvalsh(part.data.design.T * fit.state.terms.second @ part.data.design)[0] < 1 / 25
    finding = f"{'Not all' if loose else 'All'} fixed effects are well determined"
    verdicts.append(("fixed_effects", not loose, finding, "Look for a level without any catch, and merge it."))
    rows = []
    for check, passed, finding, remedy in verdicts:
        message = f"{finding}." if passed else f"{finding}. {remedy}"
        if not passed:
            (concern if check == "mesh" else warn)(
                message if part.name == "all" else f"In the {part.name} part: {message}"
            )
        rows.append((part.name, check, bool(passed), message))
    return pd.DataFrame(rows, columns=["part", "check", "passed", "message"])


def check_dispersion(observed: Floats, fitted: Floats) -> pd.DataFrame:
    """Poisson is the one family without a dispersion, so scatter beyond it makes every SE too small."""
    ratio = np.nanmean((observed - fitted) ** 2 / np.maximum(fitted, 0.1))
    passed, message = bool(ratio < 1.5), f"The counts vary {ratio:.3g} times as much as a Poisson distribution allows."
    if not passed:
        message += ' The SEs are too small, and the fields chase single tows. Use family="negative_binomial".'
        warn(message)
    return pd.DataFrame({"part": ["all"], "check": "dispersion", "passed": passed, "message": message})


def check_total(observed: Floats, fitted: Floats) -> pd.DataFrame:
    """Compare the fitted catches with the observed ones. A wrong tail puts a lognormal mean far off."""
    known = np.isfinite(fitted)
    ratio = fitted[known].sum() / observed[known].sum()
    passed, message = bool(0.6 < ratio < 1.5), f"The fitted catches add up to {ratio:.3g} times the observed ones."
    if not passed:
        message += " The level of the index is in doubt. Look for an extreme catch, and compare with another family."
        warn(message)
    return pd.DataFrame({"part": ["all"], "check": "total", "passed": passed, "message": message})
