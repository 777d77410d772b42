"""A simulated smolt run on the real coast and receiver array of Nordfjord."""

import csv
import json
from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import tomli_w
from pyproj import Transformer

from livetrack.errors import InputError
from livetrack.formats.writing import make_folder, write_csv
from livetrack.records import Detection
from livetrack.study.files import STUDY_FILE
from livetrack.study.study import load_study
from livetrack.times import HOUR, to_datetime, to_seconds
from livetrack_simulators.receivers import MAX_DELAY_S, MIN_DELAY_S, Array, Ping
from livetrack_simulators.smolts import TICK_S, Smolts

START = to_seconds(datetime(2017, 5, 1, 18, tzinfo=UTC))
_SEA, _RELEASE, _RIVER_MOUTH = (4.93, 61.93), (6.79737, 61.91735), (6.7130, 61.9005)
_RANGE_M, _RIVER_RANGE_M = 220, 100
_NO_GO = ((6.655, 61.872, 6.667, 61.877), (6.525, 61.827, 6.537, 61.834), (6.25, 61.850, 6.27, 61.8545))  # invented


class SmoltRun:
    """Writes a study to an empty folder, and then swims its fish tick by tick."""

    def __init__(
        self, folder: Path, *, seed: int, fish: int, days: float, logged: bool, guidance: dict[str, Any] | None = None
    ) -> None:
        """With keys for `guidance`, the study has no-go areas too, and a range that falls with speed."""
        if any(make_folder(folder).iterdir()):
            raise InputError(f"{folder}: it is not empty, and a simulation would write over what is there")
        rng = np.random.default_rng(seed)
        self.end, self.time = START + round(days * 24) * HOUR, START
        released = START + HOUR * np.floor(np.linspace(0, min(48, days * 6), fish) * (np.arange(fish) >= fish // 4))
        length_mm = rng.normal(140, 12, fish).round()
        self.names = [f"S{n + 1:03}" for n in range(fish)]
        tags = [f"A69-1303-{3001 + n}" for n in range(fish)]
        _write_site(folder, self.end, logged, guidance)
        write_csv(
            folder / "fish.csv",
            ("fish", "tag", "released", "lon", "lat", "length_mm", "min_delay_s", "max_delay_s"),
            (
                (name, tag, to_datetime(time), *_RELEASE, int(length), MIN_DELAY_S, MAX_DELAY_S)
                for name, tag, time, length in zip(self.names, tags, released, length_mm, strict=True)
            ),
        )
        self.study = load_study(folder)
        world = self.study.world
        start, sea, mouth = (
            complex(*world.water.place(*world.projection.to_metres(*place))) for place in (_RELEASE, _SEA, _RIVER_MOUTH)
        )
        self._smolts = Smolts(world.water, start, sea, mouth, released, length_mm / 1000, rng)
        self.array = Array(self.study, tags, START, rng)
        self.sent: list[Ping] = []  # in the last `swim`

    def swim(self, seconds: float) -> list[Detection]:
        heard, self.sent, until = [], [], min(self.time + seconds, self.end)
        while self.time < until:
            self.time += TICK_S
            self._smolts.advance(self.time)
            heard += self.array.listen(self.time, self._smolts.position, self._smolts.present(self.time - TICK_S))
            self.sent += self.array.sent
        return heard

    def truth(self) -> Iterator[tuple[str, datetime, float, float, int]]:
        """Fish, time, lon, lat and whether alive, for those that are released and not yet at sea."""
        smolts = self._smolts
        lon, lat = self.study.world.projection.to_degrees(smolts.position.real, smolts.position.imag)
        for n in np.flatnonzero(smolts.present(self.time)):
            yield (self.names[n], to_datetime(self.time), round(lon[n], 6), round(lat[n], 6), int(smolts.alive[n]))


def simulate(folder: Path, *, seed: int, fish: int, days: float) -> None:
    run = SmoltRun(folder, seed=seed, fish=fish, days=days, logged=True)
    heard, truth = [], list(run.truth())
    while run.time < run.end:
        heard += run.swim(HOUR)
        truth += run.truth()
    make_folder(folder / "truth")
    write_csv(folder / "truth" / "positions.csv", ("fish", "time", "lon", "lat", "alive"), sorted(truth))
    for name, detections in (("detections.csv.gz", heard), ("truth/false-detections.csv", run.array.false)):
        write_csv(folder / name, ("time", "receiver", "tag"), ((one.time, one.receiver, one.tag) for one in detections))


def _write_site(folder: Path, end: float, logged: bool, guidance: dict[str, Any] | None) -> None:
    data = files("livetrack_simulators") / "data"
    for name in ("water.geojson", "NOTICE.md"):
        (folder / name).write_bytes((data / name).read_bytes())
    to_degrees, receivers = Transformer.from_crs(32632, 4326, always_xy=True), []
    for row in csv.DictReader((data / "receivers.csv").read_text("utf-8").splitlines()):
        lon, lat = to_degrees.transform(float(row["easting"]), float(row["northing"]))
        range_m = _RIVER_RANGE_M if row["zone"] == "River" else None
        receivers.append((row["receiver"], row["station"], round(lon, 6), round(lat, 6), row["zone"], range_m))
    write_csv(folder / "receivers.csv", ("receiver", "station", "lon", "lat", "zone", "range_m"), receivers)
    settings = {
        "id": "nordfjord-simulated",
        "name": "A simulated smolt run in Nordfjord",
        "receivers": "receivers.csv",
        "fish": "fish.csv",
        "detections": ["detections.csv.gz"] if logged else [],
        "water": "water.geojson",
        "end": to_datetime(end),
        "movement": {"preset": "smolt", "destination": {"lon": _SEA[0], "lat": _SEA[1]}},
        "detection": {"range_m": _RANGE_M},
    }
    if guidance is not None:
        no_go = shapely.multipolygons([shapely.box(*corners) for corners in _NO_GO])
        (folder / "no-go.geojson").write_text(json.dumps(no_go.__geo_interface__), "utf-8")
        settings["detection"] = {"range_m": _RANGE_M, "half_range_speed_m_s": 3}
        settings["guidance"] = {"no_go": "no-go.geojson"} | guidance
    (folder / STUDY_FILE).write_text(tomli_w.dumps(settings), "utf-8")
