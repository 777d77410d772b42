"""Tracks and checkpoints: work that was done on the journal. It may be deleted while the service is stopped.

A fish's rows up to a checkpoint's step always belong with that checkpoint, because a rewind takes back
both in one transaction.
"""

import logging
import math
import shutil
import sqlite3
import uuid
import zlib
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from livetrack.tracking import checkpoints
from livetrack.tracking.carried import carried
from livetrack.tracking.estimates import Estimate
from livetrack.tracking.follower import Progress
from livetrack.tracking.history import Shelf
from livetrack.tracking.models import Models
from livetrack.tracking.outputs import Event, Outputs, Verdict
from livetrack_services import rows
from livetrack_services.database import Database
from livetrack_services.journal import Journal, Mark

logger = logging.getLogger(__name__)

CACHE_FORMAT = 1
CHECKPOINT_STEPS = 72
_FRAME_BYTES_IN_MEMORY = 8 << 20
_TABLES = ("live", "lagged", "verdicts", "events")

_TRACK = f"(step INTEGER, {rows.COLUMNS}, PRIMARY KEY (fish, step, time)) WITHOUT ROWID"
_SCHEMA = f"""
CREATE TABLE origin (made_by TEXT);
CREATE TABLE live {_TRACK};
CREATE TABLE lagged {_TRACK};
CREATE TABLE verdicts (step INTEGER, fish, time, receiver, tag, reason);
CREATE INDEX verdicts_by_fish ON verdicts (fish, step);
CREATE TABLE events (step INTEGER, time, fish, kind, detail);
CREATE INDEX events_by_fish ON events (fish, step);
CREATE TABLE checkpoints (
    fish, step INTEGER, basis, detections INTEGER, positions INTEGER, measurements INTEGER, file, crc INTEGER,
    PRIMARY KEY (fish, step))
"""


class Checkpoint(NamedTuple):
    step: int
    basis: str
    mark: Mark  # every record up to this is accounted for
    data: bytes


class Cache:
    def __init__(self, state: Path, journal: Journal, *, read_only: bool = False) -> None:
        """A cache that is damaged, or is not this journal's, is emptied; if read only, it raises sqlite3.Error."""
        self._folder, self._journal, self._read_only = state / "cache", journal, read_only
        self._files = self._folder / "checkpoints"
        self.shelf = Shelf(_FRAME_BYTES_IN_MEMORY, None if read_only else self._folder / "frames")
        try:
            self._open()
        except sqlite3.DatabaseError as error:
            if read_only:
                raise
            if self._folder.exists():
                logger.warning(
                    "%s cannot be used (%s); the tracks will be made again from the journal", self._folder, error
                )
            self.reset()

    def reset(self) -> None:
        if hasattr(self, "db"):
            self.db.close()
        shutil.rmtree(self._folder, ignore_errors=True)
        self._folder.mkdir(parents=True, exist_ok=True)
        db = Database(self._folder / "tracks.sqlite", durable=False)
        db.create(_SCHEMA, CACHE_FORMAT)
        with db.transaction() as writer:
            writer.execute("INSERT INTO origin VALUES (?)", (self._origin(),))
        db.close()
        self._open()

    def write(self, outputs: Outputs, checkpoint: Checkpoint | None = None) -> None:
        fish, name = outputs.fish, uuid.uuid4().hex
        dropped: list[str] = []
        try:
            if checkpoint:
                self._files.mkdir(exist_ok=True)
                (self._files / name).write_bytes(checkpoint.data)
            with self.db.transaction() as db:
                if (rewound_to := outputs.rewound_to) is not None:
                    for table in _TABLES:
                        db.execute(f"DELETE FROM {table} WHERE fish = ? AND step > ?", (fish, rewound_to))
                    dropped += _drop(db, fish, lambda step: step > rewound_to)
                for table, track in (("live", outputs.live), ("lagged", outputs.lagged)):
                    values = [(step, *rows.to_row(row)) for step, row in track]
                    db.executemany(f"INSERT INTO {table} VALUES (?, {rows.PLACEHOLDERS})", values)
                db.executemany(
                    "INSERT INTO verdicts VALUES (?, ?, ?, ?, ?, ?)",
                    [(step, fish, *one) for step, one in outputs.verdicts],
                )
                db.executemany(
                    "INSERT INTO events VALUES (?, ?, ?, ?, ?)", [(step, *one) for step, one in outputs.events]
                )
                if checkpoint:
                    kept = _worth_keeping(self._steps(db, fish), checkpoint.step)
                    dropped += _drop(db, fish, lambda step: step not in kept)
                    step, basis, mark, data = checkpoint
                    entry = fish, step, basis, *mark, name, zlib.crc32(data)
                    db.execute("INSERT INTO checkpoints VALUES (?, ?, ?, ?, ?, ?, ?, ?)", entry)
        except BaseException:
            dropped = [name]
            raise
        finally:
            for file in dropped:
                (self._files / file).unlink(missing_ok=True)

    def last_checkpoint(self, fish: str) -> float:
        step = self.db.value("SELECT max(step) FROM checkpoints WHERE fish = ?", (fish,))
        return -math.inf if step is None else step

    def restore(self, models: Models, fish: str, before: int, basis_at: Callable[[int], str]) -> Progress | None:
        """The newest checkpoint from before a step that no later record or change to the study has undone."""
        tags = [code.tag for code in models.study.fish[fish].codes]
        sql = f"SELECT step, basis, file, crc, {', '.join(Mark._fields)} FROM checkpoints WHERE fish = ? AND step < ?"
        for step, basis, file, crc, *mark in self.db.query(f"{sql} ORDER BY step DESC", (fish, before)):
            until = step * models.step_s + models.study.max_clock_offset_s
            placing = carried(models.study, self._journal).last_position_read(tags, step * models.step_s)
            if basis != basis_at(step) or self._journal.has_arrived_since(
                Mark(*mark), tags, until, samples_until=until + models.foresight_s, positions_until=placing
            ):
                continue
            try:
                if zlib.crc32(data := (self._files / file).read_bytes()) == crc:
                    return checkpoints.decode(data, models.backend, self.shelf)
            except (OSError, ValueError):
                pass
            if not self._read_only:  # a reader may find one that the running service has just dropped
                logger.warning("a checkpoint of fish %s is missing or damaged", fish)
        return None

    def track(
        self, fish: str, *, lagged: bool, since: float = -math.inf, until: float = math.inf, limit: int = -1
    ) -> list[Estimate]:
        sql = f"SELECT {rows.COLUMNS} FROM {'lagged' if lagged else 'live'} WHERE fish = ? AND time BETWEEN ? AND ?"
        return list(
            map(rows.from_row, self.db.query(f"{sql} ORDER BY step, time LIMIT ?", (fish, since, until, limit)))
        )

    def outputs(self, fish: str) -> Outputs:
        def stored(columns: str, table: str, order: str) -> list[tuple[int, tuple]]:
            found = self.db.query(f"SELECT step, {columns} FROM {table} WHERE fish = ? ORDER BY step, {order}", (fish,))
            return [(row[0], row[1:]) for row in found]

        return Outputs(
            fish,
            live=[(step, rows.from_row(row)) for step, row in stored(rows.COLUMNS, "live", "time")],
            lagged=[(step, rows.from_row(row)) for step, row in stored(rows.COLUMNS, "lagged", "time")],
            verdicts=[
                (step, Verdict(*row)) for step, row in stored("time, receiver, tag, reason", "verdicts", "rowid")
            ],
            events=[(step, Event(*row)) for step, row in stored("time, fish, kind, detail", "events", "rowid")],
        )

    def _origin(self) -> str:
        # Another release may give other tracks, and one track must not be half of each.
        return f"livetrack {version('livetrack')} for journal {self._journal.id}"

    def _open(self) -> None:
        self.db = Database(self._folder / "tracks.sqlite", durable=False, read_only=self._read_only)
        if (
            self.db.value("PRAGMA user_version") != CACHE_FORMAT
            or self.db.value("SELECT * FROM origin") != self._origin()
        ):
            raise sqlite3.DatabaseError("it was made by another release, or for another journal")
        if (verdict := self.db.value("PRAGMA quick_check(1)")) != "ok":
            raise sqlite3.DatabaseError(verdict)
        ahead = "SELECT 1 FROM checkpoints WHERE detections > ? OR positions > ? OR measurements > ?"
        if not self._read_only and self.db.value(ahead, self._journal.mark()):
            raise sqlite3.DatabaseError("it is newer than the journal")
        if self.shelf.folder:
            shutil.rmtree(self.shelf.folder, ignore_errors=True)
            self.shelf.folder.mkdir()
            indexed = {file for (file,) in self.db.query("SELECT file FROM checkpoints")}
            for orphan in (path for path in self._files.glob("*") if path.name not in indexed):
                orphan.unlink()

    @staticmethod
    def _steps(db: sqlite3.Connection, fish: str) -> list[int]:
        return [step for (step,) in db.execute("SELECT step FROM checkpoints WHERE fish = ? ORDER BY step", (fish,))]


def _worth_keeping(steps: list[int], newest: int) -> set[int]:
    """The oldest in each band of age, the bands growing fourfold: a rewind redoes a few times its lateness at most."""
    bands: dict[int, int] = {}
    for step in steps:
        if step < newest:
            bands.setdefault(int(math.log(max((newest - step) / CHECKPOINT_STEPS, 0.5), 4) + 1), step)
    return set(bands.values())


def _drop(db: sqlite3.Connection, fish: str, unwanted: Callable[[int], bool]) -> list[str]:
    found = [
        row for row in db.execute("SELECT step, file FROM checkpoints WHERE fish = ?", (fish,)) if unwanted(row[0])
    ]
    db.executemany("DELETE FROM checkpoints WHERE fish = ? AND step = ?", [(fish, step) for step, _ in found])
    return [file for _, file in found]
