"""What a public function takes, read from its annotations and docstring, and the check of each argument."""

import inspect
import math
import numbers
import os
import re
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal

import numpy as np

from pyfishidx.core.errors import InputError, suggestion

_PLAIN_KINDS = {bool: "bool", int: "int", float: "float", str: "str", type(None): "none"}
_WANTED = {
    "bool": "true or false",
    "int": "a whole number",
    "float": "a finite number",
    "str": "text",
    "names": "a column name or a list of them",
    "formula": "a formula",
    "path": "a file path",
    "table": "a table",
    "result": "a result",
    "list": "a list",
    "mapping": "a mapping of names to values",
}


@dataclass(frozen=True)
class Accepts:
    """The alternatives in one annotation."""

    kinds: frozenset[str]
    choices: tuple[Any, ...] = ()
    item: "Accepts | None" = None  # of a list, or a mapping's values


@dataclass(frozen=True)
class Parameter:
    name: str
    accepts: Accepts
    positional: bool
    required: bool
    default: Any
    help: str


def _accepts(hint: Any) -> Accepts:
    origin, args = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        return Accepts(frozenset({args[1]}))
    if origin is Literal:
        return Accepts(frozenset({"choice"}), args)
    if origin in (typing.Union, types.UnionType):
        parts = [_accepts(arg) for arg in args]
        return Accepts(
            frozenset().union(*(part.kinds for part in parts)),
            tuple(choice for part in parts for choice in part.choices),
            next((part.item for part in parts if part.item), None),
        )
    if origin in (Sequence, list, tuple):
        return Accepts(frozenset({"list"}), item=_accepts(args[0]))
    if origin in (Mapping, dict):
        return Accepts(frozenset({"mapping"}), item=_accepts(args[1]))
    return Accepts(frozenset({_PLAIN_KINDS.get(hint, "any")}))


def doc_sections(function: Callable[..., Any]) -> dict[str, str]:
    """Split a numpydoc docstring by heading. The first line is 'Summary' and what follows it 'Details'."""
    head, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(function) or "", flags=re.MULTILINE)
    summary, _, details = head.strip().partition("\n\n")
    sections = {"Summary": " ".join(summary.split()), "Details": details.strip()}
    return sections | {title: text.strip("\n") for title, text in zip(rest[::2], rest[1::2], strict=True)}


@cache
def parameters(function: Callable[..., Any]) -> dict[str, Parameter]:
    """Describe each parameter of a public function."""
    hints = typing.get_type_hints(function, include_extras=True)
    entries = re.findall(r"^(\S.*)\n((?:[ ].*\n?)+)", doc_sections(function).get("Parameters", ""), re.MULTILINE)
    helps = {name.strip(): " ".join(text.split()) for names, text in entries for name in names.split(",")}
    return {
        name: Parameter(
            name,
            _accepts(hints[name]),
            positional=found.kind is not found.KEYWORD_ONLY,
            required=found.default is found.empty,
            default=None if found.default is found.empty else found.default,
            help=helps.get(name, ""),
        )
        for name, found in inspect.signature(function).parameters.items()
    }


def checked(name: str, value: Any, accepts: Accepts) -> Any:
    """Return the argument as its annotation has it: 200.0 as 200, one item as a list of one."""
    kinds = accepts.kinds
    if isinstance(value, np.generic):
        value = value.item()
    if "any" in kinds or "workers" in kinds or (value is None and "none" in kinds):
        return value
    if isinstance(value, bool):
        if "bool" in kinds:
            return value
    elif isinstance(value, numbers.Real):
        if "int" in kinds and math.isfinite(value) and value == math.floor(value):
            return math.floor(value)
        if "float" in kinds and math.isfinite(value):
            return float(value)
    elif isinstance(value, str):
        if value in accepts.choices or kinds & {"str", "names", "formula", "path", "table", "result"}:
            return value
    elif isinstance(value, os.PathLike) and "path" in kinds:
        return value
    elif isinstance(value, Mapping) and "mapping" in kinds and accepts.item:
        return {key: checked(name, item, accepts.item) for key, item in value.items()}
    elif value is not None and kinds & {"table", "result"}:
        return value  # Table and as_result say what is wrong with it
    elif "names" in kinds and isinstance(value, Iterable):
        return [checked(name, item, Accepts(frozenset({"str"}))) for item in value]
    if "list" in kinds and accepts.item and value is not None:
        several = isinstance(value, (list, tuple, set, range)) or getattr(value, "ndim", 0) == 1
        return [checked(name, item, accepts.item) for item in (value if several else [value])]
    wanted = [repr(choice) for choice in accepts.choices] + [_WANTED[k] for k in sorted(kinds) if k in _WANTED]
    hint = suggestion(value, map(str, accepts.choices)) if isinstance(value, str) else ""
    raise InputError(f"{name} must be {' or '.join(wanted)}, not {value!r:.60}.{hint}")


def names_of(value: str | Sequence[str] | None) -> list[str]:
    """Return one name, several or none as a list."""
    return [] if value is None else [value] if isinstance(value, str) else list(value)


def require_positive(**values: float | None) -> None:
    """Refuse an argument that is given and is zero or negative."""
    for name, value in values.items():
        if value is not None and value <= 0:
            raise InputError(f"{name} must be above zero, not {value:g}.")
