"""Maps in any reference system: GeoJSON, and through GDAL, Shapefiles, GeoPackages and the like."""

import io
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import shapely

from livetrack.errors import InputError, suggestion
from livetrack.extras import require
from livetrack.formats.features import Feature, Map, as_map
from livetrack.formats.geojson import read_geojson
from livetrack.formats.sheets import open_zip, zip_members

MAP_SUFFIXES = (".geojson", ".shp", ".gpkg", ".fgb", ".kml", ".kmz", ".gml", ".zip")
SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
MAX_MAP_BYTES = 500 << 20


@dataclass(frozen=True)
class MapSource:
    name: str  # for messages
    parts: tuple[tuple[str, bytes], ...]  # the suffix and contents of the file, and then of those that go with it
    layer: str | None = None
    crs: str | None = None  # if the file does not say


def read_map(source: MapSource) -> Map:
    name, (suffix, data) = source.name, source.parts[0]
    if sum(len(part) for _, part in source.parts) > MAX_MAP_BYTES:
        raise InputError(f"{name}: it is larger than {MAX_MAP_BYTES >> 20} MB; cut it to the study's area in a GIS")
    features, crs = _read_with_gdal(source) if suffix in MAP_SUFFIXES[1:] else read_geojson(data, name)
    return as_map(features, crs or source.crs, name)


def _read_with_gdal(source: MapSource) -> tuple[list[Feature], str | None]:
    pyogrio = require("pyogrio", f"reading {source.name}")
    suffixes = [suffix for suffix, _ in source.parts]
    if suffixes[0] == ".shp" and ".shx" not in suffixes:
        raise InputError(f"{source.name}: a Shapefile needs its .shx file beside it, and its .dbf and .prj")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for suffix, data in source.parts:
            Path(folder, f"map{suffix}").write_bytes(data)
        path = str(Path(folder, f"map{suffixes[0]}"))
        if suffixes[0] == ".zip":
            path = f"/vsizip/{path}/{_folder_of_shapefiles(source)}"
        try:
            layers = [layer for layer, kind in pyogrio.list_layers(path) if kind is not None]
            layer = _choose_layer(layers, source)
            about, _, shapes, columns = pyogrio.raw.read(path, layer=layer, force_2d=True)
            shapes = shapely.from_wkb(shapes)
        except (RuntimeError, UnicodeError, shapely.errors.ShapelyError) as error:
            cause = str(error).replace(path, Path(source.name).name).partition(";")[0]
            raise InputError(f"{source.name}: this is not a map that can be read ({cause})") from None
    titles = [title.lower() for title in about["fields"]]
    return [
        Feature(f"{source.name}, feature {number}", shape, dict(zip(titles, values, strict=True)))
        for number, (shape, *values) in enumerate(zip(shapes, *(column.tolist() for column in columns), strict=True), 1)
        if shape is not None
    ], about["crs"]


def _folder_of_shapefiles(source: MapSource) -> str:
    """GDAL looks only at the top of a zip file, unless it is told."""
    members = zip_members(open_zip(io.BytesIO(source.parts[0][1]), source.name))
    folders = {member.rpartition("/")[0] for member in members if member.lower().endswith(".shp")}
    return folders.pop() if len(folders) == 1 else ""


def _choose_layer(layers: list[str], source: MapSource) -> str:
    if source.layer is not None and source.parts[0][0] != ".shp":
        if source.layer in layers:
            return source.layer
        raise InputError(f"{source.name}: it has no layer {source.layer!r}; {suggestion(source.layer, layers)}")
    if len(layers) != 1:
        choice = f'{{ file = "{Path(source.name).name}", layer = "{layers[0]}" }}' if layers else ""
        cause = f"the layers {', '.join(layers[:20])}; choose one, like {choice}" if layers else "no shapes"
        raise InputError(f"{source.name}: it has {cause}")
    return layers[0]
