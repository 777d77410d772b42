"""The Viterbi algorithm over the places that sampled paths visit. This runs on the host."""

import numpy as np

from livetrack.kernels.arrays import Array
from livetrack.kernels.cpu.compiling import kernel

_BANDWIDTH = 0.7  # of the density of places, in their median distance from the median place
_FLOOR_M2 = 1.0


@kernel
def best_sequence(places: Array) -> Array:
    """For places [time, 2, path], with NaN for none, the path to take each time's place from."""
    times, _, count = places.shape
    came_from, score = np.zeros((times, count), np.int32), _log_density(places[0])
    for time in range(1, times):
        before, here = places[time - 1], places[time]
        east, north, scale = _middle(here - before)
        reached = np.full(count, -np.inf)
        for to in range(count):
            for start in range(count):
                dx, dy = here[0, to] - before[0, start] - east, here[1, to] - before[1, start] - north
                value = score[start] - (dx * dx + dy * dy) / scale
                if value > reached[to]:
                    reached[to], came_from[time, to] = value, start
        score = reached + _log_density(here)
    sequence = np.full(times, score.argmax())
    for time in range(times - 1, 0, -1):
        sequence[time - 1] = came_from[time, sequence[time]]
    return sequence


@kernel
def _middle(points: Array) -> tuple[float, float, float]:
    """The median point, and the mean squared distance from it."""
    east, north = np.nanmedian(points[0]), np.nanmedian(points[1])
    if np.isnan(east):
        return 0.0, 0.0, np.inf
    return east, north, np.nanmean((points[0] - east) ** 2 + (points[1] - north) ** 2) + _FLOOR_M2


@kernel
def _log_density(points: Array) -> Array:
    east, north, _ = _middle(points)
    width = _BANDWIDTH**2 * np.nanmedian((points[0] - east) ** 2 + (points[1] - north) ** 2) + _FLOOR_M2
    density = np.zeros(points.shape[1])
    for i in range(len(density)):
        for j in range(len(density)):
            squared = ((points[0, i] - points[0, j]) ** 2 + (points[1, i] - points[1, j]) ** 2) / width
            density[i] += (1 + squared / 2) ** -2 if squared >= 0 else 0.0
    return np.log(density)
