"""How fast fish moved: over the ground, and towards their destination."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import polars as pl

from livetrack.analysis.season.places import EVERYWHERE, Journey, Place
from livetrack.analysis.season.pooling import Mean, interval, ratio
from livetrack.analysis.season.tables import RANGE, RANGES, Tables, table
from livetrack.kernels.arrays import Array
from livetrack.times import HOUR

SPEED, PROGRESS = "speed", "progress"
_LEAST_SHARE = 0.5  # of a fish, below which a mean rests on a few stray paths


def leg_speeds(journey: Journey) -> dict[str, Array]:
    """In m/s, and NaN unless the fish is alive in the study area at both ends.

    Speed is the particle's own velocity and not a difference of positions, which a path's hops would inflate.
    Progress is such a difference, but it has a sign, so the hops cancel.
    """
    speeds = {SPEED: journey.drawn.speed_m_s[1:]}
    if journey.places.zones.destination:
        speeds[PROGRESS] = -np.diff(journey.to_go_m, axis=0) / (journey.leg_h * HOUR)
    swimming = journey.alive[:-1] & journey.alive[1:]
    return {name: np.where(swimming, values, np.nan) for name, values in speeds.items()}


class Speeds:
    """Each fish's mean over its time in a place or on a date, rests included, and then the mean over fish."""

    def __init__(self) -> None:
        self._by_place: dict[tuple[str | None, Place, str], Mean] = defaultdict(Mean)
        self._by_date: dict[tuple[str | None, int, str], Mean] = defaultdict(Mean)
        self._by_fish: list[tuple[object, ...]] = []

    def add(self, journey: Journey) -> dict[str, Array]:
        """Returns the fish's means over its whole track, by measure, for each path."""
        overall: dict[str, Array] = {}
        for name, legs in leg_speeds(journey).items():
            hours = journey.leg_h * np.isfinite(legs)
            gone = hours * np.nan_to_num(legs)
            for place in journey.places.all:
                ends = journey.within(place)[:-1].astype(np.float32) + journey.within(place)[1:]
                for measure, means in _in_units(journey, name, ratio((gone * ends).sum(0), (hours * ends).sum(0))):
                    if place == EVERYWHERE:
                        overall[measure] = means
                    for group in journey.groups:
                        self._by_place[group, place, measure].add(means)
            for measure, daily in _in_units(journey, name, ratio(journey.by_date(gone), journey.by_date(hours))):
                for day in np.flatnonzero(np.isfinite(daily).any(axis=1)):
                    for group in journey.groups:
                        self._by_date[group, journey.dates[day], measure].add(daily[day])
        self._by_fish += [(journey.fish.id, measure, *interval(means)) for measure, means in overall.items()]
        return overall

    def tables(self) -> Tables:
        by_place = [
            (group, *place, measure, *_summary(measure, mean))
            for (group, place, measure), mean in self._by_place.items()
            if mean.fish >= _LEAST_SHARE
        ]
        return {
            "speed": table(f"group kind place measure fish_count mean {RANGES}", by_place),
            "speed_by_date": daily_table(self._by_date),
            "speed_by_fish": table(f"fish measure mean {RANGE}", self._by_fish),
        }


def _summary(measure: str, mean: Mean) -> tuple[float, ...]:
    return mean.fish, *mean.estimated(0 if measure.startswith(SPEED) else -np.inf)


def daily_table(means: dict[tuple[str | None, int, str], Mean]) -> pl.DataFrame:
    rows = [(*key, *_summary(key[2], mean)) for key, mean in means.items() if mean.fish >= _LEAST_SHARE]
    return table(f"group date measure fish_count mean {RANGES}", rows).sort("group", "measure", "date")


def _in_units(journey: Journey, name: str, m_s: Array) -> Iterator[tuple[str, Array]]:
    yield f"{name}_m_s", m_s
    if journey.fish.length_mm:
        yield f"{name}_bl_s", m_s / (journey.fish.length_mm / 1000)
