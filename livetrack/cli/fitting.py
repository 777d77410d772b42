"""Commands that learn parameters and measure skill."""

import json
import logging
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from livetrack.cli.options import (
    BackendName,
    FishNames,
    Out,
    Params,
    Particles,
    Scheduler,
    Seed,
    StudyPath,
    Workers,
    conclude,
    fish_names,
    open_archive,
    open_study,
    progress_bar,
    split,
)
from livetrack.errors import InputError

logger = logging.getLogger(__name__)


class CurveName(StrEnum):
    logistic = "logistic"
    exponential = "exponential"


def fit(
    study_path: StudyPath,
    out: Out,
    only: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Fit just these, such as speed_m_s.")] = None,
    hold: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Leave these as they are.")] = None,
    by_group: Annotated[bool, typer.Option("--by-group", help="Also fit each group's own movement.")] = False,
    effort: Annotated[float, typer.Option(min=0.01, max=100, help="More trials or fewer than usual.")] = 1.0,
    mcmc: Annotated[
        int | None,
        typer.Option(metavar="N", min=20, max=10**7, help="Also sample the posterior: N iterations a chain."),
    ] = None,
    fish: FishNames = None,
    particles: Annotated[
        int | None, typer.Option(metavar="N", help="Particles in each trial; 1,000 to 2,400 by default.")
    ] = None,
    seed: Seed = None,
    params: Params = None,
    backend: BackendName = "auto",
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Learn movement, mortality and detection parameters from a study's logs."""
    from livetrack.fitting.fit import FitOptions, write_fit
    from livetrack.tracking.cluster import where_to_work

    cores, backend = where_to_work(workers, scheduler, backend)
    archive = open_archive(study_path, params, particles, seed, backend, loggers=True)
    options = FitOptions(
        out=out,
        particles=particles,
        effort=effort,
        only=split(only),
        hold=split(hold),
        by_group=by_group,
        iterations=mcmc or 0,
    )
    with progress_bar("fit") as advance:
        failures = write_fit(archive, options, fish_names(archive.study, fish), cores, advance)
    conclude(out, failures)


def range_test(
    source: Annotated[
        Path, typer.Argument(metavar="TABLE|STUDY", help="Counts by distance, or a study of moored tags.")
    ],
    out: Out,
    curve: Annotated[CurveName, typer.Option(help="The shape to fit.")] = CurveName.logistic,
) -> None:
    """Fit the detection curve to a range test."""
    from livetrack.fitting.range_test import counts_from_study, counts_from_table, write_range_test

    counts = counts_from_study(*open_study(source, None, None, None)) if source.is_dir() else counts_from_table(source)
    fitted = write_range_test(counts, curve.value, out)
    logger.info(
        "%.0f%% of pings are heard close by, and half as many at %.0f m", 100 * fitted.near_probability, fitted.range_m
    )
    conclude(out, [])


def validate(
    study_path: StudyPath,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Known positions; truth/positions.csv if it exists.")
    ] = None,
    leave_out: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A receiver, station, array or zone.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write every comparison here.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
    fish: FishNames = None,
    particles: Particles = None,
    seed: Seed = None,
    params: Params = None,
    backend: BackendName = "auto",
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Measure error and coverage against known positions, or against receivers that are left out."""
    from livetrack.fitting import known, validation
    from livetrack.fitting.thesis_measures import thesis_measures
    from livetrack.formats.writing import make_folder, write_csv
    from livetrack.times import to_datetime
    from livetrack.tracking.cluster import where_to_work

    if truth and leave_out:
        raise InputError("give --truth or --leave-out, not both")
    cores, backend = where_to_work(workers, scheduler, backend)
    archive = open_archive(study_path, params, particles, seed, backend, loggers=True)
    study, names = archive.study, fish_names(archive.study, fish)
    if not truth and not leave_out and (usual := study.files.folder / "truth" / "positions.csv").is_file():
        truth = usual
    against = known.read_known(truth, study) if truth else known.folds(study, split(leave_out))
    with progress_bar("validate") as advance:
        comparisons, failures = validation.validate(archive, against, names, out and make_folder(out), cores, advance)
    tables = {"methods": validation.summarise(comparisons)}
    if study.movement().preset == "hoyheim":
        tables["thesis"] = thesis_measures(archive, names)
    if out:
        rows = (
            (name, to_datetime(time), *(round(x, 1) if isinstance(x, float) else x for x in rest))
            for name, time, *rest in comparisons.rows()
        )
        write_csv(out / "comparisons.csv", comparisons.columns, rows)
    heading = (
        f"against {truth}" if truth else "against visits to receivers that were left out; an error includes their range"
    )
    print(json.dumps(tables) if as_json else "\n\n".join([heading, *map(_as_text, tables.values())]))
    conclude(out, failures)


def _as_text(rows: list[dict[str, Any]]) -> str:
    if not rows:
        return ""
    lines = [list(rows[0]), *(["" if value is None else str(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip() for line in lines
    )
