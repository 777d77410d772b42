"""Where a NetCDF variable's values lie: on axes of degrees, a projection, a curvilinear grid or a mesh."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from livetrack.ocean.mesh import Mesh
from livetrack.ocean.netcdf import File, Paths, Variable, find_files, metres_per_unit, numbers, opened, text_of
from livetrack.ocean.windows import MAX_NODES, Bounds, Cutter, Window

_LON = ("longitude", r"degrees?_?e(ast)?", r"(nav_|node_)?(lon|long|longitude)(_rho|_z)?")
_LAT = ("latitude", r"degrees?_?n(orth)?", r"(nav_|node_)?(lat|latitude)(_rho|_z)?")
_X = ("projection_x_coordinate", "grid_longitude", "x", "easting", "rlon")
_Y = ("projection_y_coordinate", "grid_latitude", "y", "northing", "rlat")


@dataclass(frozen=True)
class Grid:
    window: Window
    sizes: Mapping[str, int]  # of the horizontal dimensions, in the window's order

    @property
    def mesh(self) -> Mesh:
        return self.window.mesh

    def holds(self, variable: Variable) -> bool:
        return _horizontal(variable, self.sizes) is not None

    def other_dimensions(self, variable: Variable) -> dict[str, int]:
        """The sizes of those that are not horizontal."""
        horizontal = _horizontal(variable, self.sizes) or ()
        return {name: size for name, size in _sizes(variable).items() if name not in horizontal}

    def read(self, variable: Variable, at: Mapping[Any, Any] | None = None, dtype: type = np.float32) -> NDArray[Any]:
        """[..., node]. `at` indexes other dimensions by name; the rest are read whole, in the file's order."""
        horizontal = _horizontal(variable, self.sizes)
        assert horizontal is not None

        def read_piece(piece: tuple[slice, ...]) -> NDArray[Any]:
            wanted = {**(at or {}), **dict(zip(horizontal, piece, strict=True))}
            index = {name: wanted.get(name, slice(None)) for name in variable.dimensions}
            kept = [name for name, part in index.items() if isinstance(part, slice)]
            values = numbers(variable, tuple(index.values()), dtype)
            return np.moveaxis(values, [kept.index(name) for name in horizontal], range(-len(horizontal), 0))

        return self.window.gather(read_piece)

    def read_sea(self, file: File) -> NDArray[np.bool_]:
        """The nodes that are not land by the file's mask. A mask that does not say which way it runs is not used."""
        for name, mask in file.variables.items():
            if mask.ndim == len(self.sizes) and self.holds(mask):
                standard = text_of(mask, "standard_name")
                stated = text_of(mask, "option_1") == "water" or text_of(mask, "flag_meanings") == "land water"
                if name == "mask_rho" or standard == "sea_binary_mask" or (name == "mask" and stated):
                    return self.read(mask) > 0.5
                if standard == "land_binary_mask":
                    return self.read(mask) < 0.5
        return np.ones(len(self.mesh.lon), bool)


def open_mesh(path: Paths, *, bounds: Bounds | None = None) -> Mesh:
    """The grid of a file, whatever values it has."""
    with opened(find_files(path)[0]) as file:
        return find_grid(file, None, bounds).mesh


def find_grid(file: File, variable: Variable | None, bounds: Bounds | None, max_nodes: int = MAX_NODES) -> Grid:
    cutter = Cutter(str(file.path), bounds, max_nodes)
    if degrees := _find_degrees(file, variable):
        lon, lat = degrees
        if lon.ndim == 2:
            return Grid(cutter.curvilinear(numbers(lon), numbers(lat)), _sizes(lon))
        if lon.dimensions == lat.dimensions:
            return Grid(cutter.unstructured(numbers(lon), numbers(lat), _triangles(file, lon.size)), _sizes(lon))
        return Grid(cutter.regular(numbers(lon), numbers(lat)), _sizes(lat) | _sizes(lon))
    if axes := _find_axes(file, variable):
        x, y = axes
        crs = _find_crs(file, variable, x)
        if crs.is_geographic and not crs.is_derived:
            return Grid(cutter.regular(numbers(x), numbers(y)), _sizes(y) | _sizes(x))
        unit = 1.0
        if crs.is_projected and text_of(x, "units"):
            unit = metres_per_unit(file, x) / crs.axis_info[0].unit_conversion_factor
        convert = Transformer.from_crs(crs, 4326, always_xy=True).transform
        window = cutter.projected(numbers(x) * unit, numbers(y) * unit, convert, partial(convert, direction="INVERSE"))
        return Grid(window, _sizes(y) | _sizes(x))
    what = "it" if variable is None else f"{variable.name} ({_describe(variable)})"
    raise file.error(f"no longitudes and latitudes fit {what}; set mesh to the file that has its grid")


def _sizes(variable: Variable) -> dict[str, int]:
    return dict(zip(variable.dimensions, variable.shape, strict=True))


def _describe(variable: Variable) -> str:
    return ", ".join(f"{name} {size:,}" for name, size in _sizes(variable).items())


def _horizontal(variable: Variable, sizes: Mapping[str, int]) -> tuple[str, ...] | None:
    """The variable's own names for these dimensions. Those of another file may differ, and are then its last."""
    if sizes.items() <= _sizes(variable).items():
        return tuple(sizes)
    foreign = not set(sizes) <= set(variable.group().dimensions)
    last = slice(-len(sizes), None)
    return variable.dimensions[last] if foreign and variable.shape[last] == tuple(sizes.values()) else None


def _find_degrees(file: File, variable: Variable | None) -> tuple[Variable, Variable] | None:
    def candidates(standard_name: str, units: str, name: str) -> list[Variable]:
        found = [
            one
            for one in file.variables.values()
            if one.ndim in (1, 2)
            and text_of(one, "standard_name") not in (*_X, *_Y)
            and (
                text_of(one, "standard_name") == standard_name
                or re.fullmatch(units, text_of(one, "units"))
                or re.fullmatch(name, one.name.lower())
            )
        ]
        return sorted(found, key=lambda one: not re.fullmatch(name, one.name.lower()))

    for lon in candidates(*_LON):
        for lat in candidates(*_LAT):
            paired = lon.dimensions == lat.dimensions or lon.ndim == lat.ndim == 1
            if paired and (variable is None or _horizontal(variable, _sizes(lat) | _sizes(lon))):
                return lon, lat
    return None


def _find_axes(file: File, variable: Variable | None) -> tuple[Variable, Variable] | None:
    axes = [
        axis
        for axis in file.variables.values()
        if axis.ndim == 1 and (variable is None or axis.dimensions[0] in variable.dimensions)
    ]
    x, y = (
        next((axis for axis in axes if {axis.name.lower(), text_of(axis, "standard_name")} & set(names)), None)
        for names in (_X, _Y)
    )
    return None if x is None or y is None or x.dimensions == y.dimensions else (x, y)


def _find_crs(file: File, variable: Variable | None, x: Variable) -> CRS:
    mappings = [one for one in file.variables.values() if {"grid_mapping_name", "crs_wkt"} & set(one.ncattrs())]
    mapping = file.variables.get(str(getattr(variable, "grid_mapping", "")), mappings[0] if mappings else None)
    if mapping is None:
        if text_of(x, "units").startswith("degree"):
            return CRS(4326)
        raise file.error("its grid has x and y, but no longitudes and latitudes and no grid_mapping")
    stated = {name: mapping.getncattr(name) for name in mapping.ncattrs()}
    texts = [stated[name] for name in ("crs_wkt", "spatial_ref", "proj4", "proj4_string") if name in stated]
    try:
        return CRS(texts[0]) if texts else CRS.from_cf(stated)
    except (ProjError, KeyError) as error:
        raise file.error(f"its grid_mapping {mapping.name!r} is not understood ({error})") from None


def _triangles(file: File, nodes: int) -> NDArray[np.int32]:
    roles = [one for one in file.variables.values() if text_of(one, "cf_role") == "face_node_connectivity"]
    variable = roles[0] if roles else file.named("nv", "triangles", "element", "face_nodes")
    if variable is None or variable.ndim != 2 or 3 not in variable.shape:
        raise file.error("its nodes have no triangles (a variable nv); set mesh to the file that has them")
    corners = numbers(variable)
    corners = corners.T if variable.shape[1] != 3 or variable.dimensions[0] == "three" else corners
    corners -= int(getattr(variable, "start_index", 0 if corners.min() == 0 else 1))
    if not ((corners >= 0) & (corners < nodes)).all():
        raise file.error(f"{variable.name} names nodes that are not among the {nodes:,} of the mesh")
    return corners.astype(np.int32)
