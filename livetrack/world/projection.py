"""Between WGS84 degrees and a study's local metres."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import shapely
from pyproj import Transformer
from shapely.affinity import translate


class Projection:
    """An oblique stereographic plane. Its scale is true within 0.1% out to 400 km from the centre."""

    def __init__(self, lon: float, lat: float) -> None:
        self.lon, self.lat = lon, lat
        self._transformer = Transformer.from_pipeline(f"+proj=sterea +lon_0={lon} +lat_0={lat} +ellps=WGS84")

    @classmethod
    def around(cls, lons: Sequence[float], lats: Sequence[float]) -> "Projection":
        """Centred on whole half degrees, so that adding a receiver seldom moves it. The date line is no edge."""
        east = (np.asarray(lons) - lons[0] + 180) % 360 - 180 + lons[0]
        lon, lat = (east.min() + east.max()) / 2, (min(lats) + max(lats)) / 2
        return cls((round(lon * 2) / 2 + 180) % 360 - 180, round(lat * 2) / 2)

    def to_metres(self, lon: Any, lat: Any) -> tuple[Any, Any]:
        return self._transformer.transform(lon, lat)

    def to_degrees(self, x: Any, y: Any) -> tuple[Any, Any]:
        return self._transformer.transform(x, y, direction="INVERSE")

    def shape_to_metres(self, shape: shapely.Geometry) -> shapely.Geometry:
        # A long edge that is straight in degrees is a curve here.
        with suppress(shapely.errors.GEOSException):  # which a line or ring of no length raises
            shape = shapely.segmentize(shape, 0.02)
        return shapely.transform(shape, self.to_metres, interleaved=False)

    def shape_to_degrees(self, shape: shapely.Geometry) -> shapely.Geometry:
        """A shape that crosses the date line is cut there, as GeoJSON asks."""

        def unbroken(x: Any, y: Any) -> tuple[Any, Any]:
            lon, lat = self.to_degrees(x, y)
            return self.unwrapped(lon), lat

        whole = shapely.transform(shape, unbroken, interleaved=False)
        if not max(-whole.bounds[0], whole.bounds[2]) > 180:
            return whole
        halves = (translate(whole & shapely.box(shift - 180, -90, shift + 180, 90), -shift) for shift in (-360, 0, 360))
        return shapely.union_all([half for half in halves if not half.is_empty])

    def unwrapped(self, lon: Any) -> Any:
        """Longitudes that run on past the date line, around the centre's."""
        return lon + 360 * np.round((self.lon - lon) / 360)

    def to_compass(self, vx: float, vy: float, lon: float, lat: float) -> tuple[float, float]:
        """A vector on the plane as its true east and north parts."""
        turn = math.radians((lon - self.lon + 180) % 360 - 180) * math.sin(math.radians((lat + self.lat) / 2))
        return vx * math.cos(turn) + vy * math.sin(turn), vy * math.cos(turn) - vx * math.sin(turn)
