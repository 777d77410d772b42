"""The steps of one fish, and the times of its rows."""

import math
from typing import NamedTuple


class Schedule(NamedTuple):
    step_s: int
    every_s: int | None  # None for a run that needs no rows

    def row_at_or_after(self, time: float) -> float:
        return math.ceil(time / self.every_s) * self.every_s if self.every_s else math.inf

    def next_view(self, step: int) -> float:
        """The next step whose cloud a row needs. A row between two steps needs both."""
        if self.every_s is None:
            return math.inf
        row = (step * self.step_s // self.every_s + 1) * self.every_s
        return max(row // self.step_s, step + 1)

    def is_view(self, step: int) -> bool:
        return self.next_view(step - 1) == step
