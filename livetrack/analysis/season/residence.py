"""How long fish were in each place, and how many were there at each time."""

import math
from collections import defaultdict

import numpy as np

from livetrack.analysis.season.places import DIED, EVERYWHERE, FATE, GONE, Journey, Place, Places
from livetrack.analysis.season.pooling import Mean, bounds, interval, ratio
from livetrack.analysis.season.tables import RANGE, RANGES, Tables, table
from livetrack.kernels.arrays import Array

_MOST_TIMES = 2000


class Residence:
    """Only time alive counts."""

    def __init__(self) -> None:
        self._by_date: list[tuple[object, ...]] = []
        self._by_fish: list[tuple[object, ...]] = []
        self._means: dict[str | None, dict[Place, Mean]] = defaultdict(lambda: defaultdict(Mean))

    def add(self, journey: Journey) -> dict[Place, Array]:
        """Returns the fish's hours in each place within the period, for each path."""
        totals, name = {}, journey.fish.id
        for place, hours in journey.stays():
            daily = journey.by_date(hours)
            columns = (part.tolist() for part in (daily.mean(axis=1), *bounds(daily)))
            self._by_date += [(name, *place, *row) for row in zip(journey.dates, *columns, strict=True) if row[1] > 0]
            totals[place] = (hours * journey.in_period).sum(axis=0)
            self._by_fish.append((name, *place, *interval(totals[place])))
            for group in journey.groups if journey.in_period.any() else ():
                self._means[group][place].add(totals[place])
        return totals

    def tables(self) -> Tables:
        rows = [
            (group, *place, mean.fish, *mean.estimated(0), *interval(ratio(mean.draws, means[EVERYWHERE].draws)))
            for group, means in self._means.items()
            for place, mean in means.items()
        ]
        return {
            "time": table(f"group kind place tagged hours {RANGES} share share_low share_high", rows),
            "time_by_fish": table(f"fish kind place hours {RANGE}", self._by_fish),
            "time_by_date": table(f"fish kind place date hours {RANGE}", self._by_date),
        }


class Presence:
    """The integrand of Andersen et al.'s (2007) eq. 18, summed over each place: the share of the fish that is there."""

    def __init__(self, places: Places, start: float, end: float, every_s: int, paths: int) -> None:
        every_s *= max(math.ceil((end - start) / every_s / _MOST_TIMES), 1)
        self._times = np.arange(math.ceil(start / every_s), math.floor(end / every_s) + 1) * every_s
        self._tracked = np.zeros(len(self._times), int)
        self._counts = {place: np.zeros((len(self._times), paths), np.int32) for place in (*places.all, DIED, GONE)}

    def add(self, journey: Journey) -> None:
        _, shared, rows = np.intersect1d(self._times, journey.drawn.times, return_indices=True)
        self._tracked[shared] += 1
        for place, counts in self._counts.items():
            counts[shared] += journey.within(place)[rows] & (place.kind == FATE or journey.alive[rows])

    def tables(self) -> Tables:
        rows, used = [], self._tracked > 0
        times, tracked = self._times[used], self._tracked[used]
        for place, counts in self._counts.items():
            shares = counts[used] / tracked[:, None]
            columns = (part.tolist() for part in (times, tracked, shares.mean(axis=1), *bounds(shares)))
            rows += [(*place, *row) for row in zip(*columns, strict=True)]
        return {"presence": table(f"kind place time tracked share {RANGE}", rows)}
