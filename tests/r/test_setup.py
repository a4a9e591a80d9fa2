"""install-r, doctor, and what is said when a part is missing."""

import os
import sys

import pytest

from pyfishidx import InputError
from pyfishidx.cli import main
from pyfishidx.r import doctor, install
from tests.r.hosts import require_rpy2, run_python
from tests.support import require_r, run_r

CATCH = "tryCatch(pyfishidx::example_data(), pyfishidx_setup_error = function(e) cat(conditionMessage(e)))"


@pytest.fixture
def without_r(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    for variable in ("R_HOME", "PROGRAMFILES"):
        monkeypatch.delenv(variable, raising=False)


def test_attaching_the_package_starts_no_python(installed, tmp_path):
    code = """
        stopifnot(!isNamespaceLoaded("reticulate"), length(help("stratified_index")) == 1)
        cat(names(formals(stratified_index))[1:3], formals(stratified_index)$lonely, pyfishidx:::tied_python())
    """
    assert run_r("library(pyfishidx)" + code, tmp_path, env=installed) == f"tows strata catch error {sys.executable}"


def test_a_python_that_is_gone_is_named(installed, tmp_path):
    code = f'assignInNamespace("tied_python", function() "/gone/python", "pyfishidx"); {CATCH}'
    assert "gone: /gone/python. Run `pyfishidx install-r`" in run_r(code, tmp_path, env=installed)


def test_a_python_without_the_package_is_named(installed, tmp_path):
    (tmp_path / "pyfishidx.py").write_text("raise ImportError('not here')")
    said = run_r(CATCH, tmp_path, env=installed | {"PYTHONPATH": str(tmp_path)})
    assert "not here" in said
    assert "pyfishidx doctor" in said


def test_doctor_finds_both_bridges(installed, monkeypatch, capsys):
    require_rpy2()
    monkeypatch.setenv("R_LIBS", installed["R_LIBS"])
    assert main(["doctor"]) == 0
    text = capsys.readouterr().out
    assert [line.split()[0] for line in text.splitlines()] == ["ok"] * 6
    assert f"tied to {sys.executable}" in text


@pytest.mark.parametrize(
    ("facts", "remedy"),
    [
        ("4.2.2\n/r\n\n\n\n\n\n", 'install.packages("reticulate")'),
        ("4.2.2\n/r\n1.28\n\n\n\n\n", "pyfishidx install-r"),
        ("4.2.2\n/r\n1.28\n0.0.1\n/library\n\n\n", "pyfishidx install-r"),
        ("3.6.3\n/r\n1.28\n\n\n\n\n", "R 4.2 or later"),
    ],
)
def test_doctor_gives_a_remedy(facts, remedy, monkeypatch):
    monkeypatch.setattr(doctor, "r_program", str)
    monkeypatch.setattr(doctor, "ask_r", lambda code: facts)
    monkeypatch.setattr(doctor, "_python_calls_r", lambda: doctor.Finding("Python calls R", "works"))
    text, well = doctor.doctor()
    assert remedy in text
    assert not well


def test_without_r_each_part_says_what_to_install(without_r, tmp_path):
    with pytest.raises(InputError, match="Install R 4.2"):
        install.install_r()
    text, well = doctor.doctor()
    assert "Install R 4.2" in text
    assert not well
    code = "import pyfishidx.r\ntry: pyfishidx.r.expose()\nexcept ImportError as error: print(error)"
    assert "Install R 4.2" in run_python(code, tmp_path)


def test_without_rpy2_the_bridge_says_what_to_install(tmp_path):
    require_r()
    code = "import sys; sys.modules['rpy2'] = None; import pyfishidx.r\n"
    code += "try: pyfishidx.r.to_r(1)\nexcept ImportError as error: print(error)"
    assert 'pip install ".[r]"' in run_python(code, tmp_path)


def test_without_reticulate_nothing_is_installed(monkeypatch, tmp_path):
    monkeypatch.setattr(install, "has_r_package", lambda name: False)
    with pytest.raises(InputError, match="r-cran-reticulate"):
        install.install_r(str(tmp_path / "library"))
    assert not os.listdir(tmp_path)


def test_a_user_library_is_made_when_none_is_writable(monkeypatch, tmp_path):
    require_r("reticulate")
    # Root may write anywhere, so R is told that it may not.
    (tmp_path / "profile").write_text("file.access <- function(...) -1\ncat('Welcome')\n")
    monkeypatch.setenv("R_PROFILE_USER", str(tmp_path / "profile"))
    monkeypatch.setenv("R_LIBS_USER", str(tmp_path / "own" / "4.x"))
    libraries = []
    monkeypatch.setattr(install, "install_package", libraries.append)
    install.install_r()
    assert libraries == [str(tmp_path / "own" / "4.x")]
    assert os.path.isdir(libraries[0])
