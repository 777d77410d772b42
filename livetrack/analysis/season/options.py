"""What a user may ask of the analyses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from livetrack.errors import InputError
from livetrack.study.study import Study
from livetrack.times import DAY, HOUR, format_time, parse_interval, to_seconds

FEWEST_PATHS, USUAL_PATHS, MOST_PATHS = 40, 200, 2000
USUAL_DEPTH_M = 3.0
MAX_PATH_POINTS = 20_000_000  # rows times paths, of one fish

Time = str | datetime | None


@dataclass(frozen=True, kw_only=True)
class SeasonOptions:
    every_s: int
    paths: int = USUAL_PATHS
    areas: Path | None = None
    start: float = -math.inf  # of the period for totals of time, and for the density
    end: float = math.inf
    split: float | None = None
    currents: tuple[Path, ...] = ()
    depth_m: float = USUAL_DEPTH_M
    posterior: Path | None = None
    draws: Sequence[dict[str, Any]] = ()  # from it: changes to the study's parameters, to average over


def season_options(
    study: Study,
    *,
    every: str | None,
    paths: int,
    areas: str | Path | None,
    start: Time,
    end: Time,
    split: Time,
    currents: Sequence[str | Path],
    depth_m: float,
) -> SeasonOptions:
    every_s = parse_interval(every) if every else min(max(HOUR, study.settings.filter.step_s), DAY)
    if every_s > DAY:
        raise InputError("every cannot be longer than a day, since times are counted by date")
    if not FEWEST_PATHS <= paths <= MOST_PATHS:
        raise InputError(f"paths must be from {FEWEST_PATHS} to {MOST_PATHS:,}")
    if not 0 <= depth_m <= 11_000:
        raise InputError("the depth must be from 0 to 11,000 m")
    first, last, parting = (_seconds(study, *pair) for pair in (("start", start), ("end", end), ("split", split)))
    if first is not None and last is not None and first >= last:
        raise InputError(f"the period's start, {format_time(first)}, is not before its end")
    return SeasonOptions(
        every_s=every_s,
        paths=paths,
        areas=Path(areas) if areas else None,
        start=-math.inf if first is None else first,
        end=math.inf if last is None else last,
        split=parting,
        currents=tuple(map(Path, [currents] if isinstance(currents, str | Path) else currents)),
        depth_m=depth_m,
    )


def _seconds(study: Study, name: str, time: Time) -> float | None:
    """Text without a zone is in the study's time zone, or else in UTC."""
    if not isinstance(time, str):
        return None if time is None else to_seconds(time)
    settings = study.settings
    try:
        return to_seconds(settings.model_copy(update={"timezone": settings.timezone or "UTC"}).calendar.parse(time))
    except ValueError as error:
        raise InputError(f"{name}: {time!r} {error}") from None
