"""Sentences of Thelma Biotel's TBR 700 RT and TB Live. They have no checksum, so every field is checked.

$serial,seconds,ms,protocol,id,data,snr,kHz[,counter][,lat,lon]
$serial,seconds,TBR Sensor,temperature,mean noise,peak noise,kHz[,counter][,lat,lon]
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from livetrack.formats.tag_codes import thelma_code
from livetrack.formats.wire.readings import Reading, scan, whole_number
from livetrack.records import Detection, Heartbeat, Position, Tally
from livetrack.times import to_datetime


class Protocol(NamedTuple):
    name: str
    id_bits: int
    data_bytes: int


# In the order of their numbers in Internet of Fish frames.
PROTOCOLS = (
    Protocol("R256", 8, 0),
    Protocol("R04K", 12, 0),
    Protocol("R64K", 16, 0),
    Protocol("S256", 8, 1),
    Protocol("R01M", 20, 0),
    Protocol("S64K", 16, 1),
    Protocol("HS256", 8, 2),
    Protocol("DS256", 8, 2),
    Protocol("OPi", 20, 0),
    Protocol("OPs", 16, 2),
)
LOWEST_KHZ, HIGHEST_KHZ = 63, 77

_BY_NAME = {protocol.name.lower(): protocol for protocol in PROTOCOLS}
_START = re.compile(rb"\$")
_SENTENCE = re.compile(rb"\$([^\r\n\x00]*)([\r\n]?)")
# Commands and their replies share the line, and may land inside a sentence.
_CHATTER = re.compile(rb"ack0[123]\r?|SN=\d{5,7} ?><>\r?|\(\+\)(?:\d{10})?")
_LINE_NOISE = re.compile(rb"[?\x00\s]|\xef\xbb\xbf")
_DEGREES = re.compile(r"-?\d{1,3}\.(\d{1,20})")
_DECIMALS_OF_A_METRE = 5


def read_sentences(text: bytes) -> Iterator[Reading]:
    return scan(_CHATTER.sub(b"", text), _START, _read_sentence, _LINE_NOISE)


def clock_command(seconds: int) -> bytes:
    """Sets a receiver's clock to a Unix time, which must be a whole ten seconds."""
    digits = f"{seconds // 10:09d}"
    luhn = sum(sum(divmod(int(digit) * (2 - place % 2), 10)) for place, digit in enumerate(digits))
    return f"(+){digits}{-luhn % 10}".encode()


def _read_sentence(piece: bytes) -> tuple[list[Reading], int]:
    match = _SENTENCE.match(piece)
    assert match
    fields = [field.strip() for field in match[1].decode("ascii", "replace").split(",")]
    is_log = len(fields) > 2 and fields[2].lower().endswith("sensor")
    fixed = 7 if is_log else 8
    if not fixed <= len(fields) <= fixed + 3:
        raise ValueError(f"a Thelma {'log' if is_log else 'detection'} cannot have {len(fields)} fields")
    serial, extra = fields[0], fields[fixed:]
    whole_number(serial, "serial", 9_999_999)
    seconds = whole_number(fields[1], "time", 2**32 - 1)
    khz = whole_number(fields[fixed - 1], "frequency", HIGHEST_KHZ, LOWEST_KHZ)
    counter = whole_number(extra[0], "counter", 2**32 - 1) if len(extra) % 2 else None
    place = _read_place(*extra[-2:], ended=bool(match[2])) if len(extra) > 1 else None

    if is_log:
        whole_number(fields[3].removeprefix("-"), "temperature", 65_535)
        for noise in fields[4:6]:
            whole_number(noise, "noise", 255)
        time = to_datetime(seconds)
        placed = [Position(time, serial, *place)] if place else []
        return [Tally(time, serial, "sentences", counter), Heartbeat(time, serial), *placed], match.end()

    if (protocol := _BY_NAME.get(fields[3].lower())) is None:
        raise ValueError(f"the protocol is {fields[3][:20]!r}, not one of {', '.join(one.name for one in PROTOCOLS)}")
    time = to_datetime(seconds + whole_number(fields[2], "millisecond", 999) / 1000)
    tag = thelma_code(protocol.name, whole_number(fields[4], "tag ID", 2**protocol.id_bits - 1), khz)
    value = whole_number(fields[5], "tag's data", 65_535) if fields[5] else None
    return [Detection(time, serial, tag, value, whole_number(fields[6], "SNR", 255), *place or ())], match.end()


def _read_place(lat: str, lon: str, *, ended: bool) -> tuple[float, float]:
    north, east = _DEGREES.fullmatch(lat), _DEGREES.fullmatch(lon)
    if not (north and east and abs(float(lat)) <= 90 and abs(float(lon)) <= 180):
        raise ValueError(f"{lat[:20]!r} and {lon[:20]!r} are not a latitude and a longitude in decimal degrees")
    # A longitude that lost its last digits would still be a number, and kilometres off.
    if not ended and len(east[1]) < min(len(north[1]), _DECIMALS_OF_A_METRE):
        raise ValueError("the longitude looks cut short: it has fewer decimals than the latitude, and no line end")
    return float(lon), float(lat)
