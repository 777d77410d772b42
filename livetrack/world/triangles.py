"""A mesh in local metres, with the index by which kernels find a particle's triangle."""

import math

import numpy as np

from livetrack.kernels.arrays import Array, Triangles
from livetrack.kernels.cpu.mesh import overlaps

_BUCKETS_ACROSS_A_TRIANGLE = 6
_MAX_BUCKETS = 4_000_000

# The outline of water that no mesh bounds.
NO_OUTLINE = Triangles(
    nodes=np.zeros((1, 3), np.int32),
    frames=np.zeros((1, 6), np.float32),
    first=np.zeros(2, np.int32),
    members=np.zeros(1, np.int32),
    covered=np.ones((1, 1), np.uint8),
    west=0.0,
    south=0.0,
    per_metre=1.0,
    inner=0,
)


def index_triangles(x: Array, y: Array, nodes: Array) -> Triangles:
    """`nodes` is [triangle, 3], wound either way. Triangles without an area are left out."""
    x, y = (np.asarray(part, np.float32).astype(float) for part in (x, y))
    twice_area = _twice_area(x, y, nodes)
    nodes = np.where((twice_area < 0)[:, None], nodes[:, ::-1], nodes)[np.abs(twice_area) > 0]
    on_rim = _on_rim(nodes)
    nodes = np.r_[nodes[~on_rim], nodes[on_rim]].astype(np.int32)
    twice_area, inner = _twice_area(x, y, nodes), int((~on_rim).sum())

    (ax, bx, cx), (ay, by, cy) = x[nodes.T], y[nodes.T]
    frames = np.c_[ax, ay, np.c_[cy - ay, ax - cx, ay - by, bx - ax] / twice_area[:, None]]
    west, east, south, north = x[nodes].min(), x[nodes].max(), y[nodes].min(), y[nodes].max()
    width = max(
        math.sqrt(np.median(twice_area)) / _BUCKETS_ACROSS_A_TRIANGLE,
        math.sqrt((east - west) * (north - south) / _MAX_BUCKETS),
    )
    # An empty bucket or two all round catch the positions beyond the mesh.
    west, south, per_metre = (float(np.float32(one)) for one in (west - 1.5 * width, south - 1.5 * width, 1 / width))
    rows, columns = int((north - south) * per_metre) + 3, int((east - west) * per_metre) + 3
    bucket, member, holds_middle = overlaps((x - west) * per_metre, (y - south) * per_metre, nodes, columns)

    counts = np.bincount(bucket, minlength=rows * columns)
    covered = counts > 0
    covered[bucket[member >= inner]] = False
    return Triangles(
        nodes=np.r_[nodes, nodes[:1]],
        frames=np.r_[frames, frames[:1]].astype(np.float32),
        first=np.r_[0, np.cumsum(counts)].astype(np.int32),
        members=np.r_[member[np.argsort(2 * bucket - holds_middle, kind="stable")], np.int32(0)],
        covered=covered.reshape(rows, columns).astype(np.uint8),
        west=west,
        south=south,
        per_metre=per_metre,
        inner=inner,
    )


def _twice_area(x: Array, y: Array, nodes: Array) -> Array:
    (ax, bx, cx), (ay, by, cy) = x[nodes.T], y[nodes.T]
    return (bx - ax) * (cy - ay) - (cx - ax) * (by - ay)


def _on_rim(nodes: Array) -> Array:
    """Whether each triangle has an edge that no other has."""
    following = np.roll(nodes, 1, axis=1)
    edges = np.minimum(nodes, following).astype(np.int64) << 32 | np.maximum(nodes, following)
    _, place, uses = np.unique(edges.ravel(), return_inverse=True, return_counts=True)
    return (uses[place] == 1).reshape(-1, 3).any(axis=1)
