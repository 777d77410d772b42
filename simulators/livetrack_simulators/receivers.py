"""Simulated tags and receivers: random delays, a range that changes with the weather, shadows and false codes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from livetrack.records import Detection
from livetrack.study.study import Study
from livetrack.times import DAY, HOUR, to_datetime
from livetrack.world.water import Water
from livetrack_simulators.smolts import TICK_S

MIN_DELAY_S, MAX_DELAY_S = 30, 90
_WEATHER_SD, _WEATHER_S = 0.2, 8 * HOUR  # of the log of the range
_FALSE_PER_DAY = 1.0  # in the whole array
_ALONG_THE_RAY = np.linspace(0.05, 0.95, 10)


class Ping(NamedTuple):
    time: float
    tag: str
    position: complex
    weather: float  # what ranges are multiplied by


def chance_of_hearing(ranges: Any) -> Any:
    return 0.85 * 0.5 ** (ranges**3)


def is_in_sight(water: Water, tag: complex, receiver: complex) -> bool:
    ray = tag + _ALONG_THE_RAY * (receiver - tag)
    return bool(water.contains(ray.real, ray.imag).all())


class Array:
    def __init__(self, study: Study, tags: Sequence[str], start: float, rng: np.random.Generator) -> None:
        self._water, self._tags, self._rng = study.world.water, tags, rng
        self.names = [deployment.receiver for deployment in study.sites]
        self._places = np.array([complex(site.x, site.y) for site in study.sites.values()])
        stated = np.array([site.own_range_m or study.settings.detection.range_m for site in study.sites.values()])
        self._range_m = stated * rng.lognormal(0, 0.15, len(stated))
        self._weather = 0.0
        self._next_ping = start + rng.uniform(0, MAX_DELAY_S, len(tags))
        self.false: list[Detection] = []
        self.sent: list[Ping] = []  # in the last tick

    def listen(self, time: float, positions: NDArray[np.complex128], present: NDArray[np.bool_]) -> list[Detection]:
        """What is logged in the tick that ends at this time."""
        rng, keep = self._rng, np.exp(-TICK_S / _WEATHER_S)
        self._weather = keep * self._weather + rng.normal(0, _WEATHER_SD * np.sqrt(1 - keep**2))
        heard, self.sent, weather = [], [], float(np.exp(self._weather))
        while len(due := np.flatnonzero(self._next_ping <= time)):
            ranges = np.abs(positions[due, None] - self._places) / (self._range_m * weather)
            chance = chance_of_hearing(ranges) * present[due, None]
            self.sent += [
                Ping(float(self._next_ping[n]), self._tags[n], complex(positions[n]), weather)
                for n in due[present[due]]
            ]
            for pinger, receiver in zip(*np.nonzero(rng.random(chance.shape) < chance), strict=True):
                tag = due[pinger]
                if is_in_sight(self._water, positions[tag], self._places[receiver]):
                    heard.append(
                        Detection(to_datetime(np.ceil(self._next_ping[tag])), self.names[receiver], self._tags[tag])
                    )
            self._next_ping[due] += rng.uniform(MIN_DELAY_S, MAX_DELAY_S, len(due))
        if rng.random() < _FALSE_PER_DAY * TICK_S / DAY and present.any():
            tag = self._tags[rng.choice(np.flatnonzero(present))]
            self.false.append(Detection(to_datetime(time), self.names[rng.integers(len(self.names))], tag))
            heard.append(self.false[-1])
        return sorted(heard, key=lambda detection: detection.time)
