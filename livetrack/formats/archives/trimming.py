"""A tag starts to record before it is released, and goes on after it is caught."""

import math

import polars as pl

from livetrack.formats.archives.sensors import SENSORS
from livetrack.times import DAY

_UNDER_WATER_M = 12.0  # as in Liu et al. (2019)
_DRIFT_M = 4.0  # what a sensor may read for hours on deck


def in_water(
    rows: pl.DataFrame,
    released: float | None = None,
    recaptured: float | None = None,
    *,
    deeper_than_m: float | None = None,
) -> pl.DataFrame:
    """The rows between these times, and of those the samples from the first to the last that is deep enough.

    Deep enough is by default 12 m, or half of the greatest depth if that is less. On a day spent mostly below 4 m,
    the greatest depth is that day's own, so that weeks in the shallows are not lost. Fixes stay, even at the surface.
    """
    time, depth = pl.col("time"), pl.col("depth_m")
    rows = rows.filter(
        time.is_between(-math.inf if released is None else released, math.inf if recaptured is None else recaptured)
    )
    if not rows["depth_m"].count():
        return rows
    shallows = pl.when(depth.median().over(time // DAY) > _DRIFT_M).then(depth.max().over(time // DAY))
    usual = (shallows.otherwise(depth.max()) / 2).clip(0, _UNDER_WATER_M)
    deep = time.filter(depth > (usual if deeper_than_m is None else deeper_than_m))
    submerged = time.is_between(deep.min(), deep.max()).fill_null(False)
    return rows.filter(submerged | pl.col("lon").is_not_null()).with_columns(
        pl.when(submerged).then(pl.col(sensor)) for sensor in SENSORS
    )
