"""The spatiotemporal index against sdmTMB's recorded times, in CPU seconds on one thread."""

import time
from functools import partial

from tests.benchmarks.measure import best_time, faster
from tests.spatial.cases import fit_cod

# Fit plus bias-corrected index: the best seen on a shared AMD EPYC core, as recorded with the reference results.
SDMTMB_SECONDS = {"tweedie_iid": 6.6 + 8.2, "delta_gamma_iid": 12.2 + 30.9, "tweedie_ar1": 22 + 15.9}


def run():
    for model, peer in SDMTMB_SECONDS.items():
        ours = best_time(partial(fit_cod, model), clock=time.process_time)
        job = f"Spatial fit and bias-corrected index of cod, {model}, CPU time"
        yield faster(job, ours, "sdmTMB (recorded, not run here)", peer, 3)
