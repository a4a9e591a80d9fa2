"""One R script over both transports: the testthat suite, the real survey, and Ctrl-C."""

import pandas as pd
import pytest

import pyfishidx as fi
from pyfishidx.cli import main
from tests.r.hosts import require_rpy2, run_python
from tests.support import ROOT, reference_data, require_r, run_r

POLLOCK = {"catch": "catch_kg", "area": "area_km2", "effort": "area_swept_km2", "estimate": "total", "lonely": "zero"}
NUMBERS = ["index", "se", "cv", "se_log", "lower", "upper"]

SUITE = f"""
library(pyfishidx)
results <- as.data.frame(testthat::test_dir(
  "{(ROOT / "r-bridge/tests/testthat").as_posix()}", package = "pyfishidx", load_package = "installed",
  reporter = "check", stop_on_warning = TRUE
))
stopifnot(nrow(results) > 20, !any(results$skipped))
cat("reticulate loaded:", isNamespaceLoaded("reticulate"))
"""
SURVEYS = """
library(pyfishidx)
exact <- function(index, file) {{
  write.csv(lapply(index$table[{numbers}], sprintf, fmt = "%a"), file, row.names = FALSE)
}}
exact(stratified_index(example_data("lecture")), "lecture.csv")
pollock <- stratified_index(read_table("{folder}/tows.csv"), read.csv("{folder}/strata.csv"), {options})
exact(pollock, "pollock.csv")
save_result(pollock, "pollock.fishidx")
"""
# The call signals its own process and then keeps busy, so that Ctrl-C is sure to come while Python works.
BUSY = """
import signal, time
from pyfishidx.r import serve

def busy() -> int:
    signal.raise_signal(signal.SIGINT)
    end = time.time() + 30
    while time.time() < end:
        pass
    return 1

serve._METHODS["busy"] = busy
"""
CTRL_C = """
library(pyfishidx)
# Many times, since R and Python race for each interrupt.
outcome <- replicate(100, tryCatch(pyfishidx:::call_python("busy", list()), interrupt = function(e) "interrupted"))
cat(unique(outcome), nrow(example_data("lecture")))
"""


@pytest.fixture(params=["reticulate", "rpy2"])
def transport(request):
    return request.param


@pytest.fixture
def run(transport, request, tmp_path):
    """Run R code, after any Python code, and return what it prints."""

    def in_r(code, python=""):
        if python:
            (tmp_path / "first.py").write_text(python)
            code = f'invisible(pyfishidx::example_data()); reticulate::py_run_file("first.py")\n{code}'
        # The C locale is what cron and containers give.
        return run_r(code, tmp_path, env=request.getfixturevalue("installed") | {"LC_ALL": "C"})

    def in_python(code, python=""):
        require_rpy2()
        start = "import pyfishidx.r; pyfishidx.r.expose(); from rpy2 import robjects"
        return run_python(f"{start}\n{python}\nrobjects.r({code!r})", tmp_path)

    return in_r if transport == "reticulate" else in_python


def test_the_r_suite(run, transport):
    require_r("testthat", "bit64", "tibble", "data.table", "knitr")
    assert run(SUITE).endswith(f"reticulate loaded: {str(transport == 'reticulate').upper()}")


def test_every_front_door_gives_the_same_bits(run, tmp_path):
    folder = reference_data("survey/ebs_pollock")
    options = ", ".join(f'{name} = "{value}"' for name, value in POLLOCK.items())
    run(SURVEYS.format(numbers=f"c{tuple(NUMBERS)}", folder=folder.as_posix(), options=options))
    files = [str(folder / "tows.csv"), str(folder / "strata.csv")]
    expected = {"lecture": fi.stratified_index(fi.example_data()), "pollock": fi.stratified_index(*files, **POLLOCK)}
    for name, index in expected.items():
        found = pd.read_csv(tmp_path / f"{name}.csv", dtype=str).map(float.fromhex)
        pd.testing.assert_frame_equal(found, index.table[NUMBERS], check_exact=True)
    words = [f"--{name}={value}" for name, value in POLLOCK.items()]
    assert main(["stratified-index", *files, *words, "--output", str(tmp_path / "shell.fishidx")]) == 0
    for door in ("pollock", "shell"):
        saved = fi.load(tmp_path / f"{door}.fishidx")
        pd.testing.assert_frame_equal(saved.table, expected["pollock"].table, check_exact=True)
        assert saved.meta["design"] == expected["pollock"].meta["design"]


def test_ctrl_c_stops_a_call_and_leaves_the_session_usable(run):
    assert run(CTRL_C, BUSY).endswith("interrupted 19")
