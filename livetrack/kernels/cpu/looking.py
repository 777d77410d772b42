"""What a block of particles needs between two steps: the water and the silence where each is, and new random words."""

import numpy as np

from livetrack.kernels.arrays import Array, Key, Raster
from livetrack.kernels.cpu.compiling import LANES, ROW, f32, helper, i64, inline, u32, u64
from livetrack.kernels.cpu.lookup import address
from livetrack.kernels.cpu.random import HALF, LOT, philox

# Rows of a move's words, after the two random ones. Those of addresses must hold nothing else, even past a block's end.
CELLS, SPARE, _WATER_TILE, _WATER_PLACE, _SILENCE_TILE, _SILENCE_PLACE = (row * ROW for row in range(2, 8))
WORDS_SIZE = 8 * ROW


@helper
def look_and_draw(
    water: Raster, silence: Raster, x: Array, y: Array, key: Key, step: int, first: int, words: Array, quiet: Array
) -> None:
    """Fill in each particle's cell and silence, and the words that `fill_words` would give it for a step.

    Look-ups keep the load ports busy and Philox the vector units, so short turns of each run side by side.
    """
    scale, other = f32(water.grid.per_metre), f32(silence.grid.per_metre)
    for i in range(len(x)):
        here_x, here_y = x[i], y[i]
        column, row = np.floor(here_x * scale), np.floor(here_y * scale)
        words[_WATER_TILE + i], words[_WATER_PLACE + i] = address(water.grid, column, row)
        column, row = np.floor(here_x * other), np.floor(here_y * other)
        words[_SILENCE_TILE + i], words[_SILENCE_PLACE + i] = address(silence.grid, column, row)
    for turn in range((len(x) + LOT - 1) // LOT * (HALF // LANES)):
        counter = u64(turn * LANES)
        start = counter + counter // u64(HALF) * u64(HALF)
        own, own_quiet = words[start:], quiet[start:]
        for i in range(LANES):
            own[i], own[ROW + i], own[HALF + i], own[ROW + HALF + i] = philox(first // 2 + i64(counter) + i, step, key)
        for i in range(LANES):
            _look(water, silence, own, own_quiet, i)
            _look(water, silence, own, own_quiet, HALF + i)


@inline
def _look(water: Raster, silence: Raster, words: Array, quiet: Array, i: int) -> None:
    words[CELLS + i] = water.values[u32(water.grid.tiles.flat[words[_WATER_TILE + i]] + words[_WATER_PLACE + i])]
    quiet[i] = silence.values[u32(silence.grid.tiles.flat[words[_SILENCE_TILE + i]] + words[_SILENCE_PLACE + i])]
