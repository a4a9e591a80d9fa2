"""An input table under check: it finds columns, converts them, and words each fault the same way."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pyfishidx.core.errors import InputError, listing, suggestion
from pyfishidx.core.frames import from_arrow
from pyfishidx.core.keys import group, key_text, labels, match, repeated, tidy_text
from pyfishidx.core.notes import concern, warn
from pyfishidx.core.numerals import Mark, is_number, numerals_of, to_numbers
from pyfishidx.core.reading import ambiguity, read_sheet
from pyfishidx.core.result import Result
from pyfishidx.core.sheet import Sheet
from pyfishidx.core.types import Bools, Floats, Ints, TableLike

_LIKE_YEAR = re.compile(r"(^|[\W_])(yrs?|yy|yyyy|år|aar|ár|año|ano|anno|année|annee|jahr)($|[\W_])|year(?!s|.?class)")
_MISSING_CODE = (
    "If that is a code for a missing value, as -9 often is, read the file with read_table(path, na_values=[...])."
)


def _folded(name: str) -> str:
    return tidy_text(name).casefold()


def _plain_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a view with text column names, dense columns, and any named row labels as columns."""
    names = [" ".join(filter(None, map(str, n))) if isinstance(n, tuple) else str(n) for n in frame.columns]
    frame = frame.set_axis(names, axis=1)
    named = [level for level in frame.index.names if level is not None and level not in names]
    frame = (frame.reset_index(named).rename(columns=str) if named else frame).reset_index(drop=True)
    sparse = {name: dtype.subtype for name, dtype in frame.dtypes.items() if isinstance(dtype, pd.SparseDtype)}
    return frame.assign(**{name: frame[name].sparse.to_dense() for name in sparse}) if sparse else frame


def _open(source: TableLike, name: str) -> Sheet:
    if isinstance(source, Result):
        source = source.table
    if isinstance(source, (str, os.PathLike)):
        return read_sheet(source)
    if isinstance(source, pd.DataFrame):
        return Sheet(_plain_frame(source))
    if hasattr(source, "__arrow_c_stream__"):
        return Sheet(from_arrow(source))
    if isinstance(source, Mapping):
        try:
            return _open(pd.DataFrame(source), name)
        except ValueError as error:
            raise InputError(f"{name} is a mapping that does not make a table: {error}.") from None
    raise InputError(f"{name} must be a data frame or the path of a file, not a {type(source).__name__}.")


class Table:
    """One input table. `name` is the argument it came in by; the caller's own object is never changed.

    Messages count rows from 1, below the header, and add the file's line where it is known.
    """

    def __init__(self, source: TableLike, name: str, *, allow_empty: bool = False) -> None:
        self._sheet = _open(source, name)
        self.frame: pd.DataFrame = self._sheet.frame
        self.name = f"{name} ({Path(source).name})" if isinstance(source, (str, os.PathLike)) else name
        if len(self.frame) == 0 and not allow_empty:
            raise InputError(f"{self.name} is empty: it has no rows.")

    def __len__(self) -> int:
        return len(self.frame)

    def find(self, column: str) -> str | None:
        """Return the table's spelling of a column name, ignoring case and surrounding spaces."""
        names = list(self.frame.columns)
        found = [n for n in names if n == column] or [n for n in names if _folded(n) == _folded(column)]
        if len(found) > 1:
            raise InputError(
                f"{self.name} has {len(found)} columns that could be {column!r}: "
                f"{listing(map(repr, found))}. Rename or remove all but one."
            )
        return found[0] if found else None

    def require(self, column: str) -> str:
        """Like `find`, but a column that is not there is an error that suggests the nearest."""
        if (found := self.find(column)) is None:
            names = list(self.frame.columns)
            raise InputError(
                f"{self.name} has no column {column!r}.{suggestion(column, names)} "
                f"Its columns are {listing(names, most=20)}."
            )
        return found

    def rows(self, bad: Bools, shown: Sequence[str] | pd.Series | None = None) -> str:
        """Name the first marked rows. `shown` is a column to quote, or one text for each of those rows."""
        positions = np.flatnonzero(bad)
        first = positions[:5]
        if isinstance(shown, pd.Series):
            shown = [repr(v) if isinstance(v, str) else key_text(v) for v in shown.iloc[first]]
        texts = []
        for count, position in enumerate(first):
            extras = [f"line {position + self._sheet.first_line}"] if self._sheet.first_line else []
            extras += [shown[count][:60]] if shown is not None else []
            texts.append(f"{position + 1}" + (f" ({': '.join(extras)})" if extras else ""))
        return f"row{'s' * (positions.size > 1)} {listing(texts, positions.size)}"

    def refuse(self, bad: Bools, column: str, problem: str, remedy: str = "", *, quote: bool = True) -> None:
        """Raise an InputError that names the marked rows, if there are any."""
        if bad.any():
            column = self.require(column)
            rows = self.rows(bad, self.frame[column] if quote else None)
            raise InputError(f"{self.name}, column {column!r}: {problem} in {rows}. {remedy}".strip())

    def number(
        self,
        column: str,
        *,
        sign: Literal["any", "nonnegative", "positive"] = "any",
        allow_missing: bool = False,
        if_missing: str = "Fill in the value or remove the row.",
    ) -> Floats:
        """Return a column as finite floats, NaN where missing. The array may be read-only."""
        column = self.require(column)
        if column in self._sheet.ambiguous:
            raise InputError(f"{self.name}, column {column!r}: {ambiguity(self._sheet.ambiguous[column])}")
        series = self.frame[column]
        if len(series) == 0:
            return np.empty(0)
        if pd.api.types.is_numeric_dtype(series.dtype) and series.dtype.kind != "c":
            values = series.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            values = self._parse(column)
            self.frame[column] = values
        if not np.isfinite(values).all():
            self.refuse(np.isinf(values), column, "an infinite value", "Look for a division by zero.")
            if not allow_missing:
                self.refuse(np.isnan(values), column, "a missing value", if_missing, quote=False)
        if sign != "any":
            self.refuse(values < 0, column, "a negative value", _MISSING_CODE)
        if sign == "positive":
            self.refuse(values == 0, column, "a zero", "It must be above zero: correct it or remove the row.")
        return values

    def _parse(self, column: str) -> Floats:
        texts = self.frame[column].astype(object).map(str, na_action="ignore").astype("str").str.strip()
        numerals = numerals_of(pa.chunked_array([pa.array(texts, pa.large_string(), from_pandas=True)]))
        mark: Mark = self._sheet.mark
        bad = ~is_number(numerals, mark).fill_null(True).to_numpy()
        # Outside a file, nothing tells whether 1,234 is about one or about a thousand.
        commas = pc.match_substring(numerals, ",").fill_null(False).to_numpy() & (mark == ".")
        if not bad.any() or commas[bad].all():
            self.refuse(commas, column, "text with a comma", "Write numbers with a decimal point and no separators.")
        self.refuse(
            bad,
            column,
            "text where a number belongs",
            "Correct it or, if it means missing, read the file with read_table(path, na_values=[...]).",
        )
        return to_numbers(numerals, mark).cast(pa.float64(), safe=False).to_numpy()

    def effort(self, column: str) -> Floats:
        """Return a column of effort, which must be positive, and warn of what looks like mixed units."""
        values = self.number(column, sign="positive", if_missing="Give its effort or remove the row.")
        usual = np.median(values)
        if (odd := (values > 20 * usual) | (values < usual / 20)).any():
            warn(
                f"{self.name}, column {self.require(column)!r}: effort is over 20 times above or below its median "
                f"of {usual:.4g} in {self.rows(odd, self.frame[self.require(column)])}. Check for mixed units, "
                "such as minutes among hours."
            )
        return values

    def key(self, column: str, *, allow_missing: bool = False) -> pd.Series:
        """Return a column of codes. Text is trimmed, and never becomes a number."""
        column = self.require(column)
        series = self.frame[column]
        if series.dtype == np.int64:
            return series
        if column in self._sheet.spelled:
            series = self._sheet.spelled[column].to_pandas().rename(column)
        if pd.api.types.is_string_dtype(series.dtype) or isinstance(series.dtype, pd.CategoricalDtype):
            series = self._tidy_codes(series)
        elif series.dtype.kind == "f":
            values = series.to_numpy(dtype=np.float64, na_value=np.nan)
            if (np.abs(values) < 2**53).all() and (values == np.floor(values)).all():
                series = series.astype(np.int64)
        elif series.dtype.kind in "iu" and series.dtype != np.uint64 and not series.hasnans:
            series = series.astype(np.int64)
        self.frame[column] = series
        if not allow_missing:
            self.refuse(
                series.isna().to_numpy(),
                column,
                "a missing value",
                "Fill it in or remove the row. If NA is a real code, quote it or use read_table(path, na_values=[]).",
                quote=False,
            )
        return series

    def _tidy_codes(self, series: pd.Series) -> pd.Series:
        try:
            codes, found = pd.factorize(series)
        except TypeError:
            raise InputError(f"{self.name}, column {series.name!r}, holds lists where codes belong.") from None
        values = found.tolist()
        tidy = [key_text(value) or None for value in values]
        # A code keeps its spelling unless spaces, or another spelling of the same key, make it change.
        same = len(set(tidy)) == len(tidy) and None not in tidy
        if not (same and all(isinstance(v, str) and v == v.strip() for v in values)):
            if same and not any(isinstance(value, str) for value in values):
                return pd.Series(pd.Series(values).array.take(codes, allow_fill=True), name=series.name)
            series = pd.Series(pd.array(tidy, dtype="str").take(codes, allow_fill=True), name=series.name)
        if tidy and codes[-1] >= 0 and (tidy[codes[-1]] or "").casefold() in ("total", "totals", "sum", "grand total"):
            warn(f"{self.name}, column {series.name!r}: the last row looks like a row of totals. If so, remove it.")
        spellings: dict[str, str] = {}
        for text in filter(None, tidy if len(tidy) <= 5000 else []):
            if spellings.setdefault(text.casefold(), text) != text:
                concern(
                    f"{self.name}, column {series.name!r}: {spellings[text.casefold()]!r} and {text!r} differ only "
                    "in letter case, and count as different codes."
                )
                break
        return series.astype("str") if series.dtype == object else series

    def keys(self, columns: Sequence[str], *, allow_missing: bool = False) -> pd.DataFrame:
        """Return several columns of codes, under the table's own names."""
        found = {self.require(name): self.key(name, allow_missing=allow_missing) for name in columns}
        return pd.DataFrame(found, index=self.frame.index, copy=False)

    def years(self, column: str) -> pd.Series:
        """Return the year of each row, named `year`: numbers where all are, such as 1993.1, else labels."""
        years = self.key(column)
        if years.dtype.kind == "M":
            self.refuse(np.ones(len(self), dtype=bool), column, "dates where years belong", "Add a column of years.")
        if years.dtype.kind not in "iuf":
            codes, found = pd.factorize(years)
            numbers = pd.to_numeric(pd.Series(found.astype(str)), errors="coerce")
            if numbers.notna().all() and numbers.is_unique:
                years = pd.Series(numbers.to_numpy()[codes])
            elif numbers.notna().sum() > numbers.isna().sum():
                self.refuse(numbers.isna().to_numpy()[codes], column, "text among the years", "Correct it.")
        if years.dtype.kind in "if":
            self.refuse((years < 0).to_numpy(), column, "a negative year", _MISSING_CODE)
        return years.rename("year")

    def years_if_any(self, column: str) -> pd.Series:
        """Like `years`, but without the default year column all rows are one survey, with a missing year."""
        if column != "year" or self.find(column):
            return self.years(column)
        for name in self.frame.columns:
            if _LIKE_YEAR.search(_folded(name)) and self.frame[name].nunique() > 1:
                warn(
                    f"{self.name} has no column 'year', so all its rows count as one survey. "
                    f"If {name!r} is the year, pass year={name!r}."
                )
                break
        return pd.Series(pd.NA, index=self.frame.index, dtype="Int64", name="year")

    def refuse_keys(self, bad: Bools, keys: pd.DataFrame, problem: str, remedy: str) -> NoReturn:
        """Raise an InputError that names the marked rows with their keys."""
        rows = self.rows(bad, labels(keys.iloc[np.flatnonzero(bad)[:5]]))
        columns = f"column{'s' * (keys.shape[1] > 1)} {', '.join(map(repr, keys.columns))}"
        raise InputError(f"{self.name}, {columns}: {problem} in {rows}. {remedy}")

    def require_unique(self, keys: pd.DataFrame, what: str, remedy: str) -> None:
        """Refuse rows that share their keys."""
        if (bad := repeated(group(keys)[0])).any():
            self.refuse_keys(bad, keys, f"a repeated {what}", remedy)

    def look_up(self, keys: pd.DataFrame, known: pd.DataFrame, problem: str, remedy: str) -> Ints:
        """Return the row of `known` for each of this table's keys, and refuse keys that it lacks."""
        found = match(keys, known)
        if (bad := found < 0).any():
            loose = [f.map(lambda v: key_text(v).casefold().lstrip("0")) for f in (keys[bad].head(5), known)]
            if (match(*loose) >= 0).any():
                remedy = "The two tables spell it differently, in letter case or leading zeros. Make them agree."
            self.refuse_keys(bad, keys, problem, remedy)
        return found
