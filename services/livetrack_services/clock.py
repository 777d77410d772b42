"""The service's time, and which times in records are too strange to believe."""

import math
import time
from typing import Literal

from livetrack.study.study import Study
from livetrack.times import DAY, MINUTE

ClockKind = Literal["wall", "data"]

AHEAD_OF_WALL_S = 15 * MINUTE
AFTER_END_S, LONGEST_JUMP_S = 30 * DAY, 90 * DAY
_UNSET_BEFORE = 1_041_379_200  # 2003: a clock that was never set counts from 1970 or from 2000


class Clock:
    """The wall clock, or the latest true time in any record that was accepted."""

    def __init__(self, kind: ClockKind, study: Study, latest: float | None) -> None:
        self.kind, self.latest = kind, -math.inf if latest is None else latest
        self.follow(study)

    def follow(self, study: Study) -> None:
        self._end = study.end
        starts = [fish.released for fish in study.fish.values()]
        starts += [one.deployed for one in study.deployments if one.deployed > -math.inf]
        self._earliest = min(_UNSET_BEFORE, min(starts, default=math.inf) - 365 * DAY)
        self._last_start = max(starts, default=math.inf)

    def now(self) -> float:
        return time.time() if self.kind == "wall" else self.latest

    def horizon(self, latest: float) -> float:
        """The furthest that one record may take the clock of the data, given the latest one accepted so far."""
        if self.kind == "wall":
            return math.inf
        return self._end + AFTER_END_S if self._end < math.inf else max(latest, self._last_start) + LONGEST_JUMP_S

    def objection(self, true_time: float, latest: float) -> str | None:
        """Why a record of this time is set aside, given the latest one accepted so far."""
        if true_time < self._earliest:
            return "the time is from a clock that was never set"
        if true_time > time.time() + AHEAD_OF_WALL_S:
            return "the time is in the future"
        if true_time <= self.horizon(latest):
            return None
        if self._end < math.inf:
            return "the time is far in the future: more than 30 days after the study's end"
        return "the time is far in the future: more than 90 days after any record or release (set end to allow it)"
