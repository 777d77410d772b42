"""The files that `smooth` writes."""

import json
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from livetrack.analysis.comparison import Comparison
from livetrack.analysis.densities import write_densities
from livetrack.analysis.occupancy import Occupancy
from livetrack.analysis.paths import most_probable
from livetrack.analysis.whole_track import WholeTrack, under_draws
from livetrack.formats.writing import as_text, csv_writer, make_folder, replacing, safe_name
from livetrack.kernels.arrays import Array
from livetrack.models.movement import World
from livetrack.times import DAY
from livetrack.tracking.archive import Archive, Cores
from livetrack.tracking.estimates import TRACK_COLUMNS, Estimate
from livetrack.tracking.follower import Plan
from livetrack.tracking.history import Shelf
from livetrack.tracking.outputs import Outputs
from livetrack.tracking.replay import unused_rows, write_findings
from livetrack.tracking.workers import Failure, OnProgress
from livetrack.world.routes import through_water

ROWS_IN_A_PERIOD = 24
MOST_PROBABLE = "most probable"
_FORWARD_SHARE = 0.9


@dataclass(frozen=True, kw_only=True)
class SmoothOptions:
    out: Path
    every_s: int
    period_s: int | None = None
    paths: int = 10
    draws: Sequence[dict[str, Any]] = ()  # changes to the study's parameters, to average over


class _Smoothed(NamedTuple):
    rows: list[Estimate]
    paths_csv: str
    paths: list[str]  # GeoJSON features
    regions: list[str]
    files: dict[str, bytes]  # the fish's own, by their place in the output folder
    outputs: Outputs


def write_smooth(
    archive: Archive, options: SmoothOptions, fish: Sequence[str] | None, workers: Cores, on_progress: OnProgress
) -> list[Failure]:
    out, names = options.out, archive.released(fish)
    make_folder(out / "densities")
    failures, events, flagged = [], [], []
    with ExitStack() as files:
        write_rows = files.enter_context(csv_writer(out / "smooth.csv", TRACK_COLUMNS))
        paths_file = files.enter_context(replacing(out / "paths.csv"))
        paths_csv = files.enter_context(paths_file.open("w", encoding="utf-8", newline=""))
        paths_csv.write("fish,path,time,lon,lat\n")
        write_paths = files.enter_context(_features(out / "paths.geojson"))
        write_regions = files.enter_context(_features(out / "regions.geojson"))
        job = partial(_smooth_fish, archive, options, Shelf(folder=out))
        for result in archive.each_fish(job, names, workers, on_progress, len(options.draws) or 1):
            if isinstance(result, Failure):
                failures.append(result)
                continue
            write_rows(row.row() for row in result.rows)
            paths_csv.write(result.paths_csv)
            write_paths(result.paths)
            write_regions(result.regions)
            for place, contents in result.files.items():
                make_folder((out / place).parent)
                with replacing(out / place) as partial_file:
                    partial_file.write_bytes(contents)
            flagged += result.outputs.flagged()
            events += [event for _, event in result.outputs.events]
    write_findings(out, flagged, events, unused_rows(archive.study, archive.logs, archive.end, fish))
    return failures


def _smooth_fish(
    archive: Archive, options: SmoothOptions, shelf: Shelf, name: str, on_progress: OnProgress
) -> _Smoothed:
    study, archives = archive.study, under_draws(archive, options.draws)
    plan = Plan(options.every_s, live=False, shelf=shelf)
    track = WholeTrack(
        archives, study.fish[name], plan, options.paths, lambda share: on_progress(_FORWARD_SHARE * share)
    )
    period_s = options.period_s or min(ROWS_IN_A_PERIOD * options.every_s, max(DAY, options.every_s))
    occupancy = Occupancy(name, study.world, period_s, options.every_s)
    comparison = Comparison(archive, study.fish[name], options.every_s)
    rows, times, places = [], [], []
    for time, sample, here in track.backward():
        comparison.add(time, sample)
        rows.append(track.estimate(time, sample))
        occupancy.add(time, sample)
        times.append(time)
        places.append(here[:2])
    ordered = np.array(places[::-1])
    best = track.best_lineage(times[::-1]) if study.movement().preset == "liu" else None
    tables = list(_paths(study.world, np.array(times[::-1]), ordered, best, options.paths))
    text = "".join(
        table.select(pl.lit(as_text(name)).alias("fish"), pl.all()).write_csv(include_header=False) for table in tables
    )
    regions = [json.dumps(feature, separators=(",", ":")) for feature in occupancy.regions()]
    lines = [_line(name, table) for table in tables if len(table) > 1]
    files = _own_files(name, study.world, occupancy, comparison, shelf)
    on_progress(1 - _FORWARD_SHARE)
    return _Smoothed(rows[::-1], text, lines, regions, files, track.outputs)


def _own_files(fish: str, world: World, occupancy: Occupancy, comparison: Comparison, shelf: Shelf) -> dict[str, bytes]:
    """They go back as results, since a worker may be on another machine."""
    with tempfile.TemporaryDirectory(prefix="livetrack-", dir=shelf.folder) as scratch:
        folder, name = Path(scratch), safe_name(fish)
        write_densities(make_folder(folder / "densities") / f"{name}.nc", fish, occupancy.periods(), world.projection)
        comparison.write(folder / "sensors", name)
        return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.glob("*/*")}


def _paths(world: World, times: Array, places: Array, best: Array | None, count: int) -> Iterator[pl.DataFrame]:
    if len(times) == 0:
        return
    ways = {MOST_PROBABLE: most_probable(places) if best is None else best}
    ways |= {str(n + 1): places[:, :, n].T for n in range(count)}
    for label, (x, y) in ways.items():
        if (inside := np.isfinite(x)).any():
            x, y, place = through_water(world.water, x[inside], y[inside])
            lon, lat = world.projection.to_degrees(x, y)
            seconds = np.interp(place, np.arange(inside.sum()), times[inside]).round().astype(int)
            time = pl.from_epoch(pl.Series(seconds)).dt.strftime("%Y-%m-%dT%H:%M:%SZ")
            yield pl.DataFrame({"path": label, "time": time, "lon": lon.round(6), "lat": lat.round(6)})


def _line(fish: str, table: pl.DataFrame) -> str:
    about = {"fish": fish, "path": table["path"][0], "start": table["time"][0], "end": table["time"][-1]}
    points = table.select("lon", "lat").to_numpy()
    geometry = {"type": "LineString", "coordinates": points.tolist()}
    if len(cuts := np.flatnonzero(np.abs(np.diff(points[:, 0])) > 180) + 1):  # at the date line, as GeoJSON asks
        parts = [part.tolist() for part in np.split(points, cuts)]
        parts = [part if len(part) > 1 else part * 2 for part in parts]  # a line needs two points
        geometry = {"type": "MultiLineString", "coordinates": parts}
    return json.dumps({"type": "Feature", "properties": about, "geometry": geometry}, separators=(",", ":"))


@contextmanager
def _features(path: Path) -> Iterator[Callable[[list[str]], None]]:
    with replacing(path) as partial_file, partial_file.open("w", encoding="utf-8") as file:
        separator = ""

        def write(features: list[str]) -> None:
            nonlocal separator
            for feature in features:
                file.write(f"{separator}\n{feature}")
                separator = ","

        file.write('{"type":"FeatureCollection","features":[')
        yield write
        file.write("\n]}\n")
