"""Logs of detections, and of where moving receivers were."""

from collections.abc import Iterator

import polars as pl

from livetrack.formats.places import Reading, read_places
from livetrack.formats.tables import Column, Table
from livetrack.records import Detection, Position
from livetrack.times import to_datetime

DETECTION_COLUMNS = ("time", "receiver", "tag", "value", "snr", "lon", "lat")
_WHEN_AND_WHO = (Column("time", "time", required=True), Column("receiver", "id", required=True))


def read_detections(data: bytes, name: str, reading: Reading) -> Table:
    columns = (Column("tag", "id", required=True), Column("value", "number"), Column("snr", "number"))
    return read_places(data, name, (*_WHEN_AND_WHO, *columns), reading, required=False)


def read_positions(data: bytes, name: str, reading: Reading) -> Table:
    table = read_places(data, name, _WHEN_AND_WHO, reading, required=True)
    table.refuse(table.rows.filter(pl.col("lon").is_null()), "the position is empty")
    return table


def as_detections(rows: pl.DataFrame) -> Iterator[Detection]:
    for time, *rest in rows.select(DETECTION_COLUMNS).iter_rows():
        yield Detection(to_datetime(time), *rest)


def as_positions(rows: pl.DataFrame) -> Iterator[Position]:
    for time, *rest in rows.select("time", "receiver", "lon", "lat").iter_rows():
        yield Position(to_datetime(time), *rest)
