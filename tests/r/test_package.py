"""The R package as R's own tools see it, and the generator that writes most of it."""

import os
import subprocess
import sys
from collections.abc import Sequence

from pyfishidx.core.registry import FUNCTIONS, public_function
from pyfishidx.r.generate import generated_files, help_page, stale_files, wrapper, write_files
from tests.support import ROOT, require_r, run_r

PACKAGE = ROOT / "r-bridge"


def awkward(
    data: str,
    *,
    repeat: int = -1,
    text: str = '50% "of" \\ å, {',
    small: float = 1e-8,
    models: Sequence[str] = tuple(f"model number {n}" for n in range(12)),
) -> None:
    r"""Take 5% of {σ² − \alpha}.

    An open { brace, `it's {`, `load` and \R.
    #ifdef is text too.

        y = a % b } \ c

    - one
    - two

    Parameters
    ----------
    data, repeat, text, small, models
        100% } of `a\b`.

    Returns
    -------
    Nothing.
    """


def test_the_generated_files_are_fresh():
    files = generated_files({name: public_function(name) for name in FUNCTIONS})
    assert stale_files(PACKAGE, files) == [], "Run: python -m pyfishidx.r.generate"


def test_a_changed_or_removed_function_makes_files_stale(tmp_path):
    for folder in ("R", "man"):
        (tmp_path / folder).mkdir()
    write_files(tmp_path, generated_files({"old": awkward}))
    files = generated_files({"new": awkward})
    assert stale_files(tmp_path, files) == ["NAMESPACE", "R/functions.R", "man/new.Rd", "man/old.Rd"]
    write_files(tmp_path, files)
    assert stale_files(tmp_path, files) == []


def test_any_docstring_and_default_make_valid_r(tmp_path):
    (tmp_path / "awkward.R").write_text(wrapper("awkward", awkward), encoding="ascii")
    (tmp_path / "awkward.Rd").write_text(help_page("awkward", awkward, FUNCTIONS), encoding="utf-8")
    code = r"""
        options(warn = 2)
        source("awkward.R")
        defaults <- lapply(formals(awkward)[-1], eval)
        stopifnot(identical(defaults, list(
          `repeat` = -1, text = "50% \"of\" \\ \u00e5, {", small = 1e-8, models = paste("model number", 0:11)
        )))
        page <- tools::parse_Rd("awkward.Rd", encoding = "UTF-8")
        stopifnot(length(tools::checkRd(page, def_enc = TRUE)) == 0)
        tools::Rd2txt(page, "help.txt", outputEncoding = "UTF-8", options = list(underline_titles = FALSE))
    """
    run_r(code, tmp_path)
    text = " ".join((tmp_path / "help.txt").read_text(encoding="utf-8").split())
    for phrase in (r"5% of {σ² − \alpha}", "open { brace", "it's {", r"\R. #ifdef", r"y = a % b } \ c", "100% } of"):
        assert phrase in text
    assert max(map(len, wrapper("awkward", awkward).splitlines())) <= 120


def test_r_cmd_check_is_clean(tmp_path):
    """Its example runs in a plain installation, which finds Python by RETICULATE_PYTHON."""
    require_r("reticulate", "testthat", "bit64", "tibble", "data.table", "knitr")
    # The check of dependencies would otherwise ask CRAN for its list of packages.
    (tmp_path / "src/contrib").mkdir(parents=True)
    (tmp_path / "src/contrib/PACKAGES").touch()
    (tmp_path / "profile").write_text(f'options(repos = c(CRAN = "{tmp_path.as_uri()}"))\n')
    env = os.environ | {"RETICULATE_PYTHON": sys.executable, "R_PROFILE_USER": str(tmp_path / "profile")}
    subprocess.run(["R", "CMD", "build", PACKAGE], cwd=tmp_path, check=True, capture_output=True)
    options = ["--no-manual", "--no-tests", "--install-args=--no-byte-compile"]
    command = ["R", "CMD", "check", *options, *tmp_path.glob("*.tar.gz")]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert "Status: OK" in done.stdout, done.stdout + done.stderr


def test_lintr_finds_nothing(installed, tmp_path):
    code = f'found <- lint_package("{PACKAGE.as_posix()}"); print(found); stopifnot(length(found) == 0)'
    run_r(code, tmp_path, ["lintr"], installed)
