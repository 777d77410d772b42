"""The fish table: a row for each tag code."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl

from livetrack.errors import InputError
from livetrack.formats.dates import Calendar
from livetrack.formats.places import PLACE_COLUMNS, in_degrees
from livetrack.formats.tables import ROW, Column, Table, read_table

MAX_CODES = 200_000
DEFAULT_PING_INTERVAL_S = 60.0
DEFAULT_RECAPTURE_SD_M = 200.0

_COLUMNS = (
    Column("fish", "id", required=True),
    Column("tag", "id", required=True),
    Column("released", "time", required=True),
    *PLACE_COLUMNS,
    Column("min_delay_s", "number", low=0.1, high=1e5),
    Column("max_delay_s", "number", low=0.1, high=1e5),
    Column("expires", "time"),
    Column("length_mm", "number", low=0),
    Column("weight_g", "number", low=0),
    Column("group", "text"),
    Column("sensor", "text"),
    Column("slope", "number"),
    Column("intercept", "number"),
    Column("recaptured", "time"),
    Column("recapture_lon", "number", low=-180, high=360),
    Column("recapture_lat", "number", low=-90, high=90),
    Column("recapture_sd_m", "number", low=0.1, high=1e6),
    Column("archive", "text"),
)


class Code(NamedTuple):
    """A tag code belongs to its fish from the release until it expires, is recaptured or is used again."""

    tag: str
    until: float
    ended_by: str


class Recapture(NamedTuple):
    time: float
    lon: float
    lat: float
    sd_m: float


@dataclass(frozen=True, slots=True)
class Fish:
    row: int
    id: str
    released: float
    lon: float
    lat: float
    codes: tuple[Code, ...]
    ping_interval_s: float
    length_mm: float | None
    weight_g: float | None
    group: str | None
    recapture: Recapture | None

    @property
    def ends(self) -> float:
        """When its track stops, unless the study does first."""
        return self.recapture.time if self.recapture else max(code.until for code in self.codes)


def read_fish(data: bytes, name: str, calendar: Calendar, crs: str | None) -> tuple[Table, list[Fish]]:
    table = in_degrees(read_table(data, name, _COLUMNS, calendar), crs, required=True)
    table.refuse(table.rows[MAX_CODES:], f"a study may have at most {MAX_CODES:,} tag codes")
    column = pl.col
    for wrong, cause in (
        (column("min_delay_s") > column("max_delay_s"), "min_delay_s is more than max_delay_s"),
        (column("expires") < column("released"), "expires is before released"),
        (column("recaptured") < column("released"), "recaptured is before released"),
        (
            column("recapture_lon").is_null() != column("recapture_lat").is_null(),
            "give both recapture_lon and recapture_lat",
        ),
        (
            column("recapture_lon").is_not_null() & column("recaptured").is_null(),
            "a recapture position needs recaptured",
        ),
        (column("fish").n_unique().over("tag", "released") > 1, "two fish are released with this tag at the same time"),
    ):
        table.refuse(table.rows.filter(wrong), cause)
    releases, by_fish = defaultdict(list), defaultdict(list)
    for row in table.rows.iter_rows(named=True):
        releases[row["tag"]].append(row["released"])
        by_fish[row["fish"]].append(row)
    return table, [_assemble(rows, releases, name) for rows in by_fish.values()]


def _assemble(rows: list[dict[str, Any]], releases: dict[str, list[float]], name: str) -> Fish:
    def shared(column: str) -> Any:
        given = [row for row in rows if row[column] is not None]
        for row in given[1:]:
            if row[column] != given[0][column]:
                raise InputError(
                    f"{name}, row {row[ROW]}: fish {row['fish']!r} has another {column} in row {given[0][ROW]}"
                )
        return given[0][column] if given else None

    if shared("lon") is None:
        raise InputError(f"{name}, row {rows[0][ROW]}: the release position is empty")
    released, recaptured = shared("released"), shared("recaptured")
    codes = {}
    for row in rows:
        reused = min((time for time in releases[row["tag"]] if time > released), default=None)
        endings = ((row["expires"], "expiry"), (recaptured, "recapture"), (reused and reused - 0.001, "reuse"))
        until, ended_by = min([(math.inf, ""), *((time, why) for time, why in endings if time is not None)])
        codes[row["tag"]] = Code(row["tag"], until, ended_by)
    delays = [[delay for delay in (row["min_delay_s"], row["max_delay_s"]) if delay] for row in rows]
    recapture = None
    if shared("recapture_lon") is not None:
        sd_m = shared("recapture_sd_m") or DEFAULT_RECAPTURE_SD_M
        recapture = Recapture(recaptured, shared("recapture_lon"), shared("recapture_lat"), sd_m)
    return Fish(
        row=rows[0][ROW],
        id=rows[0]["fish"],
        released=released,
        lon=shared("lon"),
        lat=shared("lat"),
        codes=tuple(codes.values()),
        # The codes of one fish are usually one tag's, which sends them in turn.
        ping_interval_s=min((sum(pair) / len(pair) for pair in delays if pair), default=DEFAULT_PING_INTERVAL_S),
        length_mm=shared("length_mm"),
        weight_g=shared("weight_g"),
        group=shared("group"),
        recapture=recapture,
    )
