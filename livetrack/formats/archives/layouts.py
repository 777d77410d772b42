"""The ways in which a tag's record is laid out as a table."""

from dataclasses import replace

import polars as pl

from livetrack.errors import InputError
from livetrack.formats.archives.sensors import SENSOR_COLUMNS
from livetrack.formats.places import PLACE_COLUMNS
from livetrack.formats.tables import Column, Layout, Table

FIX = ("lon", "lat", "sd_m")
STAR_ODDI, TAGTALK, LOTEK, WILDLIFE_COMPUTERS = "Star-Oddi", "TAGTALK", "Lotek", "Wildlife Computers"

_TIME = Column("time", "time", required=True, aliases=("date time", "time date", "timestamp", "date and time"))
_TIME_OF_DAY, _DATE = replace(_TIME, date="date"), Column("date", "text", aliases=("day",))
_MEASURED = (*SENSOR_COLUMNS, Column("pressure", "text"))
_PLAIN = (
    *_MEASURED,
    *(column for column in PLACE_COLUMNS if column.name in FIX),
    Column("sd_m", "number", low=0.001, high=2e7),
    Column("tag", "id"),
)


def layouts(maker: str | None, tag_zone: str | None) -> list[Layout]:
    """The first that fits is used. `maker` is known for a file that was rewritten; a tag's clock is in `tag_zone`."""
    rewritten = [Layout(maker, (_TIME, *_MEASURED), ("Time",), tag_zone)] if maker else []
    return [
        *rewritten,
        Layout(LOTEK, (_TIME, *_MEASURED), ("Time/Date", "psi"), tag_zone),
        # A Series has positions only as copies of fixes, without their errors.
        Layout(WILDLIFE_COMPUTERS, (_TIME_OF_DAY, _DATE, *_MEASURED), ("Ptt", "Instr", "Day"), "UTC"),
        Layout(WILDLIFE_COMPUTERS, (Column("ptt", "text", required=True),), ("Instr",), finish=_refuse_other_exports),
        Layout("", (_TIME_OF_DAY, Column("date", "text", True, title="date UTC"), *_PLAIN), timezone="UTC"),
        Layout("", (_TIME_OF_DAY, _DATE, *_PLAIN)),
        Layout("", (Column("time", "time", True, title="date"), *_PLAIN), ("date",)),
    ]


def _refuse_other_exports(table: Table) -> pl.DataFrame:
    """Light fixes with errors of hundreds of kilometres would otherwise pass for exact ones."""
    raise InputError(f"{table.name}: of the files of Wildlife Computers, only the Series is read")
