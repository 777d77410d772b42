"""Cod 7 and 8 of Liu et al. (2019) on their mesh with 200,000 particles. It needs the reference data."""

import argparse
import math
import time
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl
import shapely

from benchmarks.commands import timed
from livetrack.kernels.cpu.packed import unpack
from livetrack.times import DAY, HOUR
from livetrack.tracking.follower import Plan
from livetrack.tracking.replay import replay_fish
from livetrack.tracking.workers import ignore_progress
from tests.helpers import SHARED, archive_of
from tests.seas import write_gulf_of_maine


def measure(scratch: Path, options: argparse.Namespace) -> dict[str, Any]:
    folder = write_gulf_of_maine(scratch / "study", SHARED, 200_000)
    archive = archive_of(folder, loggers=True)
    study, job = archive.study, partial(replay_fish, archive, Plan(DAY, whole=True))
    days = sum(fish.ends - fish.released for fish in study.fish.values()) / DAY
    job("7", ignore_progress)
    started = time.perf_counter()
    list(archive.each_fish(job, list(study.fish), 2, ignore_progress))
    figures: dict[str, Any] = {"track_days_an_hour": round(days / (time.perf_counter() - started) * HOUR)}
    seconds = timed("smooth", folder, "--out", scratch, "--every", "6h", "--backend", "cpu", "--workers", 2)
    figures["with_start_up_and_files"] = round(days / seconds * HOUR)

    rows, paths = (pl.read_csv(scratch / name, infer_schema=False) for name in ("smooth.csv", "paths.csv"))
    for name, fish in study.fish.items():
        ashore = 0
        for frame in archive.follow(fish, Plan(DAY, whole=True), ignore_progress)[1].history.newest_first():
            x, y = unpack(frame.cloud, pl.arange(0, 200_000, dtype=pl.Int32, eager=True).to_numpy().copy())[:2]
            dry = ~study.world.water.contains(x, y)
            # A stored position is rounded to a few metres.
            near = shapely.dwithin(study.world.water.polygon, shapely.points(x[dry], y[dry]), 2 * frame.cloud.scale[2])
            ashore += int((~near).sum())
        figures[name] = {"particles_ashore": ashore}
        for key, table in (("estimate", rows), ("most_probable", paths.filter(path="most probable"))):
            end = map(float, table.filter(fish=name).select("lon", "lat").row(-1))
            away_m = math.dist(study.world.projection.to_metres(*end), study.recaptures[name])
            figures[name][f"{key}_km_from_recapture"] = round(away_m / 1000, 1)
    return figures
