"""The water of a study, as a polygon and as the cells that particles move through."""

import math
import threading
from functools import cached_property, lru_cache

import numpy as np
import shapely
from scipy.spatial import KDTree

from livetrack.errors import InputError
from livetrack.kernels.arrays import BANK_SHIFT, CORNERS, ROOM_MASK, SIDES, TILE, UNBOUNDED, Array, Raster
from livetrack.kernels.cpu import flood
from livetrack.kernels.cpu.lookup import values_at
from livetrack.world.patches import Patches
from livetrack.world.rasterise import rasterise
from livetrack.world.tiles import (
    MAX_CELLS_FROM_ORIGIN,
    cell_at,
    cell_coordinates,
    cell_index,
    grid_over,
    power_of_two_below,
)

USUAL_CELLS = 1_500_000
MAX_CELLS = 40_000_000
_OPEN_WATER_CELLS = 256  # from the middle of the grid to its edge
_INSET_M = 0.5  # more than the rounding of a written longitude or latitude
_WITHOUT_DETOURS = 0.92  # a way from patch to patch is up to 8% too long


def choose_cell_m(polygon: shapely.Geometry) -> float:
    """The finest cell, down to 2 m, that covers the water in about USUAL_CELLS cells."""
    by_area = math.sqrt(polygon.area / USUAL_CELLS)
    by_shore = polygon.length * TILE / (4 * USUAL_CELLS)  # a thin river fills whole tiles
    by_extent = np.abs(polygon.bounds).max() / (MAX_CELLS_FROM_ORIGIN - TILE)
    return 2 * power_of_two_below(max(by_area, by_shore, by_extent, 1))


class Water:
    """Where a fish can be, in local metres. Without a polygon there is no land anywhere."""

    def __init__(self, polygon: shapely.Geometry | None, cells: Raster, neighbours: Array) -> None:
        self.polygon, self.cells, self.neighbours = polygon, cells, neighbours
        self.cell_m = 1 / cells.grid.per_metre
        self._polygon_lock = threading.Lock()  # a prepared geometry is not safe to share between threads
        self._square = lru_cache(1024)(self._cut_square)

    @classmethod
    def bounded(cls, polygon: shapely.Geometry, cell_m: float | None = None) -> "Water":
        cell_m = choose_cell_m(polygon) if cell_m is None else power_of_two_below(cell_m)
        if polygon.area / cell_m**2 + polygon.length / cell_m * TILE / 2 > MAX_CELLS:
            raise InputError(f"the water needs more than {MAX_CELLS:,} cells of {cell_m:g} m; raise cell_m in [filter]")
        west, south, east, north = polygon.bounds
        if min(east - west, north - south) <= 0 or max(east - west, north - south) < 4 * cell_m:
            raise InputError(f"the water is less than four cells of {cell_m:g} m across; lower cell_m in [filter]")
        grid, neighbours, bank = rasterise(polygon, cell_m)
        words = flood.measure_room(neighbours) | flood.open_ways(neighbours) | (bank.astype(np.uint32) << BANK_SHIFT)
        shapely.prepare(polygon)
        return cls(polygon, Raster(grid, words), neighbours)

    @classmethod
    def open(cls, x: Array, y: Array) -> "Water":
        """Water without land. Its cells cover these places and only carry regions and directions."""
        cell_m = 2 * power_of_two_below(max(np.ptp(x), np.ptp(y), 1000) / _OPEN_WATER_CELLS)
        middle_i, middle_j = (round((part.min() + part.max()) / 2 / cell_m / TILE) * TILE for part in (x, y))
        span = np.arange(-_OPEN_WATER_CELLS, _OPEN_WATER_CELLS)
        i, j = np.meshgrid(span + middle_i, span + middle_j)
        grid = grid_over(i, j, cell_m, rim=0)
        index = cell_index(grid, i, j)
        neighbours = np.full((index.max() + 1, 4), -1, np.int32)
        west, east, south, north = index[:, :-1], index[:, 1:], index[:-1], index[1:]
        neighbours[west, flood.TO_EAST], neighbours[east, flood.TO_WEST] = east, west
        neighbours[south, flood.TO_NORTH], neighbours[north, flood.TO_SOUTH] = north, south
        words = np.zeros(len(neighbours), np.uint32)
        words[index] = UNBOUNDED | SIDES | CORNERS
        return cls(None, Raster(grid, words), neighbours)

    @cached_property
    def wet(self) -> Array:
        return (self.cells.values & SIDES) != 0

    @cached_property
    def room_m(self) -> Array:
        """Roughly how far each cell's middle is from the shore."""
        return ((self.cells.values & ROOM_MASK).astype(np.float32) + 0.5) * self.cell_m

    @cached_property
    def patches(self) -> Patches:
        return Patches(self.cells.grid, self.neighbours, self.wet)

    def centres(self) -> tuple[Array, Array]:
        i, j = cell_coordinates(self.cells.grid)
        return (i + 0.5) * self.cell_m, (j + 0.5) * self.cell_m

    def cell_of(self, x: float, y: float) -> int:
        return cell_at(self.cells.grid, x, y)

    def is_wet(self, x: Array, y: Array) -> Array:
        """Whether each position is in a cell that touches water."""
        return (self.values_at(self.cells.values, x, y) & SIDES) != 0

    def values_at(self, cell_values: Array, x: Array, y: Array) -> Array:
        return values_at(Raster(self.cells.grid, cell_values), x.astype(np.float32), y.astype(np.float32))

    def contains(self, x: Array, y: Array) -> Array:
        """Whether each position is in the water as it is mapped."""
        with self._polygon_lock:
            return np.ones(np.shape(x), bool) if self.polygon is None else shapely.contains_xy(self.polygon, x, y)

    def afloat(self, x: float, y: float) -> tuple[float, float]:
        """The point itself if it is clear of the mapped shore, or else one close by that is."""
        if self.polygon is None:
            return x, y
        with self._polygon_lock:
            clear = shapely.contains_xy(self._inner, x, y)
        return (x, y) if clear else tuple(self._waterline.data[self._waterline.query((x, y))[1]].tolist())

    def all_afloat(self, x: Array, y: Array) -> tuple[Array, Array]:
        points = np.array([x, y], float)
        with self._polygon_lock:
            ashore = ~shapely.contains_xy(self._inner, *points)
        points[:, ashore] = self._waterline.data[self._waterline.query(points[:, ashore].T)[1]].T
        return points[0], points[1]

    def place(self, x: float, y: float) -> tuple[float, float]:
        """The nearest point that is clear of the mapped shore, and in a cell that particles can reach."""
        if self.polygon is None:
            return x, y
        with self._polygon_lock:
            if not shapely.contains_xy(self._inner, x, y):
                x, y = shapely.shortest_line(self._inner, shapely.Point(x, y)).coords[0]
        if not self.wet[self.cell_of(x, y)]:  # a pond smaller than a cell
            x, y = self._shore_cells.data[self._shore_cells.query((x, y))[1]].tolist()
        return x, y

    def clip(self, shape: shapely.Geometry) -> shapely.Geometry:
        """The part of an area that is water."""
        if self.polygon is None:
            return shape
        with self._polygon_lock:
            if shapely.contains(self.polygon, shape):
                return shape
            west, south, east, north = shape.bounds
            width = 2 * power_of_two_below(max(east - west, north - south))
            nearby = self._square(west // width * width, south // width * width, 2 * width)
            parts = shapely.get_parts(shapely.intersection(nearby, shape))
        return shapely.multipolygons(parts[shapely.area(parts) > 0]) or shapely.MultiPolygon()

    def least_way_m(self, start: tuple[float, float], end: tuple[float, float]) -> float:
        """A quick distance through water, which errs on the short side."""
        straight, patches = math.dist(start, end), self.patches
        if self.polygon is None or straight == 0:
            return straight
        by_patches = float(patches.distances_to(patches.at(*end))[patches.at(*start)])
        return max(straight, _WITHOUT_DETOURS * by_patches - 2 * patches.width_m)

    def distances_from(self, x: float, y: float) -> Array:
        """Metres through water from a point in it to each cell, and infinity where there is no way."""
        return flood.march(self.neighbours, np.full(len(self.neighbours), self.cell_m), self.cell_of(x, y), -1)

    def _cut_square(self, west: float, south: float, width: float) -> shapely.Geometry:
        square = shapely.clip_by_rect(self.polygon, west, south, west + width, south + width)
        return square if square.is_valid else shapely.make_valid(square, method="structure", keep_collapsed=False)

    @cached_property
    def _inner(self) -> shapely.Geometry:
        inner = shapely.buffer(self.polygon, -_INSET_M, join_style="bevel")
        shapely.prepare(inner)
        return inner

    @cached_property
    def _waterline(self) -> KDTree:
        return KDTree(shapely.get_coordinates(shapely.segmentize(self._inner, self.cell_m / 3)), balanced_tree=False)

    @cached_property
    def _shore_cells(self) -> KDTree:
        return KDTree(np.column_stack(self.centres())[self.wet & (self.cells.values & ROOM_MASK == 0)])
