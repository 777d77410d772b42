"""The centre of a sample of points. This runs on the host for every back end."""

import numpy as np

from livetrack.kernels.arrays import ROOM_MASK, SIDES, Array, Raster
from livetrack.kernels.cpu.compiling import f32, float_from, helper, i32, kernel, reduction
from livetrack.kernels.cpu.lookup import cell_of

_CANDIDATES = 128


@reduction
def _mean(values: Array) -> float:
    total = f32(0)
    for i in range(len(values)):
        total += values[i] - values[0]
    return values[0] + total / f32(len(values))


@reduction
def _pull(xs: Array, ys: Array, x: float, y: float) -> tuple[float, float, float]:
    """Weiszfeld's step towards the geometric median, and the mean distance from (x, y)."""
    east = north = closeness = total = f32(0)
    for i in range(len(xs)):
        dx, dy = xs[i] - x, ys[i] - y
        distance = np.sqrt(dx * dx + dy * dy + f32(0.01))
        inverse = f32(1) / distance
        east, north = east + dx * inverse, north + dy * inverse
        closeness, total = closeness + inverse, total + distance
    return east / closeness, north / closeness, total / f32(len(xs))


@kernel
def central_point(xs: Array, ys: Array, water: Raster) -> tuple[float, float]:
    """The point in water with the least mean distance to the sample."""
    x, y = _mean(xs), _mean(ys)
    for _ in range(60):
        dx, dy, spread = _pull(xs, ys, x, y)
        x, y = x + dx, y + dy
        if abs(dx) + abs(dy) < f32(5e-4) * spread:
            break
    if water.values[cell_of(water.grid, x, y)] & SIDES:
        return x, y
    least = f32(np.inf)
    for i in range(0, len(xs), max(len(xs) // _CANDIDATES, 1)):
        spread = _pull(xs, ys, xs[i], ys[i])[2]
        if spread < least:
            least, x, y = spread, xs[i], ys[i]
    return x, y


@kernel
def radii(xs: Array, ys: Array, x: float, y: float) -> tuple[float, float]:
    """The radii around (x, y) that hold 50% and 95% of the sample."""
    squares = np.empty(len(xs), np.float32)
    for i in range(len(xs)):
        squares[i] = (xs[i] - f32(x)) ** 2 + (ys[i] - f32(y)) ** 2
    bits = squares.view(np.int32)
    return np.sqrt(_ranked(bits, len(xs) // 2)), np.sqrt(_ranked(bits, int(0.95 * len(xs))))


@helper
def _ranked(bits: Array, rank: int) -> float:
    """A positive float of this rank, to 1 part in 8,000, found bit by bit: counting vectorises and sorting does not."""
    found = i32(0)
    for bit in range(30, 9, -1):
        trial, below = i32(found | (1 << bit)), i32(0)
        for i in range(len(bits)):
            below = i32(below + i32(bits[i] < trial))
        found = trial if below <= rank else found
    return float_from(i32(found | (1 << 9)))


@kernel
def describe(points: Array, water: Raster) -> tuple[float, float, float, float, float, float, bool]:
    """Of points [4, n]: the centre, the two radii, the mean velocity, and whether the centre is by the shore."""
    x, y = central_point(points[0], points[1], water)
    r50, r95 = radii(points[0], points[1], x, y)
    by_shore = water.values[cell_of(water.grid, x, y)] & ROOM_MASK <= 1
    return x, y, r50, r95, _mean(points[2]), _mean(points[3]), by_shore
