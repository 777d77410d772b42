"""A coarse graph of the water, for distances that are wanted often and need not be exact."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from livetrack.kernels.arrays import Array, Grid, Raster
from livetrack.kernels.cpu.flood import TO_EAST, TO_NORTH
from livetrack.world.rasterise import components
from livetrack.world.tiles import cell_at, cell_coordinates

PATCH_CELLS = 8


class Patches:
    """The connected pieces of water within squares of 8 by 8 cells. Patch 0 is all land.

    Links join patches up to two apart, so distances in open water are at most 8% too long.
    """

    def __init__(self, grid: Grid, neighbours: Array, wet: Array) -> None:
        i, j = cell_coordinates(grid)
        inner = np.column_stack([(i + 1) % PATCH_CELLS != 0, (j + 1) % PATCH_CELLS != 0])
        pieces = components(neighbours, inner)
        used = np.zeros(pieces.max() + 1, bool)
        used[pieces[wet]] = True
        label = np.where(wet, np.cumsum(used)[pieces], 0).astype(np.int32)
        self.labels = Raster(grid, label)
        self.width_m = PATCH_CELLS / grid.per_metre
        self.count = int(label.max()) + 1
        self._cells = np.bincount(label, minlength=self.count).clip(1)
        self.x, self.y = (self.mean((part + 0.5) / grid.per_metre) for part in (i, j))

        ahead = neighbours[:, [TO_EAST, TO_NORTH]]
        cell, side = np.nonzero((ahead >= 0) & ~inner)
        ends = label[cell], label[ahead[cell, side]]
        beside = coo_array((np.ones(len(cell), bool), ends), shape=(self.count,) * 2).tocsr()
        self.beside = beside + beside.T
        near = (self.beside + self.beside @ self.beside).tocoo()
        self.start, self.end = near.row[near.row != near.col], near.col[near.row != near.col]
        self.length_m = np.hypot(self.x[self.start] - self.x[self.end], self.y[self.start] - self.y[self.end]) + 1e-3
        self.distances_to = lru_cache(256)(self._distances_to)

    def mean(self, cell_values: Array) -> Array:
        return np.bincount(self.labels.values, cell_values, self.count) / self._cells

    def at(self, x: float, y: float) -> int:
        return int(self.labels.values[cell_at(self.labels.grid, x, y)])

    @cached_property
    def body(self) -> Array:
        """For each patch, a label that is shared by all the water connected to it."""
        return connected_components(self.beside, directed=False)[1]

    @cached_property
    def graph(self) -> csr_array:
        return self.weighted(self.length_m)

    def weighted(self, cost: Array) -> csr_array:
        """The links reversed, so that a search from a patch gives the costs of getting to it."""
        return csr_array((cost, (self.end, self.start)), shape=(self.count,) * 2)

    def _distances_to(self, patch: int) -> Array:
        return dijkstra(self.graph, indices=patch).astype(np.float32)
