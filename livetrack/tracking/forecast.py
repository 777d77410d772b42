"""Where a cloud is going, if nothing more is heard or not heard."""

from collections.abc import Iterator, Sequence

import numpy as np

from livetrack.tracking.estimates import Sample, draw_sample
from livetrack.tracking.filter import Belief, ParticleFilter

_PARTICLES = 512


def forecast(pf: ParticleFilter, belief: Belief, steps_ahead: Sequence[int]) -> Iterator[tuple[int, Sample]]:
    """Samples of a thinned cloud, so many steps ahead."""
    backend, taken = pf.backend, 0
    drawn = backend.systematic(pf.weights(belief), belief.cloud.mode, np.ones(3), 0.5, _PARTICLES)
    cloud = backend.descend(belief.cloud, drawn, np.zeros(3, np.float32))
    for ahead in steps_ahead:
        steps = range(belief.step + taken + 1, belief.step + ahead + 1)
        pf.move(cloud, steps, pf.schedule.step_s)
        moved, taken = belief._replace(cloud=cloud), ahead
        if sample := draw_sample(backend, pf.pack(moved), pf.weights(moved)):
            yield ahead, sample
