"""A study's water and regions, from their files."""

import math
from collections.abc import Sequence
from functools import lru_cache
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import shapely

from livetrack.errors import InputError
from livetrack.formats.features import Feature
from livetrack.formats.gis import SHAPEFILE_PARTS, MapSource, read_map
from livetrack.formats.places import SWAP_ADVICE, great_circle_m
from livetrack.kernels.arrays import Array
from livetrack.models.movement import World
from livetrack.models.presets import PRESETS
from livetrack.study.files import STUDY_FILE, StudyFiles
from livetrack.study.fish import Fish
from livetrack.study.receivers import Deployment
from livetrack.study.settings import MapFile, Settings, movement_parameters
from livetrack.world.habitat import MAX_DRAWN_REGIONS
from livetrack.world.projection import Projection
from livetrack.world.water import Water

MAX_EXTENT_M = 4_000_000
_LEAST_MARGIN_DEGREES = 0.05
_FAR_M, _NEAR_M = 1_000_000, 100_000

# Cached, since a service reads its study again whenever a fish is released.
_read_map = lru_cache(3)(read_map)


class Spot(NamedTuple):
    lon: float
    lat: float
    where: str  # for messages


def make_world(settings: Settings, files: StudyFiles, deployments: Sequence[Deployment], fish: Sequence[Fish]) -> World:
    water, land, regions = (
        map_source(files, one) if one else None for one in (settings.water, settings.land, settings.regions)
    )
    spots = spots_of(settings, files, deployments, fish)
    lon, lat = np.array([spot[:2] for spot in spots] or [(0.0, 0.0)]).T
    if water is None:  # a map of water shows a swap more surely
        _refuse_swapped(spots, lon, lat)
    if (water or land) and PRESETS[movement_parameters(settings, None, files.label(STUDY_FILE)).preset].knows_land:
        bounds = shapely.box(*settings.bounds) if settings.bounds else None
        frame = (bounds or _frame(land, lon, lat)) if land else None
        return _mapped_world(water, land, regions, bounds, frame, settings.filter.cell_m)
    projection = projection_around(lon, lat, f"{files.label(settings.receivers)} and {files.label(settings.fish)}")
    return World(projection, Water.open(*projection.to_metres(lon, lat)), _regions(regions, projection))


def spots_of(
    settings: Settings, files: StudyFiles, deployments: Sequence[Deployment], fish: Sequence[Fish]
) -> list[Spot]:
    """The places that a study's water must hold."""
    receivers, tagged = files.label(settings.receivers), files.label(settings.fish)
    spots = [
        Spot(one.lon, one.lat, f"{receivers}, row {one.row}")
        for one in deployments
        if one.lon is not None and one.lat is not None
    ]
    spots += [Spot(one.lon, one.lat, f"{tagged}, row {one.row}") for one in fish]
    if goal := movement_parameters(settings, None, files.label(STUDY_FILE)).destination:
        spots.append(Spot(goal.lon, goal.lat, f"{files.label(STUDY_FILE)}, destination"))
    return spots


def drawn_regions(settings: Settings, files: StudyFiles, projection: Projection) -> dict[str, shapely.Geometry]:
    return _regions(map_source(files, settings.regions) if settings.regions else None, projection)


def map_source(files: StudyFiles, file: MapFile) -> MapSource:
    path = PurePath(file.file)
    parts = {path.suffix.lower(): files.read(file.file)}
    for suffix in SHAPEFILE_PARTS if ".shp" in parts else ():
        names = (path.with_suffix(spelling).as_posix() for spelling in (suffix, suffix.upper()))
        if name := next(filter(files.has, names), None):
            parts[suffix] = files.read(name)
    return MapSource(files.label(file.file), tuple(parts.items()), file.layer, file.crs)


def box_around(lon: Array, lat: Array) -> shapely.Geometry:
    """With room to spare, and on round numbers, so that it seldom moves as a study grows."""
    lon, narrowing = (lon + 180) % 360 - 180, max(math.cos(math.radians(np.abs(lat).max())), 0.1)
    margin = max(np.ptp(lon) * narrowing / 4, np.ptp(lat) / 4, _LEAST_MARGIN_DEGREES)
    grid = 2.0 ** math.floor(math.log2(margin))
    low = np.floor(np.array([lon.min() - margin / narrowing, lat.min() - margin]) / grid) * grid
    high = np.ceil(np.array([lon.max() + margin / narrowing, lat.max() + margin]) / grid) * grid
    return shapely.box(*np.maximum(low, (-180, -90)), *np.minimum(high, (180, 90)))


def without_land(frame: shapely.Geometry, land: Sequence[shapely.Geometry]) -> shapely.Geometry:
    nearby = shapely.clip_by_rect(np.array(land, object), *frame.buffer(0.01).bounds)
    nearby = shapely.make_valid(nearby[~shapely.is_empty(nearby)], method="structure", keep_collapsed=False)
    return frame - shapely.union_all(nearby) if len(nearby) else frame


def _frame(land: MapSource, lon: Array, lat: Array) -> shapely.Geometry:
    """What is not land is water only as far as the map goes, unless the study itself goes further."""
    extent = _read_map(land).extent
    if (beyond := ~shapely.contains_xy(extent, lon, lat)).any():
        extent = shapely.union(extent, box_around(lon[beyond], lat[beyond])).convex_hull
    return box_around(lon, lat) & extent


def _refuse_swapped(spots: list[Spot], lon: Array, lat: Array) -> None:
    points = np.unique(np.column_stack([lon, lat]), axis=0)
    middle = points[np.abs(points - np.median(points, axis=0)).sum(axis=1).argmin()]
    away = great_circle_m(lon, lat, *middle)
    for number in np.flatnonzero((away > _FAR_M) & (great_circle_m(lat, lon, *middle) < _NEAR_M)):
        raise InputError(
            f"{spots[number].where} is {away[number] / 1000:,.0f} km from {spots[away.argmin()].where}; "
            f"in one of them {SWAP_ADVICE}"
        )


@lru_cache(2)
def _mapped_world(
    water: MapSource | None,
    land: MapSource | None,
    regions: MapSource | None,
    bounds: shapely.Geometry | None,
    frame: shapely.Geometry | None,
    cell_m: float | None,
) -> World:
    name = " and ".join(source.name for source in (water, land) if source)
    features = _features(water) if water else []
    if bounds:
        features = [one._replace(shape=shapely.clip_by_rect(one.shape, *bounds.bounds)) for one in features]
        features = [one for one in features if not one.shape.is_empty]
    if land:
        for feature in _features(land):
            if shapely.get_dimensions(feature.shape) < 2:
                raise InputError(f"{feature.where}: land is a polygon; a coastline must be closed in a GIS first")
        features.append(Feature(land.name, without_land(frame, [one.shape for one in _features(land)]), {}))
    corners = shapely.get_coordinates([feature.shape for feature in features])
    if not len(corners):
        raise InputError(f"{name}: there is no water within the study's bounds")
    projection = projection_around(corners[:, 0], corners[:, 1], name)
    polygon = shapely.union_all([part for feature in features for part in _areas(feature, projection)])
    if polygon.area == 0:
        raise InputError(f"{name}: its water has no area")
    return World(projection, Water.bounded(polygon, cell_m), _regions(regions, projection))


def _features(source: MapSource) -> list[Feature]:
    if not (features := _read_map(source).features):
        raise InputError(f"{source.name}: it has no polygons or lines")
    return list(features)


def projection_around(lon: Array, lat: Array, where: str) -> Projection:
    projection = Projection.around(lon, lat)  # type: ignore[arg-type]
    if not np.abs(projection.to_metres(lon, lat)).max() <= MAX_EXTENT_M:
        raise InputError(
            f"{where}: places lie more than {MAX_EXTENT_M // 1000:,} km from the middle of the study; "
            "look for a swapped lon and lat, a lost minus sign, or a position of 0, 0"
        )
    return projection


def _areas(feature: Feature, projection: Projection) -> list[shapely.Geometry]:
    areas = []
    for part in shapely.get_parts(projection.shape_to_metres(feature.shape)):
        try:
            width = float(feature.properties.get("width_m") or 0)
        except (TypeError, ValueError):
            width = 0
        if shapely.get_dimensions(part) == 2:
            areas.append(shapely.make_valid(part, method="structure", keep_collapsed=False))
        elif shapely.get_dimensions(part) == 1 and 2 <= width <= 1e5:
            areas.append(shapely.buffer(part, width / 2, quad_segs=4))
        else:
            raise InputError(f"{feature.where}: water is a polygon, or a line with a width_m of 2 or more")
    return areas


def _regions(source: MapSource | None, projection: Projection) -> dict[str, shapely.Geometry]:
    regions: dict[str, shapely.Geometry] = {}
    for feature in _read_map(source).features if source else ():
        if not feature.properties.get("name"):
            raise InputError(f"{feature.where}: a region needs a name")
        name = str(feature.properties["name"])
        regions[name] = shapely.union_all([regions.get(name), *_areas(feature, projection)])
        if len(regions) > MAX_DRAWN_REGIONS:
            raise InputError(f"{feature.where}: a study may have at most {MAX_DRAWN_REGIONS} regions")
    return regions
