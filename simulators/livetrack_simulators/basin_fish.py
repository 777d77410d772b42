"""Two kinds of fish for the basin: cod with habits of their own, and fish that do just what Andersen et al. assume."""

import math

import numpy as np
from scipy.signal import lfilter

from livetrack.times import DAY, HOUR
from livetrack_simulators.basin_sea import Floats, Places, Sea

_SHALLOWEST_M = 12  # that a cod will enter
_STAY_S, _JOURNEY_S = 12 * DAY, 4 * DAY  # the mean lengths of its two modes
_ERROR_MEMORY_S = 12.5 * DAY  # the paper's, for salinity in the Bornholm Basin
_WHITE_SHARE = 0.1  # of the variance of a cod's salinity error


class Cod:
    """They stay for a while and then travel, rise from the bottom by night, and at times keep off it for days.

    Times are seconds since the release, which is at midnight.
    """

    def __init__(self, sea: Sea, starts: Places, days: int, max_speed_m_s: float, rng: np.random.Generator) -> None:
        self._sea, self._rng, self._path = sea, rng, np.empty((24 * days + 1, len(starts)), complex)
        self._path[0], count = starts, len(starts)
        travelling, heading = rng.random(count) < 0.5, rng.uniform(0, 2 * np.pi, count)
        wander, keep = np.zeros(count, complex), math.exp(-1 / 8)
        for hour in range(1, len(self._path)):
            travelling ^= rng.random(count) < HOUR / np.where(travelling, _JOURNEY_S, _STAY_S)
            heading += rng.normal(0, np.where(travelling, 0.12, 0.5))
            wander = keep * wander + 0.2 * math.sqrt(1 - keep**2) * ([1, 1j] @ rng.normal(size=(2, count)))
            effort = wander + 0.7 * travelling * np.exp(1j * heading)
            here = self._path[hour - 1]
            ahead = here + max_speed_m_s * HOUR * effort / np.maximum(np.abs(effort), 1)
            blocked = sea.floor_m(ahead) < _SHALLOWEST_M
            heading += blocked * rng.uniform(np.pi / 2, 3 * np.pi / 2, count)
            wander[blocked] *= -1
            self._path[hour] = np.where(blocked, here, ahead)

    def places(self, fish: int, time: Floats) -> Places:
        return np.asarray(np.interp(time / HOUR, np.arange(len(self._path)), self._path[:, fish]), complex)

    def depths(self, time: Floats, floor_m: Floats) -> Floats:
        night = np.cos(2 * np.pi * (time + HOUR) / DAY)
        pelagic = 1 / (1 + np.exp(-12 * (self._drift(time, 5 * DAY, smooth=True) - 0.5)))
        bout = np.maximum(self._drift(time, HOUR) + 0.7 * night - 0.2, 0)
        height = 0.15 * bout + pelagic * 0.2 * np.exp(0.3 * self._drift(time, HOUR))
        return floor_m * (1 - np.minimum(height, 0.9))

    def chart_errors(self, time: Floats, places: Places) -> Floats:
        return self._sea.roughness(places)

    def water_errors(self, time: Floats) -> Floats:
        """An ocean model is wrong in the same way for days on end."""
        white = self._rng.normal(size=len(time))
        return math.sqrt(1 - _WHITE_SHARE) * self._drift(time, _ERROR_MEMORY_S) + math.sqrt(_WHITE_SHARE) * white

    def _drift(self, time: Floats, memory_s: float, *, smooth: bool = False) -> Floats:
        """An Ornstein-Uhlenbeck process of variance 1. A smooth one is drawn once a day, and is linear in between."""
        knots = np.arange(0, time[-1] + DAY, DAY) if smooth else time
        keep, shocks = math.exp(-(knots[1] - knots[0]) / memory_s), self._rng.normal(size=len(knots))
        shocks[1:] *= math.sqrt(1 - keep**2)
        return np.interp(time, knots, lfilter([1], [1, -keep], shocks))


class DiscFish:
    """A day's step is uniform in a disc, and drawn again if it ends on land. Errors are new on every day.

    A fish takes its step at noon, all at once, so that it is at one place for 12 h either side of each midnight.
    """

    def __init__(self, sea: Sea, starts: Places, days: int, max_speed_m_s: float, rng: np.random.Generator) -> None:
        self._rng, self._path = rng, np.tile(starts, (days + 1, 1))
        for day in range(1, days + 1):
            ashore = np.ones(len(starts), bool)
            while count := ashore.sum():
                step = max_speed_m_s * DAY * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
                self._path[day, ashore] = self._path[day - 1, ashore] + step
                ashore = sea.floor_m(self._path[day]) <= 0

    def places(self, fish: int, time: Floats) -> Places:
        return self._path[_nearest_midnight(time), fish]

    def depths(self, time: Floats, floor_m: Floats) -> Floats:
        """On half of the days it rests on the bottom between rises. On the others it turns at a random depth."""
        rng, day = self._rng, _nearest_midnight(time)
        demersal, turns_at = (rng.random(len(self._path)) < 0.5)[day], rng.uniform(0.1, 1, len(self._path))[day]
        rise = np.sqrt(rng.random(len(time)))  # seldom small, so that a turn does not pass for the bottom
        return floor_m * np.where(demersal, 1 - 0.4 * rise * (rng.random(len(time)) < 0.5), turns_at * (1 - rise))

    def chart_errors(self, time: Floats, places: Places) -> Floats:
        return self._rng.normal(size=len(self._path))[_nearest_midnight(time)]

    def water_errors(self, time: Floats) -> Floats:
        return self._rng.normal(size=len(time))


def _nearest_midnight(time: Floats) -> np.ndarray:
    return (time / DAY + 0.5).astype(int)
