"""The correlated random walk, with land and silence."""

import numpy as np

from livetrack.kernels.arrays import VX, VY, Array, Key, Raster, X, Y
from livetrack.kernels.cpu.compiling import BLOCK, f32, helper, kernel
from livetrack.kernels.cpu.lookup import gather
from livetrack.kernels.cpu.random import fill_normals
from livetrack.kernels.cpu.shore import QUEUE_SIZE, is_clear, walk_flagged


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
    words, floats = np.zeros(4 * BLOCK, np.uint32), np.zeros(5 * BLOCK + QUEUE_SIZE, np.float32)
    near_shore = np.zeros(BLOCK, np.uint8)
    floats[4 * BLOCK : 5 * BLOCK] = seconds
    for first in range(start, stop, BLOCK):
        block = slice(first, min(first + BLOCK, stop))
        near_shore[:] = 0
        _move_block(
            state,
            log_weight,
            block,
            key,
            first_step,
            steps,
            f32(keep),
            f32(kick),
            water,
            silence,
            words,
            floats,
            near_shore,
        )


@helper
def _move_block(
    state: Array,
    log_weight: Array,
    block: slice,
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
    x, y, vx, vy, weight = (state[X][block], state[Y][block], state[VX][block], state[VY][block], log_weight[block])
    cells, whose = words[2 * BLOCK :], words[3 * BLOCK :]
    normals, quiet, no_drift = floats, floats[2 * BLOCK :], floats[3 * BLOCK :]
    seconds, queue = floats[4 * BLOCK :], floats[5 * BLOCK :]
    dt, per_metre = seconds[0], f32(water.grid.per_metre)
    for step in range(first_step, first_step + steps):
        fill_normals(key, step, block.start, words, normals)
        gather(water, x, y, words, cells)
        for i in range(len(x)):
            vx[i] = keep * vx[i] + kick * normals[i]
            vy[i] = keep * vy[i] + kick * normals[BLOCK + i]
            to_x, to_y = x[i] + dt * vx[i], y[i] + dt * vy[i]
            clear = is_clear(cells[i], per_metre, x[i], y[i], to_x, to_y)
            x[i], y[i] = (to_x if clear else x[i]), (to_y if clear else y[i])
            near_shore[i] = not clear
        walk_flagged(water, near_shore, x, y, vx, vy, no_drift, seconds, cells, queue, whose, words)
        gather(silence, x, y, words, quiet)
        for i in range(len(x)):
            weight[i] += quiet[i]
