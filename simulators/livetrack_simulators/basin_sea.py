"""An invented sea in the manner of the Bornholm Basin: brackish water lying over salty water in a deep."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter, map_coordinates, maximum_filter

from livetrack.extras import require
from livetrack.times import DAY, to_datetime
from livetrack.world.projection import Projection

Floats = NDArray[np.float64]
Places = NDArray[np.complex128]  # metres east and north of the middle of the basin

PROJECTION = Projection(16, 55.25)
_WEST, _SOUTH, _EAST, _NORTH = 14.0, 54.25, 18.0, 56.25
_CHART_SHAPE, _MODEL_SHAPE = (121, 145), (21, 25)  # about 1.8 km and 11 km between nodes
_LEVEL_M, _LEVELS = 4.0, 29
_ISLAND = -68e3 - 8e3j
# The centre, the widths east and north, and the depth that each adds: two deeps, a trench and two banks.
_FEATURES = (
    (-10e3 + 5e3j, 34e3, 30e3, 58),
    (85e3 - 10e3j, 18e3, 30e3, 40),
    (45e3 + 0j, 25e3, 8e3, 14),
    (35e3 - 42e3j, 18e3, 10e3, -30),
    (48e3 + 45e3j, 15e3, 14e3, -32),
)
_PACKING = {"scale_factor": 0.005, "add_offset": 10.0}
_MISSING = -32767


class Sea:
    """The chart is the same for every seed, and the water is not. Values between nodes are multilinear."""

    def __init__(self, start: float, days: int, rng: np.random.Generator) -> None:
        self._start, self._days = start - DAY, np.arange(days + 3)
        self._floor_m = _sea_floor(_nodes(_CHART_SHAPE))
        roughness = gaussian_filter(rng.normal(size=_CHART_SHAPE), 2, mode="wrap")
        self._roughness = roughness / roughness.std()
        self._salinity, self._temperature = self._hydrography(rng)

    def floor_m(self, places: Places) -> Floats:
        """The charted depth, which is negative on land."""
        return _look_up(self._floor_m, places)

    def roughness(self, places: Places) -> Floats:
        """What a chart misses: a pattern a few kilometres across, with a standard deviation near 1."""
        return _look_up(self._roughness, places)

    def water(self, time: Floats, depth_m: Floats, places: Places) -> tuple[Floats, Floats]:
        """Salinity and temperature."""
        when, level = (time - self._start) / DAY, depth_m / _LEVEL_M
        return _look_up(self._salinity, places, when, level), _look_up(self._temperature, places, when, level)

    def write(self, folder: Path) -> dict[str, str]:
        """Returns the name of each quantity's file."""
        with _create(folder / "bathymetry.nc", _CHART_SHAPE) as file:
            depth = file.createVariable("deptho", "f4", ("lat", "lon"), zlib=True)
            depth.setncatts({"standard_name": "sea_floor_depth_below_geoid", "units": "m"})
            depth[:] = self._floor_m
        # A node of the model has levels down to the deepest floor in the cells around it.
        every = (_CHART_SHAPE[0] - 1) // (_MODEL_SHAPE[0] - 1)
        deepest_m = maximum_filter(self._floor_m, 2 * every + 1)[::every, ::every]
        levels_m = _LEVEL_M * np.arange(_LEVELS)
        buried = (levels_m[:, None, None] > deepest_m + _LEVEL_M) | (deepest_m <= 0)
        since = f"days since {to_datetime(self._start):%Y-%m-%d %H:%M:%S}"
        for quantity, name, units, values in (
            ("salinity", "so", "1e-3", self._salinity),
            ("temperature", "thetao", "degrees_C", self._temperature),
        ):
            with _create(folder / f"{quantity}.nc", _MODEL_SHAPE) as file:
                _add_axis(file, "time", self._days, standard_name="time", units=since)
                _add_axis(file, "depth", levels_m, standard_name="depth", units="m", positive="down")
                dimensions, chunk = ("time", "depth", "lat", "lon"), (1, *values.shape[1:])
                variable = file.createVariable(name, "i2", dimensions, zlib=True, chunksizes=chunk, fill_value=_MISSING)
                variable.setncatts({"standard_name": f"sea_water_{quantity}", "units": units, **_PACKING})
                variable[:] = np.ma.masked_where(np.broadcast_to(buried, values.shape), values)
        return {quantity: f"{quantity}.nc" for quantity in ("bathymetry", "salinity", "temperature")}

    def _hydrography(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """[day, level, lat, lon]. Salt comes in from the west, in pulses, and eddies lift and lower the halocline."""

        def weather(days: float, cells: float) -> Floats:
            margin = 3 * int(days)  # so that a short run varies no more in a day than a long one
            noise = rng.normal(size=(len(self._days) + 2 * margin, 1, *_MODEL_SHAPE))
            smooth = gaussian_filter(noise, (days, 0, cells, cells), mode="wrap")
            return smooth[margin:-margin] / smooth.std()

        nodes, depth_m = _nodes(_MODEL_SHAPE), _LEVEL_M * np.arange(_LEVELS)[:, None, None]
        east, north, day = nodes.real / 1e5, nodes.imag / 1e5, self._days[:, None, None, None]
        inflow = np.sin(2 * np.pi * (day / 70 - east / 4 + rng.random()))
        halocline_m = 50 + 11 * east + 5 * north - 3 * inflow + 2.5 * weather(5, 2)
        below = 0.5 + 0.5 * np.tanh((depth_m - halocline_m) / 11)
        upper = 7.6 - 0.7 * east - 0.4 * north + 0.12 * weather(4, 3)
        lower = 15.5 - 3 * east + 0.7 * inflow + 0.02 * (depth_m - 60)
        day_of_year = to_datetime(self._start).timetuple().tm_yday + day
        surface = 10 + 7.5 * np.cos(2 * np.pi * (day_of_year - 222) / 365.25) - north + 0.5 * weather(3, 3)
        mixed = 0.5 - 0.5 * np.tanh((depth_m - 22) / 7)
        temperature = 3.2 + (surface - 3.2) * mixed + below * (4 - 1.2 * east + 0.5 * inflow)
        return upper + (lower - upper) * below, temperature


def _sea_floor(places: Places) -> Floats:
    """Land closes the basin on every side, so that no fish leaves the files."""
    x, y, bearing = places.real, places.imag, np.angle(places)
    depth_m = 42 + 3 * np.sin(x / 9e3 + 2 * np.sin(y / 17e3)) * np.cos(y / 11e3)
    for centre, east_m, north_m, added_m in _FEATURES:
        depth_m += added_m * np.exp(-0.5 * (((x - centre.real) / east_m) ** 2 + ((y - centre.imag) / north_m) ** 2))
    coast = 0.93 + 0.04 * np.sin(5 * bearing + 1) + 0.02 * np.sin(11 * bearing)
    offshore_m = 1e5 * (coast - (np.abs(x / 120e3) ** 3 + np.abs(y / 106e3) ** 3) ** (1 / 3))
    turned = (places - _ISLAND) * np.exp(0.9j)
    off_island_m = np.hypot(turned.real / 1.6, turned.imag) - 10e3
    return depth_m * np.tanh(offshore_m / 14e3) * np.tanh(off_island_m / 6e3)


def _axes(shape: tuple[int, int]) -> tuple[Floats, Floats]:
    return np.linspace(_WEST, _EAST, shape[1]), np.linspace(_SOUTH, _NORTH, shape[0])


def _nodes(shape: tuple[int, int]) -> Places:
    x, y = PROJECTION.to_metres(*np.meshgrid(*_axes(shape)))
    return x + 1j * y


def _look_up(values: Floats, places: Places, *leading: Floats) -> Floats:
    lon, lat = PROJECTION.to_degrees(places.real, places.imag)
    row = (lat - _SOUTH) / (_NORTH - _SOUTH) * (values.shape[-2] - 1)
    column = (lon - _WEST) / (_EAST - _WEST) * (values.shape[-1] - 1)
    return map_coordinates(values, np.broadcast_arrays(*leading, row, column), order=1, mode="nearest")


def _create(path: Path, shape: tuple[int, int]) -> Any:
    file = require("netCDF4", "simulating a basin").Dataset(path, "w")
    file.setncatts({"Conventions": "CF-1.8", "title": "A simulated basin, which is no real sea"})
    lon, lat = _axes(shape)
    _add_axis(file, "lon", lon, standard_name="longitude", units="degrees_east")
    _add_axis(file, "lat", lat, standard_name="latitude", units="degrees_north")
    return file


def _add_axis(file: Any, name: str, values: NDArray, **attributes: str) -> None:
    file.createDimension(name, len(values))
    axis = file.createVariable(name, "f8", (name,))
    axis.setncatts(attributes)
    axis[:] = values
