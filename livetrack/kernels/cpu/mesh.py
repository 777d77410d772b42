"""Finding a position's triangle in a mesh, and interpolating between its nodes."""

import numpy as np

from livetrack.kernels.arrays import Array, Triangles
from livetrack.kernels.cpu.compiling import BLOCK, f32, helper, i32, inline, kernel, u32, u64

SLACK = f32(1e-5)  # of a triangle's size, so that rounding opens no gap along an edge


@inline
def bucket_of(mesh: Triangles, x: float, y: float) -> int:
    """Positions beyond the buckets take the nearest one, which is empty."""
    rows, columns = mesh.covered.shape
    i = i32(min(max((x - f32(mesh.west)) * f32(mesh.per_metre), f32(0)), f32(columns - 1)))
    j = i32(min(max((y - f32(mesh.south)) * f32(mesh.per_metre), f32(0)), f32(rows - 1)))
    return u32(j * i32(columns) + i)


@inline
def _shares(frames: Array, triangle: int, x: float, y: float) -> tuple[float, float]:
    dx, dy = x - frames[triangle, 0], y - frames[triangle, 1]
    return frames[triangle, 2] * dx + frames[triangle, 3] * dy, frames[triangle, 4] * dx + frames[triangle, 5] * dy


@inline
def _holds(second: float, third: float) -> bool:
    return min(min(second, third), f32(1) - second - third) >= -SLACK


@inline
def find(mesh: Triangles, bucket: int, x: float, y: float) -> tuple[int, float, float]:
    """The triangle, or the spare last one, and the shares of its second and third nodes."""
    for entry in range(mesh.first[bucket], mesh.first[u32(bucket + 1)]):
        triangle = u32(mesh.members[u32(entry)])
        second, third = _shares(mesh.frames, triangle, x, y)
        if _holds(second, third):
            return triangle, second, third
    return u32(len(mesh.nodes) - 1), f32(0), f32(0)


@kernel
def locate(start: int, stop: int, mesh: Triangles, position: Array, triangle: Array, shares: Array) -> None:
    buckets, missed = np.empty(BLOCK, np.uint32), np.empty(BLOCK + 1, np.uint32)
    for first in range(start, stop, BLOCK):
        block = slice(first, min(first + BLOCK, stop))
        _locate_block(
            mesh,
            position[0][block],
            position[1][block],
            buckets,
            missed,
            triangle[block],
            shares[0][block],
            shares[1][block],
        )


@helper
def _locate_block(
    mesh: Triangles, x: Array, y: Array, buckets: Array, missed: Array, triangle: Array, second: Array, third: Array
) -> None:
    """All try their bucket's likeliest triangle, those that miss try the next, and so on, with few branches."""
    count, spare = u64(0), u32(len(mesh.nodes) - 1)
    for i in range(len(x)):
        buckets[i] = bucket_of(mesh, x[i], y[i])
    for i in range(len(x)):
        triangle[i] = mesh.members[u32(mesh.first[buckets[i]])]
    for i in range(len(x)):
        second[i], third[i] = shares = _shares(mesh.frames, u32(triangle[i]), x[i], y[i])
        missed[count] = i
        count += u64(not _holds(*shares))
    rank = u32(1)
    while count:
        tried, count = count, u64(0)
        for n in range(tried):
            one = missed[n]
            entry = u32(mesh.first[buckets[one]] + rank)
            if entry >= u32(mesh.first[u32(buckets[one] + 1)]):
                triangle[one], second[one], third[one] = spare, f32(0), f32(0)
                continue
            triangle[one] = mesh.members[entry]
            second[one], third[one] = shares = _shares(mesh.frames, u32(triangle[one]), x[one], y[one])
            missed[count] = one
            count += u64(not _holds(*shares))
        rank = u32(rank + 1)


@kernel
def interpolate(nodes: Array, values: Array, triangle: Array, shares: Array) -> Array:
    result = np.empty(len(triangle), np.float32)
    for i in range(len(triangle)):
        own = u32(triangle[i])
        a, b, c = values[u32(nodes[own, 0])], values[u32(nodes[own, 1])], values[u32(nodes[own, 2])]
        result[i] = a + shares[0, i] * (b - a) + shares[1, i] * (c - a)
    return result


@kernel
def overlaps(x: Array, y: Array, nodes: Array, columns: int) -> tuple[Array, Array, Array]:
    """Each bucket and triangle that touch, and whether the triangle holds the bucket's middle.

    Nodes are in buckets from the south-west corner, and each triangle's run anticlockwise. This runs once for a mesh.
    """
    found = np.empty((3, 4 * len(nodes) + 1024), np.int32)
    count, margin = 0, 0.02
    for triangle in range(len(nodes)):
        a, b, c = nodes[triangle]
        for j in range(int(min(y[a], y[b], y[c]) - margin), int(max(y[a], y[b], y[c]) + margin) + 1):
            for i in range(int(min(x[a], x[b], x[c]) - margin), int(max(x[a], x[b], x[c]) + margin) + 1):
                touches = holds = True
                for p, q in ((a, b), (b, c), (c, a)):
                    dx, dy = x[q] - x[p], y[q] - y[p]
                    inside = dx * (j + 0.5 - y[p]) - dy * (i + 0.5 - x[p])
                    touches &= inside >= -(0.5 + margin) * (abs(dx) + abs(dy))
                    holds &= inside >= 0
                if touches:
                    if count == found.shape[1]:
                        found = np.concatenate((found, found), axis=1)
                    found[0, count], found[1, count], found[2, count] = j * columns + i, triangle, holds
                    count += 1
    return found[0, :count], found[1, :count], found[2, :count]
