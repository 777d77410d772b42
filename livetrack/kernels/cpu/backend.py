"""The Numba back end. Every kernel releases the GIL, so fish, or the parts of one cloud, run in parallel."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np

from livetrack.kernels.arrays import (
    Array,
    Cloud,
    Footprint,
    Key,
    Packed,
    Places,
    Raster,
    Strides,
    Switching,
    Triangles,
    X,
    Y,
)
from livetrack.kernels.cpu import correlated, functions, hearing, lookup, packed, switching, weights
from livetrack.kernels.cpu.compiling import BLOCK
from livetrack.kernels.cpu.mesh import interpolate, locate
from livetrack.kernels.cpu.strides import move_strides

_WORTH_A_THREAD = 4 * BLOCK  # particles


class CpuBackend:
    name = "cpu"

    scaled = staticmethod(weights.scaled)
    systematic = staticmethod(weights.systematic)
    log = staticmethod(functions.log)
    exp = staticmethod(functions.exp)
    log_normal_cdf = staticmethod(functions.log_normal_cdf)
    log_add = staticmethod(functions.log_add)
    masses = staticmethod(packed.masses)
    draw_inside = staticmethod(packed.draw_inside)
    pass_back = staticmethod(packed.pass_back)
    label_cells = staticmethod(packed.label_cells)
    share_within = staticmethod(packed.share_within)

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads
        self._helpers = ThreadPoolExecutor(max(threads - 1, 1), "particles")

    def __reduce__(self) -> tuple[Any, ...]:
        return CpuBackend, (self._threads,)

    def with_threads(self, threads: int) -> "CpuBackend":
        return CpuBackend(threads)

    def to_device(self, array: Array) -> Array:
        return array

    def to_host(self, array: Array) -> Array:
        return array

    def move_correlated(
        self,
        cloud: Cloud,
        key: Key,
        steps: range,
        keep: float,
        kick: float,
        seconds: float,
        water: Raster,
        silence: Raster,
    ) -> None:
        rest = key, steps.start, len(steps), keep, kick, seconds, water, silence
        self._in_parts(correlated.move_correlated, len(cloud), cloud.state, cloud.log_weight, *rest)

    def move_switching(
        self,
        cloud: Cloud,
        key: Key,
        steps: range,
        step_s: float,
        seconds: float,
        model: Switching,
        water: Raster,
        silence: Raster,
    ) -> None:
        rest = key, steps.start, step_s, len(steps), seconds, model, water, silence
        self._in_parts(switching.move_switching, len(cloud), cloud.state, cloud.mode, cloud.log_weight, *rest)

    def move_strides(
        self, cloud: Cloud, key: Key, step: int, seconds: float, strides: Strides, water: Raster, silence: Raster
    ) -> None:
        rest = key, step, seconds, strides, water, silence
        self._in_parts(move_strides, len(cloud), cloud.state, cloud.log_weight, *rest)

    def locate(self, mesh: Triangles, position: Array) -> Places:
        count = position.shape[1]
        places = Places(np.empty(count, np.int32), np.empty((2, count), np.float32))
        self._in_parts(locate, count, mesh, position, *places)
        return places

    def interpolate(self, mesh: Triangles, values: Array, places: Places) -> Array:
        return interpolate(mesh.nodes, values, *places)

    def values_at(self, raster: Raster, cloud: Cloud) -> Array:
        return lookup.values_at(raster, cloud.state[X], cloud.state[Y])

    def ground_velocity(self, cloud: Cloud, model: Switching, water: Raster) -> Array:
        velocity = np.empty((2, len(cloud)), np.float32)
        self._in_parts(switching.ground_velocity, len(cloud), cloud.state, cloud.mode, model, water, velocity)
        return velocity

    def weigh_report(
        self,
        cloud: Cloud,
        before: Array,
        when: float,
        x: float,
        y: float,
        range_m: float,
        table: Array,
        footprint: Footprint,
        counted: Array,
        heard: bool,
    ) -> None:
        report = when, x, y, range_m, table, footprint, counted, heard
        self._in_parts(hearing.weigh_report, len(cloud), cloud.log_weight, cloud.state, cloud.mode, before, *report)

    def look_ahead(
        self, cloud: Cloud, x: float, y: float, patches: Raster, detour: Array, alive_sd: float, dead_sd: float
    ) -> Array:
        twist, goal = np.empty(len(cloud), np.float32), (x, y, patches, detour, alive_sd, dead_sd)
        self._in_parts(hearing.look_ahead, len(cloud), cloud.state, cloud.mode, *goal, twist)
        return twist

    def tally(self, log_weight: Array, mode: Array) -> tuple[Array, list[list[float]]]:
        weight, sums = weights.tally(log_weight, mode)
        return weight, sums.tolist()

    def descend(self, cloud: Cloud, ancestors: Array, log_weights: Array) -> Cloud:
        count = len(ancestors)
        new = np.empty((len(cloud.state), count), np.float32), np.empty(count, np.uint8), np.empty(count, np.float32)
        self._in_parts(weights.descend, count, cloud.state, cloud.mode, ancestors, log_weights, *new)
        return Cloud(*new)

    def pack(self, cloud: Cloud, velocity: Array) -> Packed:
        position, speed, scale = packed.pack(cloud.state, velocity)
        return Packed(position, speed, cloud.mode.copy(), scale)

    def _in_parts(self, kernel: Callable[..., None], count: int, *arguments: Any) -> None:
        """Parts are whole blocks, so each particle gets the numbers that it would have got on one thread.

        Threads take them as they come free, since particles by the shore cost more, and so does a busy core.
        """
        threads = min(self._threads, count // _WORTH_A_THREAD)
        if threads <= 1:
            kernel(0, count, *arguments)
            return
        waiting = deque(_parts(count, threads))

        def work() -> None:
            with suppress(IndexError):
                while True:
                    kernel(*waiting.popleft(), *arguments)

        helping = [self._helpers.submit(work) for _ in range(threads - 1)]
        work()
        for future in helping:
            if not future.cancel():
                future.result()


def _parts(count: int, threads: int) -> Iterator[tuple[int, int]]:
    """Long ones first, to save calls, and short ones last, so that the threads finish together."""
    start = 0
    while start < count:
        stop = min(start + max((count - start) // (2 * threads * BLOCK), 1) * BLOCK, count)
        yield start, stop
        start = stop
