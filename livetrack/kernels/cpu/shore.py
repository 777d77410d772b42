"""Moves that meet the shore."""

import numpy as np

from livetrack.kernels.arrays import (
    BANK_MASK,
    BANK_SHIFT,
    EAST,
    FLOW_SHIFT,
    NORTH,
    NORTH_EAST,
    NORTH_WEST,
    ROOM_MASK,
    SOUTH,
    SOUTH_EAST,
    SOUTH_WEST,
    UNBOUNDED,
    WEST,
    Array,
    Raster,
)
from livetrack.kernels.cpu.compiling import LANES, ROW, f32, flag_bits, helper, i32, i64, inline, lowest_bit, u32, u64
from livetrack.kernels.cpu.elementary import direction
from livetrack.kernels.cpu.lookup import gather

MAX_HOPS = 1000
MARGIN = f32(1 / 64)  # cells kept between a particle and a closed side

# Particles on their way along the shore are queued in one array, a row for each of these.
_X, _Y, _SWIM_X, _SWIM_Y, _DRIFT, _LEFT, _HELD_X, _HELD_Y = (row * ROW for row in range(8))
QUEUE_SIZE = 8 * ROW


@inline
def flow_of(cell: int) -> tuple[float, float]:
    return direction(u32((cell >> FLOW_SHIFT) << FLOW_SHIFT))


@inline
def cross(cell: int, di: float, dj: float) -> tuple[bool, bool]:
    """Which parts of a move to a neighbouring cell are blocked: east-west, north-south."""
    east, north = di > f32(0), dj > f32(0)
    shut_x = (di != f32(0)) & (u32(cell & (u32(EAST) if east else u32(WEST))) == 0)
    shut_y = (dj != f32(0)) & (u32(cell & (u32(NORTH) if north else u32(SOUTH))) == 0)
    above, below = u32(NORTH_EAST) if east else u32(NORTH_WEST), u32(SOUTH_EAST) if east else u32(SOUTH_WEST)
    diagonal = (di != f32(0)) & (dj != f32(0))
    through = diagonal & (u32(cell & (above if north else below)) != 0)
    return shut_x & (not through), (shut_y | (diagonal & (not shut_x))) & (not through)


@inline
def is_clear(cell: int, per_metre: float, x: float, y: float, to_x: float, to_y: float) -> bool:
    """Whether a straight move from this cell stays within its room, or only crosses an open side."""
    di = np.floor(to_x * per_metre) - np.floor(x * per_metre)
    dj = np.floor(to_y * per_metre) - np.floor(y * per_metre)
    blocked_x, blocked_y = cross(cell, di, dj)
    room = i32(cell & ROOM_MASK)
    within = (max(abs(di), abs(dj)) <= max(f32(room), f32(1))) | (room == i32(UNBOUNDED))
    return within & (not (blocked_x | blocked_y))


@inline
def _end(cell: float, heading: float, wanted: float, blocked: bool, mirror: bool) -> tuple[float, float]:
    """Where one coordinate of a hop ends up, and how much of it is held back."""
    side = cell + max(heading, f32(0))
    inside = min(max(f32(2) * side - wanted if mirror else side, cell + MARGIN), cell + f32(1) - MARGIN)
    return (inside if blocked else wanted), (wanted - inside if blocked & (not mirror) else f32(0))


@helper
def _hop(queue: Array, cells: Array, count: int, per_metre: float) -> int:
    """Move each queued particle a cell, or as many as it has room for. Returns how many have time left.

    The drift follows the direction of migration hop by hop, so it takes a river's bends at full speed.
    Swimming bounces off the bank as it is mapped. Where only the raster's staircase is in the way, the
    particle slides along it, and what was held back is made up in the next hop. Nothing branches.
    """
    going, cell_m = i32(0), f32(1) / per_metre
    for n in range((count + LANES - 1) & -LANES):
        cell, left, drift = cells[n], queue[_LEFT + n], queue[_DRIFT + n]
        x, y = queue[_X + n] * per_metre, queue[_Y + n] * per_metre
        swim_x, swim_y = queue[_SWIM_X + n], queue[_SWIM_Y + n]
        flow_x, flow_y = flow_of(cell)
        ux, uy = (swim_x + drift * flow_x) * per_metre, (swim_y + drift * flow_y) * per_metre
        reach = max(f32(i32(cell & ROOM_MASK)), f32(1)) - MARGIN
        seconds = min(left, reach / max(max(abs(ux), abs(uy)), f32(1e-12)))
        to_x = x + min(max(ux * seconds + queue[_HELD_X + n], -reach), reach)
        to_y = y + min(max(uy * seconds + queue[_HELD_Y + n], -reach), reach)
        i, j = np.floor(x), np.floor(y)
        di, dj = np.floor(to_x) - i, np.floor(to_y) - j
        blocked_x, blocked_y = cross(cell, di, dj)

        nx, ny = direction(u32(((cell >> BANK_SHIFT) & BANK_MASK) << 26))
        landward = (nx * di if blocked_x else f32(0)) + (ny * dj if blocked_y else f32(0))
        ashore, facing = swim_x * nx + swim_y * ny, abs(landward) > f32(0.01)
        glances = facing & (ashore * landward > f32(0))
        cornered = (not glances) & ((blocked_x & blocked_y) | ((blocked_x | blocked_y) & (not facing)))
        turn = f32(2) * ashore if glances else f32(0)
        queue[_SWIM_X + n] = -di * abs(swim_x) if cornered & blocked_x else swim_x - turn * nx
        queue[_SWIM_Y + n] = -dj * abs(swim_y) if cornered & blocked_y else swim_y - turn * ny

        mirror = (cornered | glances) & (drift == f32(0))
        x, held_x = _end(i, di, to_x, blocked_x, mirror)
        y, held_y = _end(j, dj, to_y, blocked_y, mirror)
        more = left > seconds
        queue[_X + n], queue[_Y + n], queue[_LEFT + n] = x * cell_m, y * cell_m, left - seconds
        queue[_HELD_X + n], queue[_HELD_Y + n] = (held_x if more else f32(0)), (held_y if more else f32(0))
        going = i32(going + i32(more))
    return going


@helper
def walk_flagged(
    water: Raster,
    flags: Array,
    x: Array,
    y: Array,
    swim_x: Array,
    swim_y: Array,
    drift: Array,
    seconds: Array,
    cells: Array,
    queue: Array,
    whose: Array,
    scratch: Array,
) -> None:
    """Move the flagged particles of a block through the water, all hopping together so that it vectorises.

    `cells` holds each particle's cell, and is overwritten. Flags beyond the block's end must be clear.
    """
    count = u64(0)
    for first in range(0, len(x), 64):
        bits = flag_bits(flags, first)
        while bits:
            i = u64(first) + lowest_bit(bits)
            bits &= bits - u64(1)
            whose[count], cells[count] = i, cells[i]
            queue[u64(_X) + count], queue[u64(_Y) + count] = x[i], y[i]
            queue[u64(_SWIM_X) + count], queue[u64(_SWIM_Y) + count] = swim_x[i], swim_y[i]
            queue[u64(_DRIFT) + count], queue[u64(_LEFT) + count] = drift[i], seconds[i]
            count += u64(1)
    queued = i64(count)
    for hop in range(MAX_HOPS):
        if queued == 0:
            return
        going = _hop(queue, cells, queued, f32(water.grid.per_metre)) if hop < MAX_HOPS - 1 else 0
        if going == 0 or (3 * going < queued and queued > LANES):
            _retire(queue, whose, scratch, queued, going, x, y, swim_x, swim_y)
            queued = going
        lanes = (queued + LANES - 1) & -LANES  # whole vectors are quicker than a remainder
        gather(water, queue[_X : _X + lanes], queue[_Y : _Y + lanes], scratch, cells)


@helper
def _retire(
    queue: Array, whose: Array, order: Array, queued: int, going: int, x: Array, y: Array, swim_x: Array, swim_y: Array
) -> None:
    """Write all back, and close up those that go on. The rest of the queue is left idle, as `_hop` needs."""
    for n in range(queued):
        i = whose[n]
        x[i], y[i], swim_x[i], swim_y[i] = (queue[_X + n], queue[_Y + n], queue[_SWIM_X + n], queue[_SWIM_Y + n])
    kept = u64(0)
    for n in range(queued if going else 0):
        order[kept] = n
        kept += u64(queue[_LEFT + n] > 0)
    for n in range(going):
        source = u64(order[n])
        whose[n] = whose[source]
        for row in range(8):
            queue[row * ROW + n] = queue[u64(row * ROW) + source]
    for n in range(going, queued):
        queue[u64(_LEFT + n)] = queue[u64(_HELD_X + n)] = queue[u64(_HELD_Y + n)] = 0
