"""The smallest areas that hold a share of a cloud."""

import numpy as np
import shapely
from contourpy import contour_generator
from scipy.ndimage import gaussian_filter

from livetrack.kernels.arrays import Array
from livetrack.world.water import Water

_CELLS = 56
_RIM = 6  # cells round the points, for the blur to fade in
_BLUR = 1.3  # cells


def credible_region(x: Array, y: Array, share: float, water: Water) -> shapely.Geometry:
    """The water, in local metres, where a kernel density of these points is highest and holds `share` of them."""
    wanted = share * len(x)
    for _ in range(3):
        west, south = float(x.min()), float(y.min())
        cell = max(float(x.max()) - west, float(y.max()) - south, 1.0) / _CELLS
        column, row = (((x - west) / cell + _RIM + 0.5).astype(int), ((y - south) / cell + _RIM + 0.5).astype(int))
        columns, rows = column.max() + _RIM + 1, row.max() + _RIM + 1
        counts = np.bincount(row * columns + column, minlength=rows * columns).reshape(rows, columns)
        density = gaussian_filter(counts.astype(float), _BLUR, mode="constant")
        at_points = density[row, column]
        level = np.sort(at_points)[max(len(x) - int(np.ceil(wanted)), 0)]
        inside = at_points >= level
        if max(np.ptp(column[inside]), np.ptp(row[inside])) > _CELLS / 3:
            break
        # A few far points made the grid too coarse for the rest.
        x, y = x[inside], y[inside]
    grid = west + (np.arange(columns) - _RIM) * cell, south + (np.arange(rows) - _RIM) * cell
    outlines = contour_generator(*grid, density, fill_type="OuterOffset").filled(0.98 * level, np.inf)
    rings = (np.split(points, offsets[1:-1]) for points, offsets in zip(*outlines, strict=True))
    region = shapely.simplify(shapely.MultiPolygon([(outer, holes) for outer, *holes in rings]), cell / 6)
    return water.clip(region)
