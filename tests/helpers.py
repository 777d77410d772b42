"""Small studies, laid out in metres around a fixed point."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import shapely
import tomli_w

import livetrack
from livetrack.kernels.choosing import choose_backend
from livetrack.study.logs import read_logs
from livetrack.times import format_time, to_datetime
from livetrack.tracking.archive import Archive
from livetrack.tracking.follower import Plan
from livetrack.tracking.replay import replay_fish
from livetrack.tracking.workers import ignore_progress
from livetrack.world.projection import Projection

SHARED = Path(__file__).resolve().parents[2] / "shared"
PLANE = Projection(10, 60)
T0 = 1_714_521_600  # 2024-05-01T00:00:00Z
HOUR = 3600


def at(seconds):
    return to_datetime(T0 + seconds)


def iso(seconds):
    return format_time(T0 + seconds)


def place(x, y):
    return dict(zip(("lon", "lat"), PLANE.to_degrees(x, y), strict=True))


def xy(row):
    return np.array(PLANE.to_metres(row.lon, row.lat))


def write_table(path, rows, columns=()):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys([*columns, *(key for row in rows for key in row)])))
        writer.writeheader()
        writer.writerows(rows)


def read_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def receiver(name, x, y, **more):
    return {"receiver": name, **place(x, y), **more}


def fish(name="F", x=0, y=0, tag="T", released=0, **more):
    return {"fish": name, "tag": tag, "released": iso(released), **place(x, y), **more}


def pings(name, *seconds, tag="T", **more):
    return [{"time": iso(time), "receiver": name, "tag": tag, **more} for time in seconds]


def write_shapes(path, shapes):
    """Each shape is in metres, alone or paired with its properties."""
    pairs = [shape if isinstance(shape, tuple) else (shape, {}) for shape in shapes]
    features = [
        {"type": "Feature", "properties": about, "geometry": PLANE.shape_to_degrees(shape).__geo_interface__}
        for shape, about in pairs
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def write_study(folder, receivers=(), fishes=None, detections=(), water=None, hours=None, **settings):
    folder.mkdir(exist_ok=True)
    write_table(folder / "receivers.csv", receivers, ("receiver", "lon", "lat"))
    write_table(folder / "fish.csv", fishes or [fish()])
    write_table(folder / "detections.csv", detections, ("time", "receiver", "tag"))
    settings = {"id": "test", "detections": ["detections.csv"], **settings}
    settings["filter"] = {"particles": 2000, **settings.get("filter", {})}
    if water is not None:
        write_shapes(folder / "water.geojson", [water] if isinstance(water, shapely.Geometry) else water)
        settings["water"] = "water.geojson"
        settings["filter"].setdefault("cell_m", 16)
    if hours is not None:
        settings["end"] = at(hours * HOUR)
    (folder / "study.toml").write_text(tomli_w.dumps(settings))
    return folder


def archive_of(folder, loggers=False, **options):
    study = livetrack.load_study(folder, **options)
    return Archive(study, read_logs(study), choose_backend("cpu"), loggers)


def replay(folder, name="F", every_s=HOUR, **options):
    return replay_fish(archive_of(folder, **options), Plan(every_s), name, ignore_progress)


def live(outputs):
    """Live rows by their seconds after T0."""
    return {round(row.time.timestamp() - T0): row for _, row in outputs.live}


def command(*arguments):
    return [sys.executable, "-m", "livetrack", *map(str, arguments)]


def run(*arguments, status=0, **options):
    done = subprocess.run(command(*arguments), capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def assert_within_monte_carlo_error(replicates, exact, slack=0.0):
    """The mean of independent runs is within five standard errors of the exact answer, plus a stated bias."""
    replicates = np.asarray(replicates, float)
    error = np.abs(replicates.mean(axis=0) - exact)
    allowed = 5 * replicates.std(axis=0, ddof=1) / np.sqrt(len(replicates)) + slack
    assert (error <= allowed).all(), f"off by {error}, where {allowed} is allowed"
