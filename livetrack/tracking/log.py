"""Where the tracker reads its records from. A service puts its journal behind the same interface."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any, Protocol

import numpy as np
import polars as pl

from livetrack.formats.archives import ARCHIVE_COLUMNS
from livetrack.formats.tag_codes import tag_number
from livetrack.kernels.arrays import Array
from livetrack.study.logs import Logs
from livetrack.study.study import Study

Heard = tuple[float, str, float | None, float | None, float | None]  # logged time, receiver, lon, lat, value
Placed = tuple[float, str, float, float]  # true time, receiver, lon, lat
Measured = tuple[float | None, ...]  # ARCHIVE_COLUMNS

NO_MEASUREMENTS = np.empty((0, len(ARCHIVE_COLUMNS)))
FIX = ARCHIVE_COLUMNS.index("lon")  # the columns before it are the time and the sensors


class Log(Protocol):
    """Records with `after` < logged time <= `until`, in any order, repeats allowed."""

    has_positions: bool

    def __hash__(self) -> int: ...

    def spellings(self, tag: str) -> Sequence[str]:
        """The tags in the log that have this one's number. The study says which of them are the same code."""

    def heard(self, tag: str, after: float, until: float) -> Sequence[Heard]: ...

    def positions(self, after: float, until: float) -> Sequence[Placed]: ...

    def unplaced(self, after: float, until: float) -> Sequence[tuple[float, str, str]]:
        """The logged time, receiver and tag of detections that have no position of their own."""

    def measured(self, tag: str, after: float, until: float) -> Array:
        """An archival tag's rows, with NaN for what is missing."""


def spelt(log: Log, study: Study, tag: str) -> list[str]:
    """The tags in a log that stand for one of a study's codes."""
    return [spelling for spelling in log.spellings(tag) if study.tags.name(spelling) == tag]


def as_measurements(rows: Sequence[Measured]) -> Array:
    return np.array(rows, float) if rows else NO_MEASUREMENTS


class MemoryLog:
    def __init__(self) -> None:
        self._heard: dict[str, list[Heard]] = defaultdict(list)
        self._measured: dict[str, list[Measured]] = defaultdict(list)
        self._positions: list[Placed] = []
        self.has_positions = False
        self._spellings: dict[str, set[str]] = defaultdict(set)

    def add(
        self, heard: Sequence[tuple[str, Heard]], positions: Sequence[Placed], measured: Sequence[tuple[str, Measured]]
    ) -> None:
        self._positions += positions
        self._positions.sort(key=itemgetter(0))
        self.has_positions = bool(self._positions)
        self._file(heard, self._heard)
        self._file(measured, self._measured)

    def _file(self, records: Sequence[tuple[str, Any]], by_tag: dict[str, list[Any]]) -> None:
        for tag, record in records:
            by_tag[tag].append(record)
        for tag in {tag for tag, _ in records}:
            by_tag[tag].sort(key=itemgetter(0))
            self._spellings[tag_number(tag)].add(tag)

    def spellings(self, tag: str) -> Sequence[str]:
        return sorted(self._spellings.get(tag_number(tag), ()))

    def measured(self, tag: str, after: float, until: float) -> Array:
        return as_measurements(self._measured.get(tag, [])[_span(self._measured.get(tag, []), after, until)])

    def heard(self, tag: str, after: float, until: float) -> Sequence[Heard]:
        return self._heard.get(tag, [])[_span(self._heard.get(tag, []), after, until)]

    def positions(self, after: float, until: float) -> Sequence[Placed]:
        return self._positions[_span(self._positions, after, until)]

    def unplaced(self, after: float, until: float) -> Sequence[tuple[float, str, str]]:
        return _unplaced(self, self._heard, after, until)


def _unplaced(log: Log, tags: Iterable[str], after: float, until: float) -> list[tuple[float, str, str]]:
    return [(one[0], one[1], tag) for tag in tags for one in log.heard(tag, after, until) if one[2] is None]


def _span(records: Sequence[Any], after: float, until: float) -> slice:
    return slice(bisect_right(records, after, key=itemgetter(0)), bisect_right(records, until, key=itemgetter(0)))


class TableLog:
    """A study's own logs, left in their columns until a fish asks for them."""

    def __init__(self, logs: Logs) -> None:
        columns = ("time", "receiver", "lon", "lat")
        by_tag = logs.detections.select("tag", *columns, "value").partition_by("tag", as_dict=True, include_key=False)
        self._heard = {tag: rows for (tag,), rows in by_tag.items()}
        self._spellings: dict[str, list[str]] = defaultdict(list)
        by_tag = logs.measurements.sort("time").partition_by("tag", as_dict=True, include_key=False)
        self._measured = {tag: rows.to_numpy(order="fortran") for (tag,), rows in by_tag.items()}
        for tag in sorted(self._heard.keys() | self._measured.keys()):
            self._spellings[tag_number(tag)].append(tag)
        self._positions = logs.positions.select(columns)
        self.has_positions = len(self._positions) > 0

    def spellings(self, tag: str) -> Sequence[str]:
        return self._spellings.get(tag_number(tag), [])

    def heard(self, tag: str, after: float, until: float) -> Sequence[Heard]:
        return _rows(self._heard[tag], after, until) if tag in self._heard else []

    def positions(self, after: float, until: float) -> Sequence[Placed]:
        return _rows(self._positions, after, until)

    def unplaced(self, after: float, until: float) -> Sequence[tuple[float, str, str]]:
        return _unplaced(self, self._heard, after, until)

    def measured(self, tag: str, after: float, until: float) -> Array:
        rows = self._measured.get(tag, NO_MEASUREMENTS)
        return rows[slice(*rows[:, 0].searchsorted([after, until], "right"))]


def _rows(table: pl.DataFrame, after: float, until: float) -> list[Any]:
    first, last = table["time"].to_numpy().searchsorted([after, until], "right")
    return table[first:last].rows()
