"""The `livetrack` command."""

import atexit
import gc
import logging
import os
import sys
from contextlib import suppress
from importlib.metadata import entry_points, version
from typing import Annotated

import typer

from livetrack.cli import fitting, kalman, report, studies, tracks
from livetrack.errors import InputError

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"livetrack {version('livetrack')}")
        raise typer.Exit


def _options(
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log details, and tracebacks of faults.")] = False,
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Live positions of tagged fish, with honest uncertainty."""
    logging.basicConfig(format="%(levelname)s: %(message)s", handlers=[_CurrentStderr()], force=True)
    for package in ("livetrack", "livetrack_services", "livetrack_simulators"):
        logging.getLogger(package).setLevel(logging.DEBUG if verbose else logging.INFO)


class _CurrentStderr(logging.Handler):
    """A progress bar replaces standard error while it runs, so the stream is looked up for each line."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # the disk that a warning is about may hold the log too
            print(self.format(record), file=sys.stderr, flush=True)


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_options)
    about_files = studies.init, studies.coast, studies.check, studies.convert
    about_tracks = tracks.replay, tracks.smooth, report.report, kalman.kalman
    about_parameters = fitting.fit, fitting.range_test, fitting.validate
    for command in (*about_files, *about_tracks, *about_parameters):
        app.command()(command)
    for entry in entry_points(group="livetrack.commands"):
        app.command(entry.name)(entry.load())
    return app


def main() -> None:
    # Fish run in parallel already; idle BLAS threads would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # a last collection of all that Numba and SciPy hold would take half a second
    try:
        build_app()(prog_name="livetrack")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(FAILED)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
