"""A kernel density of a sample of points. This runs on the host for every back end."""

import numpy as np

from livetrack.kernels.arrays import Array
from livetrack.kernels.cpu.compiling import kernel

_CELLS = 56
_RIM = 6  # cells round the points, for the blur to fade in
_BLUR = np.exp(-0.5 * (np.arange(1 - _RIM, _RIM) / 1.3) ** 2)


@kernel
def _blurred(counts: Array) -> Array:
    rows, columns = counts.shape
    across, result = np.zeros_like(counts), np.zeros_like(counts)
    for j in range(_RIM, rows - _RIM):
        for i in range(_RIM, columns - _RIM):
            if counts[j, i]:
                for k in range(len(_BLUR)):
                    across[j, i + k + 1 - _RIM] += _BLUR[k] * counts[j, i]
        for k in range(len(_BLUR)):
            source, target = across[j], result[j + k + 1 - _RIM]
            for i in range(columns):
                target[i] += _BLUR[k] * source[i]
    return result


@kernel
def highest_density(x: Array, y: Array, wanted: int) -> tuple[Array, float, float, float, float]:
    """The density [row, column], the level that `wanted` points reach, the first cell's middle, and the cell."""
    for _ in range(3):
        west, south = float(x.min()), float(y.min())
        cell = max(x.max() - west, y.max() - south, 1.0) / _CELLS
        column = ((x - west) / cell + _RIM + 0.5).astype(np.int64)
        row = ((y - south) / cell + _RIM + 0.5).astype(np.int64)
        counts, at_points = np.zeros((row.max() + _RIM + 1, column.max() + _RIM + 1)), np.empty(len(x))
        for i in range(len(x)):
            counts[row[i], column[i]] += 1
        density = _blurred(counts)
        for i in range(len(x)):
            at_points[i] = density[row[i], column[i]]
        rank = max(len(x) - wanted, 0)
        level = np.partition(at_points, rank)[rank]
        inside = at_points >= level
        if max(np.ptp(column[inside]), np.ptp(row[inside])) > _CELLS / 3:
            break
        # A few far points made the grid too coarse for the rest.
        x, y = x[inside], y[inside]
    return density, level, west - _RIM * cell, south - _RIM * cell, cell
