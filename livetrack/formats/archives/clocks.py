"""The times of a tag's record, and the zone that they are in."""

from dataclasses import replace
from datetime import timedelta
from zoneinfo import ZoneInfo

import polars as pl

from livetrack.errors import InputError
from livetrack.formats.dates import Calendar
from livetrack.formats.tables import ROW, Column, Table, read_table
from livetrack.times import DAY, format_time, to_datetime

_WHOLE = ("time", "datetime", "date time", "timestamp", "time stamp", "date and time")
_IN_UTC = ("utc", "gmt")

TIME_COLUMNS = (
    Column("time", "text", aliases=_WHOLE),
    Column("time_utc", "text", aliases=tuple(f"{word} {zone}" for word in _WHOLE for zone in _IN_UTC)),
    Column("time_date", "text"),  # Lotek's
    Column("date", "text", aliases=("day",)),
    Column("date_utc", "text", aliases=("date gmt",)),
)


def read_times(table: Table, calendar: Calendar) -> pl.Series:
    """Unix seconds, from one column or from a date and a time of day. UTC in a heading wins over the calendar."""
    clock = next((name for name in ("time_utc", "time", "time_date") if name in table.found), None)
    date = next((name for name in ("date_utc", "date") if name in table.found), None)
    if (source := clock or date) is None:
        raise InputError(f"{table.name}: there is no column 'time'")
    text = pl.col(source)
    if clock and date:
        # A spreadsheet gives a date the time 00:00, and a time of day a date of its own.
        day = pl.col(date).str.replace(r"[T ]0?0:00(:00(\.0*)?)?$", "")
        hour = text.str.replace(r"^1899-12-3\d[T ]", "")
        is_hour = hour.str.contains(r"^\d\d?[:.]\d\d([:.]\d\d)?([.,]\d{1,3})? ?[A-Za-z]*([-+][\d:]+)?$")
        text = pl.when(is_hour).then(day + " " + hour).otherwise(text)
    if source.endswith("_utc") or (date or "").endswith("_utc"):
        calendar = replace(calendar, timezone="UTC")
    # Read as a table of its own with each time on its old row, so that mistakes are named as in any other table.
    cells = table.rows.select(ROW, time='"' + text.str.replace_all(r'["\r\n]', " ") + '"')
    table.refuse(cells.filter(pl.col("time").is_null()), "time is empty")
    lines = pl.repeat("", cells[ROW][-1], eager=True).scatter(cells[ROW] - 1, cells["time"]).scatter(0, "time")
    column = Column("time", "time", required=True)
    return read_table(lines.str.join("\n").item().encode(), table.name, [column], calendar).rows["time"]


def read_tag_clock(table: Table, calendar: Calendar) -> tuple[pl.Series, tuple[str, ...]]:
    """A tag knows nothing of summer time: its clock keeps the offset from UTC that it was started with."""
    if calendar.timezone is None:
        return read_times(table, calendar), ()
    zone, shown = ZoneInfo(calendar.timezone), read_times(table, replace(calendar, timezone="UTC"))
    first, last = shown.sort()[[0, -1]]
    offsets = [
        to_datetime(time).replace(tzinfo=zone).utcoffset() or timedelta()
        for time in (*range(int(first), int(last), 30 * DAY), last)
    ]
    times = shown - offsets[0].total_seconds()
    if len(set(offsets)) == 1:
        return times, ()
    return times, (
        f"{table.name}: {calendar.timezone} changes its clocks during the record; the tag is taken to keep "
        f"the offset from UTC that it had at {format_time(first - offsets[0].total_seconds())}",
    )
