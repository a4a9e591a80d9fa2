"""The catchability models, while a user waits."""

import warnings

from pyfishidx import DataWarning
from pyfishidx.series.simulation import simulate_stock
from tests.benchmarks.measure import Row, best_time
from tests.series.drift_cases import fit


def run():
    for years, ages, target in ((17, 8, 5), (40, 14, 20)):
        stock = simulate_stock(1, years=years, ages=ages)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            seconds = best_time(lambda stock=stock: fit(stock))
        job = f"catchability_drift: three models, {years} years × {ages} ages, with a survey"
        yield Row(job, f"{seconds:.2g} s", "none exists", f"{seconds:.2g} s", f"≤ {target} s", seconds <= target)
