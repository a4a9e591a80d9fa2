"""Between the tables of `to_assessment` and the lists, matrices and data frames that R's packages hold."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError
from pyfishidx.core.keys import key_text
from pyfishidx.core.positional import MAX_CELLS
from pyfishidx.formats.rds import RObject

_STRUCTURE = ("names", "row.names", "class", "dim", "dimnames")


def r_object(value: Any, package: str) -> Any:
    """Return what `serialize` needs to write a package's own object."""
    if package == "sam":
        return {name: _survey(part) for name, part in value.items()} if isinstance(value, Mapping) else _survey(value)
    if package == "spict":
        series = value.groupby("fleet", sort=False)
        return {c: {name: rows[c] for name, rows in series} for c in ("obsI", "timeI", "stdevfacI")}
    if package == "wham":
        return {name: _wham_item(name, item) for name, item in value.items()}
    if package == "covariance":
        names = pd.Series(value.columns[-len(value) :])
        return RObject(value.iloc[:, -len(value) :].to_numpy(), {"dimnames": [names, names], **value.attrs})
    if isinstance(value, Mapping):
        return value
    return RObject(value, {name: pd.Series(item) for name, item in value.attrs.items()})


def _matrix(table: pd.DataFrame, **attributes: Any) -> RObject:
    names = [table["year"].map(key_text), pd.Series(table.columns[1:])]
    return RObject(table.iloc[:, 1:].to_numpy(), {"dimnames": names, **attributes})


def _survey(table: pd.DataFrame) -> RObject:
    return _matrix(
        table, **{name: np.array(item, dtype=float) for name, item in table.attrs.items()}, twofirst=np.ones(2)
    )


def _wham_item(name: str, item: Any) -> Any:
    if name == "index_paa":
        return item.iloc[:, 2:].to_numpy().reshape(item["fleet"].nunique(), item["year"].nunique(), -1)
    return _matrix(item) if isinstance(item, pd.DataFrame) else pd.Series(item)


def from_r(name: str, data: bytes) -> Any:
    """Return a serialised R object in the forms that `to_assessment` uses. The attributes that rdata drops stay."""
    import rdata.parser

    workspace = data.startswith(b"RD")
    expanders = {kind: _bounded(kind, expand) for kind, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = rdata.parser.parse_data(
                data, altrep_constructor_dict=expanders, extension=".rda" if workspace else ".rds"
            )
            value = _convert(tree.object)
    except Exception as error:  # the parser has no exception of its own
        raise InputError(f"{name} is a damaged R object, or holds more than plain data ({error!s:.100}).") from None
    return next(iter(value.values())) if workspace and isinstance(value, dict) and len(value) == 1 else value


def _bounded(kind: bytes, expand: Any) -> Any:
    """R stores 1:n by its length alone, so a few bytes could claim any amount of memory."""

    def checked(state: Any) -> Any:
        if kind.startswith(b"compact") and not 0 <= state.value[0] <= MAX_CELLS:
            raise ValueError(f"a sequence is past the limit of {MAX_CELLS:,} values")
        return expand(state)

    return checked


def _text(node: Any) -> str | None:
    node = node.referenced_object or node
    if node.info.type.name == "SYM":
        return _text(node.value)
    latin1 = node.info.gp & 4
    return None if node.value is None else node.value.decode("latin-1" if latin1 else "utf-8", "replace")


def _pairs(node: Any) -> dict[str, Any]:
    found = {}
    while node is not None and node.info.type.name == "LIST":
        found[str(_text(node.tag))], node = _convert(node.value[0]), node.value[1]
    return found


def _convert(node: Any) -> Any:
    kind, attributes = node.info.type.name, _pairs(node.attributes)
    classes = list(attributes.get("class", []))
    if kind == "LIST":
        return _pairs(node)
    if kind == "S4":
        return _flr_index(attributes) if "index" in attributes else None
    if kind == "VEC":
        items, names = [_convert(item) for item in node.value], attributes.get("names")
        if "data.frame" in classes:
            return _with_attributes(pd.DataFrame(dict(zip(attributes["names"], items, strict=True))), attributes)
        distinct = names is not None and len(set(names)) == len(items) and all(names)
        return dict(zip(names, items, strict=True)) if names is not None and distinct else items
    if kind == "STR":
        return np.array([_text(item) for item in node.value], dtype=object)
    if kind not in ("LGL", "INT", "REAL"):
        return None
    values = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)
    values[np.isnan(values)] = np.nan  # R's NA is a signalling NaN, on which NumPy would warn
    if "factor" in classes:
        return np.array([*attributes["levels"], None], dtype=object)[np.nan_to_num(values).astype(int) - 1]
    if "dim" in attributes:
        return _array(values.reshape(attributes["dim"].astype(int), order="F"), attributes)
    return pd.Series(values, attributes["names"]) if "startf" in attributes.get("names", []) else values


def _with_attributes(table: pd.DataFrame, attributes: dict[str, Any]) -> pd.DataFrame:
    vectors = {name: item for name, item in attributes.items() if isinstance(item, np.ndarray) and item.ndim == 1}
    table.attrs = {name: item.tolist() for name, item in vectors.items() if name not in _STRUCTURE}
    return table


def _array(values: np.ndarray, attributes: dict[str, Any]) -> Any:
    """A matrix becomes a table with its row names as years, and an FLQuant a long table."""
    names = attributes.get("dimnames") or [None] * values.ndim
    if values.ndim == 6 and isinstance(names, dict) and math.prod(map(len, names.values())) == values.size:
        keys = pd.MultiIndex.from_product(list(names.values())[::-1], names=list(names)[::-1]).to_frame(index=False)
        return keys.assign(data=values.ravel(order="F"))
    if values.ndim != 2:
        return values
    years, columns = names.values() if isinstance(names, dict) else names
    table = pd.DataFrame(
        values, columns=columns if columns is not None else [f"index_{i + 1}" for i in range(values.shape[1])]
    )
    if years is not None:
        table.insert(0, "year", years)
    return _with_attributes(table, attributes)


def _flr_index(slots: dict[str, Any]) -> pd.DataFrame:
    table = pd.concat([slots[slot].assign(slot=slot) for slot in ("index", "index.var")], ignore_index=True)
    table.attrs = {"name": list(slots["name"])} | {end: [float(slots["range"][end])] for end in ("startf", "endf")}
    return table
