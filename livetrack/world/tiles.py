"""Laying out sparse rasters, whose memory goes with the cells in use and not with their bounding box."""

import math

import numpy as np

from livetrack.errors import InputError
from livetrack.kernels.arrays import TILE, TILE_BITS, Array, Grid

# Further from the origin than this, float32 cannot keep a particle clear of a cell's side.
MAX_CELLS_FROM_ORIGIN = 1 << 16


def power_of_two_below(value: float) -> float:
    return 2.0 ** math.floor(math.log2(value))


def grid_over(i: Array, j: Array, cell_m: float, *, rim: int = 1) -> Grid:
    """A grid with a tile for each of these cells, and `rim` empty tiles all round."""
    if max(np.abs(i).max(), np.abs(j).max()) > MAX_CELLS_FROM_ORIGIN:
        raise InputError(f"the study is too large for cells of {cell_m:g} m; raise cell_m in [filter]")
    column, row = i >> TILE_BITS, j >> TILE_BITS
    west, south = int(column.min()) - rim, int(row.min()) - rim
    tiles = np.zeros((row.max() - south + 1 + rim, column.max() - west + 1 + rim), np.int32)
    tiles[row - south, column - west] = 1
    used = tiles > 0
    tiles[used] = np.arange(1, used.sum() + 1) * TILE * TILE
    return Grid(tiles, west * TILE, south * TILE, 1 / cell_m)


def cell_count(grid: Grid) -> int:
    return int(grid.tiles.max()) + TILE * TILE


def cell_index(grid: Grid, i: Array, j: Array) -> Array:
    """Where cells, which must lie on the grid, are kept among a raster's values."""
    i, j = i - grid.i0, j - grid.j0
    return grid.tiles[j >> TILE_BITS, i >> TILE_BITS] + ((j & (TILE - 1)) << TILE_BITS) + (i & (TILE - 1))


def cell_at(grid: Grid, x: float, y: float) -> int:
    """Where the cell of one position is kept: the cell that the kernels find for it."""
    rows, columns = grid.tiles.shape
    i = min(max(math.floor(np.float32(x) * grid.per_metre) - grid.i0, 0), columns * TILE - 1)
    j = min(max(math.floor(np.float32(y) * grid.per_metre) - grid.j0, 0), rows * TILE - 1)
    return int(grid.tiles[j // TILE, i // TILE]) + j % TILE * TILE + i % TILE


def cell_coordinates(grid: Grid) -> tuple[Array, Array]:
    """(i, j) of each of a raster's values. Those of the empty tile are the grid's corner tile's."""
    row, column = (np.r_[0, part].astype(np.int32) for part in np.nonzero(grid.tiles))
    place = np.arange(TILE * TILE, dtype=np.int32)
    i = (column[:, None] * TILE + (place & (TILE - 1))).ravel() + grid.i0
    j = (row[:, None] * TILE + (place >> TILE_BITS)).ravel() + grid.j0
    return i, j
