"""What a migrating fish finds in each cell: the way to its destination, and the region that it is in."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.sparse.csgraph import connected_components, dijkstra

from livetrack.kernels.arrays import EXIT, FLOW_SHIFT, REGION_MASK, REGION_SHIFT, ROOM_MASK, Array, Raster
from livetrack.kernels.cpu import flood
from livetrack.world.water import Water

OPEN, RIVER = "open", "river"
MAX_DRAWN_REGIONS = REGION_MASK - 1
RIVER_WIDTH_M = 400
RIVER_LENGTH_M = 1500  # shorter narrows are coves and sounds


@dataclass(frozen=True)
class Habitat:
    cells: Raster  # the water's cells, with their direction, region and exit filled in
    regions: tuple[str, ...]
    patch_region: Array
    patch_to_go_m: Array  # through water to the destination; 0 where there is none, or no way to it


def region_names(drawn: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys([OPEN, RIVER, *drawn]))


def survey(
    water: Water,
    destination: tuple[float, float] | None,
    *,
    exit_radius_m: float,
    shore_m: float,
    drawn: dict[str, shapely.Geometry],
) -> Habitat:
    patches = water.patches
    regions = region_names(drawn)
    patch_region = _is_river(water).astype(np.uint32)
    for name, shape in drawn.items():
        patch_region[shapely.contains_xy(shape, patches.x, patches.y)] = regions.index(name)
    words = water.cells.values | (patch_region[patches.labels.values] << REGION_SHIFT)
    to_go = np.zeros(patches.count)
    if destination is not None:
        to_go = np.nan_to_num(patches.distances_to(patches.at(*destination)), posinf=0)
        # Water near the shore costs more, which turns the way down the cost away from it.
        cost = flood.march(
            water.neighbours, 1.0 + shore_m / water.room_m.astype(float), water.cell_of(*destination), -1
        )
        angles = flood.descent_angles(water.neighbours, cost, (words & ROOM_MASK).astype(np.uint8))
        words |= angles.astype(np.uint32) << FLOW_SHIFT
        radius = max(exit_radius_m, 2 * water.cell_m)
        x, y = water.centres()
        near = np.hypot(x - destination[0], y - destination[1]) <= radius
        near &= np.isfinite(cost) & (to_go[patches.labels.values] <= radius + 2 * patches.width_m)
        words[near] |= EXIT
    return Habitat(Raster(water.cells.grid, words), regions, patch_region, to_go)


def _is_river(water: Water) -> Array:
    """For each patch, whether it is part of a long and narrow stretch of water."""
    patches = water.patches
    if water.polygon is None:
        return np.zeros(patches.count, bool)
    half_width_m = np.clip(RIVER_WIDTH_M / 2, water.cell_m, (ROOM_MASK - 1) * water.cell_m)  # as cells can measure it
    wide = np.unique(patches.labels.values[water.room_m >= half_width_m])
    if len(wide) == 0:
        return np.ones(patches.count, bool)
    from_wide = dijkstra(patches.graph, indices=wide, min_only=True)
    narrow = np.flatnonzero(from_wide > RIVER_WIDTH_M * 0.75)
    stretch = connected_components(patches.beside[narrow][:, narrow], directed=False)[1]
    river = np.zeros(patches.count, bool)
    river[narrow] = np.isin(stretch, stretch[from_wide[narrow] > RIVER_LENGTH_M])
    return river
