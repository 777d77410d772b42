"""The temperature, salinity and current along a fish's paths."""

import logging
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from livetrack.analysis.probing import values_at
from livetrack.analysis.season.options import SeasonOptions
from livetrack.analysis.season.places import Journey
from livetrack.analysis.season.pooling import ratio
from livetrack.kernels.arrays import Array
from livetrack.models.sea import Sea
from livetrack.ocean.coverage import lacking_times
from livetrack.ocean.currents import open_current
from livetrack.ocean.fields import Field
from livetrack.study.study import Study
from livetrack.tracking.archive import Archive
from livetrack.tracking.soundings import Soundings

logger = logging.getLogger(__name__)

TEMPERATURE, SALINITY = "temperature_c", "salinity_psu"
CURRENT, EAST, NORTH = "current_m_s", "current_east_m_s", "current_north_m_s"
_MOST_ROWS = 120
_MARGIN_DEGREES = 10


def _open_currents(study: Study, paths: Sequence[Path], start: float, end: float) -> dict[str, Field]:
    lon, lat, margin = study.world.projection.lon, study.world.projection.lat, _MARGIN_DEGREES
    around = lon - margin, max(lat - margin, -90), lon + margin, min(lat + margin, 90)
    bounds = study.ocean.bounds if study.ocean else study.settings.bounds or around
    fields = {EAST: open_current(paths, "eastward", bounds), NORTH: open_current(paths, "northward", bounds)}
    warnings: list[str] = []
    for field in fields.values():
        warnings += field.warnings
        if lack := lacking_times(field, start, end, "the report"):
            warnings.append(f"{lack}; the figures for currents leave that time out")
    for warning in dict.fromkeys(warnings):  # the two are mostly in the same files
        logger.warning("%s", warning)
    return fields


class Surroundings:
    """A tag's own record is used where it has one, and otherwise the ocean's fields, at the tag's depth if known."""

    def __init__(self, archive: Archive, options: SeasonOptions, start: float, end: float) -> None:
        """The tracks run from `start` to `end`."""
        study = archive.study
        self._archive, self._depth_m = archive, options.depth_m
        fields = {TEMPERATURE: study.sea.temperature, SALINITY: study.sea.salinity}
        self._fields = {name: field for name, field in fields.items() if field}
        if options.currents:
            self._fields |= _open_currents(study, options.currents, start, end)
        self._sea = study.sea if study.ocean else Sea(study.world.projection)

    def along(self, journey: Journey, paths: int) -> tuple[Array, dict[str, Array]]:
        """Some legs, spread over the fish's life, and each quantity at their ends for the first paths, [leg, path]."""
        alive = journey.alive[1:, :paths]
        legs = np.flatnonzero(alive.any(axis=1))
        legs = legs[:: max(math.ceil(len(legs) / _MOST_ROWS), 1)]
        recorded = dict(self._recorded(journey, legs))
        depth_m = np.nan_to_num(recorded.pop("depth_m", np.full(len(legs), np.nan)), nan=self._depth_m)
        found = {name: np.tile(values[:, None], paths) for name, values in recorded.items()}
        for name in self._fields.keys() - found.keys():
            rows = [
                self._read(self._fields[name], journey, leg + 1, paths, deep)
                for leg, deep in zip(legs.tolist(), depth_m, strict=True)
            ]
            found[name] = np.reshape(rows, (len(legs), paths))
        if EAST in found:
            found[CURRENT] = np.hypot(found[EAST], found[NORTH])
        wanted = (name for name in (TEMPERATURE, SALINITY, CURRENT, EAST, NORTH) if name in found)
        return legs, {name: np.where(alive[legs], found[name], np.nan) for name in wanted}

    def _recorded(self, journey: Journey, legs: Array) -> Iterator[tuple[str, Array]]:
        """The mean of each of the tag's sensors in each leg."""
        times = journey.drawn.times
        record = Soundings(self._archive.models, journey.fish, self._archive.log).samples(times[0], times[-1])
        leg_of = times.searchsorted(record.time) - 1
        for name in ("depth_m", TEMPERATURE, SALINITY):
            values = getattr(record, name)
            if (known := np.isfinite(values)).any():
                sums, counts = (np.bincount(leg_of[known], weights, len(times)) for weights in (values[known], None))
                yield name, ratio(sums, counts)[legs]

    def _read(self, field: Field, journey: Journey, row: int, paths: int, depth_m: float) -> Array:
        """NaN beyond the field's edges, and at times that it lacks."""
        drawn, time = journey.drawn, journey.drawn.times[row]
        if lacking_times(field, time, time, "the report"):
            return np.full(paths, np.nan)
        points = np.nan_to_num([drawn.x[row, :paths], drawn.y[row, :paths]])
        return values_at(self._sea, field, field.at(time, depth_m), points)
