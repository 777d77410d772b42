"""A GPU as the back end uses it: resident copies of fields, and launches."""

import threading
import weakref
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from livetrack.kernels.arrays import Array, Raster, Triangles
from livetrack.kernels.cuda.source import OPTIONS, kernel_source

THREADS = 256
FILLS_A_GPU = 1 << 18  # particles; a smaller cloud shares its launch

RASTER = np.dtype(
    [
        ("tiles", "u8"),
        ("values", "u8"),
        *((name, "i4") for name in ("i0", "j0", "rows", "columns")),
        ("per_metre", "f4"),
    ],
    align=True,
)
TRIANGLES = np.dtype(
    [
        *((name, "u8") for name in ("frames", "first", "members", "covered")),
        *((name, "i4") for name in ("rows", "columns", "spare")),
        *((name, "f4") for name in ("west", "south", "per_metre")),
    ],
    align=True,
)
MOVE = np.dtype(
    [
        *(
            (name, "u8")
            for name in ("state", "mode", "log_weight", "water", "silence", "motion", "switches", "outline")
        ),
        ("first_step", "i8"),
        *((name, "u4") for name in ("high", "low", "stream")),
        *((name, "i4") for name in ("count", "steps", "manners", "strides", "tries", "disc")),
        *((name, "f4") for name in ("seconds", "keep", "kick")),
    ],
    align=True,
)


@dataclass
class _Waiting:
    move: Array  # one MOVE
    launched: bool = False


class Device:
    """All work goes to one stream, in order. So an array may be freed as soon as its last kernel is launched."""

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._module = cupy.RawModule(code=kernel_source(), options=OPTIONS)
        self._kernels: dict[str, Any] = {}
        self._resident: dict[tuple[str, int], Any] = {}
        self._waiting: dict[str, list[_Waiting]] = defaultdict(list)
        self._queue_lock, self._launch_lock, self._upload_lock = threading.Lock(), threading.Lock(), threading.RLock()

    def held(self, table: Array) -> Any:
        """A host array that never changes, on the device for as long as the host keeps it."""
        return self._keep("table", table, lambda: self._cupy.asarray(np.ascontiguousarray(table)))

    def raster(self, raster: Raster) -> Array:
        """The device's description of a raster of 32-bit values."""

        def describe() -> tuple[Array, Array]:
            grid, tiles = raster.grid, self.held(raster.grid.tiles)
            fields = (
                tiles.data.ptr,
                self.held(raster.values).data.ptr,
                grid.i0,
                grid.j0,
                *grid.tiles.shape,
                grid.per_metre,
            )
            return self._cupy.asarray(np.array([fields], RASTER).view(np.uint8)), tiles

        return self._keep("raster", raster.values, describe)[0]

    def triangles(self, mesh: Triangles) -> Array:
        """The device's description of a mesh."""

        def describe() -> Array:
            tables = (self.held(table).data.ptr for table in (mesh.frames, mesh.first, mesh.members, mesh.covered))
            fields = *tables, *mesh.covered.shape, len(mesh.nodes) - 1, mesh.west, mesh.south, mesh.per_metre
            return self._cupy.asarray(np.array([fields], TRIANGLES).view(np.uint8))

        return self._keep("mesh", mesh.frames, describe)

    def run(self, name: str, count: int, *arguments: Any) -> None:
        """A thread for each of `count` items. Python's numbers are passed as int and float."""
        kinds: dict[type, Any] = {int: np.int32, float: np.float32}
        self._launch(
            name, count, 1, tuple(kinds[type(one)](one) if type(one) in kinds else one for one in (count, *arguments))
        )

    def move(self, name: str, move: Array) -> None:
        """Launch a MOVE, together with those that other threads have ready by the time that the device is free."""
        if move["count"][0] >= FILLS_A_GPU:
            self._launch_moves(name, [move])
            return
        own = _Waiting(move)
        with self._queue_lock:
            self._waiting[name].append(own)
        with self._launch_lock:
            if own.launched:
                return
            try:
                self._cupy.cuda.get_current_stream().synchronize()
                with self._queue_lock:
                    batch = list(self._waiting[name])
                self._launch_moves(name, [one.move for one in batch])
                for one in batch:
                    one.launched = True
            finally:
                # After a failure the others stay, and each tries for itself.
                with self._queue_lock:
                    self._waiting[name] = [one for one in self._waiting[name] if not one.launched and one is not own]

    def _launch_moves(self, name: str, moves: list[Array]) -> None:
        table = np.concatenate(moves, dtype=MOVE)
        self._launch(name, int(table["count"].max()), len(table), (self._cupy.asarray(table.view(np.uint8)),))

    def _launch(self, name: str, count: int, clouds: int, arguments: tuple[Any, ...]) -> None:
        if name not in self._kernels:
            self._kernels[name] = self._module.get_function(name)
        self._kernels[name]((-(-count // THREADS), clouds), (THREADS,), arguments)

    def _keep(self, kind: str, owner: Array, make: Callable[[], Any]) -> Any:
        key = kind, id(owner)
        with self._upload_lock:
            if key not in self._resident:
                self._resident[key] = make()
                weakref.finalize(owner, self._resident.pop, key, None)
            return self._resident[key]
