"""Positions in tables: degrees, or the coordinates of the study's own reference system."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
from pyproj import Transformer

from livetrack.errors import InputError
from livetrack.formats.dates import Calendar
from livetrack.formats.sheets import Source
from livetrack.formats.tables import Column, Table, read_table

# A latitude may be any longitude at first, so that a swap can be named or undone.
PLACE_COLUMNS = (
    Column("lon", "number", low=-180, high=360, aliases=("longitude", "long", "lng", "lon_dd", "decimal_longitude")),
    Column("lat", "number", low=-180, high=360, aliases=("latitude", "lat_dd", "decimal_latitude")),
    Column("x", "number", aliases=("easting",)),
    Column("y", "number", aliases=("northing",)),
)
SWAP_ADVICE = "lon and lat look swapped; exchange them, or list the file under swap_lon_lat in study.toml"
EARTH_RADIUS_M = 6_371_000
_PAIRS = (("lon", "lat"), ("x", "y"), ("recapture_lon", "recapture_lat"))


@dataclass(frozen=True)
class Reading:
    """What a study says about a file that does not speak for itself."""

    calendar: Calendar = field(default_factory=Calendar)
    crs: str | None = None
    encoding: str | None = None
    swapped: bool = False


def great_circle_m(lon: Any, lat: Any, other_lon: Any, other_lat: Any) -> Any:
    east, north = np.radians(other_lon - lon), np.radians(other_lat - lat)
    share = np.sin(north / 2) ** 2 + np.cos(np.radians(lat)) * np.cos(np.radians(other_lat)) * np.sin(east / 2) ** 2
    return 2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(np.clip(share, 0, 1)))


def read_places(data: Source, name: str, columns: Sequence[Column], reading: Reading, *, required: bool) -> Table:
    """A table with these columns, and `lon` and `lat`."""
    table = read_table(data, name, (*columns, *PLACE_COLUMNS), reading.calendar, encoding=reading.encoding)
    return in_degrees(table, reading.crs, required=required, swapped=reading.swapped)


def in_degrees(table: Table, crs: str | None, *, required: bool, swapped: bool = False) -> Table:
    """The table with `lon` and `lat` filled in from `x` and `y`, which are dropped."""
    rows = table.rows
    if required and not ({"lon", "lat"} <= table.found or {"x", "y"} <= table.found):
        raise InputError(f"{table.name}: it needs the columns lon and lat, or x and y with a crs in study.toml")
    for first, second in (pair for pair in _PAIRS if pair[0] in rows.columns):
        if swapped:
            rows = rows.with_columns(pl.col(first).alias(second), pl.col(second).alias(first))
        table.refuse(
            rows.filter(pl.col(first).is_null() != pl.col(second).is_null()), f"give both {first} and {second}"
        )
        if second != "y":
            table.refuse(rows.filter(pl.col(second).abs() > 90), f"{second} is not between -90 and 90; {SWAP_ADVICE}")
    projected = rows["lon"].is_null() & rows["x"].is_not_null()
    if projected.any():
        if crs is None:
            table.refuse(rows.filter(projected), 'x and y need a crs in study.toml, like crs = "EPSG:32632"')
        transformer = Transformer.from_crs(crs, 4326, always_xy=True)
        lon, lat = transformer.transform(rows["x"].to_numpy(), rows["y"].to_numpy())
        rows = rows.with_columns(
            pl.col("lon").fill_null(pl.Series(lon, nan_to_null=True)),
            pl.col("lat").fill_null(pl.Series(lat, nan_to_null=True)),
        )
        table.refuse(rows.filter(projected & ~(pl.col("lat").abs() <= 90)), f"x and y are not a place in {crs}")
    return replace(table, rows=rows.drop("x", "y"))
