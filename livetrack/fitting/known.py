"""Known positions to validate against: from a table, or from receivers that are left out."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from livetrack.errors import InputError, suggestion
from livetrack.formats.places import PLACE_COLUMNS, in_degrees
from livetrack.formats.tables import Column, read_table
from livetrack.study.files import read_bytes
from livetrack.study.study import Study
from livetrack.tracking.archive import Archive

Known = dict[str, dict[int, tuple[float, float]]]  # by fish and time, x and y

FOLDS = 3
_NEW_VISIT_PINGS, _CONFIRMED_WITHIN_PINGS = 60, 30

_COLUMNS = (
    Column("fish", "id", required=True),
    Column("time", "time", required=True),
    *PLACE_COLUMNS,
    Column("alive", "flag"),
)


def read_known(path: Path, study: Study) -> Known:
    """Living fish only, at times rounded to the second."""
    table = read_table(read_bytes(path), str(path), _COLUMNS, study.settings.calendar)
    table = in_degrees(table, study.settings.crs, required=True)
    table.refuse(table.rows.filter(pl.col("lon").is_null()), "the position is empty")
    table.refuse(table.rows.filter(~pl.col("fish").is_in(list(study.fish))), "this fish is not in the study")
    known: Known = defaultdict(dict)
    for fish, time, lon, lat in (
        table.rows.filter(pl.col("alive").fill_null(True)).select("fish", "time", "lon", "lat").rows()
    ):
        known[fish][round(time)] = study.world.projection.to_metres(lon, lat)
    return known


def folds(study: Study, names: Sequence[str]) -> list[set[str]]:
    """The receivers to leave out in each run: those named, or else every array or station in one of three runs."""
    if not names:
        units = defaultdict(set)
        for one in sorted(study.sites, key=lambda one: one.row):
            units[one.array or one.station or one.receiver].add(one.receiver)
        if len(units) < 2:
            raise InputError("leaving receivers out needs two or more arrays or stations; give --truth instead")
        return [set().union(*list(units.values())[fold::FOLDS]) for fold in range(min(FOLDS, len(units)))]
    labelled = [(one.receiver, {one.receiver, one.station, one.array, one.zone} - {None}) for one in study.sites]
    labels = {str(label) for _, own in labelled for label in own}
    for name in sorted(set(names) - labels):
        raise InputError(
            f"--leave-out: no receiver, station, array or zone is called {name!r}; {suggestion(name, labels)}"
        )
    return [{receiver for receiver, own in labelled if own & set(names)}]


def without(archive: Archive, receivers: set[str]) -> Archive:
    """The archive as if these receivers had never been deployed."""
    logs = replace(
        archive.logs, detections=archive.logs.detections.filter(~pl.col("receiver").is_in(sorted(receivers)))
    )
    unheard = dict.fromkeys(receivers, -math.inf)
    return Archive(archive.study, logs, archive.models.backend, archive.loggers, archive.end, unheard)


def visits(archive: Archive, name: str, receivers: set[str]) -> dict[int, tuple[float, float]]:
    """Where a fish was first heard on each visit to these receivers. A lone detection may be false, and is no visit."""
    fish = archive.study.fish[name]
    pings = sorted(
        ping for step in archive.sightings(fish) for one in step for ping in one.pings if ping.receiver in receivers
    )
    found, last = {}, dict[str, float]()
    for number, ping in enumerate(pings):
        if ping.time > last.get(ping.receiver, -math.inf) + _NEW_VISIT_PINGS * fish.ping_interval_s:
            again = (other.time for other in pings[number + 1 : number + 50] if other.receiver == ping.receiver)
            if next(again, math.inf) <= ping.time + _CONFIRMED_WITHIN_PINGS * fish.ping_interval_s:
                found[round(ping.time)] = ping.site[:2]
        last[ping.receiver] = ping.time
    return found
