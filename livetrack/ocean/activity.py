"""What Liu et al. (2019) take from a day of a tag's record. A fish that lies still records the tide.

Arrays are a record's columns, sorted by time, with NaN for what is missing. An interval runs from `start` up to, but
without, `end`. Only samples from `start - REACH_BEFORE_S` up to `end + REACH_AFTER_S` are looked at.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from livetrack.times import HOUR

Floats = NDArray[np.float64]

M2_PERIOD_S = 12.420601 * HOUR
SHORT_WINDOW_S, LONG_WINDOW_S = 5 * HOUR, 13 * HOUR
REACH_BEFORE_S, REACH_AFTER_S = 3 * HOUR, LONG_WINDOW_S
_FEWEST_SAMPLES = 5
_LONGEST_GAP = 0.25  # of a window


class Activity(IntEnum):
    HIGH = 0
    MODERATE = 1
    LOW = 2


@dataclass(frozen=True)
class Thresholds:
    """What a fit must meet to count as the tide. These are the authors' values for the Gulf of Maine."""

    max_rmse_m: float = 0.42
    min_r_squared: float = 0.85
    min_amplitude_m: float = 0.2
    max_amplitude_m: float = 2.0


@dataclass(frozen=True, eq=False)
class TidalFit:
    """A sine of the M2 period through the samples of one window."""

    time: Floats
    depth_m: Floats
    amplitude_m: float


@dataclass(frozen=True)
class Day:
    activity: Activity
    on_bottom: bool  # whether a 5 h window fits, so that depth_m is the sea's and not only the least that it can be
    time: float  # when the depth and temperature were taken
    depth_m: float
    temperature_c: float  # NaN if none was measured near that time
    tide: TidalFit | None  # the best 13 h window, on a day of low activity


def summarise_day(
    time: Floats, depth_m: Floats, temperature_c: Floats, start: float, end: float, thresholds: Thresholds | None = None
) -> Day | None:
    """None if the interval has no depth."""
    own_time, own_depth = measured(time, depth_m, start, end)
    if not len(own_time):
        return None
    short = best_tidal_fit(time, depth_m, start, end, SHORT_WINDOW_S, thresholds)
    tide = best_tidal_fit(time, depth_m, start, end, LONG_WINDOW_S, thresholds)
    activity = Activity.LOW if tide else Activity.MODERATE if short else Activity.HIGH
    deepest = [own_depth.argmax()]
    when, depths = (short.time, short.depth_m) if short else (own_time[deepest], own_depth[deepest])
    warmth = _mean_at(when, *measured(time, temperature_c, when[0] - REACH_BEFORE_S, when[-1] + REACH_BEFORE_S))
    return Day(activity, short is not None, float(when.mean()), float(depths.mean()), warmth, tide)


def best_tidal_fit(
    time: Floats, depth_m: Floats, start: float, end: float, window_s: float, thresholds: Thresholds | None = None
) -> TidalFit | None:
    """Of the windows that start at a sample in the interval and meet the thresholds, the one with the least error.

    Running sums make the cost linear in the samples, whatever the length of the window.
    """
    limits = thresholds or Thresholds()
    time, depth_m = measured(time, depth_m, start, end + window_s)
    first, after = _whole_windows(time, end, window_s)
    if not len(first):
        return None
    angle = 2 * np.pi * (time - time[0]) / M2_PERIOD_S
    cos, sin, depth, count = np.cos(angle), np.sin(angle), depth_m - np.median(depth_m), after - first

    def total(values: Floats) -> Floats:
        running = np.concatenate([[0], np.cumsum(values)])
        return running[after] - running[first]

    def scatter(one: Floats, other: Floats) -> Floats:
        return total(one * other) - total(one) * total(other) / count

    cc, ss, cs = scatter(cos, cos), scatter(sin, sin), scatter(cos, sin)
    cd, sd, dd = scatter(cos, depth), scatter(sin, depth), scatter(depth, depth)
    with np.errstate(divide="ignore", invalid="ignore"):
        a, b = (cd * ss - sd * cs) / (cc * ss - cs**2), (sd * cc - cd * cs) / (cc * ss - cs**2)
        residual = np.maximum(dd - a * cd - b * sd, 0)
        amplitude, rmse, r_squared = np.hypot(a, b), np.sqrt(residual / (count - 3)), 1 - residual / dd
    passes = (rmse < limits.max_rmse_m) & (r_squared > limits.min_r_squared)
    passes &= (amplitude > limits.min_amplitude_m) & (amplitude < limits.max_amplitude_m)
    if not passes.any():
        return None
    best = np.where(passes, rmse, np.inf).argmin()
    window = slice(first[best], after[best])
    return TidalFit(time[window], depth_m[window], float(amplitude[best]))


def measured(time: Floats, values: Floats, start: float, end: float) -> tuple[Floats, Floats]:
    """The times and values that are not NaN, from `start` up to, but without, `end`."""
    within = slice(*np.searchsorted(time, [start, end]))
    known = np.isfinite(values[within])
    return time[within][known], values[within][known].astype(np.float64)


def _whole_windows(time: Floats, end: float, window_s: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first sample and the one after the last, of each window that has no long gap and is not cut short."""
    first = np.arange(np.searchsorted(time, end))
    after = np.searchsorted(time, time[first] + window_s)
    count, span = after - first, time[after - 1] - time[first]
    long_gaps = np.concatenate([[0], np.cumsum(np.diff(time) > _LONGEST_GAP * window_s)])
    whole = (count >= _FEWEST_SAMPLES) & (long_gaps[after - 1] == long_gaps[first])
    whole &= (window_s - span) * (count - 1) <= 1.5 * span  # its last sample is about one step from its end
    return first[whole], after[whole]


def _mean_at(when: Floats, time: Floats, values: Floats) -> float:
    """Tags often measure temperature less often than depth, so it is interpolated."""
    return float(np.interp(when, time, values).mean()) if len(time) else math.nan
