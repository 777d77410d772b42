"""What the planner knows of a fish: whether to trust its estimate, and where it may be in the hours to come."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from livetrack.kernels.arrays import Array
from livetrack.times import MINUTE, parse_duration
from livetrack.tracking.evidence import SAME_PING_S, Sighting
from livetrack.tracking.filter import Belief
from livetrack.tracking.follower import Progress
from livetrack.tracking.forecast import living_paths
from livetrack.tracking.shoal import Shoal

SLICES = 25  # of a forecast, from now to the horizon
_PARTICLES_IN_ALL, _FEWEST, _MOST = 50_000, 256, 1024
_CONFIRMED_WITHIN_PINGS, _CONFIRMED_WITHIN_S = 5, 5 * MINUTE


class Forecast(NamedTuple):
    p_alive: float  # and in the study area
    paths: Array  # float32 [slice, 2, particle], NaN for a fish that has died or left


class Outlook:
    """Each part is worked out when it is first wanted. `progress` must not be advanced meanwhile."""

    def __init__(self, shoal: Shoal, fish: str, progress: Progress, now: float, *, among: int) -> None:
        """`among` is the number of fish in the plan, which share its particles."""
        lane, settings = shoal.lanes[fish], shoal.study.settings.guidance
        self.fish, self._shoal, self._progress, self.now = lane.fish, shoal, progress, now
        self._step_s, self._horizon_s = shoal.models.step_s, parse_duration(settings.horizon)
        self._particles = min(max(_PARTICLES_IN_ALL // among, _FEWEST), _MOST)
        closed = progress.step * self._step_s
        self._known_until = lane.newest_ping if closed < lane.newest_ping < closed + self._step_s else closed
        self._follower = shoal.follower(lane.fish)
        self.stale = now - closed > self._step_s + parse_duration(settings.stale_estimate)

    @cached_property
    def lone_detection(self) -> Sighting | None:
        """Its latest detection, while that stands alone and another ping could still confirm it."""
        standing, step = self._progress.standing, self._progress.step + 1
        lone = [*([standing.anchor.sighting] if standing.fallback else []), *standing.suspects]
        patience_s = max(_CONFIRMED_WITHIN_PINGS * self.fish.ping_interval_s, _CONFIRMED_WITHIN_S)
        if self._known_until > self._progress.step * self._step_s:
            for first, *_ in self._follower.filter.evidence.sightings(step, step, self._known_until):
                earlier = [standing.anchor.sighting, *standing.suspects]
                lone = [] if _is_confirmed(first, earlier, patience_s) else [first]
        return lone[-1] if lone and self.now - lone[-1].pings[-1].time < patience_s else None

    @cached_property
    def forecast(self) -> Forecast:
        belief, time = self._belief()
        ahead = (np.linspace(0, self._horizon_s, SLICES) + self.now - time) / self._step_s
        steps = np.rint(ahead).clip(0).astype(int).tolist()
        return Forecast(*living_paths(self._follower.filter, belief, steps, self._particles))

    def place(self, first: int, last: int) -> tuple[Array, float]:
        """The middle of its forecast over some slices, and the radius that holds half of it."""
        points = np.concatenate(self.forecast.paths[first : last + 1], axis=1)
        if not (points := points[:, np.isfinite(points[0])]).size:
            return np.zeros(2), math.inf
        middle = np.median(points, axis=1)
        return middle.astype(float), float(np.median(np.hypot(*(points - middle[:, None]))))

    def _belief(self) -> tuple[Belief, float]:
        progress = self._progress
        time = progress.step * self._step_s if self.lone_detection else self._known_until
        return self._follower.peek(progress, time)[0], time


def _is_confirmed(sighting: Sighting, earlier: list[Sighting], patience_s: float) -> bool:
    if sighting.fix or sighting.is_uplink or sighting.pings[-1].time - sighting.pings[0].time > SAME_PING_S:
        return True
    return any(
        sighting.pings[0].time - one.pings[-1].time < 2 * patience_s
        and math.dist(one.target[:2], sighting.target[:2]) < one.target.reach_m + sighting.target.reach_m
        for one in earlier
        if one.pings
    )
