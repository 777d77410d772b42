"""From a weighted cloud to a row of a track."""

from dataclasses import dataclass, fields
from datetime import datetime
from typing import NamedTuple

import numpy as np

from livetrack.kernels.arrays import Array, Packed
from livetrack.kernels.backend import Backend
from livetrack.kernels.cpu.centre import describe, radii
from livetrack.models.movement import World
from livetrack.times import to_datetime
from livetrack.tracking.filter import has_left

SAMPLE = 2048  # points that stand for a cloud; they add about 0.5% of noise to the 95% radius's coverage
_EVENLY_MIXED = np.arange(SAMPLE) * (5**0.5 - 1) / 2 % 1


@dataclass(frozen=True, slots=True)
class Estimate:
    """Where a fish is, given that it is still in the study area.

    The position is the point in water with the least expected distance to the fish. The circles of
    `r50_m` and `r95_m` around it hold 50% and 95% of the probability.
    """

    fish: str
    time: datetime
    lon: float
    lat: float
    r50_m: float
    r95_m: float
    east_m_s: float
    north_m_s: float
    p_alive: float
    p_left: float
    ess: float
    last_heard: datetime | None

    def row(self) -> tuple[object, ...]:
        return tuple(getattr(self, name) for name in TRACK_COLUMNS)


TRACK_COLUMNS = tuple(field.name for field in fields(Estimate))


class Sample(NamedTuple):
    """A cloud, boiled down to equally weighted points in the study area."""

    points: Array  # float32 [4, point]: x, y, vx, vy
    p_dead: float
    p_left: float
    ess: float

    @property
    def gone(self) -> bool:
        return has_left(1 - self.p_dead - self.p_left, self.p_left)


def draw_sample(backend: Backend, cloud: Packed, weights: Array) -> Sample | None:
    alive, dead, left, ess = backend.masses(weights, cloud.mode)
    if ess == 0:
        return None
    total = alive + dead + left
    return Sample(backend.draw_inside(cloud, weights, alive + dead, SAMPLE), dead / total, left / total, ess)


def between(earlier: Sample, later: Sample, fraction: float, world: World) -> Sample:
    """A sample for a time between two steps: a mixture of both, each moved to where the mean has got to.

    Points of the two are not paired, and an average of unrelated points would be too narrow.
    """
    from_later = fraction > _EVENLY_MIXED
    points = np.where(from_later, later.points, earlier.points)
    travel = later.points.mean(axis=1, dtype=float) - earlier.points.mean(axis=1, dtype=float)
    moved = points + (travel[:, None] * (fraction - from_later)).astype(np.float32)
    nearer = earlier if fraction < 0.5 else later
    return nearer._replace(points=np.where(world.water.is_wet(moved[0], moved[1]), moved, points))


def estimate(sample: Sample, world: World, fish: str, time: float, last_heard: float | None) -> Estimate:
    x, y, r50, r95, vx, vy, by_shore = describe(sample.points, world.water.cells)
    if by_shore and (afloat := world.water.afloat(x, y)) != (x, y):
        x, y = afloat
        r50, r95 = radii(sample.points[0], sample.points[1], x, y)
    lon, lat = world.projection.to_degrees(x, y)
    east, north = world.projection.to_compass(vx, vy, lon, lat)
    return Estimate(
        fish=fish,
        time=to_datetime(time),
        lon=round(lon, 6),
        lat=round(lat, 6),
        r50_m=round(r50, 1),
        r95_m=round(r95, 1),
        east_m_s=round(east, 3) + 0.0,  # the sum turns -0.0 into 0.0
        north_m_s=round(north, 3) + 0.0,
        p_alive=round(1 - sample.p_dead, 4),
        p_left=round(sample.p_left, 4),
        ess=round(sample.ess, 1),
        last_heard=None if last_heard is None else to_datetime(last_heard),
    )
