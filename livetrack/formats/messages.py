"""Payloads: JSON or msgpack, one record or a list."""

import json
import re
from dataclasses import asdict
from datetime import datetime
from typing import Annotated, Any, Literal, Self, TypeVar

import msgpack
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import from_json

from livetrack.errors import InputError, describe
from livetrack.formats.dates import Calendar
from livetrack.records import Detection, Heartbeat, Measurement, Position, Record
from livetrack.times import checked_interval, format_time, to_datetime

MAX_PAYLOAD_BYTES = 1 << 20
MAX_RECORDS = 10_000
MAX_NESTING = 8

Encoding = Literal["json", "msgpack"]


def _read_time(value: object, info: ValidationInfo) -> datetime:
    calendar = info.context or Calendar()
    try:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return to_datetime(value)
        if isinstance(value, datetime):
            return calendar.localise(value)
        if isinstance(value, str) and len(value) <= 64:
            return calendar.parse(value)
    except (ValueError, OverflowError) as error:
        cause = "is not a time in Unix seconds" if isinstance(value, int | float) else error
        raise ValueError(f"{value!s:.40} {cause}") from None
    raise ValueError("a time is ISO 8601 text or Unix seconds")


def _read_id(value: object) -> object:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, int | float) and not isinstance(value, bool) and value % 1 == 0:
        return str(int(value))
    return value


def _printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("an ID cannot have control characters")
    return text


def _read_number(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("true and false are not numbers")
    return None if value == "" else value


# What a sender may write, which is more than the types that it is read into.
_TIME_SCHEMA = {"type": ["string", "number"], "maxLength": 64}
_ID_SCHEMA = {"type": ["string", "integer"], "minLength": 1, "maxLength": 128}
_NAMES_SCHEMA = {"anyOf": [_ID_SCHEMA, {"type": "array", "items": _ID_SCHEMA}, {"type": "null"}]}
_JOB_ID = "[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}"

Time = Annotated[datetime, BeforeValidator(_read_time), WithJsonSchema(_TIME_SCHEMA)]
Id = Annotated[
    str,
    Field(min_length=1, max_length=128, strict=True),
    BeforeValidator(_read_id),
    AfterValidator(_printable),
    WithJsonSchema(_ID_SCHEMA),
]
_Number = BeforeValidator(_read_number)
Lon = Annotated[float, Field(ge=-180, le=360)]
Lat = Annotated[float, Field(ge=-90, le=90)]


class Message(BaseModel):
    """Keys that are not known are ignored, since gateways add their own."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True)

    @classmethod
    def read(cls, record: object, defaults: dict[str, str], calendar: Calendar | None = None) -> Self:
        if not isinstance(record, dict):
            raise InputError(f"a record is an object with named fields, not {record!r:.40}")
        try:
            return cls.model_validate(defaults | record, context=calendar)
        except ValidationError as error:
            raise InputError(describe(error)) from None


class HeartbeatMessage(Message):
    time: Time
    receiver: Id


class StatusMessage(HeartbeatMessage):
    complete: bool = True  # false if records since the heartbeat before were lost


class _MaybePlaced(Message):
    lon: Annotated[Lon | None, _Number] = None
    lat: Annotated[Lat | None, _Number] = None

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.lon is None) != (self.lat is None):
            raise ValueError("give both lon and lat")
        return self


class DetectionMessage(_MaybePlaced):
    time: Time
    receiver: Id
    tag: Id
    value: Annotated[float | None, _Number] = None
    snr: Annotated[float | None, _Number] = None


class MeasurementMessage(_MaybePlaced):
    time: Time
    tag: Id
    depth_m: Annotated[Annotated[float, Field(ge=-100, le=12_000)] | None, _Number] = None
    temperature_c: Annotated[Annotated[float, Field(ge=-40, le=80)] | None, _Number] = None
    salinity_psu: Annotated[Annotated[float, Field(ge=-5, le=100)] | None, _Number] = None
    sd_m: Annotated[Annotated[float, Field(ge=0.1, le=1e7)] | None, _Number] = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if {self.depth_m, self.temperature_c, self.salinity_psu, self.lon} == {None}:
            raise ValueError("give any of depth_m, temperature_c and salinity_psu, or lon and lat")
        return self


class PositionMessage(Message):
    time: Time
    lon: Annotated[Lon, _Number]
    lat: Annotated[Lat, _Number]
    receiver: Id | None = None


def _job_id(text: str) -> str:
    if not re.fullmatch(_JOB_ID, text):
        raise ValueError("a job's id is up to 64 letters, digits, dots, dashes and underscores")
    return text


def _read_names(value: object) -> object:
    """One name stands for a list of it, and an empty list for no choice."""
    return [value] if isinstance(value, str | int) else value or None


class JobMessage(Message):
    id: Annotated[Id, AfterValidator(_job_id), WithJsonSchema(_ID_SCHEMA | {"pattern": f"^{_JOB_ID}$"})]


class JobRequest(JobMessage):
    kind: Literal["smooth", "fit", "kalman"]
    fish: Annotated[list[Id] | None, BeforeValidator(_read_names), WithJsonSchema(_NAMES_SCHEMA)] = None
    every: Annotated[str, AfterValidator(checked_interval)] | None = None  # of a smooth job's rows
    only: list[Id] = []  # the parameters of a fit job, if not all


class GuidanceCommand(Message):
    action: Literal["pause", "resume", "pin", "unpin", "exclude", "include"]
    fish: Id | None = None
    vessel: Id | None = None

    @model_validator(mode="after")
    def _names_its_subject(self) -> Self:
        needed = {"pin": ("fish", "vessel"), "unpin": ("vessel",), "exclude": ("fish",), "include": ("fish",)}
        for key in ("fish", "vessel"):
            wanted = key in needed.get(self.action, ())
            # To take "pause this vessel" or "exclude for this vessel" as meant for all would surprise its sender.
            if wanted == (getattr(self, key) is None):
                raise ValueError(f"{self.action} {'needs a' if wanted else 'takes no'} {key}")
        return self


_SCHEMAS: dict[type, type[Message]] = {
    Detection: DetectionMessage,
    Heartbeat: HeartbeatMessage,
    Position: PositionMessage,
    Measurement: MeasurementMessage,
}
R = TypeVar("R", bound=Record)


def checked(record: R) -> R:
    """A record from a program, held to the same rules as one from a message."""
    if type(record) not in _SCHEMAS:
        raise InputError(f"{record!r:.80} is not a Detection, a Heartbeat, a Position or a Measurement")
    try:
        return type(record)(**dict(_SCHEMAS[type(record)].read(asdict(record), {})))
    except InputError as error:
        raise InputError(f"{record!r:.200}: {error}") from None


def refuse_oversized(payload: bytes) -> None:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise InputError(f"the payload has {len(payload):,} bytes; the limit is {MAX_PAYLOAD_BYTES:,}")


def decode_payload(payload: bytes) -> list[Any]:
    """The records of a payload, not yet checked."""
    refuse_oversized(payload)
    text = payload.removeprefix(b"\xef\xbb\xbf")
    try:
        # No msgpack map or array starts with an ASCII byte.
        document = from_json(text) if text[:1].isascii() else msgpack.unpackb(payload, timestamp=3)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        deep = "recursion" in str(error) or isinstance(error, msgpack.StackError)
        cause = f"is nested more than {MAX_NESTING} deep" if deep else f"is neither JSON nor msgpack ({error!s:.80})"
        raise InputError(f"the payload {cause}") from None
    records = document if isinstance(document, list) else [document]
    if len(records) > MAX_RECORDS:
        raise InputError(f"the payload has {len(records):,} records; the limit is {MAX_RECORDS:,}")
    level = [document]
    for _ in range(MAX_NESTING):
        members = (one.values() if isinstance(one, dict) else one for one in level if isinstance(one, dict | list))
        level = [member for group in members for member in group if isinstance(member, dict | list)]
    if level:
        raise InputError(f"the payload is nested more than {MAX_NESTING} deep")
    return records


def _time_as_text(value: object) -> str:
    if not isinstance(value, datetime):
        raise TypeError(f"a payload cannot hold {type(value).__name__}")
    return format_time(value)


def encode_payload(document: object, encoding: Encoding = "json") -> bytes:
    if encoding == "msgpack":
        return msgpack.packb(document, default=_time_as_text)
    return json.dumps(document, default=_time_as_text, separators=(",", ":"), allow_nan=False).encode()
