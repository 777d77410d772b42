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
from livetrack.kernels.cpu.compiling import (
    BLOCK,
    ROW,
    aligned_zeros,
    f32,
    flag_bits,
    helper,
    inline,
    kernel,
    lowest_bit,
    u32,
    u64,
)
from livetrack.kernels.cpu.elementary import exp
from livetrack.kernels.cpu.looking import CELLS, SPARE, WORDS_SIZE, look_and_draw
from livetrack.kernels.cpu.lookup import values_at
from livetrack.kernels.cpu.random import fill_words, normals_of, unit
from livetrack.kernels.cpu.shore import QUEUE_SIZE, flow_of, is_clear, walk_flagged

_DRIFT, _KEEP, _KICK, _GAIN = range(4)
# Rows of a block's scratch, after two of noise. Within one array, LLVM can see that they do not overlap.
_QUIET, _PACED_DRIFT, _SECONDS, _OWN, _QUEUE = (row * ROW for row in (2, 3, 4, 5, 9))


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
    words, floats = aligned_zeros(WORDS_SIZE + ROW).view(np.uint32), aligned_zeros(_QUEUE + QUEUE_SIZE)
    flags = np.zeros(BLOCK, np.uint8)
    for first in range(start, stop, BLOCK):
        block = slice(first, min(first + BLOCK, stop))
        flags[:] = 0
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
            flags,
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
    flags: Array,
) -> None:
    x, y, vx, vy = state[X][block], state[Y][block], state[VX][block], state[VY][block]
    pace, mode, weight, count = state[PACE][block], modes[block], log_weight[block], len(x)
    cells, whose, manners = words[CELLS:], words[SPARE:], words[WORDS_SIZE:]
    normals, quiet, drift, seconds = floats, floats[_QUIET:], floats[_PACED_DRIFT:], floats[_SECONDS:]
    own, queue = floats[_OWN:], floats[_QUEUE:]
    (pace_keep, pace_kick), per_metre = pace_terms, f32(water.grid.per_metre)
    choice_key = Key(key.high, key.low, key.stream + 1)
    look_and_draw(water, silence, x, y, key, first_step, block.start, words, quiet)
    for i in range(count):
        _adopt(motion, _manner(cells[i], mode[i]), manners, own, u64(i))
    for step in range(len(switches)):
        for i in range(count):
            normals[i], normals[ROW + i] = normals_of(words[i], words[ROW + i])
        fill_words(choice_key, first_step + step, block.start, count, words)
        _switch(switches[step], motion, words, cells, mode, manners, own, flags)
        for i in range(count):
            pace[i] = pace_keep * pace[i] + pace_kick * (unit(words[ROW + i]) - f32(0.5))
            factor = exp(pace[i])
            floats[_PACED_DRIFT + i] = floats[_OWN + _DRIFT * ROW + i] * factor
            floats[_SECONDS + i] = floats[_OWN + _GAIN * ROW + i] * dt
            kick = floats[_OWN + _KICK * ROW + i] * factor
            floats[i], floats[ROW + i] = kick * floats[i], kick * floats[ROW + i]
        keep = own[_KEEP * ROW :]
        for i in range(count):
            vx[i], vy[i] = keep[i] * vx[i] + normals[i], keep[i] * vy[i] + normals[ROW + i]
        for i in range(count):
            east, north = flow_of(cells[i])
            normals[i] = x[i] + seconds[i] * (vx[i] + drift[i] * east)
            normals[ROW + i] = y[i] + seconds[i] * (vy[i] + drift[i] * north)
        for i in range(count):
            to_x, to_y = normals[i], normals[ROW + i]
            clear = is_clear(cells[i], per_metre, x[i], y[i], to_x, to_y)
            x[i], y[i] = (to_x if clear else x[i]), (to_y if clear else y[i])
            flags[i] = not clear
        walk_flagged(water, flags, x, y, vx, vy, drift, seconds, cells, queue, whose, words)
        look_and_draw(water, silence, x, y, key, first_step + step + 1, block.start, words, quiet)
        for i in range(count):
            weight[i] += quiet[i] if mode[i] != LEFT else f32(0)


@inline
def _adopt(motion: Array, manner: int, manners: Array, own: Array, i: int) -> None:
    """Each particle keeps its manner's coefficients beside it, a row for each, since manners seldom change."""
    manners[i] = manner
    for term in range(4):
        own[u64(term * ROW) + i] = motion[manner, term]


@helper
def _switch(
    switch: Array, motion: Array, words: Array, cells: Array, mode: Array, manners: Array, own: Array, flags: Array
) -> None:
    """Only the few particles that may change their mode or their region are looked at one by one."""
    likeliest = f32(0)
    for manner in range(len(switch)):
        likeliest = max(likeliest, switch[manner, MODES - 1])
    for i in range(len(mode)):
        exits = (cells[i] & EXIT != 0) & (mode[i] < RETURNING)
        flags[i] = exits | (unit(words[i]) < likeliest) | (_manner(cells[i], mode[i]) != manners[i])
    for lot in range(0, len(mode), 64):
        bits = flag_bits(flags, lot)
        while bits:
            i = u64(lot) + lowest_bit(bits)
            bits &= bits - u64(1)
            cumulative, chance = switch[_manner(cells[i], mode[i])], unit(words[i])
            if cells[i] & EXIT and mode[i] < RETURNING:  # one that is returning starts in the exit
                mode[i] = LEFT
            elif chance < cumulative[MODES - 1]:
                mode[i] = _next_mode(cumulative, chance)
            _adopt(motion, _manner(cells[i], mode[i]), manners, own, i)


@inline
def _next_mode(cumulative: Array, chance: float) -> int:
    after = 0
    while chance >= cumulative[after]:
        after += 1
    return after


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
