"""Lines that stay in the water."""

import numpy as np

from livetrack.kernels.arrays import Array
from livetrack.kernels.cpu.routes import go_round_land
from livetrack.world.water import Water


def through_water(water: Water, x: Array, y: Array) -> tuple[Array, Array, Array]:
    """A line through these points, with corners added wherever a leg would cross land.

    Returns x, y, and each point's place among the given ones: 2.5 is half way from the third to the fourth.
    Every point is in the mapped water. A leg may still clip the shore by less than a cell.
    """
    if water.polygon is None or len(x) == 0:
        return x, y, np.arange(len(x), dtype=float)
    x, y, place = go_round_land(water.cells, water.neighbours, *water.all_afloat(x, y))
    return *water.all_afloat(x, y), place
