"""The water of a mesh, as polygons in degrees."""

import numpy as np
import shapely
from numpy.typing import NDArray

from livetrack.ocean.mesh import Mesh

_OFF_THE_NODE = 1e-3  # of an edge, so that shores which pass through a node do not meet there


def water_of(mesh: Mesh, depth_m: NDArray | None = None) -> shapely.MultiPolygon:
    """All of the mesh, or the part where the interpolated depth is above zero. Longitudes are the mesh's own."""
    depth_m = np.ones(len(mesh.lon)) if depth_m is None else depth_m.astype(np.float64)
    places, wet = np.column_stack([mesh.lon, mesh.lat]), depth_m > 0

    def last_water(inside: NDArray[np.int32], towards: NDArray[np.int32]) -> NDArray[np.float64]:
        """How far the water reaches along edges that start in it."""
        ends, dry = places[towards], ~wet[towards]
        inside, towards = inside[dry], towards[dry]
        share = (depth_m[inside] / (depth_m[inside] - depth_m[towards])).clip(_OFF_THE_NODE, 1 - _OFF_THE_NODE)
        ends[dry] = places[inside] + share[:, None] * (places[towards] - places[inside])
        return ends

    # Triangles run anticlockwise, so all of these segments have the water on their left.
    start, end = mesh.triangles.ravel(), np.roll(mesh.triangles, -1, axis=1).ravel()
    leaves, enters = wet[start] & ~wet[end], ~wet[start] & wet[end]
    shore = last_water(start[leaves], end[leaves]), last_water(end[enters], start[enters])
    rim = _unshared(start, end) & (wet[start] | wet[end])
    start, end = start[rim], end[rim]
    inside = np.where(wet[start], start, end)
    border = last_water(inside, start), last_water(inside, end)
    segments = np.concatenate([np.stack(shore, axis=1), np.stack(border, axis=1)])

    forwards = {segment.tobytes() for segment in segments}
    faces = shapely.orient_polygons(shapely.get_parts(shapely.polygonize(shapely.linestrings(segments))))
    return shapely.MultiPolygon(
        [face for face in faces if shapely.get_coordinates(face.exterior)[:2].tobytes() in forwards]
    )


def _unshared(start: NDArray[np.int32], end: NDArray[np.int32]) -> NDArray[np.bool_]:
    """Which edges belong to one triangle only."""
    keys = np.minimum(start, end).astype(np.int64) << 32 | np.maximum(start, end)
    _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[which] == 1
