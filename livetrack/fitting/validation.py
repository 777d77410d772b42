"""Skill against known positions, beside the simple baselines."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import shapely

from livetrack.analysis.paths import most_probable
from livetrack.analysis.whole_track import WholeTrack
from livetrack.errors import InputError
from livetrack.fitting import baselines
from livetrack.fitting.known import Known, visits, without
from livetrack.study.fish import Fish
from livetrack.times import to_seconds
from livetrack.tracking.archive import Archive, Cores
from livetrack.tracking.estimates import Estimate
from livetrack.tracking.follower import Plan
from livetrack.tracking.history import Shelf
from livetrack.tracking.outputs import Outputs
from livetrack.tracking.regions import credible_region
from livetrack.tracking.workers import Failure, OnProgress

LIVE, SMOOTH = "live", "smooth"
METHODS = (
    LIVE,
    baselines.LAST_RECEIVER,
    baselines.RECENT_MEAN,
    SMOOTH,
    baselines.INTERPOLATION,
    baselines.CENTRED_MEAN,
)


class Comparison(NamedTuple):
    """One method at one known position. The last three are Liu et al.'s (2019) measures."""

    fish: str
    time: int
    method: str
    error_m: float
    r50_m: float | None = None
    r95_m: float | None = None
    e1_m: float | None = None  # to the nearest particle
    e2_m: float | None = None  # to the most probable path
    e3: bool | None = None  # whether it is in the 95% region


_SCHEMA = dict(zip(Comparison._fields, (pl.String, pl.Int64, pl.String, *[pl.Float64] * 5, pl.Boolean), strict=True))


def validate(
    archive: Archive,
    against: Known | list[set[str]],
    fish: Sequence[str] | None,
    scratch: Path | None,
    workers: Cores,
    on_progress: OnProgress,
) -> tuple[pl.DataFrame, list[Failure]]:
    """Compare with known positions, or with the visits to each set of receivers when it is left out."""
    names = [name for name in archive.released(fish) if isinstance(against, list) or against.get(name)]
    job = partial(_validate_fish, archive, against, Shelf(folder=scratch))
    passes = len(against) if isinstance(against, list) else 1
    results = list(archive.each_fish(job, names, workers, on_progress, passes))
    rows = [row for result in results if not isinstance(result, Failure) for row in result]
    failures = [result for result in results if isinstance(result, Failure)]
    if not rows and not failures:
        raise InputError("there are no known positions within the tracks of these fish")
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row"), failures


def summarise(comparisons: pl.DataFrame) -> list[dict[str, Any]]:
    """A row for each method. `answered` is the share of known positions for which it gave an estimate."""
    error = pl.col("error_m")
    known = len(comparisons.filter(pl.col("method") == baselines.LAST_RECEIVER))
    table = comparisons.group_by("method").agg(
        positions=pl.len(),
        answered=(pl.len() / known).round(3),
        mean_m=error.mean().round(1),
        median_m=error.median().round(1),
        in_r50=(error <= pl.col("r50_m")).mean().round(3),
        in_r95=(error <= pl.col("r95_m")).mean().round(3),
        r95_median_m=pl.col("r95_m").median().round(1),
        e1_m=pl.col("e1_m").mean().round(1),
        e2_m=pl.col("e2_m").mean().round(1),
        e3=pl.col("e3").mean().round(3),
    )
    return sorted(table.to_dicts(), key=lambda row: METHODS.index(row["method"]))


def _validate_fish(
    archive: Archive, against: Known | list[set[str]], shelf: Shelf, name: str, on_progress: OnProgress
) -> list[Comparison]:
    fish = archive.study.fish[name]
    if not isinstance(against, list):
        return _compare(archive, fish, against[name], shelf, on_progress)
    return [
        row
        for left_out in against
        for row in _compare(
            without(archive, left_out),
            fish,
            visits(archive, name, left_out),
            shelf,
            lambda share: on_progress(share / len(against)),
        )
    ]


def _compare(
    archive: Archive, fish: Fish, known: dict[int, tuple[float, float]], shelf: Shelf, on_progress: OnProgress
) -> list[Comparison]:
    times = tuple(sorted(time for time in known if fish.released <= time <= archive.end_of(fish)))
    if not times:
        on_progress(1)
        return []
    world, track = (archive.study.world, WholeTrack([archive], fish, Plan(times, shelf=shelf), 0, on_progress))

    def compare(method: str, row: Estimate) -> Comparison:
        time = round(to_seconds(row.time))
        return Comparison(
            fish.id,
            time,
            method,
            math.dist(world.projection.to_metres(row.lon, row.lat), known[time]),
            row.r50_m,
            row.r95_m,
        )

    smoothed, places = [], []
    for time, sample, here in track.backward():
        (x, y), (true_x, true_y) = sample.points[:2], known[time]
        region, nearest = credible_region(x, y, 0.95, world.water), float(np.hypot(x - true_x, y - true_y).min())
        inside = bool(shapely.intersects_xy(region, *world.water.afloat(true_x, true_y)))
        smoothed.append(compare(SMOOTH, track.estimate(time, sample))._replace(e1_m=nearest, e3=inside))
        places.append(here[:2])
    rows = [compare(LIVE, row) for _, row in track.outputs.live]
    for row, point in zip(smoothed[::-1], most_probable(places[::-1]).T if places else (), strict=True):
        rows.append(row._replace(e2_m=math.dist(point, known[row.time]) if np.isfinite(point[0]) else None))
    seen, truth = _believed(archive, fish, track.outputs), np.array([known[time] for time in times]).T
    for method, guess in baselines.baselines(seen, np.array(times), world.water, 2 * fish.ping_interval_s).items():
        rows += [
            Comparison(fish.id, time, method, error)
            for time, error in zip(times, np.hypot(*(guess - truth)).tolist(), strict=True)
        ]
    return rows


def _believed(archive: Archive, fish: Fish, outputs: Outputs) -> Any:
    pings = archive.believed(fish, outputs)
    return np.array(
        [(fish.released, *archive.study.releases[fish.id]), *sorted((ping.time, *ping.site[:2]) for ping in pings)]
    ).T
