"""Sampling Model D under uniform priors, with independent ensembles that run until they agree."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pyfishidx.core.resampling import generator
from pyfishidx.core.types import Floats, Workers
from pyfishidx.core.workers import run_tasks, stop_if_interrupted
from pyfishidx.efficiency.chains import effective_size, normal_scores, r_hat
from pyfishidx.efficiency.model_d import ModelD

ENSEMBLES = 4
KEPT = 100  # steps of each round
MAX_R_HAT = 1.01
_FIRST_ROUND = 500
_TARGET_SIZE = 600


class Posterior(NamedTuple):
    samples: Floats  # kept steps × walkers of all ensembles × parameters
    r_hat: Floats
    effective_size: Floats
    steps: int  # of each walker, with those discarded


class _Round(NamedTuple):
    model: ModelD
    walkers: Floats
    steps: int
    seed: int


def sample(model: ModelD, mode: Floats, max_steps: int, seed: int, workers: Workers) -> Posterior:
    """Run rounds, each as long as all before it. Only the last one is kept."""
    walkers = [_scatter(model, mode, generator(seed, 0, ensemble)) for ensemble in range(ENSEMBLES)]
    done = 0
    while True:
        steps = max(done, min(_FIRST_ROUND, max_steps // 2)) // KEPT * KEPT
        if done and done + 2 * steps > max_steps:  # no room for another round after this one
            steps = (max_steps - done) // KEPT * KEPT
        seeds = generator(seed, 1, done).integers(2**32, size=ENSEMBLES)
        rounds = [_Round(model, own, steps, int(own_seed)) for own, own_seed in zip(walkers, seeds, strict=True)]
        chains = list(run_tasks(_run, rounds, workers, f"Sampling to step {done + steps:,}"))
        walkers, burning, done = [chain[-1] for chain in chains], done == 0, done + steps
        if burning:
            continue
        samples = _bounded(model, np.concatenate(chains, axis=1))
        scores = normal_scores(samples)
        found = Posterior(samples, r_hat(scores, ENSEMBLES), effective_size(scores), done)
        mixed = found.r_hat.max() <= MAX_R_HAT and found.effective_size.min() >= _TARGET_SIZE
        if mixed or max_steps - done < KEPT:
            return found


def _bounded(model: ModelD, logits: Floats) -> Floats:
    """Walkers move on the logit of each prior's range, where there is no wall to stick to."""
    return model.lower + (model.upper - model.lower) * (0.5 + 0.5 * np.tanh(logits / 2))


def _log_posterior(model: ModelD, logits: Floats) -> Floats:
    size = np.abs(logits)
    log_jacobian = -(size + 2 * np.log1p(np.exp(-size))).sum(axis=1)
    return model.log_likelihood(_bounded(model, logits)) + log_jacobian


def _scatter(model: ModelD, mode: Floats, rng: np.random.Generator) -> Floats:
    """Start walkers around the mode, more widely than the curvature there suggests."""
    span = model.upper - model.lower
    share = np.clip((mode - model.lower) / span, 0.002, 0.98)
    stretch = span * share * (1 - share)
    jacobian = model.jacobian(model.lower + span * share) * stretch / mode[-1]
    information = jacobian.T @ jacobian + np.eye(mode.size)
    information[-1, -1] += 2 * model.log_trawl.size * (stretch[-1] / mode[-1]) ** 2
    normal = rng.standard_normal((mode.size, max(32, 4 * mode.size)))
    return np.log(share / (1 - share)) + 1.5 * np.linalg.solve(np.linalg.cholesky(information).T, normal).T


def _run(task: _Round) -> Floats:
    import emcee

    count, size = task.walkers.shape
    # Differential evolution, with short steps for narrow necks and whole ones to jump between modes.
    usual = 2.38 / np.sqrt(2 * size)
    moves = [(emcee.moves.DEMove(gamma0=g), share) for g, share in ((usual, 0.7), (usual / 3, 0.25), (1.0, 0.05))]
    sampler = emcee.EnsembleSampler(count, size, partial(_log_posterior, task.model), moves=moves, vectorize=True)
    state = emcee.State(task.walkers, random_state=np.random.RandomState(task.seed).get_state())
    sampler.log_prob_fn = sampler.log_prob_fn.f  # emcee's wrapper prints every walker on Ctrl-C
    for _ in sampler.sample(state, iterations=KEPT, thin_by=task.steps // KEPT, skip_initial_state_check=True):
        stop_if_interrupted()
    return sampler.get_chain()
