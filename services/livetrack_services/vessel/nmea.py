"""NMEA 0183 sentences: RMC and GGA in, TLL and RMB out."""

import cmath
import math
import re
import unicodedata
from datetime import UTC, datetime
from functools import reduce
from operator import xor

from livetrack.times import DAY
from livetrack_services.vessel.bridge import Fix
from livetrack_services.vessel.course import Leg, Place

_NAUTICAL_MILE_M = 1852
_KNOT_M_S = _NAUTICAL_MILE_M / 3600
_SENTENCE = re.compile(rb"\$([A-OQ-Z][A-Z](RMC|GGA),[^$*\r\n]*)(?:\*([0-9A-Fa-f]{2}))?")
_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d{0,9})?)")
_ANGLE = re.compile(r"(\d{1,3})([0-5]\d(?:\.\d{0,12})?)")
_NOT_MEASURED = {"RMC": ("N", "E", "M"), "GGA": ("", "0", "6", "7")}  # none, dead reckoning, or typed in
_LONGEST_NAME = 20


def read_fix(line: bytes, about: float) -> Fix | None:
    """None for other sentences. Raises ValueError for one that is damaged or has no fix.

    GGA has no date, so it takes the one that puts it nearest to the time `about`.
    """
    if (match := _SENTENCE.search(line)) is None:
        return None
    if match[3] is None or int(match[3], 16) != reduce(xor, match[1]):
        raise ValueError("its checksum is missing or wrong")
    kind, fields = match[2].decode(), [*match[1].decode("ascii", "replace").split(",")[1:], *[""] * 12]
    if fields[11 if kind == "RMC" else 5] in _NOT_MEASURED[kind] or (kind == "RMC" and fields[1] != "A"):
        raise ValueError("the GPS has no fix")
    if (clock := _CLOCK.fullmatch(fields[0])) is None:
        raise ValueError("it has no time")
    of_day = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    if kind == "GGA":
        return Fix(of_day + DAY * round((about - of_day) / DAY), _read_place(*fields[1:5]))
    day = datetime.strptime(fields[8], "%d%m%y").replace(tzinfo=UTC).timestamp()
    knots, course = (float(field) if re.fullmatch(r"\d{1,4}\.?\d*", field) else 0 for field in fields[6:8])
    return Fix(day + of_day, _read_place(*fields[2:6]), cmath.rect(knots * _KNOT_M_S, math.radians(course)))


def target_sentence(number: int, place: Place, name: str, time: float, status: str) -> bytes:
    """`status` is T for tracking, Q for acquiring or L for lost."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    label = re.sub(r"[^\w .#/+-]", "_", plain)[:_LONGEST_NAME]
    clock = f"{int(time % DAY // 3600):02}{int(time % 3600 // 60):02}{int(time % 60):02}.00"
    return _sentence("IITLL", f"{number:02}", *_place_fields(place), label, clock, status, "")


def steering_sentence(leg: Leg | None, velocity: complex) -> bytes:
    """Without a leg it is void, which tells an autopilot that it has nothing to steer by."""
    if leg is None:
        return _sentence("GPRMB", "V", *[""] * 11, "V", "N")
    metres, bearing = cmath.polar(leg.to_end)
    return _sentence(
        "GPRMB",
        "A",
        f"{min(abs(leg.starboard_m) / _NAUTICAL_MILE_M, 9.999):.3f}",
        "L" if leg.starboard_m > 0 else "R",
        f"{leg.number % 1000:03}",
        f"{(leg.number + 1) % 1000:03}",
        *_place_fields(leg.end),
        f"{min(metres / _NAUTICAL_MILE_M, 999.9):.3f}",
        f"{round(math.degrees(bearing), 1) % 360:05.1f}",
        f"{(velocity * cmath.rect(1, -bearing)).real / _KNOT_M_S:.1f}",
        "A" if leg.arrived else "V",
        "A",
    )


def _read_place(lat: str, north: str, lon: str, east: str) -> Place:
    def degrees(text: str, side: str, sides: tuple[str, str]) -> float:
        if (match := _ANGLE.fullmatch(text)) is None or side not in sides:
            raise ValueError(f"{text[:20]},{side[:5]} is not a position")
        return (int(match[1]) + float(match[2]) / 60) * (1 if side == sides[0] else -1)

    return Place.read(degrees(lon, east, ("E", "W")), degrees(lat, north, ("N", "S")))


def _place_fields(place: Place) -> list[str]:
    fields = []
    for angle, digits, sides in ((place.lat, 2, "NS"), (place.lon, 3, "EW")):
        degrees, rest = divmod(round(abs(angle) * 600_000), 600_000)  # rounded first, or 59.99999 would give 60
        fields += [f"{degrees:0{digits}}{rest / 10_000:07.4f}", sides[angle < 0]]
    return fields


def _sentence(*fields: str) -> bytes:
    body = ",".join(fields).encode("ascii")
    return b"$%b*%02X\r\n" % (body, reduce(xor, body))
