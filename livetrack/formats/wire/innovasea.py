"""Lines of Innovasea's VR2C and Rx-LIVE. Times are taken as UTC.

serial,sequence,time,code space,id[,adc][,S=signal,N=noise,C=channel],#checksum
serial,sequence,time,STS,DC=detections,KEY=value,...,#checksum
"""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial

from livetrack.formats.wire.readings import Reading, Unverified, scan, whole_number
from livetrack.records import Detection, Heartbeat, Tally

_START = re.compile(rb"\d{6},\d{3},\d{4}-\d\d-\d\d ")
_RECORD = re.compile(rb"([ -\"$-~]{1,400}),#([0-9A-Fa-f]{2})")
# Replies to commands, echoes of commands, and what ends a polled block.
_CHATTER = re.compile(rb"\*\d{6}\.\d#\d\d(?:\[\d{4}\],[^#\r\n]{0,400}#[0-9A-F]{2}|,[A-Z]+)|[>\x04]|\xef\xbb\xbf")
_TIME = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d{1,6})?")
_CODE_SPACE = re.compile(r"[A-Z]\d{2,3}-\d{4}")
_DECIBELS = re.compile(r"-?\d{1,3}(?:\.\d{1,3})?")


def read_lines(text: bytes, *, enforce_checksum: bool) -> Iterator[Reading]:
    return scan(text, _START, partial(_read_line, enforce_checksum=enforce_checksum), _CHATTER)


def command(serial: str, word: str) -> bytes:
    """A command to a receiver's first port."""
    return f"*{serial}.0#{sum(map(int, serial)):02d},{word}\r".encode()


def _read_line(piece: bytes, enforce_checksum: bool) -> tuple[list[Reading], int]:
    if (match := _RECORD.match(piece)) is None:
        raise ValueError("the line is cut short or garbled before its checksum")
    verified = sum(match[1]) % 256 == int(match[2], 16)
    if enforce_checksum and not verified:
        raise ValueError(f"the checksum is {match[2].decode()}, but the line adds up to {sum(match[1]) % 256:02X}")
    serial, _, clock, *fields = match[1].decode().split(",")
    time = _read_time(clock)
    readings: list[Reading] = [] if verified else [Unverified(serial)]
    plain = [field for field in fields if "=" not in field]
    keyed = dict(field.split("=", 1) for field in fields if "=" in field)
    if plain[:1] == ["STS"]:
        count = whole_number(keyed.get("DC", ""), "detection count DC", 2**32 - 1)
        return [*readings, Tally(time, serial, "detections", count), Heartbeat(time, serial)], match.end()

    if len(plain) not in (2, 3) or not _CODE_SPACE.fullmatch(plain[0]):
        raise ValueError("the line is neither a status nor a detection such as A69-9001,6277")
    tag = f"{plain[0]}-{whole_number(plain[1], 'tag ID', 2**32 - 1)}"
    value = whole_number(plain[2], "sensor value", 65_535) if len(plain) == 3 and plain[2] else None
    snr = round(_decibels(keyed["S"]) - _decibels(keyed["N"]), 3) if "S" in keyed and "N" in keyed else None
    return [*readings, Detection(time, serial, tag, value, snr)], match.end()


def _read_time(text: str) -> datetime:
    try:
        if _TIME.fullmatch(text):
            return datetime.fromisoformat(text).replace(tzinfo=UTC)
    except ValueError:
        pass
    raise ValueError(f"{text[:30]!r} is not a time")


def _decibels(text: str) -> float:
    if not _DECIBELS.fullmatch(text):
        raise ValueError(f"{text[:20]!r} is not a level in decibels")
    return float(text)
