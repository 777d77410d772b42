"""What a receiver's report says about each particle, and how near each is to a later one."""

import numpy as np

from livetrack.kernels.arrays import DEAD, LEFT, LOG_ZERO, Array, Footprint, Raster, X, Y
from livetrack.kernels.cpu.compiling import BLOCK, f32, i32, inline, kernel, u32
from livetrack.kernels.cpu.lookup import values_at

LOG_RETURN = f32(-5)  # only steers the look-ahead: few fish that have left come back
LEAST_TWIST = f32(-1e4)  # float32 must be able to take a twist out of a log weight again


@inline
def _place(footprint: Footprint, x: float, y: float) -> int:
    """The index of a position's cell. Those beyond the footprint take the nearest cell of its rim."""
    rows, columns = footprint.shadowed.shape
    scale = f32(footprint.per_metre)
    i = i32(min(max(np.floor(x * scale) - f32(footprint.i0), f32(0)), f32(columns - 1)))
    j = i32(min(max(np.floor(y * scale) - f32(footprint.j0), f32(0)), f32(rows - 1)))
    return u32(j * i32(columns) + i)


@kernel
def weigh_report(
    start: int,
    stop: int,
    log_weight: Array,
    state: Array,
    mode: Array,
    before: Array,
    when: float,
    x: float,
    y: float,
    range_m: float,
    table: Array,
    footprint: Footprint,
    counted: Array,
    heard: bool,
) -> None:
    """Add the log chance of one receiver's count of pings, and take out the silence `counted` for it.

    The particle is placed a fraction `when` of the way from `before` to where it is now.
    `table` is [in view or shadowed, knot], with its knots evenly spaced in d / (d + range_m).
    """
    knots = table.shape[1]
    values, shadowed, silent = table.ravel(), footprint.shadowed.ravel(), counted.ravel()
    where, now, then = np.empty(BLOCK, np.float32), np.empty(BLOCK, np.uint32), np.empty(BLOCK, np.uint32)
    t, nearer = f32(when), (state if when >= 0.5 else before)
    if_left = f32(LOG_ZERO) if heard else f32(0)
    for first in range(start, stop, BLOCK):
        block = slice(first, min(first + BLOCK, stop))
        x0, y0, x1, y1 = before[X][block], before[Y][block], state[X][block], state[Y][block]
        near_x, near_y, weight, modes = nearer[X][block], nearer[Y][block], log_weight[block], mode[block]
        for i in range(len(x1)):
            dx, dy = x0[i] + t * (x1[i] - x0[i]) - f32(x), y0[i] + t * (y1[i] - y0[i]) - f32(y)
            distance = np.sqrt(dx * dx + dy * dy)
            where[i] = min(distance / (distance + f32(range_m)) * f32(knots - 1), f32(knots - 1.001))
        for i in range(len(x1)):
            # The straight line between two places in a river may be ashore, so shadows use one of its ends.
            now[i], then[i] = _place(footprint, x1[i], y1[i]), _place(footprint, near_x[i], near_y[i])
        for i in range(len(x1)):
            knot = i32(where[i])
            at = u32(knot + shadowed[then[i]] * knots)
            value = values[at] + (where[i] - f32(knot)) * (values[u32(at + 1)] - values[at]) - silent[now[i]]
            weight[i] = max(weight[i] + (value if modes[i] != LEFT else if_left), f32(LOG_ZERO))


@kernel
def look_ahead(
    start: int,
    stop: int,
    state: Array,
    modes: Array,
    x: float,
    y: float,
    patches: Raster,
    detour: Array,
    alive_sd: float,
    dead_sd: float,
    twist: Array,
) -> None:
    """The log of a Gaussian in the way that remains to (x, y): the straight line times its patch's detour."""
    xs, ys, mode, result = state[X][start:stop], state[Y][start:stop], modes[start:stop], twist[start:stop]
    patch = values_at(patches, xs, ys)
    for i in range(len(mode)):
        result[i] = detour[np.uint32(patch[i])]
    alive, dead = f32(-0.5 / (alive_sd * alive_sd)), f32(-0.5 / (dead_sd * dead_sd))
    for i in range(len(mode)):
        dx, dy = (xs[i] - f32(x)) * result[i], (ys[i] - f32(y)) * result[i]
        value = (dx * dx + dy * dy) * (dead if mode[i] == DEAD else alive)
        result[i] = max(value + (LOG_RETURN if mode[i] == LEFT else f32(0)), LEAST_TWIST)
