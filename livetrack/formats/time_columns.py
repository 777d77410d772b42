"""Columns of text to Unix seconds: exactly as `Calendar.parse` reads each cell, but quick enough for millions."""

import re
from collections.abc import Iterable
from datetime import datetime

import numpy as np
import polars as pl

from livetrack.formats.dates import Calendar, DateOrder, RepeatedTimeError, evident_order
from livetrack.formats.values import Refuse
from livetrack.times import HOUR, to_seconds

_CHUNK_ROWS = 500_000
_YEAR_1900_MS = -2_208_988_800_000
_APART_MS = 2 * HOUR * 1000  # rows further apart than this are not in the same repeated hour
_SPREADSHEET_1970 = 25_569
_UNIX_SECONDS = r"^[0-9]{9,10}(?:\.[0-9]*)?$"
_CLOCK = r"^(?<stem>.*?\d:[0-5])(?<minutes>[0-9]):(?<seconds>[0-5][0-9])(?:[.,](?<fraction>[0-9]+))?(?<end>.*)$"
_TIME_OF_DAY = r"^\d\d?[:.]\d\d(?:[:.]\d\d)?(?:[.,]\d+)? ?[A-Za-z]*(?:[-+][\d:]+)?$"


def joined(date: pl.Series, time: pl.Series) -> pl.Series:
    """A spreadsheet gives a date the time 00:00, and a time of day a date of its own."""
    day, hour = date.str.replace(r"[T ]0?0:00(?::00(?:\.0*)?)?$", ""), time.str.replace(r"^1899-12-3\d[T ]", "")
    serial = day.cast(pl.Int32, strict=False)
    if serial.is_between(20_000, 79_999).any():  # a spreadsheet's own numbers, for the day and perhaps for its fraction
        fraction = hour.str.extract(r"^0([.,]\d+|)$")
        time = (day + fraction).fill_null(time)
        day = (serial - _SPREADSHEET_1970).cast(pl.Date).cast(pl.String).fill_null(day)
        hour = hour.set(fraction.is_not_null(), None)
    return (day + " " + hour).zip_with(hour.str.contains(_TIME_OF_DAY).fill_null(False) & day.is_not_null(), time)


def plain_ms(text: pl.Series, calendar: Calendar) -> pl.Series:
    """Unix milliseconds of the cells that need no knowledge of the rest of the file, and null for the others."""
    first = next(iter(text.drop_nulls()[:1]), "")
    if re.match(_UNIX_SECONDS, first):
        seconds = text.set(~text.str.contains(_UNIX_SECONDS).fill_null(False), None).cast(pl.Float64)
        return (seconds * 1e6).round().cast(pl.Int64) // 1000
    iso = re.fullmatch(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(\.\d+|)(Z|\+00:00| UTC|)", first)
    ms = pl.repeat(None, len(text), dtype=pl.Int64, eager=True)
    if iso is None or not (iso[3] or calendar.timezone == "UTC"):
        return ms
    for fraction in (".%3f" if iso[2] else "", "%.f"):  # a fixed width is much the quicker
        if ms.null_count() > text.null_count():
            layout = f"%Y-%m-%d{iso[1]}%H:%M:%S{fraction}{iso[3]}"
            ms = ms.fill_null(text.str.to_datetime(layout, time_unit="ms", strict=False, cache=False).dt.epoch("ms"))
    return ms.set((ms < _YEAR_1900_MS).fill_null(False), None)  # Polars takes a year of two digits at its word


def order_of(columns: Iterable[pl.Series]) -> DateOrder | None:
    starts = (start for text in columns for start in text.drop_nulls().str.head(12).unique(maintain_order=True))
    return next(filter(None, map(evident_order, starts)), None)


def other_ms(text: pl.Series, plain: pl.Series, calendar: Calendar, in_order: bool, refuse: Refuse) -> pl.Series:
    """`plain`, with the times of `text` filled in. With `in_order`, the order of the rows settles a repeated hour."""
    stems = _Stems(calendar)
    found = pl.concat(stems.read(text[first : first + _CHUNK_ROWS]) for first in range(0, len(text), _CHUNK_ROWS))
    ms, later_by = plain.fill_null(found["ms"]), found["later_by"].fill_null(0).to_numpy()
    wrong = text.is_not_null() & ms.is_null()
    if in_order and not wrong.any() and later_by.any() and not ms.has_nulls():
        ms, later_by = _settled_by_order(ms.to_numpy(writable=True), later_by.copy())
    if (wrong := wrong | pl.Series(later_by > 0)).any():
        try:
            calendar.parse(text.filter(wrong)[0])
        except ValueError as error:
            refuse(wrong, str(error))
        refuse(wrong, "is not a time")
    return ms


def as_seconds(ms: pl.Series) -> pl.Series:
    # NumPy divides exactly as Python does; Polars multiplies by the reciprocal, and is a bit off.
    return pl.Series(ms.to_numpy() / 1000, nan_to_null=True)


class _Stems:
    """Python reads only the start of each ten minutes, which a year has 52,560 of; the rest is added to that."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._known: dict[str, tuple[int | None, int]] = {}

    def read(self, text: pl.Series) -> pl.DataFrame:
        """`ms`, and for a time that happens twice, how much `later_by` the second is."""
        parts = text.str.extract_groups(_CLOCK).struct.unnest()
        minutes, seconds = pl.col("minutes").cast(pl.Int64), pl.col("seconds").cast(pl.Int64)
        fraction = (pl.col("fraction") + "00").str.head(3).cast(pl.Int64).fill_null(0)
        parts = parts.select(
            stem=(pl.col("stem") + "0:00" + pl.col("end")).fill_null(text),
            rest=(60_000 * minutes + 1000 * seconds + fraction).fill_null(0),
        )
        rows = [(stem, *self._parse(stem)) for stem in parts["stem"].unique().drop_nulls()]
        known = pl.DataFrame(rows, {"stem": pl.String, "ms": pl.Int64, "later_by": pl.Int32}, orient="row")
        return parts.join(known, "stem", "left", maintain_order="left").select(
            pl.col("ms") + pl.col("rest"), "later_by"
        )

    def _parse(self, stem: str) -> tuple[int | None, int]:
        if stem not in self._known:
            try:
                self._known[stem] = _ms(self._calendar.parse(stem)), 0
            except RepeatedTimeError as error:
                self._known[stem] = _ms(error.first), _ms(error.second) - _ms(error.first)
            except ValueError:
                self._known[stem] = None, 0
        return self._known[stem]


def _ms(time: datetime) -> int:
    return round(to_seconds(time) * 1000)


def _settled_by_order(ms: np.ndarray, later_by: np.ndarray) -> tuple[pl.Series, np.ndarray]:
    """A log that runs forwards steps back once within the repeated hour. The rows from there on are in the second."""
    doubtful, back = later_by > 0, np.diff(ms) < 0
    elsewhere = ~(doubtful[1:] & doubtful[:-1])
    if (back & elsewhere).sum() <= elsewhere.sum() / 10:
        rows = np.flatnonzero(doubtful)
        for run in np.split(rows, np.flatnonzero((np.diff(rows) > 1) | (abs(np.diff(ms[rows])) > _APART_MS)) + 1):
            if len(steps := np.flatnonzero(back[run[:-1]])) == 1:
                ms[run[steps[0] + 1 :]] += later_by[run[steps[0] + 1 :]]
                later_by[run] = 0
    return pl.Series(ms), later_by
