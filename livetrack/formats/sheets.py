"""The tables in a file, whatever holds them, each as delimited text."""

import io
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePath
from typing import IO, NamedTuple

import polars as pl
import polars.selectors as selectors

from livetrack.errors import InputError
from livetrack.formats.text import MAX_FILE_BYTES, OLD_WORKBOOK, PARQUET, ZIP, Text, read_chunks, start_of, unpacked

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
TABLE_SUFFIXES = (*_TEXT_SUFFIXES, *_WORKBOOK_SUFFIXES, ".gz", ".parquet")
HIDDEN = (".", "~$")  # Excel keeps a lock file beside a workbook that is open
MAX_PARQUET_ROWS = 100_000_000
MAKERS_OWN = {".vrl": "VUE", ".vdat": "Fathom", ".tbdb": "ComPort"}
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_BLOCK_ROWS = 200_000

Source = bytes | Path


class UnknownLayoutError(InputError):
    """The file is not the table that was asked for."""


class Sheet(NamedTuple):
    name: str  # for messages
    blocks: Callable[[], Iterable[str]]  # of whole lines, from the start


@contextmanager
def open_sheets(source: Source, name: str, encoding: str | None) -> Iterator[list[Sheet]]:
    if program := MAKERS_OWN.get(PurePath(name).suffix.lower()):
        raise InputError(f"{name}: only {program} reads this kind of file; export it from there as CSV")
    with ExitStack() as stack:
        try:
            stream = stack.enter_context(source.open("rb")) if isinstance(source, Path) else io.BytesIO(source)
            if not stream.seekable():
                stream = io.BytesIO(stream.read(MAX_FILE_BYTES + 1))
            if stream.seek(0, io.SEEK_END) > MAX_FILE_BYTES:
                raise InputError(f"{name}: it is larger than {MAX_FILE_BYTES >> 30} GB; split it")
            stream.seek(0)
        except OSError as error:
            raise InputError(f"{name}: cannot be read ({error.strerror})") from None
        yield _sheets(stream, name, encoding)


def _sheets(stream: IO[bytes], name: str, encoding: str | None) -> list[Sheet]:
    start = start_of(stream)
    if start == PARQUET:
        return [Sheet(name, partial(_parquet_blocks, stream.read(), name))]
    if start == OLD_WORKBOOK:
        return _workbook_sheets(stream, name)
    if start != ZIP:
        return [Sheet(name, partial(_text, partial(unpacked, stream), name, encoding))]
    archive = open_zip(stream, name)
    if _WORKBOOK_PARTS & set(archive.namelist()):
        return _workbook_sheets(stream, name)
    members = [member for member in zip_members(archive) if member.lower().endswith(TABLE_SUFFIXES)]
    if not members:
        raise UnknownLayoutError(f"{name}: this zip file holds no tables")
    return [sheet for member in members for sheet in _member_sheets(archive, member, f"{name}, {member}", encoding)]


def _member_sheets(archive: zipfile.ZipFile, member: str, name: str, encoding: str | None) -> list[Sheet]:
    def contents() -> IO[bytes]:
        return io.BytesIO(b"".join(read_chunks(archive.open(member), name)))

    suffix = PurePath(member).suffix.lower()
    if suffix in _WORKBOOK_SUFFIXES:
        return _workbook_sheets(contents(), name)
    if suffix == ".parquet":
        return [Sheet(name, lambda: _parquet_blocks(contents().read(), name))]
    if suffix == ".gz":
        return [Sheet(name, partial(_text, lambda: unpacked(contents()), name, encoding))]
    return [Sheet(name, partial(_text, partial(archive.open, member), name, encoding))]


def open_zip(stream: IO[bytes], name: str) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(stream)
        for member in archive.infolist():
            archive.open(member).close()
    except (zipfile.BadZipFile, RuntimeError, OSError, ValueError, EOFError) as error:
        raise InputError(f"{name}: it is damaged, cut short or locked ({error})") from None
    if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
        raise InputError(f"{name}: it unpacks to more than {MAX_FILE_BYTES >> 30} GB; split it")
    return archive


def zip_members(archive: zipfile.ZipFile) -> list[str]:
    return [member for member in archive.namelist() if not PurePath(member).name.startswith(HIDDEN)]


def _text(open_stream: Callable[[], IO[bytes]], name: str, encoding: str | None) -> Text:
    return Text(open_stream(), name, encoding, ', or name its code page in study.toml, like encoding = "cp1251"')


def _workbook_sheets(stream: IO[bytes], name: str) -> list[Sheet]:
    import fastexcel

    stream.seek(0)
    try:
        book = fastexcel.read_excel(stream.read())
        sheets = {
            title: book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string").to_polars()
            for title in book.sheet_names
        }
    except (fastexcel.FastExcelError, pl.exceptions.PanicException) as error:
        raise InputError(f"{name}: the workbook cannot be read ({str(error).splitlines()[0]})") from None
    return [
        Sheet(f"{name}, sheet {title}" if len(sheets) > 1 else name, partial(_as_text, cells))
        for title, cells in sheets.items()
    ]


def _parquet_blocks(data: bytes, name: str) -> Iterator[str]:
    """The names of the columns count as row 1."""
    try:
        table = pl.scan_parquet(io.BytesIO(data))
        if (count := table.select(pl.len()).collect().item()) > MAX_PARQUET_ROWS:
            raise InputError(f"{name}: it has more than {MAX_PARQUET_ROWS:,} rows; split it")
        schema = table.collect_schema()
        table = table.select(title for title, kind in schema.items() if not (kind.is_nested() or kind == pl.Binary))
        table = table.with_columns(
            selectors.datetime(time_zone="*").dt.convert_time_zone("UTC").dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ"),
            (selectors.duration() | selectors.categorical()).cast(pl.String, strict=False),
        )
        yield from _as_text(pl.DataFrame([table.collect_schema().names()], orient="row"))
        for first in range(0, count, 10 * _BLOCK_ROWS):
            yield from _as_text(table.slice(first, 10 * _BLOCK_ROWS).collect())
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{name}: the Parquet data cannot be read ({str(error).splitlines()[0]})") from None


def _as_text(cells: pl.DataFrame) -> Iterator[str]:
    for block in cells.iter_slices(_BLOCK_ROWS):
        yield block.with_columns(selectors.string().str.replace_all("[\r\n]+", " ")).write_csv(include_header=False)
