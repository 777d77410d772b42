"""Bytes as people save them, to text."""

import codecs
import gzip
import io
import re
import zlib
from contextlib import suppress

from livetrack.errors import InputError

MAX_FILE_BYTES = 4 << 30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A run of bytes beyond ASCII is another alphabet, and a UTF-8 letter marks UTF-8 that is damaged.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\A\xef\xbb\xbf")


def decode(data: bytes, name: str, code_page: str | None = None) -> str:
    """Unpack gzip, and follow a byte-order mark. Western text that is not Unicode is taken as Windows-1252."""
    if data.startswith(b"\x1f\x8b"):
        data = _unzip(data, name)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")):
        raise InputError(f"{name}: this is a workbook, a Parquet file or an archive; save it as CSV")
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        if encoding is None and (code_page or not _NOT_WESTERN.search(data)):
            with suppress(UnicodeDecodeError):
                return data.decode(code_page or "cp1252")
        row = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, row {row}: the text is damaged or in an unknown encoding; save it as UTF-8"
        ) from None


def known_encoding(name: str) -> str:
    try:
        "text".encode(name)
    except (LookupError, ValueError):
        raise InputError(f'unknown encoding {name!r}; write it like "cp1250" or "mac-roman"') from None
    return name


def _unzip(data: bytes, name: str) -> bytes:
    chunks, size = [], 0
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            while chunk := stream.read(1 << 24):
                chunks.append(chunk)
                if (size := size + len(chunk)) > MAX_FILE_BYTES:
                    raise InputError(f"{name}: it unpacks to more than {MAX_FILE_BYTES >> 30} GB; split it")
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name}: the gzip data is damaged or cut short ({error})") from None
    return b"".join(chunks)
