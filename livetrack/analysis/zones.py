"""A study's zones as stretches of water, and the way to its destination."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra, shortest_path
from scipy.spatial import KDTree

from livetrack.kernels.arrays import Array
from livetrack.study.study import Study

NO_ZONE = -1
_SLACK_PATCHES = 2


class Zones:
    """Water belongs to the zone of the receiver that is nearest through water.

    So two zones meet half way between their receivers, as in Høyheim (2020, section 6.3). `names` is in the order of
    the migration if there is a destination, and else in that of the receiver table. It may be empty.
    """

    def __init__(self, study: Study) -> None:
        world, goal = study.world, study.movement().destination
        self._water, self._patches = world.water, world.water.patches
        self.destination = world.water.place(*world.projection.to_metres(goal.lon, goal.lat)) if goal else None
        self._to_go_m = self._patches.distances_to(self._patches.at(*self.destination)) if self.destination else None

        members: dict[str, list[int]] = {}
        for deployment in sorted(study.sites, key=lambda one: one.row):
            if deployment.zone:
                members.setdefault(deployment.zone, []).append(self._patches.at(*study.sites[deployment][:2]))
        self.names = list(members)
        if (to_go_m := self._to_go_m) is not None:
            self.names.sort(key=lambda name: -to_go_m[members[name]].min())
        self.of_patch = self._spread([members[name] for name in self.names])
        self.exit = int(self.of_patch[self._patches.at(*self.destination)]) if self.destination else NO_ZONE
        places = np.reshape([site[:2] for site in study.sites.values()], (-1, 2))
        rows = (deployment.row for deployment in study.sites)
        self.receivers_to_go_m: dict[int, float] = dict(zip(rows, self.to_go_m(*places.T).tolist(), strict=True))

    def at(self, x: Array, y: Array) -> Array:
        """The number of each position's zone. One that is NaN has none."""
        return self.of_patch[self._patch_at(x, y)]

    def to_go_m(self, x: Array, y: Array) -> Array:
        """Through water to the destination, and NaN where there is none or no way to it."""
        if self._to_go_m is None:
            return np.full(np.shape(x), np.nan)
        metres = self._to_go_m[self._patch_at(x, y)]
        return np.where(np.isfinite(metres), metres, np.nan)

    def cross_section(self, x: float, y: float) -> Array:
        """The patches from bank to bank at a point's distance from the destination. Other arms are not part of it."""
        if self._to_go_m is None or not np.isfinite(to_go_m := self._to_go_m[here := self._patches.at(x, y)]):
            return np.empty(0, int)
        band = np.flatnonzero(np.abs(self._to_go_m - to_go_m) <= _SLACK_PATCHES * self._patches.width_m)
        piece = connected_components(self._patches.beside[band][:, band], directed=False)[1]
        return band[piece == piece[band.searchsorted(here)]]

    def on_the_way(self, x: float, y: float) -> Array:
        """For each patch, whether a shortest way from a point to the destination goes through it."""
        if self._to_go_m is None or not np.isfinite(direct_m := self._to_go_m[here := self._patches.at(x, y)]):
            return np.zeros(self._patches.count, bool)
        return self._patches.distances_to(here) + self._to_go_m <= direct_m + self._patches.width_m

    def between(self, start: int, end: int) -> list[int]:
        """The fewest zones that lie on the way from one to another, in order."""
        way, zone = [], self._before[start, end]
        while zone >= 0 and zone != start:
            way.append(int(zone))
            zone = self._before[start, zone]
        return way[::-1]

    def first_rows(self, zone: Array) -> Array:
        """Given paths' zones [row, path], the row by which each has been in each zone, [zone, path], or infinity.

        A path that skips a zone between two rows has passed through it.
        """
        first = np.full((len(self.names), zone.shape[1]), np.inf)
        row, path = np.nonzero((zone != NO_ZONE) & (np.diff(zone, axis=0, prepend=NO_ZONE) != 0))
        start, end = zone[np.maximum(row - 1, 0), path], zone[row, path]
        np.minimum.at(first, (end, path), row)
        for one, other in set(zip(start.tolist(), end.tolist(), strict=True)):
            for passed in self.between(one, other) if one != NO_ZONE else ():
                moved = (start == one) & (end == other)
                np.minimum.at(first[passed], path[moved], row[moved])
        return first

    def _spread(self, members: list[list[int]]) -> Array:
        seeded = np.full(self._patches.count, NO_ZONE, np.int32)
        if not members:
            return seeded
        for number, patches in enumerate(members):
            seeded[patches] = number
        seeds = np.flatnonzero(seeded != NO_ZONE)
        nearest = dijkstra(self._patches.graph, indices=seeds, min_only=True, return_predecessors=True)[2]
        return np.where(nearest >= 0, seeded[nearest.clip(0)], NO_ZONE)

    def _patch_at(self, x: Array, y: Array) -> Array:
        known, patch = np.isfinite(x), np.zeros(np.shape(x), np.int32)
        patch[known] = self._water.values_at(self._patches.labels.values, x[known], y[known])
        if (ashore := known & (patch == 0)).any():  # by rounding, or between two steps
            patch[ashore] = 1 + self._middles.query(np.column_stack([x[ashore], y[ashore]]))[1]
        return patch

    @cached_property
    def _middles(self) -> KDTree:
        return KDTree(np.column_stack([self._patches.x[1:], self._patches.y[1:]]))

    @cached_property
    def _before(self) -> Array:
        """[start, end]: the last zone before the end, on the way from the start."""
        links = self._patches.beside.tocoo()
        one, other = self.of_patch[links.row], self.of_patch[links.col]
        border = (one != other) & (one != NO_ZONE) & (other != NO_ZONE)
        graph = coo_array((np.ones(border.sum()), (one[border], other[border])), shape=(len(self.names),) * 2)
        return shortest_path(graph.tocsr(), unweighted=True, return_predecessors=True)[1]
