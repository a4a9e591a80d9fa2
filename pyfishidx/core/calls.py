"""The decorator on every public function: it checks arguments and records how a result was made."""

import functools
import hashlib
import inspect
import os
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from pyfishidx.core.errors import InputError
from pyfishidx.core.frames import from_arrow
from pyfishidx.core.notes import collect, replay
from pyfishidx.core.result import Result, plain
from pyfishidx.core.signatures import checked, doc_sections, parameters
from pyfishidx.core.version import __version__

P = ParamSpec("P")
R = TypeVar("R")


def public(function: Callable[P, R]) -> Callable[P, R]:
    """Check arguments against their annotations, and give the Result its notes and provenance."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        bound = signature.bind(*args, **kwargs)
        bound.apply_defaults()
        arguments = bound.arguments
        for name, parameter in parameters(function).items():
            value = checked(name, arguments[name], parameter.accepts)
            # An Arrow stream may be readable only once.
            if hasattr(value, "__arrow_c_stream__") and not isinstance(value, (pd.DataFrame, pd.Series, Result)):
                value = from_arrow(value)
            arguments[name] = value
        if isinstance(level := arguments.get("level"), float) and not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, as 0.95 does; it is {level:g}.")
        with collect() as notebook:
            result = function(*bound.args, **bound.kwargs)
        if isinstance(result, Result) and function.__name__ != "load":
            _record(result, function, arguments)
            concerns = [text for text, level in notebook.items() if level != "note"]
            result.notes = list(dict.fromkeys([*result.notes, *notebook]))
            result.meta["concerns"] = list(dict.fromkeys([*result.meta.get("concerns", []), *concerns]))
        replay(notebook)
        return result

    return call


def _record(result: Result, function: Callable[..., Any], arguments: dict[str, Any]) -> None:
    settings, inputs = {}, {}
    for name, value in arguments.items():
        kinds = parameters(function)[name].accepts.kinds
        if "workers" in kinds:
            continue  # the answer does not depend on it
        if kinds & {"table", "result", "path"} and (described := _describe(value)):
            inputs[name] = described
        else:
            settings[name] = plain(value)
    references = [" ".join(r.split()) for r in doc_sections(function).get("References", "").split("\n\n") if r]
    result.meta = plain(result.meta) | {
        "method": function.__name__,
        "arguments": settings,
        "inputs": inputs,
        "references": references,
        "version": __version__,
    }


def _describe(value: Any) -> dict[str, Any] | None:
    if isinstance(value, Result):
        return {"method": value.meta.get("method"), **(_describe(value.table) or {})}
    if isinstance(value, pd.DataFrame):
        return {"rows": len(value), "sha256": _checksum(value)}
    if isinstance(value, (str, os.PathLike)) and os.path.isfile(path := os.path.expanduser(value)):
        with open(path, "rb") as file:
            return {"file": os.path.basename(path), "sha256": hashlib.file_digest(file, "sha256").hexdigest()}
    if isinstance(value, (tuple, list)) and (parts := [part for item in value if (part := _describe(item))]):
        return {"sha256": hashlib.sha256("".join(part["sha256"] for part in parts).encode()).hexdigest()}
    return None


def _checksum(frame: pd.DataFrame) -> str:
    digest = hashlib.sha256()
    for name, column in frame.items():
        digest.update(str(name).encode(errors="replace"))
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            digest.update(np.ascontiguousarray(column.to_numpy()).data)
            continue
        try:
            codes, values = pd.factorize(column)
        except (TypeError, pa.ArrowException):  # cells that hold lists
            codes, values = pd.factorize(column.map(repr))
        digest.update(codes.astype(np.int32).data)
        digest.update("\0".join(map(str, values.tolist())).encode(errors="replace"))
    return digest.hexdigest()
