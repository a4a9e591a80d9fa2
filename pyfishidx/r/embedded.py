"""The transport for an R that runs inside Python, through rpy2."""

import atexit
import shutil
import tempfile
from functools import cache
from typing import Any

import numpy as np

from pyfishidx.core.errors import InputError
from pyfishidx.r.install import MISSING_RPY2, install_package, missing_r, r_program


def _rinterface() -> Any:
    if r_program("R") is None:
        raise ImportError(missing_r())
    try:
        from rpy2 import rinterface

        rinterface.initr()
    except Exception as error:  # a mismatch with R fails in cffi, with errors of several types
        raise ImportError(f"rpy2 did not load ({error}). {MISSING_RPY2} `pyfishidx doctor` says more.") from error
    return rinterface


def _to_sexp(node: Any, rinterface: Any) -> Any:
    if isinstance(node, list):
        return rinterface.ListSexpVector([_to_sexp(part, rinterface) for part in node])
    view = memoryview(node)
    return rinterface.ByteSexpVector.from_memoryview(view.cast("B")) if view.nbytes else rinterface.ByteSexpVector(b"")


def _from_sexp(sexp: Any, rinterface: Any) -> Any:
    if sexp.typeof == rinterface.RTYPES.VECSXP:
        return [_from_sexp(part, rinterface) for part in sexp]
    # A copy, since Arrow may release a buffer on any thread and R allows only its own.
    return np.asarray(sexp).tobytes() if len(sexp) else b""


@cache
def _connection() -> tuple[Any, Any, Any]:
    """Load the R package and plug this transport in. The callback is returned to keep it alive."""
    from pyfishidx.r.serve import answer, failure

    rinterface = _rinterface()
    base = rinterface.baseenv
    if not base["isNamespaceLoaded"]("pyfishidx")[0]:
        # A private copy always matches this Python, and needs neither reticulate nor a writable library.
        library = tempfile.mkdtemp(prefix="pyfishidx-")
        atexit.register(shutil.rmtree, library, ignore_errors=True)
        install_package(library, "--no-docs", "--no-byte-compile", "--no-test-load", "--no-staged-install")
        base["loadNamespace"]("pyfishidx", library)
    namespace = base["asNamespace"]("pyfishidx")

    def exchange(request: Any) -> Any:
        try:
            return _to_sexp(answer(_from_sexp(request, rinterface)), rinterface)
        except (MemoryError, KeyboardInterrupt) as error:
            return _to_sexp(failure(error), rinterface)

    callback = rinterface.rternalize(exchange)
    namespace["use_transport"](callback)
    return rinterface, namespace, (exchange, callback)


def expose() -> None:
    """Attach the R package in the embedded R, with its calls answered by this Python.

    R code run through rpy2 can then call every public function, with or without `library(pyfishidx)`.
    """
    rinterface, namespace, _ = _connection()
    if "package:pyfishidx" not in list(rinterface.baseenv["search"]()):
        rinterface.baseenv["attachNamespace"](namespace)


def to_r(value: Any) -> Any:
    """Return a table, a result, or a list or dict of them and of plain values, as an rpy2 object."""
    from pyfishidx.r.values import write_value

    rinterface, namespace, _ = _connection()
    import rpy2.robjects as robjects

    node = write_value(value, namespace["long_integers"]()[0])
    # Under the caller's own converter, pandas2ri would turn the data frame straight back.
    with robjects.default_converter.context():
        return robjects.default_converter.rpy2py(namespace["read_value"](_to_sexp(node, rinterface)))


def from_r(value: Any) -> Any:
    """Return an rpy2 object in Python's types.

    A data frame or a matrix gives a DataFrame, and a result a Result. A vector or a list gives a list, or a
    dict if it has names; a vector of length one gives its item.
    """
    from pyfishidx.r.values import read_value

    rinterface, namespace, _ = _connection()
    if not isinstance(value, rinterface.Sexp):
        raise InputError(f"from_r takes an R object from rpy2, not a {type(value).__name__}.")
    # Inside a list, R does not evaluate a call or a formula that it is handed.
    node = _from_sexp(namespace["export_value"](rinterface.ListSexpVector([value])), rinterface)
    if node[0] == b"refused":
        raise InputError(node[1].decode())
    return _writable(read_value(node))


def _writable(value: Any) -> Any:
    """Arrow's buffers are read-only, and users expect to edit a DataFrame."""
    import pandas as pd

    from pyfishidx.core.result import Result

    if isinstance(value, Result):
        value.table, value.details = _writable(value.table), _writable(value.details)
    if isinstance(value, dict):
        return {name: _writable(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_writable(item) for item in value]
    return value.copy() if isinstance(value, pd.DataFrame) else value
