"""The ocean's fields along a finished track."""

import numpy as np

from livetrack.kernels.arrays import Array
from livetrack.kernels.cpu.backend import CpuBackend
from livetrack.models.sea import Probe, Sea
from livetrack.ocean.coverage import Mapped

_HOST = CpuBackend()


def values_at(sea: Sea, source: Mapped, nodes: Array, points: Array) -> Array:
    """From values at the source's nodes, with NaN beyond its edges. `points` has x and y in its first two rows."""
    probe = Probe(_HOST, sea, points)
    values = probe.read(source, nodes)
    for _, _, outside in probe.beyond():
        values[outside] = np.nan
    return values
