"""Commands that make tracks from a study's logs."""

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
    conclude,
    fish_names,
    open_study,
    progress_bar,
)
from livetrack.times import parse_interval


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
    from livetrack.tracking.archive import Archive
    from livetrack.tracking.replay import write_replay

    every_s, chosen_backend = parse_interval(every), choose_backend(backend)
    study, logs = open_study(study_path, params, particles, seed)
    names = fish_names(study, fish)
    with progress_bar("replay") as advance:
        failures = write_replay(
            Archive(study, logs, chosen_backend, loggers=False), out, every_s, names, workers, advance
        )
    conclude(out, failures)
