"""Figures of results. Each module here registers its drawings with `@drawing`."""

import pkgutil
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

import matplotlib
from matplotlib.figure import Figure

from pyfishidx.core.errors import InputError, suggestion
from pyfishidx.core.files import replacing
from pyfishidx.core.result import AbundanceIndex, Result
from pyfishidx.core.types import FilePath
from pyfishidx.plots.style import STYLE, plain_log_ticks

Drawing = Callable[[Any], Figure]
D = TypeVar("D", bound=Drawing)

ANY_INDEX = "AbundanceIndex"
_drawings: dict[str, dict[str, Drawing]] = {}
_defaults: dict[str, str] = {}


def drawing(kind: str, *methods: str, default: bool = False) -> Callable[[D], D]:
    """Register a figure for the results of `methods`. The first line of its docstring is its caption.

    A drawing that does not apply to the result at hand raises InputError.
    """

    def register(function: D) -> D:
        for method in methods:
            _drawings.setdefault(method, {})[kind] = function
            if default:
                _defaults[method] = kind
        return function

    return register


@cache
def _import_drawings() -> None:
    for module in pkgutil.iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")


def drawings(result: Result) -> dict[str, Drawing]:
    """Return the figures that a result has, the default first."""
    _import_drawings()
    method = result.meta.get("method", "")
    found = (_drawings[ANY_INDEX] if isinstance(result, AbundanceIndex) else {}) | _drawings.get(method, {})
    return dict(sorted(found.items(), key=lambda item: item[0] != _defaults.get(method)))


def draw(result: Result, kind: str | None = None) -> Figure:
    """Return a figure that no window or notebook knows of."""
    found = drawings(result)
    if not found:
        raise InputError(f"A result of {result.meta.get('method')} has no figure.")
    if result.table.empty:
        raise InputError("This result has no rows to draw.")
    if kind is not None and kind not in found:
        raise InputError(
            f"This result has no figure {kind!r}.{suggestion(str(kind), found)} It has: {', '.join(found)}."
        )
    with matplotlib.rc_context(STYLE):
        figure = found[kind or next(iter(found))](result)
    plain_log_ticks(figure)
    return figure


def show(result: Result, kind: str | None = None) -> Figure:
    """Return a figure that pyplot can show."""
    import matplotlib.pyplot as plt

    figure = plt.figure(draw(result, kind))
    if "inline" in matplotlib.get_backend():
        plt.close(figure)  # a notebook shows the returned figure, and would show an open one again
    return figure


def save_figure(result: Result, path: FilePath, kind: str | None = None) -> None:
    """Write a figure in the format that the path's extension names."""
    figure = draw(result, kind)
    with replacing(path) as scratch, matplotlib.rc_context(STYLE):
        figure.savefig(scratch)
