"""When fish reached each place, and how many came through it alive."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from livetrack.analysis.season.places import DIED, EVERYWHERE, GONE, ZONE, Journey, Place
from livetrack.analysis.season.pooling import Mean, interval, proportion
from livetrack.analysis.season.tables import RANGES, Tables, table
from livetrack.kernels.arrays import Array
from livetrack.study.study import Study
from livetrack.times import DAY


@dataclass
class _Tally:
    """Of one group in one place. `counts` is [3, path]: fish that entered, that died there, and that remain alive."""

    tagged: int = 0
    counts: Array = field(default_factory=lambda: np.zeros((3, 1), int))
    days: Mean = field(default_factory=Mean)
    times: list[Array] = field(default_factory=list)


class Passage:
    def __init__(self, study: Study) -> None:
        self._zone_of = {deployment.row: deployment.zone for deployment in study.sites}
        self._mortal = hasattr(study.movement(), "deaths_per_day")
        self._tallies: dict[str | None, dict[Place, _Tally]] = defaultdict(lambda: defaultdict(_Tally))
        self._arrivals: list[tuple[object, ...]] = []
        self._fates: list[tuple[object, ...]] = []

    def add(self, journey: Journey) -> dict[str, Array]:
        """Returns what groups are compared by, for each path."""
        name, dead = journey.fish.id, journey.within(DIED)[-1]
        outcomes = {"survival": 1.0 - dead} if self._mortal else {}
        for place, times in self._arrival_times(journey).items():
            entered, there = np.isfinite(times), journey.within(place)[-1]
            counts = np.array([entered, there & dead, there & journey.alive[-1]], int)
            days = (times - journey.drawn.times[0]) / DAY
            if place == GONE:
                outcomes["days_to_destination"] = days
            if place != EVERYWHERE:
                known = times[entered].round()
                when = (np.median(known).round(), *interval(known)[1:]) if len(known) else (None,) * 3
                self._arrivals.append((name, *place, entered.mean(), *when))
            if place != GONE and self._mortal:
                self._fates.append((name, *place, *counts.mean(axis=1)))
            for group in journey.groups:
                tally = self._tallies[group][place]
                tally.tagged, tally.counts = tally.tagged + 1, tally.counts + counts
                tally.days.add(days)
                tally.times.append(times[entered])
        return outcomes

    def tables(self) -> Tables:
        arrival, survival = [], []
        for group, tallies in self._tallies.items():
            for place, tally in tallies.items():
                entered, died, remaining = tally.counts
                if place != EVERYWHERE:
                    reached, times = proportion(entered, np.full_like(entered, tally.tagged)), np.hstack(tally.times)
                    spread = np.quantile(times, [0.1, 0.5, 0.9]).round() if len(times) else [None] * 3
                    arrival.append((group, *place, tally.tagged, *reached, *tally.days.estimated(0), *spread))
                if place != GONE and self._mortal:
                    counts = entered.mean(), *interval(died), remaining.mean()
                    survival.append((group, *place, *counts, *proportion(entered - died, entered)))
        reach = " ".join(f"reached_{name}" for name in RANGES.split())
        arrival_columns = f"group kind place tagged reached {reach} days {RANGES} first_tenth half last_tenth"
        survival_columns = f"group kind place entered died died_low died_high remaining survival {RANGES}"
        return {
            "arrival": table(arrival_columns, arrival),
            "arrival_by_fish": table("fish kind place p_reached time earliest latest", self._arrivals),
            "survival": table(survival_columns, survival),
            "survival_by_fish": table("fish kind place p_entered p_died p_remaining", self._fates),
        }

    def _arrival_times(self, journey: Journey) -> dict[Place, Array]:
        """For each place, when each path first came there, or NaN."""
        zones, drawn = journey.places.zones, journey.drawn
        in_zones = zones.first_rows(np.where(journey.within(GONE), zones.exit, journey.zone))
        # A path that first shows at a row arrived in the leg before it.
        moments = np.vstack([np.zeros(drawn.x.shape[1]), journey.crossing * np.diff(drawn.times)[:, None]])
        moments += np.r_[drawn.times[0], drawn.times[:-1]][:, None]
        first_heard: dict[str | None, Array] = {}
        for time, _, row in drawn.heard.unique("deployment", keep="first", maintain_order=True).rows():
            doubted = drawn.without_last & (time == drawn.heard["time"][-1])
            first_heard.setdefault(self._zone_of.get(row), np.where(doubted, np.nan, time))

        found = {}
        for place in [*journey.places.all, *([GONE] if zones.destination else [])]:
            if place.kind == ZONE:
                rows = in_zones[zones.names.index(place.name)]
            else:
                there = journey.within(place)
                rows = np.where(there.any(axis=0), there.argmax(axis=0), np.inf)
            entered = np.isfinite(rows)
            times = np.where(entered, moments[np.where(entered, rows, 0).astype(int), np.arange(len(rows))], np.nan)
            found[place] = np.fmin(times, first_heard.get(place.name, np.nan)) if place.kind == ZONE else times
        return found
