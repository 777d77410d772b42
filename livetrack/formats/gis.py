"""Maps in any reference system: GeoJSON, and through GDAL, Shapefiles, GeoPackages and the like."""

import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from pyproj import Transformer
from pyproj.exceptions import ProjError

from livetrack.errors import InputError, suggestion
from livetrack.extras import require
from livetrack.formats.geojson import Feature, read_geojson

MAP_SUFFIXES = (".geojson", ".shp", ".gpkg", ".fgb", ".kml", ".kmz", ".gml", ".zip")
SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
MAX_MAP_BYTES = 500 << 20
_EDGES_ACROSS = 200  # an edge that is straight in one system is a curve in another


@dataclass(frozen=True)
class MapSource:
    name: str  # for messages
    parts: tuple[tuple[str, bytes], ...]  # the suffix and contents of the file, and then of those that go with it
    layer: str | None = None
    crs: str | None = None  # if the file does not say


@dataclass(frozen=True)
class Map:
    """In WGS84 degrees."""

    name: str
    features: list[Feature]
    extent: shapely.Geometry  # just inside the rectangle that the features fill in their own system


def read_map(source: MapSource) -> Map:
    name, (suffix, data) = source.name, source.parts[0]
    if sum(len(part) for _, part in source.parts) > MAX_MAP_BYTES:
        raise InputError(f"{name}: it is larger than {MAX_MAP_BYTES >> 20} MB; cut it to the study's area in a GIS")
    features, crs = _read_with_gdal(source) if suffix in MAP_SUFFIXES[1:] else read_geojson(data, name)
    if not (features := [feature for feature in features if not feature.shape.is_empty]):
        return Map(name, [], shapely.Polygon())
    shapes = np.array([feature.shape for feature in features])
    west, south, east, north = shapely.total_bounds(shapes)
    span = max(east - west, north - south)
    extent = shapely.box(west, south, east, north).buffer(-span / 10_000) if np.isfinite(span) else shapely.Polygon()
    if crs := crs or source.crs:
        *shapes, extent = _in_degrees(np.append(shapes, extent), crs, span, name)  # type: ignore[assignment]
    points, numbers = shapely.get_coordinates(shapes, return_index=True)
    if len(wrong := numbers[~(np.abs(points) <= (360, 90)).all(axis=1)]):
        advice = f'give its system, like {{ file = "{Path(name).name}", crs = "EPSG:32632" }}'
        cause = f"are not in {crs[:60]}" if crs else f"are not degrees; {advice}"
        raise InputError(f"{features[wrong[0]].where}: the coordinates {cause}")
    return Map(name, [one._replace(shape=shape) for one, shape in zip(features, shapes, strict=True)], extent)


def read_features(data: bytes, name: str) -> list[Feature]:
    """Of a map that is one file."""
    return read_map(MapSource(name, ((Path(name).suffix.lower(), data),))).features


def _in_degrees(shapes: np.ndarray, crs: str, span: float, name: str) -> np.ndarray:
    try:
        transformer = Transformer.from_crs(crs, 4326, always_xy=True)
    except ProjError:
        raise InputError(f"{name}: its reference system is not known; save the file in WGS84 (EPSG:4326)") from None
    if transformer.source_crs and transformer.source_crs.is_projected and 0 < span < np.inf:
        long = shapely.length(shapes) > span / _EDGES_ACROSS
        shapes[long] = shapely.segmentize(shapes[long], span / _EDGES_ACROSS)
    return shapely.transform(shapes, transformer.transform, interleaved=False)


def _read_with_gdal(source: MapSource) -> tuple[list[Feature], str | None]:
    pyogrio = require("pyogrio", f"reading {source.name}")
    suffixes = [suffix for suffix, _ in source.parts]
    if suffixes[0] == ".shp" and ".shx" not in suffixes:
        raise InputError(f"{source.name}: a Shapefile needs its .shx file beside it, and its .dbf and .prj")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for suffix, data in source.parts:
            Path(folder, f"map{suffix}").write_bytes(data)
        path = Path(folder, f"map{suffixes[0]}")
        try:
            layers = [layer for layer, kind in pyogrio.list_layers(path) if kind is not None]
            layer = _choose_layer(layers, source)
            about, _, shapes, columns = pyogrio.raw.read(path, layer=layer, force_2d=True)
            shapes = shapely.from_wkb(shapes)
        except (RuntimeError, UnicodeError, shapely.errors.ShapelyError) as error:
            cause = str(error).replace(str(path), Path(source.name).name).partition(";")[0]
            raise InputError(f"{source.name}: this is not a map that can be read ({cause})") from None
    titles = [title.lower() for title in about["fields"]]
    return [
        Feature(f"{source.name}, feature {number}", shape, dict(zip(titles, values, strict=True)))
        for number, (shape, *values) in enumerate(zip(shapes, *(column.tolist() for column in columns), strict=True), 1)
        if shape is not None
    ], about["crs"]


def _choose_layer(layers: list[str], source: MapSource) -> str:
    if source.layer in layers or (len(layers) == 1 and source.parts[0][0] == ".shp"):
        return source.layer if source.layer in layers else layers[0]
    if source.layer is not None:
        raise InputError(f"{source.name}: it has no layer {source.layer!r}; {suggestion(source.layer, layers)}")
    if len(layers) != 1:
        choice = f'{{ file = "{Path(source.name).name}", layer = "{layers[0]}" }}' if layers else ""
        cause = f"the layers {', '.join(layers[:20])}; choose one, like {choice}" if layers else "no shapes"
        raise InputError(f"{source.name}: it has {cause}")
    return layers[0]
