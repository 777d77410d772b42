"""Where a fish spent each period: as a density on a grid, and as regions."""

import math
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.io import netcdf_file

from livetrack.formats.geojson import as_geojson
from livetrack.formats.writing import replacing
from livetrack.kernels.arrays import Array
from livetrack.models.movement import World
from livetrack.times import format_time
from livetrack.tracking.estimates import SAMPLE, Sample
from livetrack.tracking.regions import credible_region
from livetrack.world.tiles import power_of_two_below

LEVELS = (50, 95)
_POINTS_IN_A_PERIOD = 8192
_CELLS = 128  # along the grid's longer side, and up to twice that


class Period(NamedTuple):
    start: int
    end: int
    points: Array  # [2, point], equally weighted
    p_inside: float  # the mean over its rows of the chance of being in the study area


class Occupancy:
    """Takes a track's samples, newest first, and keeps a few thousand points for each period."""

    def __init__(self, fish: str, world: World, period_s: int, every_s: int) -> None:
        self._fish, self._world, self._period_s = fish, world, period_s
        self._points_a_row = min(_POINTS_IN_A_PERIOD * every_s / period_s, SAMPLE)
        self._rows: dict[int, list[tuple[Array, float]]] = {}

    def add(self, time: int, sample: Sample) -> None:
        inside = 1 - sample.p_left
        count = math.ceil(self._points_a_row * inside)
        taken = ((np.arange(count) + time * 0.618034 % 1) * (SAMPLE / count)).astype(int)
        self._rows.setdefault(time // self._period_s, []).append((sample.points[:2, taken], inside))

    def periods(self) -> list[Period]:
        return [
            Period(
                number * self._period_s,
                (number + 1) * self._period_s,
                np.concatenate([points for points, _ in rows], axis=1),
                sum(inside for _, inside in rows) / len(rows),
            )
            for number, rows in sorted(self._rows.items())
        ]

    def regions(self) -> Iterator[dict[str, Any]]:
        """GeoJSON features, the larger region of each period first so that a map draws the smaller on top."""
        for period in self.periods():
            for level in reversed(LEVELS):
                region = credible_region(period.points[0], period.points[1], level / 100, self._world.water)
                about: dict[str, Any] = {
                    "fish": self._fish,
                    "start": format_time(period.start),
                    "end": format_time(period.end),
                }
                about |= {"level": level, "area_km2": round(region.area / 1e6, 6)}
                geometry = as_geojson(self._world.projection.shape_to_degrees(region))
                yield {"type": "Feature", "properties": about, "geometry": geometry}

    def write_netcdf(self, path: Path) -> None:
        """CF-1.8, on a grid of longitude and latitude that covers this fish."""
        if not (periods := self.periods()):
            return
        projection = self._world.projection
        degrees = [np.array(projection.to_degrees(*period.points)) for period in periods]
        for lon, _ in degrees:
            lon[:] = projection.unwrapped(lon)
        low, high = (
            np.min([one.min(axis=1) for one in degrees], axis=0),
            np.max([one.max(axis=1) for one in degrees], axis=0),
        )
        aspect = np.array([power_of_two_below(1.4 / max(math.cos(math.radians(projection.lat)), 0.05)), 1])
        cell = aspect * power_of_two_below(max(((high - low) / aspect).max() / _CELLS, 1e-5))
        first = np.floor(low / cell) - 1
        columns, rows = (np.floor(high / cell) - first + 2).astype(int)
        with replacing(path) as partial, netcdf_file(partial, "w", version=2) as file:
            file.Conventions, file.source = "CF-1.8", f"livetrack {version('livetrack')}"
            file.title, file.fish = b"Smoothed positions of a tagged fish", self._fish.encode()
            file.createDimension("bounds", 2)
            bounds = np.array([period[:2] for period in periods], float)
            _axis(
                file,
                "time",
                bounds,
                standard_name="time",
                axis="T",
                units="seconds since 1970-01-01 00:00:00",
                calendar="standard",
            )
            for name, axis, count, long_name, units in (
                ("lat", 1, rows, "latitude", "degrees_north"),
                ("lon", 0, columns, "longitude", "degrees_east"),
            ):
                edges = (first[axis] + np.arange(count)[:, None] + [0, 1]) * cell[axis]
                _axis(file, name, edges, standard_name=long_name, axis="XY"[axis], units=units)
            _variable(file, "crs", "i", (), grid_mapping_name="latitude_longitude", crs_wkt=_WGS84).data[...] = 0
            probability = _variable(
                file, "probability", "f", ("time", "lat", "lon"),
                long_name="probability that the fish is in the cell", units="1",
                cell_methods="time: mean area: sum", grid_mapping="crs",
            )  # fmt: skip
            for number, (period, places) in enumerate(zip(periods, degrees, strict=True)):
                column, row = (np.floor(places.T / cell) - first).astype(int).T
                counts = np.bincount(row * columns + column, minlength=rows * columns).reshape(rows, columns)
                probability[number] = counts * (period.p_inside / len(row))


_WGS84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)


def _variable(file: Any, name: str, kind: str, dimensions: tuple[str, ...], **attributes: str) -> Any:
    variable = file.createVariable(name, kind, dimensions)
    for key, value in attributes.items():
        setattr(variable, key, value)
    return variable


def _axis(file: Any, name: str, bounds: Array, **attributes: str) -> None:
    file.createDimension(name, len(bounds))
    _variable(file, name, "d", (name,), bounds=f"{name}_bounds", **attributes)[:] = bounds.mean(axis=1)
    _variable(file, f"{name}_bounds", "d", (name, "bounds"))[:] = bounds
