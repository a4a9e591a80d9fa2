"""The faults that pyfishidx reports, and the phrases its messages share."""

import difflib
import re
from collections.abc import Iterable
from itertools import islice


class InputError(ValueError):
    """A table or an argument cannot be used. The message names the cause and the remedy."""


class FitError(RuntimeError):
    """A model did not converge. The message says what to try."""


class DataWarning(UserWarning):
    """Something changed the answer without stopping it. The result's notes repeat the message."""


def listing(items: Iterable[object], total: int | None = None, most: int = 5) -> str:
    """Return 'a, b, c and 7 more'. Give `total` when `items` holds only the first few."""
    if total is None:
        items = list(items)
        total = len(items)
    shown = [str(item) for item in islice(items, most)]
    return ", ".join(shown) + (f" and {total - len(shown):,} more" if total > len(shown) else "")


def plural(count: int, noun: str, nouns: str | None = None) -> str:
    """Return '1 tow' or '2 tows'."""
    return f"{count:,} {noun if count == 1 else nouns or noun + 's'}"


def suggestion(wanted: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the nearest known name, or nothing."""
    names = {name.casefold(): name for name in known}
    wanted = wanted.casefold()
    near = [name for name in names if wanted in re.split(r"[\W_]+", name)]  # area_km2 before subarea
    near = near or difflib.get_close_matches(wanted, names, n=1, cutoff=0.7)
    near = near or [name for name in names if wanted in name and f"{wanted}s" not in name]  # not age_years for year
    near = near or difflib.get_close_matches(wanted, names, n=1, cutoff=0.6)
    return f" Did you mean {names[near[0]]!r}?" if near else ""
