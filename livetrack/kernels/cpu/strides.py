"""Independent straight strides, which are undone or drawn again if they meet land."""

import numpy as np

from livetrack.kernels.arrays import (
    REDRAW_STREAMS,
    ROOM_MASK,
    SIDES,
    STRIDES_IN_A_STEP,
    UNBOUNDED,
    VX,
    VY,
    Array,
    Key,
    Raster,
    Strides,
    X,
    Y,
)
from livetrack.kernels.cpu.compiling import BLOCK, ROW, f32, flag_bits, helper, i32, inline, kernel, lowest_bit, u64
from livetrack.kernels.cpu.elementary import direction, log
from livetrack.kernels.cpu.lookup import cell_of, gather
from livetrack.kernels.cpu.mesh import bucket_of, find
from livetrack.kernels.cpu.random import fill_words, unit, words_of
from livetrack.kernels.cpu.shore import is_hidden


@inline
def _stride(first: int, second: int, scale: float, disc: bool) -> tuple[float, float]:
    length = scale * np.sqrt(unit(first) if disc else f32(-2) * log(unit(first)))
    cosine, sine = direction(second)
    return length * cosine, length * sine


@kernel
def move_strides(
    start: int,
    stop: int,
    state: Array,
    log_weight: Array,
    key: Key,
    step: int,
    seconds: float,
    strides: Strides,
    water: Raster,
    silence: Raster,
) -> None:
    """One step of so many strides. The velocity becomes the step's mean, and silence is weighed at its end."""
    words, floats, doubtful = np.zeros(5 * ROW, np.uint32), np.zeros(2 * ROW, np.float32), np.zeros(BLOCK, np.uint8)
    for first in range(start, stop, BLOCK):
        block = slice(first, min(first + BLOCK, stop))
        doubtful[:] = 0
        x, y, vx, vy = state[X][block], state[Y][block], state[VX][block], state[VY][block]
        for i in range(len(x)):
            vx[i], vy[i] = x[i], y[i]
        for number in range(strides.count):
            _take(x, y, first, key, step * STRIDES_IN_A_STEP + number, strides, water, words, floats, doubtful)
        gather(silence, x, y, words, floats)
        weight, per_second = log_weight[block], f32(1) / f32(seconds)
        for i in range(len(x)):
            vx[i], vy[i] = (x[i] - vx[i]) * per_second, (y[i] - vy[i]) * per_second
        for i in range(len(x)):
            weight[i] += floats[i]


@helper
def _take(
    x: Array,
    y: Array,
    first: int,
    key: Key,
    counter: int,
    strides: Strides,
    water: Raster,
    words: Array,
    ends: Array,
    doubtful: Array,
) -> None:
    """Strides that are plainly in water are taken together, and the rest one by one."""
    scale, per_metre, mesh = f32(strides.scale_m), f32(water.grid.per_metre), strides.outline
    cells, end_cells, buckets, covered = words[2 * ROW :], words[3 * ROW :], words[4 * ROW :], mesh.covered.flat
    gather(water, x, y, words, cells)
    fill_words(key, counter, first, len(x), words)
    for i in range(len(x)):
        ends[i], ends[ROW + i] = _stride(words[i], words[ROW + i], scale, strides.disc)
    for i in range(len(x)):
        ends[i] += x[i]
        ends[ROW + i] += y[i]
    for i in range(len(x)):
        buckets[i] = bucket_of(mesh, ends[i], ends[ROW + i])
    gather(water, ends[: len(x)], ends[ROW : ROW + len(x)], words, end_cells)
    for i in range(len(x)):
        doubtful[i] = covered[buckets[i]]
    for i in range(len(x)):
        to_x, to_y = ends[i], ends[ROW + i]
        # The open water around the two ends meets in between.
        room = f32(i32(cells[i] & ROOM_MASK) + i32(end_cells[i] & ROOM_MASK))
        within = (max(abs(to_x - x[i]), abs(to_y - y[i])) * per_metre < room) | (
            i32(cells[i] & ROOM_MASK) == i32(UNBOUNDED)
        )
        clear = within & (doubtful[i] != 0)
        x[i], y[i] = (to_x if clear else x[i]), (to_y if clear else y[i])
        doubtful[i] = not clear
    for lot in range(0, len(x), 64):
        bits = flag_bits(doubtful, lot)
        while bits:
            i = u64(lot) + lowest_bit(bits)
            bits &= bits - u64(1)
            to_x, to_y = ends[i], ends[u64(ROW) + i]
            for attempt in range(strides.tries):
                if attempt:
                    again = Key(key.high, key.low, REDRAW_STREAMS + attempt)
                    length, turn = words_of(again, counter, u64(first) + i)
                    dx, dy = _stride(length, turn, scale, strides.disc)
                    to_x, to_y = dx + x[i], dy + y[i]
                if _is_open(strides, water, x[i], y[i], to_x, to_y):
                    x[i], y[i] = to_x, to_y
                    break


@inline
def _is_open(strides: Strides, water: Raster, x: float, y: float, to_x: float, to_y: float) -> bool:
    if not water.values[cell_of(water.grid, to_x, to_y)] & SIDES:
        return False
    mesh, per_metre = strides.outline, f32(water.grid.per_metre)
    bucket = bucket_of(mesh, to_x, to_y)
    if not mesh.covered.flat[bucket] and find(mesh, bucket, to_x, to_y)[0] == len(mesh.nodes) - 1:
        return False
    return not is_hidden(water, x * per_metre, y * per_metre, to_x * per_metre, to_y * per_metre, f32(0))
