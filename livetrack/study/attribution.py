"""`Study.locate` and `Study.attribute` for whole tables of records."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from livetrack.formats.frames import respelled
from livetrack.kernels.arrays import Array
from livetrack.study.receivers import Deployment
from livetrack.study.study import BEFORE_RELEASE, Study
from livetrack.study.wakes import Wake

_NOT_DEPLOYED = -1


def true_times(study: Study, table: pl.DataFrame) -> Array:
    return _locate(study, table)[0]


def with_records(study: Study, table: pl.DataFrame) -> set[Deployment]:
    """The deployments that any of the rows fall in."""
    numbers = np.unique(_locate(study, table)[1])
    return {study.deployments[number] for number in numbers[numbers != _NOT_DEPLOYED]}


def until(study: Study, table: pl.DataFrame, end: float) -> pl.DataFrame:
    """The rows whose true time is not after `end`."""
    kept = true_times(study, table) <= end
    return table if kept.all() else table.filter(kept)


def unusable(study: Study, detections: pl.DataFrame, positions: pl.DataFrame | None = None) -> pl.DataFrame:
    """The detections that belong to no fish or no place, each with its `reason`. `positions` may place some."""
    time, deployments = _locate(study, detections)
    reasons: dict[str | None, int] = {None: 0}
    numbers = np.zeros(len(detections), np.uint8)

    def mark(rows: Array, reason: str | None) -> None:
        numbers[rows] = reasons.setdefault(reason, len(reasons))

    # Each reason overwrites those that `attribute` looks for after it.
    groups = list(_groups(detections.select("tag")))
    for (tag,), rows in groups:
        mark(rows, BEFORE_RELEASE)
        for fish in study.carriers(tag):
            code, since = fish.code(study.tags.name(tag)), rows[time[rows] >= fish.released]
            mark(since, None)
            mark(since[time[since] > code.until], code.after_its_end)

    moored = np.array([*(one.lon is not None for one in study.deployments), False])  # the last is _NOT_DEPLOYED's
    adrift = np.flatnonzero(~moored[deployments])
    places = detections.select("receiver", "lon", "lat")[adrift].with_columns(
        deployed=deployments[adrift] != _NOT_DEPLOYED
    )
    if positions is not None and len(positions):
        places = _on_tracks(study, places, time[adrift], as_in_study(study, positions))
    for (receiver, lon, lat, deployed), rows in _groups(places):
        if reason := study.objection_to_place(receiver, deployed, lon, lat):
            mark(adrift[rows], reason)

    for (tag,), rows in groups:
        if reason := study.objection_to_tag(tag):
            mark(rows, reason)
    wrong = numbers > 0
    return detections.filter(wrong).with_columns(reason=pl.Series(list(reasons), dtype=pl.String)[numbers[wrong]])


def as_in_study(study: Study, table: pl.DataFrame) -> pl.DataFrame:
    """The table with its receivers and tags spelled as the study's own tables spell them."""
    registers = {"receiver": study.receivers, "tag": study.tags}
    return table.with_columns(respelled(table[name], registers[name].name) for name in registers if name in table)


def _on_tracks(study: Study, places: pl.DataFrame, times: Array, positions: pl.DataFrame) -> pl.DataFrame:
    """Detections at receivers that are not moored, with those that have no position placed on their tracks."""
    degrees = places.select("lon", "lat").to_numpy(writable=True)
    for (receiver, deployed), rows in _groups(places.select("receiver", "deployed")):
        if deployed or study.may_move(receiver, None):
            fixes = positions.filter(pl.col("receiver") == study.receivers.name(receiver)).select("time", "lon", "lat")
            rows = rows[np.isnan(degrees[rows, 0])]
            degrees[rows] = np.array(Wake(study, fixes.to_numpy()).degrees_at(times[rows]), float).reshape(-1, 2)
    return places.with_columns(pl.DataFrame(degrees, ["lon", "lat"], orient="row").fill_nan(None))


def _locate(study: Study, table: pl.DataFrame) -> tuple[Array, Array]:
    """Each row's true time, and the number of its deployment."""
    logged, numbers = table["time"].to_numpy(), {one: number for number, one in enumerate(study.deployments)}
    time, deployments = logged.copy(), np.full(len(table), _NOT_DEPLOYED, np.int32)
    for (receiver,), rows in _groups(table.select("receiver")):
        own = logged[rows]
        for deployment in study.deployments_of(receiver):
            true = deployment.true_times(own)
            within = (deployment.deployed <= true) & (true <= deployment.recovered)
            time[rows[within]] = true[within]
            deployments[rows[within]] = numbers[deployment]
    return time, deployments


def _groups(table: pl.DataFrame) -> Iterator[tuple[tuple[Any, ...], Array]]:
    """Each distinct row, with the numbers of the rows that equal it."""
    groups = table.with_row_index().group_by(table.columns).agg("index")
    return zip(groups.drop("index").iter_rows(), (rows.to_numpy() for rows in groups["index"]), strict=True)
