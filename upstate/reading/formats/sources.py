"""Get a file's bytes, unpacked and within the size limits, and decode them."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from upstate.data.phrases import count
from upstate.errors import DataError, flag

MAX_BYTES = 2 * 2**30
MAX_ROWS = 25_000_000

_CHUNK = 2**24  # bytes that are read between checks of the limits
_READ_AT_ONCE = 2**27  # bytes: a file on disk that is smaller is not read in chunks
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\x00": lzma}
_UNPACKING_ERRORS = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
ZIP, PARQUET, HDF5, NETCDF3, OLE = b"PK\x03\x04", b"PAR1", b"\x89HDF", b"CDF", b"\xd0\xcf\x11\xe0"


def check_size(size: int = 0, rows: int = 0) -> None:
    """Raise if an input's `size` in bytes, or its number of rows, is past the limit."""
    if size > MAX_BYTES or rows > MAX_ROWS:
        raise DataError(
            f"The input is past the limit of {MAX_BYTES / 2**30:g} GiB unpacked or {MAX_ROWS:,} "
            "rows. Split it by system or by period, or remove the columns that are not needed."
        )


def load(source: Any) -> tuple[bytes, str]:
    """Return (unpacked bytes, name) for a path, an open file, bytes, or "-" for standard input."""
    if isinstance(source, str) and source == "-":
        content, name = _drain(sys.stdin.buffer), "standard input"
    elif isinstance(source, bytes | bytearray):
        content, name = bytes(source), "bytes"
    elif hasattr(source, "read"):
        name = Path(str(getattr(source, "name", "stream"))).name
        try:
            content = _drain(source)
        except DataError:
            raise
        except (OSError, ValueError) as error:
            raise DataError(f"Cannot read {name} ({error}). Pass its path instead.") from None
    elif isinstance(source, str | os.PathLike):
        content, name = _read_path(source)
    else:
        raise DataError(
            f"Expected a path, an open file or a DataFrame; got {type(source).__name__}."
        )
    try:
        return _unpack(content), name
    except DataError:
        raise
    except _UNPACKING_ERRORS as error:
        raise DataError(
            f"{name} cannot be unpacked ({error}). Unpack or export it again."
        ) from None


def _read_path(source: str | os.PathLike[str]) -> tuple[bytes, str]:
    """Return a file's bytes as they are stored, and its name without its folder."""
    try:
        path = Path(source).expanduser()
        size = path.stat().st_size
        check_size(size)
        with path.open("rb") as stream:
            content = stream.read() if 0 < size < _READ_AT_ONCE else _drain(stream)
        return content, path.name
    except FileNotFoundError:
        raise DataError(f"No such file: {source}. Check the path.") from None
    except OSError as error:
        raise DataError(f"Cannot read {source}: {error.strerror}.") from None
    except DataError:
        raise
    except (ValueError, RuntimeError):
        raise DataError(f"{source!r} is not a path. Check it.") from None


def _drain(stream: IO[Any]) -> bytes:
    """Read a stream to its end and return its bytes. Raise once it passes a limit of size."""
    buffer, lines, is_table = io.BytesIO(), 0, True
    while chunk := stream.read(_CHUNK):
        chunk = chunk.encode() if isinstance(chunk, str) else chunk
        if not buffer.tell():
            # Indented JSON spends many lines on a row, so only its size is limited.
            is_table = not chunk.lstrip(codecs.BOM_UTF8 + b" \r\n").startswith((b"[", b"{"))
            if is_table and len(chunk) == _CHUNK and b"\n" not in chunk and b"\r" not in chunk:
                raise DataError("The first line is past the limit of 16 MiB, so this is no table.")
        buffer.write(chunk)
        lines += chunk.count(b"\n") if is_table else 0
        check_size(buffer.tell(), lines)
    return buffer.getvalue()


def _unpack(content: bytes) -> bytes:
    """Return the content of gzip, bzip2, xz or a zip of one file, and any other bytes as is.

    A workbook, though it is a zip, stays packed.
    """
    for magic, module in _PACKERS.items():
        if content.startswith(magic):
            with module.open(io.BytesIO(content)) as stream:
                return _drain(stream)
    if not content.startswith(ZIP):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        names = [
            name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name
        ]
        if "[Content_Types].xml" in names:
            return content
        if len(names) != 1:
            raise DataError(
                f"The archive holds {len(names)} files. Unpack it and name the one to read; "
                "save an OpenDocument sheet as xlsx or CSV."
            )
        with archive.open(names[0]) as stream:
            return _drain(stream)


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return a file's bytes as text, in `encoding` if that is given.

    Otherwise it goes by the byte-order mark, or by the zeros of UTF-16, or else is UTF-8. If that
    fails it is Windows-1252, which is added to `notes`. Runs of zero bytes are removed.
    """
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = re.sub(rb"\x00{4}", b"", content[:100_000])[:2000]  # as a power cut leaves them
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"Unknown encoding {encoding!r}. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise DataError(
                f"The file is not valid {encoding} at byte {error.start}. "
                f"Name its encoding with {flag('encoding')}."
            ) from None
        # Every byte keeps a character of its own, so distinct names stay distinct.
        characters = "".join(
            bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)
        )
        text = codecs.charmap_decode(content, "strict", characters)[0]  # type: ignore[arg-type]
        notes.append(
            "The file is not UTF-8 and was read as Windows-1252. If names look wrong, "
            f"give {flag('encoding')}."
        )
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    return _without_zeros(text, notes) if "\x00" in text else text


def _without_zeros(text: str, notes: list[str]) -> str:
    """Return the text without its runs of zero bytes. Raise if it seems to be no text at all.

    A power cut can leave a run of zero bytes where lines were about to be written.
    """
    runs = list(re.finditer("\x00+", text))
    is_binary = re.search("[\x01-\x08\x0e-\x19]", text) or len(runs) > text.count("\n") / 2
    if is_binary or any(len(run[0]) == 1 for run in runs):
        raise DataError(
            "The file is not text, or is damaged. Save it as CSV, xlsx, JSON, Parquet or netCDF."
        )
    line = text.count("\n", 0, runs[0].start()) + 1
    notes.append(
        f"Skipped {count(len(runs), 'run')} of zero bytes, the first on line {line:,}. A power cut "
        "leaves those, and any rows that were being written then are lost."
    )
    # A line that the run cut short must not go on with the one after it.
    return re.sub(r"(?<=[^\r\n\x00])\x00+(?=[^\r\n\x00])", "\n", text).replace("\x00", "")
