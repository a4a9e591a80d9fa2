"""Fish abundance indices with honest uncertainty."""

from importlib import import_module
from typing import Any

from pyfishidx.core import registry as _registry
from pyfishidx.core.errors import DataWarning, FitError, InputError
from pyfishidx.core.version import __version__

_RESULT_TYPES = ("Result", "AbundanceIndex")
__all__ = ["DataWarning", "FitError", "InputError", "__version__", *_RESULT_TYPES, *_registry.FUNCTIONS]


def __getattr__(name: str) -> Any:
    if name in _registry.FUNCTIONS:
        return _registry.public_function(name)
    if name in _RESULT_TYPES:
        return getattr(import_module("pyfishidx.core.result"), name)
    if name == "r":
        return import_module("pyfishidx.r")
    raise AttributeError(f"module 'pyfishidx' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
