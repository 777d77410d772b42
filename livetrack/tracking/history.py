"""What the smoothers keep of a filter's past."""

import math
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from livetrack.kernels.arrays import Array, Packed
from livetrack.kernels.backend import Backend


class Frame(NamedTuple):
    """The cloud after a step that resampled or checked its weights, or that a row of the track needs."""

    step: int
    cloud: Packed
    ancestors: Array | None = None  # of each particle, if the step resampled
    abandoned: Array | None = None  # if the filter restarted here, the last weights of the cloud before

    @property
    def arrays(self) -> tuple[Array | None, ...]:
        return (*self.cloud, self.ancestors, self.abandoned)

    @classmethod
    def from_arrays(cls, step: int, arrays: list[Array | None], backend: Backend) -> "Frame":
        position, velocity, mode, scale, ancestors, abandoned = (
            array if array is None or place == 3 else backend.to_device(array) for place, array in enumerate(arrays)
        )
        return cls(step, Packed(position, velocity, mode, scale), ancestors, abandoned)  # type: ignore[arg-type]


class Shelf(NamedTuple):
    """How many bytes of frames one fish may hold in memory, and the folder for the rest."""

    memory_bytes: int = 64 << 20
    folder: Path | None = None


class _Shelved:
    """A frame in a temporary file, which goes when the last history that holds it does."""

    def __init__(self, frame: Frame, backend: Backend, folder: Path | None) -> None:
        self.step = frame.step
        arrays = [array if array is None else backend.to_host(array) for array in frame.arrays]
        self._layout = [None if array is None else (array.dtype, array.shape) for array in arrays]
        with tempfile.NamedTemporaryFile(dir=folder, prefix="livetrack-", suffix=".frame", delete=False) as file:
            self._path = Path(file.name)
            weakref.finalize(self, self._path.unlink, missing_ok=True)
            file.writelines(array.data for array in arrays if array is not None)

    def load(self, backend: Backend) -> Frame:
        with self._path.open("rb") as file:
            arrays = [part and np.fromfile(file, part[0], math.prod(part[1])).reshape(part[1]) for part in self._layout]
        return Frame.from_arrays(self.step, arrays, backend)


class History:
    """Frames from the step `since` on, in order. Copies share the frames, which never change."""

    def __init__(self, backend: Backend, shelf: Shelf, since: int) -> None:
        self._backend, self._shelf, self.since = backend, shelf, since
        self._frames: list[Frame | _Shelved] = []
        self._ahead = 0  # frames of the history that this one will be joined to

    def add(self, frame: Frame) -> None:
        size = 9 * len(frame.cloud.mode)
        full = (self._ahead + len(self._frames)) * size >= self._shelf.memory_bytes
        self._frames.append(_Shelved(frame, self._backend, self._shelf.folder) if full else frame)

    def branch(self) -> "History":
        """An empty history for another attempt at some steps."""
        branch = History(self._backend, self._shelf, self.since)
        branch._ahead = self._ahead + len(self._frames)
        return branch

    def join(self, after: int, branch: "History") -> None:
        """Put a branch in the place of the frames after a step."""
        while self._frames and self._frames[-1].step > after:
            self._frames.pop()
        self._frames += branch._frames

    def forget_before(self, step: int) -> None:
        self.since = step
        kept = next((place for place, frame in enumerate(self._frames) if frame.step >= step), len(self._frames))
        del self._frames[:kept]

    def copy(self) -> "History":
        twin = History(self._backend, self._shelf, self.since)
        twin._frames = list(self._frames)
        return twin

    def newest_first(self) -> Iterator[Frame]:
        for frame in reversed(self._frames):
            yield frame.load(self._backend) if isinstance(frame, _Shelved) else frame
