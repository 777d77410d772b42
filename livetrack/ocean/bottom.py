"""What Andersen et al. (2007) take from a tag's record for a step.

A fish that keeps returning to one depth, and goes no deeper, is at the bottom.

Arrays are a record's columns, sorted by time, with NaN for what is missing. A step runs from after `start` up to
`end`, and its reading is about the fish at `end`. Only samples from `min(start, end - REACH_S)` up to
`end + REACH_S` are looked at.
"""

import math
from dataclasses import dataclass

import numpy as np

from livetrack.ocean.activity import Floats, measured
from livetrack.times import HOUR

REACH_S = 12 * HOUR
_BAND, _SHARE = 0.10, 0.15  # of the range of depths, and of the samples that must lie in it
_FEWEST_SAMPLES = 14  # with fewer, one or two would be that share
_STILL_SHARE = 0.9
_SURFACE_M = 2.0


@dataclass(frozen=True)
class Reading:
    time: float  # of the step's last sample with a depth and a value, or else of its last with a depth
    depth_m: float
    value: float  # of the other sensor, such as salinity; NaN if the step has none
    deepest_m: float  # within 12 h of the step's end: the sea is at least so deep
    on_bottom: bool  # whether deepest_m is the depth of the sea


def read_step(
    time: Floats, depth_m: Floats, value: Floats, start: float, end: float, *, min_band_m: float = 0.0
) -> Reading | None:
    """None if the step has no depth."""
    step = slice(*np.searchsorted(time, [start, end], side="right"))
    sounded = np.isfinite(depth_m[step])
    if not sounded.any():
        return None
    paired = sounded & np.isfinite(value[step])
    last = step.start + np.flatnonzero(paired if paired.any() else sounded)[-1]
    deepest_m, on_bottom = detect_bottom(time, depth_m, end, min_band_m=min_band_m)
    return Reading(float(time[last]), float(depth_m[last]), float(value[last]), deepest_m, on_bottom)


def detect_bottom(time: Floats, depth_m: Floats, at: float, *, min_band_m: float = 0.0) -> tuple[float, bool]:
    """The greatest depth within 12 h, or NaN, and whether over 15% of the samples are within 10% of the range of it.

    The range of a tag that lies still is only its noise, and the paper's rule then finds no bottom. With a
    `min_band_m` of about six times that noise, a tag that keeps within it of its greatest depth is at the bottom too.
    """
    _, depths = measured(time, depth_m, at - REACH_S, at + REACH_S)
    if not len(depths):
        return math.nan, False
    deepest = float(depths.max())
    returns = np.mean(depths >= deepest - _BAND * np.ptp(depths)) > _SHARE
    lies_still = np.mean(depths >= deepest - min_band_m) > _STILL_SHARE
    return deepest, bool((returns or lies_still) and len(depths) >= _FEWEST_SAMPLES and deepest > _SURFACE_M)
