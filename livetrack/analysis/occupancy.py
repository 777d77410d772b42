"""Where a fish spent each period: as points, and as regions."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from livetrack.formats.geojson import as_geojson
from livetrack.kernels.arrays import Array
from livetrack.models.movement import World
from livetrack.times import format_time
from livetrack.tracking.estimates import SAMPLE, Sample
from livetrack.tracking.regions import credible_region

LEVELS = (50, 95)
_POINTS_IN_A_PERIOD = 8192
_GOLDEN = 0.618034  # its multiples spread evenly, so each row gives other points of its sample


class Period(NamedTuple):
    start: int
    end: int
    points: Array  # [2, point], equally weighted
    p_inside: float  # the mean over its rows of the chance of being in the study area


class Occupancy:
    """Takes a track's samples, newest first, and keeps a few thousand points for each period."""

    def __init__(self, fish: str, world: World, period_s: int, every_s: int) -> None:
        self._fish, self._world, self._period_s = fish, world, period_s
        self._points_a_row = min(_POINTS_IN_A_PERIOD * every_s / period_s, SAMPLE)
        self._rows: dict[int, list[tuple[Array, float]]] = {}

    def add(self, time: int, sample: Sample) -> None:
        inside = 1 - sample.p_left
        count = math.ceil(self._points_a_row * inside)
        taken = ((np.arange(count) + time * _GOLDEN % 1) * (SAMPLE / count)).astype(int)
        self._rows.setdefault(time // self._period_s, []).append((sample.points[:2, taken], inside))

    def periods(self) -> list[Period]:
        return [
            Period(
                number * self._period_s,
                (number + 1) * self._period_s,
                np.concatenate([points for points, _ in rows], axis=1),
                sum(inside for _, inside in rows) / len(rows),
            )
            for number, rows in sorted(self._rows.items())
        ]

    def regions(self) -> Iterator[dict[str, Any]]:
        """GeoJSON features, the larger region of each period first so that a map draws the smaller on top."""
        for period in self.periods():
            for level in reversed(LEVELS):
                region = credible_region(period.points[0], period.points[1], level / 100, self._world.water)
                about = {
                    "fish": self._fish,
                    "start": format_time(period.start),
                    "end": format_time(period.end),
                    "level": level,
                    "area_km2": round(region.area / 1e6, 6),
                }
                geometry = as_geojson(self._world.projection.shape_to_degrees(region))
                yield {"type": "Feature", "properties": about, "geometry": geometry}
