"""The sea of any coast, from the OpenStreetMap land polygons in roaring-landmask."""

import json
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely

from livetrack.errors import InputError
from livetrack.extras import require
from livetrack.formats.geojson import as_geojson
from livetrack.formats.text import decode
from livetrack.formats.writing import replacing
from livetrack.study.files import STUDY_FILE, StudyFiles
from livetrack.study.maps import box_around, spots_of, without_land
from livetrack.study.outline import read_outline

WATER_FILE = "water.geojson"
CREDIT = "© OpenStreetMap contributors, under the Open Database License 1.0"
MAX_SQUARE_DEGREES = 400
_SIMPLIFIED_BY = 1 / 50_000  # of the map's width


def add_coast(folder: Path) -> Path:
    """Write the sea within a study's bounds, or around its places, and name it as the study's water."""
    files = StudyFiles(folder)
    outline, path = read_outline(files), folder / WATER_FILE
    if outline.settings.water or outline.settings.land or path.exists():
        raise InputError(f"{folder}: the study has its water already; to replace it, remove the file and its key")
    if outline.settings.bounds:
        frame = shapely.box(*outline.settings.bounds)
    elif spots := spots_of(outline.settings, files, outline.deployments, outline.fish):
        frame = box_around(*np.array([spot[:2] for spot in spots]).T)
    else:
        raise InputError(f"{files.label(STUDY_FILE)}: it has no places yet; set bounds = [west, south, east, north]")
    feature = {"type": "Feature", "properties": {"name": "sea"}, "geometry": as_geojson(sea_within(frame))}
    with replacing(path) as partial:
        partial.write_text(json.dumps({"type": "FeatureCollection", "attribution": CREDIT, "features": [feature]}))
    with replacing(folder / STUDY_FILE) as partial:
        settings = decode(files.read(STUDY_FILE), files.label(STUDY_FILE))
        partial.write_text(f'water = "{WATER_FILE}"\n{settings}', "utf-8")
    return path


def sea_within(frame: shapely.Geometry) -> shapely.Geometry:
    west, south, east, north = frame.bounds
    bounds = f"[{west:g}, {south:g}, {east:g}, {north:g}]"
    if frame.area > MAX_SQUARE_DEGREES or east > 180:
        raise InputError(f"{bounds} is over {MAX_SQUARE_DEGREES} square degrees, or crosses 180°; set other bounds")
    landmask = require("roaring_landmask", "making water from the coastline")
    sea = without_land(frame, list(polygons_near(landmask.Shapes.wkb(landmask.LandmaskProvider.Osm), frame)))
    if sea.area == 0:
        raise InputError(f"there is no sea in {bounds}; the coastline has no lakes or rivers, so these need a map")
    return sea.simplify((east - west) * _SIMPLIFIED_BY)


def polygons_near(wkb: bytes, frame: shapely.Geometry) -> Iterator[shapely.Geometry]:
    """Those of a two-dimensional multipolygon whose boxes meet the frame's. Building them all would take 4 GB."""
    west, south, east, north = frame.bounds
    order = "<" if wkb[0] else ">"
    number, end = struct.Struct(f"{order}I").unpack_from, 9
    for _ in range(number(wkb, 5)[0]):
        start, end = end, end + 9
        for _ in range(number(wkb, start + 5)[0]):
            end += 4 + 16 * number(wkb, end)[0]
        shell = np.frombuffer(wkb, f"{order}f8", 2 * number(wkb, start + 9)[0], start + 13)
        lon, lat = shell[::2], shell[1::2]
        if (lat[0] >= south or lat.max() >= south) and lat.min() <= north and lon.max() >= west and lon.min() <= east:
            yield shapely.from_wkb(wkb[start:end])
