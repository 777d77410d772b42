"""The fish table: a row for each tag code."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import polars as pl

from livetrack.errors import InputError
from livetrack.formats.frames import respelled
from livetrack.formats.places import Reading, read_places
from livetrack.formats.tables import ROW, Column, Table
from livetrack.formats.tag_codes import first_spelling

MAX_CODES = 200_000
DEFAULT_PING_INTERVAL_S = 60.0
DEFAULT_RECAPTURE_SD_M = 200.0
DEPTH, TEMPERATURE = "depth", "temperature"
_SENSORS = {"pressure": DEPTH, "p": DEPTH, "depth_m": DEPTH, "temp": TEMPERATURE, "t": TEMPERATURE}

_COLUMNS = (
    Column("fish", "id", required=True, aliases=("fish_id", "animal_id")),
    Column("tag", "id", required=True, aliases=("tag_id", "tag_code", "transmitter", "transmitter_id")),
    Column("released", "time", required=True, aliases=("release_date", "release_time", "release_date_time")),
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
    Column("recapture_lat", "number", low=-180, high=360),
    Column("recapture_sd_m", "number", low=0.1, high=1e6),
    Column("archive", "text"),
    Column("likelihood", "text"),
)


class Code(NamedTuple):
    """A tag code belongs to its fish from the release until it expires, is recaptured or is used again."""

    tag: str
    until: float
    ended_by: str
    sensor: str | None = None  # in lower case; DEPTH is in metres, and TEMPERATURE in degrees Celsius
    slope: float = 1.0
    intercept: float = 0.0

    def measured(self, value: float) -> float:
        """A detection's `value` in the sensor's unit. Logs hold what the tag sent, even if a file was calibrated."""
        return self.slope * value + self.intercept

    @property
    def after_its_end(self) -> str:
        return f"after the tag's {self.ended_by}"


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
    archive: str | None = None
    likelihood: str | None = None
    archival_tag: str = ""  # the code that its archive is filed under
    pings: bool = True  # whether it has an acoustic tag, so that silence says something
    sounds: bool = False  # whether it has an archival tag whose record is to be matched with the ocean's fields

    def code(self, tag: str) -> Code:
        return next(code for code in self.codes if code.tag == tag)

    @property
    def ends(self) -> float:
        """When its track stops, unless the study does first."""
        return self.recapture.time if self.recapture else max(code.until for code in self.codes)


def read_fish(data: bytes, name: str, reading: Reading) -> tuple[Table, list[Fish]]:
    table = read_places(data, name, _COLUMNS, reading, required=True)
    table.refuse(table.rows[MAX_CODES:], f"a study may have at most {MAX_CODES:,} tag codes")
    tags = table.rows["tag"]
    table = replace(table, rows=table.rows.with_columns(respelled(tags, first_spelling(tags.drop_nulls()))))
    column = pl.col
    for wrong, cause in (
        (column("min_delay_s") > column("max_delay_s"), "min_delay_s is more than max_delay_s"),
        (column("expires") < column("released"), "expires is before released"),
        (column("recaptured") < column("released"), "recaptured is before released"),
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


def _calibration(row: dict[str, Any]) -> tuple[str | None, float, float]:
    """Tag sheets give a code without a sensor a slope of 0, or none."""
    sensor = row["sensor"] and row["sensor"].lower()
    return _SENSORS.get(sensor, sensor), row["slope"] or 1.0, row["intercept"] or 0.0


def _is_archival(row: dict[str, Any]) -> bool:
    return bool(row["archive"] or row["likelihood"]) or (row["sensor"] or "").lower() == "archival"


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
    codes: dict[str, Code] = {}
    for row in rows:
        reused = min((time for time in releases[row["tag"]] if time > released), default=None)
        endings = ((row["expires"], "expiry"), (recaptured, "recapture"), (reused and reused - 0.001, "reuse"))
        until, ended_by = min([(math.inf, ""), *((time, why) for time, why in endings if time is not None)])
        code = Code(row["tag"], until, ended_by, *_calibration(row))
        if codes.setdefault(code.tag, code) != code:
            raise InputError(
                f"{name}, row {row[ROW]}: an earlier row gives tag {code.tag} of fish {row['fish']!r} "
                "another expiry or sensor"
            )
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
        archive=shared("archive"),
        likelihood=shared("likelihood"),
        archival_tag=next((row for row in rows if row["archive"]), rows[0])["tag"],
        sounds=any(map(_is_archival, rows)) and not shared("likelihood"),
        pings=any(own or not _is_archival(row) for row, own in zip(rows, delays, strict=True)),
    )
