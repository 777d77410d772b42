"""The Cormack-Jolly-Seber estimate of how many fish reached each zone.

It uses only which zones heard which fish, so it is a check on the tracks that owes nothing to the movement model.
"""

import numpy as np

from livetrack.analysis.season.places import Journey
from livetrack.analysis.season.pooling import interval, ratio
from livetrack.analysis.season.tables import Tables, table
from livetrack.analysis.zones import NO_ZONE, Zones
from livetrack.kernels.arrays import Array
from livetrack.study.study import Study

_RESAMPLES = 1000


def reached_and_heard(histories: Array, weights: Array) -> tuple[Array, Array]:
    """The share that reached each zone, and the chance of being heard there, each [resample, zone].

    `histories` is [fish, zone], and `weights` is [resample, fish]. Of fish heard later, the share that was heard here
    estimates the chance. Neither is known for the last zone.
    """
    later = np.cumsum(histories[:, ::-1], axis=1)[:, ::-1] - histories > 0
    chance = ratio(weights @ (histories & later), weights @ later)
    return np.minimum(ratio(weights @ histories, chance) / weights.sum(axis=1, keepdims=True), 1), chance


class Recapture:
    """It needs a destination, and all the fish to be released in one zone. Side arms are not on the route."""

    def __init__(self, study: Study, zones: Zones) -> None:
        self._study, self._zones = study, zones
        self._zone_of = {deployment.row: deployment.zone for deployment in study.sites}
        self._heard: dict[str, set[str | None]] = {}

    def add(self, journey: Journey) -> None:
        if journey.fish.pings:
            deployments = journey.drawn.heard["deployment"].unique()
            self._heard[journey.fish.id] = {self._zone_of.get(row) for row in deployments}

    def tables(self) -> Tables:
        rows, route, count = [], self._route(), len(self._heard)
        if route:
            histories = np.array([[zone in heard for zone in route] for heard in self._heard.values()])
            resamples = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
            reached, chance = reached_and_heard(histories, np.vstack([np.ones(count), resamples]))
            rows = [
                (zone, count, histories[:, n].sum(), chance[0, n], reached[0, n], *interval(reached[1:, n])[1:])
                for n, zone in enumerate(route)
            ]
        return {"recapture": table("zone tagged heard p_heard reached population_low population_high", rows)}

    def _route(self) -> list[str]:
        zones = self._zones
        if zones.exit == NO_ZONE or not self._heard:
            return []
        start, *others = np.unique(zones.at(*np.transpose([self._study.releases[name] for name in self._heard])))
        if others or start in (NO_ZONE, zones.exit):
            return []
        return [zones.names[number] for number in (start, *zones.between(start, zones.exit), zones.exit)]
