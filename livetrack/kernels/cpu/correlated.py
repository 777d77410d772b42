"""The correlated random walk, with land and silence."""

import numpy as np

from livetrack.kernels.arrays import VX, VY, Array, Key, Raster, X, Y
from livetrack.kernels.cpu.compiling import BLOCK, ROW, aligned_zeros, f32, helper, kernel
from livetrack.kernels.cpu.looking import CELLS, SPARE, WORDS_SIZE, look_and_draw
from livetrack.kernels.cpu.random import normals_of
from livetrack.kernels.cpu.shore import QUEUE_SIZE, is_clear, walk_flagged

# A block is worked on in rows of one aligned array, which LLVM can see do not overlap.
_X, _Y, _VX, _VY, _WEIGHT, _QUIET, _NO_DRIFT, _SECONDS, _QUEUE = (row * ROW for row in range(9))


@kernel
def move_correlated(
    start: int,
    stop: int,
    state: Array,
    log_weight: Array,
    key: Key,
    first_step: int,
    steps: int,
    keep: float,
    kick: float,
    seconds: float,
    water: Raster,
    silence: Raster,
) -> None:
    """For each step: v = keep v + kick noise, x += seconds v, and the log chance of silence at the new x."""
    words, floats = aligned_zeros(WORDS_SIZE).view(np.uint32), aligned_zeros(_QUEUE + QUEUE_SIZE)
    near_shore = np.zeros(BLOCK, np.uint8)
    floats[_SECONDS:_QUEUE] = seconds
    columns = (state[X], state[Y], state[VX], state[VY], log_weight)
    for first in range(start, stop, BLOCK):
        count = min(BLOCK, stop - first)
        near_shore[:] = 0
        for row, column in enumerate(columns):
            _copy(column[first:], floats[row * ROW :], count)
        _move_block(
            first, count, key, first_step, steps, f32(keep), f32(kick), water, silence, words, floats, near_shore
        )
        for row, column in enumerate(columns):
            _copy(floats[row * ROW :], column[first:], count)


@helper
def _copy(source: Array, target: Array, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@helper
def _move_block(
    first: int,
    count: int,
    key: Key,
    first_step: int,
    steps: int,
    keep: float,
    kick: float,
    water: Raster,
    silence: Raster,
    words: Array,
    floats: Array,
    near_shore: Array,
) -> None:
    x, y, vx, vy = floats[_X : _X + count], floats[_Y : _Y + count], floats[_VX:], floats[_VY:]
    quiet, no_drift, seconds, queue = floats[_QUIET:], floats[_NO_DRIFT:], floats[_SECONDS:], floats[_QUEUE:]
    cells, whose = words[CELLS:], words[SPARE:]
    dt, per_metre = seconds[0], f32(water.grid.per_metre)
    look_and_draw(water, silence, x, y, key, first_step, first, words, quiet)
    for step in range(first_step, first_step + steps):
        for i in range(count):
            east, north = normals_of(words[i], words[ROW + i])
            floats[_VX + i] = keep * floats[_VX + i] + kick * east
            floats[_VY + i] = keep * floats[_VY + i] + kick * north
        for i in range(count):
            here_x, here_y = floats[_X + i], floats[_Y + i]
            to_x, to_y = here_x + dt * floats[_VX + i], here_y + dt * floats[_VY + i]
            clear = is_clear(words[CELLS + i], per_metre, here_x, here_y, to_x, to_y)
            floats[_X + i], floats[_Y + i] = (to_x if clear else here_x), (to_y if clear else here_y)
            near_shore[i] = not clear
        walk_flagged(water, near_shore, x, y, vx, vy, no_drift, seconds, cells, queue, whose, words)
        look_and_draw(water, silence, x, y, key, step + 1, first, words, quiet)
        for i in range(count):
            floats[_WEIGHT + i] += floats[_QUIET + i]
