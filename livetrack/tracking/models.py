"""A study's models, built once and shared by its fish."""

import logging
import math
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from livetrack.kernels.backend import Backend
from livetrack.kernels.cpu.backend import CpuBackend
from livetrack.models.acoustic import Hearing
from livetrack.models.movement import Movement
from livetrack.models.presets import PRESETS, make_sensing
from livetrack.study.fish import Fish
from livetrack.study.study import Study

logger = logging.getLogger(__name__)
Result = TypeVar("Result")


class Models:
    def __init__(self, study: Study, backend: Backend) -> None:
        self.study, self.backend = study, backend
        self.step_s = study.settings.filter.step_s
        self.site_numbers = {deployment: number for number, deployment in enumerate(study.sites)}
        self.sensing = make_sensing(study.sensing(), study.sea)
        self.interval_s = self.sensing.parameters.interval_s(self.step_s)
        # How far past a step the archival samples lie that it may depend on.
        self.foresight_s = self.interval_s + self.sensing.reach_s[1]
        self.quiet = False  # a fit's trials go where no track would, and have nothing to warn of
        self._told: set[Hashable] = set()
        self._movements: dict[str | None, Movement[Any]] = {}
        self._hearings: dict[float, Hearing] = {}
        self._lock = threading.Lock()

    def surviving(self, work: Callable[[], Result]) -> Result:
        """Do some work that can be repeated. If the GPU runs out of memory, it and all later work go to the CPU."""
        backend = self.backend
        try:
            return work()
        except MemoryError:
            if backend.name == "cpu":
                raise
        with self._lock:
            if self.backend is backend:
                logger.warning("the GPU is out of memory; going on with the CPU")
                self.backend = CpuBackend()
        return work()

    def first_step_reading(self, time: float) -> int:
        """The first step that may depend on an archival tag's record at a time."""
        intervals_before = math.ceil((time - self.sensing.reach_s[1]) / self.interval_s) - 1
        return intervals_before * self.interval_s // self.step_s + 1

    def is_news(self, subject: Hashable) -> bool:
        """Whether a warning about this has yet to be given."""
        with self._lock:
            told = subject in self._told
            self._told.add(subject)
        return not told

    def movement(self, fish: Fish) -> Movement[Any]:
        group = fish.group if fish.group in self.study.settings.groups else None
        with self._lock:
            if group not in self._movements:
                parameters = self.study.movement(group)
                self._movements[group] = PRESETS[parameters.preset](parameters, self.study.world, self.step_s)
            return self._movements[group]

    def hearing(self, fish: Fish) -> Hearing:
        study, interval = self.study, fish.ping_interval_s
        # Intervals that give the same number of pings in a step can share their fields.
        interval = interval if interval > self.step_s else self.step_s / round(self.step_s / interval)
        with self._lock:
            if interval not in self._hearings:
                sites = list(study.sites.values())
                self._hearings[interval] = Hearing(
                    study.settings.detection, study.world.water, sites, self.step_s, interval
                )
            return self._hearings[interval]
