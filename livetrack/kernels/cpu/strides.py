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
    Triangles,
    X,
    Y,
)
from livetrack.kernels.cpu.compiling import BLOCK, ROW, f32, flag_bits, helper, i32, inline, kernel, lowest_bit, u64
from livetrack.kernels.cpu.elementary import direction, log
from livetrack.kernels.cpu.lookup import cell_of, gather
from livetrack.kernels.cpu.mesh import bucket_of, find
from livetrack.kernels.cpu.random import fill_words, unit, words_of
from livetrack.kernels.cpu.sight import aim, look_along

_LINE = 5  # numbers of a line that is being followed: x, y, its direction and the length that remains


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
    words, floats = np.empty(5 * ROW, np.uint32), np.empty((2 + _LINE) * ROW, np.float32)
    doubtful = np.empty(BLOCK, np.uint8)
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
    """Strides that are plainly in water are taken at once, and the rest are followed from cell to cell."""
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
    _take_doubtful(x, y, first, key, counter, strides, water, words, ends, doubtful)


@helper
def _take_doubtful(
    x: Array,
    y: Array,
    first: int,
    key: Key,
    counter: int,
    strides: Strides,
    water: Raster,
    words: Array,
    ends: Array,
    refused: Array,
) -> None:
    waiting, followed, lines, count = words, words[ROW:], ends[2 * ROW :], u64(0)
    scale, per_metre = f32(strides.scale_m), f32(water.grid.per_metre)
    for lot in range(0, len(x), 64):
        bits = flag_bits(refused, lot)
        while bits:
            waiting[count] = u64(lot) + lowest_bit(bits)
            bits &= bits - u64(1)
            count += u64(1)
    for attempt in range(strides.tries):
        again, going = Key(key.high, key.low, REDRAW_STREAMS + attempt), u64(0)
        for n in range(count):
            i = waiting[n]
            if attempt:
                length, turn = words_of(again, counter, u64(first) + i)
                dx, dy = _stride(length, turn, scale, strides.disc)
                ends[i], ends[u64(ROW) + i] = dx + x[i], dy + y[i]
            to_x, to_y = ends[i], ends[u64(ROW) + i]
            refused[i] = not _is_water(strides.outline, water, to_x, to_y)
            here_x, here_y = x[i] * per_metre, y[i] * per_metre
            _put(lines, going, here_x, here_y, *aim(here_x, here_y, to_x * per_metre, to_y * per_metre))
            followed[going] = i
            going += u64(refused[i] == 0)
        _follow(water, lines, followed, going, refused)
        tried, count = count, u64(0)
        for n in range(tried):
            i = waiting[count] = waiting[n]
            x[i], y[i] = (x[i], y[i]) if refused[i] else (ends[i], ends[u64(ROW) + i])
            count += u64(refused[i])
        if count == 0:
            return


@inline
def _put(lines: Array, n: int, x: float, y: float, ux: float, uy: float, length: float) -> None:
    own = lines[u64(_LINE) * n :]
    own[0], own[1], own[2], own[3], own[4] = x, y, ux, uy, length


@helper
def _follow(water: Raster, lines: Array, whose: Array, count: int, refused: Array) -> None:
    """Refuse the lines that meet land. Each hop waits for the last, so all lines take a hop in turn."""
    while count:
        tried, count = count, u64(0)
        for n in range(tried):
            own, i = lines[u64(_LINE) * u64(n) :], whose[n]
            ux, uy = own[2], own[3]
            x, y, length, shut = look_along(water, own[0], own[1], ux, uy, own[4])
            _put(lines, count, x, y, ux, uy, length)
            whose[count], refused[i] = i, shut
            count += u64((length > 0) & (not shut))


@inline
def _is_water(mesh: Triangles, water: Raster, x: float, y: float) -> bool:
    bucket = bucket_of(mesh, x, y)
    inside = mesh.covered.flat[bucket] != 0 or find(mesh, bucket, x, y)[0] != len(mesh.nodes) - 1
    return inside & (water.values[cell_of(water.grid, x, y)] & SIDES != 0)
