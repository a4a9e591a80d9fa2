"""What is settled before the filter runs: a rough stock to start from, and how noisy each age is."""

import numpy as np

from pyfishidx.core.types import Floats


def rough_stock(log_catch: Floats, natural_mortality: Floats, plus_group: bool) -> tuple[Floats, Floats]:
    """Return ln N and ln F, years × ages, from an untuned cohort analysis with Pope's approximation."""
    years, ages = log_catch.shape
    time = np.arange(years)
    filled = [np.interp(time, time[np.isfinite(column)], column[np.isfinite(column)]) for column in log_catch.T]
    # Catches as numbers at the start of the year.
    removed = np.exp(np.transpose(filled) + natural_mortality / 2)
    oldest_f = _catch_curve(removed, natural_mortality, plus_group)
    fishing, numbers = np.full((years, ages), oldest_f), np.empty((years, ages))
    ends = 2 if plus_group else 1
    for _ in range(15):
        numbers[-1] = removed[-1] / -np.expm1(-fishing[-1])
        numbers[:, -ends:] = removed[:, -ends:] / -np.expm1(-fishing[:, -ends:])
        for age in range(ages - ends - 1, -1, -1):
            numbers[:-1, age] = numbers[1:, age + 1] * np.exp(natural_mortality[:-1, age]) + removed[:-1, age]
        fishing = np.clip(-np.log1p(-removed / numbers), 1e-5, 2.0)
        # Younger ages give only the pattern over time. Their level, if they are less selected, would sink every round.
        pattern = fishing[:, max(ages - ends - 3, 0) : ages - ends].mean(axis=1)
        fishing[:, -ends:] = np.clip(oldest_f * pattern / pattern.mean(), 0.02, 2.0)[:, None]
        fishing[-1] = fishing[-4:-1].mean(axis=0)
    # One noisy cell must not set the point at which the first years are linearised.
    log_f = np.log(fishing)
    log_f[0] = log_f[:3].mean(axis=0)
    log_f[0, -1] = log_f[0, -2]
    return np.log(numbers), log_f


def _catch_curve(catch: Floats, natural_mortality: Floats, plus_group: bool) -> float:
    """Return the mean F of the oldest ages, from the decline of their cohorts' catches."""
    if plus_group:
        decline = np.log(catch[:-1, -2:].sum(axis=1) / catch[1:, -1])
    else:
        steps = 2 if catch.shape[1] > 5 else 1
        decline = np.log(catch[:-1, -steps - 1 : -1] / catch[1:, -steps:])
    return float(np.clip(decline.mean() - natural_mortality[:, -2:].mean(), 0.05, 1.5))


def plus_group_by_catch_curve(log_catch: Floats, natural_mortality: Floats) -> bool | None:
    """Tell whether the oldest age is a plus group, or None if the catches leave it open.

    Cohorts decline into the oldest age about as they do into the one before, if that age is read the right way.
    """
    before = log_catch[:-1, -3] - log_catch[1:, -2]
    as_true = log_catch[:-1, -2] - log_catch[1:, -1]
    as_plus = np.log(np.exp(log_catch[:-1, -2:]).sum(axis=1)) - log_catch[1:, -1]
    known = np.isfinite(before + as_plus)
    if known.sum() < 5:
        return None
    lean = (before - (as_true + as_plus) / 2)[known]
    if abs(lean.mean()) < 2 * lean.std(ddof=1) / np.sqrt(lean.size):
        return None
    f_before = before[known].mean() - natural_mortality[:, -3].mean()
    f_as_true = as_true[known].mean() - natural_mortality[:, -2].mean()
    # An age that is not yet fully selected is no guide to the next, and a moderate fall in F may be selectivity.
    if f_before < 0 or (lean.mean() > 0 and f_as_true > f_before / 2):
        return None
    return bool(lean.mean() > 0)


def relative_variance(logs: Floats) -> Floats:
    """Return each age's error variance relative to the others', from the scatter about age, year and cohort effects.

    Differences between ages are shrunk by the share of them that chance would explain.
    """
    year, age = np.nonzero(np.isfinite(logs))
    years, ages = logs.shape
    relative = np.ones(ages)
    design = np.hstack([np.eye(ages)[age], np.eye(years)[year], np.eye(years + ages)[year - age + ages]])
    for _ in range(3):
        scale = relative[age] ** -0.5
        weighted = design * scale[:, None]
        values, vectors = np.linalg.eigh(weighted.T @ weighted)
        kept = values > 1e-9 * values[-1]
        basis = weighted @ (vectors[:, kept] / np.sqrt(values[kept]))
        residual = logs[year, age] - basis @ (basis.T @ (logs[year, age] * scale)) / scale
        freedom = np.bincount(age, 1 - (basis**2).sum(axis=1), ages)
        known = freedom > 2
        if known.sum() < 4:
            break
        log_variance = np.log(np.bincount(age, residual**2, ages)[known] / freedom[known] + 1e-4)
        chance = 2 / freedom[known]
        real = max(log_variance.var(ddof=1) - chance.mean(), 0)
        shrunk = (log_variance - log_variance.mean()) * real / (real + chance)
        relative = np.exp(np.interp(np.arange(ages), np.flatnonzero(known), shrunk))
    return relative
