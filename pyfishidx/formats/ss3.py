"""Stock Synthesis data files."""

from collections.abc import Sequence
from itertools import groupby
from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.keys import key_text
from pyfishidx.core.notes import note, warn
from pyfishidx.core.positional import MAX_YEAR, Stream, TextFile, is_number, row_text, write_lines
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.types import FilePath, ResultLike
from pyfishidx.formats.imported import imported_table
from pyfishidx.formats.ss3_file import LEADING, NORMAL, DataFile, Section
from pyfishidx.formats.ss3_rows import Options, kind_of, ss3_rows, value_columns


@public
def read_ss3(path: FilePath) -> AbundanceIndex:
    """Read the indices and compositions of a Stock Synthesis 3.30 or 3.24 data file.

    Every row of the first data set is returned in the file's order. A negative year, fleet or month keeps
    its sign. The file's last column is `se_log` or, for a fleet with normal error, `se`.

    Parameters
    ----------
    path
        A data file, or rows that `write_ss3` wrote without a template.

    Returns
    -------
    An abundance index by fleet, with the further columns `month`, `fleet_name`, `error_type` and, for 3.24,
    `season`. Its details are `fleets`, and `length_compositions` and `age_compositions` with r4ss's columns.
    """
    file = TextFile(path)
    if _begins_with_a_row(file):
        return _read_loose_rows(file)
    model = DataFile(file)
    try:
        model.read_compositions()
        model.require_end()
    except InputError as error:
        warn(f"The indices were read, but what follows them is damaged or in an unknown layout. {error}")
    tables = {kind: _section_table(model, kind, section) for kind, section in model.sections.items()}
    rows = tables.pop("index")
    position = rows["fleet"].abs().to_numpy() - 1
    rows["fleet_name"] = pd.array(model.names, dtype="str")[position]
    rows["error_type"] = np.array(model.error_types)[position]
    fleets = {"fleet_name": model.names, "units": model.units, "error_type": model.error_types, "timing": model.timing}
    details = {"fleets": pd.DataFrame({"fleet": range(1, len(model.names) + 1), **fleets})}
    details |= {f"{kind}_compositions": table for kind, table in tables.items()}
    meta = {"format_version": model.version, "first_year": model.first_year, "last_year": model.last_year}
    meta["description"] = f"The indices were read from the Stock Synthesis {model.version} data file {file.name}."
    return AbundanceIndex(index_from_rows(rows), details, meta=meta)


def _begins_with_a_row(file: TextFile) -> bool:
    """A data file begins with its first and last year, and a row with a year and a month."""
    words = Stream(file).peek()
    return (
        len(words) >= 5 and is_number(words[1]) and (abs(float(words[1])) < 13 or 1001 <= abs(float(words[1])) < 1013)
    )


def _column_names(comment: str) -> list[str] | None:
    """Return the names in a comment that `write_ss3` puts above its rows; None for any other text."""
    names = comment.removeprefix("#_").split()
    placed = names[:3] in (["year", "month", "fleet"], ["year", "season", "fleet"])
    return (
        names
        if placed and (names[3:] in (["obs", "se"], ["obs", "se_log"]) or "Nsamp" in names and "obs" not in names)
        else None
    )


def _section_table(model: DataFile, kind: str, section: Section) -> pd.DataFrame:
    columns = LEADING[kind] + value_columns(kind, section.bins, model.sexes)
    table = pd.DataFrame([record.values for record in section.records], columns=columns, dtype=float)
    if model.version == "3.24":
        table["season"] = table["month"].astype(int)
        table["month"] = np.array(list(map(model.month_of, table["season"], table["fleet"])), dtype=float)
    return table.astype({"year": int, "fleet": int})


def index_from_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the index table for rows with year, month, fleet, obs, se_log and error_type."""
    normal, written = rows["error_type"] == NORMAL, rows["se_log"]
    if normal.any():
        fleets = listing(rows["fleet"][normal].abs().unique())
        note(f"Fleet {fleets} has normal error, so the file's last column was read as a plain SE.")
    if unfitted := int(((rows["year"] < 0) | (rows["fleet"] < 0)).sum()):
        note(f"{plural(unfitted, 'row')} with a negative year or fleet: Stock Synthesis does not fit these.")
    extras = {name: rows[name] for name in ("month", "season", "fleet_name", "error_type") if name in rows}
    keys = rows[["year", "fleet"]].astype(int)
    return imported_table(keys, rows["obs"], extras, se=written.where(normal), se_log=written.mask(normal))


def _read_loose_rows(file: TextFile) -> AbundanceIndex:
    """Read rows outside a data file. The comment above them names their columns; without one they are indices."""
    header = LEADING["index"]
    records: list[dict[str, float]] = []
    for line, text in enumerate(file.lines):
        if not (words := file.words(line)):
            header = _column_names(file.readable(text)) or header
        elif words[:1] == ["-9999"]:
            break
        else:
            if len(words) != len(set(header)) or (records and ("Nsamp" in header) != ("Nsamp" in records[0])):
                raise file.error(line, f"it has {len(words)} values for the columns {listing(header)}")
            record = dict(zip(header, (file.number(line, word, "a row") for word in words), strict=False))
            file.whole(line, abs(record["year"]), "the year", 0, MAX_YEAR)
            file.whole(line, abs(record["fleet"]), "the fleet", 1, 1000)
            if "obs" in header:
                record["error_type"] = float(NORMAL if "se" in header else 0)
                record["se_log"] = record.pop(header[-1])
            records.append({"month": np.nan} | record if "season" in header else record)
    found = index_or_compositions(pd.DataFrame(records))
    found.meta["description"] = f"The indices were read from the Stock Synthesis rows in {file.name}."
    return found


def index_or_compositions(rows: pd.DataFrame) -> AbundanceIndex:
    """Composition rows go into the details of an index without rows, where a data file has them too."""
    if "obs" in rows:
        return AbundanceIndex(index_from_rows(rows))
    details = {}
    if len(rows):
        note(f"These are compositions and no index. They are in the detail '{kind_of(rows)}_compositions'.")
        details[f"{kind_of(rows)}_compositions"] = rows.astype({"year": int, "fleet": int})
    return AbundanceIndex(
        index_from_rows(pd.DataFrame(columns=[*LEADING["index"], "error_type"], dtype=float)), details
    )


@public
def write_ss3(
    index: ResultLike,
    path: FilePath,
    *,
    fleet: int | str,
    month: float | Literal["keep"],
    template: FilePath | None = None,
    version: Literal["3.30", "3.24"] | None = None,
    error: Literal["lognormal", "normal"] | None = None,
    missing: Literal["error", "drop"] = "error",
    sample_size: float | Literal["effective_n", "tows", "fish"] | None = None,
    bins: Sequence[float] | None = None,
    sexes: Sequence[str | int] | None = None,
    age_error: int | None = None,
) -> None:
    """Write an index, or numbers at length or age, for Stock Synthesis.

    An index gets its SE on the log scale, or its plain SE if the fleet's error is normal. Numbers at length or
    age become composition rows of proportions. A year without a survey has no row.

    Parameters
    ----------
    index
        An abundance index or a table with its columns, or a table of compositions from `read_ss3`.
    path
        The file to write. It may be the template.
    fleet
        The fleet's number, or its name in the template. Of an index with several fleets only this one is
        written; "all" writes each under its own number.
    month
        When the survey takes place, from 1 (1 January) to below 13; 7 is mid-year. "keep" takes the index's own.
    template
        A data file in which to replace this fleet's rows. Every other byte stays. Without it, only the
        rows are written.
    version
        The layout of the rows. By default the template's, else "3.30". 3.24 has a season in place of the month.
    error
        The fleet's error type. By default the template's, else "lognormal".
    missing
        A year with a missing or zero index or SE is an "error", or "drop" leaves it out.
    sample_size
        For compositions: a number, or the index's "effective_n" (the default), "tows" or "fish".
    bins
        For compositions without a template: the lower edges of the bins. By default the index's own.
    sexes
        For compositions by sex: the codes of females and of males, unless they are F and M.
    age_error
        For ages: the ageing error definition. By default that of the rows replaced, else 1.
    """
    model = None if template is None else DataFile(TextFile(template))
    if model and version not in (None, model.version):
        raise InputError(f"version is {version}, but {model.file.name} is a {model.version} file.")
    options = Options(
        None if fleet == "all" else fleet,
        None if month == "keep" else month,
        missing,
        error,
        sample_size,
        None if bins is None else list(bins),
        None if sexes is None else list(sexes),
        age_error,
    )
    if model and fleet == "all" and isinstance(index, AbundanceIndex) and index.table.empty:
        note("The index has no fleet, so the file is a copy of the template.")
        model.file.save(path)
        return
    rows = ss3_rows(index, options, model)
    if model:
        _replace_rows(model, rows)
        model.file.save(path)
    else:
        write_lines(path, _loose_lines(rows, version or "3.30"))


def _loose_lines(rows: pd.DataFrame, version: str) -> list[str]:
    normal = rows.pop("normal") if "normal" in rows else pd.Series(False, rows.index)
    season = rows.pop("season") if "season" in rows else None
    if version == "3.24":
        if season is None:
            note("Without a template, the year is taken to have one season.")
        rows = rows.assign(month=np.sign(rows["month"]) if season is None else season).rename(
            columns={"month": "season"}
        )
        if kind_of(rows) == "index" and rows[rows["year"] >= 0].duplicated(["year", "season", "fleet"]).any():
            raise InputError("In one season the index would repeat a year and fleet. Write it into a template.")
    lines = []
    for plain, run in groupby(zip(normal, rows.to_numpy(dtype=float), strict=True), key=lambda pair: pair[0]):
        lines.append("#_" + " ".join(rows.columns).removesuffix("_log" * bool(plain)))
        lines += [row_text(values) for _, values in run]
    return lines


def _replace_rows(model: DataFile, rows: pd.DataFrame) -> None:
    kind, rows = kind_of(rows), rows.drop(columns=["normal", "season"], errors="ignore")
    section = model.sections[kind]
    if section.above is None:
        raise InputError(f"In {model.file.name} the {kind} data end within a line. Begin a new line after them.")
    if len(outside := rows["year"][(rows["year"] >= 0) & ~rows["year"].between(model.first_year, model.last_year)]):
        warn(
            f"The template's years are {model.first_year} to {model.last_year}, so the model will not fit "
            f"{listing(map(key_text, outside.unique()))} until they are extended."
        )
    if model.version == "3.24":
        seasons = rows["month"].map(model.season_of)
        taken = np.array(list(map(model.month_of, seasons, rows["fleet"])))
        if (far := np.abs(taken - rows["month"]) > 1).any():
            warn(f"By the fleet's timing in the template, the model takes these rows at month {taken[far][0]:g}.")
        rows = rows.assign(month=seasons)
    elif fleets := [n for n in rows["fleet"][rows["month"].abs() < 13].abs().unique() if model.timing[int(n) - 1] < 0]:
        note(
            f"Fleet {listing(map(key_text, fleets))} has timing -1, so the model takes it over the whole season. "
            "For the month itself, add 1000 to it."
        )
    count = len(section.records)
    by_fleet = {
        fleet: [r for r in section.records if abs(r.values[2]) == fleet] for fleet in rows["fleet"].abs().unique()
    }
    # A fleet without rows goes below the last row, so it must come after the fleet which that row belongs to.
    for fleet, old in sorted(by_fleet.items(), key=lambda item: not item[1]):
        new = rows[rows["fleet"].abs() == fleet].to_numpy(dtype=float).tolist()
        if kind != "index":
            _warn_of_other_data(kind, [record.values for record in old if record.values not in new])
        model.file.replace_records(old, new, section.above)
        note(f"Fleet {fleet:g}: {plural(len(old), kind + ' row')} replaced by {len(new):,}.")
        count += len(new) - len(old)
    if section.count and count != len(section.records):
        model.file.replace_word(section.count.first_line, section.count.first_word, str(count))


def _warn_of_other_data(kind: str, removed: list[list[float]]) -> None:
    ranges = {tuple(values[6:8]) for values in removed} if kind == "age" else set()
    if len(ranges) > 1 or any(values[4] != 0 for values in removed):
        warn(f"The {kind} rows replaced include ages at length, or discarded or retained fish. The new rows do not.")
