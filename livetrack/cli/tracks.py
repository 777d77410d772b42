"""Commands that make tracks from a study's logs."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from livetrack.cli.options import (
    BackendName,
    Every,
    FishNames,
    Out,
    Params,
    Particles,
    Seed,
    StudyPath,
    Workers,
    fish_names,
    open_study,
    progress_bar,
)
from livetrack.times import parse_interval

if TYPE_CHECKING:
    from livetrack.tracking.replay import Failure

logger = logging.getLogger(__name__)


def replay(
    study_path: StudyPath,
    out: Out,
    every: Every = "1h",
    fish: FishNames = None,
    particles: Particles = None,
    seed: Seed = None,
    params: Params = None,
    backend: BackendName = "auto",
    workers: Workers = None,
) -> None:
    """Run archived logs through the live tracker."""
    from livetrack.kernels.backend import choose_backend
    from livetrack.tracking.replay import write_replay

    every_s, chosen_backend = parse_interval(every), choose_backend(backend)
    study, logs = open_study(study_path, params, particles, seed)
    names = fish_names(study, fish)
    with progress_bar("replay") as advance:
        failures = write_replay(
            study, logs, out, backend=chosen_backend, every_s=every_s, fish=names, workers=workers, on_progress=advance
        )
    conclude(out, failures)


def conclude(out: Path, failures: Sequence["Failure"]) -> None:
    logger.info("the results are in %s", out)
    if failures:
        logger.error("%d fish failed, and are left out: %s", len(failures), ", ".join(one.fish for one in failures))
        raise typer.Exit(1)
