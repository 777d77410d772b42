"""Observation models that users write, which see only NumPy arrays and degrees."""

from abc import abstractmethod
from typing import Any

import numpy as np
from pydantic import Field

from livetrack.errors import InputError
from livetrack.kernels.arrays import Array
from livetrack.models.parameters import Learnable
from livetrack.models.sea import Probe
from livetrack.models.sensing import Samples, Sensing, SensingParameters

_LOG_LEAST = -1000.0  # below the best place, so that a record which rules out every place says nothing


def parameter(default: float, *, low: float, high: float) -> Any:
    """Declares a number of an `ObservationModel` that `fit` estimates.

    Its prior is normal around the study's value: on the log scale with a standard deviation of 1 if `low` is
    positive, and else with a quarter of the range.
    """
    field = Field(float(default), ge=low, le=high, validate_default=True)
    field.metadata.append(Learnable(1.0) if low > 0 else Learnable((high - low) / 4, "linear"))
    return field


class ObservationModel(SensingParameters):
    """Says where an archival tag's record puts a fish. Its annotated attributes are keys of a study's [archival]."""

    @abstractmethod
    def log_likelihood(self, samples: Samples, lon: Array, lat: Array) -> Array | float:
        """The log density of one interval's samples, for a fish that ends the interval at each of these places.

        `samples` has the arrays `time` (Unix seconds), `depth_m`, `temperature_c` and `salinity_psu`, with NaN for
        what is missing. Return 0 if they say nothing. It must depend on nothing but its arguments and parameters.
        """


class OwnSensing(Sensing[ObservationModel, Samples]):
    """An `ObservationModel`, as the filter needs it. It runs on the host for every back end."""

    needs_fields = False

    def summarise(self, samples: Samples, start: float, end: float) -> Samples | None:
        within = samples.time > start
        return Samples(*(column[within] for column in samples)) if within.any() else None

    def log_likelihood(self, summary: Samples, probe: Probe) -> Array:
        lon, lat = probe.degrees()
        values = np.asarray(self.parameters.log_likelihood(Samples(*map(np.copy, summary)), lon, lat), float)
        if values.shape not in ((), lon.shape) or not (values < np.inf).all():
            raise InputError(
                f"the model {self.parameters.model!r} must give one log likelihood for each place, never NaN"
            )
        least = values.max() + _LOG_LEAST if values.max() > -np.inf else _LOG_LEAST
        return probe.backend.to_device(np.full(lon.shape, values.clip(least), np.float32))
