"""Bytes as people save them, to text."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from itertools import chain
from typing import IO

from livetrack.errors import InputError

MAX_FILE_BYTES = 4 << 30
BLOCK_BYTES = 1 << 24
GZIP, ZIP, OLD_WORKBOOK, PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
WESTERN = "cp1252"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# A run of bytes beyond ASCII is another alphabet, and a UTF-8 letter marks UTF-8 that is damaged.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]")


class Text:
    """A stream as blocks of whole lines that end in a line feed. It can be gone through once.

    A byte-order mark is followed. Text that is not UTF-8 is in `code_page` or, if it looks Western, Windows-1252.
    """

    def __init__(self, stream: IO[bytes], name: str, code_page: str | None = None, advice: str = "") -> None:
        self._stream, self._name, self._code_page, self._advice = stream, name, code_page, advice
        self.guessed = False  # whether Windows-1252 had to be assumed

    def __iter__(self) -> Iterator[str]:
        rest = ""
        for piece in self._pieces():
            rest += piece
            if end := rest.rfind("\n") + 1:
                yield rest[:end]
                rest = rest[end:]
        if rest := rest.rstrip("\x1a"):
            yield rest + "\n"

    def _pieces(self) -> Iterator[str]:
        chunks = read_chunks(self._stream, self._name)
        first, rows = next(chunks, b""), 1
        marked = _marked_encoding(first)
        decoder, settled = codecs.getincrementaldecoder(marked or "utf-8")(), marked is not None
        line_ends = io.IncrementalNewlineDecoder(None, translate=True)
        for chunk in chain([first], chunks, [b""]):
            if not settled and not chunk.isascii():
                decoder, settled = codecs.getincrementaldecoder(self._choose_encoding(chunk))(), True
            try:
                piece = line_ends.decode(decoder.decode(chunk, final=not chunk), final=not chunk)
            except UnicodeDecodeError as error:
                rows += error.object.count(b"\n", 0, error.start)
                cause = f"the text is damaged or in an unknown encoding; save it as UTF-8{self._advice}"
                raise InputError(f"{self._name}, row {rows}: {cause}") from None
            rows += piece.count("\n")
            yield piece

    def _choose_encoding(self, chunk: bytes) -> str:
        try:
            codecs.utf_8_decode(chunk, "strict", len(chunk) < BLOCK_BYTES)
        except UnicodeDecodeError:
            self.guessed = not self._code_page and not _NOT_WESTERN.search(chunk)
            return WESTERN if self.guessed else self._code_page or "utf-8"
        return "utf-8"


def decode(data: bytes, name: str, code_page: str | None = None) -> str:
    """All the text of a file, which may be gzipped. Lines end in a line feed."""
    if data.startswith((ZIP, OLD_WORKBOOK, PARQUET)):
        raise InputError(f"{name}: this is a workbook, a Parquet file or an archive, and not text")
    return "".join(Text(unpacked(io.BytesIO(data)), name, code_page))


def unpacked(stream: IO[bytes]) -> IO[bytes]:
    return gzip.GzipFile(fileobj=stream) if start_of(stream).startswith(GZIP) else stream  # type: ignore[return-value]


def start_of(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    start = stream.read(4)
    stream.seek(0)
    return start


def read_chunks(stream: IO[bytes], name: str) -> Iterator[bytes]:
    size = 0
    try:
        while chunk := stream.read(BLOCK_BYTES):
            if (size := size + len(chunk)) > MAX_FILE_BYTES:
                raise InputError(f"{name}: it holds more than {MAX_FILE_BYTES >> 30} GB; split it")
            yield chunk
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{name}: the data is damaged or cut short ({error})") from None


def known_encoding(name: str) -> str:
    try:
        "text".encode(name)
    except (LookupError, ValueError):
        raise InputError(f'unknown encoding {name!r}; write it like "cp1250" or "mac-roman"') from None
    return name


def _marked_encoding(start: bytes) -> str | None:
    """By its byte-order mark or, for UTF-16 without one, by its zero bytes."""
    encoding = next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None)
    start = start[:200]
    if encoding is None and start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return encoding
