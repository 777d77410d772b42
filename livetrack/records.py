"""What receivers and tags report. Times are on the receiver's own clock, and must have a time zone."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal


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
    """A moving receiver was listening here. The time is true time, as a GPS gives it."""

    time: datetime
    receiver: str
    lon: float
    lat: float


@dataclass(frozen=True, slots=True)
class Measurement:
    """An archival tag's sample, or its own fix of its position."""

    time: datetime
    tag: str
    depth_m: float | None = None
    temperature_c: float | None = None
    salinity_psu: float | None = None
    lon: float | None = None
    lat: float | None = None
    sd_m: float | None = None


TallyKind = Literal["detections", "sentences", "frames", "loss"]


@dataclass(frozen=True, slots=True)
class Tally:
    """A running count, which shows whether everything since the last one of its kind has arrived.

    A tally of `loss` has no count: its sender knows that records since the last heartbeat are missing.
    """

    time: datetime
    receiver: str
    kind: TallyKind
    count: int | None


Record = Detection | Heartbeat | Position | Measurement
