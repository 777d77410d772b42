"""A job and its study's files, packed for a worker that shares no disk with the client, and opened there."""

import io
import os
import pickle
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from livetrack.errors import InputError
from livetrack.kernels.choosing import choose_backend
from livetrack.kernels.cpu.backend import CpuBackend
from livetrack.study.files import StudyFiles, merged
from livetrack.study.study import Study
from livetrack.tracking.history import Shelf
from livetrack.tracking.workers import Job

_PIECE_BYTES = 32 << 20
_FILE_KEYS = ("mesh", "bathymetry", "tides", "temperature", "salinity")


def pack(job: Job[Any, Any]) -> bytes:
    """All but the ocean's files, which may be too large to hold."""
    stream = io.BytesIO()
    _Packer(stream).dump(job)
    return stream.getvalue()


def unpack(parcel: bytes, folder: Path, backend: str) -> Job[Any, Any]:
    """The job, with the worker's own back end, and with `folder` for its study's files and its temporary ones."""
    return _Unpacker(parcel, folder, backend).load()


def ocean_pieces(study: Study) -> Iterator[tuple[str, int, bytes]]:
    """The ocean's files in pieces: each with its file's place below a worker's folder, and its offset."""
    for path, _, size in study.ocean.stamps if study.ocean else ():
        with path.open("rb") as file:
            for offset in range(0, size, _PIECE_BYTES):
                yield _mirrored(path), offset, file.read(_PIECE_BYTES)


def _mirrored(path: Path) -> str:
    """A worker mirrors the client's tree, so that relative names and globs find the same files."""
    return PurePosixPath("files", *Path(os.path.abspath(path)).parts[1:]).as_posix()  # noqa: PTH100 - links must stay


class _Packer(pickle.Pickler):
    """Leaves out what belongs to one machine."""

    def persistent_id(self, thing: object) -> tuple[Any, ...] | None:
        if isinstance(thing, CpuBackend):
            return ("backend",)
        if isinstance(thing, Shelf):
            return "shelf", thing.memory_bytes
        if not isinstance(thing, Study):
            return None
        for name in thing.ocean.likelihoods if thing.ocean else ():
            if Path(name).is_absolute():
                raise InputError(f"{name}: to send a likelihood to a cluster, give its path from the study's folder")
        folder, own, ocean = thing.files.folder, thing.settings.ocean, {}
        for key in _FILE_KEYS:
            if names := getattr(own, key):
                ocean[key] = _within(folder, names) if isinstance(names, str) else [_within(folder, n) for n in names]
        changes = merged(thing.changes, {"id": thing.id, "ocean": ocean})
        return "study", _mirrored(folder), thing.files.contents, changes


def _within(folder: Path, name: str) -> str:
    return Path(os.path.relpath(folder / name, folder)).as_posix()


class _Unpacker(pickle.Unpickler):
    def __init__(self, parcel: bytes, folder: Path, backend: str) -> None:
        super().__init__(io.BytesIO(parcel))
        self._folder, self._backend = folder, backend

    def persistent_load(self, reference: tuple[Any, ...]) -> object:
        kind, *details = reference
        if kind == "backend":
            return choose_backend(self._backend)
        if kind == "shelf":
            return Shelf(details[0], self._folder)
        place, contents, changes = details
        (self._folder / place).mkdir(parents=True, exist_ok=True)
        return Study(StudyFiles(self._folder / place, contents), changes)
