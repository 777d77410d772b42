"""A correlated walk with a drift, whose manner switches between modes and differs by region."""

import numpy as np

from livetrack.kernels.arrays import (
    DEAD,
    EXIT,
    LEFT,
    MODES,
    PACE,
    REGION_MASK,
    REGION_SHIFT,
    RETURNING,
    VX,
    VY,
    Array,
    Key,
    Raster,
    Switching,
    X,
    Y,
)
from livetrack.kernels.cpu.compiling import BLOCK, ROW, aligned_zeros, f32, helper, inline, kernel, u32
from livetrack.kernels.cpu.elementary import exp
from livetrack.kernels.cpu.lookup import gather, values_at
from livetrack.kernels.cpu.random import fill_normals, fill_words, unit
from livetrack.kernels.cpu.shore import QUEUE_SIZE, flow_of, is_clear, walk_flagged

_DRIFT, _KEEP, _KICK, _GAIN = range(4)


@inline
def _manner(cell: int, mode: int) -> int:
    return u32(((cell >> REGION_SHIFT) & REGION_MASK) * MODES + mode)


@kernel
def step_tables(
    model: Switching, first_step: int, steps: int, step_s: float, seconds: float
) -> tuple[Array, Array, tuple[float, float]]:
    """Coefficients [manner, 4], cumulative chances of a switch [step, manner, next mode], and the pace's terms.

    A manner is a region and a mode. The gain shortens the step so that the long-run spread is the same for
    any length of step, and the drift is raised to make up for it.
    """
    manners = len(model.drift_m_s) * MODES
    motion, switch = np.empty((manners, 4), np.float32), np.empty((steps, manners, MODES), np.float32)
    for manner in range(manners):
        region, mode = divmod(manner, MODES)
        ratio = seconds / model.persistence_s[region, mode]
        keep = np.exp(-ratio)
        motion[manner, _KEEP] = keep
        motion[manner, _KICK] = model.swim_m_s[region, mode] * np.sqrt(1 - keep * keep)
        motion[manner, _GAIN] = np.sqrt(np.tanh(ratio / 2) / (ratio / 2))
        motion[manner, _DRIFT] = model.drift_m_s[region, mode] / motion[manner, _GAIN]
    for step in range(steps):
        night = np.cos(2 * np.pi * (((first_step + step - 0.5) * step_s + model.solar_offset_s) / 86400 % 1))
        for manner in range(manners):
            region, mode = divmod(manner, MODES)
            total = 0.0
            for after in range(MODES):
                cycle = model.by_night[region, mode, after]
                total += model.rates_per_s[region, mode, after] * (np.exp(cycle * night) if cycle else 1.0)
                switch[step, manner, after] = total
            share = -np.expm1(-total * seconds) / max(total, 1e-30)
            for after in range(MODES):
                switch[step, manner, after] *= share
    pace_keep = np.exp(-seconds / model.pace_persistence_s)
    # The pace sums hundreds of kicks, so uniform ones make it as normal as normal ones would.
    return motion, switch, (f32(pace_keep), f32(model.pace_sd * np.sqrt(12 * (1 - pace_keep**2))))


@kernel
def move_switching(
    start: int,
    stop: int,
    state: Array,
    modes: Array,
    log_weight: Array,
    key: Key,
    first_step: int,
    step_s: float,
    steps: int,
    seconds: float,
    model: Switching,
    water: Raster,
    silence: Raster,
) -> None:
    """For each step: switch mode, update the pace and the velocity, move, and weigh by silence."""
    motion, switches, pace = step_tables(model, first_step, steps, step_s, seconds)
    words, floats = aligned_zeros(4 * ROW).view(np.uint32), aligned_zeros(7 * ROW + QUEUE_SIZE)
    near_shore = np.zeros(BLOCK, np.uint8)
    for first in range(start, stop, BLOCK):
        block = slice(first, min(first + BLOCK, stop))
        near_shore[:] = 0
        _move_block(
            state,
            modes,
            log_weight,
            block,
            key,
            first_step,
            f32(seconds),
            pace,
            motion,
            switches,
            water,
            silence,
            words,
            floats,
            near_shore,
        )


@helper
def _move_block(
    state: Array,
    modes: Array,
    log_weight: Array,
    block: slice,
    key: Key,
    first_step: int,
    dt: float,
    pace_terms: tuple[float, float],
    motion: Array,
    switches: Array,
    water: Raster,
    silence: Raster,
    words: Array,
    floats: Array,
    near_shore: Array,
) -> None:
    x, y, vx, vy = state[X][block], state[Y][block], state[VX][block], state[VY][block]
    pace, mode, weight, count = state[PACE][block], modes[block], log_weight[block], len(x)
    cells, whose = words[2 * ROW :], words[3 * ROW :]
    normals, quiet, queue = floats, floats[2 * ROW :], floats[7 * ROW :]
    drift, keep, kick, gain = floats[3 * ROW :], floats[4 * ROW :], floats[5 * ROW :], floats[6 * ROW :]
    (pace_keep, pace_kick), per_metre = pace_terms, f32(water.grid.per_metre)
    choice_key = Key(key.high, key.low, key.stream + 1)
    for step in range(len(switches)):
        switch = switches[step]
        gather(water, x, y, words, cells)
        fill_normals(key, first_step + step, block.start, count, words, normals)
        fill_words(choice_key, first_step + step, block.start, count, words)
        for i in range(count):
            whose[i] = _manner(cells[i], mode[i])
            quiet[i] = f32(-1) if cells[i] & EXIT and mode[i] < RETURNING else unit(words[i])
        for i in range(count):
            manner = whose[i]
            if quiet[i] < switch[manner, MODES - 1]:
                mode[i] = _next_mode(switch[manner], quiet[i])
                manner = _manner(cells[i], mode[i])
            drift[i], keep[i] = motion[manner, _DRIFT], motion[manner, _KEEP]
            kick[i], gain[i] = motion[manner, _KICK], motion[manner, _GAIN]
        for i in range(count):
            pace[i] = pace_keep * pace[i] + pace_kick * (unit(words[ROW + i]) - f32(0.5))
            factor = exp(pace[i])
            drift[i], kick[i], gain[i] = drift[i] * factor, kick[i] * factor, gain[i] * dt
        for i in range(count):
            vx[i] = keep[i] * vx[i] + kick[i] * normals[i]
            vy[i] = keep[i] * vy[i] + kick[i] * normals[ROW + i]
        for i in range(count):
            east, north = flow_of(cells[i])
            normals[i] = x[i] + gain[i] * (vx[i] + drift[i] * east)
            normals[ROW + i] = y[i] + gain[i] * (vy[i] + drift[i] * north)
        for i in range(count):
            to_x, to_y = normals[i], normals[ROW + i]
            clear = is_clear(cells[i], per_metre, x[i], y[i], to_x, to_y)
            x[i], y[i] = (to_x if clear else x[i]), (to_y if clear else y[i])
            near_shore[i] = not clear
        walk_flagged(water, near_shore, x, y, vx, vy, drift, gain, cells, queue, whose, words)
        gather(silence, x, y, words, quiet)
        for i in range(count):
            weight[i] += quiet[i] if mode[i] != LEFT else f32(0)


@inline
def _next_mode(cumulative: Array, chance: float) -> int:
    """A negative chance marks a particle that has swum into the exit. One that is returning starts there."""
    after = 0
    while chance >= cumulative[after]:
        after += 1
    return LEFT if chance < 0 else after


@kernel
def ground_velocity(
    start: int, stop: int, state: Array, modes: Array, model: Switching, water: Raster, velocity: Array
) -> None:
    """Swimming plus drift, [2, particle]."""
    part = slice(start, stop)
    cells = values_at(water, state[X][part], state[Y][part])
    east, north, drift = velocity[0][part], velocity[1][part], model.drift_m_s.ravel()
    vx, vy, pace, mode = state[VX][part], state[VY][part], state[PACE][part], modes[part]
    for i in range(len(mode)):
        east[i] = drift[_manner(cells[i], mode[i])]
    for i in range(len(mode)):
        speed, moving = east[i] * exp(pace[i]), f32(1) if mode[i] < DEAD else f32(0)
        along_x, along_y = flow_of(cells[i])
        east[i], north[i] = moving * vx[i] + speed * along_x, moving * vy[i] + speed * along_y
