"""Finding R, and installing the R package tied to this Python."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from pyfishidx.core.errors import InputError

MISSING_RPY2 = 'Install the extra r, pyfishidx[r]: in your clone of pyfishidx, run pip install ".[r]".'
MISSING_RETICULATE = (
    'The R package reticulate is not installed. In R, run install.packages("reticulate"); '
    "on Debian and Ubuntu, apt install r-cran-reticulate does the same."
)

_DEFAULT_LIBRARY = """
    library <- .libPaths()[1]
    if (file.access(library, 2) != 0) {
      library <- path.expand(strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep)[[1]][1])
    }
    cat(library)
"""


def missing_r() -> str:
    how = {"darwin": "brew install r", "win32": "winget install RProject.R"}.get(sys.platform, "apt install r-base")
    return f"R was not found. Install R 4.2 or later (for example: {how}), and put it on the PATH or set R_HOME."


def package_source() -> Path:
    """Return the R package's folder: inside this one in a wheel, and beside the Python package in a checkout."""
    here = Path(__file__).resolve().parent
    return here / "package" if (here / "package").is_dir() else here.parent.parent / "r-bridge"


def r_program(name: str) -> str | None:
    """Find R or Rscript where rpy2 would: under R_HOME, on the PATH, or where Windows installs it."""
    homes = [Path(home)] if (home := os.environ.get("R_HOME")) else []
    folders: list[str | None] = [*(str(home / "bin") for home in homes), None]
    if programs := os.environ.get("PROGRAMFILES"):
        folders += sorted(map(str, Path(programs).glob("R/R-*/bin")), reverse=True)
    return next(filter(None, (shutil.which(name, path=folder) for folder in folders)), None)


def _run(name: str, *arguments: str) -> subprocess.CompletedProcess[str]:
    if (program := r_program(name)) is None:
        raise InputError(missing_r())
    return subprocess.run(
        [program, *arguments], stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8", errors="replace"
    )


def ask_r(code: str, *arguments: str) -> str:
    """Run R code in a new R, with the user's own libraries, and return what it prints."""
    marker = "--pyfishidx--"  # a profile may print before and after
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder) / "ask.R"
        script.write_text(f'cat("{marker}")\n{code}\ncat("{marker}")\n', encoding="utf-8")
        done = _run("Rscript", str(script), *arguments)
    if done.returncode or done.stdout.count(marker) != 2:
        raise InputError(f"R stopped with: {done.stderr.strip()}")
    return done.stdout.split(marker)[1]


def has_r_package(name: str) -> bool:
    return bool(ask_r("cat(system.file(package = commandArgs(TRUE)))", name))


def install_package(library: str, *options: str) -> None:
    """Install a copy of the R package that records the path of this Python."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "pyfishidx"
        # Without the modes of the originals, which may be read-only.
        for file in package_source().rglob("*"):
            if file.is_file():
                copy = source / file.relative_to(package_source())
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)
        (source / "inst").mkdir(exist_ok=True)
        # Not resolved: a virtual environment's Python is a link to one that lacks its packages.
        (source / "inst" / "python-path").write_bytes(os.fsencode(os.path.abspath(sys.executable)) + b"\n")
        done = _run("R", "CMD", "INSTALL", *options, f"--library={library}", str(source))
    if done.returncode:
        raise InputError(f"R could not install the package into {library}:\n{done.stderr.strip()}")


def install_r(library: str | None = None) -> str:
    """Install the R package, tied to this Python, and return a message that says where it went.

    By default it goes into R's first library or, if that cannot be written, into the user's own.
    """
    if not has_r_package("reticulate"):
        raise InputError(MISSING_RETICULATE)
    folder = os.path.abspath(os.path.expanduser(library or ask_r(_DEFAULT_LIBRARY)))
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise InputError(f"The R library {folder} cannot be made ({error.strerror}). Name another.") from None
    install_package(folder)
    where = "" if library is None else f', lib.loc = "{Path(folder).as_posix()}"'
    return (
        f"Installed the R package pyfishidx in {folder}, tied to {sys.executable}.\n"
        f"In a new R session: library(pyfishidx{where})"
    )
