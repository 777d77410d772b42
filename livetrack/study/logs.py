"""The logs that a study names."""

import glob
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from livetrack.errors import InputError
from livetrack.formats.detections import DETECTION_COLUMNS, as_detections, as_positions, read_detections, read_positions
from livetrack.formats.tables import ROW, Table
from livetrack.records import Detection, Position
from livetrack.study.attribution import as_in_study
from livetrack.study.files import STUDY_FILE, read_bytes
from livetrack.study.study import Study

FILE = "file"
_TEXT = ("receiver", "tag", FILE)


@dataclass(frozen=True)
class Logs:
    """Each distinct row once, in order of logged time, with the `file` and `row` that it came from."""

    detections: pl.DataFrame
    positions: pl.DataFrame
    repeated: int
    warnings: tuple[str, ...]

    def records(self) -> Iterator[Detection | Position]:
        yield from as_detections(self.detections)
        yield from as_positions(self.positions)


def read_logs(study: Study) -> Logs:
    settings = study.settings
    heard = [
        read_detections(read_bytes(path), str(path), settings.reading(path))
        for path in _expand(study, settings.detections)
    ]
    tracks = [
        read_positions(read_bytes(path), str(path), settings.reading(path))
        for path in _expand(study, settings.receiver_tracks)
    ]
    detections = _combine(study, heard, DETECTION_COLUMNS)
    return Logs(
        detections=detections,
        positions=_combine(study, tracks, ("time", "receiver", "lon", "lat")),
        repeated=sum(len(table.rows) for table in heard) - len(detections),
        warnings=tuple(warning for table in heard + tracks for warning in table.warnings),
    )


def _expand(study: Study, patterns: list[str]) -> list[Path]:
    folder, paths = study.files.folder, []
    for pattern in patterns:
        matches = glob.iglob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 - it may be absolute
        names = [pattern] if (folder / pattern).is_file() else matches
        if not (found := sorted(folder / name for name in names if (folder / name).is_file())):
            raise InputError(f"{study.files.label(STUDY_FILE)}: no file matches {pattern!r}")
        paths += found
    return list(dict.fromkeys(paths))


def _combine(study: Study, tables: list[Table], columns: tuple[str, ...]) -> pl.DataFrame:
    schema = {name: pl.String if name in _TEXT else pl.Float64 for name in (*columns, FILE)} | {ROW: pl.Int64}
    parts = [
        as_in_study(study, table.rows).with_columns(pl.lit(table.name).alias(FILE)).select(*schema) for table in tables
    ]
    return pl.concat([pl.DataFrame(schema=schema), *parts]).unique(columns, keep="first").sort(columns)
