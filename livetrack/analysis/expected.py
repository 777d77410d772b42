"""When a fish that is being tracked will reach each zone."""

import math
from typing import NamedTuple

import numpy as np

from livetrack.analysis.zones import NO_ZONE, Zones
from livetrack.kernels.arrays import DEAD, LEFT
from livetrack.tracking.filter import Belief, ParticleFilter

_PARTICLES = 512
_MOST_LOOKS = 168


class ExpectedArrival(NamedTuple):
    """The times are Unix seconds, given that the fish does arrive within the horizon. They are None if it will not."""

    zone: str
    p_inside: float  # that it is alive in the zone now
    p_reach: float  # that it is alive there now or within the horizon
    early: float | None  # the 10% quantile
    median: float | None
    late: float | None  # the 90% quantile


def expected_arrivals(pf: ParticleFilter, belief: Belief, zones: Zones, horizon_s: float) -> list[ExpectedArrival]:
    """For each zone in order, by running a thinned cloud on under the movement model, deaths included."""
    if not zones.names:
        return []
    backend, step_s = pf.backend, pf.schedule.step_s
    drawn = backend.systematic(pf.weights(belief), belief.cloud.mode, np.ones(3), 0.5, _PARTICLES)
    cloud = backend.descend(belief.cloud, drawn, np.zeros(3, np.float32))
    count = math.ceil(horizon_s / step_s)
    looks = belief.step + np.unique(np.linspace(0, count, _MOST_LOOKS + 1).round().astype(int))
    places, modes, step = [], [], belief.step
    for look in looks.tolist():
        if look > step:
            pf.move(cloud, range(step + 1, look + 1), step_s)
        places.append(backend.to_host(cloud.state)[:2].copy())
        modes.append(backend.to_host(cloud.mode).copy())
        step = look

    x, y = np.stack(places, axis=1)
    zone = np.where(np.array(modes) == LEFT, zones.exit, zones.at(x, y))
    zone[:, modes[0] >= DEAD] = NO_ZONE
    times = np.r_[looks[0], (looks[:-1] + looks[1:]) / 2] * step_s
    arrivals = []
    for name, first in zip(zones.names, zones.first_rows(zone), strict=True):
        rows = first[np.isfinite(first)].astype(int)
        early, median, late = np.quantile(times[rows], [0.1, 0.5, 0.9]).round().tolist() if len(rows) else [None] * 3
        arrivals.append(ExpectedArrival(name, float(np.mean(first == 0)), len(rows) / _PARTICLES, early, median, late))
    return arrivals
