"""Summing weights and resampling."""

import numpy as np

from livetrack.kernels.arrays import DEAD, FATE_ALIVE, FATE_DEAD, FATE_LEFT, LEFT, LOG_ZERO, Array
from livetrack.kernels.cpu.compiling import BLOCK, bits_of, f32, float_from, i32, i64, inline, kernel, reduction, u64
from livetrack.kernels.cpu.elementary import exp


@inline
def fate_of(mode: int) -> int:
    return u64(max(i64(mode) - DEAD + 1, 0))


@inline
def _ordered(bits: int) -> int:
    """Maps a float's bits to an integer in the same order, and back: integer maxima vectorise."""
    return i32(bits ^ i32(i32(bits >> 31) & i32(0x7FFFFFFF)))


@kernel
def _peaks(log_weight: Array, mode: Array) -> tuple[float, float, float]:
    alive = dead = left = lowest = _ordered(bits_of(f32(LOG_ZERO)))
    for i in range(len(mode)):
        value = _ordered(bits_of(log_weight[i]))
        alive = max(alive, value if mode[i] < DEAD else lowest)
        dead = max(dead, value if mode[i] == DEAD else lowest)
        left = max(left, value if mode[i] == LEFT else lowest)
    return float_from(_ordered(alive)), float_from(_ordered(dead)), float_from(_ordered(left))


@reduction
def _add_sums(weight: Array, mode: Array, sums: Array) -> None:
    alive = dead = left = alive_squares = dead_squares = left_squares = f32(0)
    for i in range(len(mode)):
        a = weight[i] if mode[i] < DEAD else f32(0)
        b = weight[i] if mode[i] == DEAD else f32(0)
        c = weight[i] if mode[i] == LEFT else f32(0)
        alive, dead, left = alive + a, dead + b, left + c
        alive_squares, dead_squares = alive_squares + a * a, dead_squares + b * b
        left_squares += c * c
    sums[FATE_ALIVE, 1] += alive
    sums[FATE_DEAD, 1] += dead
    sums[FATE_LEFT, 1] += left
    sums[FATE_ALIVE, 2] += alive_squares
    sums[FATE_DEAD, 2] += dead_squares
    sums[FATE_LEFT, 2] += left_squares


@kernel
def tally(log_weight: Array, mode: Array) -> tuple[Array, Array]:
    """Weights relative to the greatest of their fate, and [fate, (its log, their sum, sum of squares)].

    Each fate has its own scale, so that the living still count when death is 1e100 times as likely.
    """
    alive, dead, left = _peaks(log_weight, mode)
    weight, sums = np.empty_like(log_weight), np.zeros((3, 3))
    sums[FATE_ALIVE, 0], sums[FATE_DEAD, 0], sums[FATE_LEFT, 0] = alive, dead, left
    for i in range(len(mode)):
        weight[i] = exp(log_weight[i] - (alive if mode[i] < DEAD else dead if mode[i] == DEAD else left))
    for first in range(0, len(mode), BLOCK):
        _add_sums(weight[first : first + BLOCK], mode[first : first + BLOCK], sums)
    return weight, sums


@kernel
def systematic(weight: Array, mode: Array, scale: Array, offset: float, count: int) -> Array:
    """Indices of `count` evenly spaced draws, with chances weight * scale[fate], which sum to 1."""
    drawn = np.zeros(count + 1, np.int32)
    position, last = offset, 0
    # Each particle marks the first draw that could be its own; one with none is overwritten by the next.
    for i in range(len(weight)):
        share = weight[i] * (scale[fate_of(mode[i])] * count)
        last = i if share > 0 else last
        drawn[u64(min(i64(position), count))] = i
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
def descend(state: Array, mode: Array, ancestors: Array, log_weights: Array) -> tuple[Array, Array, Array]:
    """The state, modes and log weights of the resampled cloud; `log_weights` has one for each fate."""
    count = len(ancestors)
    new_state, new_mode = np.empty((len(state), count), np.float32), np.empty(count, np.uint8)
    log_weight = np.empty(count, np.float32)
    for row in range(len(state)):
        source, target = state[row], new_state[row]
        for i in range(count):
            target[i] = source[np.uint32(ancestors[i])]
    for i in range(count):
        new_mode[i] = mode[np.uint32(ancestors[i])]
        log_weight[i] = log_weights[fate_of(new_mode[i])]
    return new_state, new_mode, log_weight
