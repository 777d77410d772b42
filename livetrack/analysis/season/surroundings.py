"""The temperature, salinity and current along a fish's paths."""

import math
import re
from collections.abc import Iterator

import numpy as np

from livetrack.analysis.season.options import SeasonOptions
from livetrack.analysis.season.places import Journey
from livetrack.analysis.season.pooling import ratio
from livetrack.errors import InputError
from livetrack.kernels.arrays import Array
from livetrack.kernels.cpu.backend import CpuBackend
from livetrack.models.sea import Probe, Sea
from livetrack.ocean.fields import Field
from livetrack.ocean.levels import Values
from livetrack.ocean.netcdf import File, Variable, text_of
from livetrack.ocean.series import open_series
from livetrack.study.study import Study
from livetrack.tracking.archive import Archive
from livetrack.tracking.soundings import Soundings

TEMPERATURE, SALINITY = "temperature_c", "salinity_psu"
CURRENT, EAST, NORTH = "current_m_s", "current_east_m_s", "current_north_m_s"
_MOST_ROWS = 120
_MARGIN_DEGREES = 10
# A bare u or v may lie along a model's own axes, so it counts only with a standard name.
_COMPONENTS = {
    EAST: ("eastward", ("uo", "u_eastward", "water_u", "utotal")),
    NORTH: ("northward", ("vo", "v_northward", "water_v", "vtotal")),
}
_HOST = CpuBackend()


class _Component(Field):
    def _convert(self, file: File, variable: Variable, values: Values) -> None:
        units = text_of(variable, "units")
        if not (
            match := re.fullmatch(r"(c|centi)?m(et(er|re)s?)?[ .]?(/ ?s(ec(ond)?)?|s(ec(ond)?)?(\*\*|\^)?-1)", units)
        ):
            raise file.error(f"{variable.name} is in {units!r}, which is not a known speed; use m/s")
        values *= 0.01 if match[1] else 1


def _open_component(study: Study, options: SeasonOptions, direction: str, names: tuple[str, ...]) -> Field:
    standard, quantity = f"{direction}_sea_water_velocity", f"the {direction} current"

    def search(file: File) -> list[Variable]:
        return file.search((standard, f"surface_{standard}"), names, None)

    lon, lat, margin = study.world.projection.lon, study.world.projection.lat, _MARGIN_DEGREES
    around = lon - margin, max(lat - margin, -90), lon + margin, min(lat + margin, 90)
    bounds = study.ocean.bounds if study.ocean else study.settings.bounds or around
    try:
        return _Component(open_series(options.currents, quantity, search, None, None, bounds), quantity)  # type: ignore[arg-type]
    except InputError as error:
        if "no variable looks like" not in str(error):
            raise
        raise InputError(
            f"{options.currents[0]}: no variable has the standard name {standard}, or is called {' or '.join(names)}"
        ) from None


class Surroundings:
    """A tag's own record is used where it has one, and otherwise the ocean's fields, at the tag's depth if known."""

    def __init__(self, archive: Archive, options: SeasonOptions) -> None:
        study = archive.study
        self._archive, self._depth_m = archive, options.depth_m
        fields = {TEMPERATURE: study.sea.temperature, SALINITY: study.sea.salinity}
        if options.currents:
            fields |= {name: _open_component(study, options, *spellings) for name, spellings in _COMPONENTS.items()}
        self._fields = {name: field for name, field in fields.items() if field}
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
        """NaN beyond the field's times and edges."""
        drawn, times = journey.drawn, field.times
        if len(times) and not 2 * times[0] - times[1] <= drawn.times[row] <= 2 * times[-1] - times[-2]:
            return np.full(paths, np.nan)
        probe = Probe(_HOST, self._sea, np.nan_to_num([drawn.x[row, :paths], drawn.y[row, :paths]]))
        values = probe.read(field, field.at(drawn.times[row], depth_m))
        for _, _, outside in probe.beyond():
            values[outside] = np.nan
        return values
