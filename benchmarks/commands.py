"""Whole commands, from start to exit, with kernels already compiled."""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from benchmarks.fjord import say
from livetrack.study.study import load_study
from livetrack_simulators.nordfjord import simulate

LIVETRACK = (sys.executable, "-m", "livetrack")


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


def measure(scratch: Path, options: argparse.Namespace) -> dict[str, Any]:
    if (study := options.study) is None:
        simulate(study := scratch / "study", seed=0, fish=40, days=21)
    common, one = (study, "--out", scratch / "out", "--backend", "cpu"), ("--fish", next(iter(load_study(study).fish)))
    timed("smooth", *common, *one, "--particles", 1000)
    figures = {
        "help_s": min(timed("--help") for _ in range(3)),
        "demo_first_estimate_s": min(first_estimate_of_the_demo() for _ in range(3)),
        "replay_s": timed("replay", *common, "--workers", 2),
    }
    large = [timed("replay", *common, *one, "--particles", 200_000, "--workers", cores) for cores in (1, 2)]
    return figures | {
        "smooth_over_replay": round(timed("smooth", *common, "--workers", 2) / figures["replay_s"], 2),
        "two_cores_many_fish": round(timed("replay", *common, "--workers", 1) / figures["replay_s"], 2),
        "two_cores_one_fish_with_start_up": round(large[0] / large[1], 2),
    }
