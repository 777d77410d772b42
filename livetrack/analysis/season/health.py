"""How well each fish was tracked, and what was set aside."""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from livetrack.analysis.drawn import Drawn
from livetrack.analysis.season.places import DIED, GONE, Journey
from livetrack.analysis.season.pooling import bounds
from livetrack.analysis.season.tables import Tables, finished, table
from livetrack.kernels.arrays import Array
from livetrack.study.study import Study
from livetrack.times import HOUR
from livetrack.tracking.outputs import RESTARTED, Event, Verdict

MOST_SKETCHES, ENOUGH_ESS = 60, 100
_SAME_PLACE_RANGES = 4
_SKETCH_ROWS, _SKETCH_PATHS = 400, 8


class Sketch(NamedTuple):
    """Enough of a fish's paths for a small picture."""

    fish: str
    times: Array
    to_go_m: Array  # [3, row]: low, median and high
    p_dead: Array
    paths: Array  # [2, row, path]


class Health:
    def __init__(self, study: Study, unused: pl.DataFrame, every_s: int) -> None:
        self._unused, self._every_s = unused, every_s
        self._sites = {
            one.row: (site, site.own_range_m or study.settings.detection.range_m) for one, site in study.sites.items()
        }
        self._rows: list[tuple[object, ...]] = []
        self._flagged: list[Verdict] = []
        self._events: list[Event] = []
        self.sketches: list[Sketch] = []
        self.heard: dict[str, pl.DataFrame] = {}  # by fish: the first detection at each deployment in each leg

    def add(self, journey: Journey) -> None:
        drawn, outputs = journey.drawn, journey.drawn.outputs
        flagged, events = outputs.flagged(), [event for _, event in outputs.events]
        self._flagged += flagged
        self._events += events
        self.heard[drawn.fish] = drawn.heard.filter(
            pl.struct(pl.col("time") // self._every_s, "deployment").is_first_distinct()
        )
        times = drawn.heard["time"]
        silence_h = np.diff(np.r_[drawn.times[0], times.to_numpy()]).max() / HOUR if len(times) else None
        record = len(times), len(flagged), times.min(), times.max(), silence_h
        doubts = drawn.without_last.mean(), self._stationary_h(drawn.heard)
        fates = (np.mean(fate[-1]) for fate in (journey.alive, journey.within(DIED), journey.within(GONE)))
        troubles = outputs.recoveries, sum(event.kind == RESTARTED for event in events)
        who = drawn.fish, journey.group, journey.fish.released
        self._rows.append((*who, *record, *doubts, *fates, *_quality(drawn), *troubles))
        if len(self.sketches) < MOST_SKETCHES:
            self.sketches.append(_sketch(journey))

    def tables(self) -> Tables:
        columns = (
            "fish group released detections set_aside first_heard last_heard longest_silence_h "
            "p_last_false stationary_h "
            "p_inside p_dead p_left r95_median_m ess_median weak_share recoveries restarts"
        )
        names = " ".join(Verdict._fields)
        flagged = pl.concat([table(names, self._flagged), finished(self._unused)])
        return {
            "diagnostics": table(columns, self._rows),
            "flagged": flagged.unique().sort(Verdict._fields),
            "events": table(" ".join(Event._fields), sorted(self._events)),
        }

    def _stationary_h(self, heard: pl.DataFrame) -> float | None:
        """For how long, up to its last detection, the tag was heard in one place and no other."""
        if heard.is_empty() or heard["deployment"][-1] not in self._sites:
            return None
        last, range_m = self._sites[heard["deployment"][-1]]
        near = [
            row
            for row, (site, _) in self._sites.items()
            if math.dist(site[:2], last[:2]) <= _SAME_PLACE_RANGES * range_m
        ]
        elsewhere = np.flatnonzero(~heard["deployment"].is_in(near).fill_null(False).to_numpy())
        return (heard["time"][-1] - heard["time"][int(elsewhere.max(initial=-1)) + 1]) / HOUR


def _quality(drawn: Drawn) -> tuple[object, ...]:
    if not len(drawn.ess):
        return None, None, None
    return np.median(drawn.r95_m), np.median(drawn.ess), np.mean(drawn.ess < ENOUGH_ESS)


def _sketch(journey: Journey) -> Sketch:
    drawn = journey.drawn
    rows = np.unique(np.linspace(0, len(drawn.times) - 1, _SKETCH_ROWS).round().astype(int))
    low, high = bounds(to_go_m := journey.to_go_m[rows])
    paths = np.array([drawn.x[rows, :_SKETCH_PATHS], drawn.y[rows, :_SKETCH_PATHS]])
    band = np.array([low, np.median(to_go_m, axis=1), high])
    return Sketch(drawn.fish, drawn.times[rows], band, journey.within(DIED)[rows].mean(axis=1), paths)
