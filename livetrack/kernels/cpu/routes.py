"""Ways round land, for lines that people look at. This runs on the host."""

import heapq

import numpy as np

from livetrack.kernels.arrays import Array, Raster
from livetrack.kernels.cpu.compiling import f32, i64, kernel
from livetrack.kernels.cpu.lookup import cell_at
from livetrack.kernels.cpu.sight import is_hidden

_STEP_I, _STEP_J = np.array([1, -1, 0, 0]), np.array([0, 0, 1, -1])  # in the order of a neighbour table
_GREED = 1.5  # gives up the very shortest way for a search that stays near the straight line


@kernel
def go_round_land(water: Raster, neighbours: Array, xs: Array, ys: Array) -> tuple[Array, Array, Array]:
    scale = water.grid.per_metre
    came_by = np.zeros(len(neighbours), np.uint8)  # 1 + the side by which the search entered a cell
    points = [(xs[0] * scale, ys[0] * scale, 0.0)]
    for leg in range(len(xs) - 1):
        start, end = (xs[leg] * scale, ys[leg] * scale), (xs[leg + 1] * scale, ys[leg + 1] * scale)
        if _is_blocked(water, start, end):
            corners = _pull_taut(water, _search(water, neighbours, came_by, start, end))
            along = np.zeros(len(corners))
            for n in range(1, len(corners)):
                along[n] = along[n - 1] + np.hypot(corners[n][0] - corners[n - 1][0], corners[n][1] - corners[n - 1][1])
            for n in range(1, len(corners) - 1):
                points.append((corners[n][0], corners[n][1], leg + along[n] / along[-1]))
        points.append((end[0], end[1], leg + 1.0))
    table = np.array(points)
    return table[:, 0] / scale, table[:, 1] / scale, table[:, 2].copy()


@kernel
def _is_blocked(water: Raster, start: tuple[float, float], end: tuple[float, float]) -> bool:
    return is_hidden(water, f32(start[0]), f32(start[1]), f32(end[0]), f32(end[1]), f32(0))


@kernel
def _search(
    water: Raster, neighbours: Array, came_by: Array, start: tuple[float, float], end: tuple[float, float]
) -> list[tuple[float, float]]:
    """A* through the cells, from the end back to the start. Without a way, just the two ends."""
    goal_i, goal_j = int(np.floor(start[0])), int(np.floor(start[1]))
    i, j = int(np.floor(end[0])), int(np.floor(end[1]))
    origin = i64(cell_at(water.grid, f32(i), f32(j)))
    queue, entered, way = [(0.0, 0, origin, i, j)], [origin], [start]
    came_by[origin] = 5
    while queue:
        _, taken, cell, i, j = heapq.heappop(queue)
        if i == goal_i and j == goal_j:
            while cell != origin:
                way.append((i + 0.5, j + 0.5))
                back = (came_by[cell] - 1) ^ 1
                cell, i, j = i64(neighbours[cell, back]), i + _STEP_I[back], j + _STEP_J[back]
            way.append((i + 0.5, j + 0.5))
            break
        for side in range(4):
            other = i64(neighbours[cell, side])
            if other >= 0 and came_by[other] == 0:
                came_by[other] = side + 1
                entered.append(other)
                to_i, to_j = i + _STEP_I[side], j + _STEP_J[side]
                heapq.heappush(
                    queue, (taken + 1 + _GREED * np.hypot(to_i - goal_i, to_j - goal_j), taken + 1, other, to_i, to_j)
                )
    for cell in entered:
        came_by[cell] = 0
    way.append(end)
    return way


@kernel
def _pull_taut(water: Raster, way: list[tuple[float, float]]) -> list[tuple[float, float]]:
    corners = [way[0]]
    for n in range(1, len(way) - 1):
        if _is_blocked(water, corners[-1], way[n + 1]):
            corners.append(way[n])
    corners.append(way[-1])
    return corners
