"""The stacked tables of a DATRAS exchange file, read by column name and with each record's line."""

import csv
import re
import zipfile
import zlib
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.files import decode, open_zip, read_bytes
from pyfishidx.core.keys import key_text
from pyfishidx.core.types import Bools, FilePath, Floats

_HEADER = re.compile(r'^[ \t"\ufeff]*Record(?:Type|Header)[ "]*([,;\t]).*', re.MULTILINE | re.IGNORECASE)
_MISSING = re.compile(r"-9(\.0*)?|NA|")
# The exchange format's names, with their older spellings and the longer names of newer downloads.
_OTHER_NAMES = {
    "RecordType": ["RecordHeader"],
    "Ship": ["Platform"],
    "StNo": ["StationName"],
    "HaulNo": ["HaulNumber"],
    "HaulDur": ["HaulDuration"],
    "HaulVal": ["HaulValidity"],
    "TimeShot": ["StartTime"],
    "ShootLat": ["ShootLatitude"],
    "ShootLong": ["ShootLongitude"],
    "StatRec": ["StatisticalRectangle"],
    "Depth": ["BottomDepth"],
    "StdSpecRecCode": ["StandardSpeciesCode"],
    "SpecCodeType": ["SpeciesCodeType"],
    "SpecCode": ["SpeciesCode"],
    "SpecVal": ["SpeciesValidity"],
    "ValidAphiaID": ["Valid_Aphia"],
    "Sex": ["SpeciesSex", "IndividualSex"],
    "TotalNo": ["TotalNumber"],
    "CatIdentifier": ["SpeciesCategory"],
    "SubFactor": ["SubsamplingFactor"],
    "CatCatchWgt": ["SpeciesCategoryWeight"],
    "LngtCode": ["LengthCode"],
    "LngtClass": ["LngtClas", "LengthClass"],
    "HLNoAtLngt": ["CANoAtLngt", "NoAtALK", "NumberAtLength"],  # no table has two of these
    "AgeRings": ["Age", "IndividualAge"],
    "PlusGr": ["AgePlusGroup"],
    "IndWgt": ["IndividualWeight"],
    "Maturity": ["IndividualMaturity"],
}
_SPELLINGS = {
    other.replace("_", "").casefold(): name.casefold() for name, others in _OTHER_NAMES.items() for other in others
}
_MOST_TABLES = 3000


def _folded(name: str) -> str:
    name = re.sub(r"[\W_]", "", name).casefold()
    return _SPELLINGS.get(name, name)


class Records:
    """All the records of one type, as text."""

    def __init__(self, file: str, kind: str, parts: list[pd.DataFrame]) -> None:
        self.file, self.kind = file, kind
        self._frame = pd.concat(parts)
        self.lines = self._frame.index.to_numpy()

    def __len__(self) -> int:
        return len(self._frame)

    def refuse(self, bad: Bools | pd.Series, problem: str) -> None:
        if np.any(bad):
            lines = self.lines[np.asarray(bad)]
            more = f" The same holds for line {listing(lines[1:])}." if len(lines) > 1 else ""
            raise InputError(f"{self.file}, line {lines[0]}: {problem}.{more}")

    def _distinct(self, column: str, required: bool) -> tuple[np.ndarray, list[str | None]]:
        if _folded(column) not in self._frame:
            if required:
                raise InputError(f"{self.file}, line {self.lines[0] - 1}: the {self.kind} header lacks {column}.")
            return np.full(len(self), -1), [None]
        codes, found = pd.factorize(self._frame[_folded(column)])
        texts = [text.strip() for text in found.tolist()]
        return codes, [*(None if _MISSING.fullmatch(text) else text for text in texts), None]

    def text(self, column: str, *, required: bool = False) -> pd.Series:
        """Return a column of codes. One that is not there, and not required, is all missing."""
        codes, texts = self._distinct(column, required)
        return pd.Series(pd.array([text and key_text(text) for text in texts], dtype="str").take(codes))

    def number(self, column: str, *, required: bool = False, signed: bool = False) -> Floats:
        codes, texts = self._distinct(column, required)
        values = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce").to_numpy(dtype=float)
        bad = ~(np.abs(values) < 1e15) & np.array([text is not None for text in texts])
        if bad.any():
            first = texts[codes[np.argmax(bad[codes])]]
            self.refuse(bad[codes], f"{column} must be a number with a decimal point, or -9, not {first!r:.40}")
        if required and not signed:
            self.refuse((values < 0)[codes], f"{column} is negative. The code for a missing value is -9")
        return (values if signed else np.where(values < 0, np.nan, values))[codes]


def read_records(path: FilePath) -> dict[str, Records]:
    """Return the records of each type, in whatever order and however many parts the file has them."""
    name = Path(path).name
    parts: dict[str, list[pd.DataFrame]] = {}
    text = _text(name, read_bytes(path))
    headers = list(islice(_HEADER.finditer(text), _MOST_TABLES + 1))
    if not headers or len(headers) > _MOST_TABLES or re.search(r'^"?(HH|HL|CA)\b', text[: headers[0].start()], re.M):
        raise InputError(f"{name}, line 1: a DATRAS exchange file has each table under one header, from RecordType on.")
    line = text.count("\n", 0, headers[0].start()) + 1
    for header, end in zip(headers, [*(h.start() for h in headers[1:]), len(text)], strict=True):
        body = text[header.end() + 1 : end]
        frame = _read_part(name, header[0], header[1], body, line)
        kinds = frame["recordtype"].str.strip().str.upper()
        if len(frame) and (stray := kinds != kinds.iloc[0]).any():
            raise InputError(
                f"{name}, line {frame.index[stray][0]}: this is no {kinds.iloc[0]:.10} record, as above it."
            )
        if len(frame):
            parts.setdefault(kinds.iloc[0], []).append(frame)
        line += body.count("\n") + 1
    for kind, what in (("HH", "hauls"), ("HL", "catches at length")):
        if kind not in parts:
            raise InputError(
                f"{name} ends at line {line - 1} without {kind} records ({what}). Download HH and HL together."
            )
    return {kind: Records(name, kind, frames) for kind, frames in parts.items()}


def _text(name: str, data: bytes) -> str:
    """DATRAS delivers a zip, with the data beside a disclaimer."""
    if not data.startswith(b"PK\3\4"):
        return decode(name, data)
    archive = open_zip(name, data)
    members = [m for m in archive.infolist() if m.filename.lower().endswith(".csv") and "__MACOSX" not in m.filename]
    try:
        return "\n".join(decode(name, archive.read(member)).rstrip("\n") for member in members)
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, ValueError) as error:
        raise InputError(f"{name} is a damaged archive ({error!s:.100}). Download it again.") from None


def _read_part(name: str, header: str, delimiter: str, body: str, header_line: int) -> pd.DataFrame:
    """Return the rows below one header, labelled by line. A spreadsheet pads all rows to the widest table."""
    columns = [_folded(column) for column in header.rstrip(delimiter + " ").split(delimiter)]
    if len(set(columns)) < len(columns):
        raise InputError(f"{name}, line {header_line}: the header names a column twice.")
    lines = body.split("\n")
    numbers = [n for n, line in enumerate(lines) if line.strip(delimiter + " \t") and not line.startswith("#")]
    width = header.count(delimiter) + 1
    cells = _read_regular("\n".join(lines[n] for n in numbers), delimiter, width)
    if cells is None or len(cells) != len(numbers):
        rows = [_split(name, lines[n], delimiter, len(columns), header_line + 1 + n) for n in numbers]
        cells = pd.DataFrame(rows, columns=range(len(columns)), dtype="str")
    return cells.iloc[:, : len(columns)].set_axis(columns, axis=1).set_axis(np.array(numbers, int) + header_line + 1)


def _read_regular(body: str, delimiter: str, width: int) -> pd.DataFrame | None:
    names = [str(position) for position in range(width)]
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        ).to_pandas()
    except pa.ArrowInvalid:
        return None


def _split(name: str, text: str, delimiter: str, width: int, line: int) -> list[str]:
    try:
        cells = next(csv.reader([text], delimiter=delimiter, strict=True))
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: a quote is misplaced ({error}).") from None
    if len(cells) < width or "".join(cells[width:]).strip():
        raise InputError(
            f"{name}, line {line}: it has {len(cells)} cells where its header has {width}. Mend or remove it."
        )
    return cells[:width]
