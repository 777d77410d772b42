"""The shapes of a map, brought from its own reference system to degrees."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from pyproj import Transformer
from pyproj.exceptions import ProjError

from livetrack.errors import InputError

_EDGES_ACROSS = 200  # an edge that is straight in one system is a curve in another


class Feature(NamedTuple):
    where: str  # the file and the feature's number, for messages
    shape: shapely.Geometry
    properties: dict[str, Any]


@dataclass(frozen=True)
class Map:
    """In WGS84 degrees."""

    features: list[Feature]
    extent: shapely.Geometry  # just inside the rectangle that the features fill in their own system


def as_map(features: list[Feature], crs: str | None, name: str) -> Map:
    if not (features := [feature for feature in features if not feature.shape.is_empty]):
        return Map([], shapely.Polygon())
    shapes = np.array([feature.shape for feature in features])
    west, south, east, north = shapely.total_bounds(shapes)
    span = max(east - west, north - south)
    extent = shapely.box(west, south, east, north).buffer(-span / 10_000) if np.isfinite(span) else shapely.Polygon()
    if crs:
        *shapes, extent = _in_degrees(np.append(shapes, extent), crs, span, name)  # type: ignore[assignment]
    points, numbers = shapely.get_coordinates(shapes, return_index=True)
    if len(wrong := numbers[~(np.abs(points) <= (360, 90)).all(axis=1)]):
        advice = f'give its system, like {{ file = "{Path(name).name}", crs = "EPSG:32632" }}'
        cause = f"are not in {crs[:60]}" if crs else f"are not degrees; {advice}"
        raise InputError(f"{features[wrong[0]].where}: the coordinates {cause}")
    return Map([one._replace(shape=shape) for one, shape in zip(features, shapes, strict=True)], extent)


def _in_degrees(shapes: np.ndarray, crs: str, span: float, name: str) -> np.ndarray:
    try:
        transformer = Transformer.from_crs(crs, 4326, always_xy=True)
    except ProjError:
        raise InputError(f"{name}: its reference system is not known; save the file in WGS84 (EPSG:4326)") from None
    if transformer.source_crs and transformer.source_crs.is_projected and 0 < span < np.inf:
        long = shapely.length(shapes) > span / _EDGES_ACROSS
        shapes[long] = shapely.segmentize(shapes[long], span / _EDGES_ACROSS)
    return shapely.transform(shapes, transformer.transform, interleaved=False)
