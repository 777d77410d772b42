"""Which receivers' silence counts in which steps."""

import math
from collections.abc import Mapping

import numpy as np

from livetrack.study.study import Study

FOREVER = 1 << 60


class Listening:
    """A moored receiver's silence counts in the steps that lie wholly within its deployment and its reports.

    `reported` gives, by receiver, the logged time up to which it has reported everything. A receiver that
    is not in it counts up to the true time `otherwise`. Loggers that are read out later count only with `loggers`.
    """

    def __init__(
        self, study: Study, reported: Mapping[str, float], *, otherwise: float = -math.inf, loggers: bool = False
    ) -> None:
        step_s = study.settings.filter.step_s
        starts, ends, reporting = [], [], []
        for deployment in study.sites:
            logged = reported.get(deployment.receiver)
            known = otherwise if logged is None else round(logged - deployment.clock_offset_s, 3)
            starts.append(deployment.deployed)
            ends.append(min(deployment.recovered, known) if deployment.live or loggers else -math.inf)
            reporting.append(logged is not None and deployment.live and known < deployment.recovered)
        self._reporting = np.array(reporting, bool)
        self.first = np.ceil(np.array(starts) / step_s).clip(-FOREVER, FOREVER).astype(np.int64) + 1
        self.last = np.floor(np.array(ends) / step_s).clip(-FOREVER, FOREVER).astype(np.int64)
        self.last = np.maximum(self.last, self.first - 1)
        used = self.last >= self.first
        self._changes = np.unique(np.r_[self.first[used], self.last[used] + 1, 2 * FOREVER])

    def at(self, step: int) -> tuple[bytes, int]:
        """A byte for each site that says whether it counts in this step, and the last step with the same answer."""
        until = self._changes[self._changes.searchsorted(step, "right")] - 1
        return ((self.first <= step) & (step <= self.last)).tobytes(), int(until)

    def first_awaited(self, since: int) -> int:
        """The first step that a heartbeat is expected for, from receivers that have reported since a step."""
        return int(self.last[self._reporting & (self.last >= since)].min(initial=FOREVER)) + 1

    def first_difference(self, earlier: "Listening") -> int:
        """The first step in which the same sites count differently."""
        changed = self.last != earlier.last
        return int(np.minimum(self.last, earlier.last)[changed].min(initial=FOREVER)) + 1
