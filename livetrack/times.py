"""Times and durations. Inside the library a time is Unix seconds, rounded to the millisecond."""

import re
from datetime import UTC, datetime, timedelta

from livetrack.errors import InputError

MINUTE, HOUR, DAY = 60, 3600, 86400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS = {"d": DAY, "h": HOUR, "min": MINUTE, "s": 1}


def parse_duration(text: str) -> int:
    """Whole seconds in a duration such as ``30s``, ``10min``, ``6h`` or ``2d``."""
    match = re.fullmatch(r"\s*(\d{1,9}(?:\.\d{1,9})?)\s*(s|min|h|d)\s*", text.lower())
    if match is None:
        raise InputError(f"{text!r} is not a duration; write it like 30s, 10min, 6h or 2d")
    seconds = round(float(match[1]) * _UNITS[match[2]], 6)
    if seconds != int(seconds):
        raise InputError(f"{text!r} is not a whole number of seconds")
    return int(seconds)


def parse_interval(text: str) -> int:
    """Seconds between the points of a grid that starts at midnight UTC."""
    seconds = parse_duration(text)
    if seconds == 0 or (DAY % seconds and seconds % DAY):
        raise InputError(f"{text!r} must divide a day evenly or be whole days, like 30s, 10min, 6h or 2d")
    return seconds


def checked_interval(text: str) -> str:
    """For a setting that stays as it was written."""
    parse_interval(text)
    return text


def format_duration(seconds: int) -> str:
    return next(f"{seconds // size}{unit}" for unit, size in _UNITS.items() if seconds % size == 0)


def to_seconds(time: datetime) -> float:
    if time.utcoffset() is None:
        raise InputError(f"the time {time.isoformat()} has no time zone")
    return (time - _EPOCH) // timedelta(milliseconds=1) / 1000


def to_datetime(seconds: float) -> datetime:
    return _EPOCH + timedelta(milliseconds=round(seconds * 1000))


def format_time(time: float | datetime) -> str:
    """UTC ISO 8601, with milliseconds only where there are some."""
    moment = time.astimezone(UTC) if isinstance(time, datetime) else to_datetime(time)
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")[:-6] + "Z"
