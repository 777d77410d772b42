"""Estimates as rows of SQLite tables, whose times are Unix seconds."""

from collections.abc import Sequence
from typing import Any

from livetrack.times import to_datetime, to_seconds
from livetrack.tracking.estimates import TRACK_COLUMNS, Estimate

COLUMNS = ", ".join(TRACK_COLUMNS)
PLACEHOLDERS = ", ".join("?" * len(TRACK_COLUMNS))


def to_row(estimate: Estimate) -> tuple[object, ...]:
    heard = estimate.last_heard and to_seconds(estimate.last_heard)
    return estimate.fish, to_seconds(estimate.time), *estimate.row()[2:-1], heard


def from_row(row: Sequence[Any]) -> Estimate:
    fish, time, *numbers, heard = row
    return Estimate(fish, to_datetime(time), *numbers, None if heard is None else to_datetime(heard))  # type: ignore[call-arg]


def to_document(estimate: Estimate) -> dict[str, Any]:
    return dict(zip(TRACK_COLUMNS, estimate.row(), strict=True))
