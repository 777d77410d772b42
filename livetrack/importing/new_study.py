"""Writing a new study."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import shapely
import tomli_w

from livetrack.errors import InputError
from livetrack.formats.frames import write_frame
from livetrack.formats.gis import read_map
from livetrack.formats.writing import make_folder, replacing, write_csv
from livetrack.importing import animals, deployments
from livetrack.importing.export import Export, read_export
from livetrack.study.files import STUDY_FILE, StudyFiles
from livetrack.study.maps import map_source
from livetrack.study.settings import STUDY_FORMAT, MapFile, Settings
from livetrack.times import parse_duration

RECEIVERS_FILE, FISH_FILE, LOGS_FOLDER = "receivers.csv", "fish.csv", "detections"
_TIMES = ("deployed", "recovered", "released", "expires", "recaptured")
_STEPS = ("5min", "10min", "20min", "30min", "1h")
_STEPS_OF_A_TRACK = 50_000
_SHARE_AFLOAT, _ASHORE_DEGREES = 0.8, 0.015

_TEMPLATE = """\
{keys}
{hints}
[movement]
# Without a destination, fish are taken to wander. If yours migrate, as smolts do to the sea, remove the # from the
# next line and give the place that they head for, beyond the last receivers.
# destination = {{ lon = 4.93, lat = 61.93 }}
speed_m_s = 0.2  # a guess at the typical speed; `livetrack fit` estimates it

[detection]
range_m = 300  # a guess at where half as many pings are heard as close by

[filter]
step = "{step}"
"""
_HINTS = {
    "detections": '# detections = ["logs/*.csv"]  # receivers\' logs in any known layout; none in a live study',
    "water": '# water = "water.geojson"  # or land = "land.shp"; `livetrack coast` makes the sea for any coast',
    "timezone": '# timezone = "Europe/Oslo"  # for times without a zone',
}


def write_blank(folder: Path, options: dict[str, Any]) -> None:
    _claim(folder, options)
    make_folder(folder)
    write_csv(folder / RECEIVERS_FILE, deployments.COLUMNS, [])
    write_csv(folder / FISH_FILE, animals.COLUMNS, [])
    _write_settings(folder, options, _STEPS[0])


def write_imported(folder: Path, source: Path, options: dict[str, Any]) -> list[str]:
    """`options` are keys of study.toml that say how to read the export. Returns what was read and assumed."""
    settings = _claim(folder, options)
    export = read_export(source, settings.reading(source))
    if export.has_local_times and "timezone" not in options:
        export.notes.append(
            "actel's times of release and deployment are local, and were taken as UTC; "
            "if they are not, import again with --timezone"
        )
    listed = deployments.listed_deployments(export)
    fish = animals.fish_table(export, listed)
    receivers = deployments.receivers_table(export, listed, fish)
    make_folder(folder)
    keys: dict[str, Any] = {"detections": _copy_logs(export.logs, source, folder)}
    keys |= _adopt_map(export, pl.concat([one.select("lon", "lat") for one in (receivers, fish)]), folder)
    for name, rows in ((RECEIVERS_FILE, receivers), (FISH_FILE, fish)):
        used = [column.name for column in rows if column.count() or column.name in ("lon", "lat") or rows.is_empty()]
        with replacing(folder / name) as partial, partial.open("wb") as stream:
            write_frame(stream, rows.select(used), _TIMES)
    if (step := _choose_step(fish, export)) != _STEPS[0]:
        export.notes.append(f"the tracks are long, so the step is {step}; `replay --every 1d` is much the quickest")
    _write_settings(folder, keys | options, step)
    return export.notes


def _claim(folder: Path, options: dict[str, Any]) -> Settings:
    for name in (STUDY_FILE, RECEIVERS_FILE, FISH_FILE):
        if (folder / name).exists():
            raise InputError(f"{folder}: it has a {name} already; choose a new folder")
    return Settings.read({"id": "new", "timezone": "UTC"} | options, "the options")


def _write_settings(folder: Path, keys: dict[str, Any], step: str) -> None:
    keys = {"format": STUDY_FORMAT, "id": folder.resolve().name[:128] or "study", **keys}
    hints = [hint for key, hint in _HINTS.items() if key not in keys and not (key == "water" and "land" in keys)]
    text = _TEMPLATE.format(keys=tomli_w.dumps(keys).rstrip(), hints="".join(f"{one}\n" for one in hints), step=step)
    with replacing(folder / STUDY_FILE) as partial:
        partial.write_text(text, "utf-8")


def _copy_logs(logs: list[Path], source: Path, folder: Path) -> list[str]:
    """The logs are copied as they are, unless they are in the study's folder already."""
    if all(log.resolve().is_relative_to(folder.resolve()) for log in logs):
        return [log.resolve().relative_to(folder.resolve()).as_posix() for log in logs]
    for log in logs:
        within = log.relative_to(source).parts or (log.name,)
        _copy(log, folder.joinpath(LOGS_FOLDER, *(within[1:] if within[0] == LOGS_FOLDER and within[1:] else within)))
    return [f"{LOGS_FOLDER}/**/*"]


def _copy(source: Path, target: Path) -> None:
    if target.exists():
        if not target.samefile(source):
            raise InputError(f"{target} exists already; choose a new folder")
    else:
        shutil.copyfile(source, make_folder(target.parent) / target.name)


def _adopt_map(export: Export, places: pl.DataFrame, folder: Path) -> dict[str, str]:
    """The map in the export that puts most of the study's places in water, and none far from it."""
    points, candidates = shapely.points(places.drop_nulls().unique().to_numpy()), []
    for path in export.maps if len(points) else ():
        files = StudyFiles(path.parent)
        try:
            shapes = np.array([one.shape for one in read_map(map_source(files, MapFile(file=path.name))).features])
        except InputError as error:
            if path.suffix.lower() != ".zip":  # which more often holds tables
                export.notes.append(f"a map is not used: {error}")
            continue
        if len(shapes) and (shapely.get_dimensions(shapes) == 2).all():
            area = shapely.union_all(shapely.make_valid(shapes))
            inside = shapely.contains(area, points)
            key, afloat = ("water", inside) if inside.mean() > 0.5 else ("land", ~inside)
            shore = shapely.distance(area.boundary if area.boundary else area, points)
            fits = afloat.mean() >= _SHARE_AFLOAT and (shore[~afloat] < _ASHORE_DEGREES).all()
            if fits and shore.min() < _ASHORE_DEGREES:
                candidates.append((afloat.mean(), key == "water", key, path, files))
    if not candidates:
        export.notes.append("there is no map, so the water is open; add one, or run `livetrack coast` for the sea")
        return {}
    *_, key, path, files = max(candidates, key=lambda one: one[:2])
    for name in files.contents:
        _copy(files.folder / name, folder / name)
    export.notes.append(f"{path.name} is taken as the {key}")
    return {key: path.name}


def _choose_step(fish: pl.DataFrame, export: Export) -> str:
    """Tracks of years would take long in steps of minutes."""
    last = export.tables["detections"]["time"].max()
    usual_s = fish.select((pl.min_horizontal("expires", "recaptured", last) - pl.col("released")).median()).item()
    return next((step for step in _STEPS if (usual_s or 0) <= _STEPS_OF_A_TRACK * parse_duration(step)), _STEPS[-1])
