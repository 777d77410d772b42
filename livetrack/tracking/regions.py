"""The smallest areas that hold a share of a cloud."""

import math

import numpy as np
import shapely
from contourpy import FillType, LineType, SerialContourGenerator, ZInterp

from livetrack.kernels.arrays import Array
from livetrack.kernels.cpu.density import highest_density
from livetrack.world.water import Water


def credible_region(x: Array, y: Array, share: float, water: Water) -> shapely.Geometry:
    """The water, in local metres, where a kernel density of these points is highest and holds `share` of them."""
    density, level, west, south, cell = highest_density(x.astype(float), y.astype(float), math.ceil(share * len(x)))
    row, column = np.indices(density.shape, float)
    # contour_generator would spend longer on looking for masked values than this does on the contour.
    contours = SerialContourGenerator(
        west + cell * column,
        south + cell * row,
        density,
        None,  # type: ignore[arg-type]
        corner_mask=False,
        line_type=LineType.Separate,
        fill_type=FillType.ChunkCombinedOffsetOffset,
        quad_as_tri=False,
        z_interp=ZInterp.Linear,
    )
    (points,), (rings,), (polygons,) = contours.filled(0.98 * level, np.inf)  # type: ignore[misc]
    offsets = rings, polygons, np.array([0, len(polygons) - 1])  # type: ignore[arg-type]
    (region,) = shapely.from_ragged_array(shapely.GeometryType.MULTIPOLYGON, points, offsets)
    return water.clip(shapely.simplify(region, cell / 6, preserve_topology=False) or region)
