"""The `andersen` preset: the movement and the error model of Andersen et al. (2007)."""

import math
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import Field

from livetrack.kernels.arrays import Array, Strides
from livetrack.models.movement import MovementParameters
from livetrack.models.parameters import Learnable
from livetrack.models.sea import Probe
from livetrack.models.sensing import Samples, Sensing, SensingParameters, log_normal
from livetrack.models.striding import Striding
from livetrack.ocean.bottom import REACH_S, Reading, read_step
from livetrack.ocean.fields import Field as OceanField
from livetrack.times import DAY

_TRIES = 24
_TEMPERATURE_SD_C = 1.0

Bias = Annotated[float, Field(ge=-5, le=5), Learnable(5.0, "linear")]


class DiscParameters(MovementParameters):
    speed_m_s: Annotated[float, Field(ge=1e-3, le=10), Learnable(1.0)] = 0.2
    release_sd_m: Annotated[float, Field(ge=0, le=1e6)] = 0


class Disc(Striding[DiscParameters]):
    """Eq. 1: a day's move is uniform in a disc, whose radius is a day at `speed_m_s`.

    Steps of another length spread the fish equally fast, so the speed means the same for any step.
    """

    parameter_class = DiscParameters
    archival_defaults: ClassVar[dict[str, Any]] = {"model": "andersen", "correlation_time": "25d"}

    def strides(self, step: int, seconds: float) -> Strides:
        return Strides(1, 2 * self.spread_m(seconds), True, _TRIES, self.world.outline)

    def spread_m(self, seconds: float) -> float:
        return self.parameters.speed_m_s * math.sqrt(DAY * seconds) / 2


class HydrographyParameters(SensingParameters):
    depth_sd_m: Annotated[float, Field(ge=0.05, le=1e3), Learnable(1.0)] = 5
    salinity_sd_psu: Annotated[float, Field(ge=0.01, le=40), Learnable(1.0)] = 1
    salinity_bias_5_psu: Bias = 0
    salinity_bias_20_psu: Bias = 0
    temperature_sd_c: Annotated[float | None, Field(ge=0, le=40), Learnable(1.0)] = None
    bottom_band_m: Annotated[float, Field(ge=0, le=1e3)] = 1

    @property
    def salinity_gain(self) -> float:
        return 1 + (self.salinity_bias_20_psu - self.salinity_bias_5_psu) / 15

    def true_salinity(self, recorded: float) -> float:
        """The two biases are added to readings of 5 and 20 psu."""
        return 5 + self.salinity_bias_5_psu + self.salinity_gain * (recorded - 5)


class Sounding(NamedTuple):
    salty: Reading
    warm: Reading


class Hydrography(Sensing[HydrographyParameters, Sounding]):
    """Eqs. 2 to 6: salinity at the fish's depth, and the depth of the sea. Temperature is weighed like salinity."""

    parameter_class = HydrographyParameters
    reach_s = REACH_S, REACH_S

    def summarise(self, samples: Samples, start: float, end: float) -> Sounding | None:
        salty, warm = (
            read_step(samples.time, samples.depth_m, sensor, start, end, min_band_m=self.parameters.bottom_band_m)
            for sensor in (samples.salinity_psu, samples.temperature_c)
        )
        if salty is None or warm is None:
            return None
        sounding = Sounding(salty, warm)
        return sounding if self.sea.bathymetry or self._in_the_water(sounding) else None

    def log_likelihood(self, summary: Sounding, probe: Probe) -> Array:
        terms = [
            log_normal(probe.read(field, self.sea.at_depth(field, reading.time, reading.depth_m)), value, sd)
            for field, reading, value, sd in self._in_the_water(summary)
        ]
        if self.sea.salinity and not math.isnan(summary.salty.value):
            # The density is of the reading. Without this, a fit would shrink the gain to shrink the noise with it.
            terms[0] += math.log(self.parameters.salinity_gain)
        if chart := self.sea.bathymetry:
            terms.append(self._of_depth(summary.salty, probe.read(chart, chart.depth_m), probe))
        return sum(terms[1:], terms[0])

    def resolved_parameters(self) -> HydrographyParameters:
        return self.parameters.model_copy(update={"temperature_sd_c": self._temperature_sd_c(bool(self.sea.salinity))})

    def unused_parameters(self) -> set[str]:
        fields = {"depth": self.sea.bathymetry, "salinity": self.sea.salinity, "temperature": self.sea.temperature}
        return {name for name in HydrographyParameters.model_fields if fields.get(name.split("_")[0], True) is None}

    def _in_the_water(self, sounding: Sounding) -> list[tuple[OceanField, Reading, float, float]]:
        """Each field that counts, with the reading, its true value and its error."""
        own, (salty, warm), found = self.parameters, sounding, []
        if self.sea.salinity and not math.isnan(salty.value):
            found.append((self.sea.salinity, salty, own.true_salinity(salty.value), own.salinity_sd_psu))
        if self.sea.temperature and not math.isnan(warm.value) and (sd := self._temperature_sd_c(bool(found))):
            found.append((self.sea.temperature, warm, warm.value, sd))
        return found

    def _temperature_sd_c(self, with_salinity: bool) -> float:
        """The paper leaves temperature out, since in deep water it says what salinity says."""
        given = self.parameters.temperature_sd_c
        return given if given is not None else 0.0 if with_salinity else _TEMPERATURE_SD_C

    def _of_depth(self, reading: Reading, sea_depth: Array, probe: Probe) -> Array:
        backend, sd = probe.backend, self.parameters.depth_sd_m
        if reading.on_bottom:
            return log_normal(sea_depth, reading.deepest_m, sd)
        # Eq. 5, with its misprints mended: the fish is equally likely at any depth down to an uncertain bottom.
        u = (sea_depth + abs(sea_depth)) * (0.5 / sd)
        column = u * backend.exp(backend.log_normal_cdf(u)) + backend.exp(log_normal(u, 0, 1))
        return backend.log_normal_cdf(u - reading.depth_m / sd) - backend.log(column * sd)
