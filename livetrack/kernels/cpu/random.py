"""Counter-based random numbers: Philox4x32-10 (Salmon et al. 2011) and the Box-Muller transform.

A number is a function of the key, the stream, the step and the particle, so no order of work changes it.
"""

import numpy as np

from livetrack.kernels.arrays import Array, Key
from livetrack.kernels.cpu.compiling import BLOCK, ROW, f32, helper, i32, inline, kernel, u32, u64
from livetrack.kernels.cpu.elementary import direction, log

LOT = 512  # particles; one counter serves two that are half a lot apart
HALF = LOT // 2
_LOW = u64(0xFFFFFFFF)


@inline
def _round(a: int, b: int, c: int, d: int, high: int, low: int, number: int) -> tuple[int, int, int, int]:
    # Words stay in 64-bit lanes, whose upper halves the widening multiply ignores.
    first, second = (a & _LOW) * u64(0xD2511F53), (c & _LOW) * u64(0xCD9E8D57)
    return (
        (second >> u64(32)) ^ b ^ (high + u64(number) * u64(0x9E3779B9)),
        second,
        (first >> u64(32)) ^ d ^ (low + u64(number) * u64(0xBB67AE85)),
        first,
    )


@inline
def philox(counter: int, step: int, key: Key) -> tuple[int, int, int, int]:
    high, low = u64(key.high), u64(key.low)
    a, b, c, d = _round(u64(counter), u64(step), u64(step) >> u64(32), u64(key.stream), high, low, 0)
    a, b, c, d = _round(a, b, c, d, high, low, 1)
    a, b, c, d = _round(a, b, c, d, high, low, 2)
    a, b, c, d = _round(a, b, c, d, high, low, 3)
    a, b, c, d = _round(a, b, c, d, high, low, 4)
    a, b, c, d = _round(a, b, c, d, high, low, 5)
    a, b, c, d = _round(a, b, c, d, high, low, 6)
    a, b, c, d = _round(a, b, c, d, high, low, 7)
    a, b, c, d = _round(a, b, c, d, high, low, 8)
    a, b, c, d = _round(a, b, c, d, high, low, 9)
    return u32(a), u32(b), u32(c), u32(d)


@inline
def unit(word: int) -> float:
    """A uniform number in (0, 1], finest near 0."""
    return (f32(i32(u32(word) >> 1)) + f32(0.5)) * f32(2.0**-31)


@helper
def fill_words(key: Key, step: int, first: int, count: int, words: Array) -> None:
    """Two words for each particle of the block that starts at `first`: words[i] and words[ROW + i]."""
    for lot in range(0, count, LOT):
        own, counter = words[lot:], (first + lot) // 2
        for i in range(HALF):
            own[i], own[ROW + i], own[HALF + i], own[ROW + HALF + i] = philox(counter + i, step, key)


@inline
def words_of(key: Key, step: int, particle: int) -> tuple[int, int]:
    """The two words that `fill_words` gives one particle."""
    within = u64(particle) % u64(LOT)
    a, b, c, d = philox((u64(particle) - within) // u64(2) + within % u64(HALF), step, key)
    return (a, b) if within < u64(HALF) else (c, d)


@inline
def normals_of(first: int, second: int) -> tuple[float, float]:
    radius = np.sqrt(f32(-2) * log(unit(first)))
    cosine, sine = direction(second)
    return radius * cosine, radius * sine


@helper
def fill_normals(key: Key, step: int, first: int, count: int, words: Array, normals: Array) -> None:
    """Two standard normals for each particle of a block, laid out like the words."""
    fill_words(key, step, first, count, words)
    for i in range(count):
        normals[i], normals[ROW + i] = normals_of(words[i], words[ROW + i])


@kernel
def normal_pairs(key: Key, step: int, count: int) -> Array:
    """Standard normals, [2, count]: those that a move draws with this key and step."""
    pairs = np.empty((2, count), np.float32)
    words, normals = np.empty(2 * ROW, np.uint32), np.empty(2 * ROW, np.float32)
    for first in range(0, count, BLOCK):
        taken = min(BLOCK, count - first)
        fill_normals(key, step, first, taken, words, normals)
        for i in range(taken):
            pairs[0, first + i], pairs[1, first + i] = normals[i], normals[ROW + i]
    return pairs


@kernel
def uniforms(key: Key, step: int, count: int) -> Array:
    """Float64 numbers in (0, 1), for choices that belong to a step and not to a particle."""
    numbers = np.empty(count)
    for i in range(count):
        numbers[i] = (philox(i, step, key)[0] + 0.5) / 2.0**32
    return numbers
