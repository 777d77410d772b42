"""Where a study lets its vessels go."""

from typing import NamedTuple

import shapely

from livetrack.errors import InputError
from livetrack.formats.gis import read_map
from livetrack.models.movement import World
from livetrack.study.files import StudyFiles
from livetrack.study.maps import MAX_EXTENT_M, map_source
from livetrack.study.settings import GuidanceSettings, MapFile

_ADVICE = "are its longitudes and latitudes swapped?"


class Limits(NamedTuple):
    """In local metres."""

    area: shapely.Geometry | None
    no_go: shapely.Geometry | None


def read_limits(settings: GuidanceSettings, files: StudyFiles, world: World) -> Limits:
    return Limits(*(_polygons(file, files, world) if file else None for file in (settings.area, settings.no_go)))


def _polygons(file: MapFile, files: StudyFiles, world: World) -> shapely.Geometry:
    source, shapes = map_source(files, file), []
    for feature in read_map(source).features:
        if (shapely.get_dimensions(shapely.get_parts(feature.shape)) < 2).any():
            raise InputError(f"{feature.where}: a limit for vessels is a polygon; close or buffer it in a GIS first")
        shape = world.projection.shape_to_metres(feature.shape)
        if not max(map(abs, shape.bounds)) <= MAX_EXTENT_M:
            raise InputError(f"{feature.where}: it lies far outside the study; {_ADVICE}")
        shapes.append(shapely.make_valid(shape, method="structure", keep_collapsed=False))
    if (whole := shapely.union_all(shapes)).area == 0:
        raise InputError(f"{source.name}: it has no polygons")
    # A no-go area that is misplaced would guard nothing, and nobody would notice.
    if world.water.polygon is not None and not whole.intersects(world.water.polygon.envelope):
        raise InputError(f"{source.name}: none of it is near the study's water; {_ADVICE}")
    return whole
