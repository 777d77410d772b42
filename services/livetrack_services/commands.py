"""The service's commands, which `livetrack` finds through entry points."""

import math
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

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
    conclude,
    fish_names,
    open_study,
    progress_bar,
)
from livetrack.errors import InputError
from livetrack.times import parse_interval

State = Annotated[Path, typer.Option(metavar="DIR", help="The folder that holds the service's journal.")]


class ClockName(StrEnum):
    wall = "wall"
    data = "data"


def serve(
    study_path: StudyPath,
    state: State,
    broker: Annotated[str | None, typer.Option(metavar="URL", help="A broker, instead of the embedded one.")] = None,
    mqtt: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where the embedded broker listens.")
    ] = "127.0.0.1:1883",
    http: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Serve the map, API and metrics here.")] = None,
    tiles: Annotated[
        str | None, typer.Option(metavar="URL", help="The map's background, such as https://HOST/{z}/{x}/{y}.png.")
    ] = None,
    tiles_credit: Annotated[str | None, typer.Option(metavar="TEXT", help="Whom the map credits for it.")] = None,
    clock: Annotated[ClockName, typer.Option(help="Take time from the wall, or from the messages.")] = ClockName.wall,
    every: Every = "1h",
    fish: FishNames = None,
    particles: Particles = None,
    seed: Seed = None,
    params: Params = None,
    backend: BackendName = "auto",
    workers: Workers = None,
) -> None:
    """Track fish live: records in over MQTT, estimates out."""
    from livetrack.study.study import load_study
    from livetrack_services.addresses import Address, Broker
    from livetrack_services.options import ServiceOptions
    from livetrack_services.running import serve_forever
    from livetrack_services.signals import run_until_signalled
    from livetrack_services.tiles import Tiles

    if (tiles and not http) or (tiles_credit and not tiles):
        raise InputError("--tiles needs --http, and --tiles-credit needs --tiles")
    where, every_s = Broker.parse(broker) if broker else Address.parse(mqtt, "--mqtt"), parse_interval(every)
    study = load_study(study_path, params=params, particles=particles, seed=seed)
    options = ServiceOptions(
        study=study_path,
        state=state,
        broker=where,
        http=Address.parse(http, "--http") if http else None,
        tiles=Tiles.parse(tiles, tiles_credit) if tiles else None,
        clock=clock.value,
        every_s=every_s,
        fish=fish_names(study, fish),
        particles=particles,
        seed=seed,
        params=params,
        backend=backend,
        workers=workers,
    )
    run_until_signalled(serve_forever(options, study))


def publish(
    study_path: StudyPath,
    broker: Annotated[str, typer.Option(metavar="URL", help="Such as mqtt://127.0.0.1:1883.")],
    speed: Annotated[str, typer.Option(metavar="N|max", help="Times faster than the logs were made.")] = "600",
) -> None:
    """Play a study's logs to a broker, with heartbeats."""
    from livetrack_services.addresses import Broker
    from livetrack_services.playback import Playback
    from livetrack_services.signals import run_until_signalled

    target, factor = Broker.parse(broker), _parse_speed(speed)
    playback = Playback(*open_study(study_path, None, None, None), factor)
    with progress_bar("publish") as advance:
        if not run_until_signalled(playback.play(target, advance)):
            raise KeyboardInterrupt


def export(state: State, out: Out, backend: BackendName = "auto", workers: Workers = None) -> None:
    """Write a service's records and tracks as tables."""
    from livetrack.kernels.choosing import choose_backend
    from livetrack_services.export import write_export

    with progress_bar("export") as advance:
        failures = write_export(state, out, choose_backend(backend), workers, advance)
    conclude(out, failures)


def rejected(state: State) -> None:
    """List the messages that a service set aside, and why, as CSV."""
    from livetrack.formats.writing import write_rows
    from livetrack_services import export
    from livetrack_services.journal import Journal

    journal = Journal(state, read_only=True)
    write_rows(sys.stdout, [export.REJECTED_COLUMNS])
    write_rows(sys.stdout, export.rejected(journal))


def backup(state: State, out: Out) -> None:
    """Copy a service's journal, safely while it runs, to a new state folder."""
    from livetrack_services.export import write_backup

    write_backup(state, out)
    conclude(out, [])


def _parse_speed(text: str) -> float:
    try:
        if (speed := math.inf if text == "max" else float(text)) >= 0.01:
            return speed
    except ValueError:
        pass
    raise InputError(f"--speed is a positive number or max, not {text!r}")
