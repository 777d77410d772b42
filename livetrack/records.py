"""What receivers report. Times are on the receiver's own clock, and must have a time zone."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True, slots=True)
class Detection:
    """A receiver heard a tag. A position marks a receiver that moves."""

    time: datetime
    receiver: str
    tag: str
    value: float | None = None
    snr: float | None = None
    lon: float | None = None
    lat: float | None = None


@dataclass(frozen=True, slots=True)
class Heartbeat:
    """A receiver is listening, and has reported everything up to `time`."""

    time: datetime
    receiver: str


@dataclass(frozen=True, slots=True)
class Position:
    """A moving receiver was listening here."""

    time: datetime
    receiver: str
    lon: float
    lat: float


Record = Detection | Heartbeat | Position
