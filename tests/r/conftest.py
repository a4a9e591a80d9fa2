import pytest


@pytest.fixture(autouse=True)
def r_environment(monkeypatch):
    monkeypatch.delenv("RETICULATE_PYTHON", raising=False)
    monkeypatch.setenv("R_ENABLE_JIT", "0")  # in runs this short, compiling costs more than it saves
