"""Finds the tables of an export by their content, and gathers those of each kind."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from livetrack.errors import InputError
from livetrack.formats.gis import MAP_SUFFIXES
from livetrack.formats.places import Reading, in_degrees
from livetrack.formats.sheets import HIDDEN, MAKERS_OWN, TABLE_SUFFIXES, UnknownLayoutError
from livetrack.formats.tables import Layout, Table, read_tables
from livetrack.importing import layouts

MAX_FILES = 20_000
_NAMED = 8

ABOUT_A_FISH = ("group", "length_mm", "weight_g", "sensor", "slope", "intercept")
_DETECTIONS = ("time", "receiver", "tag", "station", "array", "site_lon", "site_lat", "fish", "released")
_KINDS = {
    "detections": (layouts.DETECTIONS, (*_DETECTIONS, "release_lon", "release_lat", *ABOUT_A_FISH)),
    "deployments": (layouts.DEPLOYMENTS, ("receiver", "station", "lon", "lat", "deployed", "recovered", "array")),
    "stations": (layouts.STATIONS, ("station", "lon", "lat", "array", "zone", "range_m", "status")),
    "animals": (
        layouts.ANIMALS,
        ("fish", "tag", "space", "released", "station", "lon", "lat", "expires", "recaptured", *ABOUT_A_FISH),
    ),
    "tags": (layouts.TAGS, ("tag", "expires", "sensor", "slope", "intercept", "min_delay_s", "max_delay_s")),
    "measurements": (layouts.MEASUREMENTS, ("fish", "length_mm", "weight_g")),
}


@dataclass
class Export:
    """`tables` has one for each kind, even if it is empty. `notes` say what was read, and what was assumed."""

    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    logs: list[Path] = field(default_factory=list)
    maps: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    has_local_times: bool = False

    def note(self, names: Sequence[object] | pl.Series, text: str) -> None:
        """About some fish, receivers or files, if there are any."""
        if distinct := list(dict.fromkeys(map(str, names))):
            more = f" and {len(distinct) - _NAMED:,} more" if len(distinct) > _NAMED else ""
            self.notes.append(f"{text}: {', '.join(distinct[:_NAMED])}{more}")


def read_export(source: Path, reading: Reading) -> Export:
    export, unknown = Export(), {}
    kind_of = {layout.name: kind for kind, (own, _) in _KINDS.items() for layout in own}
    known: list[Layout] = [layout for own, _ in _KINDS.values() for layout in own]
    parts = {kind: [_with_columns(pl.DataFrame(), columns)] for kind, (_, columns) in _KINDS.items()}
    files_by_layout: dict[str, list[str]] = {}
    paths = _files(source)
    export.maps = [path for path in paths if path.suffix.lower() in MAP_SUFFIXES]
    makers_own = [path for path in paths if path.suffix.lower() in MAKERS_OWN]
    for path in paths:
        if path != source and path.suffix.lower() not in (*TABLE_SUFFIXES, ".zip"):
            continue
        try:
            tables = read_tables(path, str(path), known, reading.calendar, encoding=reading.encoding)
        except UnknownLayoutError as error:
            unknown[path] = error
            continue
        for table in tables:
            kind = kind_of[table.layout]
            rows = _stations_in_degrees(table, reading) if kind == "stations" else table.rows
            parts[kind].append(_with_columns(rows, _KINDS[kind][1]))
            if kind == "detections" and path not in export.logs[-1:]:
                export.logs.append(path)
            export.notes += table.warnings
            export.has_local_times |= table.layout.startswith("actel")
            files_by_layout.setdefault(table.layout or "a table of detections", []).append(path.name)
    if not export.logs:
        raise InputError(f"{source}: no detections were found{_likely_cause(makers_own, unknown)}")
    for layout, names in files_by_layout.items():
        export.note(names, f"read as {layout}")
    export.note([path.name for path in unknown], "not used")
    export.note([path.name for path in makers_own], "not read until they are exported as CSV from the maker's program")
    export.tables = {kind: pl.concat(frames) for kind, frames in parts.items()}
    return export


def _likely_cause(makers_own: list[Path], unknown: dict[Path, UnknownLayoutError]) -> str:
    if makers_own:
        path = makers_own[0]
        return f"; only {MAKERS_OWN[path.suffix.lower()]} reads {path.name}, so export it from there as CSV"
    if unknown:
        return f"; {unknown[min(unknown, key=lambda path: ('det' not in path.name.lower(), -path.stat().st_size))]}"
    return ""


def _files(source: Path) -> list[Path]:
    if not source.exists():
        raise InputError(f"{source}: there is no such file or folder")
    paths = [] if source.is_dir() else [source]
    for folder, folders, names in os.walk(source):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__")))
        paths += [Path(folder, name) for name in sorted(names) if not name.startswith(HIDDEN)]
        if len(paths) > MAX_FILES:
            raise InputError(f"{source}: it has more than {MAX_FILES:,} files; name the export's own folder")
    return paths


def _with_columns(rows: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    kinds = {name: pl.String if layouts.kind_of(name) in ("id", "text") else pl.Float64 for name in columns}
    absent = (
        pl.repeat(None, len(rows), dtype=kinds[name], eager=True).alias(name) for name in columns if name not in rows
    )
    return rows.with_columns(absent).select(pl.col(name).cast(kind) for name, kind in kinds.items())


def _stations_in_degrees(table: Table, reading: Reading) -> pl.DataFrame:
    return in_degrees(table, reading.crs, required=True, swapped=reading.swapped).rows
