"""Reading bytes within limits, decoding text, and writing files whole or not at all."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyfishidx.core.errors import InputError, suggestion
from pyfishidx.core.notes import note
from pyfishidx.core.types import FilePath

MAX_BYTES = 2 * 1024**3
# Real tables shrink 5 to 50 times. Past this size, a far higher ratio marks a decompression bomb.
FREE_BYTES, MAX_RATIO = 64 * 1024**2, 200

_OPENERS = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1251", "cp1253", "cp932", "cp949", "gb18030", "cp950", "cp1256", "cp874"]


def check_expansion(name: str, packed: int, expanded: int) -> None:
    """Refuse a file that expands past the documented limits."""
    if expanded > min(MAX_BYTES, max(FREE_BYTES, MAX_RATIO * packed)):
        raise InputError(
            f"{name} is past the size limit: a file may hold 2 GiB, and past 64 MiB may expand to "
            f"{MAX_RATIO} times its size. Split it, or read it yourself and pass the DataFrame."
        )


def read_bytes(path: FilePath) -> bytes:
    """Return a file's content, with one layer of gzip, bzip2 or xz removed."""
    path = Path(path).expanduser()
    try:
        check_expansion(path.name, size := path.stat().st_size, size)
        data = path.read_bytes()
    except FileNotFoundError:
        siblings = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(f"The file {str(path)!r} does not exist.{suggestion(path.name, siblings)}") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{str(path)!r:.200} cannot be read: {getattr(error, 'strerror', error)}.") from None
    opener = next((opener for mark, opener in _OPENERS.items() if data.startswith(mark)), None)
    if opener is None:
        return data
    expanded = io.BytesIO()
    try:
        with opener(io.BytesIO(data)) as stream:  # type: ignore[operator]
            while chunk := stream.read(1 << 22):
                expanded.write(chunk)
                check_expansion(path.name, len(data), expanded.tell())
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path.name} is a damaged compressed file ({error}). Copy it again.") from None
    data = expanded.getvalue()
    if data.startswith(tuple(_OPENERS)):
        raise InputError(f"{path.name} is compressed more than once. Unpack the outer layer first.")
    return data


def open_zip(name: str, data: bytes) -> zipfile.ZipFile:
    """Open a zip archive whose members fit the size limits."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError) as error:
        raise InputError(f"{name} is damaged or is not the kind of file its name says ({error}).") from None
    check_expansion(name, len(data), sum(member.file_size for member in archive.infolist()))
    return archive


def detect_encoding(data: bytes) -> str:
    """Name the encoding: the one marked, else UTF-8, else the likeliest Windows code page."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:4096]
    if start.count(0) > len(start) // 4:
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # UTF-8 with a stray byte: reading it in a code page would garble every accent.
        lenient = data.decode("utf-8", "ignore")
        if len(lenient) - len(lenient.encode("ascii", "ignore")) > 2 * (len(data) - len(lenient.encode())):
            return "utf-8"
    else:
        return "utf-8-sig" if data.startswith(codecs.BOM_UTF8) else "utf-8"
    # Western text has lone accents; whole words of high bytes mean another script.
    if word := re.search(rb"[\x80-\xff]{4}", data):
        from charset_normalizer import from_bytes

        line = data.rfind(b"\n", 0, word.start()) + 1
        sample = data[line : data.find(b"\n", line + 100_000) + 1 or None]
        if best := from_bytes(sample, cp_isolation=_CODE_PAGES).best():
            return best.encoding
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"


def decode(name: str, data: bytes, encoding: str | None = None) -> str:
    """Return a file's text, with every kind of line end as a newline."""
    used = encoding or detect_encoding(data)
    try:
        text = data.decode(used)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}, is not valid {used} text. Retype it, or save the file as UTF-8."
        ) from None
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{name} cannot be read as {used}: {error}.") from None
    if "\0" in text:
        raise InputError(f"{name} is not a text file, or is damaged: it holds zero bytes.")
    if encoding is None and not used.startswith("utf"):
        note(f"{name} is not UTF-8 and was read as {used}. If names look wrong, save it as UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only when the block ends without error."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    if not target.parent.is_dir():
        raise InputError(f"{os.fspath(path)!r} cannot be written: its folder does not exist.")
    if target.exists() and not target.is_file():
        raise InputError(f"{os.fspath(path)!r} cannot be written: it is a folder or a device, not a file.")
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise InputError(f"{os.fspath(path)!r} cannot be written: {error.strerror or error}.") from None
    finally:
        scratch.unlink(missing_ok=True)
