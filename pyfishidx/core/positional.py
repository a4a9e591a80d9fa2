"""Positional text files: numbers read with their line, and edits that leave every other byte alone."""

import codecs
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from pyfishidx.core.errors import InputError, plural
from pyfishidx.core.files import detect_encoding, read_bytes, replacing
from pyfishidx.core.notes import warn
from pyfishidx.core.types import FilePath

MAX_FILE_BYTES = 32 * 1024**2
MAX_YEAR, MAX_AGE, MAX_CELLS = 9999, 999, 2_000_000

_LINE = re.compile(r"[^\r\n]*(?:\r\r\n|\r\n|\r|\n)|[^\r\n]+")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# A byte-order mark, a DOS end of file and a Latin-1 no-break space separate words as a blank does.
_BLANKS = str.maketrans("\ufeff\x1a\udca0", "   ")


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def number_text(value: float) -> str:
    """Spell a number with the fewest digits that give it back exactly."""
    text = repr(float(value) + 0.0).removesuffix(".0")
    # r4ss takes any line that holds -9999 for the end of a table.
    return f"{value:.16e}" if text.startswith("-9999") else text


def row_text(values: Iterable[float]) -> str:
    return " ".join(map(number_text, values))


def plain_name(name: str) -> str:
    """Return a name as one line without a comment mark, and warn if that changed it."""
    tidy = "".join(c if (c.isprintable() or c == "\t") and c != "#" else " " for c in name)
    if tidy != name:
        tidy = " ".join(tidy.split())
        warn(f"The name {name!r:.80} is written as {tidy!r:.80}, since a line break or # would damage the file.")
    return tidy.strip()


def distinct_names(names: list[str]) -> list[str]:
    """Number the repeats of a name, so that two fleets never become one."""
    taken, counts, distinct = set(names), dict.fromkeys(names, 0), []
    for name in names:
        counts[name] += 1
        if counts[name] > 1:
            while (numbered := f"{name} ({counts[name]})") in taken:
                counts[name] += 1
            taken.add(numbered)
            warn(f"Several fleets are called {name!r:.80}. The later ones are numbered, as in {name[:60] + ' (2)'!r}.")
            name = numbered
        distinct.append(name)
    return distinct


def write_lines(path: FilePath, lines: Iterable[str]) -> None:
    data = "".join(f"{line}\n" for line in lines).encode()
    with replacing(path) as scratch:
        scratch.write_bytes(data)


@dataclass(frozen=True)
class Record:
    """Numbers that belong together, and where they stand. Lines count from 0."""

    values: list[float]
    first_line: int
    last_line: int
    first_word: int
    alone: bool  # nothing else but comments shares its lines


class TextFile:
    """A file's lines, with their ends, decoded so that encoding them gives the same bytes again."""

    def __init__(self, path: FilePath) -> None:
        self.name, data = Path(path).name, read_bytes(path)
        if len(data) > MAX_FILE_BYTES:
            raise InputError(f"{self.name} is past the size limit of 32 MiB for an assessment's text file.")
        self._detected = detect_encoding(data)
        marked = next((encoding for mark, encoding in _WIDE_MARKS.items() if data.startswith(mark)), self._detected)
        self._encoding = marked if marked.startswith(("utf-16", "utf-32")) else "utf-8"
        try:
            text = data.decode(self._encoding, "surrogateescape" if self._encoding == "utf-8" else "strict")
        except UnicodeError:
            raise InputError(f"{self.name} is not a text file, or is damaged from line 1.") from None
        self.lines: list[str] = _LINE.findall(text)
        if "\0" in text:
            line = next(number for number, line in enumerate(self.lines) if "\0" in line)
            raise self.error(line, "it holds zero bytes, so this is a damaged file or no text file")
        if not text.translate(_BLANKS).strip():
            raise InputError(f"{self.name} is empty: line 1 and all below it hold nothing.")

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.name}, line {min(line, len(self.lines) - 1) + 1}: {problem}.")

    def words(self, line: int) -> list[str]:
        """Return the words before any comment."""
        text, mark, _ = self.lines[line].partition("#")
        # Stock Synthesis's comments begin with #_, which people also type the other way round.
        return (text.removesuffix("_") if mark else text).translate(_BLANKS).split()

    def readable(self, text: str) -> str:
        """Return a piece of the file as its author saw it."""
        if self._encoding == "utf-8" and not self._detected.startswith("utf"):
            raw = text.encode("utf-8", "surrogateescape").removeprefix(codecs.BOM_UTF8)
            text = raw.decode(self._detected, "replace")
        return text.translate(_BLANKS).strip()

    def number(self, line: int, word: str, what: str) -> float:
        if not is_number(word) or not math.isfinite(value := float(word)):
            hint = " Write a decimal point and no separators" if "," in word else " Correct it"
            raise self.error(line, f"{self.readable(word)!r:.40} stands where a number belongs, in {what}.{hint}")
        return value

    def whole(self, line: int, value: float, what: str, low: int, high: int) -> int:
        if not (low <= value <= high and value == int(value)):
            raise self.error(line, f"{what} must be a whole number from {low:,} to {high:,}, not {value:g}")
        return int(value)

    def line_end(self, line: int) -> str:
        """Return the way this line ends or, if it does not, the way the first one does."""
        ends = (text[len(text.rstrip("\r\n")) :] for text in (self.lines[line], self.lines[0]))
        return next(filter(None, ends), "\n")

    def replace_word(self, line: int, position: int, text: str) -> None:
        old = self.lines[line]
        start, end = list(re.finditer(r"[^\s#]+", old.translate(_BLANKS)))[position].span()
        self.lines[line] = old[:start] + text + old[end:]

    def replace_records(self, old: list[Record], new: list[list[float]], after: int) -> None:
        """Put new rows in the places of old ones or, without any, below line `after`.

        A row whose numbers have not changed keeps its text. Line numbers stay valid for further edits.
        """
        kept, places = {}, []
        for record in old:
            if not record.alone:
                raise self.error(record.first_line, "several rows share this line. Give each row a line of its own")
            lines = [n for n in range(record.first_line, record.last_line + 1) if self.words(n)]
            if len(lines) == 1 and self.lines[lines[0]].endswith(("\r", "\n")):
                kept[tuple(record.values)] = self.lines[lines[0]]
            places.append((lines[0], self.line_end(lines[0])))
            for line in lines:
                self.lines[line] = ""
        places = places or [(after, self.line_end(after))]
        for position, values in enumerate(new):
            line, end = places[min(position, len(places) - 1)]
            if self.lines[line] and not self.lines[line].endswith(("\r", "\n")):
                self.lines[line] += end
            self.lines[line] += kept.get(tuple(values)) or row_text(values) + end

    def save(self, path: FilePath) -> None:
        data = "".join(self.lines).encode(self._encoding, "surrogateescape")
        with replacing(path) as scratch:
            scratch.write_bytes(data)


class Stream:
    """Reads a file's numbers in order. Comments are skipped, as is text after an item and lines of text alone."""

    def __init__(self, file: TextFile, *, missing: str | None = None) -> None:
        self.file, self.line = file, -1
        self._missing = missing
        self._words: list[str] = []
        self._position = 0
        self._run = (-1, 0)

    def _is_value(self, word: str) -> bool:
        return word == self._missing or is_number(word)

    def _values_left(self) -> int:
        # Counted once for each line, since one line may hold every row of a table.
        if self._run[0] != self.line:
            self._run = self.line, sum(1 for _ in takewhile(self._is_value, self._words))
        return self._run[1] - self._position

    def line_done(self) -> bool:
        return self._position >= len(self._words) or not self._is_value(self._words[self._position])

    def peek(self) -> list[str]:
        """Return the next few words; none at the end of the file."""
        if not self.line_done():
            return self._words[self._position : self._position + 5]
        return next(filter(None, map(self.file.words, range(self.line + 1, len(self.file.lines)))), [])

    def next_line(self, what: str) -> list[str]:
        """Move to the next line that has words, and take them all."""
        for line in range(self.line + 1, len(self.file.lines)):
            if words := self.file.words(line):
                self.line, self._words, self._position = line, words, len(words)
                return words
        raise self.file.error(len(self.file.lines), f"the file ends too soon, in {what}. It may have been cut short")

    def take(self, count: int, what: str) -> Record:
        """Read `count` numbers, over as many lines as they need."""
        if count and self.line_done():
            while len(words := self.next_line(what)) > 1 and not any(map(self._is_value, words)):
                pass
            self._position = 0
        first_line, first_word = self.line, self._position
        values: list[float] = []
        while len(values) < count:
            if self._position == len(self._words):
                self.next_line(what)
                self._position = 0
            words = self._words[self._position : self._position + count - len(values)]
            values += [math.nan if w == self._missing else self.file.number(self.line, w, what) for w in words]
            self._position += len(words)
        return Record(values, first_line, self.line, first_word, first_word == 0 and self.line_done())

    def whole(self, what: str, low: int, high: int) -> int:
        value = self.take(1, what).values[0]
        return self.file.whole(self.line, value, what, low, high)

    def row(self, width: int, what: str) -> Record:
        """Read one row of a table. It may wrap, or share its line with whole rows, but must not end within one."""
        record = self.take(width, what)
        if not self.line_done() and (record.first_line != record.last_line or self._values_left() % width):
            raise self._wrong_width(record.first_line, width, what)
        return record

    def line_of(self, least: int, what: str) -> list[float]:
        """Read a line that holds at least `least` numbers, and return these."""
        words = self.next_line(what)
        if len(words) < least:
            raise self._wrong_width(self.line, least, what)
        return [self.file.number(self.line, word, what) for word in words[:least]]

    def _wrong_width(self, line: int, width: int, what: str) -> InputError:
        found = plural(len(self.file.words(line)), "value")
        return self.file.error(line, f"it has {found}, but a row of {what} has {width}. Mend it or the rows above")
