"""The one reader of tables. It finds the header and the separator, and names the row of each mistake."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import islice
from typing import Literal

import polars as pl

from livetrack.errors import InputError
from livetrack.formats.dates import Calendar, evident_order
from livetrack.formats.text import decode
from livetrack.times import to_seconds

ROW = "row"  # the column that holds each record's line in its file
_HEADER_WITHIN = 30
_CHUNK_ROWS = 200_000
_MISSING = ["", "na", "n/a", "#n/a", "nan", "null", "none", "-"]
_FLAGS = dict.fromkeys(["true", "t", "yes", "y", "1"], True) | dict.fromkeys(["false", "f", "no", "n", "0"], False)


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["id", "text", "number", "time", "flag"]
    required: bool = False
    low: float = -1e15
    high: float = 1e15
    aliases: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    """`rows` has every asked-for column, with times as Unix seconds, and the column `row`."""

    name: str
    rows: pl.DataFrame
    found: frozenset[str]
    warnings: tuple[str, ...]

    def refuse(self, rows: pl.DataFrame, cause: str) -> None:
        """Raise the error for these rows, if there are any."""
        if len(rows):
            more = f" (and in {len(rows) - 1:,} more rows)" if len(rows) > 1 else ""
            raise InputError(f"{self.name}, row {rows[ROW][0]}: {cause}{more}")


def read_table(
    data: bytes, name: str, columns: Sequence[Column], calendar: Calendar, *, encoding: str | None = None
) -> Table:
    text = decode(data, name, encoding).rstrip("\x1a")
    separator, header_row, header = _find_header(text, name, columns)
    known = {column.name for column in columns}
    places = {title: place for place, title in enumerate(header) if title in known}
    if twice := sorted(title for title in places if header.count(title) > 1):
        raise InputError(f"{name}, row {header_row}: there are two columns for {twice[0]!r}")
    warnings = tuple(
        f"{name}: the column {title!r} is not used; did you mean {near[0]!r}?"
        for title in header
        if title not in known and (near := get_close_matches(title, known - set(places), 1, 0.8))
    )
    cells = pl.concat(_read_cells(text, name, separator, header_row, header, places, _titler(columns)))
    table = Table(name, cells, frozenset(places), warnings)
    parsed = [_parse(table, column, separator, calendar) for column in columns]
    return replace(table, rows=pl.DataFrame([cells[ROW], *parsed]))


def _plain(title: str) -> str:
    return re.sub(r"[\W_]+", "_", title.lower()).strip("_")


def _titler(columns: Sequence[Column]) -> Callable[[str], str]:
    """A function from a header's text to the name of the column that it stands for."""
    names = {_plain(title): column.name for column in columns for title in (*column.aliases, column.name)}
    return lambda title: names.get(_plain(title), _plain(title))


def _records(text: str, name: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True, strict=True)
    row = 1
    try:
        for fields in reader:
            yield row, fields
            row = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {row}: the quotation marks do not pair up ({error})") from None


def _find_header(text: str, name: str, columns: Sequence[Column]) -> tuple[str, int, list[str]]:
    known, title_of = {column.name for column in columns}, _titler(columns)
    lines = list(islice(io.StringIO(text[:100_000], newline=None), _HEADER_WITHIN))
    candidates = [
        (separator, row, [title_of(field) for field in next(csv.reader([line], delimiter=separator), [])])
        for row, line in enumerate(lines, 1)
        for separator in ",;\t|"
        if line.strip()
    ]
    if not candidates:
        raise InputError(f"{name}: the file is empty")
    separator, row, header = max(candidates, key=lambda found: (len(known & set(found[2])), -found[1], len(found[2])))
    if missing := [column.name for column in columns if column.required and column.name not in header]:
        found = ", ".join(title for title in header if title)[:300]
        raise InputError(f"{name}, row {row}: no column {missing[0]!r}; the columns found are: {found}")
    return separator, row, header


def _read_cells(
    text: str,
    name: str,
    separator: str,
    header_row: int,
    header: list[str],
    places: dict[str, int],
    title_of: Callable[[str], str],
) -> Iterator[pl.DataFrame]:
    start = 0
    for line_end in islice(re.finditer(r"\r\n?|\n|\Z", text), header_row):
        start = line_end.end()
    records = _records("\n" * header_row + text[start:], name, separator)
    width, schema = len(header), {ROW: pl.Int64} | dict.fromkeys(places, pl.String)
    yield pl.DataFrame(schema=schema)
    while chunk := list(islice(records, _CHUNK_ROWS)):
        kept = []
        for row, fields in chunk:
            if len(fields) > width and "".join(fields[width:]).strip():
                raise InputError(
                    f"{name}, row {row}: it has {len(fields)} fields and the header has {width}; "
                    f"put quotation marks round text or numbers that contain {separator!r}"
                )
            # Files that were joined end to end repeat their header.
            if "".join(fields).strip() and not (fields[0][-1:].isalpha() and list(map(title_of, fields)) == header):
                kept.append((row, fields + [""] * (width - len(fields))))
        cells = {title: [fields[place] for _, fields in kept] for title, place in places.items()}
        yield pl.DataFrame({ROW: [row for row, _ in kept]} | cells, schema=schema)


def _parse(table: Table, column: Column, separator: str, calendar: Calendar) -> pl.Series:
    name = column.name
    if name in table.found:
        text = table.rows[name].str.strip_chars()
        absent = text == "" if column.kind in ("id", "text") else text.str.to_lowercase().is_in(_MISSING)
        text = text.set(absent, None)
    else:
        text = pl.repeat(None, len(table.rows), dtype=pl.String, eager=True)
    if column.required:
        table.refuse(table.rows.filter(text.is_null()), f"{name} is empty")

    def refuse(wrong: pl.Series, cause: str) -> None:
        if (wrong := wrong.fill_null(False)).any():
            table.refuse(table.rows.filter(wrong), f"{name} {text.filter(wrong)[0][:60]!r} {cause}")

    if column.kind == "number":
        plain = text.str.replace("\u2212", "-").str.replace_all(r"[\u00a0\u202f]|°$", "")
        for thousands, point in (",.", ".,"):  # a number that has both marks leaves no doubt
            grouped = plain.str.contains(rf"^[-+]?\d{{1,3}}([{thousands}]\d{{3}})+[{point}]\d+$").fill_null(False)
            plain = plain.str.replace_all(thousands, "", literal=True).zip_with(grouped, plain)
        if separator == "," and not plain.str.contains(r",(\d{1,2}|\d{4,})$").any():
            refuse(plain.str.contains(r"^[-+]?[1-9]\d{0,2},\d{3}$"), "could have a decimal comma or a thousands mark")
        values = plain.str.replace(",", ".").cast(pl.Float64, strict=False)
        refuse(text.is_not_null() & ~values.is_finite().fill_null(False), "is not a number")
        refuse((values < column.low) | (values > column.high), f"is not between {column.low:g} and {column.high:g}")
    elif column.kind == "flag":
        values = text.str.to_lowercase().replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean)
        refuse(text.is_not_null() & values.is_null(), "is neither true nor false")
    elif column.kind == "time":
        values, causes = _parse_times(text, calendar)
        if causes:
            refuse(text.is_in(list(causes)), next(iter(causes.values())))
    else:
        values = text.str.replace(r"^'([=+\-@\d])", "$1")  # the mark that keeps a spreadsheet from evaluating text
        if column.kind == "id":
            refuse(values.str.contains(r"^\d[.,]\d+E\+\d+$"), "has lost digits in a spreadsheet; format it as text")
            refuse(values.str.contains(r"[\x00-\x1f]") | (values.str.len_chars() > 128), "is not a usable ID")
            values = values.str.replace(r"^(\d+)[.,]0$", "$1")
    return values.alias(name)


def _parse_times(text: pl.Series, calendar: Calendar) -> tuple[pl.Series, dict[str, str]]:
    """Unix seconds, and why each text that gave none did not, in the order of the file."""
    quick = text.str.to_datetime("%Y-%m-%dT%H:%M:%S%.fZ", time_unit="ms", strict=False)
    # NumPy divides exactly as Python does; Polars multiplies by the reciprocal, and is a bit off.
    seconds = pl.Series(quick.dt.epoch("ms").to_numpy() / 1000, nan_to_null=True)
    rest = text.filter(seconds.is_null()).drop_nulls().unique(maintain_order=True).to_list()
    if calendar.date_order is None:
        calendar = replace(calendar, date_order=next(filter(None, map(evident_order, rest)), None))
    parsed, causes = {}, {}
    for spelling in rest:
        try:
            parsed[spelling] = to_seconds(calendar.parse(spelling))
        except ValueError as error:
            causes[spelling] = str(error)
    if parsed:
        seconds = seconds.fill_null(text.replace_strict(parsed, default=None, return_dtype=pl.Float64))
    return seconds, causes
