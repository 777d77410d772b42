"""The water that a vessel may use, and the ways through it. Points are rows of x and y in local metres.

Every leg is tested against the polygons themselves, so no grid's coarseness can put one ashore.
"""

import math
from functools import cached_property, lru_cache

import numpy as np
import shapely
from scipy.sparse import coo_array, csr_array, eye_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from livetrack.kernels.arrays import Array
from livetrack.study.study import Study

MAX_LEG_M = 3000
_MARGIN_M = 2  # for rounded degrees, and for the bend of a leg that is steered as a rhumb line
_ARC_SEGMENTS = 4
_CHORD = math.cos(math.pi / (2 * _ARC_SEGMENTS))  # the least that a buffer's chords keep of its distance
_OPEN_WATER_M = 20_000  # around the receivers and releases of a study with neither water nor an area
_MAX_NODES, _MAX_CELLS = 30_000, 1_000_000
_LINK = 1.8  # in spacings: twelve directions, so a way is at most 4% too long
_LOOK_ON = 14  # nodes, in straightening a way


def roadmap_of(study: Study, spacing_m: float) -> "Roadmap":
    water, (area, no_go), settings = study.world.water.polygon, study.limits, study.settings.guidance
    if water is None and area is None:
        places = shapely.multipoints([*(site[:2] for site in study.sites.values()), *study.releases.values()])
        area = places.buffer(_OPEN_WATER_M).envelope
    return _roadmap(water, area, no_go, settings.clearance_m, settings.corridor_m, spacing_m)


@lru_cache(2)  # a service reads its study again whenever a fish is released
def _roadmap(
    water: shapely.Geometry | None,
    area: shapely.Geometry | None,
    no_go: shapely.Geometry | None,
    clearance_m: float,
    corridor_m: float,
    spacing_m: float,
) -> "Roadmap":
    limits = ((water, clearance_m + _MARGIN_M), (area, _MARGIN_M))
    safe = shapely.intersection_all([_inset(shape, metres) for shape, metres in limits if shape is not None])
    if no_go is not None:
        safe -= _inset(no_go, -clearance_m - _MARGIN_M)
    return Roadmap(safe, corridor_m, spacing_m)


def _inset(shape: shapely.Geometry, metres: float) -> shapely.Geometry:
    """By at least so much, with few corners."""
    tolerance = metres / 40
    rough = shapely.simplify(shape, abs(tolerance))
    moved = shapely.buffer(rough, -(metres + 2 * tolerance) / _CHORD, quad_segs=_ARC_SEGMENTS)
    return shapely.simplify(moved, abs(tolerance))


def lengths_along(route: Array) -> Array:
    return np.r_[0, np.hypot(*np.diff(route, axis=0).T).cumsum()]


def _within(zone: shapely.Geometry, starts: Array, ends: Array) -> Array:
    return shapely.covers(zone, shapely.linestrings(np.stack(np.broadcast_arrays(starts, ends), axis=1)))


class Roadmap:
    """A triangular lattice over the open water, and a chain along each shore that leads through narrows.

    A vessel must be in `safe`. Legs are laid a further `corridor_m` in, so that it may stray by that much.
    Use it from one thread at a time.
    """

    def __init__(self, safe: shapely.Geometry, corridor_m: float, spacing_m: float) -> None:
        self.safe, self._roomy = safe, _inset(safe, corridor_m)
        self.spacing_m = max(
            spacing_m,
            math.sqrt(safe.area / _MAX_NODES),
            safe.length / _MAX_NODES,
            math.sqrt(safe.envelope.area / _MAX_CELLS),
        )
        tolerance = corridor_m / 3
        inner = shapely.simplify(shapely.buffer(self._roomy, -tolerance - 0.5, quad_segs=2), tolerance)
        shapely.prepare([self.safe, self._roomy, inner])
        rings = shapely.get_rings(shapely.get_parts(shapely.segmentize(inner, self.spacing_m)))
        shore, ring = shapely.get_coordinates(rings, return_index=True)
        self.nodes = np.concatenate([shore, self._lattice(inner)])
        # Along a crooked shore only some corners are linked to more than the next.
        squares = np.column_stack([ring, shore // (self.spacing_m / 2)])
        self._hubs = np.r_[np.unique(squares, axis=0, return_index=True)[1], len(shore) : len(self.nodes)]
        self._tree, self._hub_tree = KDTree(self.nodes), KDTree(self.nodes[self._hubs])
        self.graph = self._link(ring)

    def allows(self, route: Array) -> bool:
        """A route, or a single point."""
        return bool(self.safe.covers(shapely.LineString(route) if len(route) > 1 else shapely.Point(route[0])))

    def has_room_at(self, points: Array) -> Array:
        return shapely.contains_xy(self._roomy, *points.T)

    def sees(self, start: Array, ends: Array) -> Array:
        """Whether a leg from one point to each of the others has its full room."""
        return _within(self._roomy, start, ends)

    def nodes_in_sight(self, point: Array) -> Array:
        """Nearby nodes that a vessel can steer straight for, with full room if there are any such."""
        for count in (min(16, len(self.nodes)), min(256, len(self.nodes))):
            near = self._tree.query(point, range(1, count + 1))[1] if count else np.empty(0, int)
            for zone in (self._roomy, self.safe):
                if (seen := _within(zone, point, self.nodes[near])).any():
                    return near[seen]
        return near[:0]

    def nodes_at(self, x: Array, y: Array) -> Array:
        """The node that stands for each position, or the number of nodes where none is near."""
        (west, south), cell_m, owners = self._cells
        rows, columns = owners.shape
        # fmax turns NaN into the rim, which has no node.
        i = np.minimum(np.fmax((x - west) / cell_m, 0), columns - 1).astype(np.int32)
        j = np.minimum(np.fmax((y - south) / cell_m, 0), rows - 1).astype(np.int32)
        return owners[j, i]

    def spread(self, mass: Array, times: int) -> Array:
        """Mass at nodes as a density through the water, smoothed so many times."""
        area = self._areas
        for _ in range(times):
            mass, area = self._smoother @ mass, self._smoother @ area
        return mass / np.maximum(area, self.spacing_m**2 / 4)

    def _lattice(self, zone: shapely.Geometry) -> Array:
        if zone.is_empty:
            return np.empty((0, 2))
        (west, south, east, north), spacing = zone.bounds, self.spacing_m
        x, y = np.meshgrid(np.arange(west, east, spacing), np.arange(south, north, spacing * math.sqrt(0.75)))
        x[1::2] += spacing / 2
        return np.stack([x, y], axis=-1)[shapely.contains_xy(zone, x, y)]

    def _link(self, ring: Array) -> csr_array:
        chain = np.flatnonzero(np.diff(ring) == 0)
        firsts, lasts = np.flatnonzero(np.diff(ring, prepend=-1)), np.flatnonzero(np.diff(ring, append=-1))
        across = self._hubs[self._hub_tree.query_pairs(_LINK * self.spacing_m, output_type="ndarray")]
        pairs = np.concatenate([np.column_stack([chain, chain + 1]), np.column_stack([firsts, lasts]), across])
        count = len(self.nodes)
        start, end = np.divmod(np.unique(pairs.min(axis=1) * count + pairs.max(axis=1)), max(count, 1))
        lengths = np.hypot(*(self.nodes[start] - self.nodes[end]).T) + 1e-3
        to_shore = KDTree(self.nodes[: len(ring)]).query(self.nodes)[0] - self.spacing_m / 2
        clear = lengths < np.maximum(to_shore[start], to_shore[end])
        clear[~clear] = _within(self._roomy, self.nodes[start[~clear]], self.nodes[end[~clear]])
        links = coo_array((lengths[clear], (start[clear], end[clear])), shape=(count, count))
        return (links + links.T).tocsr()

    @cached_property
    def _cells(self) -> tuple[Array, float, Array]:
        """The south-west corner of a grid, its cells' width, and the hub that each belongs to."""
        low, high = self.nodes.min(axis=0) - 3 * self.spacing_m, self.nodes.max(axis=0) + 3 * self.spacing_m
        cell_m = max(self.spacing_m / 2, math.sqrt(np.prod(high - low) / _MAX_CELLS))
        axes = (np.arange(low[axis], high[axis], cell_m) + cell_m / 2 for axis in (0, 1))
        middles = np.stack(np.meshgrid(*axes), axis=-1)
        nearest = self._hub_tree.query(middles, distance_upper_bound=self.spacing_m)[1]
        return low.astype(np.float32), cell_m, np.r_[self._hubs, len(self.nodes)].astype(np.int32)[nearest]

    @cached_property
    def _areas(self) -> Array:
        _, cell_m, owners = self._cells
        return np.bincount(owners.ravel(), minlength=len(self.nodes) + 1)[:-1] * cell_m**2

    @cached_property
    def _smoother(self) -> csr_array:
        weights = self.graph.copy()
        weights.data = np.exp(-((weights.data / self.spacing_m) ** 2))
        return (weights + eye_array(len(self.nodes))).tocsr()


class Ways:
    """The shortest ways from one point."""

    def __init__(self, roadmap: Roadmap, start: Array) -> None:
        self._roadmap, self.start = roadmap, start

    @cached_property
    def first_nodes(self) -> Array:
        return self._roadmap.nodes_in_sight(self.start)

    @property
    def metres(self) -> Array:
        """To each node, and infinity where there is no way."""
        return self._search[0][:-1]

    def nodes_to(self, node: int) -> list[int]:
        way, before = [], self._search[1]
        while 0 <= node < len(self._roadmap.nodes):
            way.append(node)
            node = int(before[node])
        return way[::-1]

    def route_to(self, point: Array) -> Array | None:
        """To a point that has room, or else as near to it as a vessel can get."""
        roadmap, ends = self._roadmap, point[None]
        if roadmap.sees(self.start, ends)[0]:
            return np.array([self.start, point])
        if not len(reached := np.flatnonzero(np.isfinite(self.metres))):
            return None
        last = np.intersect1d(roadmap.nodes_in_sight(point), reached) if roadmap.has_room_at(ends)[0] else reached[:0]
        if len(last):
            node = last[(self.metres[last] + np.hypot(*(roadmap.nodes[last] - point).T)).argmin()]
        else:
            node, ends = reached[np.hypot(*(roadmap.nodes[reached] - point).T).argmin()], ends[:0]
        return self.straightened(np.concatenate([roadmap.nodes[self.nodes_to(node)], ends]))

    def straightened(self, points: Array) -> Array:
        """From the start to the last of a chain of points, without the corners that it does not need."""
        route = [self.start]
        while len(points):
            seen = self._roadmap.sees(route[-1], points[:_LOOK_ON])
            furthest = np.flatnonzero(seen)[-1] if seen.any() else 0
            route.append(points[furthest])
            points = points[furthest + 1 :]
        return np.array(route)

    @cached_property
    def _search(self) -> tuple[Array, Array]:
        graph, first = self._roadmap.graph, self.first_nodes
        lengths = np.hypot(*(self._roadmap.nodes[first] - self.start).T) + 1e-3
        rows = np.r_[graph.data, lengths], np.r_[graph.indices, first], np.r_[graph.indptr, graph.nnz + len(first)]
        count = len(self._roadmap.nodes)
        return dijkstra(csr_array(rows, shape=(count + 1,) * 2), indices=count, return_predecessors=True)
