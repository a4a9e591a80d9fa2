"""A million rows from R to Python and back, against a CSV file and against rpy2's pandas converter."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from pyfishidx.r.install import install_r
from tests.benchmarks.measure import best_time, faster, r_numbers

MAKE_TABLE = """
set.seed(1)
n <- 1e6
make_table <- function(texts) data.frame(
  year = sample(1982:2025, n, TRUE), catch = ifelse(runif(n) < 0.01, NA, rlnorm(n)), effort = runif(n),
  stratum = factor(sample(sprintf("stratum %d", 1:50), n, TRUE)), text = texts
)
"""
TEXTS = {
    "strings of 2,000 vessel names": 'sample(sprintf("vessel %d", 1:2000), n, TRUE)',
    "strings all different": 'sprintf("tow %d", sample(n))',
}
THROUGH_RETICULATE = """
library(pyfishidx, lib.loc = "{library}", warn.conflicts = FALSE)
table <- make_table({texts})
best <- function(f) min(replicate(5, system.time(f())[["elapsed"]]))
cross <- function() pyfishidx:::call_python("echo", list(x = table))
stopifnot(identical(cross(), table))
file <- tempfile()
cat(best(cross), best(function() {{ data.table::fwrite(table, file); data.table::fread(file) }}))
"""


def through_rpy2(texts):
    """Print the time of our converters and of rpy2's."""
    from rpy2 import robjects
    from rpy2.robjects import pandas2ri

    from pyfishidx.r import from_r, to_r

    table = robjects.r(f"{MAKE_TABLE}make_table({texts})")
    assert robjects.r["identical"](to_r(from_r(table)), table)[0]

    def theirs():
        with (robjects.default_converter + pandas2ri.converter).context() as converter:
            return converter.py2rpy(converter.rpy2py(table))

    print(best_time(lambda: to_r(from_r(table)), 5), best_time(theirs, 1))


def run():
    with tempfile.TemporaryDirectory() as library:
        install_r(library)
        for name, texts in TEXTS.items():
            job = f"A million rows from R to Python and back, {name}"
            code = THROUGH_RETICULATE.format(library=Path(library).as_posix(), texts=texts)
            ours, csv = r_numbers(MAKE_TABLE + code)
            yield faster(f"{job} (reticulate)", ours, "fwrite and fread", csv, 1)
            # In a process of its own, since an embedded R cannot be stopped.
            code = f"from {__name__} import through_rpy2; through_rpy2({texts!r})"
            env = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
            printed = subprocess.run([sys.executable, "-c", code], env=env, stdout=subprocess.PIPE, check=True).stdout
            ours, converter = map(float, printed.split()[-2:])
            yield faster(f"{job} (rpy2)", ours, "pandas2ri", converter, 5)
            yield faster(f"{job} (rpy2)", ours, "fwrite and fread", csv, 1)
