"""One fish's archival record, as the observations that its filter takes."""

import logging
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from livetrack.kernels.arrays import Array, Cloud
from livetrack.kernels.backend import Backend
from livetrack.models.observation import Fix, Observation
from livetrack.models.sea import Probe
from livetrack.models.sensing import Samples
from livetrack.ocean.activity import Activity
from livetrack.ocean.coverage import lacking_times
from livetrack.ocean.supplied import LikelihoodField
from livetrack.study.fish import Fish
from livetrack.times import DAY, format_time
from livetrack.tracking.listening import FOREVER
from livetrack.tracking.log import FIX, NO_MEASUREMENTS, Log, spelt
from livetrack.tracking.models import Models
from livetrack.tracking.weights import Weights

logger = logging.getLogger(__name__)

_OUTSIDE = -10.0  # the log likelihood of a place that the fields do not cover, below the worst that they do
_AT_THE_EDGE = 0.1  # the share of a cloud that is worth a warning

Summaries = dict[int, Any]  # by the number of the interval


class Soundings:
    """The record is read in intervals of whole steps, and each interval is weighed in its last step."""

    def __init__(self, models: Models, fish: Fish, log: Log, summaries: Summaries | None = None) -> None:
        study = models.study
        self._models, self._fish, self._log, self._sensing = models, fish, log, models.sensing
        self._interval_s = models.interval_s
        self._steps = self._interval_s // models.step_s
        self._end = min(fish.ends, study.end)
        self._last_step = math.ceil(min(self._end / models.step_s, FOREVER))
        self._summaries = {} if summaries is None else summaries
        self._supplied = study.sea.likelihoods[fish.likelihood] if fish.likelihood else None
        self._is_read = any(study.sea.sources()) or not self._sensing.needs_fields
        self._homing = fish.recapture if self._sensing.parameters.recapture == "daily" else None
        self.are_weighed = True

    def observations(self, first: int, last: int) -> dict[int, list[Observation]]:
        """By step, for those of these steps that have any."""
        if not self.are_weighed or not (self._is_read or self._homing):
            return {}
        numbers = range(-(-first // self._steps), -(-last // self._steps) + 1)
        steps = {number: min(number * self._steps, self._last_step) for number in numbers}
        return {
            step: found
            for number, step in steps.items()
            if first <= step <= last and (found := self._of_interval(number))
        }

    def activity(self, step: int) -> Activity:
        """A day that says nothing counts as one of high activity, which claims least."""
        number = -(-step // self._steps)
        if self._supplied and self._supplied.activity is not None:
            return Activity(min(self._supplied.activity[self._supplied.between(*self._span(number))], default=0))
        return getattr(self._summary(number), "activity", Activity.HIGH)

    def measurements(self, after: float, until: float) -> Array:
        """Rows of the log, in order, within the fish's time at large. Those of one time are merged."""
        after, until = max(after, self._fish.released - 0.001), min(until, self._end)
        parts = [self._log.measured(spelling, after, min(until, ends)) for spelling, ends in self._spellings]
        if not any(map(len, parts)):
            return NO_MEASUREMENTS
        rows = np.concatenate(parts)
        return rows if (rows[1:, 0] > rows[:-1, 0]).all() else _merged(rows)

    def samples(self, after: float, until: float) -> Samples:
        return Samples(*np.ascontiguousarray(self.measurements(after, until)[:, :FIX].T))

    def fixes(self, after: float, until: float) -> list[tuple[float, float, float, float | None]]:
        """The time, lon, lat and error of each position that the tag itself gave."""
        rows = self.measurements(after, until)
        fixes = rows[np.isfinite(rows[:, FIX])].tolist() if len(rows) else []
        return [(time, lon, lat, None if math.isnan(sd_m) else sd_m) for time, *_, lon, lat, sd_m in fixes]

    @cached_property
    def _spellings(self) -> list[tuple[str, float]]:
        """How the log spells the fish's codes, each with the time when it stops being this fish's."""
        study = self._models.study
        return [(one, code.until) for code in self._fish.codes for one in spelt(self._log, study, code.tag)]

    def _span(self, number: int) -> tuple[int, int]:
        return (number - 1) * self._interval_s, number * self._interval_s

    def _summary(self, number: int) -> Any:
        if number not in self._summaries:
            (start, end), (before, after) = self._span(number), self._sensing.reach_s
            samples = self.samples(start - before - 0.001, end + after)
            self._summaries[number] = (
                self._sensing.summarise(self._covered(samples, start, end), start, end) if len(samples.time) else None
            )
        return self._summaries[number]

    def _covered(self, samples: Samples, start: float, end: float) -> Samples:
        """Without the sensors whose fields do not reach this interval. Only a live record can get so far."""
        times = samples.time[(samples.time > start) & (samples.time <= end)]
        for sensor, field in self._models.study.sea.by_sensor().items():
            if not (len(times) and np.isfinite(getattr(samples, sensor)).any()):
                continue
            if lack := lacking_times(field, times[-1], times[-1], f"fish {self._fish.id!r}"):
                samples = samples._replace(**{sensor: np.full_like(samples.time, np.nan)})
                if self._models.is_news((self._fish.id, field.name, "times")):
                    logger.warning("%s; the track goes on without it", lack)
        return samples

    def _of_interval(self, number: int) -> list[Observation]:
        start, end = self._span(number)
        if start <= self._fish.released and (self._supplied or not self._sensing.reads_release):
            return []
        scores: list[Callable[[Probe], Array]] = []
        if self._supplied:
            scores += [
                partial(self._of_supplied, self._supplied, index) for index in self._supplied.between(start, end)
            ]
        elif self._is_read and (summary := self._summary(number)) is not None:
            scores.append(partial(self._sensing.log_likelihood, summary))
        found: list[Observation] = [_Scored(self._models, self._fish, end, score) for score in scores]
        if caught := self._homing:
            days_left = max(math.ceil(caught.time / self._interval_s) - number + 1, 1) * self._interval_s / DAY
            sd_m = max(caught.sd_m, 0.5 * self._sensing.parameters.homing_m_s * DAY * days_left)
            found.append(Fix(*self._models.study.recaptures[self._fish.id], sd_m))
        return found

    def _of_supplied(self, field: LikelihoodField, index: int, probe: Probe) -> Array:
        values = self._models.study.sea.kept((field.name, index), lambda: field.values(index))
        return probe.backend.log(probe.read(field, values))


class _Scored:
    """A log likelihood that reads the ocean's fields, with a rule for the particles that they do not cover."""

    def __init__(self, models: Models, fish: Fish, time: float, score: Callable[[Probe], Array]) -> None:
        self._models, self._fish, self._time, self._score = models, fish, time, score

    def weigh(self, backend: Backend, cloud: Cloud, before: Array) -> None:
        probe = Probe(backend, self._models.study.sea, cloud.state)
        log_likelihood = self._score(probe)
        edges = list(probe.beyond())
        for _, _, outside in edges:
            log_likelihood[outside] = float(log_likelihood.min()) + _OUTSIDE
        cloud.log_weight += log_likelihood
        for source, at_edge, outside in () if self._models.quiet else edges:
            share = max(float(Weights(backend, cloud).normalised()[at_edge].sum()), int(outside.sum()) / len(cloud))
            if share > _AT_THE_EDGE and self._models.is_news((self._fish.id, source.name)):
                logger.warning(
                    "%s: it does not cover all of the track of fish %s, which reaches its edge at %s near lon %.3f, "
                    "lat %.3f, and is kept from going on; give a larger area",
                    *(source.name, self._fish.id, format_time(self._time), *probe.middle_of(at_edge)),
                )


def _merged(rows: Array) -> Array:
    """Each sensor, and the fix, takes the value that sorts last, so that neither order nor repeats matter."""
    times, place = np.unique(rows[:, 0], return_inverse=True)
    merged = np.full((len(times), rows.shape[1]), np.nan)
    np.fmax.at(merged[:, :FIX], place, rows[:, :FIX])
    for row in sorted(np.flatnonzero(np.isfinite(rows[:, FIX])), key=lambda row: rows[row, FIX:].tobytes()):
        merged[place[row], FIX:] = rows[row, FIX:]
    return merged
