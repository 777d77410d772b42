"""Noticing edits to a study."""

from collections.abc import Iterable
from pathlib import Path

Stamps = dict[Path, tuple[int, int] | None]


class Watcher:
    """Reports a change once the files have held still from one look to the next, so a save is never read half done."""

    def __init__(self) -> None:
        self._loaded: Stamps = {}
        self._seen: Stamps = {}

    def watch(self, paths: Iterable[Path]) -> None:
        """Files that are new to it count as changed, since one may have been edited while it was being read."""
        self._loaded = {path: self._loaded.get(path, (0, -1)) for path in paths}

    def has_changed(self) -> bool:
        earlier, self._seen = self._seen, {path: _stamp(path) for path in self._loaded}
        if self._seen == earlier != self._loaded:
            self._loaded = self._seen
            return True
        return False


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
