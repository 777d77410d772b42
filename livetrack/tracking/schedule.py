"""The steps of one fish, and the times of its rows."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

Rows = int | tuple[int, ...] | None  # seconds between rows, or their times in order, or no rows


class Schedule(NamedTuple):
    step_s: int
    rows: Rows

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
