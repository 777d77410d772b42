"""Writing tables of millions of rows, in the way that `writing` writes single ones."""

from collections.abc import Callable
from typing import BinaryIO

import polars as pl

from livetrack.formats.writing import as_text

_CHUNK_ROWS = 500_000


def write_frame(stream: BinaryIO, rows: pl.DataFrame, times: tuple[str, ...] = ("time",)) -> None:
    """CSV with a header. The columns `times` hold Unix seconds."""
    for first in range(0, max(len(rows), 1), _CHUNK_ROWS):
        chunk = rows[first : first + _CHUNK_ROWS]
        texts = [respelled(column, as_text) for column in chunk if column.dtype == pl.String]
        written = chunk.with_columns(*texts, *(_time_as_text(name) for name in times if name in rows.columns))
        stream.write(written.write_csv(include_header=first == 0).encode())


def respelled(column: pl.Series, spell: Callable[[str], str]) -> pl.Series:
    """A column of text with few distinct values, each put through a function."""
    changes = {old: new for old in column.unique().drop_nulls() if (new := spell(old)) != old}
    return column.replace(changes) if changes else column


def _time_as_text(name: str) -> pl.Expr:
    moment = (pl.col(name) * 1000).round().cast(pl.Int64).cast(pl.Datetime("ms"))
    return moment.dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ")
