"""What a route is worth: the forecast particles that a vessel on it would hear, and how soon."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from livetrack.guidance import loops
from livetrack.guidance.outlook import SLICES, Outlook
from livetrack.guidance.roadmap import Roadmap, lengths_along
from livetrack.kernels.arrays import Array
from livetrack.models.curves import DetectionParameters
from livetrack.study.settings import GuidanceSettings
from livetrack.times import parse_duration

_KNOTS = 128
_MAX_STOPS = 800
_CARRIES_ON = 0.25  # of the horizon: how long a search is taken to go on as well as it ended
_ENDING = 0.125  # of the horizon: the part of a route that shows how well it ended
_STILL_THE_TARGET = 2  # where clouds overlap, a route is for the same fish until another gives this many times more
_CLAIMED_BELOW = 0.7  # a particle that one vessel is likelier than this to miss is left open to the others


class Ear(NamedTuple):
    """How a vessel moves and hears."""

    settings: GuidanceSettings
    detection: DetectionParameters
    own_range_m: float | None

    @property
    def range_m(self) -> float:
        return self.detection.range_of(self.own_range_m)

    @property
    def range_under_way_m(self) -> float:
        return self.detection.range_of(self.own_range_m, self.settings.speed_m_s)

    @property
    def horizon_s(self) -> float:
        return parse_duration(self.settings.horizon)

    def slice_at(self, seconds: Array) -> Array:
        """Beyond the horizon, the last one stands in."""
        return np.rint(np.minimum(seconds / self.horizon_s, 1) * (SLICES - 1)).astype(np.int64)


class Appraisal(NamedTuple):
    value: float
    outlook: Outlook  # of the fish that the route is most for
    p_detect: float  # of that fish
    seconds: float  # until it is heard, on average if it is
    unheard: Array

    @property
    def fish(self) -> str:
        return self.outlook.fish.id


class Prospects:
    """The forecasts of several fish, less what other vessels have claimed.

    For contact, a route is worth the discounted chance of its first find, since the vessel then stays with that fish.
    For information, every find counts, by the log of the area that it rules out.
    """

    def __init__(self, outlooks: Sequence[Outlook], ear: Ear, claims: dict[str, Array], target: str | None) -> None:
        """`claims` has, by fish, which particles are still open. `target` is the fish that the vessel is after."""
        self.outlooks, self._ear = outlooks, ear
        self._paths = np.stack([one.forecast.paths for one in outlooks])
        self._boxes = np.concatenate([extreme.reduce(self._paths, axis=3) for extreme in (np.fmin, np.fmax)], axis=2)
        self._favour = np.array([_STILL_THE_TARGET if one.fish.id == target else 1 for one in outlooks])
        count = self._paths.shape[3]
        self._weights = np.array(
            [claims.get(one.fish.id, np.ones(count)) * one.forecast.p_alive / count for one in outlooks], np.float32
        )
        self._worth = np.ones(len(outlooks))
        if ear.settings.objective == "information":
            self._worth = np.log1p([(min(one.place(0, 0)[1], 1e7) / ear.range_m) ** 2 for one in outlooks])
        ranges = ear.detection.reach * np.sqrt((np.arange(_KNOTS) + 0.5) / _KNOTS)
        # A passing vessel gets some three pings, which share their noise.
        per_ping = np.log1p(-ear.detection.ping_probability(ranges)) / (1 + 2 * ear.detection.correlation)
        self._log_miss_per_s = per_ping / np.array([[one.fish.ping_interval_s] for one in outlooks])

    def mass_at(self, roadmap: Roadmap, seconds: Array) -> Array:
        """The worth of the fish at each node, at that node's own time."""
        wanted, mass = np.r_[self._ear.slice_at(seconds), -1], np.zeros(len(seconds) + 1)
        weights = self._weights * self._worth[:, None]
        for number in np.unique(wanted[:-1]):
            nodes = roadmap.nodes_at(self._paths[:, number, 0], self._paths[:, number, 1])
            due = wanted[nodes] == number
            mass += np.bincount(nodes[due], weights[due], len(mass))
        return mass[:-1]

    def appraise(self, route: Array, wait_s: float = 0.0) -> Appraisal:
        """The vessel sails the route, and then lies still for `wait_s`."""
        ear, along = self._ear, lengths_along(route)
        speed, sailing_s = ear.settings.speed_m_s, along[-1] / ear.settings.speed_m_s
        total_s = max(sailing_s + wait_s, 1)
        count = min(math.ceil(total_s * speed / ear.range_under_way_m), _MAX_STOPS)
        tick_s = total_s / count
        times = (np.arange(count) + 0.5) * tick_s
        stops = np.column_stack([np.interp(times * speed, along, axis) for axis in route.T])
        reach_m = ear.detection.reach * np.where(times < sailing_s, ear.range_under_way_m, ear.range_m)
        chances = -np.expm1(self._log_miss_per_s * tick_s).astype(np.float32)
        unheard = self._weights.copy()
        found = loops.listen(
            stops, ear.slice_at(times), _KNOTS / reach_m**2, self._paths, self._boxes, chances, unheard
        )
        gains = found * self._worth * np.exp(-times / ear.horizon_s)[:, None]
        if ear.settings.objective == "contact":
            missed = (1 - found.cumsum(axis=0)).clip(1e-9)
            none_yet = np.r_[1, missed.prod(axis=1)[:-1]]
            gains *= none_yet[:, None] / (missed + found)
        ending_s = _ENDING * ear.horizon_s
        lately = times >= total_s - ending_s
        lately[-1] = True
        onward = gains[lately].sum() * _CARRIES_ON * ear.horizon_s / max(lately.sum() * tick_s, ending_s)
        best = int((gains.sum(axis=0) * self._favour).argmax())
        p_detect = float(found[:, best].sum())
        seconds = float(found[:, best] @ times) / max(p_detect, 1e-12)
        value = float(gains.sum() + (0 if wait_s else onward))
        return Appraisal(value, self.outlooks[best], p_detect, seconds, unheard)

    def left_open(self, appraisal: Appraisal) -> dict[str, Array]:
        """The claims that hold once a vessel has been given this route."""
        still_open = appraisal.unheard > _CLAIMED_BELOW * self._weights
        return {one.fish.id: own for one, own in zip(self.outlooks, still_open, strict=True)}
