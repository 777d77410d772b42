"""Downloads that overlap, as one log."""

from collections.abc import Callable, Sequence

import polars as pl

from livetrack.formats.detections import DETECTION_COLUMNS, UNIT
from livetrack.formats.tables import ROW, Table
from livetrack.formats.vendors import RAW

FILE = "file"
_RAW_UNITS = r"(?i)\b(?:adc|raw|counts?)\b"
_NAMES = ("receiver", "tag")
_KEY = ("time", "receiver", "tag")
_SCHEMA = dict.fromkeys(DETECTION_COLUMNS, pl.Float64) | dict.fromkeys((*_NAMES, UNIT, FILE), pl.String)


def merge_detections(tables: list[Table], spell: dict[str, Callable[[str], str]] | None = None) -> pl.DataFrame:
    """One row for each ping at each receiver, in order of time, with the `file` and `row` that it came from.

    `spell` gives the name to use for a receiver and for a tag. Of repeats, the one that says most is kept.
    The list is emptied, so that a large log is not held twice.
    """
    if not tables:
        return pl.DataFrame(schema={**_SCHEMA, ROW: pl.Int64})
    names = {column: _names(tables, column, (spell or {}).get(column, str)) for column in (*_NAMES, UNIT)}
    kinds = {column: pl.Enum(sorted(set(mapping.values()))) for column, mapping in names.items()}
    files = pl.Enum(list(dict.fromkeys(table.name for table in tables)))
    parts = []
    while tables:
        table = tables.pop(0)
        coded = (pl.col(one).replace_strict(names[one], default=None, return_dtype=kinds[one]) for one in names)
        whole_seconds = not (table.rows["time"] % 1).max()
        parts.append(table.rows.with_columns(*coded, file=pl.lit(table.name, files), coarse=whole_seconds))
    rows = pl.concat(parts, rechunk=False)
    del parts, table
    kept = _distinct(rows)
    # A column at a time, and one without values is not copied.
    columns = [rows.drop_in_place(name) for name in (*_SCHEMA, ROW)]
    merged = []
    while columns:
        column = columns.pop(0)
        column = column.rechunk().gather(kept) if column.count() else column.clear(len(kept))
        merged.append(column.cast(pl.String) if column.dtype == pl.Enum else column)
    return pl.DataFrame(merged)


def _names(tables: Sequence[Table], column: str, spell: Callable[[str], str]) -> dict[str, str]:
    spellings = dict.fromkeys(one for table in tables for one in table.rows[column].unique().drop_nulls().sort())
    if column == UNIT:
        raw = pl.Series(list(spellings), dtype=pl.String).str.normalize("NFKC").str.contains(_RAW_UNITS)
        return {unit: RAW if is_raw else unit for unit, is_raw in zip(spellings, raw, strict=True)}
    return {spelling: spell(spelling) for spelling in spellings}


def _distinct(rows: pl.DataFrame) -> pl.Series:
    """The numbers of the rows to keep, in order."""
    calibrated = (pl.col(UNIT).is_not_null() & (pl.col(UNIT).cast(pl.String) != RAW)).cast(pl.UInt8)
    gaps = pl.sum_horizontal(pl.col("value", "snr", "lon").is_null().cast(pl.UInt8))
    keys = rows.select(
        "coarse", "time", pl.col(*_NAMES).to_physical(), lack=(2 * gaps + 1 - calibrated).cast(pl.UInt8)
    ).with_row_index()
    if 0 < keys["coarse"].sum() < len(keys):
        # One program writes the milliseconds that another cuts or rounds off.
        fine, coarse = keys.filter(~pl.col("coarse")), keys.filter("coarse")
        with_fraction = fine.filter(pl.col("time") % 1 > 0)
        for whole in (pl.col("time").floor(), (pl.col("time") + 0.5).floor()):
            coarse = coarse.join(with_fraction.select(whole, *_NAMES), _KEY, "anti")
        keys = pl.concat([fine, coarse])
    keys = keys.drop("coarse").sort(*_KEY, "lack", "index")
    new = pl.any_horizontal(pl.col(_KEY).ne_missing(pl.col(_KEY).shift()))
    return keys.select(pl.col("index").filter(new)).to_series()
