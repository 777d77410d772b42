"""Tables of light-based positions: plain ones, kftrack's, and the Locations files of Wildlife Computers."""

import logging
import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

import polars as pl

from livetrack.errors import InputError, suggestion
from livetrack.formats.dates import Calendar, DateOrder
from livetrack.formats.tables import ROW, Column, Table, read_table
from livetrack.formats.text import decode
from livetrack.times import DAY

logger = logging.getLogger(__name__)

LIGHT, ARGOS = "gpe", "argos"  # kinds of fix in a Locations file

_NAMES = ("fish", "deployid", "ptt", "tag", "id")  # the first that is filled in tells the animals apart
_PLAIN = (
    Column("time", "time", aliases=("datetime", "timestamp"), date="date"),
    Column("date", "time"),
    Column("lon", "number", low=-180, high=360, aliases=("longitude", "long", "tag_lon")),
    Column("lat", "number", low=-90, high=90, aliases=("latitude", "lati", "tag_lat")),
    Column("sd_m", "number", low=0, high=1e7),
    *(Column(name, "id") for name in _NAMES),
)
_DATE_PARTS = (
    Column("year", "number", low=1900, high=2200),
    Column("month", "number", low=1, high=12),
    Column("day", "number", low=1, high=31),
    Column("hour", "number", low=0, high=24),
    Column("minute", "number", low=0, high=60, aliases=("min",)),
    Column("second", "number", low=0, high=60, aliases=("sec",)),
)
_LOCATIONS = (
    Column("type", "text"),
    Column("quality", "id"),
    Column("instr", "text"),
    Column("error_radius", "number", low=0, high=1e7),
)
# Metres along each axis. Argos states limits for classes 1 to 3; the others are cautious guesses.
_ARGOS_SD_M = {"3": 250.0, "2": 500.0, "1": 1500.0, "0": 5000.0, "A": 5000.0, "B": 10_000.0}
_OTHER_SD_M = {LIGHT: None, "fastgps": 100.0, "fastloc": 100.0, "gps": 100.0, "user": 0.0}
# The reader's advice is for a study, and there is none here.
_ADVICE = {
    r"set date_order .* in study\.toml": "write it like 2024-05-17, or add --date-order dmy or mdy",
    r",? or name its code page in study\.toml.*": "",
}


def read_fixes(data: bytes, name: str, titles: Mapping[str, str], date_order: DateOrder | None) -> pl.DataFrame:
    """Rows of `row, fish, time, lon, lat, sd_m`, and from a Locations file `type, quality, instr`, or else nulls.

    `titles` gives the header of a column that goes by another name. Times without a zone are UTC.
    """
    try:
        table = _read(_with_tabs(data, name), name, titles, Calendar("UTC", date_order))
    except InputError as error:
        message = str(error)
        for advice, instead in _ADVICE.items():
            message = re.sub(advice, instead, message)
        raise InputError(message) from None
    for warning in table.warnings:
        logger.warning("%s", warning)
    if table.rows.is_empty():
        raise InputError(f"{name}: it has no fixes")
    timed = next((title for title in ("time", "date") if title in table.found), None)
    rows = table.rows.with_columns(time=table.rows[timed] if timed else _from_parts(table), fish=_names(table))
    table.refuse(rows.filter(pl.col("time").is_null()), "the time is empty")
    if "type" in table.found:
        rows = _with_errors(replace(table, rows=rows))
    else:
        rows = rows.with_columns(pl.lit(None, pl.String).alias(title) for title in ("type", "quality", "instr"))
    return rows.select(ROW, "fish", "time", "lon", "lat", "sd_m", "type", "quality", "instr")


def _with_tabs(data: bytes, name: str) -> bytes:
    """R's write.table separates by spaces, and starts each row with a name that has no header."""
    with suppress(ValueError):  # then it is no such table, and the usual reader will say what it is
        lines = decode(data, name).splitlines()
        header = shlex.split(lines[0]) if lines else []
        if {"day", "month", "year"} <= {title.lower() for title in header} and not re.search("[,;\t|]", lines[0]):
            rows = map(shlex.split, lines)
            return "\n".join("\t".join(row[len(row) == len(header) + 1 :]) for row in rows).encode()
    return data


def _read(data: bytes, name: str, titles: Mapping[str, str], calendar: Calendar) -> Table:
    """The header is read first, so that only the columns of the file's own layout have to make sense."""
    columns = _retitled((*_PLAIN, *_DATE_PARTS, *_LOCATIONS), titles)
    texts = read_table(data, name, [replace(one, kind="text", date=None) for one in columns], calendar)
    found = texts.found
    for title in (*titles, "lon", "lat"):
        if title in titles.keys() - found:
            raise InputError(f"{name}: it has no column {titles[title]!r}")
        if title not in found:
            raise InputError(
                f"{name}: no column {title!r}; give it that header, or name it with --column {title}=TITLE"
            )
    wanted = {one.name for one in _PLAIN}
    if not {"time", "date"} & found:
        if not {"year", "month", "day"} <= found:
            raise InputError(f"{name}: it needs a column time or date, or the columns day, month and year")
        wanted |= {one.name for one in _DATE_PARTS}
    if {"instr", "quality"} <= found or texts.rows["type"].str.to_lowercase().is_in([LIGHT, ARGOS]).any():
        if missing := {"type", "quality"} - found:
            raise InputError(f"{name}: it looks like a Locations file, but has no column {min(missing).title()!r}")
        wanted |= {one.name for one in _LOCATIONS}
    columns = [replace(one, kind="text") if one.name == "date" and "time" in found else one for one in columns]
    return read_table(data, name, [one for one in columns if one.name in wanted], calendar)


def _retitled(columns: tuple[Column, ...], titles: Mapping[str, str]) -> list[Column]:
    known = ("time", "lon", "lat", "sd_m", "fish")
    for title in titles:
        if title not in known:
            raise InputError(f"a track has no column {title!r}; {suggestion(title, known)}")
    # Of two columns with one heading the later gets it, so those that the user named go last.
    named = [replace(one, title=titles[one.name], aliases=()) for one in columns if one.name in titles]
    return [one for one in columns if one.name not in titles] + named


def _from_parts(table: Table) -> pl.Series:
    """kftrack's layout. A fraction of a day counts."""
    seconds = []
    for row, year, month, day, *clock in table.rows.select(ROW, *(one.name for one in _DATE_PARTS)).iter_rows():
        try:
            if year % 1 or month % 1:
                raise ValueError
            midnight = datetime(int(year), int(month), int(day), tzinfo=UTC).timestamp()
        except (TypeError, ValueError):
            raise InputError(f"{table.name}, row {row}: its day, month and year are not a date") from None
        seconds.append(midnight + day % 1 * DAY + sum((n or 0) * s for n, s in zip(clock, (3600, 60, 1), strict=True)))
    return pl.Series(seconds)


def _names(table: Table) -> pl.Series:
    for title in _NAMES:
        names = table.rows[title]
        numbers_the_rows = title == "id" and names.is_unique().all()
        if names.is_not_null().any() and not numbers_the_rows:
            table.refuse(table.rows.filter(names.is_null()), f"{title} is empty")
            return names
    return pl.repeat(None, len(table.rows), dtype=pl.String, eager=True)


def _with_errors(table: Table) -> pl.DataFrame:
    """A Locations file, with `sd_m` for each fix that is not from light."""
    rows = table.rows.with_columns(pl.col("type").str.to_lowercase(), pl.col("quality").str.to_uppercase())
    kind, argos = pl.col("type").fill_null(""), pl.col("type") == ARGOS
    table.refuse(rows.filter(~kind.is_in([ARGOS, *_OTHER_SD_M])), "the type is not GPE, Argos, FastGPS or User")
    invalid = argos & ~pl.col("quality").is_in(list(_ARGOS_SD_M)).fill_null(False)
    if count := len(rows.filter(invalid)):
        logger.warning("%s: %d Argos fixes of class Z, or of no class, are left out", table.name, count)
    by_class = pl.col("quality").replace_strict(_ARGOS_SD_M, default=None)
    stated = pl.when(pl.col("error_radius") > 0).then("error_radius").otherwise(by_class)
    by_kind = kind.replace_strict(_OTHER_SD_M, default=None, return_dtype=pl.Float64)
    return rows.filter(~invalid).with_columns(pl.col("sd_m").fill_null(pl.when(argos).then(stated).otherwise(by_kind)))
