"""From a polygon of water to cells whose sides are open or closed.

A side is open where water touches it, so a river narrower than a cell stays connected. A cell that a
strip of land cuts in two keeps only its larger part, so a pier narrower than a cell stays a wall.
"""

import numpy as np
import shapely
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from livetrack.kernels.arrays import BANK_MASK, TILE, TILE_BITS, Array, Grid
from livetrack.kernels.cpu.flood import TO_EAST, TO_NORTH, TO_SOUTH, TO_WEST
from livetrack.world.tiles import cell_coordinates, cell_count, cell_index, grid_over

_TOUCH = 1e-7  # cells


def rasterise(polygon: shapely.Geometry, cell_m: float) -> tuple[Grid, Array, Array]:
    """The grid, each cell's neighbours through open sides, and the direction of its bank's normal."""
    shape = shapely.transform(polygon, lambda points: points / cell_m)
    start, end = _segments(shape)
    row, row_x = _crossings(start, end)
    column, column_y = _crossings(start[:, ::-1], end[:, ::-1])
    south_j, south_i = _wet_sides(row, row_x)
    west_i, west_j = _wet_sides(column, column_y)
    grid = grid_over(np.r_[south_i, south_i, west_i, west_i - 1], np.r_[south_j, south_j - 1, west_j, west_j], cell_m)

    neighbours = np.full((cell_count(grid), 4), -1, np.int32)
    above, below = cell_index(grid, south_i, south_j), cell_index(grid, south_i, south_j - 1)
    neighbours[above, TO_SOUTH], neighbours[below, TO_NORTH] = below, above
    right, left = cell_index(grid, west_i, west_j), cell_index(grid, west_i - 1, west_j)
    neighbours[right, TO_WEST], neighbours[left, TO_EAST] = left, right

    at_i, at_j = np.floor(row_x).astype(np.int64), np.floor(column_y).astype(np.int64)
    crossed = cell_index(grid, np.r_[at_i, at_i, column, column - 1], np.r_[row, row - 1, at_j, at_j])
    cells, crossings = np.unique(crossed[crossed >= TILE * TILE], return_counts=True)
    _close_thin_land(shape, grid, neighbours, cells[crossings >= 4])
    return grid, neighbours, _bank_angles(grid, start, end)


def components(neighbours: Array, keep: Array | None = None) -> Array:
    """A label for each cell, shared by those that open sides join. `keep` [cell, 2] picks east and north sides."""
    ahead = neighbours[:, [TO_EAST, TO_NORTH]]
    cell, side = np.nonzero(ahead >= 0 if keep is None else (ahead >= 0) & keep)
    links = coo_array((np.ones(len(cell), bool), (cell, ahead[cell, side])), shape=(len(neighbours),) * 2)
    return connected_components(links, directed=False)[1]


def _segments(shape: shapely.Geometry) -> tuple[Array, Array]:
    points, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(shape)), return_index=True)
    same = ring[1:] == ring[:-1]
    return points[:-1][same], points[1:][same]


def _runs(first: Array, counts: Array) -> tuple[Array, Array]:
    """For runs of consecutive integers: the run that each belongs to, and the integers."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) + np.repeat(first - (np.cumsum(counts) - counts), counts)


def _crossings(start: Array, end: Array) -> tuple[Array, Array]:
    """Where the shore crosses the lines y = j, as j and x in order. Water lies between each pair."""
    low = np.ceil(np.minimum(start[:, 1], end[:, 1])).astype(np.int64)
    high = np.ceil(np.maximum(start[:, 1], end[:, 1])).astype(np.int64)
    segment, line = _runs(low, high - low)
    a, b = start[segment], end[segment]
    x = a[:, 0] + (line - a[:, 1]) / (b[:, 1] - a[:, 1]) * (b[:, 0] - a[:, 0])
    order = np.lexsort((x, line))
    return line[order], x[order]


def _wet_sides(line: Array, x: Array) -> tuple[Array, Array]:
    first, last = np.floor(x[::2]).astype(np.int64), np.floor(x[1::2]).astype(np.int64)
    stretch, along = _runs(first, last - first + 1)
    return line[::2][stretch], along


def _bank_angles(grid: Grid, start: Array, end: Array) -> Array:
    along = end - start
    length = np.hypot(*along.T)
    counts = np.ceil(2 * length).astype(np.int64)
    segment, sample = _runs(np.zeros_like(counts), counts)
    points = np.floor(start[segment] + along[segment] * ((sample + 0.5) / counts[segment])[:, None]).astype(np.int64)
    rows, columns = grid.tiles.shape
    i = points[:, 0].clip(grid.i0, grid.i0 + columns * TILE - 1)  # a pond inside one cell has no tile
    j = points[:, 1].clip(grid.j0, grid.j0 + rows * TILE - 1)
    cell, weight = cell_index(grid, i, j), length[segment] / counts[segment]
    # Doubled angles let the two banks of a narrow river add up, where their directions would cancel.
    doubled = 2 * np.arctan2(along[segment, 1], along[segment, 0])
    sine, cosine = (np.bincount(cell, weight * part(doubled), cell_count(grid)) for part in (np.sin, np.cos))
    normal = np.arctan2(sine, cosine) / 2 + np.pi / 2
    return (np.rint(normal * 32 / np.pi).astype(np.int64) & BANK_MASK).astype(np.uint8)


def _close_thin_land(shape: shapely.Geometry, grid: Grid, neighbours: Array, doubtful: Array) -> None:
    i, j = cell_coordinates(grid)
    bodies = shapely.STRtree(shapely.get_parts(shape))
    kept, one_body = {}, {}
    for tile in np.unique(doubtful >> 2 * TILE_BITS) << 2 * TILE_BITS:
        box = shapely.box(i[tile] - 1, j[tile] - 1, i[tile] + TILE + 1, j[tile] + TILE + 1)
        local = shapely.intersection(bodies.geometries[bodies.query(box)], box)
        for cell in doubtful[(doubtful >= tile) & (doubtful < tile + TILE * TILE)]:
            square = shapely.box(i[cell], j[cell], i[cell] + 1, j[cell] + 1)
            pieces, body = shapely.get_parts(shapely.intersection(local, square), return_index=True)
            area = shapely.area(pieces)
            if (area > 0).sum() > 1:
                kept[cell], one_body[cell] = pieces[area.argmax()], len(set(body[area > 0])) == 1

    closed = []
    for cell, piece in kept.items():
        for side, other in enumerate(neighbours[cell].tolist()):
            if other < 0:
                continue
            beyond = kept.get(other) or shapely.box(i[other], j[other], i[other] + 1, j[other] + 1)
            if piece.distance(beyond) > _TOUCH:
                neighbours[cell, side] = neighbours[other, side ^ 1] = -1
                if one_body[cell] and one_body.get(other, True):
                    closed.append((cell, side, other))
    if closed:
        _reconnect(neighbours, closed)


def _reconnect(neighbours: Array, closed: list[tuple[int, int, int]]) -> None:
    """Open again the sides without which one body of water would fall apart: a leak does less harm."""
    label = components(neighbours)
    joined = DisjointSet(label[[cell for first, _, second in closed for cell in (first, second)]])
    for cell, side, other in closed:
        if joined.merge(label[cell], label[other]):
            neighbours[cell, side], neighbours[other, side ^ 1] = other, cell
