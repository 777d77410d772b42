"""The `smolt` preset: a fish that migrates to a destination in bouts, and may die or leave."""

from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.sparse.csgraph import dijkstra

from livetrack.kernels.arrays import DEAD, LEFT, MODES, PACE, RETURNING, VX, VY, Array, Cloud, Key, Raster, Switching
from livetrack.kernels.backend import Backend
from livetrack.kernels.cpu.random import normal_pairs, uniforms
from livetrack.kernels.streams import Stream, stream
from livetrack.models.movement import Movement, MovementParameters, World
from livetrack.models.parameters import Learnable, Parameters, Place
from livetrack.times import DAY, HOUR
from livetrack.world.habitat import OPEN, RIVER, Habitat, survey

MIGRATING, HOLDING, MILLING, ROAMING, WAITING = range(5)

_REST_PERSISTENCE_S = 120
# The speed (m/s) and persistence (s) of a dead fish: some 90 m in a day. With less, a changing range looks like life.
_ADRIFT = (0.02, 120)
_RIVER_SPEED_FACTOR = 2.5

Rate = Annotated[float, Field(ge=1e-4, le=200)]
Hours = Annotated[float, Field(ge=0.05, le=1e4)]
Nocturnal = Annotated[float, Field(ge=-5, le=5), Learnable(1.0, "linear")]


class Behaviour(Parameters):
    """The parameters that may differ by region."""

    speed_m_s: Annotated[float, Field(ge=1e-3, le=10), Learnable(0.8)] = 0.2
    swim_ratio: Annotated[float, Field(ge=0.02, le=20), Learnable(0.7)] = 0.9
    persistence_s: Annotated[float, Field(ge=30, le=1e6), Learnable(0.7)] = 5400
    holds_per_day: Annotated[Rate, Learnable(1.0)] = 0.5
    hold_h: Annotated[Hours, Learnable(0.8)] = 4
    mills_per_day: Rate = 0.5
    mill_h: Hours = 3
    roams_per_day: Annotated[Rate, Learnable(1.0)] = 0.5
    roam_h: Annotated[Hours, Learnable(0.8)] = 10
    nocturnal: Nocturnal = 0
    deaths_per_day: Annotated[float, Field(ge=0, le=5), Learnable(0.8)] = 0.02


class SmoltParameters(MovementParameters, Behaviour):
    regions: dict[str, Behaviour] = Field(default_factory=dict)
    wait_h: Annotated[Hours, Learnable(1.2)] = 96
    wait_nocturnal: Nocturnal = 0
    rest_m_s: Annotated[float, Field(ge=1e-3, le=2), Learnable(1.0)] = 0.05
    waits_per_day: Rate = 0.03
    pace_sd: Annotated[float, Field(ge=0.01, le=1.5), Learnable(0.5)] = 0.3
    pace_persistence_h: Hours = 72
    returns_per_day: Rate = 0.003
    shore_m: Annotated[float, Field(ge=0, le=1e5)] = 150
    exit_radius_m: Annotated[float, Field(ge=0, le=1e6)] = 0  # a study that does not set it works one out

    def behaviour(self, region: str) -> Behaviour:
        """A region's own values, over the general ones. A river carries the fish, faster and straighter."""
        values = {name: getattr(self, name) for name in Behaviour.model_fields}
        if region == RIVER:
            values["speed_m_s"] = min(self.speed_m_s * _RIVER_SPEED_FACTOR, 10)
            values["swim_ratio"] = max(self.swim_ratio / _RIVER_SPEED_FACTOR, 0.02)
        if own := self.regions.get(region):
            values |= own.model_dump(exclude_unset=True)
        return Behaviour(**values)


@lru_cache(4)
def _habitat(world: World, destination: Place | None, exit_radius_m: float, shore_m: float) -> Habitat:
    goal = world.water.place(*world.projection.to_metres(destination.lon, destination.lat)) if destination else None
    return survey(world.water, goal, exit_radius_m=exit_radius_m, shore_m=shore_m, drawn=world.drawn_regions)


class Smolt(Movement[SmoltParameters]):
    parameter_class = SmoltParameters
    state_rows = 5
    look_ahead_width = 2.5  # a narrower one favours fish that are early over those that are on time

    def __init__(self, parameters: SmoltParameters, world: World, step_s: int) -> None:
        super().__init__(parameters, world, step_s)
        self.habitat = _habitat(world, parameters.destination, parameters.exit_radius_m, parameters.shore_m)
        tables = zip(*(self._tables(parameters.behaviour(region)) for region in self.habitat.regions), strict=True)
        drift, swim, persistence, rates, by_night = map(np.array, tables)
        self.tables = Switching(
            drift, swim, persistence, rates, by_night,
            pace_sd=float(parameters.pace_sd),
            pace_persistence_s=float(parameters.pace_persistence_h * HOUR),
            solar_offset_s=world.projection.lon / 360 * DAY,
        )  # fmt: skip
        self._cruise_m_s = drift[:, MIGRATING] + swim[:, MIGRATING]
        self._open_cruise_m_s = float(self._cruise_m_s[self.habitat.regions.index(OPEN)])

    def _tables(self, here: Behaviour) -> tuple[Array, Array, Array, Array, Array]:
        drift, swim, persistence = np.zeros(MODES), np.zeros(MODES), np.full(MODES, 60.0)
        drift[MIGRATING] = here.speed_m_s if self.parameters.destination else 0
        wander = here.speed_m_s * here.swim_ratio
        swim[MIGRATING], persistence[MIGRATING] = wander, here.persistence_s
        swim[MILLING], persistence[MILLING] = wander, here.persistence_s / 4
        swim[[ROAMING, RETURNING]], persistence[[ROAMING, RETURNING]] = wander * 1.25, here.persistence_s * 2
        swim[[HOLDING, WAITING]], persistence[[HOLDING, WAITING]] = self.parameters.rest_m_s, _REST_PERSISTENCE_S
        swim[DEAD], persistence[DEAD] = _ADRIFT

        per_day, by_night = np.zeros((MODES, MODES)), np.zeros((MODES, MODES))
        for pause, starts, hours in (
            (HOLDING, here.holds_per_day, here.hold_h),
            (MILLING, here.mills_per_day, here.mill_h),
            (ROAMING, here.roams_per_day, here.roam_h),
            (WAITING, self.parameters.waits_per_day, self.parameters.wait_h),
        ):
            per_day[MIGRATING, pause], per_day[pause, MIGRATING] = starts, 24 / hours
        by_night[HOLDING, MIGRATING], by_night[MIGRATING, HOLDING] = here.nocturnal, -here.nocturnal
        by_night[WAITING, MIGRATING] = self.parameters.wait_nocturnal
        per_day[:DEAD, DEAD] = here.deaths_per_day
        per_day[LEFT, RETURNING], per_day[RETURNING, ROAMING] = (self.parameters.returns_per_day, 24 / here.roam_h)
        return drift, swim, persistence, per_day / DAY, by_night

    def regions_in_use(self) -> list[str]:
        return [self.habitat.regions[number] for number in np.unique(self.habitat.patch_region[1:])]

    def move(self, backend: Backend, cloud: Cloud, key: Key, steps: range, seconds: float, silence: Raster) -> None:
        backend.move_switching(cloud, key, steps, self.step_s, seconds, self.tables, self.habitat.cells, silence)

    def velocity(self, backend: Backend, cloud: Cloud) -> Array:
        return backend.ground_velocity(cloud, self.tables, self.habitat.cells)

    def spread_m(self, seconds: float) -> float:
        return 0.4 * self._open_cruise_m_s * seconds

    def _start(self, cloud: Cloud, key: Key, step: int) -> None:
        """Half of the fish wait before they set off; the rest start in any way."""
        choice = uniforms(stream(key, Stream.FIRST_MODE), step, len(cloud))
        cloud.mode[:] = np.searchsorted([0.2, 0.4, 0.45, 0.5], choice)
        cloud.state[PACE] = self.parameters.pace_sd * normal_pairs(stream(key, Stream.FIRST_PACE), step, len(cloud))[0]
        region = self.habitat.patch_region[self.world.water.patches.at(*cloud.state[:2, 0])]
        cloud.state[VX : VY + 1] *= self.tables.swim_m_s[region, cloud.mode]

    def _effort_to(self, patch: int) -> Array:
        """Going with the migration is quick, and going against it slow."""
        patches, habitat = self.world.water.patches, self.habitat
        region = habitat.patch_region[patches.start]
        seaward = (habitat.patch_to_go_m[patches.start] - habitat.patch_to_go_m[patches.end]) / patches.length_m
        speed = self.tables.swim_m_s[region, MIGRATING] + self.tables.drift_m_s[region, MIGRATING] * seaward.clip(0, 1)
        speed = np.maximum(speed, self._cruise_m_s[region] / 3)
        return dijkstra(patches.weighted(patches.length_m * self._open_cruise_m_s / speed), indices=patch)
