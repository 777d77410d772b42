"""Whether an ocean file reaches the places and times that a track needs."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from livetrack.errors import InputError
from livetrack.ocean.mesh import Mesh
from livetrack.ocean.windows import describe_bounds
from livetrack.times import DAY, format_time

_GAP_STEPS, _GAP_S = 5, 3 * DAY  # a gap that is longer than both is not bridged


class Mapped(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def mesh(self) -> Mesh: ...


class Timed(Protocol):
    name: str
    times: NDArray[np.float64]


def check_places(source: Mapped, places: Mapping[str, tuple[float, float]]) -> None:
    """`places` gives the lon and lat for words such as "the release of fish '7'"."""
    if not places:
        return
    found, _ = source.mesh.locate(*np.transpose(list(places.values())))
    if outside := [what for what, triangle in zip(places, found, strict=True) if triangle < 0]:
        lon, lat = places[outside[0]]
        more = f", nor {len(outside) - 1:,} more places" if len(outside) > 1 else ""
        raise InputError(
            f"{source.name}: it does not cover {outside[0]} at lon {lon:.4f}, lat {lat:.4f}{more}; "
            f"the cells that were read lie within {describe_bounds(source.mesh.bounds)}"
        )


def check_times(source: Timed, start: float, end: float, what: str) -> None:
    if lack := lacking_times(source, start, end, what):
        raise InputError(lack)


def lacking_times(source: Timed, start: float, end: float, what: str) -> str | None:
    """A field reaches one of its steps beyond each end, since a day's mean may be stamped at any hour of the day."""
    times = source.times
    if len(times) < 2:
        return None
    steps = np.diff(times)
    step = float(np.sort(steps)[(len(steps) - 1) // 2])
    gaps = np.flatnonzero(steps > max(_GAP_STEPS * step, _GAP_S))
    for since, until in ((-np.inf, times[0]), *zip(times[gaps], times[gaps + 1], strict=True), (times[-1], np.inf)):
        if start < until - step and end > since + step:
            return (
                f"{source.name}: it has nothing from {format_time(max(start, since))} to "
                f"{format_time(min(end, until))}, which {what} needs; "
                f"its times run from {format_time(times[0])} to {format_time(times[-1])}"
            )
    return None
