"""What the filter needs of a movement model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import shapely
from pydantic import Field

from livetrack.kernels.arrays import VX, VY, Array, Cloud, Key, Raster, Triangles, X, Y
from livetrack.kernels.backend import Backend
from livetrack.kernels.cpu.backend import CpuBackend
from livetrack.kernels.cpu.random import normal_pairs
from livetrack.kernels.streams import Stream, stream
from livetrack.models.observation import NO_SILENCE
from livetrack.models.parameters import Parameters, Place
from livetrack.models.remembering import remembering
from livetrack.ocean.activity import Activity
from livetrack.world.projection import Projection
from livetrack.world.triangles import NO_OUTLINE
from livetrack.world.water import Water

_UNREACHABLE_DETOUR = 1e3


@dataclass(frozen=True, eq=False)
class World:
    projection: Projection
    water: Water
    drawn_regions: dict[str, shapely.Geometry] = field(default_factory=dict)
    outline: Triangles = NO_OUTLINE  # the mesh that the water was made from, if any


class MovementParameters(Parameters):
    preset: str
    destination: Place | None = None
    release_sd_m: Annotated[float, Field(ge=0, le=1e6)] = 20
    max_speed_m_s: Annotated[float, Field(gt=0, le=100)] = 3


P = TypeVar("P", bound=MovementParameters)


class Movement(ABC, Generic[P]):
    """A model draws the first cloud, moves a cloud, and says how far a fish tends to get."""

    parameter_class: type[P]
    state_rows: ClassVar[int] = 4
    filter_defaults: ClassVar[dict[str, Any]] = {}
    archival_defaults: ClassVar[dict[str, Any]] = {"model": "andersen"}
    step_among_receivers: ClassVar[str | None] = None  # where its default step is too long to place a detection
    look_ahead_width: ClassVar[float] = 1  # in its own spread
    knows_land: ClassVar[bool] = True
    has_inertia: ClassVar[bool] = True  # whether a particle's velocity says anything about its future
    pools: ClassVar[bool] = True  # whether smoothing may pool weights, or must follow ancestry alone

    def __init__(self, parameters: P, world: World, step_s: int) -> None:
        self.parameters, self.world, self.step_s = parameters, world, float(step_s)
        self.detour = remembering(self._detour, 128)

    @abstractmethod
    def move(self, backend: Backend, cloud: Cloud, key: Key, steps: range, seconds: float, silence: Raster) -> None:
        """Take these steps, each `seconds` long, and after each add `silence` to the log weights."""

    @abstractmethod
    def spread_m(self, seconds: float) -> float:
        """The standard deviation of a displacement on one axis, roughly. It sets scales, not the posterior."""

    def first_cloud(self, key: Key, step: int, count: int, x: float, y: float, sd_m: float) -> Cloud:
        """A cloud on the host, scattered through the water around a point."""
        state = np.zeros((self.state_rows, count), np.float32)
        state[X], state[Y] = x, y
        cloud = Cloud(state, np.zeros(count, np.uint8), np.zeros(count, np.float32))
        once, water = range(step, step + 1), self.world.water.cells
        CpuBackend().move_correlated(cloud, stream(key, Stream.SCATTER), once, 0.0, float(sd_m), 1.0, water, NO_SILENCE)
        state[VX : VY + 1] = normal_pairs(stream(key, Stream.FIRST_VELOCITY), step, count)
        self._start(cloud, key, step)
        return cloud

    @abstractmethod
    def _start(self, cloud: Cloud, key: Key, step: int) -> None:
        """Finish a first cloud, whose velocities arrive as standard normals."""

    def informed(self, activity_in: Callable[[int], Activity]) -> Self:
        """The model for one fish, given what its own tag says about each step."""
        return self

    def resolved_parameters(self) -> P:
        """The parameters, with any whose default depends on the step filled in."""
        return self.parameters

    def velocity(self, backend: Backend, cloud: Cloud) -> Array:
        """Over the ground, [2, particle]."""
        return cloud.state[VX : VY + 1]

    def _effort_to(self, patch: int) -> Array:
        """From each patch, the way to this one in metres, stretched where the going is slow."""
        return self.world.water.patches.distances_to(patch)

    def _detour(self, patch: int) -> Array:
        """For each patch, the effort of getting to this one over the straight distance."""
        patches = self.world.water.patches
        if self.world.water.polygon is None:
            return np.ones(patches.count, np.float32)
        straight = np.hypot(patches.x - patches.x[patch], patches.y - patches.y[patch])
        detour = np.minimum(self._effort_to(patch) / np.maximum(straight, 1), _UNREACHABLE_DETOUR)
        detour[patch] = min(np.delete(detour, patch).min(), 1)
        return detour.astype(np.float32)
