"""From vessels' positions and fish's outlooks to a waypoint for each vessel. In any doubt, the waypoint is a hold."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import shapely

from livetrack.guidance.follow import follow
from livetrack.guidance.orders import Orders
from livetrack.guidance.outlook import SLICES, Outlook
from livetrack.guidance.prospects import Appraisal, Ear, Prospects
from livetrack.guidance.roadmap import MAX_LEG_M, Roadmap, Ways, lengths_along, roadmap_of
from livetrack.guidance.search import Search, search
from livetrack.kernels.arrays import Array
from livetrack.study.study import Study
from livetrack.times import parse_duration, to_datetime

MAX_VESSELS = 8

PAUSED, STALE_POSITION, STALE_ESTIMATE = "paused", "stale position", "stale estimate"
LONE_DETECTION, OUTSIDE, NO_FISH = "lone detection", "outside the safe water", "no fish within reach"
TOO_MANY, FAULT = "too many vessels", "fault"

_LANES_APART = 1.5  # in ranges under way
_WORTH_GOING, _IN_CONTACT = 0.002, 0.5  # chances of hearing the fish
_CLOSE_BY = 4  # ranges
_FASTEST = 1.5  # times the speed that plans assume
_PINGS_ON_STATION = 5  # that a vessel is taken to wait for, at least

State = Literal["search", "follow", "hold"]


class Vessel(NamedTuple):
    name: str
    time: float
    lon: float
    lat: float
    receiver: str | None = None


class Waypoint(NamedTuple):
    vessel: Vessel
    time: float
    expires: float
    state: State
    reason: str | None = None  # for a hold
    fish: str | None = None
    route: Sequence[Sequence[float]] = ()  # lon and lat, from where the vessel was
    p_detect: float = 0.0
    corridor_m: float = 0.0

    def document(self) -> dict[str, Any]:
        """Its own `lon` and `lat` are the end of the first leg, so that to steer straight for them is safe too."""
        lon, lat = self.route[:2][-1] if self.route else (self.vessel.lon, self.vessel.lat)
        times = {"time": to_datetime(self.time), "expires": to_datetime(self.expires)}
        return self._asdict() | times | {"vessel": self.vessel.name, "lon": lon, "lat": lat}


class _Plan(NamedTuple):
    state: State
    route: Array
    prospects: Prospects
    appraisal: Appraisal
    score: float
    search: Search | None = None


class _Memory(NamedTuple):
    """What a vessel was last told to do, which it is slow to give up."""

    time: float = -math.inf
    fish: str | None = None
    following: bool = False
    search: Search | None = None
    roadmap: Roadmap | None = None  # that the search's nodes belong to


def hold(study: Study, vessel: Vessel, now: float, reason: str) -> Waypoint:
    # A vessel that takes no notice of the state must still not sail back to an old position.
    lasts_s = 0 if reason == STALE_POSITION else parse_duration(study.settings.guidance.expires)
    return Waypoint(vessel, now, now + lasts_s, "hold", reason)


def is_fresh(study: Study, vessel: Vessel, now: float) -> bool:
    return abs(now - vessel.time) <= parse_duration(study.settings.guidance.stale_position)


class Planner:
    """Use it from one thread at a time."""

    def __init__(self) -> None:
        self._memories: dict[str, _Memory] = {}

    def target_of(self, vessel: str) -> str | None:
        return self._memories.get(vessel, _Memory()).fish

    def plan(
        self, study: Study, now: float, vessels: Sequence[Vessel], fish: Mapping[str, Outlook | None], orders: Orders
    ) -> list[Waypoint]:
        """`fish` has those that are at large, with None for one that the tracker has no estimate of yet.

        The vessel with the best route gets it, and the others plan again for the water that it leaves.
        """
        waypoints, waiting = [], list[Vessel]()
        for vessel in sorted(vessels):
            fresh, has_room = is_fresh(study, vessel, now), len(waiting) < MAX_VESSELS
            if fresh and has_room and not orders.paused:
                waiting.append(vessel)
            else:
                reason = STALE_POSITION if not fresh else PAUSED if orders.paused else TOO_MANY
                waypoints.append(hold(study, vessel, now, reason))
        self._memories = {one.name: self._memories[one.name] for one in vessels if one.name in self._memories}
        errands = [_Errand(study, now, one, self._memories.get(one.name, _Memory()), fish, orders) for one in waiting]
        claims: dict[str, Array] = {}
        while errands:
            plans = {errand: errand.plan(claims) for errand in errands}
            moving = {errand: plan for errand, plan in plans.items() if isinstance(plan, _Plan)}
            waypoints += [hold(study, one.vessel, now, plan) for one, plan in plans.items() if isinstance(plan, str)]
            if moving:
                errand, plan = max(moving.items(), key=lambda pair: (pair[0].precedence(pair[1]), pair[1].score))
                waypoints.append(errand.waypoint(plan))
                target, following = plan.appraisal.fish, plan.state == "follow"
                self._memories[errand.vessel.name] = _Memory(now, target, following, plan.search, errand.roadmap)
                claims |= plan.prospects.left_open(plan.appraisal)
                if following:
                    claims[target] = np.zeros_like(claims[target])
                del moving[errand]
            errands = list(moving)
        return waypoints


class _Errand:
    """One vessel's part in one round of planning."""

    def __init__(
        self,
        study: Study,
        now: float,
        vessel: Vessel,
        memory: _Memory,
        fish: Mapping[str, Outlook | None],
        orders: Orders,
    ) -> None:
        self._study, self._now, self.vessel, self._memory = study, now, vessel, memory
        self._settings, self._pinned = study.settings.guidance, orders.pinned.get(vessel.name)
        self._fish = {
            name: one for name, one in fish.items() if name not in orders.excluded and self._pinned in (None, name)
        }
        deployment = study.deployment_at(vessel.receiver or "", now)
        self._ear = Ear(self._settings, study.settings.detection, deployment.range_m if deployment else None)
        # One roadmap serves all vessels, so it is laid out for the study's range.
        self.roadmap = roadmap_of(study, _LANES_APART * self._ear._replace(own_range_m=None).range_under_way_m)
        self._start = np.array(study.world.projection.to_metres(vessel.lon, vessel.lat)).clip(-1e9, 1e9)
        self._ways = Ways(self.roadmap, self._start)

    def precedence(self, plan: _Plan) -> tuple[bool, bool]:
        return self._pinned is not None, self._memory.following and plan.appraisal.fish == self._memory.fish

    def plan(self, claims: dict[str, Array]) -> _Plan | str:
        """Or the reason to hold."""
        if not self.roadmap.allows(self._start[None]):
            return OUTSIDE
        usable = {name: one for name, one in self._fish.items() if one and not one.stale}
        if self._memory.fish in self._fish.keys() - usable.keys() or (self._fish and not usable):
            return STALE_ESTIMATE
        doubted = {name for name, one in usable.items() if one.lone_detection}
        if any(self._waits_for(usable[name]) for name in doubted) or (doubted and doubted == usable.keys()):
            return LONE_DETECTION
        outlooks = {name: one for name, one in usable.items() if name not in doubted}
        plan = self._stay(outlooks.get(self._memory.fish or ""), claims) or self._seek(list(outlooks.values()), claims)
        if plan is None or plan.appraisal.p_detect < _WORTH_GOING:
            return NO_FISH
        return plan if self.roadmap.allows(plan.route) else OUTSIDE

    def waypoint(self, plan: _Plan) -> Waypoint:
        route = plan.route
        if len(route) > 1:
            route = shapely.get_coordinates(shapely.LineString(route).simplify(0.01).segmentize(MAX_LEG_M))
        return Waypoint(
            vessel=self.vessel,
            time=self._now,
            expires=self._now + parse_duration(self._settings.expires),
            state=plan.state,
            fish=plan.appraisal.fish,
            route=np.column_stack(self._study.world.projection.to_degrees(*route.T)).round(6).tolist(),
            p_detect=round(min(plan.appraisal.p_detect, 1), 3),
            corridor_m=self._settings.corridor_m,
        )

    def _waits_for(self, outlook: Outlook) -> bool:
        """Whether a fish's lone detection is this vessel's business. Lying still is also the best way to settle it."""
        assert outlook.lone_detection
        close_by = math.dist(outlook.lone_detection.target[:2], self._start) < _CLOSE_BY * self._ear.range_m
        return outlook.fish.id == self._memory.fish or (close_by and not self._memory.following)

    def _stay(self, outlook: Outlook | None, claims: dict[str, Array]) -> _Plan | None:
        """No search can beat a fish that is in hearing."""
        if outlook is None or self._settings.objective != "contact":
            return None
        if math.dist(outlook.place(0, 0)[0], self._start) > _CLOSE_BY * self._ear.range_m:
            return None
        plan = self._follow(Prospects([outlook], self._ear, claims, None), outlook, 0)
        return plan if plan and plan.appraisal.p_detect >= _IN_CONTACT else None

    def _seek(self, outlooks: list[Outlook], claims: dict[str, Array]) -> _Plan | None:
        if not outlooks or not len(self._ways.first_nodes):
            return None
        memory, sweeping = self._memory, []
        prospects = Prospects(outlooks, self._ear, claims, memory.fish)
        if memory.search and memory.roadmap is self.roadmap:
            furthest_m = _FASTEST * self._settings.speed_m_s * max(self._now - memory.time, 0)
            sweeping = memory.search.still_to_sweep(self._start, furthest_m)
        if (found := search(self.roadmap, self._ways, prospects, self._ear, memory.fish, sweeping)) is None:
            return None
        best = found.appraisal
        near = self._follow(prospects, best.outlook, best.seconds)
        if near and near.appraisal.fish == best.fish and near.appraisal.p_detect >= _IN_CONTACT * best.p_detect:
            return near._replace(score=found.score)
        return _Plan("search", found.route, prospects, best, found.score, found)

    def _follow(self, prospects: Prospects, outlook: Outlook, seconds: float) -> _Plan | None:
        if (route := follow(self.roadmap, self._ways, outlook, self._ear, seconds)) is None:
            return None
        wait_s = max(self._ear.horizon_s / (SLICES - 1), _PINGS_ON_STATION * outlook.fish.ping_interval_s)
        appraisal = prospects.appraise(route, wait_s)
        arrived = lengths_along(route)[-1] < _CLOSE_BY * self._ear.range_m
        return _Plan("follow" if arrived else "search", route, prospects, appraisal, appraisal.value)
