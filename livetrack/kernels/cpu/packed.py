"""Packed clouds: making them, drawing from them, and passing smoothed weights back through them."""

import numpy as np

from livetrack.kernels.arrays import DEAD, LEFT, Array, Packed, X, Y
from livetrack.kernels.cpu.compiling import f32, i32, i64, kernel, u64
from livetrack.kernels.cpu.weights import systematic

_LEVELS = 65535
MASS_UNIT = 2.0**60  # weights are summed as integers, so that the order of a sum does not change it


@kernel
def _bounds(values: Array, per_unit: float) -> tuple[float, float]:
    """Bounds that are multiples of 1 / per_unit, since integer minima vectorise."""
    low, high = i32(2**31 - 1), i32(-(2**31))
    for i in range(len(values)):
        whole = i32(np.floor(values[i] * f32(per_unit)))
        low, high = min(low, whole), max(high, whole)
    return low / per_unit, (high + 1) / per_unit


@kernel
def scale_of(position: Array, velocity: Array) -> Array:
    (west, east), (south, north) = _bounds(position[X], 1.0), _bounds(position[Y], 1.0)
    slowest, fastest = _bounds(velocity.ravel(), 1024.0)
    return np.array([west, south, max(east - west, north - south) / _LEVELS, max(fastest, -slowest) / 127], np.float32)


@kernel
def pack(state: Array, velocity: Array) -> tuple[Array, Array, Array]:
    count, scale = state.shape[1], scale_of(state, velocity)
    position, speed = np.empty((2, count), np.uint16), np.empty((2, count), np.int8)
    per_metre, per_speed = f32(1) / scale[2], f32(1) / scale[3]
    for axis in range(2):
        origin, source, target = scale[axis], state[axis], position[axis]
        for i in range(count):
            target[i] = i32((source[i] - origin) * per_metre + f32(0.49))
        source, rounded = velocity[axis], speed[axis]
        for i in range(count):
            rounded[i] = i32(np.floor(source[i] * per_speed + f32(0.5)))
    return position, speed, scale


@kernel
def unpack(cloud: Packed, chosen: Array) -> Array:
    """x, y, vx and vy of the chosen particles, [4, len(chosen)]."""
    points = np.empty((4, len(chosen)), np.float32)
    for axis in range(2):
        for j in range(len(chosen)):
            i = np.uint32(chosen[j])
            points[axis, j] = cloud.scale[axis] + cloud.scale[2] * f32(cloud.position[axis, i])
            points[2 + axis, j] = cloud.scale[3] * f32(cloud.velocity[axis, i])
    return points


@kernel
def masses(weight: Array, mode: Array) -> tuple[float, float, float, float]:
    """Of normalised weights: the sum for each fate, and the effective sample size in the study area."""
    alive = dead = left = squares = 0
    for i in range(len(mode)):
        mass = i64(weight[i] * f32(MASS_UNIT))
        alive += mass if mode[i] < DEAD else 0
        dead += mass if mode[i] == DEAD else 0
        left += mass if mode[i] == LEFT else 0
        inside = weight[i] if mode[i] != LEFT and weight[i] > f32(1e-15) else f32(0)
        squares += i64(inside * inside * f32(MASS_UNIT))
    return masses_from(alive, dead, left, squares)


@kernel
def masses_from(alive: int, dead: int, left: int, squares: int) -> tuple[float, float, float, float]:
    inside = (alive + dead) / MASS_UNIT
    return (
        alive / MASS_UNIT,
        dead / MASS_UNIT,
        left / MASS_UNIT,
        inside * inside * MASS_UNIT / squares if squares else 0.0,
    )


@kernel
def draw_inside(cloud: Packed, weight: Array, inside: float, count: int) -> Array:
    """Equally weighted points [4, count] from the particles in the study area, whose weight is `inside`."""
    return unpack(cloud, systematic(weight, cloud.mode, np.array([1 / inside, 1 / inside, 0.0]), 0.5, count))


@kernel
def pass_back(weight: Array, ancestors: Array) -> Array:
    """Each ancestor's weight: the sum of its descendants'."""
    result = np.zeros_like(weight)
    for i in range(len(weight)):
        result[np.uint32(ancestors[i])] += weight[i]
    return result


@kernel
def cell_grid(scale: Array, widths: Array, shifts: Array) -> Array:
    """Cells per packed unit on each of the four axes, and then the shifts."""
    grid = np.empty(8, np.float32)
    for axis in range(4):
        grid[axis], grid[4 + axis] = min(scale[2 + axis // 2] / widths[axis], 1), shifts[axis]
    return grid


@kernel
def label_cells(cloud: Packed, widths: Array, shifts: Array) -> tuple[Array, int]:
    """Number the occupied cells of a grid over x, y, vx and vy. Each mode has a grid of its own."""
    count = len(cloud.mode)
    bits = int(np.log2(count)) + 2
    keys, numbers = np.zeros(1 << bits, np.uint64), np.empty(1 << bits, np.int32)
    labels, found = np.empty(count, np.int32), 0
    across, up, east, north, shift_x, shift_y, shift_east, shift_north = cell_grid(cloud.scale, widths, shifts)
    for i in range(count):
        key = u64(cloud.mode[i]) + u64(1)
        if cloud.mode[i] != LEFT:
            key |= u64(i32(f32(cloud.position[0, i]) * across + shift_x)) << u64(4)
            key |= u64(i32(f32(cloud.position[1, i]) * up + shift_y)) << u64(22)
            key |= u64(i32(f32(cloud.velocity[0, i] + 128) * east + shift_east)) << u64(40)
            key |= u64(i32(f32(cloud.velocity[1, i] + 128) * north + shift_north)) << u64(50)
        slot = (key * u64(0x9E3779B97F4A7C15)) >> u64(64 - bits)
        while keys[slot] != key and keys[slot] != 0:
            slot = (slot + u64(1)) & u64(len(keys) - 1)
        if keys[slot] == 0:
            keys[slot], numbers[slot] = key, found
            found += 1
        labels[i] = numbers[slot]
    return labels, found


@kernel
def share_within(weight: Array, labels: Array, cells: int) -> Array:
    """Each cell's weight, shared equally among its particles."""
    total, members = np.zeros(cells, np.int64), np.zeros(cells, np.int64)
    for i in range(len(weight)):
        total[np.uint32(labels[i])] += i64(weight[i] * f32(MASS_UNIT))
        members[np.uint32(labels[i])] += 1
    each, result = total / (members * MASS_UNIT), np.empty_like(weight)
    for i in range(len(weight)):
        result[i] = each[np.uint32(labels[i])]
    return result
