import os

import pytest

from pyfishidx.r.install import install_r
from tests.support import require_r


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """The environment of an R user who has run install-r, here into a library whose name has a space."""
    require_r("reticulate")
    library = tmp_path_factory.mktemp("r") / "my library"
    assert str(library) in install_r(str(library))
    return {"R_LIBS": os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")]))}


@pytest.fixture(autouse=True)
def r_environment(monkeypatch):
    monkeypatch.delenv("RETICULATE_PYTHON", raising=False)
    monkeypatch.setenv("R_ENABLE_JIT", "0")  # in runs this short, compiling costs more than it saves
