"""Logs of detections, and of where moving receivers were."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from livetrack.formats import vendors
from livetrack.formats.places import PLACE_COLUMNS, Reading, in_degrees, read_places
from livetrack.formats.sheets import Source
from livetrack.formats.tables import ROW, Column, Layout, Table, read_tables
from livetrack.records import Detection, Position
from livetrack.times import MINUTE, to_datetime

DETECTION_COLUMNS = ("time", "receiver", "tag", "value", "snr", "lon", "lat")
POSITION_COLUMNS = ("time", "receiver", "lon", "lat")
UNIT = "unit"  # of a value that a file has calibrated; raw counts have none, or ADC
_OPTIONAL = dict.fromkeys(DETECTION_COLUMNS[3:], pl.Float64) | {UNIT: pl.String}

_WHEN_AND_WHO = (
    Column("time", "time", required=True, aliases=("timestamp", "datetime", "date and time"), date="date"),
    vendors.DATE,
    Column("receiver", "id", required=True, aliases=("receiver_id", "receiver_sn", "receiver_serial", "serial")),
)
PLAIN = Layout(
    "",
    (
        *_WHEN_AND_WHO,
        Column("tag", "id", required=True, aliases=("tag_id", "tag_code", "transmitter", "transmitter_id")),
        Column("value", "number", aliases=("sensor_value",)),
        Column(UNIT, "text", aliases=("sensor_unit",)),
        Column("depth_m", "number"),
        Column("snr", "number"),
        *PLACE_COLUMNS,
    ),
)
LAYOUTS = (*vendors.LAYOUTS, PLAIN)
_ENOUGH_TO_MISS_SECONDS = 20


def read_detections(data: Source, name: str, reading: Reading) -> list[Table]:
    """A table for each sheet of a log in any layout, with `DETECTION_COLUMNS`, `unit` and `row`."""
    tables = []
    for table in read_tables(data, name, LAYOUTS, reading.calendar, encoding=reading.encoding):
        if table.layout == PLAIN.name:
            table = in_degrees(table, reading.crs, required=False, swapped=reading.swapped)
            if "depth_m" in table.found:
                table = replace(table, rows=_depths_as_values(table.rows))
        absent = (pl.lit(None, kind).alias(column) for column, kind in _OPTIONAL.items() if column not in table.rows)
        rows = table.rows.with_columns(absent).select(ROW, *DETECTION_COLUMNS, UNIT)
        without_releases = rows.drop_nulls("receiver")
        tables.append(replace(table, rows=without_releases, warnings=table.warnings + _lost_seconds(table)))
    return tables


def _depths_as_values(rows: pl.DataFrame) -> pl.DataFrame:
    sounded = pl.col("depth_m").is_not_null()
    value = pl.when(sounded).then("depth_m").otherwise("value")
    return rows.with_columns(value=value, unit=pl.when(sounded).then(pl.lit("m")).otherwise(UNIT))


def _lost_seconds(table: Table) -> tuple[str, ...]:
    minutes = table.rows["time"][:1000].unique()
    if len(minutes) < _ENOUGH_TO_MISS_SECONDS or (minutes % MINUTE).max():
        return ()
    return (f"{table.name}: its times have no seconds, which a spreadsheet drops; use the original file if you can",)


def read_positions(data: Source, name: str, reading: Reading) -> Table:
    table = read_places(data, name, _WHEN_AND_WHO, reading, required=True)
    table.refuse(table.rows.filter(pl.col("lon").is_null()), "the position is empty")
    return replace(table, rows=table.rows.select(ROW, *POSITION_COLUMNS))


def as_detections(rows: pl.DataFrame) -> Iterator[Detection]:
    for time, *rest in rows.select(DETECTION_COLUMNS).iter_rows():
        yield Detection(to_datetime(time), *rest)


def as_positions(rows: pl.DataFrame) -> Iterator[Position]:
    for time, *rest in rows.select(POSITION_COLUMNS).iter_rows():
        yield Position(to_datetime(time), *rest)
