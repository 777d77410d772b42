"""Recognises a tag's file from its content, and reads it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from zoneinfo import ZoneInfo

import polars as pl

from livetrack.errors import InputError, suggestion
from livetrack.formats.archives.layouts import FIX, LOTEK, STAR_ODDI, TAGTALK, WILDLIFE_COMPUTERS, layouts
from livetrack.formats.archives.makers import rewrite
from livetrack.formats.archives.sensors import SENSOR_COLUMNS, SENSORS, convert_sensors
from livetrack.formats.dates import Calendar
from livetrack.formats.tables import ROW, Table, read_tables
from livetrack.formats.text import decode
from livetrack.times import DAY, format_time, to_datetime

ARCHIVE_COLUMNS = ("time", *SENSORS, *FIX)


@dataclass(frozen=True)
class Archive:
    """`rows` has the Float64 columns `ARCHIVE_COLUMNS`, null where nothing was measured, with one row for each time."""

    format: str
    rows: pl.DataFrame
    warnings: tuple[str, ...]


def read_archive(
    data: bytes, name: str, calendar: Calendar, *, tag: str | None = None, encoding: str | None = None
) -> Archive:
    """`tag` picks one tag's rows from a table that has several in its column `tag`."""
    table = _of_one_tag(_read_any(data, name, calendar, encoding), tag)
    _check_measurements(table)
    rows, warnings = table.rows.select(ROW, "time", *convert_sensors(table), *FIX), list(table.warnings)
    if table.layout == LOTEK:  # its days have six decimals, which is a tenth of a second
        rows = rows.with_columns(pl.col("time").round())
    if calendar.timezone not in (None, "UTC"):
        if table.layout in (STAR_ODDI, TAGTALK, LOTEK):
            rows, doubts = _from_tag_clock(rows, name, ZoneInfo(calendar.timezone))
            warnings += doubts
        elif table.layout == WILDLIFE_COMPUTERS:
            warnings.append(f"{name}: Wildlife Computers tags keep UTC, so it is not read in {calendar.timezone}")
    if _counts_upwards(rows["depth_m"]):
        rows = rows.with_columns(-pl.col("depth_m"))
        warnings.append(f"{name}: its depths are negative, and are taken as heights above the surface")
    table.refuse(rows.filter(pl.col("depth_m") < -100), "the depth is far above the surface; leave it empty if unknown")
    rows, clashes = _one_row_a_time(rows.filter(pl.any_horizontal(pl.col(*SENSORS, "lon").is_not_null())), name)
    return Archive(table.layout or "table", rows, (*warnings, *clashes))


def _read_any(data: bytes, name: str, calendar: Calendar, encoding: str | None) -> Table:
    """A tag's own clock is read as if it were UTC."""
    text = ""
    with suppress(InputError):  # what is not text may yet be a table, and read_tables says if it is not
        text = decode(data, name, encoding)
    if rewritten := rewrite(text, name):
        data = rewritten.text.encode()
        calendar = replace(calendar, date_order=rewritten.date_order or calendar.date_order)
    known = layouts(rewritten.maker if rewritten else None, "UTC" if calendar.timezone else None)
    sheets = read_tables(data, name, known, calendar, encoding=encoding)
    measured = {"lon", *(column.name for column in SENSOR_COLUMNS)}
    table, *others = [sheet for sheet in sheets if sheet.found & measured] or sheets[:1]
    if others:
        raise InputError(f"{table.name} and {others[0].name} could both be the record; keep one")
    if rewritten and rewritten.promised_rows not in (None, count := len(table.rows)):
        short = f"{name}: its heading promises {rewritten.promised_rows:,} rows, and it has {count:,}"
        table = replace(table, warnings=(*table.warnings, short))
    absent = (pl.lit(None, pl.Float64).alias(column) for column in (*FIX, "tag") if column not in table.rows.columns)
    return replace(table, rows=table.rows.with_columns(absent))


def _from_tag_clock(rows: pl.DataFrame, name: str, zone: ZoneInfo) -> tuple[pl.DataFrame, list[str]]:
    """A tag knows nothing of summer time: its clock keeps the offset from UTC that it was started with."""
    first, last = rows["time"].sort()[[0, -1]]
    offsets = [
        (to_datetime(time).replace(tzinfo=zone).utcoffset() or timedelta()).total_seconds()
        for time in (*range(int(first), int(last), 30 * DAY), last)
    ]
    doubt = (
        f"{name}: {zone.key} changes its clocks during the record; the tag is taken to keep "
        f"the offset from UTC that it had at {format_time(first - offsets[0])}"
    )
    return rows.with_columns(pl.col("time") - offsets[0]), [doubt] if len(set(offsets)) > 1 else []


def _of_one_tag(table: Table, tag: str | None) -> Table:
    tags = table.rows["tag"].drop_nulls().unique().to_list()
    if len(tags) <= 1:
        return table
    if tag not in tags:
        cause = "give each a file of its own" if tag is None else f"none is {tag!r}; {suggestion(tag, tags)}"
        raise InputError(f"{table.name}: it has the records of {len(tags):,} tags; {cause}")
    table.refuse(table.rows.filter(pl.col("tag").is_null()), "tag is empty, and the file has several")
    return replace(table, rows=table.rows.filter(pl.col("tag") == tag))


def _check_measurements(table: Table) -> None:
    measured = table.rows.select(*convert_sensors(table), "lon", "lat")
    if "pressure" in table.found and not measured["depth_m"].count():
        raise InputError(f"{table.name}: the column 'pressure' has no unit; call it pressure_dbar, _bar or _psi")
    if not any(column.count() for column in measured):
        hint = "".join(f"; {warning.removeprefix(table.name + ': ')}" for warning in table.warnings[:1])
        raise InputError(f"{table.name}: it has no rows with depth_m, temperature_c, salinity_psu or lon and lat{hint}")
    table.refuse(table.rows.filter(pl.col("lon").is_null() != pl.col("lat").is_null()), "give both lon and lat")


def _counts_upwards(depth_m: pl.Series) -> bool:
    """A sensor that drifts reads a few metres below zero on deck, but far more than that above zero at sea."""
    known = depth_m.drop_nulls().to_numpy()
    return bool(len(known) and known.max() < 5 and known.mean() < -max(5, known.max()))


def _one_row_a_time(rows: pl.DataFrame, name: str) -> tuple[pl.DataFrame, list[str]]:
    """Rows with the same time are joined: a fix beside a sample, or two downloads that overlap."""
    rows, warnings = rows.sort("time", maintain_order=True), []
    if rows["time"].is_duplicated().any():
        values = (*SENSORS, *FIX)
        differs = (pl.col(column) != pl.col(column).drop_nulls().first().over("time") for column in values)
        if len(clashing := rows.filter(pl.any_horizontal(differs))):
            warnings.append(
                f"{name}, row {clashing[ROW].min()!r}: an earlier row has the same time and other values, "
                f"and is used instead ({len(clashing):,} such rows)"
            )
        rows = rows.group_by("time", maintain_order=True).agg(pl.col(*values).drop_nulls().first())
    return rows.select(ARCHIVE_COLUMNS), warnings
