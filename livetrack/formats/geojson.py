"""Shapes in GeoJSON files."""

import json
from typing import Any, NamedTuple

import numpy as np
import shapely
from pyproj import Transformer
from pyproj.exceptions import ProjError

from livetrack.errors import InputError
from livetrack.formats.text import decode


class Feature(NamedTuple):
    where: str  # the file and the feature's number, for messages
    shape: shapely.Geometry  # WGS84 degrees
    properties: dict[str, Any]


def read_features(data: bytes, name: str) -> list[Feature]:
    try:
        document = json.loads(decode(data, name))
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, row {error.lineno}: this is not GeoJSON ({error.msg})") from None
    except RecursionError:
        raise InputError(f"{name}: this is not GeoJSON (it is nested too deeply)") from None
    if not isinstance(document, dict) or not isinstance(entries := document.get("features", [document]), list):
        raise InputError(f"{name}: this is JSON, but not GeoJSON")
    to_degrees = _declared_transformer(document, name)
    features = []
    for number, entry in enumerate(entries, 1):
        where = f"{name}, feature {number}"
        try:
            if (geometry := entry.get("geometry", entry)) is None:
                continue
            shape, properties = (
                shapely.force_2d(shapely.geometry.shape(geometry)),
                dict(entry.get("properties") or {}),
            )
        except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
            raise InputError(f"{where}: its geometry cannot be read ({error})") from None
        if to_degrees is not None:
            shape = shapely.transform(shape, to_degrees.transform, interleaved=False)
        if not (np.abs(shapely.get_coordinates(shape)) <= (360, 90)).all():
            raise InputError(f"{where}: the coordinates are not degrees; save the file in WGS84 (EPSG:4326)")
        features.append(Feature(where, shape, properties))
    return features


def as_geojson(shape: shapely.Geometry) -> dict[str, Any]:
    """A shape in degrees, rounded to 10 cm, with its rings wound as RFC 7946 asks."""
    valid = shape if shape.is_valid else shapely.make_valid(shape, method="structure", keep_collapsed=False)
    return shapely.geometry.mapping(shapely.orient_polygons(shapely.set_precision(valid, 1e-6)))


def _declared_transformer(document: dict[str, Any], name: str) -> Transformer | None:
    """GIS programs still write the `crs` member that RFC 7946 dropped."""
    if not document.get("crs"):
        return None
    try:
        return Transformer.from_crs(document["crs"]["properties"]["name"], 4326, always_xy=True)
    except (KeyError, TypeError, ProjError):
        raise InputError(f"{name}: its crs is not known; save the file in WGS84 (EPSG:4326)") from None
