"""The simple methods that users would pick instead. They are spared the detections that the filter set aside."""

import numpy as np

from livetrack.kernels.arrays import Array
from livetrack.world.routes import through_water
from livetrack.world.water import Water

LAST_RECEIVER, RECENT_MEAN = "last receiver", "mean of recent receivers"
INTERPOLATION, CENTRED_MEAN = "interpolation through water", "mean of nearby receivers"


def baselines(seen: Array, times: Array, water: Water, window_s: float) -> dict[str, Array]:
    """Positions [2, time] by each method. `seen` is [3, n]: the time, x and y of the release and each detection."""
    latest = (seen[0].searchsorted(times, "right") - 1).clip(0)
    last = seen[1:, latest]
    sums = np.c_[np.zeros(2), seen[1:].cumsum(axis=1)]

    def mean_within(before: float, after: float) -> Array:
        first, beyond = seen[0].searchsorted(times - before, "right"), seen[0].searchsorted(times + after, "right")
        return np.where(beyond > first, (sums[:, beyond] - sums[:, first]) / (beyond - first).clip(1), last)

    legs = np.unique(np.r_[latest, (latest + 1).clip(max=seen.shape[1] - 1)])
    x, y, place = through_water(water, seen[1, legs], seen[2, legs])
    when = np.interp(place, np.arange(len(legs)), seen[0, legs])
    return {
        LAST_RECEIVER: last,
        RECENT_MEAN: mean_within(window_s, 0),
        INTERPOLATION: np.array([np.interp(times, when, x), np.interp(times, when, y)]),
        CENTRED_MEAN: mean_within(window_s, window_s),
    }
