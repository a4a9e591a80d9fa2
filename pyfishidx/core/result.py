"""The two result types. Both are plain data, so they cross to R, to disk and to workers unchanged."""

import html
import os
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.frames import to_arrow
from pyfishidx.core.keys import group, key_text, labels, match
from pyfishidx.core.storage import Contents, write_archive
from pyfishidx.core.types import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INDEX_COLUMNS = ("index", "se", "cv", "se_log", "lower", "upper", "n")


def plain(value: Any) -> Any:
    """Return a value in the types that JSON has, so that it is the same after saving."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, (str, bool, int, float)):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, set, range, np.ndarray, pd.Series, pd.Index)):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return None if value is pd.NA else str(value)


@dataclass(eq=False, repr=False)
class Result:
    """A main table, further tables, notes on what was assumed or looks wrong, and how it was made."""

    table: pd.DataFrame
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    meta: dict[str, Any] = field(default_factory=dict)

    def save(self, path: FilePath) -> None:
        """Write the whole result to one file, by convention `.fishidx`, that `load` reads."""
        write_archive(path, self._contents())

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw the result. An unknown `kind` is refused with the list of those it has."""
        from pyfishidx.plots import show

        return show(self, kind)

    def _contents(self) -> Contents:
        return Contents(type(self).__name__, self.table, self.details, self.notes, plain(self.meta), None)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return to_arrow(self.table).__arrow_c_stream__(requested_schema)

    def _title(self) -> str:
        method = self.meta.get("method")
        return type(self).__name__ + (f" from {method}" if method else "")

    def __repr__(self) -> str:
        lines = [self._title(), self.table.to_string(index=False, max_rows=60, float_format="{:.7g}".format)]
        lines += [textwrap.fill(f"Note: {text}", 100, subsequent_indent="  ") for text in self.notes]
        if self.details:
            lines.append(f"Details: {', '.join(self.details)}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        table = self.table.to_html(index=False, max_rows=60, float_format="{:.6g}".format, border=0)
        notes = "".join(f"<li>{html.escape(text)}</li>" for text in self.notes)
        details = f"<p>Details: {html.escape(', '.join(self.details))}</p>" if self.details else ""
        return f"<div><p><b>{html.escape(self._title())}</b></p>{table}<ul>{notes}</ul>{details}</div>"


@dataclass(eq=False, repr=False)
class AbundanceIndex(Result):
    """An index by year and any groups. `covariance` follows the table's rows, or is None if not estimated."""

    covariance: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        if self.covariance is not None:
            keys = self.table[["year", *by_columns(self)]]
            rows = pd.MultiIndex.from_frame(keys) if keys.shape[1] > 1 else pd.Index(keys["year"])
            self.covariance = pd.DataFrame(np.asarray(self.covariance, dtype=float), rows, rows, copy=False)

    def _contents(self) -> Contents:
        return super()._contents()._replace(covariance=self.covariance)

    def rescale(self, to: str | float) -> "AbundanceIndex":
        """Divide each series by its "mean", its "geometric_mean" or its value in one year.

        The divisor counts as a constant, so every CV stays as it is and no year loses its SE.
        """
        series, names = group(self.table[by_columns(self)])
        index = self.table["index"].astype(float)
        if to == "mean":
            divisor = index.groupby(series).mean().to_numpy()
        elif to == "geometric_mean":
            with np.errstate(divide="ignore", invalid="ignore"):
                logs = np.log(index)
            divisor = np.exp(logs.groupby(series).agg(np.mean).to_numpy())
        else:
            chosen = match(self.table[["year"]], pd.DataFrame({"year": [key_text(to)]})) == 0
            if not chosen.any():
                raise InputError(f"rescale takes 'mean', 'geometric_mean' or a year of the index, not {to!r}.")
            divisor = np.full(len(names), np.nan)
            divisor[series[chosen]] = index[chosen]
        if (bad := ~(divisor > 0)).any():
            where = f" for {listing(labels(names[bad]))}" if names.shape[1] else ""
            raise InputError(f"The index cannot be rescaled to {to!r}: that value is zero or missing{where}.")
        scale = 1 / divisor[series]
        table = self.table.assign(**{name: self.table[name] * scale for name in ("index", "se", "lower", "upper")})
        return AbundanceIndex(
            table,
            dict(self.details),
            [
                *self.notes,
                f"Rescaled so that each series is 1 at: {to}. The details keep the original units.",
            ],
            self.meta | {"rescaled": plain(to), "unit": "relative"},
            None if self.covariance is None else self.covariance * np.outer(scale, scale),
        )


def all_details(result: Result) -> dict[str, pd.DataFrame]:
    """Return the details and, as one more table with its keys in columns, the covariance."""
    covariance = getattr(result, "covariance", None)
    if covariance is None:
        return result.details
    keys = covariance.index.to_frame(index=False)
    names = [" ".join(map(key_text, row)) for row in keys.astype(object).to_numpy()]
    square = pd.DataFrame(covariance.to_numpy(), columns=names)
    return result.details | {"covariance": pd.concat([keys, square], axis=1)}


def by_columns(index: AbundanceIndex) -> list[str]:
    """Name the columns that tell an index's series apart: those between `year` and `index`."""
    columns = list(index.table.columns)
    return [name for name in columns[: columns.index("index")] if name != "year"]
