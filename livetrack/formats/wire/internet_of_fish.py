"""Frames of NTNU's Internet of Fish buoys: a header, perhaps the buoy's status, then a Thelma receiver's records.

A frame does not say which of the two dialects it is in, and its records do not say how long they are.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Literal

from livetrack.formats.tag_codes import thelma_code
from livetrack.formats.wire.readings import Reading, Unreadable
from livetrack.formats.wire.thelma import PROTOCOLS
from livetrack.formats.wire.uplinks import Uplink, unwrap
from livetrack.records import Detection, Heartbeat, Tally
from livetrack.times import DAY, to_datetime

Dialect = Literal[2019, 2022]

_HAS_BUOY_STATUS, _CLOCK_NOT_SET = 1, 2
_HEADER_BYTES, _LONGEST_PAYLOAD = 6, 4096
_LOG = 0xFF
_KHZ = (*range(69, 78), *range(63, 69))  # by the high half of a record's code
_PROTOCOLS_IN_2019 = 8
_LATEST_OFFSET_IN_2019 = 250
_FIXES = (2, 3, 4)  # two-dimensional, three-dimensional, and aided by dead reckoning


class _Bits:
    """Big-endian fields, from the front."""

    def __init__(self, data: bytes) -> None:
        self._number, self.left = int.from_bytes(data), 8 * len(data)

    def take(self, *widths: int) -> list[int]:
        if sum(widths) > self.left:
            raise ValueError("the frame is cut short")
        fields = []
        for width in widths:
            self.left -= width
            fields.append(self._number >> self.left & (1 << width) - 1)
        return fields


def read_frames(payload: bytes, *, dialect: Dialect) -> Iterator[Reading]:
    for uplink in unwrap(payload):
        if isinstance(uplink, Unreadable):
            yield uplink
        elif len(uplink.frame) > _LONGEST_PAYLOAD:
            yield Unreadable(f"the frame has over {_LONGEST_PAYLOAD} bytes; LoRaWAN carries 242", uplink.content)
        elif uplink.frame:  # or it held only the network's own commands
            for frame in _split(uplink.frame):
                yield from _read_frame(frame, uplink, dialect)


def _split(data: bytes) -> list[bytes]:
    """Frames that have run together part where the first one's header comes again, with a time near its own."""
    serial, reference = int.from_bytes(data[:2]) >> 2, int.from_bytes(data[2:_HEADER_BYTES])
    cuts = [
        at
        for at in range(_HEADER_BYTES, len(data) - _HEADER_BYTES + 1)
        if int.from_bytes(data[at : at + 2]) >> 2 == serial
        and abs(int.from_bytes(data[at + 2 : at + _HEADER_BYTES]) - reference) <= DAY
    ]
    return [data[start:end] for start, end in pairwise([0, *cuts, len(data)])]


def _read_frame(frame: bytes, uplink: Uplink, dialect: Dialect) -> list[Reading]:
    """A damaged frame gives the detections before the damage. It vouches for nothing, as if it had been lost."""
    readings: list[Reading] = []
    try:
        for reading in _read(_Bits(frame), uplink.number, dialect):
            readings.append(reading)
    except ValueError as error:
        return [*(one for one in readings if isinstance(one, Detection)), Unreadable(str(error), uplink.content)]
    return readings


def _read(bits: _Bits, number: int | None, dialect: Dialect) -> Iterator[Reading]:
    serial, flags, reference = bits.take(14, 2, 32)
    if dialect == 2022 and flags & _CLOCK_NOT_SET:
        raise ValueError("the buoy says that its receiver's clock is not synchronised")
    receiver = str(serial)
    if number is not None:
        yield Tally(to_datetime(reference), receiver, "frames", number)
    place = _read_place(bits, dialect) if flags & _HAS_BUOY_STATUS else None
    while bits.left:
        offset, code = bits.take(8, 8)
        seconds = reference + (offset - 255 if dialect == 2019 and offset > _LATEST_OFFSET_IN_2019 else offset)
        if code == _LOG:
            bits.take(16, 8, 8, 8)  # temperature, mean and peak noise, and frequency
            yield Tally(to_datetime(seconds), receiver, "sentences", None)
            yield Heartbeat(to_datetime(seconds), receiver)
            continue
        band, kind = divmod(code, 16)
        if band >= len(_KHZ) or kind >= (_PROTOCOLS_IN_2019 if dialect == 2019 else len(PROTOCOLS)):
            raise ValueError(f"the code 0x{code:02X} is not in the {dialect} dialect, so the frame ends there")
        protocol = PROTOCOLS[kind]
        tag, data, snr, ms = bits.take((protocol.id_bits + 7) // 8 * 8, 8 * protocol.data_bytes, 6, 10)
        if ms > 999 or tag >> protocol.id_bits:
            raise ValueError(f"a detection of {protocol.name} ID {tag} at {ms} ms cannot be, so the frame ends there")
        name, value = thelma_code(protocol.name, tag, _KHZ[band]), data if protocol.data_bytes else None
        yield Detection(to_datetime(seconds + ms / 1000), receiver, name, value, snr, *place or ())


def _read_place(bits: _Bits, dialect: Dialect) -> tuple[float, float] | None:
    """The buoy's status says nothing of whether its receiver listens, so only its position is used."""
    _status, east, _dilution, north, fix, _satellites = bits.take(14, 26, 7, 25, 3, 5)
    west, south = (180, 90) if dialect == 2022 else (0, 0)
    lon, lat = round(east / 1e5 - west, 5), round(north / 1e5 - south, 5)
    if fix not in _FIXES:
        return None
    if lon > 180 or lat > 90:
        raise ValueError(f"the buoy cannot be at {lat} N {lon} E; is the dialect really {dialect}?")
    return lon, lat
