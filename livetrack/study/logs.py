"""The logs that a study names."""

import glob
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from livetrack.errors import InputError
from livetrack.formats.detections import (
    POSITION_COLUMNS,
    UNIT,
    as_detections,
    as_positions,
    read_detections,
    read_positions,
)
from livetrack.formats.merging import merge_detections
from livetrack.formats.tables import ROW, Table
from livetrack.formats.tag_codes import Identity, tag_identity
from livetrack.formats.vendors import RAW
from livetrack.records import Detection, Measurement, Position
from livetrack.study.archives import NO_ARCHIVES, read_archives
from livetrack.study.attribution import as_in_study
from livetrack.study.files import STUDY_FILE
from livetrack.study.study import Study
from livetrack.times import to_datetime


@dataclass(frozen=True)
class Logs:
    """Each record once, in order of logged time, with receivers and tags spelled as in the study's tables.

    Detections from files have the `file` and `row` that they came from.
    """

    detections: pl.DataFrame
    positions: pl.DataFrame
    repeated: int
    warnings: tuple[str, ...]
    layouts: tuple[str, ...] = ()  # of each table of detections that was read
    measurements: pl.DataFrame = field(default_factory=NO_ARCHIVES.clone)  # of archival tags, by tag and time

    def records(self) -> Iterator[Detection | Position | Measurement]:
        yield from as_detections(self.detections)
        yield from as_positions(self.positions)
        for tag, time, *values in self.measurements.iter_rows():
            yield Measurement(to_datetime(time), tag, *values)


def read_logs(study: Study) -> Logs:
    settings = study.settings
    heard = [
        table
        for path in _expand(study, settings.detections)
        for table in read_detections(path, str(path), settings.reading(path))
    ]
    tracks = [
        read_positions(path, str(path), settings.reading(path)) for path in _expand(study, settings.receiver_tracks)
    ]
    _refuse_shared_numbers(study, heard)
    warnings = [warning for table in heard + tracks for warning in table.warnings]
    layouts, count = tuple(table.layout for table in heard), sum(len(table.rows) for table in heard)
    detections = merge_detections(heard, {"receiver": study.receivers.name, "tag": study.tags.name})
    warnings += _uncalibrated(study, detections)
    positions = pl.DataFrame(schema=dict.fromkeys(POSITION_COLUMNS, pl.Float64) | {"receiver": pl.String})
    positions = pl.concat([positions, *(as_in_study(study, table.rows.drop(ROW)) for table in tracks)])
    measurements, doubts = read_archives(study)
    return Logs(
        detections=_as_sent(study, detections).drop(UNIT),
        positions=positions.unique().sort(POSITION_COLUMNS),
        repeated=count - len(detections),
        warnings=tuple(warnings + doubts),
        measurements=measurements,
        layouts=layouts,
    )


def _expand(study: Study, patterns: list[str]) -> list[Path]:
    folder, paths = study.files.folder, []
    for pattern in patterns:
        matches = glob.iglob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 - it may be absolute
        # Excel keeps a lock file beside a workbook that is open.
        names = [pattern] if (folder / pattern).is_file() else (one for one in matches if "~$" not in one)
        if not (found := sorted(folder / name for name in names if (folder / name).is_file())):
            raise InputError(f"{study.files.label(STUDY_FILE)}: no file matches {pattern!r}")
        paths += found
    return list(dict.fromkeys(paths))


def _refuse_shared_numbers(study: Study, tables: list[Table]) -> None:
    """A tag that the fish table gives only in part, such as a bare number, must fit one code in the logs."""
    codes: dict[str, dict[Identity, str]] = defaultdict(dict)
    for spelling in sorted({tag for table in tables for tag in table.rows["tag"].unique()}):
        if study.carriers(spelling) and (identity := tag_identity(spelling)).space:
            codes[study.tags.name(spelling)].setdefault(identity.usual, spelling)
    for tag, spellings in codes.items():
        if len(spellings) > 1 and not tag_identity(tag).khz:
            example = "R64K-69kHz-123" if tag_identity(tag).space else "A69-1601-123"
            raise InputError(
                f"{study.files.label(study.settings.fish)}, row {study.carriers(tag)[0].row}: tag {tag} is ambiguous, "
                f"since the logs have {' and '.join(spellings.values())}; write its whole code, like {example}"
            )


def _uncalibrated(study: Study, detections: pl.DataFrame) -> list[str]:
    return [
        f"{study.files.label(study.settings.fish)}, row {fish.row}: tag {tag} has a sensor but no slope, "
        "and the logs have its raw counts; give its slope and intercept"
        for tag in detections["tag"].filter(detections[UNIT] == RAW).unique().sort()
        for fish in study.carriers(tag)
        if (code := fish.code(tag)).sensor and (code.slope, code.intercept) == (1, 0)
    ]


def _as_sent(study: Study, detections: pl.DataFrame) -> pl.DataFrame:
    """Undo the calibration that a file has applied, so that a value means the same as in a live message."""
    calibrated = (detections[UNIT] != RAW).fill_null(False) & detections["value"].is_not_null()
    if not calibrated.any():
        return detections
    codes = pl.DataFrame(
        [(code.tag, fish.released, code.slope, code.intercept) for fish in study.fish.values() for code in fish.codes],
        {"tag": pl.String, "time": pl.Float64, "slope": pl.Float64, "intercept": pl.Float64},
        orient="row",
    )
    rows = detections.select("time", "tag", "value").filter(calibrated)
    rows = rows.join_asof(codes.sort("time"), on="time", by="tag", check_sortedness=False)
    sent = rows.select(((pl.col("value") - pl.col("intercept")) / pl.col("slope")).fill_null(pl.col("value")))
    return detections.with_columns(detections["value"].clone().scatter(calibrated.arg_true(), sent.to_series()))
