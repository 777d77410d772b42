"""The depth of the sea, from a GeoTIFF or a NetCDF file."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Transformer

from livetrack.errors import InputError
from livetrack.extras import require
from livetrack.ocean.grids import find_grid
from livetrack.ocean.levels import Values
from livetrack.ocean.mesh import Mesh
from livetrack.ocean.netcdf import Paths, find_files, metres_per_unit, opened, text_of
from livetrack.ocean.windows import MAX_NODES, Bounds, Cutter, Window, stride_warnings

Positive = Literal["down", "up"]

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_DEPTHS = tuple(
    f"sea_floor_depth_below_{datum}"
    for datum in ("geoid", "sea_level", "mean_sea_level", "sea_surface", "reference_ellipsoid")
)
_HEIGHTS = ("height_above_mean_sea_level", "height_above_reference_ellipsoid", "surface_altitude", "altitude", "height")
_NAMES = ("h", "deptho", "bathymetry", "bathy", "depth", "elevation", "z", "topo", "altitude", "rose", "band1")
_POSITIVE_BY_NAME: dict[str, Positive] = {"h": "down", "deptho": "down", "elevation": "up", "topo": "up", "rose": "up"}
_DEEPEST_M = 11_500
_SETTING = 'set bathymetry_positive = "down" for depths, or "up" for heights'


@dataclass(frozen=True, eq=False)
class Bathymetry:
    name: str
    mesh: Mesh
    depth_m: Values  # [node]: positive down, zero or negative on land, and never NaN
    warnings: tuple[str, ...] = ()

    @property
    def wet(self) -> NDArray[np.bool_]:
        return self.depth_m > 0


class _Relief(NamedTuple):
    """Values as the file has them, in metres, with NaN where it has none."""

    window: Window
    values: Values
    stated: Positive | None = None
    implied: Positive | None = None


def open_bathymetry(
    path: Paths,
    *,
    variable: str | None = None,
    positive: Positive | None = None,
    mesh: Paths | None = None,
    bounds: Bounds | None = None,
    water_at: Sequence[tuple[float, float]] = (),
) -> Bathymetry:
    """Of several files, such as a model's days, the first is read.

    `water_at` has places (lon, lat) that are known to be water. They settle the sign where the file does not.
    """
    first = find_files(path)[0]
    try:
        with first.open("rb") as stream:
            is_tiff = stream.read(4) in _TIFF_MARKS
    except OSError as error:
        raise InputError(f"{first}: it cannot be read ({error.strerror})") from None
    relief = _read_geotiff(first, bounds) if is_tiff else _read_netcdf(first, variable, mesh, bounds)
    nodes, values = relief.window.mesh, relief.values
    if np.isnan(values).all():
        raise InputError(f"{first}: it has no depths in the area of the study")
    if abs(extreme := values[np.nanargmax(np.abs(values))]) > _DEEPEST_M:
        raise InputError(
            f"{first}: {extreme:g} m is no depth or height; if it stands for no data, the file must say so"
        )
    positive = positive or relief.stated or _detect_sign(first, relief, water_at)
    depth_m = values if positive == "down" else -values
    if not (wet := depth_m > 0).any():
        raise InputError(f"{first}: with positive {positive}, all of it is land; {_SETTING}")
    # Land without a height mirrors the water beside it, which puts the coast halfway, where a model has it.
    depth_m = np.where(np.isnan(depth_m), -depth_m[nodes.nearest_among(wet)], depth_m)
    return Bathymetry(str(first), nodes, depth_m.astype(np.float32), stride_warnings(str(first), relief.window))


def _detect_sign(path: Path, relief: _Relief, water_at: Sequence[tuple[float, float]]) -> Positive:
    if (sign := _sole_sign(relief.values) or relief.implied) is not None:
        return sign
    if water_at and (sign := _sole_sign(relief.window.mesh.interpolate(relief.values, *np.transpose(water_at)))):
        return sign
    raise InputError(f"{path}: it has values of both signs, and does not say which is the sea; {_SETTING}")


def _sole_sign(values: NDArray[Any]) -> Positive | None:
    above, below = (values > 0).any(), (values < 0).any()
    return None if above == below else "down" if above else "up"


def _read_netcdf(path: Path, chosen: str | None, mesh: Paths | None, bounds: Bounds | None) -> _Relief:
    with opened(path, find_files(mesh)[0] if mesh else None) as file:
        if (variable := next(iter(file.search(_DEPTHS + _HEIGHTS, _NAMES, chosen)), None)) is None:
            raise file.lacks("bathymetry", chosen)
        grid = find_grid(file, variable, bounds)
        values = grid.read(variable, dict.fromkeys(grid.other_dimensions(variable), 0))
        values = np.where(grid.read_sea(file), values * metres_per_unit(file, variable), np.nan)
        standard, attribute = text_of(variable, "standard_name"), text_of(variable, "positive")
        stated: Positive | None = "down" if standard in _DEPTHS else "up" if standard in _HEIGHTS else None
        stated = "down" if attribute == "down" else "up" if attribute == "up" else stated
        return _Relief(grid.window, values, stated, _POSITIVE_BY_NAME.get(variable.name.lower()))


def _read_geotiff(path: Path, bounds: Bounds | None) -> _Relief:
    rasterio = require("rasterio", "reading a GeoTIFF")
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path, driver="GTiff") as raster:
            if raster.crs is None or raster.transform.is_identity:
                raise InputError(f"{path}: it has no coordinate reference system; export it as a GeoTIFF with one")
            if raster.count >= 3 and raster.dtypes[0] == "uint8":
                raise InputError(f"{path}: it is a coloured picture, not a grid of depths")
            window = _raster_window(Cutter(str(path), bounds, MAX_NODES), raster)
            values = window.gather(lambda piece: _read_pixels(raster, *piece)) * raster.scales[0] + raster.offsets[0]
            feet = (raster.units[0] or "").lower() in ("ft", "foot", "feet", "us survey foot")
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path}: it cannot be read as a GeoTIFF ({error})") from None
    return _Relief(window, values * (0.3048 if feet else 1))


def _raster_window(cutter: Cutter, raster: Any) -> Window:
    """The nodes are the centres of the pixels."""
    crs, affine = CRS(raster.crs.to_wkt()), raster.transform
    columns, rows = np.arange(raster.width) + 0.5, np.arange(raster.height) + 0.5
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(f"{cutter.name}: its coordinate system, {crs.name}, is not tied to the Earth")
    convert = Transformer.from_crs(crs, 4326, always_xy=True).transform
    if crs.is_geographic and affine.b == affine.d == 0:
        lon, lat = affine.c + affine.a * columns, affine.f + affine.e * rows
        middle = lon[len(lon) // 2], lat[len(lat) // 2]
        if np.abs((np.subtract(convert(*middle), middle) + 180) % 360 - 180).max() < 1e-4:  # WGS84, or as good
            return cutter.regular(lon, lat)

    def apply(matrix: Any, x: Any, y: Any) -> tuple[Any, Any]:
        return matrix.a * x + matrix.b * y + matrix.c, matrix.d * x + matrix.e * y + matrix.f

    return cutter.projected(
        columns,
        rows,
        lambda column, row: convert(*apply(affine, column, row)),
        lambda lon, lat: apply(~affine, *convert(lon, lat, direction="INVERSE")),
    )


def _read_pixels(raster: Any, rows: slice, columns: slice) -> Values:
    """When it strides, a row at a time, so that the whole is never in memory."""
    spans = [(row, row + 1) for row in range(rows.start, rows.stop, rows.step)]
    parts = [
        raster.read(1, window=(span, (columns.start, columns.stop)), masked=True)[:, :: columns.step].astype(np.float32)
        for span in (spans if rows.step > 1 else [(rows.start, rows.stop)])
    ]
    values = np.ma.concatenate(parts).filled(np.nan)
    return np.where(np.abs(values) < 1e30, values, np.nan)
