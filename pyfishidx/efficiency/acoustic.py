"""A trawl's efficiency from tows with simultaneous acoustic backscatter."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.notes import warn
from pyfishidx.core.resampling import choose_seed, generator
from pyfishidx.core.result import Result
from pyfishidx.core.signatures import names_of
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Names, TableLike, Workers
from pyfishidx.efficiency.chains import effective_size, r_hat
from pyfishidx.efficiency.model_d import ModelD
from pyfishidx.efficiency.paired import Paired, candidates, heights_table, read_paired, search_heights
from pyfishidx.efficiency.posterior import ENSEMBLES, KEPT, MAX_R_HAT, Posterior, sample
from pyfishidx.efficiency.priors import piled, prior_bounds, read_covariates, terms

MAX_DRAWS = 4000
_ENOUGH = 400  # effective samples


@public
def acoustic_efficiency(
    tows: TableLike,
    backscatter: TableLike,
    *,
    tow: Names = "tow",
    trawl: str = "backscatter",
    acoustic: str = "backscatter",
    height: str = "height",
    covariates: Names | None = None,
    additive_covariates: Names | None = None,
    fishing_height: Sequence[float] | None = None,
    layer_height: Sequence[float] | None = None,
    prior_lower: Mapping[str, float] | None = None,
    prior_upper: Mapping[str, float] | None = None,
    draws: int = 1000,
    max_steps: int = 16000,
    level: float = 0.95,
    seed: int | None = None,
    workers: Workers = None,
) -> Result:
    """Estimate each tow's efficiency from the acoustic backscatter above it.

    This is Model D of Kotwicki et al. The fish in the trawl's path, D, are the backscatter up to the effective
    fishing height, plus exp(bX) × the backscatter up to the layer height + exp(cX) for the acoustic dead zone. The
    trawl catches 1 / (1 / (catchability_ratio × D) + 1 / a), with a lognormal error. The posterior under uniform
    priors is sampled from its mode by four independent ensembles, until they agree.

    Parameters
    ----------
    tows
        One row for each tow: its key, its catch as backscatter (see trawl_backscatter) and any covariates.
    backscatter
        One row for each tow and layer above the dead zone: the tow key, the layer's height and its backscatter.
    tow
        The columns that identify a tow in both tables.
    trawl
        The tows' column of the catch as backscatter, in square metres per square nautical mile.
    acoustic, height
        The layers' columns of backscatter, in the same unit, and of the top of the layer in metres above the bottom.
    covariates
        The tows' numeric columns X, for both terms of the dead zone. They are centred on their means.
    additive_covariates
        Other columns for the term exp(cX), if it should not have the same ones.
    fishing_height, layer_height
        One height, or several for the likelihood to choose among. By default it chooses among all layers.
    prior_lower, prior_upper
        Other bounds for the priors of some parameters, by their names in the detail `parameters`.
    draws
        The number of thinned draws to return.
    max_steps
        The number of steps after which the sampler stops, mixed or not.
    level
        The probability within the credible intervals.
    seed
        The seed of the sampler. The one used is recorded.
    workers
        Where the ensembles run: a number of threads, an executor, or a Dask client or address.

    Returns
    -------
    A result with each tow's mean `efficiency`, its interval, `r_hat` and `ess`. Its details are `parameters`, `draws`
    (of each tow's efficiency), `parameter_draws`, `heights` and `covariates`.

    References
    ----------
    Kotwicki, S., Ianelli, J. N. and Punt, A. E. 2014. Correcting density-dependent effects in abundance estimates
    from bottom-trawl surveys. ICES Journal of Marine Science 71: 1107–1116.
    """
    if not (10 <= draws <= MAX_DRAWS and 2 * KEPT <= max_steps <= 1_000_000):
        raise InputError(f"draws must be from 10 to {MAX_DRAWS:,}, and max_steps from {2 * KEPT} to 1,000,000.")
    if not names_of(tow):
        raise InputError("tow must name the columns that join the layers to their tows.")
    seed = choose_seed(seed)
    table = Table(tows, "tows")
    paired = read_paired(table, Table(backscatter, "backscatter"), names_of(tow), trawl, height, acoustic)
    b = read_covariates(table, names_of(covariates), paired.rows)
    c = b if additive_covariates is None else read_covariates(table, names_of(additive_covariates), paired.rows)
    bounds = prior_bounds(paired.trawl, b, c, prior_lower or {}, prior_upper or {})
    _check_enough(paired, len(bounds))
    fixed = terms(b), terms(c), bounds["prior_lower"].to_numpy(), bounds["prior_upper"].to_numpy()

    def model_at(fishing: int, layer: int) -> ModelD:
        return ModelD(np.log(paired.trawl), paired.cumulative[fishing], paired.cumulative[layer], *fixed)

    modes = search_heights(
        model_at,
        candidates("fishing_height", fishing_height, paired.heights),
        candidates("layer_height", layer_height, paired.heights),
    )
    best = max(modes, key=lambda pair: modes[pair].log_likelihood)
    model, mode = model_at(*best), modes[best]
    posterior = sample(model, mode.parameters, max_steps, seed, workers)
    pooled = posterior.samples.reshape(-1, len(bounds))
    thinned = _thin(posterior.samples, draws, generator(seed, 2))
    efficiency = model.efficiency(thinned)

    parameters = pd.concat([bounds[["parameter"]].assign(mode=mode.parameters), _summarise(pooled, level)], axis=1)
    parameters = parameters.assign(r_hat=posterior.r_hat, ess=posterior.effective_size, **bounds.iloc[:, 1:])
    parameters["at_bound"] = piled(bounds, pooled)
    by_tow = _tow_table(paired, model, mode.parameters, posterior, efficiency, level)
    number = np.arange(1, draws + 1)
    every = paired.keys.assign(backscatter=paired.trawl).take(np.tile(np.arange(len(by_tow)), draws))
    used = pd.concat([b, c.drop(columns=b.columns, errors="ignore")], axis=1)
    details = {
        "parameters": parameters,
        "draws": every.reset_index(drop=True).assign(draw=number.repeat(len(by_tow)), efficiency=efficiency.ravel()),
        "parameter_draws": pd.DataFrame({"draw": number} | dict(zip(bounds["parameter"], thinned.T, strict=True))),
        "heights": heights_table(modes, paired.heights, best),
        "covariates": pd.DataFrame(
            {
                "covariate": used.columns.astype("str"),
                "mean": used.mean().to_numpy(float),
                "sd": used.std().to_numpy(float),
            }
        ),
    }
    fishing, layer = paired.heights[list(best)]
    meta = {
        "tow": list(paired.keys),
        "seed": seed,
        "fishing_height": fishing,
        "layer_height": layer,
        "log_likelihood": mode.log_likelihood,
        "steps": posterior.steps,
        "converged": _report_mixing(parameters, by_tow, posterior.steps),
        "description": f"Model D of Kotwicki et al. (2014) was fitted to {len(by_tow):,} tows with acoustic "
        f"backscatter, at an effective fishing height of {fishing:g} m and a layer height of {layer:g} m "
        f"({'chosen by likelihood' if len(modes) > 1 else 'given'}). Its posterior under uniform priors was sampled by "
        f"{ENSEMBLES} differential-evolution ensembles of {posterior.steps:,} steps, and thinned to {draws:,} draws.",
    }
    return Result(by_tow, details, meta=meta)


def _check_enough(paired: Paired, parameters: int) -> None:
    if paired.trawl.size < 2 * parameters:
        raise InputError(
            f"{paired.trawl.size} tows with a catch and backscatter are too few for {parameters} parameters. "
            f"The fit needs {2 * parameters} at the least, and a clear answer takes hundreds."
        )
    if not paired.cumulative[-1].any():
        raise InputError("The acoustic backscatter is zero in every layer. Check that acoustic names the right column.")
    if clash := {"draw", "backscatter", "efficiency", "density"} & set(paired.keys):
        raise InputError(f"The tow key cannot be called {listing(clash)}: the result uses that name.")


def _thin(samples: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Take evenly spaced steps of every walker, and shuffle them."""
    by_walker = samples.swapaxes(0, 1).reshape(-1, samples.shape[2])
    return by_walker[rng.permutation(np.linspace(0, len(by_walker) - 1, draws).astype(int))]


def _summarise(samples: Floats, level: float) -> pd.DataFrame:
    lower, upper = np.quantile(samples, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return pd.DataFrame(
        {"mean": samples.mean(axis=0), "sd": samples.std(axis=0, ddof=1), "lower": lower, "upper": upper}
    )


def _tow_table(
    paired: Paired, model: ModelD, mode: Floats, posterior: Posterior, efficiency: Floats, level: float
) -> pd.DataFrame:
    mixing = []
    for start in range(0, paired.trawl.size, 25):  # a few tows at a time, to bound the memory
        chains = model.take(slice(start, start + 25)).efficiency(posterior.samples)
        mixing.append([r_hat(chains, ENSEMBLES), effective_size(chains)])
    worst, size = np.concatenate(mixing, axis=1)
    density, residual = model.density(mode), model.residuals(mode)
    summary = _summarise(efficiency, level).rename(columns={"mean": "efficiency"})
    return paired.keys.assign(
        backscatter=paired.trawl,
        **summary,
        r_hat=worst,
        ess=size,
        density=density,
        dead_zone=density - model.zone,
        fitted=paired.trawl * np.exp(-residual),
        residual=residual / mode[-1],
    )


def _report_mixing(parameters: pd.DataFrame, tows: pd.DataFrame, steps: int) -> bool:
    bad, bad_tows = ((table["r_hat"] > MAX_R_HAT) | (table["ess"] < _ENOUGH) for table in (parameters, tows))
    if bad.any() or bad_tows.any():
        found = [f"{row.parameter} ({row.r_hat:.3f}, {row.ess:.0f})" for row in parameters[bad].itertuples()]
        found += [f"the efficiency of {bad_tows.sum():,} of {len(tows):,} tows"] * bool(bad_tows.any())
        warn(
            f"The chains have not mixed after {steps:,} steps, so do not rely on these draws. R-hat is above "
            f"{MAX_R_HAT} or the effective sample size below {_ENOUGH} for {listing(found, most=40)}. "
            "Raise max_steps, drop covariates or narrow the priors."
        )
    return not (bad.any() or bad_tows.any())
