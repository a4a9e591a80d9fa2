"""What tests need from outside the repository: the reference data and R."""

import functools
import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared" / "data"


def absent(reason):
    """Skip the test, except in CI, where everything must be there."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def reference_data(name):
    path = DATA / name
    if not path.exists():
        absent(f"the reference data {name} is not in ../shared/data")
    return path


@functools.cache
def _r_has(package):
    code = f'quit(status = !nzchar(system.file(package = "{package}")))'
    return subprocess.run(["Rscript", "-e", code], capture_output=True).returncode == 0


def require_r(*packages):
    if shutil.which("Rscript") is None:
        absent("R is not installed")
    for package in packages:
        if not _r_has(package):
            absent(f"the R package {package} is not installed")


def run_r(code, folder, packages=(), env=None):
    """Run R code in a folder and return what it prints."""
    require_r(*packages)
    script = Path(folder) / "script.R"
    script.write_text("".join(f"suppressMessages(library({name}))\n" for name in packages) + code, encoding="utf-8")
    done = subprocess.run(
        ["Rscript", script.name],
        cwd=folder,
        capture_output=True,
        encoding="utf-8",
        env=os.environ | (env or {}),
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
