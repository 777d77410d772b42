"""What the filter needs of a model of an archival tag's sensors."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar, Generic, Literal, NamedTuple, TypeVar

from pydantic import Field

from livetrack.kernels.arrays import Array, Cloud
from livetrack.kernels.backend import Backend
from livetrack.models.observation import placed
from livetrack.models.parameters import Interval, Parameters
from livetrack.models.sea import Probe, Sea
from livetrack.times import DAY, parse_interval

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_BAD_DEPTH = math.log(1e-3)  # the chance that a depth was garbled on its way


class Samples(NamedTuple):
    """A stretch of a tag's record, in order of time, with NaN for what is missing."""

    time: Array
    depth_m: Array
    temperature_c: Array
    salinity_psu: Array


class SensingParameters(Parameters):
    """The [archival] section."""

    model: str
    every: Interval = "1d"
    correlation_time: Interval | None = None
    recapture: Literal["once", "daily", "none"] = "once"
    homing_m_s: Annotated[float, Field(gt=0, le=20)] = 25_000 / DAY
    fix_sd_m: Annotated[float, Field(ge=0.1, le=1e6)] = 1000
    in_water_m: Annotated[float | None, Field(ge=-10, le=1e4)] = None
    acoustic_depth_sd_m: Annotated[float, Field(ge=0.01, le=1e4)] = 3

    def interval_s(self, step_s: int) -> int:
        """`every`, in whole steps."""
        return math.ceil(parse_interval(self.every) / step_s) * step_s

    def readings_worth_one(self, step_s: int) -> float:
        """The correlation time, in intervals."""
        return max(parse_interval(self.correlation_time or "1s") / self.interval_s(step_s), 1)


P = TypeVar("P", bound=SensingParameters)
Summary = TypeVar("Summary")


class Sensing(ABC, Generic[P, Summary]):
    """A model boils each interval of a record down to a summary, and scores particles by it."""

    parameter_class: type[P]
    reach_s: ClassVar[tuple[float, float]] = 0, 0  # how far before and after its interval a summary looks
    needs_fields: ClassVar[bool] = True  # whether it has nothing to say without [ocean]
    reads_release: ClassVar[bool] = True  # whether the interval of the release counts

    def __init__(self, parameters: P, sea: Sea) -> None:
        self.parameters, self.sea = parameters, sea

    @abstractmethod
    def summarise(self, samples: Samples, start: float, end: float) -> Summary | None:
        """None if the interval says nothing. A fit keeps summaries, so they use no parameter that it learns."""

    @abstractmethod
    def log_likelihood(self, summary: Summary, probe: Probe) -> Array:
        """Of each particle, at the end of the interval."""

    def resolved_parameters(self) -> P:
        """The parameters, with any whose default depends on the fields filled in."""
        return self.parameters

    def unused_parameters(self) -> set[str]:
        """Those that these fields say nothing about."""
        return set()


def log_normal(values: Array, mean: float, sd: float) -> Array:
    errors = values - mean
    errors *= errors
    errors *= -0.5 / sd**2
    errors -= math.log(sd) + _LOG_ROOT_TWO_PI
    return errors


@dataclass(frozen=True)
class DeepEnough:
    """An acoustic tag sent its depth, so the sea is about that deep or deeper. Off the chart it says nothing."""

    sea: Sea
    depth_m: float
    sd_m: float
    when: float

    def weigh(self, backend: Backend, cloud: Cloud, before: Array) -> None:
        if (chart := self.sea.bathymetry) is None:
            return
        probe = Probe(backend, self.sea, placed(cloud, before, self.when))
        room = (probe.read(chart, chart.depth_m) - self.depth_m) * (1 / self.sd_m)
        log_chance = backend.log_add(backend.log_normal_cdf(room), room * 0 + _BAD_DEPTH)
        for _, _, outside in probe.beyond():
            log_chance[outside] = 0
        cloud.log_weight += log_chance
