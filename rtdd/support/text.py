"""The one place where a user's text file becomes clean UTF-8."""

import codecs
import gzip
import io
import logging
import re
import zlib
from contextlib import suppress
from pathlib import Path

from rtdd.support import memory
from rtdd.support.errors import InputError

log = logging.getLogger(__name__)

LONGEST_LINE_BYTES = 100_000
OPENING_BYTES = 10_000

GZIP_MARK = b"\x1f\x8b"
_GZIP_BLOCK_BYTES = 1 << 22
_BYTES_HELD_PER_BYTE_READ = 3
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {b"PK\x03\x04": "a zip archive or a workbook", b"\xd0\xcf\x11\xe0": "a workbook", b"%PDF": "a PDF"}


def read_utf8(path: Path, long_lines: bool = False) -> bytes:
    """The file's text, unzipped, in UTF-8 with no byte-order mark, and with `\\n` between lines.

    `long_lines` lifts the limit on a line's length, for JSON.
    """
    return as_utf8(_read_bytes(path, long_lines), path, long_lines)


def read_opening(path: Path, size: int = OPENING_BYTES) -> bytes:
    """The first bytes of a file, unzipped if need be. One that cannot be read gives none; a pipe is not touched."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            start = file.read(size)
        return zlib.decompressobj(31).decompress(start, size) if start.startswith(GZIP_MARK) else start
    except (OSError, zlib.error):
        return b""


def opening_as_text(start: bytes) -> str:
    """The first bytes of a file as `read_utf8` would give them, or nothing if they are not text."""
    encoding = wide_encoding(start)
    if start[:4] in _NOT_TEXT or (not encoding and b"\0" in start):
        return ""
    decoded = start.decode(encoding, "ignore") if encoding else start.decode(errors=WINDOWS_FALLBACK)
    if "\0" in decoded:
        return ""
    return decoded.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def as_utf8(data: bytes, path: Path | str, long_lines: bool = False) -> bytes:
    """Clean bytes that are already in memory as `read_utf8` does, but for unzipping. `path` is only for messages."""
    data = _to_utf8(data, path)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a")  # the end-of-file mark of DOS
    if (zero := data.find(b"\0")) >= 0:
        raise InputError(f"{path}, line {line_at(data, zero)}: found binary data, expected text")
    if not long_lines:
        _refuse_long_lines(data, path)
    return data


def line_at(data: bytes, offset: int) -> int:
    """The number, from 1, of the line that holds the byte at this offset."""
    return data.count(b"\n", 0, offset) + 1


def _read_bytes(path: Path, long_lines: bool) -> bytes:
    try:
        _require_room(path.stat().st_size, path)
        data = path.read_bytes()
        return _unzip(data, path, long_lines) if data.startswith(GZIP_MARK) else data
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the gzip file is cut off or damaged") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def _unzip(data: bytes, path: Path, long_lines: bool) -> bytes:
    blocks = []
    with gzip.open(io.BytesIO(data)) as file:
        while block := file.read(_GZIP_BLOCK_BYTES):
            blocks.append(block)
            if not long_lines and len(block) == _GZIP_BLOCK_BYTES and b"\n" not in block and b"\r" not in block:
                break  # this much is enough to refuse the line
            if len(blocks) % 16 == 0:
                _require_room(len(blocks) * _GZIP_BLOCK_BYTES, path)
    return b"".join(blocks)


def _require_room(size_bytes: int, path: Path) -> None:
    memory.require(size_bytes * _BYTES_HELD_PER_BYTE_READ, f"{path}: reading it", "split the file")


def _to_utf8(data: bytes, path: Path | str) -> bytes:
    if kind := _NOT_TEXT.get(data[:4]):
        raise InputError(f"{path}: found {kind}, expected text; save it as CSV or plain text")
    if encoding := wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise InputError(f"{path}: the {encoding.upper()} text is cut off or damaged") from None
    if data.isascii():
        return data
    data = data.replace(codecs.BOM_UTF8, b"")  # files joined with `cat` have marks in the middle too
    try:
        data.decode()
    except UnicodeDecodeError as error:
        log.info("%s, line %d: bytes that are not UTF-8 are read as Windows-1252", path, line_at(data, error.start))
        return data.decode(errors=WINDOWS_FALLBACK).encode()
    return data


# Five bytes have no meaning in that code page; they keep their Latin-1 one, so distinct codes stay distinct.
_WINDOWS_LETTERS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def _from_windows(data: bytes) -> str:
    return data.decode("latin-1").translate(_WINDOWS_LETTERS)


def _fall_back(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return _from_windows(error.object[error.start : error.end]), error.end


WINDOWS_FALLBACK = "rtdd.windows"
"""A codec's way with errors that reads stray bytes as Windows-1252, for text that is decoded as it streams."""
codecs.register_error(WINDOWS_FALLBACK, _fall_back)


def plain_name(name: str) -> str:
    """A column's name as it is compared: without case, blanks or punctuation."""
    return re.sub(r"[\W_]+", "", name).lower()


def is_xml(path: Path) -> bool:
    """Whether the file's text, unzipped if need be, begins with `<`.

    A file that cannot be read gives False, and is left to its reader to describe. A pipe is not touched.
    """
    start = read_opening(path)
    return start.decode(wide_encoding(start) or "utf-8", "ignore").lstrip("\ufeff \t\r\n").startswith("<")


def is_parquet(path: Path) -> bool:
    """Whether the file begins as a Parquet file does. One that cannot be read, or a pipe, gives False."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(5) == b"PAR1\x15"
    return False


def wide_encoding(data: bytes) -> str | None:
    """The codec's name if the bytes begin as UTF-16 or UTF-32 text, and otherwise None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > min(len(data), 200) // 4 > min(even, odd) * 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _refuse_long_lines(data: bytes, path: Path | str) -> None:
    start = 0
    while start + LONGEST_LINE_BYTES < len(data):
        end = data.rfind(b"\n", start, start + LONGEST_LINE_BYTES + 1)
        if end < 0:
            raise InputError(
                f"{path}, line {line_at(data, start)}: the line is too long; the limit is {LONGEST_LINE_BYTES:,} bytes"
            )
        start = end + 1
