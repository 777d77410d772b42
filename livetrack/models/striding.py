"""Movement by independent straight strides, as the models of archival tags have it."""

from abc import abstractmethod
from typing import Any, ClassVar

from livetrack.kernels.arrays import VX, VY, Cloud, Key, Raster, Strides
from livetrack.kernels.backend import Backend
from livetrack.models.movement import Movement, P


class Striding(Movement[P]):
    filter_defaults: ClassVar[dict[str, Any]] = {"step": "1d", "resample_below": 1, "lag": "7d"}
    step_among_receivers = "1h"
    has_inertia = False

    @abstractmethod
    def strides(self, step: int, seconds: float) -> Strides: ...

    def move(self, backend: Backend, cloud: Cloud, key: Key, steps: range, seconds: float, silence: Raster) -> None:
        for step in steps:
            backend.move_strides(
                cloud, key, step, seconds, self.strides(step, seconds), self.world.water.cells, silence
            )

    def _start(self, cloud: Cloud, key: Key, step: int) -> None:
        cloud.state[VX : VY + 1] = 0
