"""A study with all of its records in hand."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from livetrack.errors import InputError
from livetrack.kernels.backend import Backend
from livetrack.ocean.coverage import check_times
from livetrack.study.files import STUDY_FILE
from livetrack.study.fish import Fish
from livetrack.study.logs import Logs
from livetrack.study.study import Study
from livetrack.times import to_datetime
from livetrack.tracking.cluster import Cluster, ClusterPool
from livetrack.tracking.evidence import Evidence, Ping, Sighting
from livetrack.tracking.follower import Follower, Plan, Progress
from livetrack.tracking.listening import Gaps, Listening
from livetrack.tracking.log import TableLog
from livetrack.tracking.models import Models
from livetrack.tracking.outputs import Outputs
from livetrack.tracking.soundings import Soundings
from livetrack.tracking.workers import (
    WORTH_PROCESSES,
    Failure,
    Job,
    OnProgress,
    Pool,
    Result,
    Task,
    Workers,
    default_workers,
    each_fish,
)

Cores = int | Cluster | None  # so many of this machine's, a cluster's, or all of this machine's

MAX_STEPS = 3_000_000  # of one fish: 28 years of 5-minute steps
_STEPS_BETWEEN_REPORTS = 500
_FISH_ON_A_GPU = 16


def last_record(study: Study, logs: Logs) -> float:
    """Where a replay stops: the study's `end`, or the true time of its last record."""
    if study.end < math.inf:
        return study.end
    tables = (table.group_by("receiver").last() for table in (logs.detections, logs.positions))
    times = [
        study.locate(receiver, time)[1]
        for table in tables
        for receiver, time in table.select("receiver", "time").rows()
    ]
    times += logs.measurements["time"].top_k(1).to_list()
    interval_s = study.sensing().interval_s(study.settings.filter.step_s)
    times += [(one.times[-1] // interval_s + 1) * interval_s for one in study.sea.likelihoods.values()]
    times += [fish.recapture.time for fish in study.fish.values() if fish.recapture]
    if not times:
        raise InputError(
            f"{study.files.label(STUDY_FILE)}: it has no detections and no end, so there is nothing to run"
        )
    return max(times)


def refuse_endless(study: Study, fish: Fish, end: float) -> None:
    if end - fish.released > MAX_STEPS * study.settings.filter.step_s:
        raise InputError(
            f"fish {fish.id} would take more than {MAX_STEPS:,} steps, from {to_datetime(fish.released):%Y-%m-%d} "
            f"to {to_datetime(end):%Y-%m-%d}; correct its release, set end, or lengthen the step"
        )


class Archive:
    """With `loggers`, the silence of receivers that were only read out later counts too.

    `reported` gives the logged times after which some receivers' silence does not count, and `gaps` the periods
    before then in which it does not.
    """

    def __init__(
        self,
        study: Study,
        logs: Logs,
        backend: Backend,
        loggers: bool,
        end: float | None = None,
        reported: Mapping[str, float] | None = None,
        gaps: Gaps | None = None,
    ) -> None:
        self.study, self.logs, self.loggers, self._reports = study, logs, loggers, (reported or {}, gaps)
        self.models, self.log, self.end = Models(study, backend), TableLog(logs), end or last_record(study, logs)
        self.listening = Listening(study, *self._reports, otherwise=self.end, loggers=loggers)

    def __reduce__(self) -> tuple[Any, ...]:
        return Archive, (self.study, self.logs, self.models.backend, self.loggers, self.end, *self._reports)

    def changed(self, changes: dict[str, Any]) -> "Archive":
        """The same records under other parameters."""
        study = self.study.changed(changes)
        return self._with(study=study, models=Models(study, self.models.backend))

    def without_detection(self, ping: Ping) -> "Archive":
        """For following that detection's fish as if it had not been logged."""
        tags = [code.tag for fish in self.study.carriers(ping.tag) for code in fish.codes]
        same = (pl.col("time") == ping.logged) & (pl.col("receiver") == ping.receiver)
        logs = replace(self.logs, detections=self.logs.detections.filter(pl.col("tag").is_in(tags), ~same))
        return self._with(logs=logs, log=TableLog(logs))

    def _with(self, **attributes: Any) -> "Archive":
        """`copy.copy` would go through `__reduce__`, and index every record again."""
        archive = object.__new__(Archive)
        vars(archive).update(vars(self), **attributes)
        return archive

    def sightings(self, fish: Fish) -> list[list[Sighting]]:
        steps = self.steps(fish)
        return Evidence(self.models, fish, self.log, self.listening).sightings(
            steps.start + 1, steps.stop, self.end_of(fish)
        )

    def believed(self, fish: Fish, outputs: Outputs) -> list[Ping]:
        """The detections and fixes that a run did not set aside."""
        flagged = {verdict[:3] for verdict in outputs.flagged()}
        return [ping for step in self.sightings(fish) for one in step for ping in one.pings if ping.key not in flagged]

    def end_of(self, fish: Fish) -> float:
        return min(self.end, fish.ends)

    def steps(self, fish: Fish) -> range:
        step_s = self.models.step_s
        return range(math.floor(fish.released / step_s), math.ceil(self.end_of(fish) / step_s))

    def released(self, names: Sequence[str] | None) -> list[str]:
        chosen = [fish for fish in self.study.select(names) if fish.released <= self.end]
        for fish in chosen:
            refuse_endless(self.study, fish, self.end_of(fish))
            self._check_fields(fish)
        return [fish.id for fish in chosen]

    def _check_fields(self, fish: Fish) -> None:
        """Before hours of work: whether the ocean's fields last as long as the record."""
        if (fields := self.study.sea.by_sensor()) and not fish.likelihood:
            samples = Soundings(self.models, fish, self.log).samples(-math.inf, self.end)
            for sensor, field in fields.items():
                if len(times := samples.time[np.isfinite(getattr(samples, sensor))]):
                    check_times(field, times[0], times[-1], f"fish {fish.id!r}")

    def workers(self, job: Job[Task, Result], tasks: int, steps: float, cores: Cores) -> Pool[Task, Result]:
        """Workers for a job of so many tasks at a time, and so many steps in all."""
        if isinstance(cores, Cluster):
            return ClusterPool(job, self.study, cores)
        cores, backend = cores or default_workers(), self.models.backend
        if backend.name == "cuda":  # threads share the device, and many small clouds share its launches
            return Workers(partial(self._surviving, job), min(max(cores, _FISH_ON_A_GPU), tasks), processes=False)
        self.models.backend = backend.with_threads(max(cores // max(tasks, 1), 1))
        # A step's Python costs about as much as 2,000 particles.
        heavy = steps * (self.study.settings.filter.particles + 2000) > WORTH_PROCESSES
        return Workers(job, min(cores, tasks), processes=heavy)

    def each_fish(
        self, job: Job[str, Result], names: Sequence[str], cores: Cores, on_progress: OnProgress, passes: int = 1
    ) -> Iterator[Result | Failure]:
        steps = passes * sum(len(self.steps(self.study.fish[name])) for name in names)
        return each_fish(self.workers(job, len(names), steps, cores), names, on_progress)

    def _surviving(self, job: Job[Task, Result], task: Task, on_progress: OnProgress) -> Result:
        return self.models.surviving(lambda: job(task, on_progress))

    def follow(
        self, fish: Fish, plan: Plan, on_progress: OnProgress, last: int | None = None
    ) -> tuple[Follower, Progress, Outputs]:
        """Filter one fish to the end of its track, or to the step `last`."""
        follower, outputs = Follower(self.models, fish, self.log, self.listening, plan), Outputs(fish.id)
        progress, steps = follower.begin(outputs), self.steps(fish)
        steps = steps if last is None else range(steps.start, last)
        for first in steps[::_STEPS_BETWEEN_REPORTS]:
            follower.advance(progress, min(first + _STEPS_BETWEEN_REPORTS, steps.stop), outputs, self.end_of(fish))
            on_progress((progress.step - first) / len(steps))
        return follower, progress, outputs
