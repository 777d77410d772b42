"""A study's ocean files, and the water that they give when it has no map of its own."""

import glob
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from livetrack.models.movement import World
from livetrack.models.presets import PRESETS
from livetrack.models.sea import Sea
from livetrack.ocean.bathymetry import open_bathymetry
from livetrack.ocean.coverage import check_places
from livetrack.ocean.fields import open_field
from livetrack.ocean.grids import open_mesh
from livetrack.ocean.mesh import Mesh, unwrap
from livetrack.ocean.netcdf import find_files
from livetrack.ocean.outline import water_of
from livetrack.ocean.supplied import open_likelihood
from livetrack.ocean.tides import open_tides
from livetrack.ocean.windows import Bounds
from livetrack.study.files import STUDY_FILE, StudyFiles
from livetrack.study.fish import Fish
from livetrack.study.maps import drawn_regions, make_world, projection_around
from livetrack.study.receivers import Deployment
from livetrack.study.settings import OceanSettings, Settings, movement_parameters
from livetrack.world.projection import Projection
from livetrack.world.triangles import index_triangles
from livetrack.world.water import Water, choose_cell_m

_MARGIN, _ROUNDING = 10, 5  # degrees around a study's places, within which ocean files are read
_CELLS_ACROSS_A_TRIANGLE = 2

Stamp = tuple[Path, int, int]  # a file's time of change and its size stand for contents too large to compare


class Ocean(NamedTuple):
    """What to open. Equal ones give the same fields."""

    folder: Path
    settings: OceanSettings
    likelihoods: tuple[str, ...]
    bounds: Bounds
    water_at: tuple[float, float]
    stamps: tuple[Stamp, ...]

    def folders(self) -> set[Path]:
        """Those that change when a file that the study names is added, even in a new subfolder."""
        found = {path.parent for path, _, _ in self.stamps}
        for name in _names(self.settings, self.likelihoods):
            if (self.folder / name).is_file():
                continue
            # From the folder that holds the first wildcard, down to those that may hold the files.
            for pattern in (Path(name), *Path(name).parents):
                if not glob.has_magic(str(pattern)):
                    break
                matches = glob.glob(f"{pattern.parent}/", root_dir=self.folder, recursive=True)  # noqa: PTH207
                found.update(self.folder / match for match in matches)
        return found


def _names(own: OceanSettings, likelihoods: Sequence[str]) -> list[str]:
    return list(filter(None, [own.mesh, own.bathymetry, own.tides, *own.temperature, *own.salinity, *likelihoods]))


def find_ocean(settings: Settings, folder: Path, fish: Sequence[Fish]) -> Ocean | None:
    own, likelihoods = settings.ocean, tuple(sorted({one.likelihood for one in fish if one.likelihood}))
    if not fish or not (names := _names(own, likelihoods)):
        return None
    files = find_files([folder / name for name in names])
    stamps = tuple((path, path.stat().st_mtime_ns, path.stat().st_size) for path in files)
    places = [(one.lon, one.lat) for one in fish] + [one.recapture[1:3] for one in fish if one.recapture]
    return Ocean(folder, own, likelihoods, settings.bounds or _around(places), places[0], stamps)


def _around(places: list[tuple[float, float]]) -> Bounds:
    lon, lat = np.transpose(places)
    lon = unwrap(lon, lon[0])
    west, south = (_ROUNDING * math.floor((part.min() - _MARGIN) / _ROUNDING) for part in (lon, lat))
    east, north = (_ROUNDING * math.ceil((part.max() + _MARGIN) / _ROUNDING) for part in (lon, lat))
    return west, max(south, -90), east, min(north, 90)


@lru_cache(2)
def _open(ocean: Ocean) -> dict[str, Any]:
    """Cached, since a service reads its study again whenever a fish is released."""
    own, folder = ocean.settings, ocean.folder
    where: dict[str, Any] = {"mesh": own.mesh and folder / own.mesh, "bounds": ocean.bounds}
    fields: dict[str, Any] = {
        quantity: open_field([folder / name for name in names], quantity, variable=variable, **where)  # type: ignore[arg-type]
        for quantity, names, variable in (
            ("temperature", own.temperature, own.temperature_variable),
            ("salinity", own.salinity, own.salinity_variable),
        )
        if names
    }
    if own.bathymetry:
        fields["bathymetry"] = open_bathymetry(
            folder / own.bathymetry,
            variable=own.bathymetry_variable,
            positive=own.bathymetry_positive,
            water_at=[ocean.water_at],
            **where,
        )
    if own.tides:
        fields["tides"] = open_tides(folder / own.tides, **where)
    fields["likelihoods"] = {
        name: open_likelihood(folder / name, variable=own.likelihood_variable, **where) for name in ocean.likelihoods
    }
    return fields


@lru_cache(2)
def open_sea(ocean: Ocean, projection: Projection) -> Sea:
    return Sea(projection, **_open(ocean))


def check_cover(sea: Sea, fish: Sequence[Fish]) -> None:
    """A bathymetry that only limits the depths of acoustic tags need not cover all."""
    for source in sea.sources():
        places = {}
        supplied = source in sea.likelihoods.values()
        for one in fish:
            if source is sea.likelihoods.get(one.likelihood or "") or (one.sounds and not supplied):
                places[f"the release of fish {one.id!r}"] = one.lon, one.lat
                if one.recapture:
                    places[f"the recapture of fish {one.id!r}"] = one.recapture.lon, one.recapture.lat
        check_places(source, places)


def study_world(
    settings: Settings, files: StudyFiles, deployments: Sequence[Deployment], fish: Sequence[Fish], ocean: Ocean | None
) -> World:
    preset = PRESETS[movement_parameters(settings, None, files.label(STUDY_FILE)).preset]
    mapless = preset.knows_land and not (settings.water or settings.land)
    if ocean and mapless and (world := _ocean_world(ocean, settings.filter.cell_m)):
        regions = drawn_regions(settings, files, world.projection)
        return replace(world, drawn_regions=regions) if regions else world
    return make_world(settings, files, deployments, fish)


@lru_cache(2)
def _ocean_world(ocean: Ocean, cell_m: float | None) -> World | None:
    """The water within a model's mesh, or else where the bathymetry is below the surface."""
    own, chart = ocean.settings, _open(ocean).get("bathymetry")
    if own.mesh:
        name, mesh = str(ocean.folder / own.mesh), open_mesh(ocean.folder / own.mesh, bounds=ocean.bounds)
    elif chart:
        name, mesh = chart.name, chart.mesh
    else:
        return None
    if chart and mesh.gridded:
        mesh = chart.mesh
    projection = projection_around(mesh.lon, mesh.lat, name)
    shape = projection.shape_to_metres(water_of(mesh, chart.depth_m if chart and mesh.gridded else None))
    polygon = shape if shape.is_valid else shapely.make_valid(shape, method="structure", keep_collapsed=False)
    x, y = projection.to_metres(mesh.lon, mesh.lat)
    cell_m = cell_m or max(choose_cell_m(polygon), _spacing(mesh, x, y) / _CELLS_ACROSS_A_TRIANGLE)
    water = Water.bounded(polygon, cell_m)
    if mesh.gridded:
        return World(projection, water)
    return World(projection, water, outline=index_triangles(x, y, mesh.triangles))


def _spacing(mesh: Mesh, x: Any, y: Any) -> float:
    """The length of the mesh's shorter edges. Its coast has no finer detail."""
    first, second = mesh.triangles[:, 0], mesh.triangles[:, 1]
    return float(np.quantile(np.hypot(x[first] - x[second], y[first] - y[second]), 0.05))
