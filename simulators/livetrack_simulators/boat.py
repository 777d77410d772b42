"""A simulated boat with a receiver. It follows waypoints as the link on board does, at a limited speed and turn."""

import cmath
import math
from bisect import bisect_left
from collections.abc import Iterable
from typing import Any

import numpy as np

from livetrack.records import Detection, Position
from livetrack.study.study import Study
from livetrack.times import to_datetime
from livetrack_services.vessel.course import Course, Place
from livetrack_simulators.receivers import Ping, chance_of_hearing, is_in_sight

TURN_DEGREES_S = 10
_TICK_S, _TICKS_TO_A_REPORT = 4, 5
_DEAF_M_S = 6  # the range falls by e at this speed


class Boat:
    """Positions are complex numbers: local metres east + 1j * north."""

    def __init__(self, study: Study, name: str, position: complex, time: float, rng: np.random.Generator) -> None:
        self.name, self.position, self.time = name, position, time
        self.wake = [position]  # of the last `sail`, tick by tick
        self._world, self._rng = study.world, rng
        self._top_speed, self._range_m = study.settings.guidance.speed_m_s, study.settings.detection.range_m
        self._heading = 0.0
        self._course: Course | None = None

    @property
    def place(self) -> Place:
        return Place(*self._world.projection.to_degrees(self.position.real, self.position.imag))

    def report(self) -> Position:
        return Position(to_datetime(self.time), self.name, *(round(angle, 6) for angle in self.place))

    def obey(self, waypoint: dict[str, Any]) -> None:
        self._course = Course.read(waypoint)

    def sail(self, until: float, pings: Iterable[Ping]) -> tuple[list[Position], list[Detection]]:
        """What it reports on the way, given the pings that are sent meanwhile. Its detections have no position."""
        times, self.wake, reports = [self.time], [self.position], []
        while self.time < until:
            self._steer(seconds := min(_TICK_S, until - self.time))
            self.time += seconds
            times.append(self.time)
            self.wake.append(self.position)
            if len(times) % _TICKS_TO_A_REPORT == 1 or self.time >= until:
                reports.append(self.report())
        heard = []
        for ping in pings:
            tick = min(max(bisect_left(times, ping.time), 1), len(times) - 1)
            speed = abs(self.wake[tick] - self.wake[tick - 1]) / _TICK_S
            range_m = self._range_m * ping.weather * math.exp(-speed / _DEAF_M_S)
            chance = chance_of_hearing(abs(ping.position - self.wake[tick]) / range_m)
            if self._rng.random() < chance and is_in_sight(self._world.water, ping.position, self.wake[tick]):
                heard.append(Detection(to_datetime(math.ceil(ping.time)), self.name, ping.tag))
        return reports, heard

    def _steer(self, seconds: float) -> None:
        leg = self._course.leg_from(self.place) if self._course and self.time < self._course.expires else None
        if leg is None or leg.arrived:
            self._course = None
            return
        to_go = complex(*self._world.projection.to_metres(*leg.end)) - self.position
        error, most = cmath.phase(to_go * cmath.rect(1, -self._heading)), math.radians(TURN_DEGREES_S) * seconds
        turn = min(max(error, -most), most)
        self._heading += turn
        # It slows for a sharp turn, as an autopilot does.
        self.position += cmath.rect(self._top_speed * seconds * max(math.cos(error - turn), 0), self._heading)
