"""Options that several commands share, and their progress bar."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from livetrack.study.logs import Logs
    from livetrack.study.study import Study
    from livetrack.tracking.archive import Archive
    from livetrack.tracking.workers import Failure

logger = logging.getLogger(__name__)

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="A folder with a study.toml.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Every = Annotated[str, typer.Option(metavar="DURATION", help="The time between rows of a track.")]
FishNames = Annotated[
    list[str] | None, typer.Option("--fish", metavar="ID", help="Only these fish: repeat it, or use commas.")
]
Particles = Annotated[int | None, typer.Option(metavar="N", help="Particles for each fish, instead of the study's.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The random seed, instead of the study's.")]
Params = Annotated[Path | None, typer.Option(metavar="FILE", help="Parameters to lay over the study's.")]
BackendName = Annotated[str, typer.Option("--backend", metavar="auto|cpu|cuda", help="Where particles are moved.")]
Workers = Annotated[int | None, typer.Option(metavar="N", min=1, max=1024, help="Cores to use; all by default.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Spread the fish over this Dask cluster, like tcp://host:8786.")
]
Posterior = Annotated[Path | None, typer.Option(metavar="FILE", help="Average over draws from this posterior.csv.")]
Draws = Annotated[int, typer.Option(metavar="N", min=1, max=200, help="How many draws of the posterior.")]


def split(options: list[str] | None) -> list[str]:
    return [name.strip() for option in options or () for name in option.split(",")]


def fish_names(study: "Study", options: list[str] | None) -> list[str] | None:
    if not options:
        return None
    names = [name for option in options for name in ([option] if option in study.fish else split([option]))]
    return [fish.id for fish in study.select(names)]


def open_study(path: Path, params: Path | None, particles: int | None, seed: int | None) -> tuple["Study", "Logs"]:
    """A study and its logs, with a warning for each doubt about them."""
    from livetrack.study.checks import doubts
    from livetrack.study.logs import read_logs
    from livetrack.study.study import load_study

    study = load_study(path, params=params, particles=particles, seed=seed)
    logs = read_logs(study)
    for doubt in doubts(study, logs):
        logger.warning("%s", doubt)
    return study, logs


def open_archive(
    path: Path, params: Path | None, particles: int | None, seed: int | None, backend: str, *, loggers: bool
) -> "Archive":
    from livetrack.kernels.choosing import choose_backend
    from livetrack.tracking.archive import Archive

    chosen = choose_backend(backend)
    return Archive(*open_study(path, params, particles, seed), chosen, loggers)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with each share of the work that gets done."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn, TimeRemainingColumn

    columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), "left:", TimeRemainingColumn())
    with Progress(*columns, console=Console(stderr=True), speed_estimate_period=600, refresh_per_second=2) as bar:
        task, tenths = bar.add_task(label, total=1), 0

        def advance(share: float) -> None:
            nonlocal tenths
            bar.advance(task, share)
            state = bar.tasks[0]
            # A log file gets no bar, so it gets a line now and then.
            if not sys.stderr.isatty() and int(state.completed * 10) > tenths and state.time_remaining:
                tenths = int(state.completed * 10)
                logger.info("%s: %.0f%%, about %.0f s left", label, state.percentage, state.time_remaining)

        yield advance
        bar.update(task, completed=1)


def conclude(out: Path | None, failures: Sequence["Failure"]) -> None:
    if out:
        logger.info("the results are in %s", out)
    if failures:
        logger.error("%d fish failed, and are left out: %s", len(failures), ", ".join(one.fish for one in failures))
        raise typer.Exit(1)
