"""A logbook record's year, month and period, from those columns or from its date."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.keys import key_text
from pyfishidx.core.notes import note
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats
from pyfishidx.fishery.screens import years_of

_NAMES = ["January", "February", "March", "April", "May", "June"]
_NAMES += ["July", "August", "September", "October", "November", "December"]
_MONTHS = [name[:3] for name in _NAMES]
_NUMBERS = {text.casefold(): k + 1 for names in (_NAMES, _MONTHS) for k, text in enumerate(names)} | {"sept": 9}
_END = r"(?:$|[ T:])"
_FORMS = (
    rf"(?P<y>\d{{4}})[-/.](?P<m>\d\d?)(?:$|[-/.](?P<d>\d\d?){_END})",
    rf"(?P<y>\d{{4}})(?P<m>\d\d)(?P<d>\d\d){_END}",
    rf"(?P<d>\d\d?)[-/. ]*(?P<m>[A-Za-z]+)[-/. ]*(?P<y>\d{{4}}){_END}",
    rf"(?P<m>[A-Za-z]+)\.? (?P<d>\d\d?),? (?P<y>\d{{4}}){_END}",
)
_DAY_FIRST = rf"(?P<d>\d\d?)[-/.](?P<m>\d\d?)[-/.](?P<y>\d{{4}}){_END}"
_MONTH_FIRST = rf"(?P<m>\d\d?)[-/.](?P<d>\d\d?)[-/.](?P<y>\d{{4}}){_END}"


def read_times(
    table: Table, year: str | None, month: str | None, dates: str | None, periods: Sequence[int]
) -> dict[str, pd.Series]:
    """Read the columns of the year and month that are given, and take the rest from the dates. Blanks stay."""
    years, months = (None, None) if dates is None else _dates(table, dates)
    if month is not None:
        months = _months(table, month)
    keys = {"year": pd.Series(years) if year is None else _years(table, year)}
    if keys["year"].isna().all():
        raise InputError(f"{table.name}, column {year or dates!r}: every value is missing.")
    return keys if months is None else keys | {"month": pd.Series(months), "period": _periods(months, periods)}


def _years(table: Table, column: str) -> pd.Series:
    given = table.key(column, allow_missing=True)
    rows = np.flatnonzero(given.notna())
    return years_of(table, column, rows).reindex(given.index) if rows.size else given


def _months(table: Table, column: str) -> Floats:
    codes, found = pd.factorize(table.key(column, allow_missing=True))
    months = np.array([*(_month(key_text(value)) for value in found), np.nan])[codes]
    bad = ~np.isin(months, np.arange(1, 13)) & (codes >= 0)
    table.refuse(bad, column, "a month that is not from 1 to 12", "Correct it, or leave it blank.")
    return months


def _month(text: str) -> int:
    return int(text) if text.isdecimal() and len(text) < 3 else _NUMBERS.get(text.casefold(), 0)


def _year_and_month(text: str, forms: Sequence[str]) -> tuple[float, float]:
    for form in forms:
        if found := re.match(form, text):
            try:
                day = date(int(found["y"]), _month(found["m"]), int(found["d"] or 1))
            except ValueError:
                break
            return day.year, day.month
    return np.nan, np.nan


def _dates(table: Table, column: str) -> tuple[Floats, Floats]:
    """Where the year comes last, only a day beyond 12 tells whether 03/04 is March or April."""
    codes, found = pd.factorize(table.key(column, allow_missing=True))
    if isinstance(found, pd.DatetimeIndex):
        read = np.column_stack([found.year, found.month])
    else:
        texts, forms = [key_text(value) for value in found], list(_FORMS)
        late = [parts for text in texts if (parts := re.match(_DAY_FIRST, text))]
        day_first, month_first = (any(int(parts[place]) > 12 for parts in late) for place in "dm")
        if day_first != month_first:
            forms.append(_DAY_FIRST if day_first else _MONTH_FIRST)
            note(f"The dates in {column!r} were read with the {'day' if day_first else 'month'} first.")
        read = np.reshape([_year_and_month(text, forms) for text in texts], (-1, 2))
    years, months = np.vstack([read, [np.nan, np.nan]])[codes].T
    remedy = "Write dates with the year first, as in 2021-03-04."
    table.refuse(np.isnan(years) & (codes >= 0), column, "a date that cannot be read", remedy)
    return years, months


def _periods(months: Floats, starts: Sequence[int]) -> pd.Series:
    if not starts or list(starts) != sorted(set(starts)) or starts[0] < 1 or starts[-1] > 12:
        raise InputError(
            f"periods must be rising months from 1 to 12, such as 1, 6; it is {listing(starts) or 'empty'}."
        )
    if starts[0] > 1:
        note("The last period takes the months before the first of the same calendar year.")
    ends = [(start - 2) % 12 for start in (*starts[1:], starts[0])]
    names = [
        "-".join(dict.fromkeys((_MONTHS[start - 1], _MONTHS[end]))) for start, end in zip(starts, ends, strict=True)
    ]
    codes = (np.searchsorted(starts, months, side="right") - 1) % len(starts)
    return pd.Series(pd.array(names, dtype="str").take(np.where(np.isnan(months), -1, codes), allow_fill=True))
