"""The usual spellings of a time."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

DateOrder = Literal["dmy", "mdy", "ymd"]
RepeatedHour = Literal["first", "second"]

_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_TIME = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?(?P<a>\d{1,4}|[a-z]{3,9})(?:[-/.]\s?|\s)(?P<b>\d{1,2}|[a-z]{3,9})(?:[-/.,]\s?|\s)(?P<c>\d{1,4})"
    r"(?:(?:t|,?\s+)(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"\s*(?P<half>[ap]m)?)?\s*(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?)?",
    re.ASCII,
)
_CLOCK_FIRST = re.compile(r"^(\d\d?:\d\d:\d\d(?:\.\d+)?) (\d\d?-[a-z]{3}-\d{2,4})$")  # as Wildlife Computers writes
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)  # noqa: DTZ001
_NUMERIC_DATE = re.compile(r"(\d\d?)(?:[/.] ?(\d\d?)[/.] ?\d\d|[- ](\d\d?)[- ]\d{4})", re.ASCII)


class RepeatedTimeError(ValueError):
    """A local time that happens twice."""

    def __init__(self, zone: str, first: datetime, second: datetime) -> None:
        super().__init__(
            f"happens twice in {zone}, when the clocks go back; add its offset from UTC, "
            'or set repeated_hour = "first" or "second" in study.toml'
        )
        self.first, self.second = first, second


@dataclass(frozen=True)
class Calendar:
    """What a study says about times that do not speak for themselves."""

    timezone: str | None = None
    date_order: DateOrder | None = None
    repeated_hour: RepeatedHour | None = None

    def parse(self, text: str) -> datetime:
        """A time in UTC. The ValueError of one that is wrong or ambiguous says which setting would settle it."""
        text = _CLOCK_FIRST.sub(r"\2 \1", text.strip().lower())
        try:
            if re.fullmatch(r"\d{9,10}(\.\d*)?", text, re.ASCII):
                return datetime.fromtimestamp(float(text), UTC)
            if re.fullmatch(r"1\d{12}", text, re.ASCII):
                return datetime.fromtimestamp(int(text) / 1000, UTC)
            if re.fullmatch(r"[2-7]\d{4}([.,]\d*)?", text, re.ASCII):
                seconds = round(float(text.replace(",", ".")) * 86400, 2)
                return self.localise(_SPREADSHEET_EPOCH + timedelta(seconds=seconds))
            if re.fullmatch(r"\d{8}t\d{4}.*", text):
                return self.localise(datetime.fromisoformat(text.upper()))
            if (match := _TIME.fullmatch(text)) is None:
                raise ValueError("is not a time; write it like 2024-05-17T06:30:00Z")
            return self.localise(self._assemble(match))
        except OverflowError:
            raise ValueError("is outside the calendar") from None

    def localise(self, time: datetime) -> datetime:
        if time.tzinfo is not None:
            return time.astimezone(UTC)
        if self.timezone is None:
            raise ValueError('has no time zone; end it with Z, or set one in study.toml, like timezone = "UTC"')
        zone = ZoneInfo(self.timezone)
        first, second = (time.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
        if first < second:
            if self.repeated_hour is None:
                raise RepeatedTimeError(self.timezone, first, second)
            return first if self.repeated_hour == "first" else second
        if first > second:
            raise ValueError(f"does not exist in {self.timezone}, where the clocks go forward; check timezone")
        return first

    def _assemble(self, match: re.Match[str]) -> datetime:
        year, month, day = self._date(match["a"], match["b"], match["c"])
        hour = int(match["hour"] or 0)
        if match["half"] and hour <= 12:
            hour = hour % 12 + (12 if match["half"] == "pm" else 0)
        microsecond = int((match["fraction"] or "")[:6].ljust(6, "0"))
        try:
            minute, second = int(match["minute"] or 0), int(match["second"] or 0)
            return datetime(year, month, day, hour, minute, second, microsecond, _zone(match["zone"]))
        except ValueError as error:
            raise ValueError(f"is not a real time ({error})") from None

    def _date(self, a: str, b: str, c: str) -> tuple[int, int, int]:
        if a.isdigit() and len(a) == 4:
            return int(a), _month(b), int(c)
        if self.date_order == "ymd" and a.isdigit() and b.isdigit() and len(c) <= 2:
            return 2000 + int(a), int(b), int(c)
        if len(c) not in (2, 4) or (a.isalpha() and b.isalpha()):
            raise ValueError("is not a date; write it like 2024-05-17")
        year = int(c) if len(c) == 4 else int(c) + (2000 if int(c) < 70 else 1900)
        order = "mdy" if a.isalpha() else "dmy" if b.isalpha() or int(a) == int(b) else self.date_order
        if order not in ("dmy", "mdy"):
            year_first = ' or "ymd"' if len(c) == 2 else ""
            raise ValueError(
                f'could be day first or month first; set date_order = "dmy" or "mdy"{year_first} in study.toml'
            )
        return (year, _month(b), int(a)) if order == "dmy" else (year, _month(a), int(b))


def evident_order(text: str) -> DateOrder | None:
    """The order of day and month, if this date could have only one. 17-05-24 may also start with its year."""
    if (match := _NUMERIC_DATE.match(text.strip())) is None:
        return None
    return "dmy" if int(match[1]) > 12 else "mdy" if int(match[2] or match[3]) > 12 else None


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    for number, name in enumerate(_MONTHS, 1):
        if name.startswith(text):
            return number
    raise ValueError(f"has an unknown month, {text!r}")


def _zone(text: str | None) -> tzinfo | None:
    if text is None:
        return None
    offset = re.search(r"([-+])(\d\d?):?(\d\d)?$", text)
    if offset is None:
        return UTC
    return timezone(int(offset[1] + "1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
