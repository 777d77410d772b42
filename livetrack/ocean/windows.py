"""The part of a grid that lies within some bounds, as a mesh, and how to read its nodes from the whole."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from livetrack.errors import InputError
from livetrack.ocean.mesh import Mesh, split_cells, unwrap

Bounds = tuple[float, float, float, float]  # west, south, east, north
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Conversion = Callable[[Any, Any], tuple[Any, Any]]

MAX_NODES = 2_000_000
_LONE_CELL_DEGREES = 0.1


@dataclass(frozen=True)
class Window:
    mesh: Mesh
    pieces: tuple[list[slice], ...]  # along each of the file's horizontal dimensions
    nodes: Indices  # where the mesh's nodes are in the block that the pieces make
    stride: int = 1

    def gather(self, read: Callable[[tuple[slice, ...]], NDArray]) -> NDArray:
        """[..., node], from a function that reads one piece with the horizontal dimensions last."""
        if len(self.pieces) == 1:
            block = np.concatenate([read((piece,)) for piece in self.pieces[0]], axis=-1)
        else:
            block = np.block([[read((rows, columns)) for columns in self.pieces[1]] for rows in self.pieces[0]])
        return block.reshape(*block.shape[: -len(self.pieces)], -1).take(self.nodes, axis=-1)


@dataclass(frozen=True)
class Cutter:
    """Cuts windows of the cells that reach into the bounds. An east that is less than west is past 180."""

    name: str
    bounds: Bounds | None
    max_nodes: int

    def regular(self, lon: Floats, lat: Floats) -> Window:
        """Of a grid [lat, lon] with an axis for each."""
        self._check(lon, lat)
        lon, columns, rows = np.unwrap(lon, period=360), np.arange(len(lon)), np.arange(len(lat))
        if len(lon) == 1:
            lon, columns = lon + np.array([-0.5, 0.5]) * _LONE_CELL_DEGREES, np.zeros(2, np.intp)
        if len(lat) == 1:
            lat, rows = lat + np.array([-0.5, 0.5]) * _LONE_CELL_DEGREES, np.zeros(2, np.intp)
        for axis in (lon, lat):
            if not ((np.diff(axis) > 0).all() or (np.diff(axis) < 0).all()):
                raise InputError(f"{self.name}: its longitudes or latitudes are not in order")
        if self.bounds is not None:
            extent = (lon, lat)
            west, south, east, north = self._around((lon.min() + lon.max()) / 2)
            if _goes_round(lon):  # the window may cross the seam
                turn = np.argsort(lon)[np.sort(lon) < lon.min() + 360 - np.abs(np.diff(lon)).min() / 2]
                lon, columns = np.concatenate([lon[turn] + shift for shift in (-360, 0, 360)]), np.tile(turn, 3)
            across, up = _spanning(lon, west, east), _spanning(lat, south, north)
            if not (len(across) and len(up)):
                raise self._elsewhere(*extent)
            lon, columns, lat, rows = lon[across], columns[across], lat[up], rows[up]
        up, across, stride = self._thin(len(rows), len(columns))
        lon, lat = np.meshgrid(lon[across], lat[up])
        return self._structured(rows[up], columns[across], lon, lat, stride)

    def projected(self, x: Floats, y: Floats, to_degrees: Conversion, from_degrees: Conversion) -> Window:
        """Of a grid [y, x] with an axis for each."""
        rows, columns = np.arange(len(y)), np.arange(len(x))
        if self.bounds is not None:
            west, south, east, north = self._around(0)
            places = np.array(from_degrees(*np.meshgrid(np.linspace(west, east, 65), np.linspace(south, north, 65))))
            xs, ys = places[:, np.isfinite(places).all(axis=0)]
            columns = _spanning(x, xs.min(initial=np.inf), xs.max(initial=-np.inf))
            rows = _spanning(y, ys.min(initial=np.inf), ys.max(initial=-np.inf))
            if not (len(rows) and len(columns)):
                raise self._elsewhere(*to_degrees(*np.meshgrid(x[[0, -1]], y[[0, -1]])))
        up, across, stride = self._thin(len(rows), len(columns))
        lon, lat = to_degrees(*np.meshgrid(x[columns[across]], y[rows[up]]))
        return self._structured(rows[up], columns[across], _unbroken(lon), lat, stride)

    def curvilinear(self, lon: Floats, lat: Floats) -> Window:
        """Of a grid that gives the position of every node."""
        self._check(lon, lat)
        if (unset := (lon == lat) & np.isin(lon, (0, -1))).sum() > 2:  # as NEMO leaves land that it never computed
            lon, lat = np.where(unset, np.nan, lon), np.where(unset, np.nan, lat)
        rows, columns = np.arange(lon.shape[0]), np.arange(lon.shape[1])
        if self.bounds is not None:
            corners = list(itertools.product((slice(-1), slice(1, None)), repeat=2))
            touched = self._touch([lon[corner] for corner in corners], [lat[corner] for corner in corners])
            if not touched.any():
                raise self._elsewhere(lon, lat)
            up, across = np.flatnonzero(touched.any(axis=1)), np.flatnonzero(touched.any(axis=0))
            rows, columns = rows[up[0] : up[-1] + 2], columns[across[0] : across[-1] + 2]
            if len(columns) == lon.shape[1] and len(across) < len(columns) - 1 and _goes_round(lon[rows[0]]):
                gap = np.diff(across).argmax()  # the window is at both ends of the grid
                columns = np.r_[columns[across[gap + 1] :], columns[: across[gap] + 2]]
        up, across, stride = self._thin(len(rows), len(columns))
        kept = np.ix_(rows[up], columns[across])
        return self._structured(rows[up], columns[across], _unbroken(lon[kept]), lat[kept], stride)

    def unstructured(self, lon: Floats, lat: Floats, triangles: NDArray[np.int32]) -> Window:
        self._check(lon, lat)
        if self.bounds is not None:
            triangles = triangles[self._touch(list(lon[triangles.T]), list(lat[triangles.T]))]
            if not len(triangles):
                raise self._elsewhere(lon, lat)
        used, triangles = _renumber(triangles, len(lon))
        if len(used) > MAX_NODES:
            raise InputError(f"{self.name}: it has {len(used):,} nodes here, and a mesh may have {MAX_NODES:,}")
        mesh, nodes = self._mesh(_unbroken(lon[used]), lat[used], triangles)
        return Window(mesh, ([slice(used[0], used[-1] + 1)],), used[nodes] - used[0])

    def _structured(self, rows: Indices, columns: Indices, lon: Floats, lat: Floats, stride: int) -> Window:
        mesh, nodes = self._mesh(lon.ravel(), lat.ravel(), split_cells(len(rows), len(columns)))
        (rows, up), (columns, across) = np.unique(rows, return_inverse=True), np.unique(columns, return_inverse=True)
        in_block = (up[:, None] * len(columns) + across).ravel()
        pieces = _slices(rows, stride), _slices(columns, stride)
        return Window(replace(mesh, gridded=True), pieces, in_block[nodes], stride)

    def _mesh(self, lon: Floats, lat: Floats, triangles: NDArray[np.int32]) -> tuple[Mesh, Indices]:
        """Anticlockwise, without triangles that have no area, no position, or a side that goes round the world."""
        with np.errstate(invalid="ignore"):
            east, north = (axis[triangles[:, 1:]] - axis[triangles[:, :1]] for axis in (lon, lat))
            area = east[:, 0] * north[:, 1] - east[:, 1] * north[:, 0]
        sound = np.isfinite(area) & (area != 0) & (np.abs(east) < 180).all(axis=1)
        if not sound.any():
            raise InputError(f"{self.name}: its grid has no cells with an area")
        used, triangles = _renumber(np.where(area[:, None] > 0, triangles, triangles[:, ::-1])[sound], len(lon))
        lon = lon[used]
        turns = math.ceil(((lon.min() + lon.max()) / 2 - 180) / 360)
        return Mesh(lon - 360 * turns, lat[used], triangles), used

    def _thin(self, rows: int, columns: int) -> tuple[Indices, Indices, int]:
        """The last row and column are kept, so that the window does not shrink."""
        stride = math.ceil(math.sqrt(rows * columns / self.max_nodes))
        up, across = (np.r_[0 : count - 1 : stride, count - 1] for count in (rows, columns))
        return up, across, stride

    def _around(self, lon: float) -> Bounds:
        """The bounds, with their middle within 180 degrees of this longitude."""
        assert self.bounds is not None
        west, south, east, north = self.bounds
        if not (np.isfinite(self.bounds).all() and south <= north):
            raise InputError(f"{self.name}: the bounds {self.bounds} are not west, south, east and north")
        half = min(east - west if east >= west else (east - west) % 360, 360) / 2
        middle = float(unwrap(west + half, lon))
        return middle - half, south, middle + half, north

    def _touch(self, lons: list[Floats], lats: list[Floats]) -> NDArray[np.bool_]:
        """Which cells may reach into the bounds, given the positions of each of their corners."""
        west, south, east, north = self._around(0)
        first = unwrap(lons[0], (west + east) / 2)
        lons = [unwrap(lon, first) for lon in lons]
        across = (np.maximum.reduce(lons) >= west) & (np.minimum.reduce(lons) <= east)
        return across & (np.maximum.reduce(lats) >= south) & (np.minimum.reduce(lats) <= north)

    def _check(self, lon: Floats, lat: Floats) -> None:
        if not (np.isfinite(lon).any() and np.isfinite(lat).any()):
            raise InputError(f"{self.name}: its longitudes or latitudes are empty")
        if np.nanmax(np.abs(lat)) > 90.01 or np.nanmax(np.abs(lon)) > 720:
            raise InputError(f"{self.name}: its longitudes and latitudes are not in degrees")

    def _elsewhere(self, lon: Floats, lat: Floats) -> InputError:
        lon = _unbroken(lon)
        extent = (np.nanmin(lon), np.nanmin(lat), np.nanmax(lon), np.nanmax(lat))
        return InputError(
            f"{self.name}: it covers {describe_bounds(extent)}, and nothing of {describe_bounds(self._around(0))}"
        )


def describe_bounds(bounds: Bounds) -> str:
    west, south, east, north = bounds
    return f"lon {west:.3f} to {east:.3f}, lat {south:.3f} to {north:.3f}"


def stride_warnings(name: str, window: Window) -> tuple[str, ...]:
    if window.stride == 1:
        return ()
    return (f"{name}: the grid is too large, so 1 row and column in {window.stride} is used; narrow the bounds",)


def _spanning(axis: Floats, low: float, high: float) -> Indices:
    """The nodes of the cells along an axis that reach into this range."""
    cells = np.flatnonzero((np.maximum(axis[1:], axis[:-1]) >= low) & (np.minimum(axis[1:], axis[:-1]) <= high))
    return np.arange(cells[0], cells[-1] + 2) if len(cells) else cells


def _goes_round(lon: Floats) -> bool:
    """Whether a row of a grid circles the world."""
    lon = np.unwrap(lon, period=360)
    return bool(np.ptp(lon) + 1.5 * np.abs(np.diff(lon)).max() > 360)


def _unbroken(lon: Floats) -> Floats:
    """With the jump of 360 degrees put on the far side of the world."""
    angles = np.radians(lon[np.isfinite(lon)])
    with np.errstate(invalid="ignore"):
        return unwrap(lon, np.degrees(np.arctan2(np.sin(angles).sum(), np.cos(angles).sum())))


def _renumber(triangles: NDArray[np.int32], nodes: int) -> tuple[Indices, NDArray[np.int32]]:
    """The nodes that these triangles use, and the triangles in terms of those alone."""
    used = np.zeros(nodes, bool)
    used[triangles] = True
    return np.flatnonzero(used), (np.cumsum(used, dtype=np.int32) - 1)[triangles]


def _slices(indices: Indices, stride: int) -> list[slice]:
    runs = np.split(indices, np.flatnonzero(np.diff(indices) != stride) + 1)
    return [slice(int(run[0]), int(run[-1]) + 1, stride) for run in runs]
