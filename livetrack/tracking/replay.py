"""Running a study's own logs through the live tracker."""

import logging
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import polars as pl

from livetrack.formats.frames import write_frame
from livetrack.formats.writing import csv_writer, make_folder, replacing, write_csv
from livetrack.study.attribution import as_in_study, until, unusable
from livetrack.study.logs import Logs
from livetrack.study.study import Study
from livetrack.times import to_datetime
from livetrack.tracking.archive import Archive
from livetrack.tracking.estimates import TRACK_COLUMNS
from livetrack.tracking.follower import Plan
from livetrack.tracking.history import Shelf
from livetrack.tracking.outputs import RESTARTED, Event, Outputs, Verdict
from livetrack.tracking.workers import Failure, OnProgress

logger = logging.getLogger(__name__)

_VERDICTS = dict.fromkeys(Verdict._fields, pl.String) | {"time": pl.Float64}


def replay_fish(archive: Archive, plan: Plan, name: str, on_progress: OnProgress) -> Outputs:
    fish = archive.study.fish[name]
    follower, progress, outputs = archive.follow(fish, plan, on_progress)
    follower.finish(progress, archive.end_of(fish), outputs)
    return outputs


def write_replay(
    archive: Archive, out: Path, every_s: int, fish: Sequence[str] | None, workers: int | None, on_progress: OnProgress
) -> list[Failure]:
    """Write live.csv, lagged.csv, flagged.csv and events.csv."""
    names = archive.released(fish)
    job = partial(replay_fish, archive, Plan(every_s, shelf=Shelf(folder=make_folder(out))))
    results = archive.each_fish(job, names, workers, on_progress)
    return write_tracks(out, results, unused_rows(archive.study, archive.logs, archive.end, fish))


def write_tracks(out: Path, results: Iterable[Outputs | Failure], unused: pl.DataFrame) -> list[Failure]:
    failures, events, flagged = [], [], []
    with csv_writer(out / "live.csv", TRACK_COLUMNS) as live, csv_writer(out / "lagged.csv", TRACK_COLUMNS) as lagged:
        for outputs in results:
            if isinstance(outputs, Failure):
                failures.append(outputs)
                continue
            live(row.row() for _, row in outputs.live)
            lagged(row.row() for _, row in outputs.lagged)
            flagged += outputs.flagged()
            events += [event for _, event in outputs.events]
    write_findings(out, flagged, events, unused)
    return failures


def unused_rows(study: Study, logs: Logs, end: float, fish: Sequence[str] | None) -> pl.DataFrame:
    """The detections that never reach a filter: of the named fish, or of all tags."""
    detections = as_in_study(study, until(study, logs.detections, end))
    if fish is not None:
        tags = [code.tag for one in study.select(fish) for code in one.codes]
        detections = detections.filter(detections["tag"].is_in(tags))
    return unusable(study, detections, logs.positions).select(Verdict._fields)


def write_findings(out: Path, flagged: list[Verdict], events: list[Event], unused: pl.DataFrame) -> None:
    rows = pl.concat(pl.DataFrame(part, _VERDICTS, orient="row") for part in (flagged, unused))
    with replacing(out / "flagged.csv") as partial_file, partial_file.open("wb") as stream:
        write_frame(stream, rows.unique().sort(Verdict._fields))
    write_csv(out / "events.csv", Event._fields, ((to_datetime(one.time), *one[1:]) for one in sorted(events)))
    for event in events:
        if event.kind == RESTARTED:
            logger.warning("fish %s: the filter restarted at %s: %s", event.fish, to_datetime(event.time), event.detail)
