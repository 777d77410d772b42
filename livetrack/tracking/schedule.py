"""The steps of one fish, and the times of its rows."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

Rows = int | tuple[int, ...] | None  # seconds between rows, or their times in order, or no rows


class Schedule(NamedTuple):
    """Step k runs from just after k - 1 to k step lengths since 1970, but not outside the fish's time at large."""

    step_s: int
    rows: Rows
    start: float = -math.inf
    end: float = math.inf

    def at_large_s(self, step: int, seconds: float) -> float:
        """How much of the first so many seconds of a step the fish is at large."""
        begins = (step - 1) * self.step_s
        if begins >= self.end:  # a forecast
            return seconds
        return max(min(seconds, self.end - begins) - max(self.start - begins, 0), 0.001)

    def fraction(self, time: float, step: int, seconds: float | None = None) -> float:
        """How far a time is through a step, or through its first so many seconds."""
        passed = time - max((step - 1) * self.step_s, self.start)
        return min(max(passed / self.at_large_s(step, seconds or self.step_s), 0.0), 1.0)

    def row_at_or_after(self, time: float) -> float:
        if isinstance(self.rows, int):
            return math.ceil(time / self.rows) * self.rows
        place = bisect_left(self.rows or (), time)
        return self.rows[place] if self.rows and place < len(self.rows) else math.inf

    def rows_between(self, first: float, last: float) -> Sequence[int]:
        if isinstance(self.rows, int):
            return range(int(self.row_at_or_after(first)), math.floor(last) + 1, self.rows)
        return self.rows[bisect_left(self.rows, first) : bisect_right(self.rows, last)] if self.rows else ()

    def next_view(self, step: int) -> float:
        """The next step whose cloud a row needs. A row between two steps needs both."""
        row = self.row_at_or_after(step * self.step_s + 1)
        return row if row == math.inf else max(row // self.step_s, step + 1)

    def is_view(self, step: int) -> bool:
        return self.next_view(step - 1) == step
