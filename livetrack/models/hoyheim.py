"""The `hoyheim` preset: the model in chapter 4 of Høyheim (2020), with the values of its chapter 5."""

import math
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from livetrack.kernels.arrays import VX, VY, Array, Cloud, Key, Raster
from livetrack.kernels.backend import Backend
from livetrack.kernels.cpu.random import normal_pairs
from livetrack.models.movement import Movement, MovementParameters

Positive = Annotated[float, Field(gt=0, le=1e6)]


class HoyheimParameters(MovementParameters):
    release_sd_m: Positive = 500
    first_velocity_m_s: tuple[float, float] = (-0.05, 0.0)
    first_velocity_sd_m_s: Positive = 0.03
    sigma_x_m: Positive = 1000
    sigma_v_m_s: Positive = 0.03
    sigma_z_m: Positive = 2000
    phi_m: Positive = 3000
    p_max: Annotated[float, Field(gt=0, lt=1)] = 0.95


class Hoyheim(Movement[HoyheimParameters]):
    """Nearly constant velocity (eqs. 4.12 to 4.14), with no land."""

    parameter_class = HoyheimParameters
    filter_defaults: ClassVar[dict[str, Any]] = {"step": "6h", "particles": 1000, "lag": 4}
    knows_land = False
    pools = False

    def matrices(self, seconds: float) -> tuple[Array, Array]:
        """A and Q. The noise is for a whole step, and a part of one gets its share."""
        sds = np.repeat([self.parameters.sigma_x_m, self.parameters.sigma_v_m_s], 2)
        return np.kron([[1, seconds], [0, 1]], np.eye(2)), np.diag(sds**2 * seconds / self.step_s)

    def move(self, backend: Backend, cloud: Cloud, key: Key, steps: range, seconds: float, silence: Raster) -> None:
        """Silence is left out: the thesis weighs a gap only once a detection ends it."""
        transition, noise = self.matrices(seconds)
        state = backend.to_host(cloud.state)
        for step in steps:
            normals = np.concatenate([normal_pairs(key._replace(stream=stream), step, len(cloud)) for stream in (0, 1)])
            state = (transition @ state + np.sqrt(noise) @ normals).astype(np.float32)
        cloud.state = backend.to_device(state)

    def spread_m(self, seconds: float) -> float:
        return self.parameters.sigma_x_m * math.sqrt(seconds / self.step_s)

    def _start(self, cloud: Cloud, key: Key, step: int) -> None:
        cloud.state[VX : VY + 1] *= self.parameters.first_velocity_sd_m_s
        cloud.state[VX : VY + 1] += np.array(self.parameters.first_velocity_m_s, np.float32)[:, None]
