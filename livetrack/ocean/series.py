"""One variable through time, in one file or many on the same grid."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from livetrack.errors import InputError
from livetrack.ocean.grids import Grid, find_grid
from livetrack.ocean.netcdf import File, Paths, Variable, find_files, name_files, numbers, opened, read_times
from livetrack.ocean.windows import MAX_NODES, Bounds, stride_warnings
from livetrack.times import format_time

MAX_VALUES = 32_000_000  # nodes times levels, at one time
T = TypeVar("T")
Key = TypeVar("Key", bound=Hashable)


class Slot(NamedTuple):
    """Where one time's values are."""

    path: Path
    variable: str
    at: dict[str, int]


@dataclass(frozen=True)
class Series:
    name: str
    grid: Grid
    mesh_file: Path | None
    vertical: str | None  # the dimension of its levels
    times: NDArray[np.float64]  # rising; empty if its one slot has no time
    slots: Sequence[Slot]
    warnings: tuple[str, ...]


def open_series(
    paths: Paths,
    quantity: str,
    search: Callable[[File], list[Variable]],
    chosen: str | None,
    mesh: Paths | None,
    bounds: Bounds | None,
) -> Series:
    """Files without the variable are passed over, since a glob may take in those of other quantities."""
    files, mesh_file = find_files(paths), find_files(mesh)[0] if mesh else None
    grid, vertical, layout = None, None, {}  # of the first file that has the variable
    lacking, repeats = [], []
    used: list[Path] = []
    slots: dict[float | None, Slot] = {}
    for path in files:
        with opened(path, mesh_file) as file:
            # A whole water column is preferred to its bottom alone.
            if (variable := max(search(file), key=lambda found: found.ndim, default=None)) is None:
                lacking.append(file.lacks(quantity, chosen))
                continue
            clock, times = read_times(file, variable)
            if not variable.size:
                raise file.error(f"{variable.name} is empty")
            if grid is None:
                grid, vertical = _find_grid_and_levels(file, variable, clock, bounds)
                layout = _layout(file, variable, clock)
            elif not _alike(_layout(file, variable, clock), layout):
                raise file.error(f"its grid or levels differ from those of {used[0]}")
            used.append(path)
            lone = {name: 0 for name in grid.other_dimensions(variable) if name != vertical}
            for index, time in enumerate(times.tolist() or [None]):
                if time in slots:
                    if slots[time].path == path:
                        raise file.error(f"it has the time {format_time(time)} twice")
                    repeats.append(time)
                slots[time] = Slot(path, variable.name, lone | ({clock: index} if clock else {}))
    if grid is None:
        raise lacking[0]
    if None in slots and len(used) > 1:
        raise InputError(f"{slots[None].path}: it has no time, so it cannot be one of several files of {quantity}")
    name, order = name_files(used), sorted(time for time in slots if time is not None)
    warnings = stride_warnings(name, grid.window)
    if repeats:
        warnings += (f"{name}: where files share a time, as at {format_time(repeats[0])}, the later file is used",)
    ordered = [slots[time] for time in order] or [slots[None]]
    return Series(name, grid, mesh_file, vertical, np.array(order), ordered, warnings)


def _find_grid_and_levels(
    file: File, variable: Variable, clock: str | None, bounds: Bounds | None
) -> tuple[Grid, str | None]:
    grid = find_grid(file, variable, bounds)
    others = {name: size for name, size in grid.other_dimensions(variable).items() if name != clock and size > 1}
    if len(others) > 1:
        raise file.error(
            f"{variable.name} has the dimensions {' and '.join(others)}; besides a time with units "
            "like 'hours since 2024-01-01', it may have only a depth"
        )
    levels = max(others.values(), default=1)
    if len(grid.sizes) > 1 and len(grid.mesh.lon) * levels > MAX_VALUES:
        grid = find_grid(file, variable, bounds, min(MAX_NODES, MAX_VALUES // levels))
    return grid, next(iter(others), None)


def _layout(file: File, variable: Variable, clock: str | None) -> dict[str, NDArray[np.float64]]:
    """What files of one series must share: each dimension's size, and its coordinates where it has some."""
    return {
        name: numbers(axis) if (axis := file.variables.get(name)) is not None and axis.ndim == 1 else np.zeros(size)
        for name, size in zip(variable.dimensions, variable.shape, strict=True)
        if name != clock
    }


def _alike(one: dict[str, NDArray[np.float64]], other: dict[str, NDArray[np.float64]]) -> bool:
    return one.keys() == other.keys() and all(
        one[name].shape == other[name].shape and np.allclose(one[name], other[name], 1e-6, 1e-4) for name in one
    )


class Recent(Generic[T]):
    """The last few things that were read, for several threads. A pickled copy starts empty."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._lock = capacity, threading.Lock()
        self._kept: OrderedDict[Hashable, T] = OrderedDict()

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Recent, (self._capacity,)

    def get(self, key: Key, read: Callable[[Key], T]) -> T:
        with self._lock:
            if key not in self._kept:
                if len(self._kept) >= self._capacity:
                    self._kept.popitem(last=False)
                self._kept[key] = read(key)
            self._kept.move_to_end(key)
            return self._kept[key]
