"""The one kind of grid: triangles, with values at their corners that vary linearly in between."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array
from scipy.spatial import KDTree

_ON_THE_EDGE = 1e-9  # of a corner's share
_NEAREST_TRIANGLES = 6


@dataclass(frozen=True, eq=False)
class Mesh:
    """`triangles` is int32 [triangle, 3], counted from 0. The readers turn them anticlockwise.

    Longitudes have no jump: on a mesh that crosses the date line they run on past 180.
    """

    lon: NDArray[np.float64]
    lat: NDArray[np.float64]
    triangles: NDArray[np.int32]
    gridded: bool = False  # made from a structured grid, so that its rim is the edge of the data and not a coast

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Mesh, (self.lon, self.lat, self.triangles, self.gridded)  # without the cached indexes

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        return float(self.lon.min()), float(self.lat.min()), float(self.lon.max()), float(self.lat.max())

    def same_as(self, other: "Mesh") -> bool:
        pairs = ((self.lon, other.lon), (self.lat, other.lat), (self.triangles, other.triangles))
        return all(np.array_equal(ours, theirs) for ours, theirs in pairs)

    @cached_property
    def neighbours(self) -> csr_array:
        """[node, node], with a 1 where an edge joins two nodes."""
        first, second = self.triangles.ravel(), np.roll(self.triangles, -1, axis=1).ravel()
        joined = csr_array((np.ones(len(first), bool), (first, second)), shape=(len(self.lon),) * 2)
        return (joined + joined.T).astype(np.float32)

    def locate(self, lon: ArrayLike, lat: ArrayLike) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """Each place's triangle, or -1 outside the mesh, and the shares [place, 3] of its corners."""
        places = self._on_plane(lon, lat)
        found, shares = np.full(len(places), -1), np.zeros((len(places), 3))

        def attempt(which: NDArray[np.intp], triangles: NDArray[np.intp]) -> None:
            tried = _shares(self._plane[self.triangles[triangles]], places[which])
            inside = (tried >= -_ON_THE_EDGE).all(axis=1)
            found[which[inside]], shares[which[inside]] = triangles[inside], tried[inside]

        centres, reach = self._centres
        usable = np.flatnonzero(np.isfinite(places).all(axis=1))
        distance, nearest = centres.query(places[usable], range(1, min(_NEAREST_TRIANGLES, centres.n) + 1))
        for triangles in nearest.T:
            lost = found[usable] < 0
            attempt(usable[lost], triangles[lost])
        # Beside much smaller triangles, the right one need not be among the nearest.
        for place in usable[(found[usable] < 0) & (distance[:, -1] <= reach)]:
            triangles = np.array(centres.query_ball_point(places[place], reach), np.intp)
            attempt(np.full(len(triangles), place), triangles)
        return found, shares

    def interpolate(self, values: NDArray, lon: ArrayLike, lat: ArrayLike) -> NDArray[np.float64]:
        """Node values at these places, and NaN outside the mesh."""
        found, shares = self.locate(lon, lat)
        return np.where(found < 0, np.nan, (values[self.triangles[found]] * shares).sum(axis=1))

    def weights(self, lon: ArrayLike, lat: ArrayLike) -> csr_array:
        """[place, node], so that `weights @ values` interpolates. A place outside takes its nearest node."""
        found, shares = self.locate(lon, lat)
        nodes, outside = self.triangles[found], found < 0
        if outside.any():
            nodes[outside, 0] = KDTree(self._plane).query(self._on_plane(lon, lat)[outside])[1]
            shares[outside] = 1, 0, 0
        starts = np.arange(0, nodes.size + 1, 3)
        return csr_array((shares.ravel(), nodes.ravel(), starts), shape=(len(found), len(self.lon)))

    def nearest_among(self, chosen: NDArray[np.bool_]) -> NDArray[np.intp]:
        """For every node, the nearest chosen one. A chosen node is its own."""
        nearest = np.arange(len(chosen))
        if not chosen.all():
            # Only the rim of the chosen can be nearest, and a tree of a whole sea is slow to search from outside.
            corners = chosen[self.triangles]
            rim = np.unique(self.triangles[corners & ~corners.all(axis=1, keepdims=True)])
            candidates = rim if len(rim) else np.flatnonzero(chosen)
            nearest[~chosen] = candidates[KDTree(self._plane[candidates]).query(self._plane[~chosen])[1]]
        return nearest

    def _on_plane(self, lon: ArrayLike, lat: ArrayLike) -> NDArray[np.float64]:
        west, south, east, north = self.bounds
        squeeze = np.cos(np.radians((south + north) / 2))
        return np.column_stack([unwrap(np.ravel(lon), (west + east) / 2) * squeeze, np.ravel(lat)])

    @cached_property
    def _plane(self) -> NDArray[np.float64]:
        return self._on_plane(self.lon, self.lat)

    @cached_property
    def _centres(self) -> tuple[KDTree, float]:
        """An index of the triangles' centres, and the farthest that a corner lies from its centre."""
        centres = sum(self._plane[corner] for corner in self.triangles.T) / np.float64(3)
        reach = max(np.hypot(*(self._plane[corner] - centres).T).max() for corner in self.triangles.T)
        return KDTree(centres, balanced_tree=False, compact_nodes=False), reach * (1 + _ON_THE_EDGE)


def unwrap(lon: ArrayLike, centre: ArrayLike) -> NDArray[np.float64]:
    """The same longitudes, within 180 degrees of a centre."""
    lon = np.asarray(lon, np.float64)
    return lon + 360 * np.round((np.asarray(centre) - lon) / 360)


def split_cells(rows: int, columns: int) -> NDArray[np.int32]:
    """Two triangles for each cell of a grid whose nodes are numbered row by row."""
    first = np.arange(rows * columns, dtype=np.int32).reshape(rows, columns)[:-1, :-1].reshape(-1, 1)
    return (first + np.array([0, 1, columns + 1, 0, columns + 1, columns], np.int32)).reshape(-1, 3)


def _shares(corners: NDArray[np.float64], places: NDArray[np.float64]) -> NDArray[np.float64]:
    """Barycentric coordinates, from the areas that a place makes with each opposite edge."""
    arms = corners - places[:, None]
    after, before = np.roll(arms, -1, axis=1), np.roll(arms, 1, axis=1)
    areas = after[..., 0] * before[..., 1] - after[..., 1] * before[..., 0]
    return areas / areas.sum(axis=1, keepdims=True)
