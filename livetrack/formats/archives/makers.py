"""Makers' files with a long heading, rewritten as plain tables in which every row keeps its line number."""

import re
from dataclasses import dataclass

from livetrack.errors import InputError
from livetrack.formats.archives.layouts import STAR_ODDI, TAGTALK
from livetrack.formats.dates import DateOrder

_HEAD = 20_000  # characters
_TIME_OF_DAY = r"\d+[:.]\d+(?:[:.]\d+)?(?: ?[AaPp][Mm])?"


@dataclass(frozen=True)
class Rewritten:
    maker: str
    text: str
    date_order: DateOrder | None
    promised_rows: int | None = None


def rewrite(text: str, name: str) -> Rewritten | None:
    """None if the text is no such file."""
    if re.match(r"\s*#[0-9B#]", text) and re.search(r"(?m)^#\d+\s+(Date def|Channel 1)", text[:_HEAD]):
        return _star_oddi(text.split("\n"), name)
    if "TAGTALK" in text[:200]:
        return _tagtalk(text.split("\n"), name)
    return None


def _star_oddi(lines: list[str], name: str) -> Rewritten:
    """SeaStar's .DAT. The older layout has lines `#9 Channel 1:`, and the newer has `## Series 0`."""
    heading = "\n".join(line for line in lines if line.startswith("#"))
    titles = re.findall(r"(?m)^(?:#\d+\s+Channel \d+:|##\s+Series\s+\d+)\s+([^\t(]+\([^)]*\)|[^\t\n]+)", heading)
    if not titles:
        raise InputError(f"{name}: it looks like a Star-Oddi file, but its heading names no channels")
    rows = ["\t".join(["time", *titles])]
    sample = re.compile(rf"\s*\d+\s+(\d+)\D(\d+)\D(\d+)\s+({_TIME_OF_DAY})((?:\s+\S+){{{len(titles)}}})\s*")
    for row, line in enumerate(lines[1:], 2):
        if line.startswith("#") or not line.strip():
            rows.append("")
        elif match := sample.fullmatch(line):
            values = (value.strip("_") for value in match[5].replace(",", ".").split())
            rows.append("\t".join([f"{match[1]}.{match[2]}.{match[3]} {match[4]}", *values]))
        else:
            raise InputError(f"{name}, row {row}: it is not a number, a date, a time and {len(titles)} values")
    stated = re.search(r"Date def\.?:\s+(?:(0\b|dd)|(mm))", heading, re.IGNORECASE)
    order: DateOrder | None = None if stated is None else "dmy" if stated[1] else "mdy"
    promised = re.search(r"(?m)^#D\s+Data:\s+(\d{1,12})", heading)
    return Rewritten(STAR_ODDI, "\n".join(rows), order, int(promised[1]) if promised else None)


def _tagtalk(lines: list[str], name: str) -> Rewritten:
    """The titles follow a line `[CSV DATA]`. The order of day and month is that of the computer that wrote it."""
    mark = next((row for row, line in enumerate(lines[:-1]) if "[CSV DATA]" in line), None)
    if mark is None:
        raise InputError(f"{name}: it looks like a TAGTALK file, but has no [CSV DATA]")
    return Rewritten(TAGTALK, "\n".join([lines[mark + 1], *[""] * (mark + 1), *lines[mark + 2 :]]), None)
