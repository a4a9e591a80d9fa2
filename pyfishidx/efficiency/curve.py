"""The curve of a trawl's efficiency against its catch rate."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, plural
from pyfishidx.core.keys import group
from pyfishidx.core.loading import as_result
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.resampling import bootstrap_weights, choose_seed, generator
from pyfishidx.core.result import Result
from pyfishidx.core.signatures import names_of
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Names, ResultLike, Workers
from pyfishidx.core.workers import run_tasks
from pyfishidx.efficiency.draws import MAX_DRAWS, POLLOCK, is_pollock, pollock_curve
from pyfishidx.efficiency.least_squares import MODELS, Fits, fit_curves
from pyfishidx.survey.correction import Curve

MAX_VALUES = 20_000_000  # tows × draws
_MIN_TOWS = 5
_ALPHA = 0.05
_BLOCK = 40_000  # values in one task


class _Observed(NamedTuple):
    backscatter: Floats
    efficiency: Floats  # draws × tows; one row if each tow was measured once


class _Task(NamedTuple):
    model: str
    backscatter: Floats
    efficiency: Floats
    resamples: int  # of the tows; 0 to fit the rows of `efficiency` as they are
    seed: int
    number: int


@public
def efficiency_curve(
    efficiency: ResultLike,
    *,
    backscatter: str = "backscatter",
    value: str = "efficiency",
    draw: str = "draw",
    tow: Names | None = None,
    model: Literal["best", "7a", "7b", "7c"] = "best",
    replicates: int = 1000,
    level: float = 0.95,
    seed: int | None = None,
    workers: Workers = None,
) -> Result:
    """Fit the curve of a trawl's efficiency against its catch rate.

    Efficiency is asymptote + exp(-(slope × backscatter + intercept)). Model 7a has only the slope, 7b adds the
    intercept and 7c the asymptote. All three are fitted to each tow's mean efficiency, likelihood-ratio tests
    choose among them, and the winner is refitted to every draw. An efficiency that rises with density has a
    negative slope or, if it levels off, a further column `sign` of -1 that multiplies the exponential.

    Parameters
    ----------
    efficiency
        A result of acoustic_efficiency; a table of efficiencies measured some other way; or "pollock" for the
        published curve of walleye pollock in the eastern Bering Sea.
    backscatter, value
        A table's columns of the trawl's catch rate, in the units that corrected_index will get, and of its efficiency.
    draw
        A table's column that numbers the draws, if it has a row for each tow and draw. Without it, each row is one
        tow and the draws come from resampling the tows.
    tow
        The columns that identify a tow in a table of draws. Without them, its backscatter does.
    model
        "best" takes the simplest model that no larger one rejects at the 5% level.
    replicates
        The number of draws to make, where the input has none.
    level
        The confidence level of the intervals.
    seed
        The seed for resampling the tows. The one used is recorded.
    workers
        Where the refits run: a number of threads, an executor, or a Dask client or address.

    Returns
    -------
    A result with a row for each draw: `asymptote`, `slope` and `intercept`. Its details are `parameters`, `models`
    (the three fits and their tests), `tows` and `residuals`.

    References
    ----------
    Kotwicki, S., Ianelli, J. N. and Punt, A. E. 2014. Correcting density-dependent effects in abundance estimates
    from bottom-trawl surveys. ICES Journal of Marine Science 71: 1107–1116.
    """
    if not 2 <= replicates <= MAX_DRAWS:
        raise InputError(f"replicates must be from 2 to {MAX_DRAWS:,}; it is {replicates:,}.")
    if is_pollock(efficiency):
        return _published(model, replicates, level)
    x, q = _read(efficiency, backscatter, value, draw, names_of(tow))
    mean = q.mean(axis=0)
    fits = {name: fit_curves(name, x, mean[None], np.ones((1, x.size))) for name in MODELS}
    models = _compare(fits, mean, model)
    chosen = models.loc[models["chosen"], "model"].item()

    resampled = len(q) == 1
    seed = choose_seed(seed) if resampled else None
    count, size = replicates if resampled else len(q), max(1, _BLOCK // x.size)
    if count * x.size > MAX_VALUES:
        raise InputError(f"{x.size:,} tows × {count:,} draws is past the limit of {MAX_VALUES:,}. Use fewer draws.")
    tasks = [
        _Task(chosen, x, q if resampled else q[at : at + size], min(size, count - at) * resampled, seed or 0, at)
        for at in range(0, count, size)
    ]
    refits = list(run_tasks(_refit, tasks, workers, "Refitting"))
    curve = Curve(*np.concatenate([fit.curve for fit in refits], axis=1))
    _note_shape(curve, chosen, sum(int(fit.at_limit.sum()) for fit in refits), x.max())
    if chosen == "7a":
        note('Model 7a fixes the efficiency at 1 at zero density. To carry the uncertainty there, use model="7b".')

    lower, upper = np.quantile(q, [(1 - level) / 2, (1 + level) / 2], axis=0)
    details = {
        "parameters": _summarise(curve, level),
        "models": models,
        "tows": pd.DataFrame({"backscatter": x, "efficiency": mean, "lower": lower, "upper": upper}),
        "residuals": _residuals(fits, x, mean),
    }
    how = "by likelihood-ratio tests at the 5% level" if model == "best" else "by the user"
    to = "bootstrap resamples of the tows" if resampled else "draws of the efficiencies"
    meta = {
        "model": chosen,
        "seed": seed,
        "backscatter_min": x.min(),
        "backscatter_max": x.max(),
        "description": f"Three exponential curves were fitted by least squares to the efficiencies of {x.size:,} tows. "
        f"Model {chosen} of Kotwicki et al. (2014) was chosen {how}, and refitted to {count:,} {to}.",
    }
    return Result(curve.table(), details, meta=meta)


def _published(model: str, replicates: int, level: float) -> Result:
    if model not in ("best", "7c") or replicates < 100:
        raise InputError("The published curve for pollock is model 7c, and needs 100 replicates or more.")
    curve = pollock_curve(replicates)
    description = f"The efficiency curve is the one published for {POLLOCK}: model 7c in Table 1 of Kotwicki et al."
    meta = {"model": "7c", "species": POLLOCK, "description": description}
    return Result(curve.table(), {"parameters": _summarise(curve, level)}, meta=meta)


def _read(source: ResultLike, backscatter: str, value: str, draw: str, tow: list[str]) -> _Observed:
    """Return the tows in the order of their backscatter, so that the order of the rows changes nothing."""
    result = as_result(source)
    if result is not None and result.meta.get("method") == "acoustic_efficiency":
        for text in result.meta.get("concerns", []):
            concern(f"From the acoustic fit: {text}")
        source, tow = result.details["draws"], result.meta["tow"]
    table = Table(source, "efficiency")
    x = table.number(backscatter, sign="nonnegative")
    q = table.number(value, sign="nonnegative")
    if np.median(q) > 5:
        table.refuse(q > 5, value, "an efficiency that looks like a percentage", "Divide the column by 100.")
    if draw != "draw" or table.find(draw):
        x, q = _by_tow_and_draw(table, x, q, backscatter, draw, tow)
    q = np.atleast_2d(q)
    if x.size < _MIN_TOWS or np.unique(x).size < 3 or not q.any(axis=1).all():
        raise InputError(
            f"A curve needs {_MIN_TOWS} tows, 3 different catch rates and an efficiency above zero. {table.name} has "
            f"{plural(x.size, 'tow')} and {plural(np.unique(x).size, 'catch rate')}, and its largest efficiency is "
            f"{q.max(axis=1).min():g}."
        )
    order = np.lexsort((q.mean(axis=0), x))
    return _Observed(x[order], q[:, order])


def _by_tow_and_draw(table: Table, x: Floats, q: Floats, backscatter: str, draw: str, tow: list[str]) -> _Observed:
    keys = table.keys(tow or ["tow" if table.find("tow") else backscatter])
    (own, tows), (number, draws) = group(keys), group(table.keys([draw]))
    table.require_unique(
        pd.concat([keys, table.key(draw)], axis=1), "tow and draw", "Name the columns that identify a tow with tow=."
    )
    if len(draws) > MAX_DRAWS or len(table) != len(tows) * len(draws):
        raise InputError(
            f"{table.name} must hold every tow in each of at most {MAX_DRAWS:,} draws, but has {len(table):,} rows for "
            f"{len(tows):,} tows and {len(draws):,} draws. If each row is one measurement, remove the column {draw!r}."
        )
    observed = _Observed(np.empty(len(tows)), np.empty((len(draws), len(tows))))
    observed.backscatter[own], observed.efficiency[number, own] = x, q
    table.refuse(x != observed.backscatter[own], backscatter, "a value that differs between the draws of one tow")
    return observed


def _compare(fits: dict[str, Fits], efficiency: Floats, wanted: str) -> pd.DataFrame:
    """Return the fits to the means, each tested against the one before it."""
    from scipy.special import chdtrc

    n = efficiency.size
    # Fits that are exact to rounding must tie.
    squares = np.maximum([fit.squares[0] for fit in fits.values()], 1e-14 * (efficiency @ efficiency))
    log_likelihood = -n / 2 * (np.log(2 * np.pi * squares / n) + 1)

    def p_value(small: int, large: int) -> float:
        return chdtrc(large - small, max(2 * (log_likelihood[large] - log_likelihood[small]), 0))

    best = next(name for i, name in enumerate(MODELS) if all(p_value(i, j) >= _ALPHA for j in range(i + 1, 3)))
    if wanted != "best" and MODELS[wanted] < MODELS[best]:
        concern(f"Model {wanted} was asked for, but the likelihood-ratio tests choose {best}.")
    estimates = Curve(*np.concatenate([fit.curve for fit in fits.values()], axis=1)).table()
    estimates.insert(0, "model", list(MODELS))
    return estimates.assign(
        parameters=list(MODELS.values()),
        sum_of_squares=[fit.squares[0] for fit in fits.values()],
        log_likelihood=log_likelihood,
        p_value=[np.nan, p_value(0, 1), p_value(1, 2)],
        chosen=[name == (best if wanted == "best" else wanted) for name in MODELS],
    )


def _refit(task: _Task) -> Fits:
    q, weights = task.efficiency, np.ones(task.efficiency.shape)
    if task.resamples:
        weights = bootstrap_weights(generator(task.seed, task.number), task.backscatter.size, task.resamples)
        q = np.broadcast_to(q, weights.shape)
    return fit_curves(task.model, task.backscatter, q, weights)


def _note_shape(curve: Curve, model: str, at_limit: int, largest: float) -> None:
    count = curve.slope.size
    start, end = curve.efficiency(np.array([0, largest]))
    rising = np.mean(end > start * (1 + 1e-9))
    if 0.025 < rising < 0.975 or np.allclose(start, end, 1e-6):
        concern(f"Density dependence is not clear: efficiency rises in {rising:.0%} of the draws, and not in the rest.")
    elif rising > 0.5:
        note("Efficiency rises with density.")
    if (curve.sign < 0).any():
        note("Draws with a sign of -1 rise to their asymptote: the exponential is subtracted. Keep that column.")
    if model == "7c" and (held := np.count_nonzero(curve.asymptote == 0)):
        note(f"In {held:,} of {count:,} draws the asymptote was held at zero, to keep the efficiency above zero.")
    if np.mean((curve.slope < 0) | (curve.asymptote == 0)) > 0.025:
        note("The curve does not level off in every draw, so it is unsafe above the range that it was fitted on.")
    if at_limit > 0.025 * count:
        warn(
            f"In {at_limit:,} of {count:,} draws the slope ran to its limit: a few tows at one end decide the curve. "
            'Look at the residuals, or use model="7b".'
        )


def _summarise(curve: Curve, level: float) -> pd.DataFrame:
    values = np.array(curve[:3])
    lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=1)
    columns: dict[str, Any] = {"mean": values.mean(axis=1), "sd": values.std(axis=1, ddof=1)}
    return pd.DataFrame({"parameter": Curve._fields[:3]} | columns | {"lower": lower, "upper": upper})


def _residuals(fits: dict[str, Fits], x: Floats, efficiency: Floats) -> pd.DataFrame:
    parts = []
    for name, fit in fits.items():
        fitted = fit.curve.efficiency(x)[:, 0]
        spread = max(np.sqrt(fit.squares[0] / (x.size - MODELS[name])), 1e-7)
        parts.append(
            pd.DataFrame(
                {"model": name, "backscatter": x, "fitted": fitted, "residual": (efficiency - fitted) / spread}
            )
        )
    return pd.concat(parts, ignore_index=True)
