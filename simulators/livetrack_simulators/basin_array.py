"""A sparse grid of receivers in the basin, for fish that carry an acoustic tag as well."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.spatial import KDTree

from livetrack.formats.writing import write_csv
from livetrack.records import Detection
from livetrack.study.files import STUDY_FILE
from livetrack.study.study import Study, load_study
from livetrack.times import DAY, to_datetime
from livetrack_simulators.basin_sea import PROJECTION, Floats, Places, Sea
from livetrack_simulators.receivers import Array
from livetrack_simulators.smolts import TICK_S

RANGE_M = 700
_SPACING_M, _RADIUS_M, _LEAST_DEPTH_M = 10_000, 50_000, 25
_EARSHOT_M = 3 * RANGE_M


def lay_receivers(sea: Sea, centre: complex) -> Places:
    """In water so deep that no land comes between a receiver and a tag that it could hear."""
    steps = np.arange(-_RADIUS_M, _RADIUS_M, _SPACING_M) + _SPACING_M / 2
    places = centre + (steps + 1j * steps[:, None]).ravel()
    return places[(np.abs(places - centre) < _RADIUS_M) & (sea.floor_m(places) > _LEAST_DEPTH_M)]


def write_receivers(path: Path, places: Places) -> None:
    lon, lat = np.round(PROJECTION.to_degrees(places.real, places.imag), 6).tolist()
    write_csv(path, ("receiver", "lon", "lat"), zip((f"R{n + 1:03}" for n in range(len(lon))), lon, lat, strict=True))


def listen(
    receivers: Places,
    tags: Sequence[str],
    places_of: Callable[[int, Floats], Places],
    start: float,
    days: int,
    rng: np.random.Generator,
) -> tuple[list[Detection], list[Detection]]:
    """All that is logged, and the false codes among it.

    Nearly always no fish is near a receiver. The array's own clock runs only while one is.
    """
    study, tree = _open_water_study(receivers), KDTree(np.column_stack([receivers.real, receivers.imag]))
    array, clock, heard, false = Array(study, tags, start, rng), start, [], []
    for day in range(days):
        ticks = day * DAY + np.arange(TICK_S, DAY + 1, TICK_S, dtype=float)
        places = np.column_stack([places_of(fish, ticks) for fish in range(len(tags))])
        away_m, _ = tree.query(np.stack([places.real, places.imag], axis=-1), distance_upper_bound=_EARSHOT_M)
        near = away_m < _EARSHOT_M
        x, y = study.world.projection.to_metres(*PROJECTION.to_degrees(places.real, places.imag))
        for tick in np.flatnonzero(near.any(axis=1)):
            clock += TICK_S
            skipped = timedelta(seconds=start + ticks[tick] - clock)
            for logged in array.listen(clock, x[tick] + 1j * y[tick], near[tick]):
                heard.append(Detection(logged.time + skipped, logged.receiver, logged.tag))
                if logged in array.false[-1:]:
                    false.append(heard[-1])
    return heard, false


def _open_water_study(receivers: Places) -> Study:
    """`Array` takes its receivers from a study, and needs nothing else of it."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        write_receivers(folder / "receivers.csv", receivers)
        fish = ("none", "none", to_datetime(0), PROJECTION.lon, PROJECTION.lat)
        write_csv(folder / "fish.csv", ("fish", "tag", "released", "lon", "lat"), [fish])
        (folder / STUDY_FILE).write_text(f'movement.preset = "diffusion"\ndetection.range_m = {RANGE_M}\n', "utf-8")
        return load_study(folder)
