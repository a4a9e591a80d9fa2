"""Answers the R package's calls, whichever transport brought them."""

import ctypes
import os
import sys
import traceback
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from pyfishidx.core.errors import DataWarning, FitError, InputError
from pyfishidx.core.loading import as_result
from pyfishidx.core.registry import FUNCTIONS, public_function
from pyfishidx.core.result import AbundanceIndex, Result
from pyfishidx.core.signatures import Accepts, checked, parameters
from pyfishidx.core.types import FilePath, ResultLike
from pyfishidx.core.version import __version__
from pyfishidx.r.columns import LongIntegers, Node
from pyfishidx.r.values import NULL, Serialized, read_names, read_value, write_value

_MAX_PIXELS = 16_000_000


def _result(x: ResultLike) -> Result:
    if (result := as_result(x)) is None:
        raise InputError("x must be a result of one of pyfishidx's functions.")
    return result


def save_result(x: ResultLike, path: FilePath) -> None:
    _result(x).save(path)


def rescale(x: ResultLike, to: str | int | float) -> AbundanceIndex:
    if not isinstance(index := _result(x), AbundanceIndex):
        raise InputError("x must be an abundance index.")
    return index.rescale(to)


def save_figure(x: ResultLike, file: FilePath, kind: str | None) -> None:
    from pyfishidx import plots

    plots.save_figure(_result(x), file, kind)


def draw_pixels(x: ResultLike, kind: str | None, width: float, height: float) -> dict[str, Any]:
    """Render a figure to fit a size in pixels, as the RGBA bytes of R's native raster."""
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    from pyfishidx import plots

    figure = plots.draw(_result(x), kind)
    wide, high = figure.get_size_inches()
    figure.set_dpi(min(max(min(width / wide, height / high), 100), (_MAX_PIXELS / (wide * high)) ** 0.5))
    canvas = FigureCanvasAgg(figure)
    with matplotlib.rc_context(plots.STYLE):
        canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba()).view(np.int32)[..., 0]
    return {"shape": pixels.shape, "pixels": pixels.ravel()}


def echo(x: ResultLike) -> Any:
    """Return a value as Python received it, to test and to time the crossing."""
    return x


_METHODS: dict[str, Callable[..., Any]] = {
    function.__name__: function for function in (save_result, rescale, save_figure, draw_pixels, echo)
}


def _read_argument(name: str, node: Node, accepts: Accepts) -> Any:
    kinds = accepts.kinds
    if "mapping" not in kinds:
        # R's vectors pick up names unasked, as in areas["north"].
        if node[0] in (b"vector", b"array"):
            node = [*node[:2], NULL]
        elif node[0] == b"list" and all(item[0] in (b"table", b"matrix", b"result") for item in node[2:]):
            node = [node[0], NULL, *node[2:]]
    value = read_value(node)
    if node[0] == b"vector" and (value is None or (isinstance(value, list) and None in value)):
        raise InputError(f"{name} holds NA. Give a value, or leave the argument out.")
    if node[0] in (b"array", b"list") and isinstance(value, list) and len(value) == 1 and "list" not in kinds:
        value = value[0]
    if isinstance(value, list) and not value and "mapping" in kinds and "list" not in kinds:
        return {}
    if isinstance(value, str) and kinds & {"path", "table", "result"} and sys.getfilesystemencoding() == "ascii":
        return os.fsdecode(value.encode())
    return value


def _call(name: str, arguments: Node) -> Any:
    function = public_function(name) if name in FUNCTIONS else _METHODS[name]
    known = parameters(function)
    given = {
        key: _read_argument(key, node, known[key].accepts)
        for key, node in zip(read_names(arguments[1]) or [], arguments[2:], strict=True)
    }
    if absent := [key for key, parameter in known.items() if parameter.required and key not in given]:
        raise InputError(f"{name} needs the argument{'s' * (len(absent) > 1)} {', '.join(absent)}.")
    if name in _METHODS and name != "echo":
        given = {key: checked(key, value, known[key].accepts) for key, value in given.items()}
    value = function(**given)
    if name == "to_assessment":
        from pyfishidx.formats.assessment import assessment_rds

        return Serialized(assessment_rds(value, given["package"]))
    return value


def _fault(error: BaseException) -> dict[str, str]:
    if isinstance(error, KeyboardInterrupt):
        return {"kind": "interrupt"}
    if isinstance(error, (InputError, FitError)):
        return {"kind": "input" if isinstance(error, InputError) else "fit", "message": str(error)}
    trace = "".join(traceback.format_exception(error))
    return {"kind": "python", "message": f"{type(error).__name__}: {error}", "traceback": trace}


def failure(error: BaseException) -> Node:
    """Return the reply to a request that could not be carried."""
    return [NULL, NULL, write_value(_fault(error), "double_or_text")]


def _bytes(node: Node) -> Node:
    return [_bytes(part) if isinstance(part, list) else bytearray(memoryview(part)) for part in node]


def answer(request: Node) -> Node:
    """Run [version, function, rule for long integers, arguments]; return [value, warnings, fault]. Never raises."""
    long: LongIntegers
    version, name, long = (part.decode() for part in request[:3])
    value, fault = NULL, None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        try:
            if version == __version__:
                value = write_value(_call(name, request[3]), long)
            else:
                advice = "Run `pyfishidx install-r` in a shell, then restart R."
                fault = {
                    "kind": "setup",
                    "message": f"pyfishidx is {version} in R and {__version__} in Python. {advice}",
                }
        except (Exception, KeyboardInterrupt) as error:
            fault = _fault(error)
    raised = [{"kind": "data" if w.category is DataWarning else "python", "message": str(w.message)} for w in caught]
    return [value, write_value(raised, long), write_value(fault, long)]


@cache
def _mend_interrupts() -> None:
    """reticulate 1.28 runs R code inside its handler of Ctrl-C, to read R's flag. Read the flag directly.

    Now and then that R code takes the interrupt itself, which gives an unrelated error and can crash R.
    """
    handler: Any = sys.modules.get("rpytools.signals")
    if getattr(handler, "_callback", None) is None:
        return
    try:
        flag = ctypes.c_int.in_dll(ctypes.CDLL(None), "R_interrupts_pending")
    except (OSError, TypeError, ValueError):  # Windows keeps the flag elsewhere
        return

    def pending(reset: bool) -> bool:
        was, flag.value = flag.value, 0 if reset else flag.value
        return bool(was)

    handler._callback = pending


def answer_reticulate(request: Node) -> Node:
    """reticulate makes a raw vector of a bytearray alone."""
    _mend_interrupts()
    return _bytes(answer(request))
