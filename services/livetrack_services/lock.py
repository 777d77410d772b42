"""One service to a state folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from livetrack.errors import InputError
from livetrack.formats.writing import make_folder


@contextmanager
def holding(state: Path) -> Iterator[None]:
    """The operating system holds the lock, so a service that is killed leaves none behind."""
    lock = FileLock(make_folder(state) / "lock", timeout=1)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{state}: another livetrack service is using this state folder") from None
    try:
        yield
    finally:
        lock.release()
