"""Following a waypoint's route, one leg at a time."""

import cmath
import math
from datetime import datetime
from typing import Any, NamedTuple, Self

_METRES_IN_A_DEGREE = 111_320
_MAX_POINTS = 10_000
_ARRIVED_M = 12  # or half of a narrower corridor


class Place(NamedTuple):
    lon: float
    lat: float

    @classmethod
    def read(cls, lon: object, lat: object) -> Self:
        """Raises ValueError."""
        if not (is_number(lon) and is_number(lat) and abs(lon) <= 180 and abs(lat) <= 90):  # type: ignore[arg-type]
            raise ValueError(f"{lon!r:.20}, {lat!r:.20} is not a position")
        return cls(float(lon), float(lat))  # type: ignore[arg-type]

    def offset_to(self, other: "Place") -> complex:
        """Metres north + 1j * east, so that its phase is a bearing. It is good for some tens of kilometres."""
        east = ((other.lon - self.lon + 180) % 360 - 180) * math.cos(math.radians((self.lat + other.lat) / 2))
        return complex(other.lat - self.lat, east) * _METRES_IN_A_DEGREE


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e15


def read_time(text: object) -> float:
    """Unix seconds. Raises ValueError."""
    if is_number(text):
        return float(text)  # type: ignore[arg-type]
    if not isinstance(text, str) or (time := datetime.fromisoformat(text)).tzinfo is None:
        raise ValueError(f"{text!r:.40} is not a time with a zone")
    return time.timestamp()


class Leg(NamedTuple):
    number: int
    end: Place
    to_end: complex  # from the vessel
    starboard_m: float  # how far the vessel is to the right of the leg
    arrived: bool


class Course:
    """A route is safe only within its corridor, so a vessel outside that is given no leg."""

    def __init__(self, route: list[Place], corridor_m: float, expires: float) -> None:
        self._corridor_m, self.expires, self._number = corridor_m, expires, 0
        self._arrived_m = min(_ARRIVED_M, corridor_m / 2)
        # A route without a corridor need not start at the vessel, and one of a single point says to stay there.
        self._route = route[:1] + route if corridor_m == math.inf or len(route) == 1 else route

    @classmethod
    def read(cls, waypoint: Any) -> Self | None:
        """None for a hold. Raises ValueError for anything that is not a waypoint."""
        if not isinstance(waypoint, dict):
            raise ValueError("it is not an object with named fields")
        if waypoint.get("state") == "hold":
            return None
        route = waypoint.get("route") or [(waypoint.get("lon"), waypoint.get("lat"))]
        pairs = isinstance(route, list) and all(isinstance(one, list | tuple) and len(one) == 2 for one in route)
        if not pairs or len(route) > _MAX_POINTS:
            raise ValueError(f"its route is not a list of at most {_MAX_POINTS:,} pairs of lon and lat")
        if not (is_number(corridor_m := waypoint.get("corridor_m", 1)) and corridor_m > 0):
            raise ValueError("its corridor_m is not a positive number")
        places = [Place.read(*point) for point in route]
        return cls(places, waypoint.get("corridor_m", math.inf), read_time(waypoint.get("expires")))

    def leg_from(self, place: Place) -> Leg | None:
        """The leg to steer now. It never goes back to an earlier one."""
        for number in range(self._number, len(self._route) - 1):
            to_start, to_end = (place.offset_to(point) for point in self._route[number : number + 2])
            length, direction = cmath.polar(to_end - to_start)
            vessel = -to_start * cmath.rect(1, -direction)  # along the leg, and to its right
            if abs(vessel - min(max(vessel.real, 0), length)) > self._corridor_m:
                continue
            passed = vessel.real > length > 0 and self._corridor_m < math.inf
            arrived = abs(to_end) <= self._arrived_m
            if not (passed or arrived) or number == len(self._route) - 2:
                self._number = number
                return Leg(number, self._route[number + 1], to_end, vessel.imag, arrived)
        return None
