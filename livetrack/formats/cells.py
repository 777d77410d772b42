"""Delimited text to cells, each with the number of its line."""

import csv
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from livetrack.errors import InputError

ROW = "row"  # the column that holds each record's line in its file
_WIDEST_PATTERN = 500
_FENCE = "```"  # which ends a table that was copied from Markdown


@dataclass(frozen=True)
class Header:
    row: int
    separator: str
    titles: Sequence[str]  # as they are written
    places: dict[str, int]  # of the columns to keep
    record: str | None = None  # the first field of the lines to keep, in a file of several kinds of record


def read_cells(blocks: Iterator[str], name: str, header: Header) -> Iterator[pl.DataFrame]:
    """The rows below the header, a block at a time. Empty rows and repeats of the header are left out."""
    row = 1
    for block in blocks:
        while block and row <= header.row:
            block, row = block.partition("\n")[2], row + 1
        if not block:
            continue
        lines = pl.Series(block[:-1].split("\n"), dtype=pl.String)
        cells, count = _split_regular(block, lines, row, header), len(lines)
        if cells is None:
            cells, count = _split_any(block, blocks, row, name, header)
        row += count
        yield _without_headers(cells, header)


def _split_regular(block: str, lines: pl.Series, first_row: int, header: Header) -> pl.DataFrame | None:
    """Polars is quick, but forgiving and without line numbers. It gets only lines that are each one sound record."""
    separator, width = pl.escape_regex(header.separator), len(header.titles)
    if header.record:
        kept = lines.str.contains(rf'^[" ]*{header.record}[" ]*{separator}')
    else:
        kept = ~lines.str.contains(rf'^(?:\s*(?:"\s*")?\s*(?:{separator}|$))*$') & (lines != _FENCE)
    rows = pl.int_range(first_row, first_row + len(lines), eager=True).alias(ROW)
    if not kept.all():
        lines, rows = lines.filter(kept), rows.filter(kept)
        block = lines.str.join("\n").item() + "\n"
    field = rf'(?:[^"{separator}]*|"(?:[^"]|"")*")'
    if lines.is_empty():
        return pl.DataFrame(schema=schema_of(header))
    if (
        width > _WIDEST_PATTERN
        or not lines.str.contains(rf"^{field}(?:{separator}{field}){{0,{width - 1}}}[ {separator}]*$").all()
    ):
        return None
    numbers = header.separator.join(map(str, range(width)))
    try:
        cells = pl.read_csv(
            f"{numbers}\n{block}".encode(),
            separator=header.separator,
            infer_schema=False,
            columns=sorted(header.places.values()) or [0],
            truncate_ragged_lines=True,
        )
    except pl.exceptions.PolarsError:
        return None
    return cells.select(rows, **{title: str(place) for title, place in header.places.items()})


def _split_any(
    block: str, blocks: Iterator[str], first_row: int, name: str, header: Header
) -> tuple[pl.DataFrame, int]:
    """The cells, and the number of lines taken. A quoted line break can reach into the next block."""
    waiting = deque(block[:-1].split("\n"))

    def lines() -> Iterator[str]:
        while waiting or (more := next(blocks, "")):
            if not waiting:
                waiting.extend(more[:-1].split("\n"))
            yield waiting.popleft() + "\n"

    reader = csv.reader(lines(), delimiter=header.separator, skipinitialspace=True, strict=True)
    width, kept = len(header.titles), []
    while waiting:
        row = first_row + reader.line_num
        try:
            fields = next(reader)
        except csv.Error as error:
            raise InputError(f"{name}, row {row}: the quotation marks do not pair up ({error})") from None
        if "".join(fields).strip() in ("", _FENCE) or (header.record and fields[0].strip() != header.record):
            continue
        if "".join(fields[width:]).strip():
            raise InputError(
                f"{name}, row {row}: it has {len(fields)} fields and the header has {width}; "
                f"put quotation marks round text or numbers that contain {header.separator!r}"
            )
        fields += [""] * (width - len(fields))
        kept.append([row, *(fields[place] or None for place in header.places.values())])
    return pl.DataFrame(kept, schema_of(header), orient="row"), reader.line_num


def schema_of(header: Header) -> dict[str, type[pl.DataType]]:
    return {ROW: pl.Int64, **dict.fromkeys(header.places, pl.String)}


def _without_headers(cells: pl.DataFrame, header: Header) -> pl.DataFrame:
    """Files that were joined end to end repeat their header."""
    repeats = cells
    for title, place in header.places.items():
        written = header.titles[place].strip().lower()
        repeats = repeats.filter(pl.col(title).str.contains(f'(?i)^[\\s"\ufeff]*{pl.escape_regex(written)}[\\s"]*$'))
    return cells.join(repeats, ROW, "anti", maintain_order="left") if header.places and len(repeats) else cells
