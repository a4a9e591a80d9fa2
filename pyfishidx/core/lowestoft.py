"""The layout of Lowestoft files: blocks of survey indices, or one matrix of years by ages."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfishidx.core.errors import plural
from pyfishidx.core.files import detect_encoding
from pyfishidx.core.notes import note, warn
from pyfishidx.core.positional import MAX_AGE, MAX_CELLS, MAX_YEAR, TextFile, distinct_names, is_number
from pyfishidx.core.types import FilePath, Floats

BIOMASS = -1  # the age that marks a biomass index
# The data-format codes of a matrix, and whether its numbers vary by year and by age.
MATRIX_CODES = {1: (True, True), 2: (False, True), 3: (False, False), 5: (True, False)}
_DELIMITED_PAIR = re.compile(r"[\s,;]*\d{4}\s*([,;])\s*\d{4}[\s,;]*")


def is_lowestoft(path: FilePath) -> bool:
    """Tell a Lowestoft file from a table by its first lines: a title, codes, perhaps a name, and two years."""
    try:
        with open(Path(path).expanduser(), "rb") as file:
            start = file.read(4096)
        text = start.decode(detect_encoding(start), "replace")
    except (OSError, ValueError):
        return False
    lines = list(filter(None, (line.partition("#")[0].replace(",", " ").split() for line in text.splitlines()[1:])))
    matrix, survey = r"(t[nyt]*,)?nnt*,yyt*,nnt*,nt*,", r"[nyt]+,[nyt]+,yyt*,nnnnt*,nn"
    return re.match(f"{matrix}|{survey}", _shape(lines[:5]) + ",") is not None


def _shape(lines: list[list[str]]) -> str:
    """Spell each word as y for a year, n for another number or t for text, with commas between the lines."""
    return ",".join(
        "".join("y" if re.fullmatch(r"\d{4}", w) else "n" if is_number(w) else "t" for w in line) for line in lines
    )


def parse_lowestoft(path: FilePath) -> pd.DataFrame:
    """Return year, age and index and, for a survey file, the fleet and the middle of its `timing`."""
    file = LowestoftFile(TextFile(path))
    if file.is_matrix:
        return file.matrix()[0].rename(columns={"value": "index"})
    rows = file.surveys()
    return rows[["year", "fleet", "age", "index"]].assign(timing=(rows["timing_start"] + rows["timing_end"]) / 2)


class LowestoftFile:
    """Reads the title and the codes. `matrix` or `surveys` reads the rest."""

    def __init__(self, file: TextFile) -> None:
        self.file = file
        # Only the line of years shows that commas separate the numbers and are no decimal marks.
        found = next(filter(None, map(_DELIMITED_PAIR.fullmatch, file.lines[:6])), None)
        self._delimiter = found[1] if found else " "
        self._lines = [line for line in range(1, len(file.lines)) if self._words(line)]
        self._next, title = 0, 0
        if not file.words(0) and self._lines and not is_number(self._words(self._lines[0])[0]):
            title = self._take("the title")
        self.title = " ".join(file.readable(file.lines[title]).split())
        below = [self._words(line) for line in self._lines[self._next : self._next + 3]]
        if re.fullmatch(r"t[nyt]*,nn,yy[nyt]*", _shape(below)):  # InterCatch names the stock on a second line
            self._take("the title")
        self.codes = self._words(self._take("the line of codes"))
        self.is_matrix = self._at_years()

    def _words(self, line: int) -> list[str]:
        words = self.file.words(line)
        return words if self._delimiter == " " else " ".join(words).replace(self._delimiter, " ").split()

    def _at_years(self) -> bool:
        words = self._words(self._lines[self._next])[:2] if self._next < len(self._lines) else []
        return len(words) == 2 and all(map(is_number, words))

    def _take(self, what: str) -> int:
        if self._next == len(self._lines):
            raise self.file.error(
                len(self.file.lines), f"the file ends too soon, in {what}. It may have been cut short"
            )
        self._next += 1
        return self._lines[self._next - 1]

    def _numbers(self, count: int, what: str) -> tuple[int, list[float]]:
        words = self._words(line := self._take(what))[:count]
        values = [np.nan if word in ("NA", "NaN") else self.file.number(line, word, what) for word in words]
        if len(values) < count:
            raise self.file.error(line, f"it has {plural(len(values), 'value')}, but {what} needs {count}")
        return line, values

    def _range(self, what: str, low: int, high: int) -> np.ndarray:
        line, (first, last) = self._numbers(2, f"the range of {what}s")
        start = self.file.whole(line, first, f"the first {what}", low, high)
        return np.arange(start, self.file.whole(line, last, f"the last {what}", start, high) + 1)

    def _rows(self, count: int, width: int, what: str) -> tuple[list[int], Floats]:
        lines, rows = zip(*(self._numbers(width, what) for _ in range(count)), strict=True)
        widths = np.array([len(self._words(line)) for line in lines])
        if np.ptp(widths):
            uneven = lines[int(np.argmax(widths != np.median(widths)))] + 1
            warn(
                f"{self.file.name}, line {uneven}: the rows differ in length. Values beyond the declared ages are "
                "ignored here, but SAM would shift the data. Check that row."
            )
        elif widths[0] > width:
            note("Columns beyond the declared ages are ignored, as in SAM and FLR.")
        return list(lines), np.array(rows)

    def matrix(self) -> tuple[pd.DataFrame, int]:
        """Return the value at every year and age, and the data-format code."""
        years, ages = self._range("year", 0, MAX_YEAR), self._range("age", 0, MAX_AGE)
        line, (code,) = self._numbers(1, "the data-format code")
        if code not in MATRIX_CODES:
            raise self.file.error(line, f"the data-format code must be 1, 2, 3 or 5, not {code:g}")
        if len(years) * len(ages) > MAX_CELLS:
            raise self.file.error(line, f"the years and ages make more than the limit of {MAX_CELLS:,} cells")
        if self._next < len(self._lines) and (unit := self._words(self._lines[self._next]))[0] == "in":
            note(f"The file says that its values are {self.file.readable(' '.join(unit))!r:.60}.")
            self._take("the unit")
        by_year, by_age = MATRIX_CODES[int(code)]
        what = f"a row of the matrix of {years[0]} to {years[-1]}"
        _, values = self._rows(len(years) if by_year else 1, len(ages) if by_age else 1, what)
        self._skip_repeats(values, what)
        if code == 5 and len(ages) > 1:
            note("The file has one number a year, which is repeated at every age. Do not add it up over ages.")
        values = np.broadcast_to(values, (len(years), len(ages))).ravel()
        return pd.DataFrame({**_grid(years, ages), "value": values}), int(code)

    def _skip_repeats(self, values: Floats, what: str) -> None:
        """Surplus rows leave it open which year each row is, unless all rows are the same."""
        surplus = None
        while self._next < len(self._lines) and is_number(self._words(self._lines[self._next])[0]):
            surplus = surplus or self.file.error(
                self._lines[self._next], "there are more rows than the header declares"
            )
            words = self._words(self._lines[self._next])
            if len(words) < values.shape[1] or np.any(values != self._numbers(values.shape[1], what)[1]):
                raise surplus
        if surplus:
            note(f"{surplus} All rows are the same, so the surplus is ignored.")

    def surveys(self) -> pd.DataFrame:
        """Return every fleet's index, divided by its effort."""
        names, blocks = [self._name()], [self._block()]
        while self._next < len(self._lines):
            names.append(self._name())
            blocks.append(self._block())
        declared = float(self.codes[0]) - 100 if is_number(self.codes[0]) else np.nan
        if declared != len(blocks):
            tell = warn if len(blocks) < declared < 50 else note
            tell(f"{self.file.name}, line 2, does not declare the {plural(len(blocks), 'fleet')} that the file holds.")
        table = pd.DataFrame({name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]})
        fleets = np.repeat(np.array(distinct_names(names), dtype=object), [len(block["year"]) for block in blocks])
        return table.assign(fleet=pd.array(fleets, dtype="str"))

    def _name(self) -> str:
        if self._at_years():
            # SAM also begins a block at a comment line.
            line = self._lines[self._next]
            above = [self.file.readable(text) for text in self.file.lines[self._lines[self._next - 1] + 1 : line]]
            if not any(above):
                raise self.file.error(line, "a name belongs here, so the block above may have more rows than years")
            return next(filter(None, reversed(above)))
        text = self.file.readable(self.file.lines[self._take("the fleets")])
        return re.split(r"\s#\s", text)[0].strip().rstrip(self._delimiter).strip()

    def _block(self) -> dict[str, Any]:
        years = self._range("year", 0, MAX_YEAR)
        line, (*_, start, end) = self._numbers(4, "the line of codes and timing")
        if not 0 <= start <= end <= 1:
            raise self.file.error(line, "the survey's start and end must be fractions of the year, in order")
        ages = self._range("age", BIOMASS, MAX_AGE)
        lines, rows = self._rows(len(years), 1 + len(ages), f"a row of effort and ages for {years[0]} to {years[-1]}")
        effort, values = rows[:, :1], rows[:, 1:]
        if (lost := ~(effort[:, 0] > 0) & (values >= 0).any(axis=1) | (effort[:, 0] < 0)).any():
            warn(f"{self.file.name}, line {lines[np.argmax(lost)] + 1}: rows without positive effort count as missing.")
        if len(years) > 1 and (effort[:, 0] == years).all():
            warn(f"{self.file.name}, line {lines[0] + 1}: the first column holds years, but is read as effort.")
        with np.errstate(all="ignore"):
            index = np.where((effort > 0) & (values >= 0) & np.isfinite(values / effort), values / effort, np.nan)
        timing = {"timing_start": np.full(index.size, start), "timing_end": np.full(index.size, end)}
        return {**_grid(years, ages), "index": index.ravel(), "effort": np.repeat(effort, len(ages)), **timing}


def _grid(years: np.ndarray, ages: np.ndarray) -> dict[str, np.ndarray]:
    return {"year": np.repeat(years, len(ages)), "age": np.tile(ages, len(years))}
