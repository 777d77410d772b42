"""Straight lines that may meet the shore. Positions are in cells."""

import numpy as np

from livetrack.kernels.arrays import ROOM_MASK, SIDES, UNBOUNDED, Footprint, Raster
from livetrack.kernels.cpu.compiling import f32, i32, inline, kernel
from livetrack.kernels.cpu.lookup import cell_at
from livetrack.kernels.cpu.shore import MARGIN, cross


@inline
def aim(x: float, y: float, to_x: float, to_y: float) -> tuple[float, float, float]:
    """A line's direction and length, both measured along its longer axis."""
    length = max(abs(to_x - x), abs(to_y - y), f32(1e-6))
    return (to_x - x) / length, (to_y - y) / length, length


@inline
def look_along(
    water: Raster, x: float, y: float, ux: float, uy: float, length: float
) -> tuple[float, float, float, bool]:
    """One hop, as long as there is room for: its end, the length that remains, and whether it met a closed side."""
    i, j = np.floor(x), np.floor(y)
    cell = water.values[cell_at(water.grid, i, j)]
    room = i32(cell & ROOM_MASK)
    hop = length if room == UNBOUNDED else min(length, max(f32(room) - MARGIN, f32(0.5)))
    x, y, shut = x + ux * hop, y + uy * hop, False
    if room == 0:
        blocked_x, blocked_y = cross(cell, np.floor(x) - i, np.floor(y) - j)
        shut = blocked_x | blocked_y | (cell & SIDES == 0)
    return x, y, length - hop, shut


@inline
def is_hidden(water: Raster, x: float, y: float, to_x: float, to_y: float, slack: float) -> bool:
    """Whether a line crosses a closed side more than `slack` short of its end."""
    ux, uy, length = aim(x, y, to_x, to_y)
    length, shut = length - slack, False
    while length > 0 and not shut:
        x, y, length, shut = look_along(water, x, y, ux, uy, length)
    return shut


@kernel
def cast_shadows(water: Raster, x: float, y: float, footprint: Footprint) -> None:
    scale = water.grid.per_metre
    slack = f32(0.75 * scale / footprint.per_metre)  # a cell whose middle is ashore may still hold water
    rows, columns = footprint.shadowed.shape
    for row in range(rows):
        to_y = f32((footprint.j0 + row + 0.5) / footprint.per_metre * scale)
        for column in range(columns):
            to_x = f32((footprint.i0 + column + 0.5) / footprint.per_metre * scale)
            footprint.shadowed[row, column] = is_hidden(water, f32(x * scale), f32(y * scale), to_x, to_y, slack)
