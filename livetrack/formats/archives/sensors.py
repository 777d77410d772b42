"""The headings and units under which depth, temperature and salinity are written."""

from dataclasses import dataclass
from itertools import product

import polars as pl

from livetrack.formats.tables import Column, Table

SENSORS = ("depth_m", "temperature_c", "salinity_psu")
_RANGES = {"depth_m": (-12_000, 12_000), "temperature_c": (-60, 100), "salinity_psu": (-5, 300)}
_DEPTH, _PRESSURE = ("depth", "water depth"), ("pressure", "pres", "press")
_TEMPERATURE = ("temperature", "temp", "external temperature", "ext temp", "exttemp", "water temperature", "water temp")


@dataclass(frozen=True)
class _Unit:
    column: Column
    sensor: str
    scale: float
    zero: float


def _unit(
    name: str, sensor: str, words: tuple[str, ...], marks: tuple[str, ...], scale: float = 1, zero: float = 0
) -> _Unit:
    low, high = (limit / scale + zero for limit in _RANGES[sensor])
    aliases = tuple(heading for word, mark in product(words, marks) if (heading := f"{word} {mark}".strip()))
    return _Unit(Column(name, "number", low=low, high=high, aliases=aliases), sensor, scale, zero)


# Where a file has several for one sensor, the first is used. A decibar is taken as a metre, which is right within 2%.
_UNITS = (
    _unit("depth_m", "depth_m", _DEPTH, ("", "m", "meters", "metres")),
    _unit("depth_cm", "depth_m", _DEPTH, ("cm",), 0.01),
    _unit("depth_ft", "depth_m", _DEPTH, ("ft", "feet"), 0.3048),
    _unit("pressure_dbar", "depth_m", (*_PRESSURE, "depth", ""), ("dbar", "dbars", "decibar", "decibars")),
    _unit("pressure_bar", "depth_m", _PRESSURE, ("bar",), 10),
    _unit("pressure_psi", "depth_m", (*_PRESSURE, ""), ("psi",), 1 / 1.4504),
    _unit("temperature_c", "temperature_c", _TEMPERATURE, ("", "c", "ºc", "degc", "deg c", "degrees c", "celsius")),
    _unit("degc", "temperature_c", ("",), ("deg c",)),
    _unit("temperature_f", "temperature_c", _TEMPERATURE, ("f", "ºf", "degf", "deg f", "fahrenheit"), 1 / 1.8, 32),
    _unit("temperature_k", "temperature_c", _TEMPERATURE, ("k", "kelvin"), 1, 273.15),
    _unit("salinity_psu", "salinity_psu", ("salinity", "sal", "psal"), ("", "psu", "ppt")),
)
SENSOR_COLUMNS = tuple(unit.column for unit in _UNITS)


def convert_sensors(table: Table) -> list[pl.Expr]:
    """One expression for each of `SENSORS`, on a table that was read with `SENSOR_COLUMNS`."""
    converted = []
    for sensor in SENSORS:
        units = [unit for unit in _UNITS if unit.sensor == sensor]
        unit = next((unit for unit in units if table.rows[unit.column.name].count()), units[0])
        converted.append(((pl.col(unit.column.name) - unit.zero) * unit.scale).alias(sensor))
    return converted
