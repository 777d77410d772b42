"""The health of receivers, from their heartbeats."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from livetrack.formats.tag_codes import receiver_identity
from livetrack.study.study import Study
from livetrack.times import DAY, HOUR
from livetrack.tracking.outputs import Event
from livetrack_services.journal import Batch, Journal
from livetrack_services.outbox import RECEIVER_BACK, RECEIVER_SILENT

_MISSED_BEATS = 3
_DRIFT_DAYS = 14


@dataclass(frozen=True)
class Health:
    state: str  # reporting, silent, no heartbeats, logger or not deployed
    last_heartbeat: float | None
    lag_s: float | None  # how far its reports are behind the service's clock
    last_gap: float | None = None  # the end of the latest period that its heartbeats do not vouch for


class Receivers:
    """`reported` and `gaps` are keyed as the receivers spelt themselves."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self.reported, self.gaps = journal.reported(), journal.gaps()
        self._intervals: dict[str, float] = {}  # the usual time between each one's heartbeats
        self._spellings: dict[str, set[str]] = defaultdict(set)
        for receiver in self.reported:
            self._spellings[receiver_identity(receiver).number].add(receiver)
        sql = "SELECT detail, kind FROM events WHERE fish = '' ORDER BY seq"
        self.silent = {receiver for receiver, kind in dict(journal.db.query(sql)).items() if kind == RECEIVER_SILENT}

    def notice(self, fresh: Batch) -> None:
        self.gaps = self.gaps | fresh.gaps
        for receiver, time in fresh.heartbeats:
            if receiver not in self.reported:
                self._spellings[receiver_identity(receiver).number].add(receiver)
            self.reported[receiver] = max(time, self.reported.get(receiver, time))
            self._intervals.pop(receiver, None)

    def health(self, study: Study, receiver: str, now: float) -> Health:
        current = [one for one in study.deployments_of(receiver) if one.deployed <= now <= one.recovered]
        spelling = self._spelling(receiver)
        logged = self.reported.get(spelling)
        last = None if logged is None else study.locate(receiver, logged)[1]
        lag_s = None if last is None else round(now - last, 3)
        if not current or not current[-1].live:
            return Health("logger" if current else "not deployed", last, lag_s)
        if last is None:
            return Health("no heartbeats", None, None)
        overdue = now - max(last, current[-1].deployed)
        silent = overdue > HOUR and overdue > _MISSED_BEATS * self._interval(spelling)
        gaps = self.gaps.get(spelling, np.empty((0, 2)))
        last_gap = study.locate(receiver, float(gaps[:, 1].max()))[1] if len(gaps) else None
        return Health("silent" if silent else "reporting", last, lag_s, last_gap)

    def changes(self, study: Study, now: float) -> list[Event]:
        """Events for the receivers that have fallen silent or come back."""
        events = []
        for receiver in sorted({one.receiver for one in study.deployments} | self.silent):
            state = self.health(study, receiver, now).state
            if (state == "silent") != (receiver in self.silent):
                self.silent ^= {receiver}
                if state in ("silent", "reporting"):
                    events.append(
                        Event(round(now, 3), "", RECEIVER_SILENT if state == "silent" else RECEIVER_BACK, receiver)
                    )
        return events

    def clock_error(self, receiver: str) -> tuple[float | None, float | None]:
        """Seconds that a receiver's clock is ahead of the wall, and seconds that it gains in a day.

        A link can only delay a heartbeat, so each hour's quickest one is the fairest reading.
        """
        sql = (
            "SELECT max(time - arrived), arrived FROM heartbeats WHERE receiver = ? AND time > ? "
            "GROUP BY CAST(arrived / 3600 AS INTEGER) ORDER BY arrived"
        )
        spelling = self._spelling(receiver)
        readings = self._journal.db.query(sql, (spelling, self.reported.get(spelling, 0) - _DRIFT_DAYS * DAY))
        if len(readings) < 6:
            return (round(max(readings[-2:])[0], 3) if readings else None), None
        ahead, arrived = np.array(readings).T
        days, (first, second) = (arrived - arrived[-1]) / DAY, np.triu_indices(len(readings), 1)
        slope = np.median((ahead[second] - ahead[first]) / (days[second] - days[first]))  # Theil-Sen ignores backlogs
        offset = np.median(ahead - slope * days)
        return round(float(offset), 3), round(float(slope), 3)

    def _spelling(self, receiver: str) -> str:
        """As in its latest heartbeat."""
        identity = receiver_identity(receiver)
        same = [
            one for one in tuple(self._spellings.get(identity.number, ())) if receiver_identity(one).agrees(identity)
        ]
        return max(same, key=lambda one: self.reported.get(one, 0), default=receiver)

    def _interval(self, receiver: str) -> float:
        if (interval := self._intervals.get(receiver)) is None:  # one look, since `notice` runs on another thread
            sql = "SELECT time FROM heartbeats WHERE receiver = ? ORDER BY time DESC LIMIT 6"
            times = [time for (time,) in self._journal.db.query(sql, (receiver,))]
            interval = float(np.median(-np.diff(times))) if len(times) > 1 else DAY / _MISSED_BEATS
            self._intervals[receiver] = interval
        return interval
