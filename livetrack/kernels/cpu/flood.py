"""Floods over the cells of the water. They run on the host, once for a map."""

import numpy as np

from livetrack.kernels.arrays import EAST, NORTH_EAST, UNBOUNDED, Array
from livetrack.kernels.cpu.compiling import inline, kernel

# Columns of a neighbour table, int32 [cell, 4], which holds -1 for a closed side.
TO_EAST, TO_WEST, TO_NORTH, TO_SOUTH = range(4)


@inline
def _around(neighbours: Array, cell: int, place: int) -> int:
    """One of the eight cells around, or -1. A corner counts only if both ways to it are open."""
    if place < 4:
        return neighbours[cell, place]
    across, up = place & 1, 2 + (place >> 1 & 1)
    first, second = neighbours[cell, across], neighbours[cell, up]
    if first < 0 or second < 0 or neighbours[second, across] < 0:
        return -1
    return neighbours[first, up]


@kernel
def open_ways(neighbours: Array) -> Array:
    """Each cell's bits for the sides and the corners that can be crossed."""
    words = np.zeros(len(neighbours), np.uint32)
    for cell in range(len(neighbours)):
        for side in range(4):
            across, up = side & 1, 2 + (side >> 1)
            first, second = neighbours[cell, across], neighbours[cell, up]
            if neighbours[cell, side] >= 0:
                words[cell] |= EAST << side
            if (first >= 0 and neighbours[first, up] >= 0) or (second >= 0 and neighbours[second, across] >= 0):
                words[cell] |= NORTH_EAST << side
    return words


@kernel
def measure_room(neighbours: Array) -> Array:
    """For each cell, how many cells a straight move may go on either axis without meeting a closed side."""
    room = np.full(len(neighbours), UNBOUNDED - 1, np.uint8)
    queue, queued = np.empty(len(neighbours), np.int32), 0
    for cell in range(len(neighbours)):
        for place in range(8):
            if _around(neighbours, cell, place) < 0:
                room[cell], queue[queued] = 0, cell
                queued += 1
                break
    done = 0
    while done < queued:
        cell = queue[done]
        done += 1
        for place in range(8):
            other = _around(neighbours, cell, place)
            if other >= 0 and room[other] > room[cell] + 1:
                room[other], queue[queued] = room[cell] + 1, other
                queued += 1
    return room


@inline
def _push(keys: Array, cells: Array, size: int, key: float, cell: int) -> None:
    while size > 0 and keys[(size - 1) >> 1] > key:
        keys[size], cells[size] = keys[(size - 1) >> 1], cells[(size - 1) >> 1]
        size = (size - 1) >> 1
    keys[size], cells[size] = key, cell


@inline
def _pop(keys: Array, cells: Array, size: int) -> int:
    """Take the least from a binary heap that will then hold `size` entries."""
    least, at = cells[0], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= keys[size]:
            break
        keys[at], cells[at] = keys[child], cells[child]
        at = child
    keys[at], cells[at] = keys[size], cells[size]
    return least


@inline
def _nearer(cost: Array, first: int, second: int) -> float:
    return min(cost[first] if first >= 0 else np.inf, cost[second] if second >= 0 else np.inf)


@kernel
def march(neighbours: Array, crossing_cost: Array, source: int, goal: int) -> Array:
    """The least cost from the source to each cell, by fast marching. It stops at `goal`, unless that is -1."""
    cost = np.full(len(neighbours), np.inf)
    keys, cells = np.empty(4 * len(neighbours) + 1), np.empty(4 * len(neighbours) + 1, np.int32)
    keys[0], cells[0], size = 0.0, source, 1
    while size:
        size -= 1
        reached, cell = keys[0], _pop(keys, cells, size)
        if cost[cell] < np.inf:
            continue
        cost[cell] = reached
        if cell == goal:
            break
        for side in range(4):
            other = neighbours[cell, side]
            if other < 0 or cost[other] < np.inf:
                continue
            a = _nearer(cost, neighbours[other, TO_EAST], neighbours[other, TO_WEST])
            b = _nearer(cost, neighbours[other, TO_NORTH], neighbours[other, TO_SOUTH])
            h = crossing_cost[other]
            arrival = min(a, b) + h if abs(a - b) >= h else (a + b + np.sqrt(2 * h * h - (a - b) ** 2)) / 2
            _push(keys, cells, size, arrival, other)
            size += 1
    return cost


@inline
def _slope(cost: Array, cell: int, ahead: int, behind: int) -> float:
    forward = cost[cell] - cost[ahead] if ahead >= 0 else 0.0
    backward = cost[cell] - cost[behind] if behind >= 0 else 0.0
    return max(forward, 0.0) if forward >= backward else -max(backward, 0.0)


@inline
def _downhill(neighbours: Array, cost: Array, cell: int) -> tuple[float, float]:
    east = _slope(cost, cell, neighbours[cell, TO_EAST], neighbours[cell, TO_WEST])
    north = _slope(cost, cell, neighbours[cell, TO_NORTH], neighbours[cell, TO_SOUTH])
    length = max(np.sqrt(east * east + north * north), 1e-12)
    return east / length, north / length


@kernel
def descent_angles(neighbours: Array, cost: Array, room: Array) -> Array:
    """The way down the cost from each cell, in 256ths of a turn."""
    angles = np.zeros(len(cost), np.uint8)
    for cell in range(len(cost)):
        if cost[cell] == np.inf:
            continue
        east, north = _downhill(neighbours, cost, cell)
        if room[cell] == 0 and cost[cell] > 0:
            # A river one cell wide is a staircase; with the next cell's way too, the mean runs along it.
            side = (
                (TO_EAST if east > 0 else TO_WEST) if abs(east) > abs(north) else (TO_NORTH if north > 0 else TO_SOUTH)
            )
            next_east, next_north = _downhill(neighbours, cost, neighbours[cell, side])
            east, north = east + 0.9 * next_east, north + 0.9 * next_north
        angles[cell] = int(np.floor(np.arctan2(north, east) * 128 / np.pi + 0.5)) & 0xFF
    return angles
