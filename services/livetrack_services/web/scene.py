"""What the map shows that changes only with the study: water, regions, moorings, and the list of fish."""

import json
import math
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import shapely

from livetrack.models.movement import World
from livetrack.models.smolt import SmoltParameters
from livetrack.study.study import Study
from livetrack.tracking.shoal import Shoal
from livetrack.world.projection import Projection
from livetrack_services.options import ServiceOptions

MAX_SHORE_POINTS = 40_000  # that a phone still draws at once
Rings = list[list[list[float]]]


def rings(shape: shapely.Geometry, projection: Projection) -> Rings:
    """An area in local metres, as rings of [lon, lat] to fill even-odd. Longitudes run on past the date line."""
    parts = shapely.get_rings(shapely.get_parts(shape))
    return [degrees(xy[:, 0], xy[:, 1], projection).tolist() for xy in map(shapely.get_coordinates, parts)]


def degrees(x: Any, y: Any, projection: Projection) -> np.ndarray:
    lon, lat = projection.to_degrees(np.asarray(x, float), np.asarray(y, float))
    return np.column_stack([projection.unwrapped(lon), lat]).round(5)


def scene(shoal: Shoal, options: ServiceOptions) -> dict[str, Any]:
    study, world, tiles = shoal.study, shoal.study.world, options.tiles
    groups = {lane.fish.group for lane in shoal.lanes.values()}
    mortal = {group: isinstance(study.movement(group), SmoltParameters) for group in groups}
    return {
        "name": study.settings.name or study.id,
        "clock": options.clock,
        "step_s": shoal.models.step_s,
        "every_s": options.every_s,
        "end": _finite(study.end),
        "centre": [world.projection.lon, world.projection.lat],
        "tiles": tiles and tiles.url,
        "credits": list(dict.fromkeys(filter(None, [*_credits(study), tiles and tiles.credit]))),
        "water": _water(world),
        "regions": [
            {"name": name, "rings": _outline(shape, world)} for name, shape in world.drawn_regions.items() if shape
        ],
        "limits": {key: shape and _outline(shape, world) for key, shape in study.limits._asdict().items()},
        "moorings": [
            {key: getattr(one, key) for key in ("receiver", "station", "zone", "lon", "lat")}
            | {"deployed": _finite(one.deployed), "recovered": _finite(one.recovered)}
            for one in study.sites
        ],
        "fish": [
            {key: getattr(fish, key) for key in ("id", "released", "lon", "lat", "group", "length_mm", "pings")}
            | {"tags": [code.tag for code in fish.codes], "ends": _finite(fish.ends), "mortal": mortal[fish.group]}
            for fish in (lane.fish for lane in shoal.lanes.values())
        ],
    }


def _finite(time: float) -> float | None:
    return time if math.isfinite(time) else None


@lru_cache(1)
def _water(world: World) -> Rings | None:
    return None if world.water.polygon is None else _outline(world.water.polygon, world)


def _outline(shape: shapely.Geometry, world: World) -> Rings:
    tolerance = min(world.water.cell_m / 4, 2.0)
    simpler = shapely.simplify(shape, tolerance, preserve_topology=False)
    while shapely.get_num_coordinates(simpler) > MAX_SHORE_POINTS:
        tolerance *= 2
        simpler = shapely.simplify(shape, tolerance, preserve_topology=False)
    # A long edge that is straight here is a curve on the map.
    return rings(shapely.segmentize(simpler, 10_000), world.projection)


def _credits(study: Study) -> list[str]:
    """The `attribution` of each GeoJSON file that the map is made from."""
    settings, found = study.settings, []
    for source in filter(None, (settings.water, settings.land, settings.regions)):
        content = study.files.contents.get(source.file, b"")
        with suppress(ValueError, AttributeError):
            if b'"attribution"' in content and isinstance(credit := json.loads(content).get("attribution"), str):
                found.append(credit)
    return found
