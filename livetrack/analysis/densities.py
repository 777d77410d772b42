"""A fish's density in each period, as a CF-1.8 NetCDF file on a grid of longitude and latitude that covers it."""

import math
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.io import netcdf_file

from livetrack.analysis.occupancy import Period
from livetrack.formats.writing import replacing
from livetrack.kernels.arrays import Array
from livetrack.world.projection import Projection
from livetrack.world.tiles import power_of_two_below

DENSITY_FORMAT = 1
_CELLS = 128  # along the grid's longer side, and up to twice that
_WGS84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)
_ATTRIBUTES = {
    "time": {
        "standard_name": "time",
        "axis": "T",
        "units": "seconds since 1970-01-01 00:00:00",
        "calendar": "standard",
    },
    "lat": {"standard_name": "latitude", "axis": "Y", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "axis": "X", "units": "degrees_east"},
    "crs": {"grid_mapping_name": "latitude_longitude", "crs_wkt": _WGS84},
    "probability": {
        "long_name": "probability that the fish is in the cell",
        "units": "1",
        "cell_methods": "time: mean area: sum",
        "grid_mapping": "crs",
    },
}


class _Grid(NamedTuple):
    """Each field is for longitude, then latitude."""

    cell: Array  # degrees
    first: Array  # cells from 0 degrees
    size: Array

    def edges(self, axis: int) -> Array:
        return (self.first[axis] + np.arange(self.size[axis])[:, None] + [0, 1]) * self.cell[axis]

    def counts(self, places: Array) -> Array:
        """How many of the places [point, 2] each cell has, [lat, lon]."""
        columns, rows = self.size
        column, row = (np.floor(places / self.cell) - self.first).astype(int).T
        return np.bincount(row * columns + column, minlength=rows * columns).reshape(rows, columns)


def write_densities(path: Path, fish: str, periods: Sequence[Period], projection: Projection) -> None:
    """A fish without periods gets no file."""
    if not periods:
        return
    degrees = [_in_degrees(period.points, projection) for period in periods]
    grid = _grid_around(degrees, projection.lat)
    with replacing(path) as partial, netcdf_file(partial, "w", version=2) as file:
        file.Conventions = "CF-1.8"
        file.source = f"livetrack {version('livetrack')}"
        file.livetrack_format = DENSITY_FORMAT
        file.title = "Smoothed positions of a tagged fish"
        file.fish = fish.encode()
        file.createDimension("bounds", 2)
        _axis(file, "time", np.array([(period.start, period.end) for period in periods], float))
        _axis(file, "lat", grid.edges(1))
        _axis(file, "lon", grid.edges(0))
        _variable(file, "crs", "i", ()).data[...] = 0
        probability = _variable(file, "probability", "f", ("time", "lat", "lon"))
        for number, (period, places) in enumerate(zip(periods, degrees, strict=True)):
            probability[number] = grid.counts(places) * (period.p_inside / len(places))


def _in_degrees(points: Array, projection: Projection) -> Array:
    lon, lat = projection.to_degrees(*points)
    return np.column_stack([projection.unwrapped(lon), lat])


def _grid_around(degrees: list[Array], lat: float) -> _Grid:
    """With a spare cell on each side. Cells are roughly square, and powers of two so that fish's grids line up."""
    low = np.min([places.min(axis=0) for places in degrees], axis=0)
    high = np.max([places.max(axis=0) for places in degrees], axis=0)
    aspect = np.array([power_of_two_below(1.4 / max(math.cos(math.radians(lat)), 0.05)), 1])
    cell = aspect * power_of_two_below(max(((high - low) / aspect).max() / _CELLS, 1e-5))
    first = np.floor(low / cell) - 1
    return _Grid(cell, first, (np.floor(high / cell) - first + 2).astype(int))


def _variable(file: Any, name: str, kind: str, dimensions: tuple[str, ...]) -> Any:
    variable = file.createVariable(name, kind, dimensions)
    for key, value in _ATTRIBUTES[name].items():
        setattr(variable, key, value)
    return variable


def _axis(file: Any, name: str, bounds: Array) -> None:
    file.createDimension(name, len(bounds))
    middles = _variable(file, name, "d", (name,))
    middles.bounds = f"{name}_bounds"
    middles[:] = bounds.mean(axis=1)
    file.createVariable(f"{name}_bounds", "d", (name, "bounds"))[:] = bounds
