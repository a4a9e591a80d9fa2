import os

import pytest
from hypothesis import settings

from tests.support import require_r

# Tests already run side by side, and threads inside each would only compete.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """The environment of an R user who has run install-r, here into a library whose name has a space."""
    from pyfishidx.r.install import install_r  # not at the top, where it would load NumPy before the limits are set

    require_r("reticulate")
    library = tmp_path_factory.mktemp("r") / "my library"
    assert str(library) in install_r(str(library))
    return {"R_LIBS": os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")]))}
