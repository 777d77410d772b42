"""Where a moving receiver was between its reported positions. Their times are true times, as a GPS gives them."""

from collections.abc import Sequence

import numpy as np

from livetrack.kernels.arrays import Array
from livetrack.study.study import Study
from livetrack.times import MINUTE

MAX_GAP_S = 10 * MINUTE  # between two positions that are joined by a straight line
NEAR_S = MINUTE  # for which a position holds where it is joined to no other
_MAX_SPEED_M_S = 30  # a jump that needs more has a bad fix at one end


class Wake:
    """One receiver's track. A place on it depends only on the positions just before and after its time."""

    def __init__(self, study: Study, fixes: Sequence[tuple[float, float, float]] | Array) -> None:
        """`fixes` are rows of time, lon and lat, in any order."""
        rows = np.unique(np.reshape(fixes, (-1, 3)), axis=0)
        rows = rows[(np.diff(rows[:, 0], prepend=-np.inf) > 0) & (rows[:, 0] <= study.end)]
        self._projection, self._time = study.world.projection, rows[:, 0]
        self._place = np.array(self._projection.to_metres(rows[:, 1], rows[:, 2])).clip(-1e9, 1e9)

    def at(self, times: Array) -> tuple[Array, Array]:
        """Local metres [2, time], which are NaN where the track says nothing, and speeds."""
        if not len(self._time):
            return np.full((2, len(times)), np.nan), np.zeros(len(times))
        after = self._time.searchsorted(times).clip(1).clip(max=len(self._time) - 1)
        before = (after - 1).clip(0)
        start, end = self._time[before], self._time[after]
        seconds, move = np.maximum(end - start, 1e-3), self._place[:, after] - self._place[:, before]
        speed = np.hypot(*move) / seconds
        joined = (seconds <= MAX_GAP_S) & (speed <= _MAX_SPEED_M_S)
        between = self._place[:, before] + move * ((times - start) / seconds)
        nearest = np.where(times - start <= end - times, before, after)
        held = np.where(np.abs(self._time[nearest] - times) <= NEAR_S, self._place[:, nearest], np.nan)
        return np.where(joined & (start < times) & (times < end), between, held), np.where(joined, speed, 0)

    def degrees_at(self, times: Array) -> list[tuple[float, float] | tuple[None, None]]:
        places = self.at(times)[0]
        known = np.isfinite(places[0])
        lons, lats = self._projection.to_degrees(*np.nan_to_num(places))
        return [
            (lon, lat) if is_known else (None, None)
            for lon, lat, is_known in zip(lons.tolist(), lats.tolist(), known, strict=True)
        ]
