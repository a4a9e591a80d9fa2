"""Running code with R or with Python as the host. Each gets a process, since an embedded R cannot be stopped."""

import importlib.util
import os
import subprocess
import sys

from tests.support import absent, require_r


def require_rpy2():
    require_r()
    if importlib.util.find_spec("rpy2") is None:
        absent("rpy2 is not installed")


def run_python(code, folder, env=None):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, capture_output=True, encoding="utf-8", env=os.environ | (env or {})
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
