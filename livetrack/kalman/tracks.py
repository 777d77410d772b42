"""One animal's fixes."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from livetrack.errors import InputError
from livetrack.kernels.arrays import Array
from livetrack.times import format_time, to_seconds

Numbers = Sequence[float | None] | Array

MAX_FIXES = 100_000  # in one fit
_TIME_RANGE = (-2.3e9, 7.3e9)  # about the years 1900 to 2200
_HIGHEST_RELEASE = 85


class LightTrack:
    """The fixes of one animal, put in order of time. The earliest is its release, which is known exactly.

    `time` holds datetimes with a zone, NumPy's in UTC, or Unix seconds. Longitudes may run from -180 to 180 or from 0
    to 360, and either coordinate may be None, NaN or masked. `sd_m` marks a fix that is not from light, and gives its
    error along each axis. The last fix is taken as exact too, unless it has an `sd_m` or `free_last` is set.

    Each argument becomes an attribute. The four columns are then arrays of floats, with `time` in Unix seconds.
    """

    def __init__(
        self,
        name: str,
        time: Sequence[datetime] | Numbers,
        lon: Numbers,
        lat: Numbers,
        *,
        sd_m: Numbers | None = None,
        free_last: bool = False,
    ) -> None:
        self.name, self.free_last = str(name), free_last
        try:
            given = [_seconds(one) for one in time], lon, lat, [None] * len(time) if sd_m is None else sd_m
            columns = np.array([np.ma.filled(np.ma.array(column, float), np.nan) for column in given])
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(f"track {name}: time, lon, lat and sd_m must be numbers, and as many of each") from None
        limits = {"time": _TIME_RANGE, "lon": (-180, 360), "lat": (-90, 90), "sd_m": (0, 1e7)}
        for (title, (low, high)), values in zip(limits.items(), columns, strict=True):
            wrong = (values < low) | (values > high) | (np.isnan(values) & (title == "time"))
            if wrong.any():
                raise InputError(
                    f"track {name}, fix {wrong.argmax() + 1}: {title} {values[wrong][0]:g} is not between "
                    f"{low:g} and {high:g}"
                )
        self.time, self.lon, self.lat, self.sd_m = columns[:, np.argsort(columns[0], kind="stable")]
        if len(self) < 2 or self.time[0] == self.time[-1]:
            raise InputError(f"track {name}: it needs a release and at least one later fix")
        if np.isnan(self.lon[0]) or not abs(self.lat[0]) <= _HIGHEST_RELEASE:
            raise InputError(
                f"track {name}: the first fix, at {format_time(self.time[0])}, is the release, and needs a lon, "
                f"and a lat within {_HIGHEST_RELEASE} degrees of the equator"
            )

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return f"<LightTrack {self.name!r}: {len(self)} fixes from {format_time(self.time[0])}>"


def _seconds(time: object) -> object:
    if isinstance(time, np.datetime64):  # as a number it would count its own units, such as days
        return (time - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return to_seconds(time) if isinstance(time, datetime) else time


def continuous_lon(track: LightTrack) -> Array:
    """Longitudes with no jump at the date line or at Greenwich. A wild one does not disturb the others."""
    middle = np.degrees(np.angle(np.nansum(np.exp(1j * np.radians(track.lon)))))
    return track.lon - 360 * np.round((track.lon - middle) / 360)


def like_input(track: LightTrack, lon: Array) -> Array:
    """Longitudes in the convention that the track's fixes came in."""
    west = 0 if np.nanmax(track.lon) > 180 else -180
    return (lon - west) % 360 + west
