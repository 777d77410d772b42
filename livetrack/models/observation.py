"""What the filter needs of an observation."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from livetrack.kernels.arrays import LEFT, LOG_ZERO, TILE, Array, Cloud, Grid, Raster, X, Y
from livetrack.kernels.backend import Backend

FIX_REACH = 5  # standard deviations, beyond which a position does not explain a fix

# The silence field where no receiver listens.
NO_SILENCE = Raster(Grid(np.zeros((1, 1), np.int32), 0, 0, 1.0), np.zeros(TILE * TILE, np.float32))


class Observation(Protocol):
    def weigh(self, backend: Backend, cloud: Cloud, before: Array) -> None:
        """Add this observation's log likelihood to the log weights. `before` is x and y a step earlier."""


def placed(cloud: Cloud, before: Array, when: float) -> Array:
    """Rows of x and y at a fraction of the step."""
    return cloud.state if when == 1 else before[:2] + when * (cloud.state[:2] - before[:2])


class Target(NamedTuple):
    """Roughly where an observation puts the fish, for steering particles to it."""

    x: float
    y: float
    radius_m: float  # the usual distance of the fish
    reach_m: float  # a fish further away than this does not explain the observation


@dataclass(frozen=True)
class Fix:
    """A position with a normal error on each axis, such as a recapture."""

    x: float
    y: float
    sd_m: float
    when: float = 1.0  # the fraction of the step at which it was taken

    @property
    def target(self) -> Target:
        return Target(self.x, self.y, self.sd_m, FIX_REACH * self.sd_m)

    def weigh(self, backend: Backend, cloud: Cloud, before: Array) -> None:
        position = placed(cloud, before, self.when)
        dx, dy = position[X] - self.x, position[Y] - self.y
        squares = dx * dx + dy * dy
        cloud.log_weight += squares * (-0.5 / self.sd_m**2) - math.log(2 * math.pi * self.sd_m**2)
        cloud.log_weight[cloud.mode == LEFT] = LOG_ZERO
