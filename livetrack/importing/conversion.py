"""Logs in any layout, as the plain table."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from livetrack.formats.detections import DETECTION_COLUMNS, UNIT, read_detections
from livetrack.formats.frames import write_frame
from livetrack.formats.merging import merge_detections
from livetrack.formats.tables import Table
from livetrack.formats.tag_codes import Register, first_spelling, receiver_identity
from livetrack.study.settings import Settings

logger = logging.getLogger(__name__)


def write_converted(files: Sequence[Path], options: dict[str, Any], stream: BinaryIO) -> None:
    """`options` are keys of study.toml that say how to read the files. A column without values is left out."""
    settings = Settings.read({"id": "none"} | options, "the options")
    tables = [table for path in files for table in read_detections(path, str(path), settings.reading(path))]
    count = sum(len(table.rows) for table in tables)
    for warning in [warning for table in tables for warning in table.warnings]:
        logger.warning("%s", warning)
    spell = {"tag": first_spelling(_spellings(tables, "tag")), "receiver": _one_serial(tables)}
    rows = merge_detections(tables, spell)
    optional = [name for name in (*DETECTION_COLUMNS[3:], UNIT) if rows[name].count()]
    write_frame(stream, rows.select(*DETECTION_COLUMNS[:3], *optional))
    logger.info("%s detections; %s repeated rows count once", f"{len(rows):,}", f"{count - len(rows):,}")


def _spellings(tables: list[Table], column: str) -> list[str]:
    return [spelling for table in tables for spelling in table.rows[column].unique().sort()]


def _one_serial(tables: list[Table]) -> Callable[[str], str]:
    """One program writes a receiver's model, and another only its serial."""
    with_model = [one for one in _spellings(tables, "receiver") if receiver_identity(one).space]
    return Register(with_model, receiver_identity).name
