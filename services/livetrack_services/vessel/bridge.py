"""What the link's threads share: where the vessel is, where it should go, and the fish to show."""

import logging
import math
import threading
import time
from typing import Any, NamedTuple, Self

from livetrack_services.vessel.course import Course, Leg, Place, is_number, read_time

logger = logging.getLogger(__name__)

FIX_LASTS_S = 5.0
_LONGEST_WAYPOINT_S = 3600.0
_CLOCKS_AGREE_S = 30.0
_BETWEEN_WARNINGS_S = 60.0


class Fix(NamedTuple):
    time: float
    place: Place
    velocity: complex = 0  # m/s north + 1j * east


class Target(NamedTuple):
    """A fish, as its latest estimate has it."""

    time: float
    place: Place
    last_heard: float

    @classmethod
    def read(cls, estimate: Any) -> Self | None:
        """None for a fish that has left or is withdrawn. Raises ValueError."""
        if not isinstance(estimate, dict) or (is_number(left := estimate.get("p_left")) and left >= 0.95):  # type: ignore[operator]
            return None
        heard = read_time(estimate["last_heard"]) if estimate.get("last_heard") else -math.inf
        return cls(read_time(estimate.get("time")), Place.read(estimate.get("lon"), estimate.get("lat")), heard)


class Bridge:
    """Ages are kept on the monotonic clock, so that no change to the host's time can prolong a waypoint."""

    def __init__(self) -> None:
        self.targets: dict[str, Target] = {}
        self.linked = False
        self._fix: tuple[Fix | None, float] = None, -math.inf
        self._course: Course | None = None
        self._deadline, self._gps_ahead_s = -math.inf, 0.0
        self._lock, self._said = threading.RLock(), ""
        self._warned: dict[str, float] = {}

    @property
    def fix(self) -> Fix | None:
        """The latest, unless it is stale."""
        fix, taken = self._fix
        return fix if time.monotonic() - taken <= FIX_LASTS_S else None

    def now(self) -> float:
        """By the host's clock or the GPS, whichever is later and so lets a waypoint expire sooner."""
        return time.time() + max(self._gps_ahead_s, 0)

    def take_fix(self, fix: Fix) -> None:
        self._fix, self._gps_ahead_s = (fix, time.monotonic()), fix.time - time.time()
        if abs(self._gps_ahead_s) > _CLOCKS_AGREE_S:
            self.warn("the GPS and this host disagree on the time", f"the GPS is {self._gps_ahead_s:+,.0f} s ahead")

    def take_waypoint(self, waypoint: Any) -> None:
        """Raises ValueError."""
        if (course := Course.read(waypoint)) is None:
            self.stand_down(f"the service says so ({waypoint.get('reason')!r:.60})")
            return
        lasts_s = min(course.expires - self.now(), _LONGEST_WAYPOINT_S)
        if "time" in waypoint:
            lasts_s = min(lasts_s, course.expires - read_time(waypoint["time"]))
        with self._lock:
            self._course, self._deadline = course, time.monotonic() + lasts_s

    def stand_down(self, reason: str) -> None:
        with self._lock:
            self._course = None
            self._say(f"holding: {reason}")

    def leg(self) -> Leg | None:
        """What to steer now, or None to stop. After a stop only a new waypoint moves the vessel again."""
        with self._lock:
            if self._course is None:
                return None
            if time.monotonic() >= self._deadline:
                self.stand_down("the waypoint has expired")
            elif (fix := self.fix) is None:
                self.stand_down("there is no position")
            elif (leg := self._course.leg_from(fix.place)) is None:
                self.stand_down("the vessel is off its route")
            else:
                self._say("following a waypoint")
                return leg
            return None

    def warn(self, trouble: str, detail: str) -> None:
        if time.monotonic() >= self._warned.get(trouble, 0):
            self._warned[trouble] = time.monotonic() + _BETWEEN_WARNINGS_S
            logger.warning("%s (%s)", trouble, detail)

    def _say(self, state: str) -> None:
        if state != self._said:
            self._said = state
            logger.info("%s", state)
