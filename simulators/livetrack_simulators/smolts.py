"""Simulated smolts. They share nothing with the filter's models, so a test against them can fail.

Each has a heading that turns at a limited rate, a speed in body lengths a second, and bouts of gamma-distributed
length. All are carried by a tide, and by the current in the river.
"""

import numpy as np
from numpy.typing import NDArray

from livetrack.times import DAY, HOUR
from livetrack.world.water import Water

Floats = NDArray[np.float64]

TICK_S = 60
WAITING, TRAVELLING, RESTING, EXPLORING = range(4)
_BOUT_H = np.array([10, 14, 3, 7])
_BODY_LENGTHS_PER_S = np.array([0.1, 1.5, 0.1, 1.3])
_DEATHS_PER_DAY = 0.03
_TIDE_M_S, _TIDE_PERIOD_S, _RIVER_M_S = 0.08, 12.42 * HOUR, 0.25
_AT_SEA_M = 1500
_COMPASS = np.exp(2j * np.pi * np.arange(16) / 16)


class Smolts:
    """Positions are complex numbers: local metres east + 1j * north."""

    def __init__(
        self,
        water: Water,
        start: complex,
        sea: complex,
        river_mouth: complex,
        released: Floats,
        length_m: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._water, self._released, self._rng = water, released, rng
        self._to_sea = water.distances_from(sea.real, sea.imag)
        self._river_above = self._distance(np.array([river_mouth]))[0]
        count = len(released)
        self.position, self._heading = np.full(count, start), rng.uniform(0, 2 * np.pi, count)
        self._stride = length_m * rng.lognormal(0, 0.2, count)
        self._bout = np.full(count, WAITING)
        self._bout_ends = released + rng.exponential(_BOUT_H[WAITING] * HOUR, count)
        self._dies = released + rng.exponential(DAY / _DEATHS_PER_DAY, count)
        self.alive, self.at_sea = np.ones(count, bool), np.zeros(count, bool)

    def present(self, time: float) -> NDArray[np.bool_]:
        return (self._released <= time) & ~self.at_sea

    def advance(self, time: float) -> None:
        """The tick that ends at this time."""
        rng, count = self._rng, len(self.position)
        self.alive &= (time < self._dies) | self.at_sea
        over = self._bout_ends <= time
        self._bout[over] = np.where(
            self._bout[over] == TRAVELLING, rng.choice([RESTING, EXPLORING], over.sum()), TRAVELLING
        )
        self._bout_ends[over] = time + rng.gamma(2, _BOUT_H[self._bout[over]] * HOUR / 2)

        here = self._distance(self.position)
        seaward, in_river = self._seaward(), here > self._river_above
        steering = np.where(self._bout == TRAVELLING, np.where(in_river, 0.6, 0.03), 0)
        self._heading += steering * np.angle(seaward * np.exp(-1j * self._heading)) + rng.normal(0, 0.2, count)
        current = np.where(
            in_river, _RIVER_M_S * (self._bout == TRAVELLING), _TIDE_M_S * np.sin(2 * np.pi * time / _TIDE_PERIOD_S)
        )
        move = TICK_S * (
            self._stride * _BODY_LENGTHS_PER_S[self._bout] * np.exp(1j * self._heading) + current * seaward
        )

        swimming = self.present(time - TICK_S) & self.alive
        ends = self.position + move * np.array([[0.5], [1]])
        clear = self._water.contains(ends.real, ends.imag).all(axis=0)
        self.position = np.where(swimming & clear, ends[1], self.position)
        self._heading += np.where(clear, 0, rng.normal(0, 1.5, count))
        self.at_sea |= swimming & (here < _AT_SEA_M)

    def _distance(self, places: NDArray[np.complex128]) -> Floats:
        return self._water.values_at(self._to_sea, places.real.ravel(), places.imag.ravel()).reshape(places.shape)

    def _seaward(self) -> NDArray[np.complex128]:
        return _COMPASS[self._distance(self.position[:, None] + 1.2 * self._water.cell_m * _COMPASS).argmin(axis=1)]
