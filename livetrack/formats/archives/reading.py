"""Recognises a tag's file from its content, and reads it."""

from contextlib import suppress
from dataclasses import dataclass, replace

import polars as pl

from livetrack.errors import InputError, suggestion
from livetrack.formats.archives.clocks import TIME_COLUMNS, read_tag_clock, read_times
from livetrack.formats.archives.makers import rewrite
from livetrack.formats.archives.sensors import SENSOR_COLUMNS, SENSORS, convert_sensors
from livetrack.formats.dates import Calendar
from livetrack.formats.places import PLACE_COLUMNS
from livetrack.formats.tables import ROW, Column, Table, read_table
from livetrack.formats.text import decode

FIX = ("lon", "lat", "sd_m")
ARCHIVE_COLUMNS = ("time", *SENSORS, *FIX)

_PLAIN, _WILDLIFE_COMPUTERS, _LOTEK = "table", "Wildlife Computers", "Lotek"
_COLUMNS = (
    *TIME_COLUMNS,
    *SENSOR_COLUMNS,
    *(column for column in PLACE_COLUMNS if column.name in FIX),
    Column("sd_m", "number", low=0.001, high=2e7),
    Column("tag", "id"),
    Column("pressure", "text"),
    Column("ptt", "text"),
    Column("instr", "text"),
)


@dataclass(frozen=True)
class Archive:
    """`rows` has the Float64 columns `ARCHIVE_COLUMNS`, null where nothing was measured, with one row for each time."""

    name: str
    format: str
    rows: pl.DataFrame
    warnings: tuple[str, ...]


def read_archive(
    data: bytes, name: str, calendar: Calendar, *, tag: str | None = None, encoding: str | None = None
) -> Archive:
    """`tag` picks one tag's rows from a table that has several in its column `tag`."""
    text = ""
    with suppress(InputError):  # what is not text may yet be a table, and read_table says if it is not
        text = decode(data, name, encoding)
    if rewritten := rewrite(text, name):
        data, calendar = (
            rewritten.text.encode(),
            replace(calendar, date_order=rewritten.date_order or calendar.date_order),
        )
    table = _of_one_tag(read_table(data, name, _COLUMNS, calendar, encoding=encoding), tag)
    maker = rewritten.maker if rewritten else _recognise(table)
    _check_measurements(table)
    warnings = [warning for warning in table.warnings if maker == _PLAIN]
    if rewritten and rewritten.promised_rows not in (None, len(table.rows)):
        warnings.append(
            f"{name}: its heading promises {rewritten.promised_rows:,} rows, and it has {len(table.rows):,}"
        )

    if maker == _PLAIN:
        times = read_times(table, calendar)
    elif maker == _WILDLIFE_COMPUTERS:
        times = read_times(table, replace(calendar, timezone="UTC"))
        if calendar.timezone not in (None, "UTC"):
            warnings.append(f"{name}: Wildlife Computers tags keep UTC, so it is not read in {calendar.timezone}")
    else:
        times, doubts = read_tag_clock(table, calendar)
        warnings += doubts
    if maker == _LOTEK:  # its days have six decimals, which is a tenth of a second
        times = times.round()

    rows = table.rows.select(ROW, times, *convert_sensors(table), *FIX)
    if maker == _WILDLIFE_COMPUTERS:  # a Series has positions only as copies of fixes, without their errors
        rows = rows.with_columns(pl.lit(None, pl.Float64).alias(column) for column in FIX)
    if _counts_upwards(rows["depth_m"]):
        rows = rows.with_columns(-pl.col("depth_m"))
        warnings.append(f"{name}: its depths are negative, and are taken as heights above the surface")
    table.refuse(rows.filter(pl.col("depth_m") < -100), "the depth is far above the surface; leave it empty if unknown")
    rows, clashes = _one_row_a_time(rows.filter(pl.any_horizontal(pl.col(*SENSORS, "lon").is_not_null())), name)
    return Archive(name, maker, rows, (*warnings, *clashes))


def _of_one_tag(table: Table, tag: str | None) -> Table:
    tags = table.rows["tag"].drop_nulls().unique().to_list()
    if len(tags) <= 1:
        return table
    if tag not in tags:
        cause = "give each a file of its own" if tag is None else f"none is {tag!r}; {suggestion(tag, tags)}"
        raise InputError(f"{table.name}: it has the records of {len(tags):,} tags; {cause}")
    table.refuse(table.rows.filter(pl.col("tag").is_null()), "tag is empty, and the file has several")
    return replace(table, rows=table.rows.filter(pl.col("tag") == tag))


def _recognise(table: Table) -> str:
    if {"ptt", "instr"} <= table.found:
        if not ({"time", "date"} <= table.found and {"depth_m", "temperature_c"} & table.found):
            raise InputError(f"{table.name}: of the files of Wildlife Computers, only the Series is read")
        return _WILDLIFE_COMPUTERS
    return _LOTEK if {"time_date", "pressure_psi"} <= table.found else _PLAIN


def _check_measurements(table: Table) -> None:
    measured = table.rows.select(*convert_sensors(table), "lon", "lat")
    if "pressure" in table.found and not measured["depth_m"].count():
        raise InputError(f"{table.name}: the column 'pressure' has no unit; call it pressure_dbar, _bar or _psi")
    if not any(column.count() for column in measured):
        hint = "".join(f"; {warning.removeprefix(table.name + ': ')}" for warning in table.warnings[:1])
        raise InputError(f"{table.name}: it has no rows with depth_m, temperature_c, salinity_psu or lon and lat{hint}")
    table.refuse(table.rows.filter(pl.col("lon").is_null() != pl.col("lat").is_null()), "give both lon and lat")


def _counts_upwards(depth_m: pl.Series) -> bool:
    """A sensor that drifts reads a few metres below zero on deck, but far more than that above zero at sea."""
    known = depth_m.drop_nulls().to_numpy()
    return bool(len(known) and known.max() < 5 and known.mean() < -max(5, known.max()))


def _one_row_a_time(rows: pl.DataFrame, name: str) -> tuple[pl.DataFrame, list[str]]:
    """Rows with the same time are joined: a fix beside a sample, or two downloads that overlap."""
    rows, warnings = rows.sort("time", maintain_order=True), []
    if rows["time"].is_duplicated().any():
        values = (*SENSORS, *FIX)
        differs = (pl.col(column) != pl.col(column).drop_nulls().first().over("time") for column in values)
        if len(clashing := rows.filter(pl.any_horizontal(differs))):
            warnings.append(
                f"{name}, row {clashing[ROW].min()!r}: an earlier row has the same time and other values, "
                f"and is used instead ({len(clashing):,} such rows)"
            )
        rows = rows.group_by("time", maintain_order=True).agg(pl.col(*values).drop_nulls().first())
    return rows.select(ARCHIVE_COLUMNS), warnings
