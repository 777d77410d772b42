"""Commands about a study's files."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from livetrack.cli.options import Params, StudyPath
from livetrack.errors import InputError
from livetrack.extras import MissingExtraError

if TYPE_CHECKING:
    from livetrack.study.checks import Findings

logger = logging.getLogger(__name__)

MAP_FILE = "check.png"
_NEXT_STEPS = """
next, in {settings}:
  - if the fish migrate, as smolts do, set destination; without it they wander, with no drift towards the sea
  - look over speed_m_s and range_m, which are guesses
and then run: livetrack check {folder}"""

Timezone = Annotated[str | None, typer.Option(metavar="ZONE", help="Of times without a zone, like Europe/Oslo.")]
DateOrder = Annotated[str | None, typer.Option(metavar="dmy|mdy|ymd", help="Of dates that do not show it.")]
RepeatedHour = Annotated[str | None, typer.Option(metavar="first|second", help="Of local times that happen twice.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="Of text that is not Unicode, like cp1250.")]
Crs = Annotated[str | None, typer.Option("--crs", metavar="CRS", help="Of x and y columns, like EPSG:32632.")]
Swap = Annotated[bool, typer.Option("--swap-lon-lat", help="The files have lon and lat the wrong way round.")]


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for the study.")],
    source: Annotated[
        Path | None, typer.Option("--from", metavar="PATH", help="An actel, ETN, GLATOS, OTN or IMOS export.")
    ] = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    repeated_hour: RepeatedHour = None,
    encoding: Encoding = None,
    crs: Crs = None,
) -> None:
    """Start a study: blank, or from a network's export or a folder of logs."""
    from livetrack.importing.new_study import write_blank, write_imported

    options = _given(timezone=timezone, date_order=date_order, repeated_hour=repeated_hour, encoding=encoding, crs=crs)
    if source is None:
        write_blank(folder, options)
        print(f"fill in receivers.csv and fish.csv in {folder}")
    else:
        with _settings_as_options(can_swap=False):
            print(*write_imported(folder, source, options), sep="\n")
    print(_NEXT_STEPS.format(folder=folder, settings=folder / "study.toml"))


def coast(study_path: StudyPath) -> None:
    """Make a study's water from the OpenStreetMap coastline. It has the sea only."""
    from livetrack.importing.coast import add_coast
    from livetrack.study.files import study_folder

    print(f"the water is in {add_coast(study_folder(study_path))}; `livetrack check` draws it")


def check(
    study_path: StudyPath,
    params: Params = None,
    map_file: Annotated[
        Path | None, typer.Option("--map", metavar="FILE", help=f"Where to draw the map; {MAP_FILE} in the study.")
    ] = None,
    no_map: Annotated[bool, typer.Option("--no-map", help="Draw no map.")] = False,
) -> None:
    """Say what was read from a study, and what is wrong or doubtful, and draw a map of it."""
    from livetrack.study.checks import examine, summary
    from livetrack.study.files import study_folder
    from livetrack.study.logs import read_logs
    from livetrack.study.study import load_study

    try:
        study = load_study(study_path, params=params)
        logs = read_logs(study)
    except InputError:
        if not no_map:
            with suppress(InputError, OSError):  # a map is of most use for a place that is far from its water
                _draw(study_folder(study_path), map_file, None)
        raise
    findings = examine(study, logs)
    warnings = [f"warning: {doubt}" for doubt in findings.doubts]
    print(*summary(study, logs), *(warnings or ["no problems found"]), sep="\n")
    try:
        if not no_map:
            _draw(study.files.folder, map_file, findings)
    except (MissingExtraError, OSError) as error:
        cause = f"{map_file or MAP_FILE} cannot be written ({error.strerror})" if isinstance(error, OSError) else error
        if map_file:
            raise InputError(str(cause)) from None
        logger.warning("no map was drawn: %s", cause)


def convert(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Logs of detections, in any known layout.")],
    timezone: Timezone = None,
    date_order: DateOrder = None,
    repeated_hour: RepeatedHour = None,
    encoding: Encoding = None,
    crs: Crs = None,
    swap_lon_lat: Swap = False,
) -> None:
    """Print logs as one plain table of detections, in order of time and without repeats."""
    from livetrack.importing.conversion import write_converted

    options = _given(timezone=timezone, date_order=date_order, repeated_hour=repeated_hour, encoding=encoding, crs=crs)
    try:
        with _settings_as_options(can_swap=True):
            write_converted(files, options | {"swap_lon_lat": ["*"] if swap_lon_lat else []}, sys.stdout.buffer)
        sys.stdout.flush()
    except BrokenPipeError:  # as after `| head`; Python would complain again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def _draw(folder: Path, path: Path | None, findings: "Findings | None") -> None:
    from livetrack.study.chart import draw_chart

    path = path or folder / MAP_FILE
    draw_chart(folder, path, findings)
    logger.info("the map is in %s", path)


@contextmanager
def _settings_as_options(*, can_swap: bool) -> Iterator[None]:
    """The readers' advice names keys of a study.toml, and these commands have options instead."""
    try:
        yield
    except InputError as error:
        if "in study.toml" not in str(error):
            raise
        keys = ("timezone", "date_order", "repeated_hour", "encoding", "crs", "swap_lon_lat")
        key = max(keys, key=str(error).rfind)
        if key == "swap_lon_lat" and not can_swap:
            raise InputError(str(error).rpartition(", or ")[0]) from None
        raise InputError(f"{error}; for this command, that is the option --{key.replace('_', '-')}") from None
