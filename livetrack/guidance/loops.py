"""The planner's inner loops. They run on the CPU without the interpreter's lock, whatever the filter's back end."""

import numpy as np

from livetrack.kernels.arrays import Array
from livetrack.kernels.cpu.compiling import f32, helper, kernel

_LEFT_UNHEARD = 0.15  # of the fish at a node that the vessel has passed
_NEXT_MOVE = 0.8  # what the move after a move counts for


@kernel
def listen(
    stops: Array, slices: Array, knots_per_m2: Array, paths: Array, boxes: Array, chances: Array, unheard: Array
) -> Array:
    """The chance that each fish is first heard at each stop, [stop, fish], which is taken out of `unheard`.

    `paths` is [fish, slice, 2, particle], and `boxes` [fish, slice, 4] has their west, south, east and north.
    `chances` is [fish, knot], with knots evenly spaced in the square of the distance.
    """
    found, knots = np.zeros((len(stops), len(paths))), chances.shape[1]
    for fish in range(len(paths)):
        chance, weight = chances[fish], unheard[fish]
        for stop in range(len(stops)):
            x, y, scale = f32(stops[stop, 0]), f32(stops[stop, 1]), f32(knots_per_m2[stop])
            reach, box = np.sqrt(knots / scale), boxes[fish, slices[stop]]
            if box[0] - reach < x < box[2] + reach and box[1] - reach < y < box[3] + reach:
                xs, ys = paths[fish, slices[stop], 0], paths[fish, slices[stop], 1]
                for i in range(len(weight)):
                    knot = ((xs[i] - x) * (xs[i] - x) + (ys[i] - y) * (ys[i] - y)) * scale
                    if knot < knots:
                        heard = weight[i] * chance[int(knot)]
                        weight[i] -= heard
                        found[stop, fish] += heard
    return found


@helper
def _unsearched(nodes: Array, node: int, visited: Array, count: int, width_m: float) -> float:
    share = 1.0
    for earlier in range(count):
        dx, dy = nodes[node, 0] - nodes[visited[earlier], 0], nodes[node, 1] - nodes[visited[earlier], 1]
        if dx * dx + dy * dy < width_m * width_m:
            share *= _LEFT_UNHEARD
    return share


@kernel
def sweep(
    starts: Array, ends: Array, lengths: Array, nodes: Array, density: Array, way: Array, moves: int, spacing_m: float
) -> Array:
    """Go on from the end of a way for so many moves, each chosen for what it and the next one would find.

    The links of node n are `ends` and `lengths` from `starts[n]` to `starts[n + 1]`.
    """
    visited, count = np.empty(len(way) + moves + 1, np.int64), len(way)
    width_m, longest_m = 0.7 * spacing_m, 1.3 * spacing_m
    for i in range(count):
        visited[i] = way[i]
    for _ in range(moves):
        here, best, best_gain = visited[count - 1], -1, 0.0
        for link in range(starts[here], starts[here + 1]):
            if lengths[link] > longest_m:
                continue
            node, then = ends[link], 0.0
            visited[count] = node
            for onward in range(starts[node], starts[node + 1]):
                if lengths[onward] <= longest_m and density[ends[onward]] > then:
                    left = _unsearched(nodes, ends[onward], visited, count + 1, width_m)
                    then = max(then, density[ends[onward]] * left)
            gain = density[node] * _unsearched(nodes, node, visited, count, width_m) + _NEXT_MOVE * then
            if gain > best_gain:
                best, best_gain = node, gain
        if best < 0:
            break
        visited[count] = best
        count += 1
    return visited[len(way) : count]
