"""The centre of a sample of points. This runs on the host for every back end."""

import numpy as np

from livetrack.kernels.arrays import SIDES, Array, Raster
from livetrack.kernels.cpu.compiling import f32, kernel, reduction
from livetrack.kernels.cpu.lookup import cell_of

_CANDIDATES = 128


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
    x, y = f32(xs.astype(np.float64).mean()), f32(ys.astype(np.float64).mean())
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
