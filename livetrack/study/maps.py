"""A study's water and regions, from their files."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import shapely

from livetrack.errors import InputError
from livetrack.formats.geojson import Feature, read_features
from livetrack.models.movement import World
from livetrack.models.presets import PRESETS
from livetrack.study.files import STUDY_FILE, StudyFiles
from livetrack.study.fish import Fish
from livetrack.study.receivers import Deployment
from livetrack.study.settings import Settings, movement_parameters
from livetrack.world.habitat import MAX_DRAWN_REGIONS
from livetrack.world.projection import Projection
from livetrack.world.water import Water

File = tuple[str, bytes]  # a name for messages, and the contents

MAX_EXTENT_M = 4_000_000


def make_world(settings: Settings, files: StudyFiles, deployments: Sequence[Deployment], fish: Sequence[Fish]) -> World:
    regions = (files.label(settings.regions.file), files.read(settings.regions.file)) if settings.regions else None
    movement = movement_parameters(settings, None, files.label(STUDY_FILE))
    if settings.water and PRESETS[movement.preset].knows_land:
        water = files.label(settings.water.file), files.read(settings.water.file)
        return mapped_world(water, regions, settings.filter.cell_m)
    everything: list[Any] = [*deployments, *fish, movement.destination]
    places = [(one.lon, one.lat) for one in everything if one is not None and one.lon is not None]
    return open_world(places, regions, f"{files.label(settings.receivers)} and {files.label(settings.fish)}")


@lru_cache(2)
def mapped_world(water: File, regions: File | None, cell_m: float | None) -> World:
    """Cached, since a service reads its study again whenever a fish is released."""
    features = [feature for feature in read_features(water[1], water[0]) if not feature.shape.is_empty]
    if not features:
        raise InputError(f"{water[0]}: it has no polygons or lines")
    corners = shapely.get_coordinates([feature.shape for feature in features])
    projection = _projection(corners[:, 0], corners[:, 1], water[0])
    polygon = shapely.union_all([part for feature in features for part in _areas(feature, projection)])
    if polygon.area == 0:
        raise InputError(f"{water[0]}: its water has no area")
    return World(projection, Water.bounded(polygon, cell_m), _regions(regions, projection))


def open_world(places: Sequence[tuple[float, float]], regions: File | None, where: str) -> World:
    lon, lat = np.array(places or [(0.0, 0.0)]).T
    projection = _projection(lon, lat, where)
    return World(projection, Water.open(*projection.to_metres(lon, lat)), _regions(regions, projection))


def _projection(lon: Sequence[float], lat: Sequence[float], where: str) -> Projection:
    projection = Projection.around(lon, lat)
    if not np.abs(projection.to_metres(lon, lat)).max() <= MAX_EXTENT_M:
        raise InputError(
            f"{where}: places lie more than {MAX_EXTENT_M // 1000:,} km from the middle of the study; "
            "look for a swapped lon and lat, a lost minus sign, or a position of 0, 0"
        )
    return projection


def _areas(feature: Feature, projection: Projection) -> list[shapely.Geometry]:
    areas = []
    for part in shapely.get_parts(projection.shape_to_metres(feature.shape)):
        if shapely.get_dimensions(part) == 2:
            areas.append(shapely.make_valid(part, method="structure", keep_collapsed=False))
            continue
        try:
            width = float(feature.properties.get("width_m") or 0)
        except (TypeError, ValueError):
            width = 0
        if shapely.get_dimensions(part) == 0 or not 2 <= width <= 1e5:
            raise InputError(f"{feature.where}: water is a polygon, or a line with a width_m of 2 or more")
        areas.append(shapely.buffer(part, width / 2, quad_segs=4))
    return areas


def _regions(file: File | None, projection: Projection) -> dict[str, shapely.Geometry]:
    regions: dict[str, shapely.Geometry] = {}
    for feature in read_features(file[1], file[0]) if file else ():
        if not feature.properties.get("name"):
            raise InputError(f"{feature.where}: a region needs a name")
        name = str(feature.properties["name"])
        regions[name] = shapely.union_all([regions.get(name), *_areas(feature, projection)])
        if len(regions) > MAX_DRAWN_REGIONS:
            raise InputError(f"{feature.where}: a study may have at most {MAX_DRAWN_REGIONS} regions")
    return regions
