"""Between WGS84 degrees and a study's local metres."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Transformer


class Projection:
    """An oblique stereographic plane. Its scale is true within 0.1% out to 400 km from the centre."""

    def __init__(self, lon: float, lat: float) -> None:
        self.lon, self.lat = lon, lat
        self._definition = f"+proj=sterea +lon_0={lon} +lat_0={lat} +ellps=WGS84"
        self._transformer = Transformer.from_pipeline(self._definition)

    @classmethod
    def around(cls, lons: Sequence[float], lats: Sequence[float]) -> "Projection":
        """Centred on whole half degrees, so that adding a receiver seldom moves it. The date line is no edge."""
        east = (np.asarray(lons) - lons[0] + 180) % 360 - 180 + lons[0]
        lon, lat = (east.min() + east.max()) / 2, (min(lats) + max(lats)) / 2
        return cls((round(lon * 2) / 2 + 180) % 360 - 180, round(lat * 2) / 2)

    @property
    def crs(self) -> CRS:
        return CRS(self._definition + " +datum=WGS84 +units=m")

    def to_metres(self, lon: Any, lat: Any) -> tuple[Any, Any]:
        return self._transformer.transform(lon, lat)

    def to_degrees(self, x: Any, y: Any) -> tuple[Any, Any]:
        return self._transformer.transform(x, y, direction="INVERSE")

    def shape_to_metres(self, shape: shapely.Geometry) -> shapely.Geometry:
        # A long edge that is straight in degrees is a curve here.
        return shapely.transform(shapely.segmentize(shape, 0.02), self.to_metres, interleaved=False)

    def shape_to_degrees(self, shape: shapely.Geometry) -> shapely.Geometry:
        return shapely.transform(shape, self.to_degrees, interleaved=False)

    def to_compass(self, vx: float, vy: float, lon: float, lat: float) -> tuple[float, float]:
        """A vector on the plane as its true east and north parts."""
        turn = math.radians((lon - self.lon + 180) % 360 - 180) * math.sin(math.radians((lat + self.lat) / 2))
        return vx * math.cos(turn) + vy * math.sin(turn), vy * math.cos(turn) - vx * math.sin(turn)
