"""Messages that the broker has not confirmed yet: on disk, or in memory while the disk cannot be written."""

import json
import logging
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from livetrack.errors import InputError
from livetrack.formats.writing import make_folder

logger = logging.getLogger(__name__)

SPOOL_FILE, SPOOL_FORMAT = "spool.sqlite", 1
MAX_IN_MEMORY = 50_000  # messages, of 2 kB at most and usually of one line
_RETRY_S = 2.0
_SCHEMA = f"""
BEGIN;
CREATE TABLE messages (seq INTEGER PRIMARY KEY, levels TEXT NOT NULL, payload BLOB NOT NULL);
CREATE TABLE progress (file BLOB NOT NULL, offset INTEGER NOT NULL, tail BLOB NOT NULL, unfinished BLOB NOT NULL);
PRAGMA user_version = {SPOOL_FORMAT};
COMMIT
"""


class Message(NamedTuple):
    levels: tuple[str, ...]  # of its topic, below the study's
    payload: bytes


class Progress(NamedTuple):
    """How far a file has been read. It is stored in one transaction with the messages up to there."""

    file: str
    offset: int
    tail: bytes
    unfinished: bytes


class Spool:
    """One thread may put while another takes."""

    def __init__(self, folder: Path, limit_bytes: int) -> None:
        self._path, self._limit_bytes = make_folder(folder) / SPOOL_FILE, limit_bytes
        self._lock = threading.RLock()
        self._unsaved: deque[tuple[int, Message]] = deque()
        self._confirmed = self._deleted = self._last = self._used_bytes = 0
        self._retry_at: float | None = None  # while the disk cannot be written
        self.progress: Progress | None = None
        try:
            with self._surviving_damage():
                self._open()
                if row := self._db.execute("SELECT * FROM progress").fetchone():
                    self.progress = Progress(row[0].decode(errors="surrogateescape"), *row[1:])
        except sqlite3.Error as error:
            busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
            cause = "another gateway is using it; give each its own" if busy else error
            raise InputError(f"{folder}: cannot open the spool ({cause})") from None
        self._saved_progress = self.progress

    @property
    def has_room(self) -> bool:
        return len(self._unsaved) < MAX_IN_MEMORY if self._retry_at else self._used_bytes < self._limit_bytes

    def put(self, messages: Sequence[Message], progress: Progress | None = None) -> None:
        with self._lock:
            self._unsaved.extend(enumerate(messages, self._last + 1))
            self._last, self.progress = self._last + len(messages), progress or self.progress
            self.save()

    def oldest(self, size: int) -> tuple[list[Message], int]:
        """Messages of about so many bytes in all, and the number to confirm them by."""
        messages, last = [], 0
        with self._lock, self._surviving_damage(), closing(self._waiting()) as waiting:
            for last, message in waiting:  # noqa: B007
                messages.append(message)
                if (size := size - len(message.payload)) <= 0:
                    break
        return messages, last

    def confirm(self, number: int) -> None:
        with self._lock:
            self._confirmed = number
            while self._unsaved and self._unsaved[0][0] <= number:
                self._unsaved.popleft()
            self.save()

    def save(self) -> None:
        """Bring the disk up to date, if it is behind and can be written."""
        with self._lock:
            behind = self._unsaved or self._deleted < self._confirmed or self.progress != self._saved_progress
            if not behind or time.monotonic() < (self._retry_at or 0):
                return
            try:
                with self._surviving_damage():
                    self._write()
            except (sqlite3.Error, OSError) as error:
                if not self._retry_at:
                    logger.error("cannot write %s (%s); new records wait in memory", self._path, error)
                self._retry_at = time.monotonic() + _RETRY_S
                with suppress(sqlite3.Error):
                    self._db.execute("PRAGMA wal_checkpoint(RESTART)")  # the log's own space can then be used again
                return
            if self._retry_at:
                logger.info("%s can be written again", self._path)
            self._retry_at = None

    def close(self) -> None:
        with self._lock:
            self._retry_at = self._retry_at and time.monotonic()
            self.save()
            if self._unsaved:
                logger.error("%d messages were neither sent nor written to the disk", len(self._unsaved))
            self._db.close()

    def _waiting(self) -> Generator[tuple[int, Message], None, None]:
        with closing(self._db.execute("SELECT * FROM messages WHERE seq > ? ORDER BY seq", (self._confirmed,))) as rows:
            for seq, levels, payload in rows:
                yield seq, Message(tuple(json.loads(levels)), payload)
        yield from self._unsaved

    def _write(self) -> None:
        if self._deleted < self._confirmed:
            with self._db:  # by itself, as it may make room for the rest
                self._db.execute("DELETE FROM messages WHERE seq <= ?", (self._confirmed,))
            self._deleted = self._confirmed
        with self._db:
            rows = ((seq, json.dumps(message.levels), message.payload) for seq, message in self._unsaved)
            self._db.executemany("INSERT OR REPLACE INTO messages VALUES (?, ?, ?)", rows)
            if self.progress and self.progress != self._saved_progress:
                file, *place = self.progress
                self._db.execute("DELETE FROM progress")
                self._db.execute(
                    "INSERT INTO progress VALUES (?, ?, ?, ?)", (file.encode(errors="surrogateescape"), *place)
                )
        self._unsaved.clear()
        self._saved_progress = self.progress
        self._measure()

    def _open(self) -> None:
        self._db = sqlite3.connect(self._path, timeout=1, check_same_thread=False)
        # An exclusive lock keeps a second gateway out, and needs no shared-memory file, for which a disk may lack room.
        for pragma in ("locking_mode = EXCLUSIVE", "journal_mode = WAL", "synchronous = FULL"):
            self._db.execute(f"PRAGMA {pragma}")
        if (version := self._value("PRAGMA user_version")) > SPOOL_FORMAT:
            raise InputError(f"{self._path}: it has format {version}, from a later livetrack; upgrade this one")
        if version == 0:
            self._db.executescript(_SCHEMA)
        self._last = max(self._last, self._value("SELECT ifnull(max(seq), 0) FROM messages"))
        self._measure()

    @contextmanager
    def _surviving_damage(self) -> Iterator[None]:
        """Nobody is there to mend a spool, and the records still to come matter more."""
        try:
            yield
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF not in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise
            self._db.close()
            kept = self._path.replace(self._path.with_name(f"damaged-{time.time_ns()}.sqlite"))
            logger.error("the spool is damaged (%s); it is kept as %s, and a new one is begun", error, kept)
            self._saved_progress = None
            self._open()

    def _measure(self) -> None:
        pages = self._value("PRAGMA page_count") - self._value("PRAGMA freelist_count")
        self._used_bytes = pages * self._value("PRAGMA page_size")

    def _value(self, sql: str) -> int:
        return self._db.execute(sql).fetchone()[0]
