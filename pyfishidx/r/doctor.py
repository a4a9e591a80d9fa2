"""Checks each step between Python and R by trying it, and says how to mend those that fail."""

import importlib.metadata
import os
import platform
import subprocess
import sys
from typing import NamedTuple

from pyfishidx.core.errors import InputError
from pyfishidx.core.version import __version__
from pyfishidx.r.install import MISSING_RETICULATE, MISSING_RPY2, ask_r, missing_r, r_program

_FACTS = """
    version <- function(name) if (nzchar(system.file(package = name))) format(packageVersion(name)) else ""
    tie <- system.file("python-path", package = "pyfishidx")
    writeLines(c(
      format(getRversion()), R.home(), version("reticulate"), version("pyfishidx"),
      system.file(package = "pyfishidx"), if (nzchar(tie)) readLines(tie, 1) else "", Sys.getenv("RETICULATE_PYTHON")
    ))
"""
_R_CALL = 'nrow(pyfishidx::stratified_index(pyfishidx::example_data("lecture"))$table)'
_PYTHON_CALL = f"import pyfishidx.r; pyfishidx.r.expose(); import rpy2.rinterface as r; r.evalr({_R_CALL!r})"
_REINSTALL = "Run: pyfishidx install-r"
_SHARED_PYTHON = (
    "reticulate needs a Python with a shared library. On Debian and Ubuntu: apt install libpython3-dev. "
    "With pyenv, build Python with --enable-shared."
)
_REBUILD_RPY2 = (
    'rpy2 must be built for this R. In your clone: pip install --force-reinstall --no-cache-dir ".[r]". '
    "R itself must have been built as a shared library (--enable-R-shlib)."
)


class Finding(NamedTuple):
    part: str
    found: str
    remedy: str = ""
    optional: bool = False  # its absence is no fault


class Facts(NamedTuple):
    r: str
    home: str
    reticulate: str
    package: str
    folder: str
    tied: str
    override: str


def _r_package(facts: Facts) -> Finding:
    if not facts.package:
        return Finding("R package", "not installed", _REINSTALL)
    found = f"{facts.package} in {facts.folder}" + (f", tied to {facts.tied}" if facts.tied else "")
    if facts.package != __version__:
        return Finding("R package", found, f"Python has version {__version__}. {_REINSTALL}")
    return Finding("R package", found)


def _r_calls_python(facts: Facts) -> Finding:
    try:
        python = ask_r(f"invisible({_R_CALL}); cat(reticulate::py_config()$python)")
    except InputError as error:
        if "shared library" in str(error):
            remedy = _SHARED_PYTHON
        elif facts.override:
            remedy = f"RETICULATE_PYTHON is {facts.override}. Unset it, or install pyfishidx for that Python."
        else:
            remedy = _REINSTALL
        return Finding("R calls Python", " ".join(str(error).split()), remedy)
    found = f"works, with {python}"
    if os.path.realpath(os.path.dirname(python)) != os.path.realpath(os.path.dirname(sys.executable)):
        remedy = "Unset RETICULATE_PYTHON." if facts.override else _REINSTALL
        return Finding("R calls Python", found, f"That is another Python. To use this one: {remedy}", optional=True)
    return Finding("R calls Python", found)


def _python_calls_r() -> Finding:
    try:
        version = importlib.metadata.version("rpy2")
    except importlib.metadata.PackageNotFoundError:
        return Finding("Python calls R", "rpy2 is not installed; only pyfishidx.r needs it", MISSING_RPY2, True)
    # In another process, since an rpy2 built for another R can crash.
    done = subprocess.run([sys.executable, "-c", _PYTHON_CALL], capture_output=True, text=True, errors="replace")
    if done.returncode:
        cause = (done.stderr.strip().splitlines() or [f"exit status {done.returncode}"])[-1]
        return Finding("Python calls R", f"rpy2 {version} fails: {cause}", _REBUILD_RPY2)
    return Finding("Python calls R", f"works, with rpy2 {version}")


def _findings() -> list[Finding]:
    findings = [Finding("Python", f"{platform.python_version()} at {sys.executable}, with pyfishidx {__version__}")]
    if r_program("Rscript") is None:
        return [*findings, Finding("R", "not found; Python and the shell work without it", missing_r())]
    try:
        facts = Facts(*ask_r(_FACTS).splitlines())
    except InputError as error:
        return [*findings, Finding("R", str(error), "Check R_HOME and your .Rprofile, or install R again.")]
    too_old = tuple(map(int, facts.r.split(".")[:2])) < (4, 2)
    findings.append(Finding("R", f"{facts.r} at {facts.home}", "Install R 4.2 or later." if too_old else ""))
    findings.append(
        Finding("reticulate", facts.reticulate or "not installed", "" if facts.reticulate else MISSING_RETICULATE)
    )
    findings.append(_r_package(facts))
    if not any(finding.remedy for finding in findings):
        findings.append(_r_calls_python(facts))
    return [*findings, _python_calls_r()]


def doctor() -> tuple[str, bool]:
    """Return a report on Python, R and the two bridges, and whether all is well."""
    findings = _findings()
    lines = []
    for part, found, remedy, optional in findings:
        verdict = "ok" if not remedy else "note" if optional else "FAULT"
        lines.append(f"{verdict:<6}{part:<16}{found}")
        if remedy:
            lines.append(f"{'':<22}{remedy}")
    return "\n".join(lines), not any(finding.remedy and not finding.optional for finding in findings)
