"""The chance of hearing a ping, and of a count of pings, by distance."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.special import betaln, gammaln

from livetrack.kernels.arrays import Array
from livetrack.models.parameters import Learnable, Parameters

KNOTS = 256
_FAINT = 1e-3  # of the chance close by: where silence stops counting, and the far tail starts
_TAIL_POWER = 6


class DetectionParameters(Parameters):
    range_m: Annotated[float, Field(ge=1, le=5e4), Learnable(0.7)] = 300
    own_range_factor: Annotated[float, Field(ge=0.05, le=20), Learnable(0.7)] = 1
    curve: Literal["logistic", "exponential"] = "logistic"
    near_probability: Annotated[float, Field(ge=0.01, le=0.999), Learnable(1.0, "logit")] = 0.8
    falloff: Annotated[float, Field(ge=0.03, le=1), Learnable(0.5)] = 0.25
    correlation: Annotated[float, Field(ge=0.001, le=0.95), Learnable(1.0, "logit")] = 0.25
    receiver_correlation: Annotated[float, Field(ge=0, le=1)] = 0.25
    spoilt_share: Annotated[float, Field(ge=0, le=0.6), Learnable(0.8)] = 0.05
    spoilt_factor: Annotated[float, Field(ge=0.01, le=0.95), Learnable(0.8, "logit")] = 0.25
    max_step_probability: Annotated[float, Field(gt=0, le=1)] = 0.9
    shadow: Annotated[float, Field(ge=1e-9, le=1)] = 0.02
    false_per_day: Annotated[float, Field(ge=1e-12, le=10)] = 0.003
    half_range_speed_m_s: Annotated[float | None, Field(ge=0.1, le=100)] = None

    def range_of(self, own_range_m: float | None, speed_m_s: float = 0.0) -> float:
        """A receiver that moves is deafened by its vessel, and by the flow past it."""
        at_rest = float(self.range_m if own_range_m is None else own_range_m * self.own_range_factor)
        return at_rest / (1 + (speed_m_s / (self.half_range_speed_m_s or math.inf)) ** 2)

    @property
    def reach(self) -> float:
        """The distance, in ranges, at which the curve becomes faint."""
        if self.curve == "exponential":
            return -math.log2(_FAINT)
        return self.falloff * math.log1p((1 / _FAINT - 1) * math.expm1(1 / self.falloff))

    def ping_probability(self, ranges: Array) -> Array:
        """The chance that one ping is heard at a distance given in ranges.

        Beyond the reach it falls as a power, since on a calm day tags are heard far past any fitted curve.
        """
        within = np.minimum(ranges, self.reach)
        if self.curve == "exponential":
            relative = 2.0**-within
        else:
            relative = 1 / (1 + np.expm1(within / self.falloff) / math.expm1(1 / self.falloff))
        return self.near_probability * relative * (self.reach / np.maximum(ranges, self.reach)) ** _TAIL_POWER

    def count_table(self, pings: int, heard: int) -> Array:
        """The log chance of hearing so many of a step's pings: float32 [in view or shadowed, knot].

        Counts are beta-binomial, because pings a minute apart share their weather. For the same reason
        a step of several pings is never surer to be heard than `max_step_probability`.
        """
        knots = np.linspace(0, 1 - 1e-4, KNOTS)
        chance = self.ping_probability(knots / (1 - knots)) * np.array([[1], [self.shadow]])
        precision = 1 / self.correlation - 1
        hit, miss = chance * precision, (1 - chance) * precision
        log_none = np.log1p(-hit[..., None] / (precision + np.arange(pings))).sum(axis=-1)
        some = -np.expm1(log_none)
        capped = np.minimum(some, self.max_step_probability) if pings > 1 else some
        if heard == 0:
            return np.where(capped < some, np.log1p(-capped.clip(max=1 - 1e-12)), log_none).astype(np.float32)
        orders = gammaln(pings + 1) - gammaln(heard + 1) - gammaln(pings - heard + 1)
        log_count = orders + betaln(heard + hit, pings - heard + miss) - betaln(hit, miss)
        return (log_count + np.log(capped / some)).astype(np.float32)
