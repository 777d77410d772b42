"""Receivers that vessels carry: where they heard a tag, and where they listened in each step."""

import math
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from livetrack.models.acoustic import Site
from livetrack.study.study import Study
from livetrack.study.wakes import MAX_GAP_S, NEAR_S, Wake
from livetrack.times import HOUR
from livetrack.tracking.log import Heard, Log

_TICK_S, _MAX_TICKS = 10, 2000
_SPACING = 0.75  # of stations, in ranges
_MAX_STATIONS = 48  # of one receiver in one step
_STEPS_REMEMBERED = 50_000


class Station(NamedTuple):
    """A short stretch of a receiver's track, as if it had stood at the middle of it."""

    receiver: str
    time: float
    seconds: float
    site: Site
    live: bool


class Carried:
    """A step's stations depend only on the positions within it, so a position that is on time rewinds no fish."""

    def __init__(self, study: Study, log: Log) -> None:
        self._study, self._log, self._step_s = study, log, study.settings.filter.step_s
        self._stations: dict[int, list[Station]] = {}  # shared by all fish
        self._revision, self._lock = 0, threading.Lock()

    def placed(self, heard: Sequence[Heard]) -> Sequence[Heard]:
        """The records, with a place on their receiver's track for those that need one."""
        if not self._log.has_positions:
            return heard
        visits = defaultdict(list)
        for number, (logged, receiver, lon, _, _) in enumerate(heard):
            if lon is None and (time := self._time_aboard(receiver, logged)) is not None:
                visits[self._study.receivers.name(receiver), time // HOUR].append((number, time))
        heard = list(heard)
        for (receiver, _), visit in visits.items():
            numbers, times = zip(*visit, strict=True)
            fixes = self._fixes(min(times) - MAX_GAP_S, max(times) + MAX_GAP_S)[receiver]
            for number, place in zip(numbers, Wake(self._study, fixes).degrees_at(np.array(times)), strict=True):
                heard[number] = (*heard[number][:2], *place, heard[number][4])
        return heard

    def stations(self, first: int, last: int) -> dict[int, list[Station]]:
        """By step, for the steps that have any."""
        if not self._log.has_positions:
            return {}
        with self._lock:
            revision, found = self._revision, {step: self._stations.get(step) for step in range(first, last + 1)}
        if missing := [step for step, stations in found.items() if stations is None]:
            found |= (fresh := self._read_stations(missing))
            with self._lock:
                if len(self._stations) > _STEPS_REMEMBERED:
                    self._stations.clear()
                if revision == self._revision:  # or else a position came in meanwhile
                    self._stations |= fresh
        return {step: stations for step, stations in found.items() if stations}

    def notice(self, times: Iterable[float]) -> None:
        """Call once the log has positions at these times."""
        with self._lock:
            self._revision += 1
            for time in times:
                self._stations.pop(math.ceil(time / self._step_s), None)

    def moved_by(self, receiver: str, time: float) -> Iterator[tuple[float, str]]:
        """The true times and tags of the detections before a new position, and just after it, that it may place."""
        name, margin = self._study.receivers.name(receiver), self._study.max_clock_offset_s + 0.001
        earlier = [fix[0] for fix in self._fixes(time - MAX_GAP_S, time)[name] if fix[0] < time]
        since = max(earlier, default=time - NEAR_S)
        for logged, spelling, tag in self._log.unplaced(since - margin, time + NEAR_S + margin):
            heard = self._time_aboard(name, logged) if self._study.receivers.name(spelling) == name else None
            if heard is not None and heard >= since:
                yield heard, tag

    def last_position_read(self, tags: Sequence[str], time: float) -> float:
        """The latest that a position may be, and still change the track of these tags up to a time."""
        margin = self._study.max_clock_offset_s + 0.001
        times = (
            self._time_aboard(receiver, logged)
            for tag in (tags if self._log.has_positions else ())
            for spelling in self._log.spellings(tag)
            for logged, receiver, lon, _, _ in self._log.heard(spelling, time - MAX_GAP_S - margin, time + margin)
            if lon is None
        )
        return max([time, *(one + MAX_GAP_S for one in times if one is not None and one <= time)])

    def _time_aboard(self, receiver: str, logged: float) -> float | None:
        deployment, time = self._study.locate(receiver, logged)
        return time if self._study.may_move(receiver, deployment) else None

    def _fixes(self, start: float, end: float) -> dict[str, list[tuple[float, float, float]]]:
        by_receiver = defaultdict(list)
        for time, spelling, lon, lat in self._log.positions(start - 1, end + 1):
            by_receiver[self._study.receivers.name(spelling)].append((time, lon, lat))
        return by_receiver

    def _read_stations(self, steps: list[int]) -> dict[int, list[Station]]:
        found: dict[int, list[Station]] = {step: [] for step in steps}
        for receiver, fixes in sorted(self._fixes((steps[0] - 1) * self._step_s, steps[-1] * self._step_s).items()):
            by_step = defaultdict(list)
            for fix in fixes:
                by_step[math.ceil(fix[0] / self._step_s)].append(fix)
            for step in by_step.keys() & found.keys():
                found[step] += self._cut(receiver, Wake(self._study, by_step[step]), step)
        return found

    def _cut(self, receiver: str, wake: Wake, step: int) -> Iterator[Station]:
        study, ticks = self._study, min(math.ceil(self._step_s / _TICK_S), _MAX_TICKS)
        times = (step - 1 + (np.arange(ticks) + 0.5) / ticks) * self._step_s
        places, speeds = wake.at(times)
        deployments = [study.deployment_at(receiver, time) for time in times.tolist()]
        listening = np.flatnonzero(np.isfinite(places[0]) & [study.may_move(receiver, one) for one in deployments])
        if not len(listening):
            return
        deployment = deployments[listening[0]]
        own_range_m, live = (deployment.range_m, deployment.live) if deployment else (None, True)
        sailed = np.r_[0, np.hypot(*np.diff(places[:, listening])).cumsum()]
        count = min(sailed[-1] // (_SPACING * study.settings.detection.range_of(own_range_m)) + 1, _MAX_STATIONS)
        stretches = np.floor(sailed * count / (sailed[-1] + 1))
        for stretch in np.split(listening, np.flatnonzero(np.diff(stretches)) + 1):
            middle = stretch[len(stretch) // 2]
            if place := study.on_water(*study.world.projection.to_degrees(*places[:, middle])):
                site = Site(*place, own_range_m, float(speeds[stretch].mean()))
                yield Station(receiver, float(times[middle]), len(stretch) * self._step_s / ticks, site, live)


@lru_cache(4)
def carried(study: Study, log: Log) -> Carried:
    return Carried(study, log)
