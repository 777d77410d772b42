"""The one reader of tables. It gives each column its type, and names the row of each mistake."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import polars as pl

from livetrack.errors import InputError
from livetrack.formats import time_columns, values
from livetrack.formats.cells import ROW, read_cells, schema_of
from livetrack.formats.columns import LOCAL, Column, Layout, Table, without_zone
from livetrack.formats.dates import Calendar
from livetrack.formats.headers import Fit, find_headers, header_of, lack, misspelt
from livetrack.formats.sheets import Source, open_sheets
from livetrack.formats.text import Text

__all__ = ["ROW", "Column", "Layout", "Table", "read_table", "read_tables"]

_UNITS_IN_CELLS = ("m", "mm", "g", "s")
_TYPES = {"id": pl.String, "text": pl.String, "number": pl.Float64, "time": pl.Float64, "flag": pl.Boolean}


def read_table(
    data: Source, name: str, columns: Sequence[Column], calendar: Calendar, *, encoding: str | None = None
) -> Table:
    """Of a workbook's sheets, the one that has most of the columns is read."""
    with open_sheets(data, name, encoding) as sheets:
        best, *others = sorted(find_headers(sheets, name, [Layout("", columns)])[0], key=lambda fit: -len(fit.places))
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
        whole, others = find_headers(sheets, name, layouts)
        first, *rest = (_read(fit, calendar) for fit in whole)
    nearly = (f"{lack(fit)}; so it is not read" for fit in others if len(fit.missing) == 1)
    return [replace(first, warnings=(*first.warnings, *nearly)), *rest]


def _read(fit: Fit, calendar: Calendar) -> Table:
    layout, header, blocks = fit.layout, header_of(fit), fit.sheet.blocks()
    table = Table(fit.sheet.name, pl.DataFrame(), frozenset(header.places), misspelt(fit), layout.name)
    columns = [column for column in layout.columns if column.name in table.found]
    zones = {name: without_zone(fit.titles[place])[1] for name, place in header.places.items()}
    calendars = {one.name: _calendar_of(one, zones, layout, calendar) for one in columns if one.kind == "time"}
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


def _calendar_of(column: Column, zones: dict[str, str | None], layout: Layout, calendar: Calendar) -> Calendar:
    """The zone is that in the heading of the time or of its date, or else the layout's, or else the study's."""
    zone = zones[column.name] or zones.get(column.date or "") or layout.timezone
    return calendar if zone in (None, LOCAL) else replace(calendar, timezone=zone)


def _has_accents(rows: pl.DataFrame) -> bool:
    return any(column.str.contains(r"[^\x00-\x7f]").any() for column in rows if column.dtype == pl.String)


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
