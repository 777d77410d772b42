"""The one reader of tables. It finds the header, the separator and the layout, and names the row of each mistake."""

import csv
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cache, cached_property, lru_cache, partial
from itertools import chain
from typing import Literal, NamedTuple

import polars as pl

from livetrack.errors import InputError
from livetrack.formats import time_columns, values
from livetrack.formats.cells import ROW, Header, read_cells, schema_of
from livetrack.formats.dates import Calendar
from livetrack.formats.sheets import Sheet, Source, open_sheets
from livetrack.formats.text import Text

__all__ = ["ROW", "Column", "Layout", "Table", "UnknownLayoutError", "read_table", "read_tables"]

_HEADER_WITHIN_ROWS, _HEADER_WITHIN_CHARACTERS = 150, 120_000
_UNITS_IN_CELLS = ("m", "mm", "g", "s")
_TYPES = {"id": pl.String, "text": pl.String, "number": pl.Float64, "time": pl.Float64, "flag": pl.Boolean}
_ZONE = re.compile(r"[\W_]*(?:(?P<utc>utc|gmt)(?:(?P<sign>[-+])(?P<hours>0?\d|1[0-2])(?::?00)?)?|local)\W*$")


@dataclass(frozen=True)
class Column:
    """Headings match in any letter case and with any spaces or marks. That of a time may end in a zone, like (UTC)."""

    name: str
    kind: Literal["id", "text", "number", "time", "flag"]
    required: bool = False
    low: float = -1e15
    high: float = 1e15
    aliases: tuple[str, ...] = ()
    title: str | None = None  # its heading, if that is not its name
    date: str | None = None  # of a time: the text column that has the date, if its cells have only the time of day

    @property
    def heading(self) -> str:
        return self.title or self.name


@dataclass(frozen=True)
class Table:
    """`rows` has every asked-for column, with times as Unix seconds, and the column `row`."""

    name: str
    rows: pl.DataFrame
    found: frozenset[str]
    warnings: tuple[str, ...]
    layout: str = ""

    def refuse(self, rows: pl.DataFrame, cause: str) -> None:
        """Raise the error for these rows, if there are any."""
        if len(rows):
            more = f" (and in {len(rows) - 1:,} more rows)" if len(rows) > 1 else ""
            raise InputError(f"{self.name}, row {rows[ROW][0]}: {cause}{more}")


@dataclass(frozen=True)
class Layout:
    """One way of writing a table. It is recognised by its required columns and its `marks`."""

    name: str
    columns: Sequence[Column]
    marks: tuple[str, ...] = ()  # other headings that it must have
    timezone: str | None = None  # of its times, whatever the study's is
    record: str | None = None  # the first field of its rows, in a file of several kinds of record
    finish: Callable[[Table], pl.DataFrame] = field(default=lambda table: table.rows)

    def column(self, title: str) -> Column | None:
        timed = self._by_heading.get(_without_zone(title)[0])
        return self._by_heading.get(_plain(title), timed if timed and timed.kind == "time" else None)

    @cached_property
    def _by_heading(self) -> dict[str, Column]:
        aliases = {_plain(alias): column for column in self.columns for alias in column.aliases}
        return aliases | {_plain(column.heading): column for column in self.columns}


class UnknownLayoutError(InputError):
    """The file is not the table that was asked for."""


class _Fit(NamedTuple):
    """One line of a sheet, taken as the header of one layout."""

    sheet: Sheet
    layout: Layout
    row: int
    separator: str
    titles: list[str]
    places: dict[str, list[int]]
    missing: list[str]

    @property
    def merit(self) -> tuple[int, ...]:
        return not self.missing, len(self.places), -self.row, len(self.titles)


def read_table(
    data: Source, name: str, columns: Sequence[Column], calendar: Calendar, *, encoding: str | None = None
) -> Table:
    """Of a workbook's sheets, the one that has most of the columns is read."""
    with open_sheets(data, name, encoding) as sheets:
        best, *others = sorted(_fits(sheets, name, [Layout("", columns)])[0], key=lambda fit: -len(fit.places))
        if others and len(others[0].places) == len(best.places):
            raise InputError(f"{best.sheet.name} and {others[0].sheet.name} could both be this table; keep one")
        table = _read(best, calendar)
    unread = (f"{fit.sheet.name} is not read" for fit in others if 2 * len(fit.places) > len(best.places))
    return replace(table, warnings=(*table.warnings, *unread))


def read_tables(
    data: Source, name: str, layouts: Sequence[Layout], calendar: Calendar, *, encoding: str | None = None
) -> list[Table]:
    """Every sheet of a file that has one of the layouts, each in the first that fits."""
    with open_sheets(data, name, encoding) as sheets:
        whole, others = _fits(sheets, name, layouts)
        first, *rest = (_read(fit, calendar) for fit in whole)
    nearly = (f"{_lack(fit)}; so it is not read" for fit in others if len(fit.missing) == 1)
    return [replace(first, warnings=(*first.warnings, *nearly)), *rest]


@lru_cache(4096)
def _plain(title: str) -> str:
    return re.sub(r"[\W_]+", "", title.lower())


@lru_cache(4096)
def _without_zone(title: str) -> tuple[str, str | None]:
    if (match := _ZONE.search(title.lower())) is None:
        return _plain(title), None
    offset = int(match["sign"] + match["hours"]) if match["sign"] else 0
    return _plain(title[: match.start()]), f"Etc/GMT{-offset:+}" if offset else match["utc"] and "UTC"


def _fits(sheets: list[Sheet], name: str, layouts: Sequence[Layout]) -> tuple[list[_Fit], list[_Fit]]:
    """Those to read, and the nearest for each of the other sheets."""
    chosen: list[_Fit] = []
    nearest: list[_Fit] = []
    is_heading = cache(lambda title: any(layout.column(title) for layout in layouts))
    for sheet in sheets:
        lines = list(_first_lines(sheet))
        lines = [line for line in lines if any(map(is_heading, line[2]))] or lines
        fits = [max((_fit(sheet, one, *line) for line in lines), key=lambda fit: fit.merit) for one in layouts if lines]
        whole = [fit for fit in fits if not fit.missing]
        chosen += [fit for fit in whole if fit.layout.record] or whole[:1]
        nearest += [max(reversed(fits), key=_nearness)] if fits and not whole else []
    if chosen:
        return chosen, nearest
    if not nearest:
        raise UnknownLayoutError(f"{name}: the file is empty")
    raise UnknownLayoutError(_lack(max(nearest, key=_nearness)))


def _nearness(fit: _Fit) -> int:
    return len(fit.places) - len(fit.missing)


def _lack(fit: _Fit) -> str:
    found = ", ".join(filter(None, map(str.strip, fit.titles)))[:300]
    if not found.isprintable():
        return f"{fit.sheet.name}: this is not a table; save it as CSV"
    like = f", as {fit.layout.name} has" if fit.layout.name else ""
    return f"{fit.sheet.name}, row {fit.row}: no column {fit.missing[0]!r}{like}; the columns found are: {found}"


def _first_lines(sheet: Sheet) -> Iterator[tuple[int, str, list[str]]]:
    """Each way to split each line that could be the header."""
    start = next(iter(sheet.blocks()), "")[:_HEADER_WITHIN_CHARACTERS]
    for row, line in enumerate(start.split("\n")[:_HEADER_WITHIN_ROWS], 1):
        for separator in [mark for mark in ",;\t|" if mark in line] or ",":
            if line.strip():
                yield row, separator, next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _fit(sheet: Sheet, layout: Layout, row: int, separator: str, titles: list[str]) -> _Fit:
    places = defaultdict(list)
    for place, title in enumerate(titles):
        if column := layout.column(title):
            places[column.name].append(place)
    missing = [column.heading for column in layout.columns if column.required and column.name not in places]
    missing += [mark for mark in layout.marks if _plain(mark) not in map(_plain, titles)]
    return _Fit(sheet, layout, row, separator, titles, places, missing)


def _header(fit: _Fit) -> Header:
    places = {}
    for column in fit.layout.columns:
        if candidates := fit.places.get(column.name):
            own = [place for place in candidates if _plain(fit.titles[place]) == _plain(column.heading)]
            if len(candidates := own or candidates) > 1:
                first, second = (fit.titles[place].strip() for place in candidates[:2])
                raise InputError(
                    f"{fit.sheet.name}, row {fit.row}: there are two columns for {column.heading!r}, "
                    f"{first!r} and {second!r}; rename one"
                )
            places[column.name] = candidates[0]
    return Header(fit.row, fit.separator, fit.titles, places, fit.layout.record)


def _read(fit: _Fit, calendar: Calendar) -> Table:
    layout, header, blocks = fit.layout, _header(fit), fit.sheet.blocks()
    table = Table(fit.sheet.name, pl.DataFrame(), frozenset(header.places), _misspelt(fit), layout.name)
    columns = [column for column in layout.columns if column.name in table.found]
    calendars = {
        column.name: replace(
            calendar,
            timezone=_without_zone(fit.titles[header.places[column.name]])[1] or layout.timezone or calendar.timezone,
        )
        for column in columns
        if column.kind == "time"
    }
    chunks = chain([pl.DataFrame(schema=schema_of(header))], read_cells(iter(blocks), table.name, header))
    parsed = (_parse(replace(table, rows=cells), columns, header.separator, calendars) for cells in chunks)
    table = replace(table, rows=pl.concat(parsed, rechunk=False))
    rows = table.rows.with_columns(_finish_times(table, columns, calendars))
    rows = rows.with_columns(
        pl.lit(None, _TYPES[column.kind]).alias(column.name) for column in layout.columns if column not in columns
    )
    table = replace(table, rows=rows.select(ROW, *(column.name for column in layout.columns)))
    warnings = table.warnings
    if isinstance(blocks, Text) and blocks.guessed and _has_accents(table.rows):
        warnings += (f"{table.name}: it is taken to be in Windows-1252; if names look wrong, set encoding",)
    return replace(table, rows=layout.finish(table), warnings=warnings)


def _has_accents(rows: pl.DataFrame) -> bool:
    return any(column.str.contains(r"[^\x00-\x7f]").any() for column in rows if column.dtype == pl.String)


def _misspelt(fit: _Fit) -> tuple[str, ...]:
    if fit.layout.name:  # a maker's headings are not typed by hand
        return ()
    absent = {_plain(column.heading): column.heading for column in fit.layout.columns if column.name not in fit.places}
    used = set(chain(*fit.places.values()))
    return tuple(
        f"{fit.sheet.name}: the column {title.strip()!r} is not used; did you mean {absent[near[0]]!r}?"
        for place, title in enumerate(fit.titles)
        if place not in used and (near := get_close_matches(_plain(title), absent, 1, 0.8))
    )


def _refuse(table: Table, column: Column, text: pl.Series, wrong: pl.Series, cause: str) -> None:
    if (wrong := wrong.fill_null(False)).any():
        table.refuse(table.rows.select(ROW).filter(wrong), f"{column.heading} {text.filter(wrong)[0][:60]!r} {cause}")


def _parse(table: Table, columns: list[Column], separator: str, calendars: dict[str, Calendar]) -> pl.DataFrame:
    """One block of cells. Times are in milliseconds, and those that are not plain are also kept as text."""
    texts = {column.name: values.trimmed(table.rows[column.name]) for column in columns}
    decimal = values.decimal_marks((texts[column.name] for column in columns if column.kind == "number"), separator)
    parsed = {ROW: table.rows[ROW]}
    for column in columns:
        name = column.name
        text = texts[name] if column.kind in ("id", "text") else values.without_missing(texts[name])
        if column.required and text.has_nulls():
            empty = table.rows.filter(text.is_null())
            rest = ", ".join(repr(cell[:30]) for cell in empty.row(0)[1:] if cell)[:100]
            table.refuse(
                empty,
                f"{column.heading} is empty" + (f" in a row with {rest}; fill it in or delete the row" if rest else ""),
            )
        if column.date in texts:
            text = time_columns.joined(texts[column.date], text)
        refuse = partial(_refuse, table, column, text)
        if column.kind == "number":
            if (unit := name.rpartition("_")[2]) in _UNITS_IN_CELLS:
                text = text.str.replace(rf"(\d)\s*{unit}$", "$1")
            parsed[name] = values.read_numbers(text, column.low, column.high, decimal, refuse)
        elif column.kind == "flag":
            parsed[name] = values.read_flags(text, refuse)
        elif column.kind == "id":
            parsed[name] = values.read_ids(text, column.required, separator, refuse)
        elif column.kind == "text":
            parsed[name] = values.read_text(text, column.required)
        else:
            ms = parsed[name] = time_columns.plain_ms(text, calendars[name])
            nothing_left = ms.null_count() == text.null_count()
            parsed[_as_text(name)] = text.clear(len(text)) if nothing_left else text.set(ms.is_not_null(), None)
    return pl.DataFrame(parsed)


def _as_text(name: str) -> str:
    return f"{name} as text"


def _finish_times(table: Table, columns: list[Column], calendars: dict[str, Calendar]) -> Iterator[pl.Series]:
    """Any date in a file can show the order of day and month in all. The rows of a column `time` are a log."""
    left = {name: text for name in calendars if (text := table.rows[_as_text(name)]).count()}
    for column in (column for column in columns if column.kind == "time"):
        ms, calendar = table.rows[column.name], calendars[column.name]
        if column.name in left:
            text = left[column.name]
            order = calendar.date_order or time_columns.order_of([text, *left.values()])
            refuse = partial(_refuse, table, column, text)
            ms = time_columns.other_ms(text, ms, replace(calendar, date_order=order), column.name == "time", refuse)
        yield time_columns.as_seconds(ms).alias(column.name)
