"""The `.fishidx` file: a zip of Parquet tables and one JSON manifest."""

import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from pyfishidx.core.errors import InputError
from pyfishidx.core.files import open_zip, read_bytes, replacing
from pyfishidx.core.frames import to_arrow
from pyfishidx.core.types import FilePath

FORMAT_VERSION = 1
MAX_CELLS = 250_000_000


class Contents(NamedTuple):
    type: str
    table: pd.DataFrame
    details: dict[str, pd.DataFrame]
    notes: list[str]
    meta: dict[str, Any]
    covariance: pd.DataFrame | None


def read_parquet(name: str, data: bytes) -> pa.Table:
    """Read Parquet within the limit on cells: a few bytes of it can stand for billions."""
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
        raise InputError(f"{name} is past the size limit of {MAX_CELLS:,} cells. Split it.")
    return file.read()


def write_archive(path: FilePath, contents: Contents) -> None:
    import pyarrow.parquet as pq

    # Members are numbered, since a detail's name may be anything.
    members = {name: f"details/{number}.parquet" for number, name in enumerate(contents.details)}
    frames = {"table.parquet": contents.table} | {members[n]: frame for n, frame in contents.details.items()}
    if contents.covariance is not None:
        frames["covariance.parquet"] = pd.DataFrame({"covariance": contents.covariance.to_numpy().ravel()})
    manifest = {
        "format": "fishidx",
        "format_version": FORMAT_VERSION,
        "type": contents.type,
        "details": members,
        "notes": contents.notes,
        "meta": contents.meta,
    }
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr(zipfile.ZipInfo("manifest.json"), json.dumps(manifest, indent=1))
        for member, frame in frames.items():
            buffer = io.BytesIO()
            pq.write_table(to_arrow(frame), buffer, compression="zstd")
            archive.writestr(zipfile.ZipInfo(member), buffer.getvalue())


def is_archive(data: bytes) -> bool:
    """Tell a saved result by its first member, whatever the file is called."""
    return data.startswith(b"PK") and data[30:43] == b"manifest.json"


def read_archive(path: FilePath) -> Contents:
    name = Path(path).name
    data = read_bytes(path)
    if not data.startswith(b"PK"):
        raise InputError(f"{name} is not a saved result. Those are written by .save() or --output x.fishidx.")
    with open_zip(name, data) as archive:
        try:
            return _unpack(name, archive)
        except InputError:
            raise
        except (
            *(KeyError, TypeError, ValueError, AttributeError, RuntimeError, OSError, EOFError),
            *(zipfile.BadZipFile, zlib.error, pa.ArrowException),
        ) as error:
            raise InputError(f"{name} is damaged or is not a saved result ({error!s:.200}).") from None


def _unpack(name: str, archive: zipfile.ZipFile) -> Contents:
    def frame(member: str) -> pd.DataFrame:
        return read_parquet(name, archive.read(member)).to_pandas()

    manifest = json.loads(archive.read("manifest.json"))
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {manifest['format_version']}, and this pyfishidx reads up to "
            f"{FORMAT_VERSION}. Upgrade pyfishidx."
        )
    table = frame("table.parquet")
    covariance = None
    if "covariance.parquet" in archive.namelist():
        covariance = pd.DataFrame(np.reshape(frame("covariance.parquet").to_numpy(), (len(table), len(table))))
    details = {key: frame(member) for key, member in manifest["details"].items()}
    return Contents(manifest["type"], table, details, list(manifest["notes"]), dict(manifest["meta"]), covariance)
