"""The regions of the multi-segment model."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from livetrack.errors import InputError
from livetrack.formats.geojson import Feature, read_features
from livetrack.kalman.recursions import Outlines
from livetrack.kernels.arrays import Array
from livetrack.study.files import read_bytes

ELSEWHERE = "elsewhere"
MAX_REGIONS, MAX_CORNERS = 20, 20_000


class Region(NamedTuple):
    name: str
    polygons: list[shapely.Polygon]


def read_regions(path: Path) -> list[Region]:
    """Features of one name make one region, and one with no name takes its number."""
    polygons: dict[str, list[shapely.Polygon]] = {}
    for number, feature in enumerate(read_features(read_bytes(path), str(path)), 1):
        names = [value for key, value in feature.properties.items() if key.lower() == "name" and value is not None]
        name = (str(names[0]).strip() if names else "") or str(number)
        if name == ELSEWHERE:
            raise InputError(f"{feature.where}: the name {ELSEWHERE!r} is kept for what lies outside every region")
        polygons.setdefault(name, []).extend(_polygons(feature))
    if not 1 <= len(polygons) <= MAX_REGIONS:
        raise InputError(f"{path}: it has {len(polygons)} regions, and needs from 1 to {MAX_REGIONS}")
    if sum(shapely.get_num_coordinates(parts).sum() for parts in polygons.values()) > MAX_CORNERS:
        raise InputError(f"{path}: the regions have more than {MAX_CORNERS:,} corners; simplify them")
    return [Region(*entry) for entry in polygons.items()]


def _polygons(feature: Feature) -> list[shapely.Polygon]:
    parts = list(shapely.get_parts(shapely.get_parts(feature.shape)))
    if not parts or any(part.geom_type != "Polygon" or part.is_empty for part in parts):
        raise InputError(f"{feature.where}: a region must be a polygon")
    for start, _, end, _ in np.concatenate([_edges(part) for part in parts]):
        if abs(end - start) > 180 and start % 180 and end % 180:
            raise InputError(
                f"{feature.where}: the edge from longitude {start:g} to {end:g} could go either way round the world; "
                "cross the date line with longitudes like 170 and 190, or add a corner on the way"
            )
    return parts


def _edges(polygon: shapely.Polygon) -> Array:
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
    return np.concatenate([np.c_[ring[:-1], ring[1:]] for ring in rings])


def outlines_of(regions: list[Region]) -> Outlines:
    polygons = [polygon for region in regions for polygon in region.polygons]
    edges = [_edges(polygon) for polygon in polygons]
    return Outlines(
        np.array([polygon.bounds for polygon in polygons], float).reshape(-1, 4),
        np.array([segment for segment, region in enumerate(regions) for _ in region.polygons], np.int64),
        np.cumsum([0, *map(len, edges)], dtype=np.int64),
        np.concatenate([np.empty((0, 4)), *edges]),
    )
