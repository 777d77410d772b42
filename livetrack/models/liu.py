"""The `liu` preset: the movement and the daily likelihood of Liu et al. (2019)."""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field
from scipy.sparse import csr_array

from livetrack.errors import InputError
from livetrack.kernels.arrays import Array, Strides
from livetrack.models.movement import MovementParameters
from livetrack.models.parameters import Learnable
from livetrack.models.sea import Probe, Sea
from livetrack.models.sensing import Samples, Sensing, SensingParameters
from livetrack.models.striding import Striding
from livetrack.ocean import matching
from livetrack.ocean.activity import REACH_AFTER_S, REACH_BEFORE_S, Activity, Day, Thresholds, summarise_day
from livetrack.ocean.tides import Tides
from livetrack.times import DAY, HOUR

_AMPLITUDE_SLACK = 0.15  # of a day's fitted amplitude

Diffusivity = Annotated[float, Field(ge=1e-4, le=1e4), Learnable(1.2)]


class ActiveParameters(MovementParameters):
    low_km2_day: Diffusivity = 1
    moderate_km2_day: Diffusivity = 5
    high_km2_day: Diffusivity = 10
    release_sd_m: Annotated[float, Field(ge=0, le=1e6)] = 50


class Active(Striding[ActiveParameters]):
    """Hourly Brownian strides, whose diffusivity goes with the day's activity. One that meets land is undone."""

    parameter_class = ActiveParameters
    archival_defaults: ClassVar[dict[str, Any]] = {"model": "liu", "recapture": "daily"}
    _activity_in: Callable[[int], Activity] | None = None

    def informed(self, activity_in: Callable[[int], Activity]) -> Self:
        own = copy(self)
        own._activity_in = activity_in
        return own

    def strides(self, step: int, seconds: float) -> Strides:
        own, count = self.parameters, math.ceil(seconds / HOUR)
        by_activity = {Activity.LOW: own.low_km2_day, Activity.MODERATE: own.moderate_km2_day}
        km2_day = by_activity.get(self._activity_in(step) if self._activity_in else Activity.HIGH, own.high_km2_day)
        return Strides(count, _spread_m(km2_day, seconds / count), False, 1, self.world.outline)

    def spread_m(self, seconds: float) -> float:
        return _spread_m(self.parameters.high_km2_day, seconds)


def _spread_m(km2_day: float, seconds: float) -> float:
    return 1000 * math.sqrt(2 * km2_day * seconds / DAY)


class SeabedParameters(SensingParameters):
    depth_offset_m: Annotated[float, Field(gt=0, le=1e3)] = matching.DEPTH_OFFSET_M
    temperature_offset_c: Annotated[float, Field(gt=0, le=40)] = matching.TEMPERATURE_OFFSET_C
    tidal_share: Annotated[float, Field(gt=0, le=1)] = matching.TIDAL_SHARE
    max_rmse_m: Annotated[float, Field(gt=0, le=100)] = Thresholds().max_rmse_m
    min_r_squared: Annotated[float, Field(ge=0, lt=1)] = Thresholds().min_r_squared
    min_amplitude_m: Annotated[float, Field(ge=0, le=100)] = Thresholds().min_amplitude_m
    max_amplitude_m: Annotated[float, Field(gt=0, le=100)] = Thresholds().max_amplitude_m


class Seabed(Sensing[SeabedParameters, Day]):
    """Eq. 3 and the tidal exclusion, worked out at the bathymetry's nodes and interpolated to the particles."""

    parameter_class = SeabedParameters
    reach_s = REACH_BEFORE_S, REACH_AFTER_S
    reads_release = False

    def __init__(self, parameters: SeabedParameters, sea: Sea) -> None:
        super().__init__(parameters, sea)
        own = parameters
        self._thresholds = Thresholds(own.max_rmse_m, own.min_r_squared, own.min_amplitude_m, own.max_amplitude_m)

    def summarise(self, samples: Samples, start: float, end: float) -> Day | None:
        return summarise_day(samples.time, samples.depth_m, samples.temperature_c, start, end, self._thresholds)

    def log_likelihood(self, summary: Day, probe: Probe) -> Array:
        if (chart := self.sea.bathymetry) is None:
            raise InputError("the liu model needs a bathymetry in [ocean], or a likelihood for each fish")
        key = self.parameters, summary.time, summary.depth_m, repr(summary.temperature_c)
        key += (summary.on_bottom, summary.tide and summary.tide.depth_m.tobytes())  # type: ignore[assignment]
        return probe.backend.log(probe.read(chart, self.sea.kept(key, lambda: self._at_nodes(summary))))

    def _at_nodes(self, day: Day) -> Array:
        chart, own, bottom_c, allowed = self.sea.bathymetry, self.parameters, None, None
        assert chart
        if self.sea.temperature and not math.isnan(day.temperature_c):
            bottom_c = self._to_chart @ self.sea.temperature.bottom(day.time)
        if self._tides and day.tide:
            # The authors take the span of the whole record's amplitudes, which a live tracker does not have.
            span = day.tide.amplitude_m * (1 - _AMPLITUDE_SLACK), day.tide.amplitude_m * (1 + _AMPLITUDE_SLACK)
            allowed = matching.tidal_exclusion(self._tides, day.tide, span, own.tidal_share)
        return matching.daily_likelihood(
            day,
            chart.mesh,
            chart.depth_m,
            self._depth_sd_m,
            bottom_c,
            allowed,
            temperature_offset_c=own.temperature_offset_c,
        )

    @cached_property
    def _depth_sd_m(self) -> Array:
        chart = self.sea.bathymetry
        assert chart
        return matching.neighbour_spread(chart.mesh, chart.depth_m, chart.wet) + self.parameters.depth_offset_m

    @cached_property
    def _to_chart(self) -> csr_array:
        assert self.sea.temperature and self.sea.bathymetry
        return self.sea.temperature.mesh.weights(self.sea.bathymetry.mesh.lon, self.sea.bathymetry.mesh.lat)

    @cached_property
    def _tides(self) -> Tides | None:
        return self.sea.tides.on(self.sea.bathymetry.mesh) if self.sea.tides and self.sea.bathymetry else None
