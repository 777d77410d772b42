"""Where the tracker reads its records from. A service puts its journal behind the same interface."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from operator import itemgetter
from typing import Protocol

import polars as pl

from livetrack.formats.tag_codes import tag_number
from livetrack.study.logs import Logs

Heard = tuple[float, str, float | None, float | None]  # logged time, receiver, lon, lat
Placed = tuple[float, str, float, float]


class Log(Protocol):
    """Records with `after` < logged time <= `until`, in any order, repeats allowed."""

    def spellings(self, tag: str) -> Sequence[str]:
        """The tags in the log that have this one's number. The study says which of them are the same code."""

    def heard(self, tag: str, after: float, until: float) -> Sequence[Heard]: ...

    def positions(self, after: float, until: float) -> Sequence[Placed]: ...


class MemoryLog:
    def __init__(self) -> None:
        self._heard: dict[str, list[Heard]] = defaultdict(list)
        self._positions: list[Placed] = []
        self._spellings: dict[str, list[str]] = defaultdict(list)

    def add(self, heard: Sequence[tuple[str, Heard]], positions: Sequence[Placed]) -> None:
        for tag, record in heard:
            if tag not in self._heard:
                self._spellings[tag_number(tag)].append(tag)
            self._heard[tag].append(record)
        self._positions += positions
        self._positions.sort(key=itemgetter(0))
        for tag in {tag for tag, _ in heard}:
            self._heard[tag].sort(key=itemgetter(0))

    def spellings(self, tag: str) -> Sequence[str]:
        return self._spellings.get(tag_number(tag), [])

    def heard(self, tag: str, after: float, until: float) -> Sequence[Heard]:
        return self._heard.get(tag, [])[_span(self._heard.get(tag, []), after, until)]

    def positions(self, after: float, until: float) -> Sequence[Placed]:
        return self._positions[_span(self._positions, after, until)]


def _span(records: Sequence[Heard], after: float, until: float) -> slice:
    return slice(bisect_right(records, after, key=itemgetter(0)), bisect_right(records, until, key=itemgetter(0)))


class TableLog:
    """A study's own logs, left in their columns until a fish asks for them."""

    def __init__(self, logs: Logs) -> None:
        columns = ("time", "receiver", "lon", "lat")
        by_tag = logs.detections.select("tag", *columns).partition_by("tag", as_dict=True, include_key=False)
        self._heard = {tag: rows for (tag,), rows in by_tag.items()}
        self._spellings: dict[str, list[str]] = defaultdict(list)
        for tag in self._heard:
            self._spellings[tag_number(tag)].append(tag)
        self._positions = logs.positions.select(columns)
        self.last_time: float | None = logs.detections["time"].last()  # type: ignore[assignment]

    def spellings(self, tag: str) -> Sequence[str]:
        return self._spellings.get(tag_number(tag), [])

    def heard(self, tag: str, after: float, until: float) -> Sequence[Heard]:
        return _rows(self._heard[tag], after, until) if tag in self._heard else []

    def positions(self, after: float, until: float) -> Sequence[Placed]:
        return _rows(self._positions, after, until) if len(self._positions) else []


def _rows(table: pl.DataFrame, after: float, until: float) -> list[Placed]:
    first, last = table["time"].to_numpy().searchsorted([after, until], "right")
    return table[first:last].rows()
