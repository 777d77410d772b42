"""Putting a study's receivers, releases and recaptures in its water."""

import math
from collections.abc import Sequence

from livetrack.errors import InputError
from livetrack.formats.places import SWAP_ADVICE
from livetrack.models.acoustic import Site
from livetrack.models.movement import World
from livetrack.study.fish import Fish
from livetrack.study.maps import MAX_EXTENT_M
from livetrack.study.receivers import Deployment

MAX_INLAND_M = 2000

Point = tuple[float, float]  # in local metres


def nearest_water(world: World, lon: float, lat: float) -> tuple[Point, float]:
    """The point, and how far away it is. Both are infinite for a position far outside the study."""
    point = world.projection.to_metres(lon, lat)
    if not max(map(abs, point)) <= MAX_EXTENT_M:
        return (math.inf, math.inf), math.inf
    afloat = world.water.place(*point)
    return afloat, math.dist(point, afloat)


class Placer:
    """Moves a position on land to the nearest water, and adds to `warnings`. One too far inland is refused."""

    def __init__(self, world: World) -> None:
        self._world = world
        self.warnings: list[str] = []

    def sites(self, deployments: Sequence[Deployment], table: str) -> dict[Deployment, Site]:
        return {
            one: Site(*self.place(one.lon, one.lat, one.label(table)), one.range_m)
            for one in deployments
            if one.lon is not None and one.lat is not None
        }

    def releases(self, fish: Sequence[Fish], table: str) -> dict[str, Point]:
        placed: dict[tuple[float, float], Point] = {}  # so that a shared site gives one warning
        for one in fish:
            if (one.lon, one.lat) not in placed:
                what = f"{table}, row {one.row}: the release of {one.id}"
                placed[one.lon, one.lat] = self.place(one.lon, one.lat, what)
        return {one.id: placed[one.lon, one.lat] for one in fish}

    def recaptures(self, fish: Sequence[Fish], table: str) -> dict[str, Point]:
        placed = {}
        for one in fish:
            if caught := one.recapture:
                what = f"{table}, row {one.row}: the recapture of {one.id}"
                placed[one.id] = self.place(caught.lon, caught.lat, what, MAX_INLAND_M + caught.sd_m)
        return placed

    def place(self, lon: float, lat: float, what: str, limit_m: float = MAX_INLAND_M) -> Point:
        afloat, distance = nearest_water(self._world, lon, lat)
        if distance > MAX_INLAND_M:
            where = "far outside the study"
            if distance < math.inf:
                where = f"on land, {distance / 1000:,.1f} km from the mapped water"
            if abs(lon) <= 90 and nearest_water(self._world, lat, lon)[1] <= MAX_INLAND_M:
                raise InputError(f"{what} is {where}; {SWAP_ADVICE}")
            if distance >= limit_m:
                raise InputError(f"{what} is {where}; correct it, or add its river to the water")
        if distance > 1:
            self.warnings.append(f"{what} is on land, and was moved {distance:,.0f} m to the nearest water")
        return afloat
