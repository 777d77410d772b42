"""Commands that make tracks from a study's logs."""

from typing import Annotated

import typer

from livetrack.cli.options import (
    BackendName,
    Draws,
    Every,
    FishNames,
    Out,
    Params,
    Particles,
    Posterior,
    Scheduler,
    Seed,
    StudyPath,
    Workers,
    conclude,
    fish_names,
    open_archive,
    progress_bar,
)
from livetrack.errors import InputError
from livetrack.times import parse_duration, parse_interval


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
    from livetrack.tracking.replay import write_replay

    every_s = parse_interval(every)
    archive = open_archive(study_path, params, particles, seed, backend, loggers=False)
    with progress_bar("replay") as advance:
        failures = write_replay(archive, out, every_s, fish_names(archive.study, fish), workers, advance)
    conclude(out, failures)


def smooth(
    study_path: StudyPath,
    out: Out,
    every: Every = "1h",
    period: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Of each density and region; 24 rows, or at most a day, by default."),
    ] = None,
    paths: Annotated[int, typer.Option(metavar="N", min=0, max=1000, help="Sampled paths for each fish.")] = 10,
    posterior: Posterior = None,
    draws: Draws = 10,
    fish: FishNames = None,
    particles: Particles = None,
    seed: Seed = None,
    params: Params = None,
    backend: BackendName = "auto",
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Reconstruct whole tracks from all of a study's records."""
    from livetrack.analysis.smooth import SmoothOptions, write_smooth
    from livetrack.tracking.cluster import where_to_work

    every_s, period_s = parse_interval(every), parse_duration(period) if period else None
    if period_s is not None and period_s < every_s:
        raise InputError("--period cannot be shorter than --every")
    cores, backend = where_to_work(workers, scheduler, backend)
    archive, drawn = open_archive(study_path, params, particles, seed, backend, loggers=True), []
    if posterior:
        from livetrack.fitting.results import read_draws

        drawn = read_draws(posterior, archive.study, draws)
    options = SmoothOptions(out=out, every_s=every_s, period_s=period_s, paths=paths, draws=drawn)
    with progress_bar("smooth") as advance:
        failures = write_smooth(archive, options, fish_names(archive.study, fish), cores, advance)
    conclude(out, failures)
