"""The analyses' tables. A column's name gives its type, so that a table without rows has the same ones."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import polars as pl

from livetrack.formats.frames import write_frame
from livetrack.formats.writing import replacing

Tables = dict[str, pl.DataFrame]

RANGE = "low high"
RANGES = "low high population_low population_high"

_TEXTS = {"fish", "group", "other", "kind", "place", "measure", "against", "level", "name", "zone", "reason"}
_TEXTS |= {"receiver", "tag", "detail"}
_COUNTS = {"tagged", "tracked", "heard", "detections", "set_aside", "recoveries", "restarts"}
_TIMES = {"time", "earliest", "latest", "first_tenth", "half", "last_tenth", "released", "first_heard", "last_heard"}
_EXACT = {"lon", "lat"}
_DIGITS = 5


def table(columns: str, rows: Iterable[Sequence[object]]) -> pl.DataFrame:
    """Times come as Unix seconds, and dates as days since 1970. NaN becomes null."""
    schema = {name: pl.String if name in _TEXTS else pl.Float64 for name in columns.split()}
    return finished(pl.DataFrame([tuple(row) for row in rows], schema, orient="row"))


def finished(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.fill_nan(None).with_columns(_typed(name) for name in frame.columns if name not in _TEXTS)


def write_table(path: Path, frame: pl.DataFrame) -> None:
    times = tuple(name for name in frame.columns if name in _TIMES)
    with replacing(path) as partial, partial.open("wb") as stream:
        write_frame(stream, frame.with_columns(pl.col(name).dt.epoch("ms") / 1000 for name in times), times)


def _typed(name: str) -> pl.Expr:
    column = pl.col(name)
    if name in _TIMES:
        return (column * 1000).round().cast(pl.Int64).cast(pl.Datetime("ms", "UTC"))
    if name == "date":
        return column.cast(pl.Int32).cast(pl.Date)
    if name in _COUNTS:
        return column.cast(pl.Int64)
    return column.round(6) if name in _EXACT else column.round_sig_figs(_DIGITS)
