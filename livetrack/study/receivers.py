"""The receivers table: a row for each deployment."""

import math
from dataclasses import dataclass

import polars as pl

from livetrack.formats.dates import Calendar
from livetrack.formats.places import PLACE_COLUMNS, in_degrees
from livetrack.formats.tables import ROW, Column, Table, read_table
from livetrack.times import DAY

MAX_DEPLOYMENTS = 50_000

_COLUMNS = (
    Column("receiver", "id", required=True),
    *PLACE_COLUMNS,
    Column("station", "text"),
    Column("deployed", "time"),
    Column("recovered", "time"),
    Column("zone", "text"),
    Column("array", "text"),
    Column("range_m", "number", low=1, high=50_000),
    Column("clock_offset_s", "number", low=-2 * DAY, high=2 * DAY),
    Column("live", "flag"),
)


@dataclass(frozen=True, slots=True)
class Deployment:
    """A receiver in one place for a time. One without a position moves."""

    row: int
    receiver: str
    lon: float | None
    lat: float | None
    station: str | None
    deployed: float
    recovered: float
    zone: str | None
    array: str | None
    range_m: float | None
    clock_offset_s: float
    live: bool


def read_receivers(data: bytes, name: str, calendar: Calendar, crs: str | None) -> tuple[Table, list[Deployment]]:
    table = in_degrees(read_table(data, name, _COLUMNS, calendar), crs, required=True)
    table.refuse(table.rows[MAX_DEPLOYMENTS:], f"a study may have at most {MAX_DEPLOYMENTS:,} deployments")
    table.refuse(table.rows.filter(pl.col("recovered") < pl.col("deployed")), "recovered is before deployed")
    rows = table.rows.with_columns(
        pl.col("deployed").fill_null(-math.inf),
        pl.col("recovered").fill_null(math.inf),
        pl.col("clock_offset_s").fill_null(0),
        pl.col("live").fill_null(True),
    )
    # A row that is there twice would count its silence twice.
    rows = rows.unique([column for column in rows.columns if column != ROW], keep="first", maintain_order=True)
    return table, [Deployment(**row) for row in rows.iter_rows(named=True)]
