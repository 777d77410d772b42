"""The files that define a study, held in memory so that they can be stored with a service or sent to a worker."""

import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from livetrack.errors import InputError
from livetrack.formats.text import MAX_FILE_BYTES, decode

STUDY_FILE = "study.toml"


@dataclass
class StudyFiles:
    """Each file is read from `folder` once, on first use. Logs of detections are not kept here."""

    folder: Path
    contents: dict[str, bytes] = field(default_factory=dict)

    def read(self, name: str) -> bytes:
        if name not in self.contents:
            self.contents[name] = read_bytes(self.folder / name)
        return self.contents[name]

    def has(self, name: str) -> bool:
        return name in self.contents or (self.folder / name).is_file()

    def label(self, name: str) -> str:
        return str(self.folder / name)


def study_folder(path: Path) -> Path:
    """A study is named by its folder, or by the study.toml in it."""
    return path.parent if path.name == STUDY_FILE else path


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: it is larger than {MAX_FILE_BYTES >> 30} GB; split it")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def parse_toml(data: bytes, name: str) -> dict[str, Any]:
    text = decode(data, name)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = "; write paths with / and not \\" if "\\" in text else ""
        hint = "; use straight quotation marks" if "\u201c" in text else hint
        hint = "; replace its no-break spaces with plain ones" if "\u00a0" in text else hint
        raise InputError(f"{name}: {error}{hint}") from None


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Nested settings, with the changes laid over them."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both_tables else value
    return result
