"""Functions of each value of an array, from which observation models make their likelihoods."""

import numpy as np

from livetrack.kernels.arrays import Array
from livetrack.kernels.cpu import elementary
from livetrack.kernels.cpu.compiling import f32, inline, kernel

LEAST_POSITIVE = f32(1e-37)


@kernel
def log(values: Array) -> Array:
    """Zero and less count as 1e-37, so that a likelihood of zero everywhere says nothing."""
    result = np.empty_like(values)
    for i in range(len(values)):
        result[i] = elementary.log(max(values[i], LEAST_POSITIVE))
    return result


@kernel
def exp(values: Array) -> Array:
    result = np.empty_like(values)
    for i in range(len(values)):
        result[i] = elementary.exp(values[i])
    return result


@inline
def _log_tail(distance: float) -> float:
    """The log chance that a standard normal exceeds a distance of 0 or more, within 1e-5: a fit to Mills's ratio."""
    t = f32(1) / (f32(1) + f32(0.3) * distance)
    high = f32(0.0696554) + t * (f32(0.2863517) + t * (f32(-0.5458927) + t * f32(0.1988783)))
    series = f32(-2.1229061) + t * (f32(0.9994244) + t * (f32(0.4213473) + t * high))
    return elementary.log(t) + series - f32(0.5) * distance * distance


@kernel
def log_normal_cdf(values: Array) -> Array:
    result = np.empty_like(values)
    for i in range(len(values)):
        tail = _log_tail(abs(values[i]))
        result[i] = tail if values[i] < f32(0) else elementary.log(f32(1) - elementary.exp(tail))
    return result


@kernel
def log_add(first: Array, second: Array) -> Array:
    total = np.empty_like(first)
    for i in range(len(first)):
        total[i] = max(first[i], second[i]) + elementary.log(f32(1) + elementary.exp(-abs(first[i] - second[i])))
    return total
