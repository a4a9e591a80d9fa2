"""The same seed gives the same numbers wherever the work runs. The Dask cluster is this test's own, on loopback."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pyfishidx as fi
from tests.efficiency import cases
from tests.support import absent

LOOPBACK = "127.0.0.1"
TOWS, STRATA = cases.small_survey(years=12)
DRAWS = cases.some_draws()


def corrected(workers):
    index = fi.corrected_index(fi.stratified_index(TOWS, STRATA), DRAWS, TOWS, replicates=200, seed=7, workers=workers)
    return index.covariance


def curve(workers):
    tows = fi.simulate_efficiency(tows=500, years=1, seed=1)
    return fi.efficiency_curve(tows, value="true_efficiency", replicates=170, seed=7, workers=workers).table


def stratified(workers):
    index = fi.stratified_index(TOWS, STRATA, interval="bootstrap", replicates=200, seed=7, workers=workers)
    return index.table[["lower", "upper"]]


def ages(workers):
    simulated, survey, echo, draws = cases.aged_survey()
    fish = simulated.details["lengths"], simulated.details["specimens"]
    index = fi.corrected_index(survey, draws, echo, replicates=2, seed=1)
    return fi.numbers_at_age(index, *fish, gaps="pooled", replicates=20, seed=7, workers=workers).table["se"]


def posterior(workers):
    simulated = fi.simulate_efficiency(tows=30, years=1, seed=1)
    options = {"fishing_height": 16, "layer_height": 2, "max_steps": 200, "draws": 10, "covariates": None}
    return cases.fit_simulated(simulated, seed=7, workers=workers, **options).details["parameter_draws"]


@pytest.fixture
def cluster():
    try:
        from distributed import LocalCluster
    except ImportError:
        absent("Dask is not installed")
    # Scheduler and workers open a status port even without a dashboard, so that is kept on loopback too.
    quiet = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    with LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host=LOOPBACK,
        dashboard_address=None,
        scheduler_kwargs=quiet,
    ) as running:
        yield running


def test_a_worker_lost_midway(cluster):
    from distributed import Client, WorkerPlugin

    class Crash(WorkerPlugin):
        def setup(self, worker):
            self.finished = 0

        def transition(self, key, start, finish, **details):
            import os

            self.finished += finish == "memory"
            if finish == "executing" and self.finished == 4:
                os._exit(9)

    options = f"--host {LOOPBACK} --dashboard-address {LOOPBACK}:0 --no-dashboard --no-nanny --nthreads 1"
    command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, *options.split()]
    with (
        ThreadPoolExecutor(1) as caller,
        Client(cluster, set_as_default=False) as client,
        subprocess.Popen(command, stderr=subprocess.DEVNULL) as doomed,
    ):
        try:
            client.wait_for_workers(1, timeout=120)
            client.register_plugin(Crash(), name="crash")
            answer = caller.submit(corrected, client)
            assert doomed.wait(120) == 9
            assert not answer.done()
            client.unregister_worker_plugin("crash")
            cluster.scale(1)
            np.testing.assert_array_equal(answer.result(120), corrected(1))
        finally:
            doomed.kill()


@pytest.mark.parametrize("job", [corrected, curve, stratified, ages, posterior])
def test_one_worker_two_an_executor_dask_and_an_address_agree(cluster, job):
    from distributed import Client

    cluster.scale(2)
    cluster.wait_for_workers(2, timeout=60)
    expected = job(1)
    with ThreadPoolExecutor(3) as executor, Client(cluster, set_as_default=False) as client:
        for workers in (2, executor, client, cluster.scheduler_address) if job is corrected else (client,):
            done = cluster.scheduler.transition_counter
            np.testing.assert_array_equal(job(workers), expected)
            assert workers in (2, executor) or cluster.scheduler.transition_counter > done
