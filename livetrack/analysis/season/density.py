"""Sums over fish on a grid of squares, which grows coarser as the fish cover more water."""

import math

import numpy as np
import polars as pl

from livetrack.analysis.season.places import DIED, Journey
from livetrack.analysis.season.tables import Tables, table
from livetrack.kernels.arrays import Array
from livetrack.models.movement import World

_CELLS = 48, 256  # the least and the most that may lie along the longer side
_POINTS_IN_A_CELL = 8  # on average, or the map is speckled


class Heap:
    """`cells` has i, j and weight. Cell (i, j) covers x from i to i + 1 widths, and y likewise."""

    def __init__(self, cell_m: float, most_cells: int) -> None:
        self.cell_m, self._most_cells = cell_m, most_cells
        self.cells = pl.DataFrame(schema={"i": pl.Int64, "j": pl.Int64, "weight": pl.Float64})

    def add(self, x: Array, y: Array, weight: Array) -> None:
        if not (used := weight > 0).any():
            return
        i, j = (np.floor(part[used] / self.cell_m).astype(np.int64) for part in (x, y))
        i, j, weight = (np.r_[old.to_numpy(), new] for old, new in zip(self.cells, (i, j, weight[used]), strict=True))
        while max(np.ptp(i), np.ptp(j)) >= self._most_cells:
            i, j, self.cell_m = i // 2, j // 2, 2 * self.cell_m
        sums = np.bincount((i - i.min()) * self._most_cells + j - j.min(), weight)
        across, up = np.divmod(filled := np.flatnonzero(sums), self._most_cells)
        self.cells = pl.DataFrame({"i": across + i.min(), "j": up + j.min(), "weight": sums[filled]})


class Density:
    """Andersen et al.'s (2007) eq. 18: the mean over fish of the time alive in each cell. Also where they died."""

    def __init__(self, world: World, points: float) -> None:
        """`points` is about how many positions all the paths have in the period."""
        self._world, self.fish = world, 0
        cells = int(np.clip(math.sqrt(points / _POINTS_IN_A_CELL), *_CELLS))
        self.hours, self.deaths = Heap(world.water.cell_m, cells), Heap(world.water.cell_m, cells // 2)

    def add(self, journey: Journey) -> None:
        drawn, legs = journey.drawn, journey.leg_h * journey.in_period
        paths = drawn.x.shape[1]
        row_h = (np.pad(legs, ((0, 1), (0, 0))) + np.pad(legs, ((1, 0), (0, 0)))) / 2
        self.hours.add(drawn.x, drawn.y, row_h * journey.alive / paths)
        self.deaths.add(drawn.x[-1], drawn.y[-1], journey.within(DIED)[-1] / paths)
        self.fish += bool(legs.any())

    def tables(self) -> Tables:
        heap = self.hours
        i, j, hours = (column.to_numpy() for column in heap.cells)
        lon, lat = self._world.projection.to_degrees((i + 0.5) * heap.cell_m, (j + 0.5) * heap.cell_m)
        rows = np.column_stack([lon, lat, np.full(len(i), heap.cell_m), hours / max(self.fish, 1), hours / hours.sum()])
        return {"density": table("lon lat cell_m hours share", rows.tolist())}
