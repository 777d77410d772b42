"""LoRaWAN frames: bare, in hexadecimal, or in the JSON of The Things Stack v3 or ChirpStack v4."""

import base64
import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from livetrack.formats.wire.readings import BLANK, Unreadable

_JSON = re.compile(rb'\A(?:\xef\xbb\xbf)?\s*\{\s*"|"uplink_message"|"deviceInfo"')
_OBJECT = re.compile(r'\{\s*"')
_TEXT = re.compile(rb"[ -~\t\r\n]*")
_LONGEST_JSON, _MOST_UPLINKS, _MOST_FALSE_STARTS = 1 << 16, 100, 50


class Uplink(NamedTuple):
    frame: bytes
    number: int | None  # the network's frame counter
    content: bytes  # as it came


def unwrap(payload: bytes) -> Iterator[Uplink | Unreadable]:
    if _JSON.search(payload):
        yield from _from_json(payload.removeprefix(b"\xef\xbb\xbf"))
    elif _TEXT.fullmatch(payload):
        for line in filter(bytes.strip, payload.splitlines()):
            try:
                yield Uplink(bytes.fromhex(line.decode()), None, line)
            except ValueError:
                yield Unreadable("this text is not a frame in hexadecimal, nor the whole JSON of an uplink", line)
    else:
        yield Uplink(payload, None, payload)


def _from_json(payload: bytes) -> Iterator[Uplink | Unreadable]:
    text, done = payload.decode("latin-1"), 0  # one character for each byte; the fields that matter are ASCII
    for _ in range(_MOST_UPLINKS):
        start, end, document = _next_uplink(text, done)
        if skipped := payload[done:start].strip(BLANK):
            yield Unreadable("this is not an uplink: whole JSON, with uplink_message or data", skipped)
        if not document:
            return
        try:
            yield Uplink(*_frame_of(document), payload[start:end])
        except ValueError as error:
            yield Unreadable(str(error), payload[start:end])
        done = end
    if rest := payload[done:].strip(BLANK):
        yield Unreadable(f"a message may hold at most {_MOST_UPLINKS} uplinks", rest)


def _next_uplink(text: str, after: int) -> tuple[int, int, dict[str, Any]]:
    """Where it starts and ends, and what it holds; or the end of the text, and nothing."""
    for passed, match in enumerate(islice(_OBJECT.finditer(text, after), _MOST_FALSE_STARTS)):
        try:
            document, length = json.JSONDecoder().raw_decode(text[match.start() : match.start() + _LONGEST_JSON])
        except (ValueError, RecursionError):
            continue
        # Within a damaged uplink, any object might have a key as plain as data.
        if document.keys() & {"uplink_message", "deviceInfo"} or ("data" in document and not passed):
            return match.start(), match.start() + length, document
    return len(text), len(text), {}


def _frame_of(document: dict[str, Any]) -> tuple[bytes, int | None]:
    # Both servers may leave out a field that is zero or empty.
    if isinstance(message := document.get("uplink_message"), dict):
        data, number = message.get("frm_payload", ""), message.get("f_cnt", 0)
    elif "data" in document or "fCnt" in document:
        data, number = document.get("data", ""), document.get("fCnt", 0 if "deviceInfo" in document else None)
    else:
        raise ValueError("this event is not an uplink: it has no payload and no frame counter")
    if number is not None and not (type(number) is int and 0 <= number < 2**32):
        raise ValueError(f"the frame counter is {number!r:.20}, not a whole number")
    try:
        return base64.b64decode(data, validate=True), number
    except (ValueError, TypeError):
        raise ValueError("the uplink's payload is not base64") from None
