"""Temperature and salinity from an ocean model, at the nodes of its mesh.

salinity = open_field("model/*.nc", "salinity", bounds=(14, 54, 18, 56.5))
salinity.mesh.interpolate(salinity.at(time, depth_m=60), lon, lat)
"""

import math
import re
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from livetrack.ocean.levels import Values, find_levels
from livetrack.ocean.netcdf import File, Paths, Variable, opened, text_of
from livetrack.ocean.series import Recent, Series, open_series
from livetrack.ocean.windows import Bounds

Quantity = Literal["temperature", "salinity"]

CACHE_BYTES = 128 << 20
_STANDARD_NAMES = {
    "temperature": (
        "sea_water_temperature",
        "sea_water_potential_temperature",
        "sea_water_conservative_temperature",
        "sea_water_potential_temperature_at_sea_floor",
        "sea_water_temperature_at_sea_floor",
    ),
    "salinity": (
        "sea_water_salinity",
        "sea_water_practical_salinity",
        "sea_water_absolute_salinity",
        "sea_water_salinity_at_sea_floor",
    ),
}
_NAMES = {
    "temperature": ("thetao", "temp", "temperature", "water_temp", "votemper", "theta", "t_an", "bottomt", "tob"),
    "salinity": ("so", "salt", "salinity", "vosaline", "psal", "sal", "s_an", "sob"),
}
_PLAUSIBLE = {"temperature": (-5, 50), "salinity": (-1, 300)}
_PSU_PER_GRAM_PER_KG = 35 / 35.16504


class _Snapshot(NamedTuple):
    columns: Values  # [level, node], from the top down, with nothing missing
    height_m: Values | None


class Field:
    """Values are float32 [node], in °C or psu, and never NaN. Beyond its first and last times it is constant."""

    def __init__(self, series: Series, quantity: str) -> None:
        self.name, self.quantity, self.mesh = series.name, quantity, series.grid.mesh
        self.times = series.times if len(series.times) > 1 else np.empty(0)  # none, if it is constant
        self.warnings, self._series = series.warnings, series
        with opened(series.slots[0].path, series.mesh_file) as file:
            self._levels = find_levels(file, series.grid, series.vertical)
            self._sea = series.grid.read_sea(file)
        columns, _ = self._read(0)
        self.wet = np.isfinite(np.fmax.reduce(columns))
        self._nearest_wet = self.mesh.nearest_among(self.wet)
        self._recent = Recent[_Snapshot](max(2, CACHE_BYTES // columns.nbytes))
        if len(columns) == 1:
            self.warnings += (f"{self.name}: its {quantity} has one level, which is used at every depth",)

    def at(self, time: float, depth_m: float) -> Values:
        """Linear in time and depth. Below a node's deepest value, that value."""
        if math.isnan(depth_m):
            raise ValueError("the depth is not a number")
        return self._between_times(time, lambda snapshot: self._levels.sample(*snapshot, float(depth_m)))

    def bottom(self, time: float) -> Values:
        """Each node's deepest value."""
        return self._between_times(time, lambda snapshot: snapshot.columns[-1])

    def _between_times(self, time: float, take: Callable[[_Snapshot], Values]) -> Values:
        place = float(np.interp(time, self.times, np.arange(len(self.times)))) if len(self.times) else 0.0
        before, share = int(place), place % 1
        values = take(self._recent.get(before, self._snapshot))
        if share:
            values = values + share * (take(self._recent.get(before + 1, self._snapshot)) - values)
        return values.astype(np.float32)  # a copy, so that no caller can change the cache

    def _snapshot(self, index: int) -> _Snapshot:
        columns, height_m = self._read(index)
        for level in range(1, len(columns)):
            np.copyto(columns[level], columns[level - 1], where=np.isnan(columns[level]))
        for level in reversed(range(len(columns) - 1)):
            np.copyto(columns[level], columns[level + 1], where=np.isnan(columns[level]))
        wet = np.isfinite(columns[0])
        nearest = self._nearest_wet if np.array_equal(wet, self.wet) else self.mesh.nearest_among(wet)
        columns[:, ~wet] = columns[:, nearest[~wet]]
        return _Snapshot(columns, height_m)

    def _read(self, index: int) -> _Snapshot:
        """As in the file, with NaN on land and under the sea floor."""
        (path, name, at), grid, nodes = self._series.slots[index], self._series.grid, len(self.mesh.lon)
        with opened(path) as file:
            if name not in file.variables or not grid.holds(variable := file.variables[name]):
                raise file.error("it has changed since it was opened")
            columns = grid.read(variable, at).reshape(-1, nodes)
            columns[:, ~self._sea] = np.nan
            if np.isnan(columns).all():
                raise file.error(f"{variable.name} has no values in the area of the study, at one of its times or all")
            self._convert(file, variable, columns)
            height_m = None
            if (surface := self._levels.surface) and surface in file.variables:
                height_m = np.nan_to_num(grid.read(file.variables[surface], at).reshape(-1, nodes)[0])
        return _Snapshot(columns[::-1] if self._levels.rising else columns, height_m)

    def _convert(self, file: File, variable: Variable, values: Values) -> None:
        """To °C or psu, in place."""
        least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        units, scale, offset = text_of(variable, "units"), 1.0, 0.0
        if self.quantity == "temperature" and least > 200:  # kelvin, whatever the file calls it
            offset = -273.15
        elif re.fullmatch(r"(deg(rees?)?[ _]?|°)?f(ahrenheit)?", units):
            scale, offset = 1 / 1.8, -32 / 1.8
        elif text_of(variable, "standard_name") == "sea_water_absolute_salinity":
            scale = _PSU_PER_GRAM_PER_KG
        if re.fullmatch(r"kg ?/ ?kg|kg kg-1", units):
            scale *= 1000
        low, high = _PLAUSIBLE[self.quantity]
        if least * scale + offset < low or most * scale + offset > high:
            raise file.error(
                f"{variable.name} runs from {least:g} to {most:g}, which is no {self.quantity} of the sea; "
                "check its units and _FillValue"
            )
        values *= scale
        values += offset


def open_field(
    paths: Paths,
    quantity: Quantity,
    *,
    variable: str | None = None,
    mesh: Paths | None = None,
    bounds: Bounds | None = None,
) -> Field:
    """From files or globs. `mesh` is the file with the grid, where the others lack it."""

    def search(file: File) -> list[Variable]:
        return file.search(_STANDARD_NAMES[quantity], _NAMES[quantity], variable)

    return Field(open_series(paths, quantity, search, variable, mesh, bounds), quantity)
