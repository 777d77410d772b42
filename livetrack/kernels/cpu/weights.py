"""Summing weights and resampling."""

import numpy as np

from livetrack.kernels.arrays import DEAD, FATE_ALIVE, FATE_DEAD, FATE_LEFT, LEFT, LOG_ZERO, Array
from livetrack.kernels.cpu.compiling import bits_of, f32, float_from, helper, i32, i64, inline, kernel, u64
from livetrack.kernels.cpu.elementary import exp

# Weights are summed as integers, in these units, so that the order of a sum does not change it.
TALLY_UNIT, DRAW_UNIT = 2.0**30, 2.0**32


@inline
def fate_of(mode: int) -> int:
    return u64(max(i64(mode) - DEAD + 1, 0))


@inline
def _ordered(bits: int) -> int:
    """Maps a float's bits to an integer in the same order, and back: integer maxima vectorise."""
    return i32(bits ^ i32(i32(bits >> 31) & i32(0x7FFFFFFF)))


@kernel
def _peaks(log_weight: Array, mode: Array) -> tuple[float, float, float, int]:
    """The greatest log weight of each fate, and the highest mode."""
    highest = i32(0)
    alive = dead = left = lowest = _ordered(bits_of(f32(LOG_ZERO)))
    for i in range(len(mode)):
        value = _ordered(bits_of(log_weight[i]))
        highest = max(highest, i32(mode[i]))
        alive = max(alive, value if mode[i] < DEAD else lowest)
        dead = max(dead, value if mode[i] == DEAD else lowest)
        left = max(left, value if mode[i] == LEFT else lowest)
    return float_from(_ordered(alive)), float_from(_ordered(dead)), float_from(_ordered(left)), highest


@helper
def _sums(weight: Array, mode: Array, first: int, last: int) -> tuple[float, float]:
    total = squares = 0
    for i in range(len(mode)):
        w = weight[i] if first <= mode[i] <= last else f32(0)
        total += i32(w * f32(TALLY_UNIT))
        squares += i32(w * w * f32(TALLY_UNIT))
    return total / TALLY_UNIT, squares / TALLY_UNIT


@kernel
def tally(log_weight: Array, mode: Array) -> tuple[Array, Array]:
    """Weights relative to the greatest of their fate, and [fate, (its log, their sum, sum of squares)].

    Each fate has its own scale, so that the living still count when death is 1e100 times as likely.
    """
    alive, dead, left, highest = _peaks(log_weight, mode)
    weight, sums = np.empty_like(log_weight), np.zeros((3, 3))
    sums[FATE_ALIVE, 0], sums[FATE_DEAD, 0], sums[FATE_LEFT, 0] = alive, dead, left
    for i in range(len(mode)):
        weight[i] = exp(log_weight[i] - (alive if mode[i] < DEAD else dead if mode[i] == DEAD else left))
    for fate, first, last in ((FATE_ALIVE, 0, DEAD - 1), (FATE_DEAD, DEAD, DEAD), (FATE_LEFT, LEFT, LEFT)):
        if highest >= first:
            sums[fate, 1], sums[fate, 2] = _sums(weight, mode, first, last)
    return weight, sums


@kernel
def systematic(weight: Array, mode: Array, scale: Array, offset: float, count: int) -> Array:
    """Indices of `count` evenly spaced draws, with chances weight * scale[fate], which sum to 1."""
    drawn = np.zeros(count + 1, np.int32)
    position, last, units = i64(offset * DRAW_UNIT), 0, scale * (count * DRAW_UNIT)
    # Each particle marks the first draw that could be its own; one with none is overwritten by the next.
    for i in range(len(weight)):
        share = i64(weight[i] * units[fate_of(mode[i])])
        last = i if share > 0 else last
        drawn[u64(min(position >> 32, count))] = i
        position += share
    highest = 0
    for j in range(count):
        highest = max(highest, drawn[j])
        drawn[j] = min(highest, last)  # rounding can leave the final draw past the last weight
    return drawn[:count]


@kernel
def scaled(values: Array, mode: Array, scale: Array) -> Array:
    alive, dead, left = f32(scale[FATE_ALIVE]), f32(scale[FATE_DEAD]), f32(scale[FATE_LEFT])
    result = np.empty_like(values)
    for i in range(len(mode)):
        result[i] = values[i] * (alive if mode[i] < DEAD else dead if mode[i] == DEAD else left)
    return result


@kernel
def descend(
    start: int,
    stop: int,
    state: Array,
    mode: Array,
    ancestors: Array,
    log_weights: Array,
    new_state: Array,
    new_mode: Array,
    log_weight: Array,
) -> None:
    """Fill in the resampled cloud. `log_weights` has one for each fate."""
    chosen, modes, weight = ancestors[start:stop], new_mode[start:stop], log_weight[start:stop]
    for row in range(len(state)):
        source, target = state[row], new_state[row][start:stop]
        for i in range(len(chosen)):
            target[i] = source[np.uint32(chosen[i])]
    for i in range(len(chosen)):
        modes[i] = mode[np.uint32(chosen[i])]
    alive, dead, left = log_weights
    for i in range(len(chosen)):
        weight[i] = alive if modes[i] < DEAD else dead if modes[i] == DEAD else left
