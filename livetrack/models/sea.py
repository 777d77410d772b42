"""A study's ocean fields on its plane, and their values at particles."""

import threading
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from livetrack.kernels.arrays import Array, Places, Triangles
from livetrack.kernels.backend import Backend
from livetrack.ocean.bathymetry import Bathymetry
from livetrack.ocean.coverage import Mapped
from livetrack.ocean.fields import Field
from livetrack.ocean.mesh import Mesh
from livetrack.ocean.series import Recent
from livetrack.ocean.supplied import LikelihoodField
from livetrack.ocean.tides import Tides
from livetrack.world.projection import Projection
from livetrack.world.triangles import index_triangles

_KEPT_BYTES = 256 << 20


@dataclass(eq=False)
class Sea:
    """Any field may be missing. `likelihoods` holds users' own, by the name that the fish table gives."""

    projection: Projection
    bathymetry: Bathymetry | None = None
    temperature: Field | None = None
    salinity: Field | None = None
    tides: Tides | None = None
    likelihoods: dict[str, LikelihoodField] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._indexes: dict[Mesh, Triangles] = {}
        self._lock = threading.Lock()

    def sources(self) -> Iterator[Bathymetry | Field | Tides | LikelihoodField]:
        yield from filter(None, (self.bathymetry, self.temperature, self.salinity, self.tides))
        yield from self.likelihoods.values()

    def by_sensor(self) -> dict[str, Field]:
        """The fields that change with time, by the column of a tag's record that each is compared with."""
        fields = {"temperature_c": self.temperature, "salinity_psu": self.salinity}
        return {sensor: one for sensor, one in fields.items() if one}

    def triangles(self, mesh: Mesh) -> Triangles:
        """Fields on one grid share one index."""
        if known := self._indexes.get(mesh):
            return known
        with self._lock:
            if mesh not in self._indexes:
                twin = next((index for other, index in self._indexes.items() if other.same_as(mesh)), None)
                x, y = self.projection.to_metres(mesh.lon, mesh.lat)
                self._indexes[mesh] = twin or index_triangles(x, y, mesh.triangles)
            return self._indexes[mesh]

    def kept(self, key: Hashable, make: Callable[[], Array]) -> Array:
        """Values at nodes that are wanted again when a gap is run again, or in each trial of a fit."""
        return self._recent.get(key, lambda _: make())

    def at_depth(self, source: Field, time: float, depth_m: float) -> Array:
        return self.kept((source.quantity, time, depth_m), lambda: source.at(time, depth_m))

    @cached_property
    def _recent(self) -> Recent[Array]:
        nodes = max(len(source.mesh.lon) for source in self.sources())
        return Recent(min(max(_KEPT_BYTES // (4 * nodes), 4), 20_000))


class Probe:
    """Reads fields where some particles are. `position` has x and y in its first two rows."""

    def __init__(self, backend: Backend, sea: Sea, position: Array) -> None:
        self.backend, self._sea, self._position = backend, sea, position
        self._located: dict[int, tuple[Mapped, Triangles, Places]] = {}

    def read(self, source: Mapped, values: Array) -> Array:
        """Each particle's value, from float32 values at the source's nodes. It means nothing outside the source."""
        mesh = self._sea.triangles(source.mesh)
        if id(mesh) not in self._located:
            self._located[id(mesh)] = source, mesh, self.backend.locate(mesh, self._position)
        return self.backend.interpolate(mesh, values, self._located[id(mesh)][2])

    def beyond(self) -> Iterator[tuple[Mapped, Array, Array]]:
        """Each source that has particles at its edge, with those that are there or outside, and those outside."""
        for source, mesh, places in self._located.values():
            spare = len(mesh.nodes) - 1
            edge = mesh.inner if source.mesh.gridded else spare  # the rim of a model's mesh is mostly coast
            if int(places.triangle.max()) >= edge:
                yield source, places.triangle >= edge, places.triangle == spare

    def degrees(self) -> tuple[Array, Array]:
        """Each particle's lon and lat, on the host."""
        return self._sea.projection.to_degrees(*self.backend.to_host(self._position)[:2].astype(float))

    def middle_of(self, chosen: Array) -> tuple[float, float]:
        """The lon and lat around which some particles lie."""
        x, y = self.backend.to_host(self._position)[:2, self.backend.to_host(chosen)]
        return self._sea.projection.to_degrees(float(np.median(x)), float(np.median(y)))
