"""Whole filter steps on one core, with land, absence, weights and resampling, against other libraries and the floor.

Contenders take turns, and each one's best round counts, so that a busy machine slows none unfairly.
"""

import argparse
import json
import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numba
import numpy as np

from benchmarks.fjord import MID_FJORD, say, write_fjord
from livetrack.kernels.arrays import BANK_MASK, BANK_SHIFT, EAST, ROOM_MASK, Key, Raster
from livetrack.kernels.cpu.backend import CpuBackend
from livetrack.kernels.cpu.compiling import BLOCK, ROW
from livetrack.kernels.cpu.random import fill_normals
from livetrack.study.logs import read_logs
from livetrack.study.study import Study, load_study
from livetrack.times import DAY, to_datetime
from livetrack.tracking import filter as filtering
from livetrack.tracking.archive import Archive
from livetrack.tracking.follower import Follower, Plan
from livetrack.world.tiles import cell_coordinates
from livetrack_simulators.nordfjord import START

STEPS, SIZES, ROUNDS = 288, (10_000, 200_000), 3
HERE = Path(__file__).parent
Run = Callable[[], tuple[float, Any, Any]]  # seconds, the last cloud's means and spreads, the log likelihood


@numba.njit
def _draw_normals(count: int, steps: int) -> float:
    words, normals = np.empty(2 * ROW, np.uint32), np.empty(2 * ROW, np.float32)
    for first in range(0, count, BLOCK):
        for step in range(steps):
            fill_normals(Key(1, 2, 0), step, first, min(BLOCK, count - first), words, normals)
    return normals[0]


def floor(count: int) -> tuple[float, None, None]:
    started = time.perf_counter()
    _draw_normals(count, STEPS)
    return time.perf_counter() - started, None, None


def livetrack(
    study: Study,
    count: int,
    steps: int = STEPS,
    fish: int = 1,
    threads: int = 1,
    check_every: int = filtering.CHECK_EVERY,
) -> Run:
    archive = Archive(
        study.changed({"filter": {"particles": count}}), read_logs(study), CpuBackend(threads), loggers=False
    )

    def run() -> tuple[float, Any, Any]:
        seconds = 0.0
        for one in list(study.fish.values())[:fish]:
            pf = Follower(archive.models, one, archive.log, archive.listening, Plan(None)).filter
            first = pf.start(archive.steps(one).start, *study.releases[one.id], 0)
            with patch.object(filtering, "CHECK_EVERY", check_every):
                started = time.perf_counter()
                last = pf.run_quiet(first, first.step + steps, None)
                seconds += time.perf_counter() - started
        position, weights = last.cloud.state[:2].astype(float), pf.weights(last).astype(float)
        mean = np.average(position, 1, weights)
        return (
            seconds,
            [*mean, *np.sqrt(np.average((position - mean[:, None]) ** 2, 1, weights))],
            pf.log_likelihood(last),
        )

    return run


@contextmanager
def peers(study: Study, scratch: Path) -> Iterator[Callable[[str, int], Any]]:
    archive, fish = Archive(study, read_logs(study), CpuBackend(), loggers=False), study.fish["F0"]
    pf, water = (
        Follower(archive.models, fish, archive.log, archive.listening, Plan(None)).filter,
        study.world.water.cells,
    )
    parts = {
        "room": water.values & ROOM_MASK,
        "open": water.values // EAST & 0xFF,
        "bank": water.values >> BANK_SHIFT & BANK_MASK,
    }
    rasters = {name: Raster(water.grid, values.astype(np.uint8)) for name, values in parts.items()}
    rasters["silence"] = pf.evidence.silence(archive.steps(fish).start + 1)[0]
    arrays: dict[str, Any] = {"start": np.array(study.releases["F0"])}
    arrays["coefficients"] = np.r_[
        pf.movement.coefficients(300), pf.movement.parameters.speed_m_s / math.sqrt(math.pi / 2)
    ]
    for name, (grid, values) in rasters.items():
        i, j = cell_coordinates(grid)
        arrays[name] = np.zeros((j.max() - grid.j0 + 33, i.max() - grid.i0 + 33), values.dtype)
        arrays[name][j - grid.j0, i - grid.i0] = values
        arrays[f"{name}_frame"] = np.array(grid[1:], np.float32)
    np.savez(scratch / "model.npz", **arrays)

    python = HERE / ".peers" / "bin" / "python"
    if not (ready := HERE / ".peers" / "ready").exists():
        say("installing particles and Stone Soup in an environment of their own")
        subprocess.run([sys.executable, "-m", "venv", HERE / ".peers"], check=True)
        subprocess.run(
            [python, "-m", "pip", "install", "--quiet", "-r", HERE / "peers.txt"], check=True, stdout=sys.stderr
        )
        ready.touch()
    with subprocess.Popen(
        [python, "-P", HERE / "peers.py", scratch / "model.npz"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as peer:

        def ask(library: str, count: int) -> Any:
            print(json.dumps([library, count, STEPS]), file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline())

        yield ask


def race(runs: dict[str, Run], rounds: int = ROUNDS) -> dict[str, tuple[float, Any, Any]]:
    results = [{name: run() for name, run in runs.items()} for _ in range(rounds)]
    return {name: min((one[name] for one in results), key=lambda result: result[0]) for name in runs}


def with_more_receivers(folder: Path) -> Study:
    """Ten receivers for each one, spread through the water."""
    study = load_study(folder)
    water, rng = study.world.water, np.random.default_rng(0)
    cells = rng.choice(np.flatnonzero(water.wet & (water.room_m > 100)), 9 * len(study.sites))
    lons, lats = study.world.projection.to_degrees(*(part[cells] for part in water.centres()))
    with (folder / "receivers.csv").open("a") as file:
        file.writelines(f"extra{n},,{lon},{lat},,\n" for n, (lon, lat) in enumerate(zip(lons, lats, strict=True)))
    return load_study(folder)


def measure(scratch: Path, options: argparse.Namespace) -> dict[str, Any]:
    releases, end = [(START, *MID_FJORD)] * 100, to_datetime(START + 30 * DAY)
    smolts = write_fjord(scratch / "smolt", releases, end=end)
    walkers = write_fjord(scratch / "walk", releases, end=end, movement={"preset": "correlated", "speed_m_s": 0.2})
    figures: dict[str, Any] = {}
    with peers(walkers, scratch) as ask:
        for count in SIZES:
            runs = {
                "floor": partial(floor, count),
                "correlated": livetrack(walkers, count),
                "smolt": livetrack(smolts, count),
            }
            runs |= {"correlated_checked_each_step": livetrack(walkers, count, check_every=1)}
            results = race(
                runs
                | {
                    library: partial(ask, library, count)
                    for library in ("particles", "particles_end_only", "stonesoup")
                },
                ROUNDS * (1 + 3 * (count < 50_000)),
            )
            seconds, (_, answer, log_likelihood) = (
                {name: result[0] for name, result in results.items()},
                results["correlated"],
            )
            gaps = [
                (np.subtract(results[peer][1], answer) / np.tile(answer[2:], 2)) for peer in ("particles", "stonesoup")
            ]
            figures[str(count)] = own = {
                "million_steps_a_second": {
                    name: round(count * STEPS / value / 1e6, 1) for name, value in seconds.items()
                },
                "vs_particles": round(seconds["particles"] / seconds["correlated"], 1),
                "vs_particles_end_only": round(seconds["particles_end_only"] / seconds["correlated"], 1),
                "vs_stonesoup": round(seconds["stonesoup"] / seconds["correlated"], 1),
                "correlated_over_floor": round(seconds["correlated"] / seconds["floor"], 2),
                "smolt_over_floor": round(seconds["smolt"] / seconds["floor"], 2),
                "largest_gap_in_sds": round(float(np.abs(gaps).max()), 3),
                "log_likelihood_gap": round(abs(results["particles"][2] - log_likelihood), 3),
            }
            own["same_answer"] = max(own["largest_gap_in_sds"], own["log_likelihood_gap"]) < 10 / math.sqrt(count)
            say(f"{count:,} particles: {own}")

    usual, large = SIZES
    runs = {
        "usual": livetrack(walkers, usual, fish=10),
        "10x_particles": livetrack(walkers, 10 * usual, fish=10),
        "10x_steps": livetrack(walkers, usual, 10 * STEPS, fish=10),
        "10x_fish": livetrack(walkers, usual, fish=100),
        "10x_receivers": livetrack(with_more_receivers(scratch / "walk"), usual, fish=10),
        "one_core": livetrack(smolts, large),
        "two_cores": livetrack(smolts, large, threads=2),
    }
    seconds = {name: result[0] for name, result in race(runs).items()}
    figures["time_over_usual"] = {
        name: round(seconds[name] / seconds["usual"], 2) for name in runs if name.startswith("10x")
    }
    return figures | {"two_cores_one_fish": round(seconds["one_core"] / seconds["two_cores"], 2)}
