"""The layout of a Stock Synthesis data file, 3.30 or 3.24, as far as the age compositions."""

from dataclasses import dataclass, field

import numpy as np

from pyfishidx.core.positional import MAX_AGE, MAX_YEAR, Record, Stream, TextFile, is_number

# The columns before the values, by kind of row, under the names that r4ss gives them.
LEADING = {
    "index": ["year", "month", "fleet", "obs", "se_log"],
    "length": ["year", "month", "fleet", "sex", "part", "Nsamp"],
    "age": ["year", "month", "fleet", "sex", "part", "ageerr", "Lbin_lo", "Lbin_hi", "Nsamp"],
}
NORMAL = -1  # the error type under which a row holds a plain SE
_TERMINATOR, _MOST_FLEETS, _MOST_ROWS = -9999, 1000, 1_000_000


@dataclass
class Section:
    """One table of observations."""

    records: list[Record]
    above: int | None  # the line below which a further row can go, if the table ends at a line's end
    count: Record | None  # where 3.24 gives the number of rows
    bins: list[float] = field(default_factory=list)


class DataFile:
    """Reads as far as the index table. `read_compositions` goes on from there."""

    def __init__(self, file: TextFile) -> None:
        self.file, self._stream = file, Stream(file)
        self.sections: dict[str, Section] = {}
        self.age_errors = 0
        stream = self._stream
        self.first_year = stream.whole("the first year", -MAX_YEAR, MAX_YEAR)
        self.last_year = stream.whole("the last year", self.first_year, MAX_YEAR)
        self.months = stream.take(stream.whole("the number of seasons", 1, 366), "the months per season").values
        if not all(0 <= months <= 1200 for months in self.months):
            raise file.error(stream.line, "a season must last from 0 to 1,200 months")
        counts = [stream.take(1, "the model's dimensions") for _ in range(4)]
        # Here 3.24 has the fleets' names, and 3.30 the number of areas.
        following = stream.peek()
        self.version = "3.24" if following and not is_number(following[0]) else "3.30"
        if self.version == "3.24":
            self._read_fleets_324(*(self._whole(count, "a number of fleets", 0, _MOST_FLEETS) for count in counts[1:3]))
        else:
            self._read_fleets_330(counts[2], counts[3])
        self._read_index()

    def _whole(self, record: Record, what: str, low: int, high: int) -> int:
        return self.file.whole(record.first_line, record.values[0], what, low, high)

    def _read_fleets_330(self, sexes: Record, oldest: Record) -> None:
        stream = self._stream
        self.sexes = abs(self._whole(sexes, "the number of sexes", -1, 2))
        self.oldest = self._whole(oldest, "the oldest age", 0, MAX_AGE)
        stream.whole("the number of areas", 1, _MOST_FLEETS)
        self.names, self.timing, bycatch = [], [], 0
        for _ in range(stream.whole("the number of fleets", 1, _MOST_FLEETS)):
            kind, timing, *_ = stream.line_of(5, "the fleet definitions")
            self.names.append(self.file.readable(" ".join(self.file.words(stream.line)[5:6])))
            self.timing.append(timing)
            bycatch += kind == 2
        for _ in range(bycatch):
            stream.line_of(6, "the bycatch fleets")
        self._terminated(5, "the catches")

    def _read_fleets_324(self, fisheries: int, surveys: int) -> None:
        stream, fleets = self._stream, fisheries + surveys
        names = self.file.readable(" ".join(stream.next_line("the fleets' names"))).split("%")
        self.names = [name.strip() for name in names + [""] * fleets][:fleets]
        self.timing = stream.take(fleets, "the fleets' timing").values
        stream.take(fleets, "the fleets' areas")
        stream.take(fisheries, "the units of catch")
        stream.take(fisheries, "the errors of catch")
        self.sexes = stream.whole("the number of sexes", 1, 2)
        self.oldest = stream.whole("the oldest age", 0, MAX_AGE)
        stream.take(fisheries, "the equilibrium catches")
        self._counted(self._count("catch rows"), fisheries + 2, "the catches")

    def _read_index(self) -> None:
        stream, what = self._stream, "the fleets' units and error types"
        count = self._count("index rows") if self.version == "3.24" else None
        self.units, self.error_types = [], []
        for fleet in range(1, len(self.names) + 1):
            number, units, error_type = stream.take(3, what).values if count else stream.line_of(3, what)
            if not 1 <= number <= len(self.names) or error_type < NORMAL:
                raise self.file.error(stream.line, f"the units and error type of fleet {fleet} belong here")
            self.units.append(units)
            self.error_types.append(error_type)
        self._read_section("index", count, [])

    def _count(self, what: str) -> Record:
        record = self._stream.take(1, f"the number of {what}")
        self._whole(record, f"the number of {what}", 0, _MOST_ROWS)
        return record

    def _counted(self, count: Record, width: int, what: str) -> list[Record]:
        what = f"{what} (line {count.first_line + 1} promises {count.values[0]:g} rows)"
        return [self._stream.row(width, what) for _ in range(int(count.values[0]))]

    def _terminated(self, width: int | None, what: str) -> list[Record]:
        """Read rows up to the terminator. Without a width they are only skipped."""
        stream, records = self._stream, []
        while not ((words := stream.peek()) and is_number(words[0]) and float(words[0]) == _TERMINATOR):
            if width is None:
                stream.line_of(1, what)
                continue
            records.append(record := stream.row(width, what))
            # Long rows may wrap. Short ones would hide a lost terminator, by taking in the switches below it.
            if record.first_line != record.last_line and width <= len(LEADING["index"]):
                found = len(self.file.words(record.first_line))
                raise self.file.error(record.first_line, f"a row of {what} has {width} values, and this has {found}")
        stream.next_line(what)
        return records

    def _read_section(self, kind: str, count: Record | None, bins: list[float]) -> None:
        width, what = len(LEADING[kind]) + self.sexes * len(bins), f"the {kind} data"
        above = self._stream.line
        records = self._counted(count, width, what) if count else self._terminated(width, what)
        for record in records:
            year, when, fleet = record.values[:3]
            self.file.whole(record.first_line, abs(year), "the year", 0, MAX_YEAR)
            self.file.whole(record.first_line, abs(fleet), "the fleet", 1, len(self.names))
            if count:
                self.file.whole(record.first_line, abs(when), "the season", 1, len(self.months))
        if records:
            above = records[-1].last_line
        elif not count:
            above = self._stream.line - 1
        self.sections[kind] = Section(records, above if self._stream.line_done() else None, count, bins)

    def _bins(self, kind: str) -> list[float]:
        bins = self._stream.take(self._stream.whole(f"the number of {kind} bins", 0, 10_000), f"the {kind} bins").values
        if (np.diff(bins) <= 0).any():
            raise self.file.error(self._stream.line, f"the {kind} bins must rise from left to right")
        return bins

    def _skip_population_bins(self) -> None:
        method = self._stream.whole("the length bin method", 1, 3)
        if method == 2:
            self._stream.take(3, "the population's length bins")
        elif method == 3:
            self._bins("population length")

    def _skip_lines(self, count: int, least: int, what: str) -> None:
        for _ in range(count):
            self._stream.line_of(least, what)

    def _skip_age_errors(self) -> None:
        self.age_errors = self._stream.whole("the number of ageing error definitions", 0, 10_000)
        for _ in range(2 * self.age_errors):
            self._stream.take(self.oldest + 1, "the ageing errors")

    def read_compositions(self) -> None:
        """Add the sections of length and age that the file has."""
        if self.version == "3.24":
            self._read_compositions_324()
            return
        stream, fleets = self._stream, len(self.names)
        if discarding := stream.whole("the number of fleets with discards", 0, fleets):
            self._skip_lines(discarding, 3, "the discarding fleets")
            self._terminated(None, "the discards")
        if stream.whole("the switch for mean body sizes", 0, _MOST_ROWS):
            stream.take(1, "the degrees of freedom of mean body sizes")
            self._terminated(None, "the mean body sizes")
        self._skip_population_bins()
        if lengths := stream.whole("the switch for length compositions", 0, 2):
            if lengths == 1:
                self._skip_lines(fleets, 6, "the length controls")
            else:
                self._terminated(None, "the length controls")
            self._read_section("length", None, self._bins("length"))
        if bins := self._bins("age"):
            self._skip_age_errors()
            self._skip_lines(fleets, 6, "the age controls")
            stream.whole("the method for the length range of ages", 0, 3)
            self._read_section("age", None, bins)

    def _read_compositions_324(self) -> None:
        stream = self._stream
        stream.take(3 * stream.whole("the number of fleets with discards", 0, len(self.names)), "the discarding fleets")
        self._counted(self._count("discard rows"), 5, "the discards")
        weights = self._count("mean body weights")
        stream.take(1, "the degrees of freedom of mean body weights")
        self._counted(weights, 6, "the mean body weights")
        self._skip_population_bins()
        for _ in range(3):
            stream.take(1, "the length controls")
        bins = self._bins("length")
        self._read_section("length", self._count("length rows"), bins)
        bins = self._bins("age")
        self._skip_age_errors()
        count = self._count("age rows")
        for _ in range(2):
            stream.take(1, "the age controls")
        self._read_section("age", count, bins)

    def require_end(self) -> None:
        lines = range(self._stream.line + 1, len(self.file.lines))
        if not any(self.file.words(line)[:1] == ["999"] for line in lines):
            raise self.file.error(lines.stop, "the file ends without its closing 999, so it may have been cut short")

    def month_of(self, season: float, fleet: float) -> float:
        """Return the month at which 3.24 takes a fleet's observation in a season, with the season's sign."""
        timing, earlier = self.timing[int(abs(fleet)) - 1], int(abs(season)) - 1
        month = 1 + sum(self.months[:earlier]) + (0.5 if timing < 0 else timing) * self.months[earlier]
        return month if season > 0 else -month

    def season_of(self, month: float) -> int:
        """Return the season in which a month lies, with the month's sign."""
        season = int(np.searchsorted(1 + np.cumsum(self.months[:-1]), abs(month) % 1000, side="right")) + 1
        return season if month > 0 else -season
