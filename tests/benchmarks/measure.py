"""What each bench_*.py uses. A benchmark module has `run()`, which yields `Row`s."""

import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import NamedTuple


class Row(NamedTuple):
    """One comparison: `ratio` is the figure that `target` speaks of."""

    job: str
    ours: str
    peer: str
    ratio: str
    target: str
    met: bool


def best_time(function, repeats=3, clock=time.perf_counter):
    times = []
    for _ in range(repeats):
        start = clock()
        function()
        times.append(clock() - start)
    return min(times)


def peak_megabytes(function):
    """Peak of what Python and NumPy allocate during the call."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def r_numbers(code, **tables):
    """Run R with each table as <name>.csv beside it, and return the numbers on the last line it prints."""
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder) / f"{name}.csv", index=False)
        (Path(folder) / "peer.R").write_text(code, encoding="utf-8")
        done = subprocess.run(["Rscript", "peer.R"], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return [float(word) for word in done.stdout.strip().splitlines()[-1].split()]


def faster(job, ours, peer_name, peer, target):
    """Compare two times in seconds with a target ratio."""
    return Row(
        job,
        f"{ours:.3g} s",
        f"{peer_name}: {peer:.3g} s",
        f"{peer / ours:.3g}×",
        f"≥ {target:g}×",
        peer / ours >= target,
    )
