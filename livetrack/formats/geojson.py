"""Shapes in GeoJSON files."""

import json
from typing import Any

import shapely

from livetrack.errors import InputError
from livetrack.formats.features import Feature, as_map
from livetrack.formats.text import decode


def read_features(data: bytes, name: str) -> list[Feature]:
    """In WGS84 degrees."""
    return as_map(*read_geojson(data, name), name).features


def read_geojson(data: bytes, name: str) -> tuple[list[Feature], str | None]:
    """The features in the file's own coordinates, and the reference system that it declares."""
    try:
        document = json.loads(decode(data, name))
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, row {error.lineno}: this is not GeoJSON ({error.msg})") from None
    except RecursionError:
        raise InputError(f"{name}: this is not GeoJSON (it is nested too deeply)") from None
    if not isinstance(document, dict) or not isinstance(entries := document.get("features", [document]), list):
        raise InputError(f"{name}: this is JSON, but not GeoJSON")
    features = []
    for number, entry in enumerate(entries, 1):
        where = f"{name}, feature {number}"
        try:
            if (geometry := entry.get("geometry", entry)) is None:
                continue
            shape = shapely.force_2d(shapely.geometry.shape(geometry))
            properties = dict(entry.get("properties") or {})
        except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
            raise InputError(f"{where}: its geometry cannot be read ({error})") from None
        features.append(Feature(where, shape, properties))
    return features, _declared_crs(document, name)


def as_geojson(shape: shapely.Geometry) -> dict[str, Any]:
    """A shape in degrees, rounded to 10 cm, with its rings wound as RFC 7946 asks."""
    rounded = shapely.transform(shape, lambda points: points.round(6))
    if not rounded.is_valid:
        valid = shape if shape.is_valid else shapely.make_valid(shape, method="structure", keep_collapsed=False)
        rounded = shapely.set_precision(valid, 1e-6)
    return json.loads(shapely.to_geojson(shapely.orient_polygons(rounded)))


def _declared_crs(document: dict[str, Any], name: str) -> str | None:
    """GIS programs still write the `crs` member that RFC 7946 dropped."""
    if not document.get("crs"):
        return None
    try:
        return str(document["crs"]["properties"]["name"])
    except (KeyError, TypeError):
        raise InputError(f"{name}: its crs is not known; save the file in WGS84 (EPSG:4326)") from None
