"""The journal: every record that the service has acknowledged, and all that it has published.

It is the truth; everything else in a state folder can be made again from it. Times are Unix seconds
as the sender logged them, and `arrived` is the service's wall clock.
"""

import hashlib
import json
import math
import sqlite3
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from livetrack.errors import InputError
from livetrack.formats.archives import ARCHIVE_COLUMNS
from livetrack.formats.detections import DETECTION_COLUMNS
from livetrack.formats.tag_codes import tag_number
from livetrack.kernels.arrays import Array
from livetrack.study.files import StudyFiles
from livetrack.study.logs import Logs
from livetrack.study.study import Study
from livetrack.tracking.log import Heard, Placed, as_measurements
from livetrack_services import gaps
from livetrack_services.database import Database

JOURNAL_FILE = "journal.sqlite"
JOURNAL_FORMAT = 1

_SCHEMA = """
CREATE TABLE settings (key TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE study_files (name TEXT PRIMARY KEY, content BLOB NOT NULL);
CREATE TABLE detections (
    seq INTEGER PRIMARY KEY, time REAL NOT NULL, receiver TEXT NOT NULL, tag TEXT NOT NULL,
    value REAL, snr REAL, lon REAL, lat REAL, arrived REAL NOT NULL);
CREATE UNIQUE INDEX detections_by_tag ON detections (
    tag, time, receiver, ifnull(value, ''), ifnull(snr, ''), ifnull(lon, ''), ifnull(lat, ''));
CREATE INDEX detections_by_time ON detections (time);
CREATE TABLE spellings (number TEXT, tag TEXT, PRIMARY KEY (number, tag)) WITHOUT ROWID;
CREATE TABLE heartbeats (
    receiver TEXT, time REAL, arrived REAL NOT NULL, PRIMARY KEY (receiver, time)) WITHOUT ROWID;
CREATE TABLE positions (
    seq INTEGER PRIMARY KEY, time REAL NOT NULL, vessel TEXT NOT NULL, receiver TEXT,
    lon REAL NOT NULL, lat REAL NOT NULL, arrived REAL NOT NULL);
CREATE UNIQUE INDEX positions_by_time ON positions (time, vessel, ifnull(receiver, ''), lon, lat);
CREATE TABLE measurements (
    seq INTEGER PRIMARY KEY, tag TEXT NOT NULL, time REAL NOT NULL, depth_m REAL, temperature_c REAL,
    salinity_psu REAL, lon REAL, lat REAL, sd_m REAL, arrived REAL NOT NULL);
CREATE UNIQUE INDEX measurements_by_tag ON measurements (
    tag, time, ifnull(depth_m, ''), ifnull(temperature_c, ''), ifnull(salinity_psu, ''),
    ifnull(lon, ''), ifnull(lat, ''), ifnull(sd_m, ''));
CREATE TABLE rejected (
    seq INTEGER PRIMARY KEY AUTOINCREMENT, arrived REAL NOT NULL, topic TEXT NOT NULL, reason TEXT NOT NULL,
    payload BLOB NOT NULL, due REAL, digest BLOB NOT NULL UNIQUE);
CREATE INDEX rejected_by_due ON rejected (due) WHERE due IS NOT NULL;
CREATE TABLE published (
    seq INTEGER PRIMARY KEY, published REAL NOT NULL, provisional INTEGER NOT NULL,
    fish TEXT NOT NULL, time REAL NOT NULL, lon REAL, lat REAL, r50_m REAL, r95_m REAL,
    east_m_s REAL, north_m_s REAL, p_alive REAL, p_left REAL, ess REAL, last_heard REAL);
CREATE INDEX published_by_fish ON published (fish, seq);
CREATE TABLE events (
    seq INTEGER PRIMARY KEY, time REAL NOT NULL, fish TEXT NOT NULL, kind TEXT NOT NULL,
    detail TEXT NOT NULL, sent INTEGER NOT NULL DEFAULT 0, UNIQUE (fish, time, kind, detail));
CREATE INDEX unsent_events ON events (seq) WHERE sent = 0;
CREATE TABLE jobs (
    seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, request TEXT NOT NULL, state TEXT NOT NULL,
    requested REAL NOT NULL, attempts INTEGER NOT NULL DEFAULT 0, result TEXT NOT NULL DEFAULT '{}')
"""


class DetectionRow(NamedTuple):
    time: float
    receiver: str
    tag: str
    value: float | None
    snr: float | None
    lon: float | None
    lat: float | None


class PositionRow(NamedTuple):
    time: float
    vessel: str
    receiver: str | None
    lon: float
    lat: float


class MeasurementRow(NamedTuple):
    tag: str
    time: float
    depth_m: float | None
    temperature_c: float | None
    salinity_psu: float | None
    lon: float | None
    lat: float | None
    sd_m: float | None


class TallyRow(NamedTuple):
    receiver: str
    kind: str
    time: float
    total: int


class Rejection(NamedTuple):
    topic: str
    reason: str
    payload: bytes
    due: float | None = None  # the true time of a record that was too far ahead, and is read again once it is not

    def is_due(self, horizon: float) -> bool:
        return self.due is not None and self.due <= horizon


@dataclass
class Batch:
    detections: list[DetectionRow] = field(default_factory=list)
    heartbeats: list[tuple[str, float]] = field(default_factory=list)
    positions: list[PositionRow] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)
    measurements: list[MeasurementRow] = field(default_factory=list)
    tallies: list[TallyRow] = field(default_factory=list)
    read_again: set[int] = field(default_factory=set)  # the numbers of stored rejections that it takes the place of
    gaps: dict[str, np.ndarray] = field(default_factory=dict)  # once committed: of receivers whose gaps it changed

    def __len__(self) -> int:
        return len(self.detections) + len(self.heartbeats) + len(self.positions) + len(self.measurements)


class Mark(NamedTuple):
    """How far the journal had got."""

    detections: int
    positions: int
    measurements: int


class Journal:
    def __init__(self, state: Path, *, read_only: bool = False) -> None:
        path = state / JOURNAL_FILE
        if read_only and not path.is_file():
            raise InputError(f"{state}: this is not a state folder; it has no {JOURNAL_FILE}")
        try:
            self.db = Database(path, durable=True, read_only=read_only)
            version = self.db.value("PRAGMA user_version")
            if version == 0 and not read_only:
                self.db.create(
                    f"{_SCHEMA}; {gaps.SCHEMA}; INSERT INTO settings VALUES ('id', '\"{uuid.uuid4().hex}\"')",
                    JOURNAL_FORMAT,
                )
            elif version > JOURNAL_FORMAT:
                raise InputError(f"{path}: it has format {version}, from a later livetrack; upgrade this one")
            self.id: str = self.setting("id")
            self.has_positions = bool(self.db.value("SELECT 1 FROM positions WHERE receiver IS NOT NULL LIMIT 1"))
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path}: cannot open the journal ({error})") from None

    def setting(self, key: str) -> Any:
        return json.loads(self.db.value("SELECT json FROM settings WHERE key = ?", (key,)) or "null")

    def save_settings(self, **values: object) -> None:
        with self.db.transaction() as db:
            _put(db, values)

    def save_study(self, study: Study, **values: object) -> None:
        """Keep a copy of the study, so that the state folder stands alone."""
        with self.db.transaction() as db:
            db.execute("DELETE FROM study_files")
            db.executemany("INSERT INTO study_files VALUES (?, ?)", study.files.contents.items())
            folder = str(study.files.folder.resolve())
            _put(db, values | {"study_id": study.id, "study_folder": folder, "study_changes": study.changes})

    def stored_study(self) -> Study:
        with self.db.snapshot():
            contents = dict(self.db.query("SELECT name, content FROM study_files"))
            folder, changes, name = map(self.setting, ("study_folder", "study_changes", "study_id"))
        if not contents:
            raise InputError(f"{self.db.path}: the service has not stored its study yet")
        return Study(StudyFiles(Path(folder), contents), changes | {"id": name})

    def append(self, batch: Batch, arrived: float, clock: float | None) -> tuple[Batch, Mark]:
        """Commit a batch, durably. Returns the part of it that was new."""
        with self.db.transaction() as db:

            def new(statement: str, rows: Sequence[Any]) -> list[Any]:
                return [
                    row for row in rows if db.execute(f"INSERT OR IGNORE INTO {statement}", (*row, arrived)).rowcount
                ]

            fresh = Batch(
                new("detections VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", batch.detections),
                new("heartbeats VALUES (?, ?, ?)", batch.heartbeats),
                new("positions VALUES (NULL, ?, ?, ?, ?, ?, ?)", batch.positions),
                measurements=new("measurements VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)", batch.measurements),
                tallies=new("tallies VALUES (?, ?, ?, ?, ?, NULL)", batch.tallies),
            )
            self.has_positions |= any(row.receiver for row in fresh.positions)
            timed = [(row.receiver, row.time) for row in fresh.detections]
            timed += [(row.receiver, row.time) for row in fresh.tallies]
            fresh.gaps = _gaps_of(db, gaps.review(db, timed + fresh.heartbeats))
            tags = {row.tag for row in fresh.detections} | {row.tag for row in fresh.measurements}
            spellings = [(tag_number(tag), tag) for tag in tags]
            db.executemany("INSERT OR IGNORE INTO spellings VALUES (?, ?)", spellings)
            db.executemany("DELETE FROM rejected WHERE seq = ?", [(number,) for number in batch.read_again])
            digested = [(*one, _digest(one)) for one in batch.rejected]
            new("rejected (topic, reason, payload, due, digest, arrived) VALUES (?, ?, ?, ?, ?, ?)", digested)
            if clock is not None:
                _put(db, {"clock": clock})
            return fresh, _mark(db)

    def rejections_due(self, after: float, until: float) -> dict[int, Rejection]:
        """By their numbers."""
        sql = "SELECT seq, topic, reason, payload, due FROM rejected WHERE due > ? AND due <= ?"
        return {number: Rejection(*rest) for number, *rest in self.db.query(sql, (after, until))}

    def mark(self) -> Mark:
        return _mark(self.db.reader)

    def reported(self) -> dict[str, float]:
        """By receiver, the time of its latest heartbeat."""
        return dict(self.db.query("SELECT receiver, max(time) FROM heartbeats GROUP BY receiver"))

    def gaps(self) -> dict[str, np.ndarray]:
        """By receiver, the periods for which its heartbeats do not vouch."""
        receivers = self.db.query("SELECT DISTINCT receiver FROM tallies WHERE gap_from IS NOT NULL")
        return _gaps_of(self.db.reader, (receiver for (receiver,) in receivers))

    def spellings(self, tag: str) -> Sequence[str]:
        return [one for (one,) in self.db.query("SELECT tag FROM spellings WHERE number = ?", (tag_number(tag),))]

    def heard(self, tag: str, after: float, until: float) -> Sequence[Heard]:
        sql = "SELECT time, receiver, lon, lat, value FROM detections WHERE tag = ? AND time > ? AND time <= ?"
        return self.db.query(sql, (tag, after, until))

    def positions(self, after: float, until: float) -> Sequence[Placed]:
        sql = "SELECT time, receiver, lon, lat FROM positions WHERE time > ? AND time <= ? AND receiver IS NOT NULL"
        return self.db.query(sql, (after, until))

    def unplaced(self, after: float, until: float) -> Sequence[tuple[float, str, str]]:
        sql = "SELECT time, receiver, tag FROM detections WHERE time > ? AND time <= ? AND lon IS NULL"
        return self.db.query(sql, (after, until))

    def latest_positions(self, count: int) -> list[PositionRow]:
        """Oldest first."""
        sql = f"SELECT {', '.join(PositionRow._fields)} FROM positions ORDER BY time DESC LIMIT ?"
        return [PositionRow(*row) for row in reversed(self.db.query(sql, (count,)))]

    def measured(self, tag: str, after: float, until: float) -> Array:
        sql = f"SELECT {', '.join(ARCHIVE_COLUMNS)} FROM measurements WHERE tag = ? AND time > ? AND time <= ?"
        return as_measurements(self.db.query(sql, (tag, after, until)))

    def has_arrived_since(
        self, mark: Mark, tags: Sequence[str], until: float, *, samples_until: float, positions_until: float
    ) -> bool:
        """Whether a record came after the mark that was logged by its kind's time.

        Those that count are detections and archival samples of these tags, and positions of moving receivers.
        """
        measured = "SELECT 1 FROM measurements WHERE tag = ? AND time <= ? AND +seq > ? LIMIT 1"
        heard = "SELECT 1 FROM detections WHERE tag = ? AND time <= ? AND +seq > ? LIMIT 1"
        placed = "SELECT 1 FROM positions WHERE seq > ? AND +time <= ? AND receiver IS NOT NULL LIMIT 1"
        late = any(
            self.db.value(heard, (one, until, mark.detections))
            or self.db.value(measured, (one, samples_until, mark.measurements))
            for tag in tags
            for one in self.spellings(tag)
        )
        return late or bool(self.db.value(placed, (mark.positions, positions_until)))

    def service_time(self) -> float:
        """The latest that the service's clock is known to have shown."""
        times = (self.setting("clock"), self.setting("wall_clock"))
        return max((time for time in times if time is not None), default=-math.inf)

    def logs(self) -> Logs:
        positions = self._table("positions WHERE receiver IS NOT NULL", ("time", "receiver", "lon", "lat"))
        measurements = self._table("measurements", MeasurementRow._fields)
        return Logs(self._table("detections", DETECTION_COLUMNS), positions, 0, (), measurements=measurements)

    def _table(self, source: str, columns: tuple[str, ...]) -> pl.DataFrame:
        schema = {name: pl.String if name in ("receiver", "tag") else pl.Float64 for name in columns}
        cursor = self.db.reader.execute(f"SELECT {', '.join(columns)} FROM {source}")
        parts = [pl.DataFrame(schema=schema)]
        while rows := cursor.fetchmany(200_000):
            parts.append(pl.DataFrame(rows, schema=schema, orient="row"))
        return pl.concat(parts).sort(columns)


def _put(db: sqlite3.Connection, values: dict[str, object]) -> None:
    db.executemany(
        "INSERT OR REPLACE INTO settings VALUES (?, ?)", [(key, json.dumps(value)) for key, value in values.items()]
    )


def _digest(rejection: Rejection) -> bytes:
    content = rejection.topic, rejection.reason, rejection.payload
    return hashlib.blake2b(repr(content).encode(), digest_size=16).digest()


def _gaps_of(db: sqlite3.Connection, receivers: Iterable[str]) -> dict[str, np.ndarray]:
    sql = "SELECT gap_from, time FROM tallies INDEXED BY gaps WHERE receiver = ? AND gap_from IS NOT NULL"
    return {receiver: np.reshape(db.execute(sql, (receiver,)).fetchall(), (-1, 2)) for receiver in receivers}


def _mark(db: sqlite3.Connection) -> Mark:
    sql = "SELECT " + ", ".join(f"(SELECT ifnull(max(seq), 0) FROM {table})" for table in Mark._fields)
    return Mark(*db.execute(sql).fetchall()[0])
