"""SQLite, as the journal and the cache both use it."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from weakref import WeakSet, finalize


class _Reader:
    """Closes its connection when its thread ends: the web server's threads come and go."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection
        finalize(self, connection.close)


class Database:
    """One writer at a time, and a connection for each thread that reads."""

    def __init__(self, path: Path, *, durable: bool, read_only: bool = False) -> None:
        self.path, self._durable, self._read_only = path, durable, read_only
        self._readers, self._lock = threading.local(), threading.Lock()
        self._open_readers: WeakSet[_Reader] = WeakSet()
        self._writer = self._connect()

    def query(self, sql: str, parameters: Sequence[object] = ()) -> list[Any]:
        return self.reader.execute(sql, parameters).fetchall()

    def value(self, sql: str, parameters: Sequence[object] = ()) -> Any:
        rows = self.query(sql, parameters)
        return rows[0][0] if rows else None

    @property
    def reader(self) -> sqlite3.Connection:
        if not hasattr(self._readers, "own"):
            self._readers.own = _Reader(self._connect())
            self._open_readers.add(self._readers.own)
        return self._readers.own.connection

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Within this, the calling thread's queries all see one state of the database."""
        self.reader.execute("BEGIN")
        try:
            yield
        finally:
            self.reader.rollback()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            self._writer.execute("BEGIN IMMEDIATE")
            try:
                yield self._writer
                self._writer.commit()
            except BaseException:
                self._writer.rollback()
                raise

    def create(self, schema: str, version: int) -> None:
        self._writer.executescript(f"BEGIN IMMEDIATE; {schema}; PRAGMA user_version = {version:d}; COMMIT")

    def close(self) -> None:
        for reader in list(self._open_readers):
            reader.connection.close()
        self._writer.close()

    def _connect(self) -> sqlite3.Connection:
        uri = f"{self.path.resolve().as_uri()}?mode={'ro' if self._read_only else 'rwc'}"
        connection = sqlite3.connect(uri, uri=True, timeout=30, isolation_level=None, check_same_thread=False)
        if not self._read_only:
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA journal_size_limit = 67108864")
            connection.execute(f"PRAGMA synchronous = {'FULL' if self._durable else 'NORMAL'}")
        return connection
