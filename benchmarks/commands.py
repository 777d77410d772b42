"""Whole commands, from start to exit, with kernels already compiled."""

import argparse
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.fjord import say
from livetrack.study.study import load_study
from livetrack_simulators.nordfjord import simulate

LIVETRACK = (sys.executable, "-m", "livetrack")
ROUNDS = 3


def timed(*arguments: object) -> float:
    started = time.perf_counter()
    subprocess.run([*LIVETRACK, *map(str, arguments)], check=True, capture_output=True)
    say(f"{(seconds := time.perf_counter() - started):6.1f} s  livetrack {' '.join(map(str, arguments))}")
    return round(seconds, 2)


def first_estimate_of_the_demo() -> float:
    started = time.perf_counter()
    with subprocess.Popen(
        [*LIVETRACK, "demo", "--duration", "1s"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as demo:
        demo.stdout.readline()
        seconds = time.perf_counter() - started
        demo.communicate()
    return round(seconds, 2)


def many_fish(study: Path, scratch: Path) -> tuple[float, ...]:
    """The last figure is for two separate commands at once: the most that this machine's two cores can give."""

    def seconds(command: str, cores: int, out: str = "out") -> float:
        return timed(command, study, "--out", scratch / out, "--backend", "cpu", "--workers", cores)

    in_turn = seconds("smooth", 2), seconds("replay", 2), seconds("replay", 1)
    with ThreadPoolExecutor(2) as pool:
        return *in_turn, fmean(pool.map(partial(seconds, "replay", 1), ("first", "second")))


def measure(scratch: Path, options: argparse.Namespace) -> dict[str, Any]:
    if (study := options.study) is None:
        simulate(study := scratch / "study", seed=0, fish=40, days=21)
    common, one = (study, "--out", scratch / "out", "--backend", "cpu"), ("--fish", next(iter(load_study(study).fish)))
    timed("smooth", *common, *one, "--particles", 1000)
    figures = {
        "help_s": min(timed("--help") for _ in range(3)),
        "demo_first_estimate_s": min(first_estimate_of_the_demo() for _ in range(3)),
    }
    # A shared machine's speed drifts, so each ratio is of neighbouring runs.
    smooth, both, alone, shared = zip(*(many_fish(study, scratch) for _ in range(ROUNDS)), strict=True)
    large = [
        [timed("replay", *common, *one, "--particles", 200_000, "--workers", cores) for cores in (1, 2)]
        for _ in range(ROUNDS)
    ]
    return figures | {
        "replay_s": both,
        "smooth_over_replay": ratios(zip(smooth, both, strict=True)),
        "two_cores_many_fish": ratios(zip(alone, both, strict=True)),
        "two_cores_separate_commands": ratios((2 * one, two) for one, two in zip(alone, shared, strict=True)),
        "two_cores_one_fish_with_start_up": ratios(large),
    }


def ratios(pairs: Iterable[Sequence[float]]) -> list[float]:
    return [round(first / second, 2) for first, second in pairs]
