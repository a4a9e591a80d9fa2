"""The layout of an ASAP3 data file, as far as its index blocks."""

import re
from dataclasses import dataclass, field

import numpy as np

from pyfishidx.core.errors import InputError
from pyfishidx.core.notes import warn
from pyfishidx.core.positional import MAX_AGE, MAX_YEAR, Record, Stream, TextFile

SETTINGS = (
    "units",
    "composition_units",
    "weight_pointer",
    "month",
    "linked_fleet",
    "selectivity",
    "start_age",
    "end_age",
    "use_composition",
    "used",
)
_CHECK_VALUE = "-23456"
_HEADING = re.compile(r"# Index-(\d{1,4}) Data(?:; month (\S+))?(?:; name (.*))?")


@dataclass
class AsapFile:
    """Each block has a row a year: year, value, CV, the values at age and the effective sample size."""

    file: TextFile
    years: np.ndarray
    ages: int
    blocks: dict[int, list[Record]]
    names: dict[int, str]
    months: dict[int, float]
    settings: dict[str, Record] = field(default_factory=dict)  # none for blocks outside a data file


def heading(fleet: int, month: float | None, name: str | None) -> str:
    """Return the comment above a block outside a data file, which holds what the file would say elsewhere."""
    when = "" if month is None else f"; month {month:.15g}"
    return f"# Index-{fleet} Data{when}" + (f"; name {name}" if name else "")


def read_asap_file(file: TextFile) -> AsapFile:
    stream = Stream(file, missing="NA")
    first = stream.peek()
    if len(first) >= 4 and (_HEADING.match(file.readable(file.lines[0])) or re.fullmatch(r"\d{4}", first[0])):
        return _read_loose_blocks(file)
    count = stream.whole("the number of years", 1, 2000)
    years = stream.whole("the first year", 0, MAX_YEAR) + np.arange(count)
    ages = stream.whole("the number of ages", 1, MAX_AGE)
    fleets, selectivities, indices = (
        stream.whole(f"the number of {what}", 0, 1000) for what in ("fleets", "selectivity blocks", "indices")
    )
    reader = _Items(stream)
    reader.skip_fishery(count, ages, fleets, selectivities)
    settings = {name: reader.take(indices, f"the indices' {name.replace('_', ' ')}") for name in SETTINGS}
    reader.tables(indices, ages + 6, 4, "the indices' selectivities")
    blocks = reader.blocks(indices, years, ages)
    below = range(stream.line + 1, len(file.lines))
    if not any(_CHECK_VALUE in file.words(line) for line in below):
        warn(str(file.error(below.stop, f"the check value {_CHECK_VALUE} is missing, so the file may be cut short")))
    names = [file.readable(line.partition("#$")[2]) for line in file.lines if "#$" in line]
    named = dict(enumerate(names[fleets:], 1)) if len(names) == fleets + indices else {}
    return AsapFile(file, years, ages, blocks, named, dict(enumerate(settings["month"].values, 1)), settings)


class _Items:
    """A number too few or too many shows only at the years of the first block, so this remembers where it began."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.uneven: int | None = None

    def take(self, count: int, what: str) -> Record:
        record = self.stream.take(count, what)
        if count and not record.alone and self.uneven is None:
            self.uneven = record.first_line
        return record

    def tables(self, count: int, rows: int, width: int, what: str) -> None:
        for _ in range(count * rows):
            self.take(width, what)

    def skip_fishery(self, years: int, ages: int, fleets: int, selectivities: int) -> None:
        self.tables(1, years, ages, "natural mortality")
        self.tables(1, 2, 1, "the fecundity option and spawning time")
        self.tables(1, years, ages, "maturity")
        self.tables(self.stream.whole("the number of weight matrices", 1, 1000), years, ages, "the weights at age")
        self.take(2 * fleets + 4, "the weight pointers")
        self.take(fleets * years, "the selectivity blocks of each year")
        self.take(selectivities, "the selectivity options")
        self.tables(selectivities, ages + 6, 4, "the fleets' selectivities")
        self.take(2 * fleets + 4 + fleets, "the fleets' ages, options and release mortalities")
        self.tables(2 * fleets, years, ages + 1, "the catches and discards")
        self.tables(fleets, years, ages, "the release proportions")

    def blocks(self, count: int, years: np.ndarray, ages: int) -> dict[int, list[Record]]:
        """A wrong year is a slip of the pen if every row fills its line. If not, the numbers have shifted."""
        file = self.stream.file
        blocks: dict[int, list[Record]] = {}
        wrong: InputError | None = None
        tidy = True
        for fleet in range(1, count + 1):
            blocks[fleet] = rows = []
            for year in years:
                rows.append(row := self.stream.take(ages + 4, f"the data of index {fleet}"))
                if tidy and not (row.alone and row.first_line == row.last_line):
                    tidy, self.uneven = False, self.uneven or row.first_line
                if row.values[0] != year and wrong is None:
                    wrong = file.error(
                        row.first_line, f"year {year} of index {fleet} belongs here, not {row.values[0]:g}"
                    )
                if wrong and not tidy:
                    hint = f" A number may be missing or surplus from line {(self.uneven or 0) + 1} on."
                    raise InputError(f"{wrong}{hint}")
        if wrong:
            warn(f"{wrong} The rows were taken in their order, as the models take them.")
        return blocks


def _read_loose_blocks(file: TextFile) -> AsapFile:
    found = AsapFile(file, np.arange(0), 0, {}, {}, {})
    rows: list[Record] = []
    for line, text in enumerate(file.lines):
        words, title = file.words(line), _HEADING.fullmatch(file.readable(text))
        if title or (words and not found.blocks):
            fleet = int(title[1]) if title else 1
            if fleet in found.blocks:
                raise file.error(line, f"index {fleet} appears twice")
            found.blocks[fleet] = rows = []
            found.months[fleet] = file.number(line, title[2], "the month") if title and title[2] else np.nan
            found.names |= {fleet: title[3]} if title and title[3] else {}
        if words:
            values = [np.nan if word == "NA" else file.number(line, word, "an index block") for word in words]
            rows.append(Record(values, line, line, 0, True))
    first = next(rows for rows in found.blocks.values() if rows)
    start = file.whole(first[0].first_line, first[0].values[0], "the year", 0, MAX_YEAR)
    found.years, found.ages = start + np.arange(len(first)), len(first[0].values) - 4
    for fleet, rows in found.blocks.items():
        for year, row in zip(found.years, rows, strict=False):
            if row.values[0] != year or len(row.values) != found.ages + 4:
                raise file.error(row.first_line, f"the year {year} and {found.ages + 3} more values belong here")
        if len(rows) != len(first):
            raise file.error(rows[-1].first_line if rows else len(file.lines), f"index {fleet} needs {len(first)} rows")
    return found
