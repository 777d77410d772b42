"""Positions in tables: degrees, or the coordinates of the study's own reference system."""

from dataclasses import replace

import polars as pl
from pyproj import Transformer

from livetrack.errors import InputError
from livetrack.formats.tables import Column, Table

PLACE_COLUMNS = (
    Column("lon", "number", low=-180, high=360, aliases=("longitude", "long")),
    Column("lat", "number", low=-90, high=90, aliases=("latitude",)),
    Column("x", "number", aliases=("easting",)),
    Column("y", "number", aliases=("northing",)),
)


def in_degrees(table: Table, crs: str | None, *, required: bool) -> Table:
    """The table with `lon` and `lat` filled in from `x` and `y`, which are dropped."""
    rows = table.rows
    if required and not ({"lon", "lat"} <= table.found or {"x", "y"} <= table.found):
        raise InputError(f"{table.name}: it needs the columns lon and lat, or x and y with a crs in study.toml")
    for first, second in (("lon", "lat"), ("x", "y")):
        table.refuse(
            rows.filter(pl.col(first).is_null() != pl.col(second).is_null()), f"give both {first} and {second}"
        )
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
