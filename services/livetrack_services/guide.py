"""Guidance in the service. It sleeps while no vessel reports, and plans on a thread of its own when one does."""

import asyncio
import logging
import math
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np

from livetrack.formats.places import great_circle_m
from livetrack.guidance.orders import Orders
from livetrack.guidance.outlook import Outlook
from livetrack.guidance.planner import (
    FAULT,
    NO_FISH,
    STALE_ESTIMATE,
    STALE_POSITION,
    Planner,
    Vessel,
    Waypoint,
    hold,
    is_fresh,
)
from livetrack.study.study import Study
from livetrack.times import parse_duration
from livetrack.tracking.follower import Progress
from livetrack.tracking.shoal import Shoal
from livetrack_services.clock import Clock
from livetrack_services.journal import Journal, PositionRow
from livetrack_services.metrics import Metrics
from livetrack_services.outbox import Outbox
from livetrack_services.scheduler import Scheduler
from livetrack_services.topics import Topics

logger = logging.getLogger(__name__)

MAX_FISH, MAX_KNOWN_VESSELS = 100, 64
_POSITIONS_RECALLED = 2000
_PATIENCE_S = 1.0  # with a fish that is catching up
_LOOK_S, _RETRY_S = 0.5, 2.0
_RESTS, _LONGEST_REST_S = 4, 5.0  # times as long as it planned, which leaves the rest to the estimates


class Guide:
    def __init__(
        self, journal: Journal, scheduler: Scheduler, clock: Clock, outbox: Outbox, topics: Topics, metrics: Metrics
    ) -> None:
        self._journal, self._scheduler, self._clock = journal, scheduler, clock
        self._outbox, self._topics, self._metrics = outbox, topics, metrics
        stored = journal.setting("guidance")
        self.orders = self._announced = Orders.from_document(stored) if stored else Orders()
        self.vessels: dict[str, Vessel] = {}
        self.waypoints: dict[str, Waypoint] = {}
        self._planner, self._wake = Planner(), asyncio.Event()
        self._planned_under: tuple[Orders, Shoal] | None = None
        self._planned_at, self._retry_at, self._pings = -math.inf, math.inf, list[float]()
        self._fault: str | None = None
        self.notice(journal.latest_positions(_POSITIONS_RECALLED))

    def keep(self, orders: Orders) -> None:
        """Call it on the journal's thread, and then `notice` on the event loop."""
        if orders != self.orders:
            self._journal.save_settings(guidance=orders.document())
            self.orders = orders

    def announce(self) -> None:
        self._announced = self.orders
        self._outbox.put_retained(self._topics.name("guidance", "orders"), self.orders.document())

    def notice(self, positions: Iterable[PositionRow]) -> None:
        for row in positions:
            known, now = self.vessels.get(row.vessel), self._clock.now()
            # A position from the future must not hide the true ones that follow it.
            if known is None or row.time >= known.time or (known.time > now and not is_fresh(self._study, known, now)):
                self.vessels[row.vessel] = Vessel(row.vessel, row.time, row.lon, row.lat, row.receiver)
            if len(self.vessels) > MAX_KNOWN_VESSELS:
                oldest = min(self.vessels.values(), key=lambda vessel: vessel.time).name
                del self.vessels[oldest]
                self.waypoints.pop(oldest, None)
        if self.orders is not self._announced:
            self.announce()
        if self._at_work():
            self._wake.set()

    def is_guided(self, vessel: str) -> bool:
        named = self._study.settings.guidance.vessels
        return named is None or vessel in named

    async def run(self) -> None:
        while True:
            self._wake.clear()
            if (vessels := self._at_work()) and self._is_due(vessels):
                await asyncio.sleep(min(_RESTS * await self._plan(), _LONGEST_REST_S))
            else:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._wake.wait(), _LOOK_S if vessels else None)

    @property
    def _study(self) -> Study:
        return self._scheduler.shoal.study

    def _at_work(self) -> list[Vessel]:
        """The vessels that report, and those that have yet to be told that their reports have stopped."""
        return [
            vessel
            for name, vessel in self.vessels.items()
            if self.is_guided(name)
            and (is_fresh(self._study, vessel, self._clock.now()) or not self._is_stood_down(name))
        ]

    def _is_stood_down(self, vessel: str) -> bool:
        return vessel in self.waypoints and self.waypoints[vessel].reason == STALE_POSITION

    def _is_due(self, vessels: list[Vessel]) -> bool:
        now, study = self._clock.now(), self._study
        return (
            self._planned_under != (self.orders, self._scheduler.shoal)
            or abs(now - self._planned_at) >= parse_duration(study.settings.guidance.every)
            or time.monotonic() >= self._retry_at
            or any(one.name not in self.waypoints or self._is_stood_down(one.name) for one in vessels)
            or not all(is_fresh(study, one, now) for one in vessels)
            or self._pings != self._pings_of_targets(vessels)
        )

    def _pings_of_targets(self, vessels: list[Vessel]) -> list[float]:
        lanes, targets = self._scheduler.shoal.lanes, (self._planner.target_of(one.name) for one in vessels)
        return [lanes[fish].newest_ping for fish in targets if fish in lanes]

    async def _plan(self) -> float:
        """Returns the seconds of work that it took."""
        shoal, orders = self._scheduler.shoal, self.orders
        heads = await self._scheduler.heads(shoal, self._candidates(shoal, orders), _PATIENCE_S)
        vessels, now, started = self._at_work(), self._clock.now(), time.monotonic()
        waypoints = await asyncio.to_thread(self._think, shoal, heads, vessels, now, orders)
        spent_s = time.monotonic() - started
        self._metrics.planning.observe(spent_s)
        if (orders, shoal) != (self.orders, self._scheduler.shoal):
            return 0
        for waypoint in waypoints:
            self._publish(waypoint)
        self._planned_under, self._planned_at, self._pings = (orders, shoal), now, self._pings_of_targets(vessels)
        # Under the clock of the data no time need pass while the tracker catches up.
        passing = (STALE_ESTIMATE, NO_FISH) if len(self._scheduler) else (STALE_ESTIMATE,)
        waits = any(one.reason in passing for one in waypoints)
        self._retry_at = time.monotonic() + _RETRY_S if waits else math.inf
        return spent_s

    def _candidates(self, shoal: Shoal, orders: Orders) -> list[str]:
        """The fish at large that are wanted already, and then those nearest to a vessel."""
        now = self._clock.now()
        vessels = [one for one in self._at_work() if is_fresh(shoal.study, one, now)]
        if orders.paused or not vessels:
            return []
        at_large = [
            fish
            for fish, lane in shoal.lanes.items()
            if lane.fish.released <= now <= shoal.end_of(lane)
            and fish not in orders.excluded
            and lane.fish.pings
            and not (lane.head and lane.head.belief.gone)
        ]
        if len(at_large) <= MAX_FISH:
            return at_large
        wanted, latest = {*orders.pinned.values(), *map(self._planner.target_of, self.vessels)}, self._outbox.latest
        places = (latest[fish].estimate if fish in latest else shoal.lanes[fish].fish for fish in at_large)
        lon, lat = np.transpose([(place.lon, place.lat) for place in places])
        away_m = np.min([great_circle_m(lon, lat, one.lon, one.lat) for one in vessels], axis=0)
        ranked = sorted(zip((fish not in wanted for fish in at_large), away_m, at_large, strict=True))
        return [fish for _, _, fish in ranked[:MAX_FISH]]

    def _think(
        self, shoal: Shoal, heads: Mapping[str, Progress | None], vessels: list[Vessel], now: float, orders: Orders
    ) -> list[Waypoint]:
        try:
            fish = {
                name: Outlook(shoal, name, head, now, among=len(heads)) if head else None
                for name, head in heads.items()
            }
            waypoints, self._fault = self._planner.plan(shoal.study, now, vessels, fish, orders), None
        except Exception as error:  # the tracking must go on
            if repr(error) != self._fault:
                logger.error("planning failed, and the vessels hold: %r", error, exc_info=error)
            self._fault = repr(error)
            reasons = (FAULT if is_fresh(shoal.study, one, now) else STALE_POSITION for one in vessels)
            waypoints = [hold(shoal.study, one, now, reason) for one, reason in zip(vessels, reasons, strict=True)]
        return waypoints

    def _publish(self, waypoint: Waypoint) -> None:
        name, earlier = waypoint.vessel.name, self.waypoints.get(waypoint.vessel.name)
        if waypoint.reason and (earlier is None or earlier.reason != waypoint.reason):
            logger.info("vessel %r holds: %s", name, waypoint.reason)
        self.waypoints[name] = waypoint
        lasts_s = parse_duration(self._study.settings.guidance.expires)
        left_s = lasts_s if waypoint.state == "hold" else waypoint.expires - self._clock.now()
        topic = self._topics.name("vessels", name, "waypoint")
        self._outbox.put_perishable(topic, waypoint.document(), time.monotonic() + left_s)
