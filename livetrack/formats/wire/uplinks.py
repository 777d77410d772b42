"""A LoRaWAN frame, bare or in the JSON of The Things Stack v3 or ChirpStack v4."""

import base64
import json
import re
from typing import NamedTuple

MAX_FRAME_BYTES = 255
_JSON = re.compile(rb'(?:\xef\xbb\xbf)?\s*\{\s*"')
_HEX = re.compile(rb"\s*(?:[0-9a-fA-F]{2})+\s*")
_TEXT = re.compile(rb"[ -~\t\r\n]*")


class Uplink(NamedTuple):
    frame: bytes
    number: int | None = None  # the network's frame counter


def unwrap(payload: bytes) -> Uplink | None:
    """None for an uplink that carries only the network's own commands. Raises ValueError."""
    if _JSON.match(payload):
        uplink = _from_json(payload)
    elif _HEX.fullmatch(payload):
        uplink = Uplink(bytes.fromhex(payload.decode()))
    elif _TEXT.fullmatch(payload):
        raise ValueError("this text is not a frame in hexadecimal, nor the whole JSON of an uplink")
    else:
        uplink = Uplink(payload)
    if uplink and len(uplink.frame) > MAX_FRAME_BYTES:
        raise ValueError(f"the frame has {len(uplink.frame):,} bytes; LoRaWAN carries at most {MAX_FRAME_BYTES}")
    return uplink


def _from_json(payload: bytes) -> Uplink | None:
    try:
        document = json.loads(payload)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the uplink is not whole JSON ({error!s:.80})") from None
    # Both servers may leave out a field that is zero or empty.
    if isinstance(message := document.get("uplink_message"), dict):
        data, number = message.get("frm_payload", ""), message.get("f_cnt", 0)
    elif "data" in document or "fCnt" in document:
        data, number = document.get("data", ""), document.get("fCnt", 0 if "deviceInfo" in document else None)
    else:
        raise ValueError("the JSON is not an uplink: it has neither uplink_message nor data")
    if number is not None and not (type(number) is int and 0 <= number < 2**32):
        raise ValueError(f"the frame counter is {number!r:.20}, not a whole number")
    try:
        frame = base64.b64decode(data, validate=True)
    except (ValueError, TypeError):
        raise ValueError("the uplink's payload is not base64") from None
    return Uplink(frame, number) if frame else None
