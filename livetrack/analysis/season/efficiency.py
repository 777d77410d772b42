"""How many of the fish that passed a station, an array or a zone were heard there."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import polars as pl

from livetrack.analysis.season.places import ZONE, Journey
from livetrack.analysis.season.pooling import proportion
from livetrack.analysis.season.tables import RANGES, Tables, table
from livetrack.analysis.zones import Zones
from livetrack.kernels.arrays import Array
from livetrack.study.receivers import Deployment
from livetrack.study.study import Study

STATION, ARRAY = "station", "array"
_SAME_VISIT_PINGS = 10


@dataclass
class _Line:
    """Deployments that count as one."""

    members: list[Deployment]
    heard: int = 0
    detections: int = 0
    heard_passing: int = 0
    passed: Array = field(default_factory=lambda: np.zeros(1, int))


class Efficiency:
    """A fish passed if it was heard, or if its distance from the destination crossed that of a receiver that was out.

    That holds only on the way from its release to the destination: nothing is known to pass a side arm.
    """

    def __init__(self, study: Study, zones: Zones) -> None:
        self._releases, self._zones = study.releases, zones
        members = defaultdict(list)
        for one in sorted(study.sites, key=lambda one: one.row):
            for level, name in ((STATION, one.station or one.receiver), (ARRAY, one.array), (ZONE, one.zone)):
                if name:
                    members[level, name].append(one)
        self._lines = {key: _Line(own) for key, own in members.items()}
        sections = {site: zones.cross_section(site.x, site.y) for site in set(study.sites.values())}
        self._sections = {one.row: sections[site] for one, site in study.sites.items()}
        self._to_go_m = zones.receivers_to_go_m
        self._pings: dict[int, Array] = defaultdict(lambda: np.zeros(2))  # by deployment: heard, and sent

    def add(self, journey: Journey) -> None:
        if not journey.fish.pings:
            return
        heard, span = journey.drawn.heard, cache(partial(_span, journey))
        counts = dict(heard["deployment"].value_counts().rows())
        way = self._zones.on_the_way(*self._releases[journey.fish.id])
        for line in self._lines.values():
            detections = sum(counts.get(one.row, 0) for one in line.members)
            line.heard += detections > 0
            line.detections += detections
            if on_the_way := [one for one in line.members if way[self._sections[one.row]].any()]:
                passed = np.full(journey.alive.shape[1], detections > 0)
                for one in on_the_way:
                    least_m, most_m = span(one.deployed, one.recovered)
                    passed |= (least_m < self._to_go_m[one.row]) & (self._to_go_m[one.row] < most_m)
                line.heard_passing += detections > 0
                line.passed = line.passed + passed

        gap = (pl.col("time").diff().over("deployment") / journey.fish.ping_interval_s).alias("gap")
        gaps = heard.select("deployment", gap).filter(pl.col("gap") <= _SAME_VISIT_PINGS)
        for row, *pings in gaps.group_by("deployment").agg(pl.len(), pl.col("gap").sum()).rows():
            self._pings[row] += pings

    def tables(self) -> Tables:
        rows = []
        for (level, name), line in self._lines.items():
            heard, sent = sum(self._pings[one.row] for one in line.members) + np.zeros(2)
            share = proportion(np.full_like(line.passed, line.heard_passing), line.passed)
            passed = line.passed.mean() or None
            to_go_km = min(self._to_go_m[one.row] for one in line.members) / 1000
            about = level, name, line.members[0].zone, to_go_km, line.detections, line.heard
            rows.append((*about, passed, *share, min(heard / sent, 1) if sent else None))
        columns = f"level name zone to_go_km detections heard passed efficiency {RANGES} pings_heard"
        return {"efficiency": table(columns, rows).sort("to_go_km", descending=True, maintain_order=True)}


def _span(journey: Journey, start: float, end: float) -> tuple[Array, Array]:
    """Each path's least and greatest distance from the destination in a period."""
    to_go_m = journey.to_go_m[slice(*journey.drawn.times.searchsorted([start, end], "left"))]
    return np.fmin.reduce(to_go_m, initial=np.inf), np.fmax.reduce(to_go_m, initial=-np.inf)
