"""The places that are asked about, and one fish's paths among them."""

import logging
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from livetrack.analysis.drawn import Drawn
from livetrack.analysis.season.options import SeasonOptions
from livetrack.analysis.zones import Zones
from livetrack.errors import InputError
from livetrack.formats.gis import read_map
from livetrack.kernels.arrays import FATE_ALIVE, FATE_LEFT, Array
from livetrack.kernels.streams import fish_key
from livetrack.study.files import StudyFiles
from livetrack.study.maps import MAX_EXTENT_M, map_source
from livetrack.study.settings import MapFile
from livetrack.study.study import Study
from livetrack.times import DAY, HOUR, format_time

logger = logging.getLogger(__name__)

MAX_AREAS = 200
STUDY, ZONE, AREA, FATE = "study", "zone", "area", "fate"


class Place(NamedTuple):
    kind: str
    name: str


EVERYWHERE, GONE, DIED = Place(STUDY, "study area"), Place(FATE, "left"), Place(FATE, "dead")


class Places:
    """The whole study area, the zones, and polygons: the study's regions and those of a file. Polygons may overlap."""

    def __init__(self, study: Study, file: Path | None) -> None:
        self.zones = Zones(study)
        regions, asked = study.world.drawn_regions, _read_areas(study, file) if file else {}
        for name in sorted(regions.keys() & asked.keys()):
            logger.warning("%s: its area %r takes the place of the study's region of that name", file, name)
        # Copies, since preparing changes a shape and the study's are shared.
        self.areas = {name: shapely.from_wkb(shape.wkb) for name, shape in (regions | asked).items()}
        shapely.prepare(list(self.areas.values()))
        self.all = [EVERYWHERE, *(Place(ZONE, name) for name in self.zones.names)]
        self.all += [Place(AREA, name) for name in self.areas]


def _read_areas(study: Study, file: Path) -> dict[str, shapely.Geometry]:
    source = map_source(StudyFiles(file.parent), MapFile(file=file.name))
    parts: dict[str, list[shapely.Geometry]] = {}
    for number, feature in enumerate(features := read_map(source).features, 1):
        if shapely.get_dimensions(feature.shape) < 2:
            raise InputError(f"{feature.where}: an area is a polygon; give a point or a line a buffer in a GIS")
        shape = study.world.projection.shape_to_metres(feature.shape)
        if not np.abs(shape.bounds).max() <= MAX_EXTENT_M:
            raise InputError(f"{feature.where}: it is far outside the study; look for a swapped lon and lat")
        shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
        if shape.is_empty or study.world.water.clip(shape).is_empty:
            raise InputError(f"{feature.where}: it holds none of the study's water")
        named = {str(key).lower(): value for key, value in feature.properties.items()}.get("name")
        unnamed = f"{file.stem} {number}" if len(features) > 1 else file.stem
        name = unnamed if named in (None, "") else str(named)
        parts.setdefault(name, []).append(shape)
        if len(parts) > MAX_AREAS:
            raise InputError(f"{feature.where}: a file may have at most {MAX_AREAS} areas; give some the same name")
    if not parts:
        raise InputError(f"{source.name}: it has no polygons")
    return {name: shapely.union_all(shapes) for name, shapes in parts.items()}


class Journey:
    """One fish's drawn paths. A leg runs from one row to the next, and arrays are [row or leg, path]."""

    def __init__(self, study: Study, places: Places, options: SeasonOptions, drawn: Drawn) -> None:
        self.drawn, self.places, self.fish = drawn, places, study.fish[drawn.fish]
        self.alive, self.zone = drawn.fate == FATE_ALIVE, places.zones.at(drawn.x, drawn.y)
        self.leg_h = np.diff(drawn.times)[:, None] / HOUR
        self.in_period = np.diff(drawn.times.clip(options.start, options.end))[:, None] / HOUR / self.leg_h
        self.group = self._group(options.split)
        self.groups = [None, self.group] if self.group else [None]  # None stands for all the fish
        dates, self._first_legs = np.unique(drawn.times[:-1] // DAY, return_index=True)
        self.dates: list[int] = dates.tolist()
        # When in a leg a path crosses a border is not known, and that belongs in the intervals too.
        rng = np.random.default_rng(fish_key(study.settings.filter.seed, drawn.fish)[:2])
        self.crossing = rng.random(self.alive[1:].shape, np.float32)
        self._within: dict[Place, Array] = {}

    def within(self, place: Place) -> Array:
        """Whether each path is there, alive or dead."""
        if place not in self._within:
            self._within[place] = self._find(place)
        return self._within[place]

    def stays(self) -> Iterator[tuple[Place, Array]]:
        """Each place, with the hours of each leg that are spent alive there."""
        for place in self.places.all:
            there = self.within(place) & self.alive
            yield place, self.leg_h * (self.crossing * there[:-1] + (1 - self.crossing) * there[1:])

    def by_date(self, legs: Array) -> Array:
        """Sums over the legs of each UTC date."""
        return np.add.reduceat(legs, self._first_legs) if len(legs) else legs

    @cached_property
    def to_go_m(self) -> Array:
        return np.where(self.within(GONE), 0, self.places.zones.to_go_m(self.drawn.x, self.drawn.y))

    def _find(self, place: Place) -> Array:
        if place.kind == ZONE:
            return self.zone == self.places.zones.names.index(place.name)
        if place.kind == AREA:
            return shapely.contains_xy(self.places.areas[place.name], self.drawn.x, self.drawn.y)
        left = self.drawn.fate == FATE_LEFT
        return {EVERYWHERE: ~left, GONE: left, DIED: ~left & ~self.alive}[place]

    def _group(self, split: float | None) -> str | None:
        if split is None:
            return self.fish.group
        if self.drawn.heard.is_empty():
            return None
        return f"heard {'before' if self.drawn.heard['time'][0] < split else 'from'} {_brief(split)}"


def _brief(time: float) -> str:
    return format_time(time).removesuffix("T00:00:00Z")
