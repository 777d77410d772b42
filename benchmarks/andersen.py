"""Andersen's estimation of five parameters: 200 days, 4,096 particles and 15,000 iterations, in four chains."""

import argparse
from pathlib import Path
from typing import Any

from benchmarks.basin import SEED, intervals
from benchmarks.commands import timed
from livetrack.fitting.mcmc import CHAINS
from livetrack_simulators.basin import simulate


def measure(scratch: Path, options: argparse.Namespace) -> dict[str, Any]:
    simulate(study := scratch / "study", seed=SEED, fish=1, days=200, kind="disc")
    common = "fit", study, "--out", scratch / "fit", "--particles", 4096, "--backend", "cpu", "--workers", 2
    return {"seconds": timed(*common, "--mcmc", 15_000 // CHAINS)} | intervals(scratch / "fit")
