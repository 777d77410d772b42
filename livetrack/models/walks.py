"""Random walks without a goal: `correlated` and `diffusion`."""

import math
from typing import Annotated

from pydantic import Field

from livetrack.kernels.arrays import VX, VY, Cloud, Key, Raster
from livetrack.kernels.backend import Backend
from livetrack.models.movement import Movement, MovementParameters
from livetrack.models.parameters import Learnable

# The mean of a speed whose two components are standard normals.
_MEAN_SPEED = math.sqrt(math.pi / 2)


class CorrelatedParameters(MovementParameters):
    speed_m_s: Annotated[float, Field(ge=1e-4, le=20), Learnable(1.0)] = 0.2
    persistence_s: Annotated[float | None, Field(ge=1, le=1e8), Learnable(1.2)] = None  # 12 steps


class Correlated(Movement[CorrelatedParameters]):
    """Each axis of the velocity is an Ornstein-Uhlenbeck process. Without land it is linear and Gaussian."""

    parameter_class = CorrelatedParameters

    @property
    def _persistence_s(self) -> float:
        return self.parameters.persistence_s or 12 * self.step_s

    def resolved_parameters(self) -> CorrelatedParameters:
        return self.parameters.model_copy(update={"persistence_s": self._persistence_s})

    def coefficients(self, seconds: float) -> tuple[float, float, float]:
        """(keep, kick, lag) in v' = keep v + kick noise, x' = x + lag v'.

        The lag is the step, shortened so that the long-run spread is the same for any length of step.
        """
        ratio = seconds / self._persistence_s
        keep = math.exp(-ratio)
        kick = self.parameters.speed_m_s / _MEAN_SPEED * math.sqrt(1 - keep * keep)
        return keep, kick, seconds * math.sqrt(math.tanh(ratio / 2) / (ratio / 2))

    def move(self, backend: Backend, cloud: Cloud, key: Key, steps: range, seconds: float, silence: Raster) -> None:
        backend.move_correlated(cloud, key, steps, *self.coefficients(seconds), self.world.water.cells, silence)

    def spread_m(self, seconds: float) -> float:
        ratio = seconds / self._persistence_s
        return (
            self.parameters.speed_m_s / _MEAN_SPEED * self._persistence_s * math.sqrt(2 * (ratio + math.expm1(-ratio)))
        )

    def _start(self, cloud: Cloud, key: Key, step: int) -> None:
        cloud.state[VX : VY + 1] *= self.parameters.speed_m_s / _MEAN_SPEED


class DiffusionParameters(MovementParameters):
    speed_m_s: Annotated[float, Field(ge=1e-4, le=20)] = 0.2
    diffusivity_m2_s: Annotated[float | None, Field(ge=1e-6, le=1e6), Learnable(2.0)] = None


class Diffusion(Movement[DiffusionParameters]):
    """Brownian motion. Unless a diffusivity is given, the mean step is as long as one at the typical speed."""

    parameter_class = DiffusionParameters
    has_inertia = False

    @property
    def _diffusivity(self) -> float:
        return self.parameters.diffusivity_m2_s or (self.parameters.speed_m_s / _MEAN_SPEED) ** 2 * self.step_s / 2

    def resolved_parameters(self) -> DiffusionParameters:
        return self.parameters.model_copy(update={"diffusivity_m2_s": self._diffusivity})

    def move(self, backend: Backend, cloud: Cloud, key: Key, steps: range, seconds: float, silence: Raster) -> None:
        kick = self.spread_m(seconds) / seconds
        backend.move_correlated(cloud, key, steps, 0.0, kick, seconds, self.world.water.cells, silence)

    def spread_m(self, seconds: float) -> float:
        return math.sqrt(2 * self._diffusivity * seconds)

    def _start(self, cloud: Cloud, key: Key, step: int) -> None:
        cloud.state[VX : VY + 1] = 0
