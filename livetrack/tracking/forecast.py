"""Where a cloud is going, if nothing more is heard or not heard."""

from collections.abc import Iterator, Sequence

import numpy as np

from livetrack.kernels.arrays import DEAD, Array, Cloud
from livetrack.tracking.estimates import Sample, draw_sample
from livetrack.tracking.filter import Belief, ParticleFilter

_PARTICLES = 512


def forecast(pf: ParticleFilter, belief: Belief, steps_ahead: Sequence[int]) -> Iterator[tuple[int, Sample]]:
    """Samples of a thinned cloud, so many steps ahead."""
    for ahead, cloud in _moved(pf, belief, np.ones(3), _PARTICLES, steps_ahead):
        moved = belief._replace(cloud=cloud)
        if sample := draw_sample(pf.backend, pf.pack(moved), pf.weights(moved)):
            yield ahead, sample


def living_paths(pf: ParticleFilter, belief: Belief, steps_ahead: Sequence[int], count: int) -> tuple[float, Array]:
    """The chance that the fish is alive in the study area, and equally likely ways on if so.

    They are float32 [time, 2, count] in local metres, and NaN from where a fish has died or left.
    """
    backend, paths = pf.backend, np.full((len(steps_ahead), 2, count), np.nan, np.float32)
    alive = backend.masses(pf.weights(belief), belief.cloud.mode)[0]
    if alive < 1e-6:
        return 0.0, paths
    clouds = _moved(pf, belief, np.array([1 / alive, 0, 0]), count, steps_ahead)
    for places, (_, cloud) in zip(paths, clouds, strict=True):
        np.copyto(places, backend.to_host(cloud.state[:2]), where=backend.to_host(cloud.mode) < DEAD)
    return alive, paths


def _moved(
    pf: ParticleFilter, belief: Belief, by_fate: Array, count: int, steps_ahead: Sequence[int]
) -> Iterator[tuple[int, Cloud]]:
    """One cloud, which is drawn with the weights times `by_fate` and then moved on in place."""
    drawn = pf.backend.systematic(pf.weights(belief), belief.cloud.mode, by_fate, 0.5, count)
    cloud, taken = pf.backend.descend(belief.cloud, drawn, np.zeros(3, np.float32)), 0
    for ahead in steps_ahead:
        if ahead > taken:
            pf.move(cloud, range(belief.step + taken + 1, belief.step + ahead + 1), pf.schedule.step_s)
            taken = ahead
        yield ahead, cloud
