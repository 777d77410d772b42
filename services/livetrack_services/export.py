"""A state folder's records and tracks as tables. It only reads, so the service may be running."""

import logging
import math
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import polars as pl

from livetrack.errors import InputError
from livetrack.formats.writing import make_folder, replacing, write_csv
from livetrack.kernels.backend import Backend
from livetrack.times import to_datetime
from livetrack.tracking.estimates import TRACK_COLUMNS
from livetrack.tracking.follower import Plan
from livetrack.tracking.history import Shelf
from livetrack.tracking.models import Models
from livetrack.tracking.outputs import Outputs
from livetrack.tracking.replay import unused_rows, write_tracks
from livetrack.tracking.shoal import Shoal
from livetrack.tracking.workers import Failure, OnProgress, Workers, default_workers, each_fish
from livetrack_services import rows
from livetrack_services.cache import Cache
from livetrack_services.journal import JOURNAL_FILE, Journal

logger = logging.getLogger(__name__)

REJECTED_COLUMNS = ("number", "arrived", "topic", "reason", "payload")


def write_export(
    state: Path, out: Path, backend: Backend, workers: int | None, on_progress: Callable[[float], None]
) -> list[Failure]:
    """Tracks start from the service's own, and are brought up to date with whatever it had not got to."""
    journal = Journal(state, read_only=True)
    study, names = journal.stored_study(), journal.setting("fish")
    with journal.db.snapshot():
        end, logs = min(journal.service_time(), study.end), journal.logs()
        reported, gaps = journal.reported(), journal.gaps()
    try:
        cache = Cache(state, journal, read_only=True)
    except sqlite3.Error:
        logger.info("there is no usable cache, so the tracks are made from the journal")
        cache = None
    models = Models(study, backend)
    plan = Plan(journal.setting("every_s"), shelf=Shelf(folder=make_folder(out)))

    def restore(fish: str, before: int, basis_at: Callable[[int], str]) -> Any:
        return cache and cache.restore(models, fish, min(before, math.floor(end / models.step_s) + 1), basis_at)

    listening = study.settings.service.assume_listening
    shoal = Shoal(
        models, journal, plan, reported, assume_listening=listening, gaps=gaps, fish=names, end=end, restore=restore
    )

    def work(fish: str, report: OnProgress) -> Outputs:
        lane = shoal.lanes[fish]
        with cache.db.snapshot() if cache else nullcontext():
            outputs = cache.outputs(fish) if cache else Outputs(fish)
            outputs.extend(shoal.advance(lane, end).outputs)
        shoal.forget(lane)
        report(1)
        return outputs

    _write_records(out / "detections.csv", logs.detections)
    for name, records in (("archival.csv", logs.measurements), ("receiver-tracks.csv", logs.positions)):
        if len(records):
            _write_records(out / name, records)
    write_csv(out / "published.csv", ("published", "provisional", *TRACK_COLUMNS), _published(journal))
    write_csv(out / "rejected.csv", REJECTED_COLUMNS, rejected(journal))
    released = [fish.id for fish in study.select(names) if fish.released <= end]
    return write_tracks(
        out,
        each_fish(Workers(work, workers or default_workers(), processes=False), released, on_progress),
        unused_rows(study, logs, end, names),
    )


def write_backup(state: Path, out: Path) -> None:
    """A state folder that holds a consistent copy of the journal, which is all that a service needs."""
    journal, target = Journal(state, read_only=True), make_folder(out) / JOURNAL_FILE
    if target.exists():
        raise InputError(f"{target}: it exists already; back up to a new folder")
    try:
        with replacing(target) as partial:
            partial.unlink(missing_ok=True)
            journal.db.query("VACUUM INTO ?", (str(partial),))
    except sqlite3.Error as error:
        raise OSError(f"cannot back up {state} to {out} ({error})") from None


def _write_records(path: Path, records: pl.DataFrame) -> None:
    at = records.columns.index("time")
    write_csv(path, records.columns, ((*row[:at], to_datetime(row[at]), *row[at + 1 :]) for row in records.iter_rows()))


def _published(journal: Journal) -> Iterator[tuple[object, ...]]:
    for published, provisional, *row in journal.db.reader.execute(
        f"SELECT published, provisional, {rows.COLUMNS} FROM published"
    ):
        yield to_datetime(published), "true" if provisional else "false", *rows.from_row(row).row()


def rejected(journal: Journal, after: int = 0, limit: int = -1) -> Iterator[tuple[Any, ...]]:
    """Messages that were set aside: number, arrival, topic, reason, and the payload as text or as hex:..."""
    sql = "SELECT seq, arrived, topic, reason, payload FROM rejected WHERE seq > ? ORDER BY seq LIMIT ?"
    for number, arrived, topic, reason, payload in journal.db.reader.execute(sql, (after, limit)):
        text = payload.decode(errors="replace")
        readable = "\ufffd" not in text and text.replace("\n", "").replace("\t", "").isprintable()
        yield number, to_datetime(arrived), topic, reason, text if readable else "hex:" + payload.hex()
