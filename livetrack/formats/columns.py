"""How a table is declared, and what reading it gives."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Literal

import polars as pl

from livetrack.errors import InputError
from livetrack.formats.cells import ROW

LOCAL = "local"
_ZONE = re.compile(r"[\W_]*(?:(?P<utc>utc|gmt)(?:(?P<sign>[-+])(?P<hours>0?\d|1[0-2])(?::?00)?)?|local)\W*$")


@dataclass(frozen=True)
class Column:
    """Headings match in any letter case and with any spaces or marks. That of a time may end in a zone, like (UTC)."""

    name: str
    kind: Literal["id", "text", "number", "time", "flag"]
    required: bool = False
    low: float = -1e15
    high: float = 1e15
    aliases: tuple[str, ...] = ()
    title: str | None = None  # its heading, if that is not its name
    date: str | None = None  # of a time: the text column that has the date, if its cells have only the time of day

    @property
    def heading(self) -> str:
        return self.title or self.name


@dataclass(frozen=True)
class Table:
    """`rows` has every asked-for column, with times as Unix seconds, and the column `row`."""

    name: str
    rows: pl.DataFrame
    found: frozenset[str]
    warnings: tuple[str, ...]
    layout: str = ""

    def refuse(self, rows: pl.DataFrame, cause: str) -> None:
        """Raise the error for these rows, if there are any."""
        if len(rows):
            more = f" (and in {len(rows) - 1:,} more rows)" if len(rows) > 1 else ""
            raise InputError(f"{self.name}, row {rows[ROW][0]}: {cause}{more}")


@dataclass(frozen=True)
class Layout:
    """One way of writing a table. It is recognised by its required columns and its `marks`."""

    name: str
    columns: Sequence[Column]
    marks: tuple[str, ...] = ()  # other headings that it must have
    timezone: str | None = None  # of its times, whatever the study's is
    record: str | None = None  # the first field of its rows, in a file of several kinds of record
    finish: Callable[[Table], pl.DataFrame] = field(default=lambda table: table.rows)

    def column(self, title: str) -> Column | None:
        timed = self._by_heading.get(without_zone(title)[0])
        return self._by_heading.get(plain_heading(title), timed if timed and timed.kind == "time" else None)

    @cached_property
    def _by_heading(self) -> dict[str, Column]:
        aliases = {plain_heading(alias): column for column in self.columns for alias in column.aliases}
        return aliases | {plain_heading(column.heading): column for column in self.columns}


@lru_cache(4096)
def plain_heading(title: str) -> str:
    return re.sub(r"[\W_]+", "", title.lower())


@lru_cache(4096)
def without_zone(title: str) -> tuple[str, str | None]:
    """The plain heading, and the zone that it ends in, which may be `LOCAL`."""
    if (match := _ZONE.search(title.lower())) is None:
        return plain_heading(title), None
    zone = "UTC" if match["utc"] else LOCAL
    if match["sign"] and (offset := int(match["sign"] + match["hours"])):
        zone = f"Etc/GMT{-offset:+}"  # these names have the opposite sign
    return plain_heading(title[: match.start()]), zone
