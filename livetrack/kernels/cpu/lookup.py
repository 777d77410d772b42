"""Finding a position's cell in a sparse raster."""

import numpy as np

from livetrack.kernels.arrays import TILE, TILE_BITS, Array, Grid, Raster
from livetrack.kernels.cpu.compiling import BLOCK, ROW, f32, helper, i32, inline, kernel, u32


@inline
def address(grid: Grid, column: float, row: float) -> tuple[int, int]:
    """The tile and the place within it of the cell at whole-numbered float32 coordinates."""
    rows, columns = grid.tiles.shape
    i = i32(min(max(column - f32(grid.i0), f32(0)), f32(columns * TILE - 1)))
    j = i32(min(max(row - f32(grid.j0), f32(0)), f32(rows * TILE - 1)))
    tile = u32(i32(j >> TILE_BITS) * i32(columns) + i32(i >> TILE_BITS))
    return tile, u32(i32(i32(j & (TILE - 1)) << TILE_BITS) | i32(i & (TILE - 1)))


@inline
def cell_at(grid: Grid, column: float, row: float) -> int:
    tile, place = address(grid, column, row)
    return u32(grid.tiles.flat[tile] + place)


@inline
def cell_of(grid: Grid, x: float, y: float) -> int:
    return cell_at(grid, np.floor(x * f32(grid.per_metre)), np.floor(y * f32(grid.per_metre)))


@helper
def gather(raster: Raster, x: Array, y: Array, scratch: Array, found: Array) -> None:
    """The raster's values at up to BLOCK positions. The arithmetic has its own loop, which vectorises."""
    grid, values = raster
    scale = f32(grid.per_metre)
    for i in range(len(x)):
        scratch[i], scratch[ROW + i] = address(grid, np.floor(x[i] * scale), np.floor(y[i] * scale))
    tiles = grid.tiles.flat
    for i in range(len(x)):
        found[i] = values[u32(tiles[scratch[i]] + scratch[ROW + i])]


@kernel
def values_at(raster: Raster, x: Array, y: Array) -> Array:
    found = np.empty(len(x), raster.values.dtype)
    _gather_all(raster, x, y, np.empty(2 * ROW, np.uint32), found)
    return found


@helper
def _gather_all(raster: Raster, x: Array, y: Array, scratch: Array, found: Array) -> None:
    for first in range(0, len(x), BLOCK):
        block = slice(first, first + BLOCK)
        gather(raster, x[block], y[block], scratch, found[block])
