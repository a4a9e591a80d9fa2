"""Opening saved results."""

import os

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError
from pyfishidx.core.result import AbundanceIndex, Result
from pyfishidx.core.storage import is_archive, read_archive
from pyfishidx.core.types import FilePath, ResultLike


@public
def load(path: FilePath) -> Result:
    """Open a saved result.

    Parameters
    ----------
    path
        A `.fishidx` file.

    Returns
    -------
    The result as it was saved, with its details, notes and covariance.
    """
    kind, table, details, notes, meta, covariance = read_archive(path)
    if kind == "AbundanceIndex":
        return AbundanceIndex(table, details, notes, meta, covariance)
    return Result(table, details, notes, meta)


def as_result(source: ResultLike) -> Result | None:
    """Return the Result that `source` is or that it names on disk; None if it is anything else."""
    if isinstance(source, Result):
        return source
    if not isinstance(source, (str, os.PathLike)):
        return None
    path = os.path.expanduser(source)
    if path.lower().endswith(".fishidx"):
        return load(path)
    if os.path.isfile(path) and os.access(path, os.R_OK):
        with open(path, "rb") as file:
            if is_archive(file.read(64)):
                return load(path)
    return None


def require_result(source: ResultLike, name: str, *methods: str) -> Result:
    """Return the Result in the argument `name`, which one of `methods` must have made."""
    result = as_result(source)
    if result is None or result.meta.get("method") not in methods:
        found = f"a result of {result.meta.get('method')}" if result else "a plain table or another kind of file"
        raise InputError(
            f"{name} must be the whole result of {' or '.join(methods)}, or its saved .fishidx file; it is {found}."
        )
    return result
