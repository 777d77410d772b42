"""The `report` command."""

from pathlib import Path
from typing import Annotated

import typer

from livetrack.cli.options import (
    BackendName,
    Draws,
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


def report(
    study_path: StudyPath,
    out: Out,
    areas: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Polygons to ask about, such as farms or a protected area.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Of the period for totals of time and for the density.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Of that period.")] = None,
    split: Annotated[
        str | None, typer.Option(metavar="TIME", help="Group the fish by whether they were first heard before this.")
    ] = None,
    currents: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="NetCDF files of currents: repeat it, or quote a glob.")
    ] = None,
    depth: Annotated[
        float, typer.Option(metavar="METRES", help="At which to read the ocean's fields, for tags that record none.")
    ] = 3,
    every: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Between a path's positions; an hour, or a longer step, by default."),
    ] = None,
    paths: Annotated[int, typer.Option(metavar="N", help="Paths to draw for each fish.")] = 200,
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
    """Write a season's report: where the fish were, for how long, and how many came through."""
    from dataclasses import replace

    from livetrack.analysis.report.page import write_report
    from livetrack.analysis.season.gathering import gather, smoothed_fish
    from livetrack.analysis.season.options import season_options
    from livetrack.fitting.results import read_draws
    from livetrack.formats.writing import make_folder
    from livetrack.tracking.cluster import where_to_work

    cores, backend = where_to_work(workers, scheduler, backend)
    archive = open_archive(study_path, params, particles, seed, backend, loggers=True)
    study, names = archive.study, fish_names(archive.study, fish)
    options = season_options(
        study,
        every=every,
        paths=paths,
        areas=areas,
        start=start,
        end=end,
        split=split,
        currents=currents or (),
        depth_m=depth,
    )
    if posterior:
        options = replace(options, posterior=posterior, draws=read_draws(posterior, study, draws))
    with progress_bar("report") as advance:
        smoothed = smoothed_fish(archive, options, names, make_folder(out), cores, advance)
        findings = gather(archive, options, names, smoothed)
    write_report(findings, out)
    conclude(out, findings.failures)
