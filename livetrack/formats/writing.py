"""Writing files so that a failure leaves the old one whole, and text stays text in a spreadsheet."""

import csv
import gzip
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, TextIO
from urllib.parse import quote

from livetrack.errors import InputError
from livetrack.times import format_time

Rows = Iterable[Sequence[object]]
_FORMULA = re.compile(r"[=@\t\r]|[-+](?!\d+\.?\d*$)")


def make_folder(path: Path) -> Path:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot make this folder ({error.strerror})") from None
    return path


def safe_name(text: str) -> str:
    """An ID as one level of a topic or a path. Distinct IDs get distinct names."""
    name = quote(text, safe="")
    return "%2E" + name[1:] if name.startswith(".") else name


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` once it is complete."""
    partial = path.with_name(path.name + ".partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def csv_writer(path: Path, header: Sequence[str]) -> Iterator[Callable[[Rows], None]]:
    opener: Any = gzip.open if path.suffix == ".gz" else open
    with replacing(path) as partial, opener(partial, "wt", newline="", encoding="utf-8") as stream:
        write_rows(stream, [header])
        yield lambda rows: write_rows(stream, rows)


def write_rows(stream: TextIO, rows: Rows) -> None:
    csv.writer(stream, lineterminator="\n").writerows([_cell(value) for value in row] for row in rows)


def write_csv(path: Path, header: Sequence[str], rows: Rows) -> None:
    with csv_writer(path, header) as write:
        write(rows)


def _cell(value: object) -> object:
    if isinstance(value, datetime):
        return format_time(value)
    return as_text(value) if isinstance(value, str) else value


def as_text(text: str) -> str:
    """Marked, if a spreadsheet would take it for a formula."""
    return "'" + text if _FORMULA.match(text) else text
