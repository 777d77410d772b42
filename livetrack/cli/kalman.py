"""The command for light-based tracks."""

import logging
from collections.abc import Callable
from contextlib import nullcontext
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from livetrack.cli.options import Out, conclude, progress_bar, split
from livetrack.errors import InputError

logger = logging.getLogger(__name__)

Value = TypeVar("Value")


class Order(StrEnum):
    dmy = "dmy"
    mdy = "mdy"


def _repeated(metavar: str, about: str) -> Any:
    return typer.Option(metavar=metavar, help=about)


def kalman(
    paths: Annotated[list[Path], typer.Argument(metavar="TRACK...", help="Tables of fixes. All share one fit.")],
    out: Out,
    model: Annotated[str, typer.Option(metavar="NAME", help="2006, 2003-uniform, 2003-cosine or 2003-daily.")] = "2006",
    free_last: Annotated[
        bool, typer.Option("--free-last", help="The last row is a light fix, not a known end.")
    ] = False,
    start: Annotated[list[str] | None, _repeated("NAME=X", "Start a parameter here, as in b0=9.9.")] = None,
    hold: Annotated[list[str] | None, _repeated("NAME=X", "Hold a parameter here, as in bx=0.")] = None,
    bounds: Annotated[list[str] | None, _repeated("NAME=LOW:HIGH", "Other bounds, as in D=0:20000.")] = None,
    robust: Annotated[bool, typer.Option("--robust", help="Resist wild fixes and persistent errors.")] = False,
    regions: Annotated[Path | None, typer.Option(metavar="FILE", help="GeoJSON: each has its own movement.")] = None,
    pop_off: Annotated[bool, typer.Option("--pop-off", help="Find when the tag came off, and test it.")] = False,
    bootstrap: Annotated[
        int | None, typer.Option(metavar="N", help="Tracks simulated for that test; 199 by default.")
    ] = None,
    mcmc: Annotated[int, typer.Option(metavar="N", help="Also sample the posterior: N steps in all.")] = 0,
    seed: Annotated[int, typer.Option(metavar="N", help="The random seed.")] = 0,
    release: Annotated[list[str] | None, _repeated("[ID=]TIME,LON,LAT", "A known start to add.")] = None,
    recapture: Annotated[list[str] | None, _repeated("[ID=]TIME,LON,LAT", "A known end to add.")] = None,
    cut: Annotated[
        list[str] | None, _repeated("[ID=]TIME|none", "Where the fixes stop; at the pop-up by default.")
    ] = None,
    column: Annotated[list[str] | None, _repeated("NAME=TITLE", "A column's header, as in lon=X.")] = None,
    date_order: Annotated[Order | None, typer.Option(help="For dates like 03/04/2020.")] = None,
    plots: Annotated[bool, typer.Option(help="Draw the map and the other plots.")] = True,
) -> None:
    """Estimate movement and the most probable track from light-based positions."""
    from livetrack.formats.writing import make_folder
    from livetrack.kalman.analysis import BOOTSTRAP, fit_kalman
    from livetrack.kalman.reading import read_light_tracks
    from livetrack.kalman.results import TABLES

    if bootstrap is not None and not pop_off:
        raise InputError("--bootstrap tests the pop-off model, and needs --pop-off")
    for path in paths:
        if any(path.resolve() == (out / name).resolve() for name in TABLES):
            raise InputError(f"{path}: the results would overwrite it; choose another --out")
    tracks = read_light_tracks(
        *paths,
        release=_per_track("--release", release, _place),
        recapture=_per_track("--recapture", recapture, _place),
        cut=_per_track("--cut", cut, lambda text: text if text in ("none", "pop-up") else _time(text)) or "pop-up",
        columns=_named("--column", column or [], str, "lon=X"),
        date_order=date_order.value if date_order else None,
    )
    make_folder(out)
    with progress_bar("kalman") if pop_off or mcmc else nullcontext() as advance:
        fit = fit_kalman(
            tracks,
            model=model,
            free_last=free_last,
            start=_named("--start", split(start), float, "b0=9.9"),
            hold=_named("--hold", split(hold), float, "bx=0"),
            bounds=_named("--bounds", split(bounds), _range, "D=0:20000"),
            robust=robust,
            regions=regions,
            pop_off=pop_off,
            bootstrap=BOOTSTRAP if bootstrap is None else bootstrap,
            mcmc=mcmc,
            seed=seed,
            progress=advance,
        )
    print(_as_text(fit.write(out, plots=plots)))
    for warning in fit.warnings:
        logger.warning("%s", warning)
    conclude(out, [])


def _named(option: str, texts: list[str], parse: Callable[[str], Value], example: str) -> dict[str, Value]:
    values = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.rpartition("="))
        if name in values:
            raise InputError(f"{option} is given twice for {name}")
        try:
            if not (equals and name):
                raise ValueError
            values[name] = parse(value)
        except InputError:
            raise
        except ValueError:
            raise InputError(f"{option} {text!r} cannot be read; write it like {example}") from None
    return values


def _per_track(option: str, texts: list[str] | None, parse: Callable[[str], Any]) -> Any:
    """One value for all tracks, or one for each that is named."""
    try:
        if texts and len(texts) == 1 and "=" not in texts[0]:
            return parse(texts[0])
        return _named("it", texts or [], parse, "ID=..., with the ID of a track")
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def _range(text: str) -> tuple[float, float]:
    low, high = text.split(":")
    return float(low), float(high)


def _time(text: str) -> datetime:
    from livetrack.formats.dates import Calendar

    try:
        return Calendar("UTC").parse(text)
    except ValueError:
        raise InputError(f"{text!r} is not a clear time; write it like 2015-10-13 or 2015-10-13T18:30Z") from None


def _place(text: str) -> tuple[datetime, float, float]:
    time, *numbers = text.split(",")
    try:
        lon, lat = map(float, numbers)
    except ValueError:
        raise InputError(f"{text!r} is not a time and a place; write it like 2015-10-13,-69.27,41.3") from None
    if not (-180 <= lon <= 360 and abs(lat) <= 90):
        raise InputError(f"{lon:g}, {lat:g} is not a longitude and a latitude")
    return _time(time), lon, lat


def _as_text(summary: dict[str, Any]) -> str:
    width = max(len(name) for name in ("parameter", *summary["parameters"]))
    lines = [f"{'parameter':{width}}  {'estimate':>10}  standard error"]
    for name, value in summary["parameters"].items():
        states = [state.replace("_", " ") for state in ("held", "on_bound", "undetermined") if name in summary[state]]
        error = states[0] if states else f"{summary['standard_errors'][name]:.3g}"
        lines.append(f"{name:{width}}  {'' if value is None else format(value, '.4f'):>10}  {error:>14}")
    lines.append(f"nll {summary['nll']:.4f}, {'converged' if summary['converged'] else 'NOT converged'}")
    tracks = summary["tracks"].values()
    known = sum(one["last_known"] for one in tracks)
    lines.append(f"tracks whose last fix is taken as known: {known} of {len(tracks)}")
    if summary["robust"]:
        lines.append(f"wild fixes, listed in wild.csv: {sum(one['wild_fixes'] for one in tracks)}")
    if test := summary.get("pop_off"):
        verdict = f"bootstrap p = {test['p_bootstrap']:.3g}" if test["bootstrap"] else "not tested by the bootstrap"
        lines.append(f"most likely pop-off {test['time']}: likelihood ratio {test['likelihood_ratio']:.2f}, {verdict}")
    if "mcmc" in summary:
        lines.append(f"the MCMC chains have {'' if summary['mcmc']['converged'] else 'NOT '}converged")
    return "\n".join(lines)
