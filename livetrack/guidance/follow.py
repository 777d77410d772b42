"""Staying with a fish whose place is known, no nearer than the stand-off.

One receiver gives a distance but no bearing, so a vessel that lay still would not learn which way the fish had gone.
It therefore works its way round the fish, and lies still between the short moves.
"""

import numpy as np
import shapely

from livetrack.guidance.outlook import Outlook
from livetrack.guidance.prospects import Ear
from livetrack.guidance.roadmap import Roadmap, Ways
from livetrack.kernels.arrays import Array
from livetrack.times import MINUTE

_RINGS = np.array([1, 1.4, 2, 3])  # in stand-offs; the outer ones serve where a shore is in the way
_BEARINGS = np.linspace(0, 2 * np.pi, 12, endpoint=False)
_AROUND = (_RINGS[:, None, None] * np.column_stack([np.cos(_BEARINGS), np.sin(_BEARINGS)])).reshape(-1, 2)
_COST_OF_MOVING = 0.04  # of the chance of hearing a ping, for each range that is sailed
_LAP_S, _WORTH_OF_CIRCLING = 30 * MINUTE, 0.1
_NEARLY = 0.8  # of the stand-off: what a leg, or a vessel that is already there, must keep
_TRIES = 12


def follow(roadmap: Roadmap, ways: Ways, outlook: Outlook, ear: Ear, seconds: float) -> Array | None:
    """The route to a station by a fish, for so many seconds from now. None if the fish is not well enough placed."""
    first = int(ear.slice_at(np.array(seconds)))
    (middle, radius_m), start = outlook.place(first, first + 1), ways.start
    if radius_m > ear.range_m:
        return None
    standoff_m, fish = ear.settings.standoff_m or ear.range_m / 2, shapely.Point(middle)
    off_m = float(np.hypot(*(start - middle)))
    stations = middle + standoff_m * _AROUND
    stations = stations[roadmap.has_room_at(stations)]
    if off_m >= _NEARLY * standoff_m:
        stations = np.concatenate([stations, start[None]])
    x, y = np.concatenate(outlook.forecast.paths[first : first + 2, :, ::4], axis=1)
    ranges = np.hypot(x - stations[:, :1], y - stations[:, 1:]) / ear.range_m
    heard = np.nan_to_num(ear.detection.ping_probability(ranges)).mean(axis=1)
    # Far off, only the last part of the way differs between stations.
    sailed_m = np.hypot(*(stations - start).T)
    merit = heard - _COST_OF_MOVING * np.abs(sailed_m - max(off_m - 3 * standoff_m, 0)) / ear.range_m
    bearings = np.arctan2(*(stations - middle).T)
    merit += _WORTH_OF_CIRCLING * np.cos(bearings - 2 * np.pi * outlook.now / _LAP_S)
    for station in stations[np.argsort(-merit)[:_TRIES]]:
        if (station == start).all():
            return start[None]
        route = ways.route_to(station)
        if route is not None and shapely.LineString(route).distance(fish) >= _NEARLY * min(standoff_m, off_m):
            return route
    return None
