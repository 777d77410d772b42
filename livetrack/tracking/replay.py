"""Running a study's own logs through the tracker, fish in parallel."""

import logging
import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple, TypeVar

from livetrack.errors import InputError
from livetrack.formats.writing import csv_writer, make_folder, write_csv
from livetrack.kernels.backend import Backend
from livetrack.study.files import STUDY_FILE
from livetrack.study.fish import Fish
from livetrack.study.logs import Logs, unusable
from livetrack.study.study import Study
from livetrack.times import to_datetime
from livetrack.tracking.estimates import TRACK_COLUMNS
from livetrack.tracking.follower import Follower, Plan, Progress
from livetrack.tracking.history import Shelf
from livetrack.tracking.listening import Listening
from livetrack.tracking.log import TableLog
from livetrack.tracking.models import Models
from livetrack.tracking.outputs import RESTARTED, Event, Outputs, Verdict

logger = logging.getLogger(__name__)
Result = TypeVar("Result")

MAX_STEPS = 3_000_000  # of one fish: 28 years of 5-minute steps
_STEPS_BETWEEN_REPORTS = 1000

OnProgress = Callable[[float], None]  # told the share of the whole run that has just been done


class Failure(NamedTuple):
    fish: str
    cause: str


def default_workers() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def last_record(study: Study, logs: Logs) -> float:
    """Where a replay stops: the study's `end`, or the true time of its last record."""
    if study.end < math.inf:
        return study.end
    tables = (table.group_by("receiver").last() for table in (logs.detections, logs.positions))
    times = [study.locate(receiver, time)[1] for table in tables for receiver, time in table.select("receiver", "time").rows()]
    times += [fish.recapture.time for fish in study.fish.values() if fish.recapture]
    if not times:
        raise InputError(f"{study.files.label(STUDY_FILE)}: it has no detections and no end, so there is nothing to run")
    return max(times)


class Archive:
    """A study with all of its records in hand."""

    def __init__(self, study: Study, logs: Logs, backend: Backend, *, loggers: bool) -> None:
        self.study, self.models, self.log = study, Models(study, backend), TableLog(logs)
        self.end = last_record(study, logs)
        self.listening = Listening(study, {}, otherwise=self.end, loggers=loggers)

    def end_of(self, fish: Fish) -> float:
        return min(self.end, fish.ends)

    def steps(self, fish: Fish) -> range:
        step_s = self.models.step_s
        return range(math.floor(fish.released / step_s), math.ceil(self.end_of(fish) / step_s))

    def released(self, names: Sequence[str] | None) -> list[Fish]:
        chosen = [fish for fish in self.study.select(names) if fish.released <= self.end]
        for fish in chosen:
            if len(self.steps(fish)) > MAX_STEPS:
                raise InputError(
                    f"fish {fish.id} would take more than {MAX_STEPS:,} steps, from {to_datetime(fish.released):%Y-%m-%d} "
                    f"to {to_datetime(self.end_of(fish)):%Y-%m-%d}; correct its release, set end, or lengthen the step"
                )
        return chosen

    def follow(self, fish: Fish, plan: Plan, on_progress: OnProgress) -> tuple[Follower, Progress, Outputs]:
        """Filter one fish to the end of its track. `on_progress` gets shares of this fish."""
        follower, outputs = Follower(self.models, fish, self.log, self.listening, plan), Outputs(fish.id)
        progress, steps = follower.begin(outputs), self.steps(fish)
        for first in steps[::_STEPS_BETWEEN_REPORTS]:
            follower.advance(progress, min(first + _STEPS_BETWEEN_REPORTS, steps.stop), outputs, self.end_of(fish))
            on_progress((progress.step - first) / len(steps))
        return follower, progress, outputs


def each_fish(
    fish: Sequence[Fish], work: Callable[[Fish, OnProgress], Result], workers: int | None, on_progress: OnProgress
) -> Iterator[Result | Failure]:
    """Results in the order of the fish. One that fails is reported, and does not stop the rest."""
    stopping = False

    def report(share: float) -> None:
        if stopping:
            raise KeyboardInterrupt
        on_progress(share / len(fish))

    def attempt(one: Fish) -> Result | Failure:
        try:
            return work(one, report)
        except (InputError, OSError):
            raise
        except Exception as error:
            logger.debug("fish %s failed", one.id, exc_info=True)
            logger.error("fish %s failed: %r", one.id, error)
            return Failure(one.id, repr(error))

    with ThreadPoolExecutor(workers or default_workers()) as pool:
        try:
            yield from pool.map(attempt, fish)
        finally:
            stopping = True
            pool.shutdown(cancel_futures=True)


def write_replay(
    study: Study,
    logs: Logs,
    out: Path,
    *,
    backend: Backend,
    every_s: int,
    fish: Sequence[str] | None = None,
    workers: int | None = None,
    on_progress: OnProgress = lambda share: None,
) -> list[Failure]:
    """Write live.csv, lagged.csv, flagged.csv and events.csv."""
    archive = Archive(study, logs, backend, loggers=False)
    chosen, plan = archive.released(fish), Plan(every_s, shelf=Shelf(folder=make_folder(out)))

    def work(one: Fish, report: OnProgress) -> Outputs:
        follower, progress, outputs = archive.follow(one, plan, report)
        follower.finish(progress, archive.end_of(one), outputs)
        return outputs

    failures, events, flagged = [], [], set_aside(study, logs, fish)
    with csv_writer(out / "live.csv", TRACK_COLUMNS) as live, csv_writer(out / "lagged.csv", TRACK_COLUMNS) as lagged:
        for outputs in each_fish(chosen, work, workers, on_progress):
            if isinstance(outputs, Failure):
                failures.append(outputs)
                continue
            live(row.row() for _, row in outputs.live)
            lagged(row.row() for _, row in outputs.lagged)
            flagged += outputs.flagged()
            events += [event for _, event in outputs.events]
    write_findings(out, flagged, events)
    return failures


def set_aside(study: Study, logs: Logs, fish: Sequence[str] | None) -> list[Verdict]:
    """The detections that never reach a filter: of the named fish, or of all tags."""
    detections = logs.detections
    if fish is not None:
        tags = [code.tag for one in study.select(fish) for code in one.codes]
        detections = detections.filter(detections["tag"].is_in(tags))
    return [Verdict(*row) for row in unusable(study, detections).select(Verdict._fields).iter_rows()]


def write_findings(out: Path, flagged: list[Verdict], events: list[Event]) -> None:
    write_csv(out / "flagged.csv", Verdict._fields, ((to_datetime(one.time), *one[1:]) for one in sorted(set(flagged))))
    write_csv(out / "events.csv", Event._fields, ((to_datetime(one.time), *one[1:]) for one in sorted(events)))
    for event in events:
        if event.kind == RESTARTED:
            logger.warning("fish %s: the filter restarted at %s: %s", event.fish, to_datetime(event.time), event.detail)
