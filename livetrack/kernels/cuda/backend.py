"""The CuPy back end. It is written to give the bits that the Numba one gives, and has never run on a GPU."""

from typing import Any

import numpy as np

from livetrack.kernels.arrays import (
    LOG_ZERO,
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
)
from livetrack.kernels.cpu import packed, switching, weights
from livetrack.kernels.cuda.device import MOVE, Device


def _floats(*numbers: Any) -> list[float]:
    return [float(number) for number in numbers]


class CudaBackend:
    name = "cuda"

    def __init__(self, cupy: Any) -> None:
        self._cupy, self._device = cupy, Device(cupy)
        self._run, self._held = self._device.run, self._device.held

    def with_threads(self, threads: int) -> "CudaBackend":
        return self

    def to_device(self, array: Array) -> Array:
        return self._cupy.asarray(np.ascontiguousarray(array))

    def to_host(self, array: Array) -> Array:
        return self._cupy.asnumpy(array)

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
        self._move("move_correlated", cloud, key, steps, water, silence, seconds=seconds, keep=keep, kick=kick)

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
        motion, switches, (keep, kick) = switching.step_tables(model, steps.start, len(steps), step_s, seconds)
        tables: Any = self.to_device(np.concatenate([motion.ravel(), switches.ravel()]))
        where = {"motion": tables.data.ptr, "switches": tables.data.ptr + motion.nbytes, "manners": len(motion)}
        self._move("move_switching", cloud, key, steps, water, silence, seconds=seconds, keep=keep, kick=kick, **where)

    def move_strides(
        self, cloud: Cloud, key: Key, step: int, seconds: float, strides: Strides, water: Raster, silence: Raster
    ) -> None:
        outline: Any = self._device.triangles(strides.outline)
        fields = {"strides": strides.count, "tries": strides.tries, "disc": strides.disc, "outline": outline.data.ptr}
        steps = range(step, step + 1)
        self._move("move_strides", cloud, key, steps, water, silence, seconds=seconds, kick=strides.scale_m, **fields)

    def locate(self, mesh: Triangles, position: Array) -> Places:
        shares = self._cupy.empty((2, position.shape[1]), np.float32)
        arguments = self._device.triangles(mesh), position, shares
        return Places(self._make("locate", np.int32, shares.shape[1:], *arguments), shares)

    def interpolate(self, mesh: Triangles, values: Array, places: Places) -> Array:
        tables = self._held(mesh.nodes), self._held(values)
        return self._make("interpolate", np.float32, places.triangle.shape, *tables, *places)

    def log(self, values: Array) -> Array:
        return self._make("each_log", np.float32, values.shape, values)

    def exp(self, values: Array) -> Array:
        return self._make("each_exp", np.float32, values.shape, values)

    def log_normal_cdf(self, values: Array) -> Array:
        return self._make("log_normal_cdf", np.float32, values.shape, values)

    def values_at(self, raster: Raster, cloud: Cloud) -> Array:
        return self._make("values_at", np.float32, (len(cloud),), cloud.state, self._device.raster(raster))

    def log_add(self, first: Array, second: Array) -> Array:
        return self._make("log_add", np.float32, first.shape, first, second)

    def ground_velocity(self, cloud: Cloud, model: Switching, water: Raster) -> Array:
        fields = self._held(model.drift_m_s), self._device.raster(water)
        return self._make("ground_velocity", np.float32, (2, len(cloud)), cloud.state, cloud.mode, *fields)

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
        particles = cloud.log_weight, cloud.state, cloud.mode, before, cloud.state if when >= 0.5 else before
        curve = *_floats(when, x, y, range_m), self._held(table), table.shape[1]
        square = (
            footprint.i0,
            footprint.j0,
            len(footprint.shadowed),
            footprint.per_metre,
            self._held(footprint.shadowed),
        )
        self._run(
            "weigh_report", len(cloud), *particles, *curve, *square, self._held(counted), LOG_ZERO if heard else 0.0
        )

    def look_ahead(
        self, cloud: Cloud, x: float, y: float, patches: Raster, detour: Array, alive_sd: float, dead_sd: float
    ) -> Array:
        goal = *_floats(x, y), self._device.raster(patches), self._held(detour)
        widths = _floats(-0.5 / (alive_sd * alive_sd), -0.5 / (dead_sd * dead_sd))
        return self._make("look_ahead", np.float32, (len(cloud),), cloud.state, cloud.mode, *goal, *widths)

    def tally(self, log_weight: Array, mode: Array) -> tuple[Array, list[list[float]]]:
        peaks = self._make("by_fate", np.float32, (3, len(mode)), log_weight, mode).max(axis=1)
        weight = self._cupy.empty(len(mode), np.float32)
        terms = self._make("relative_weights", np.int32, (6, len(mode)), log_weight, mode, peaks, weight)
        sums = self.to_host(terms.sum(axis=1, dtype=np.int64)).reshape(3, 2) / weights.TALLY_UNIT
        return weight, np.c_[self.to_host(peaks).clip(np.float32(LOG_ZERO)), sums].tolist()

    def scaled(self, weight: Array, mode: Array, scale: Array) -> Array:
        return self._make("scaled", np.float32, weight.shape, weight, mode, *scale.tolist())

    def systematic(self, weight: Array, mode: Array, scale: Array, offset: float, count: int) -> Array:
        shares = self._make("shares", np.int64, weight.shape, weight, mode, *(scale * (count * weights.DRAW_UNIT)))
        start = np.int64(offset * weights.DRAW_UNIT)
        return self._make("systematic", np.int32, (count,), self._cupy.cumsum(shares), len(weight), start)

    def descend(self, cloud: Cloud, ancestors: Array, log_weights: Array) -> Cloud:
        rows, count = len(cloud.state), len(ancestors)
        state, mode = self._cupy.empty((rows, count), np.float32), self._cupy.empty(count, np.uint8)
        old = ancestors, len(cloud), rows, cloud.state, cloud.mode
        return Cloud(state, mode, self._make("descend", np.float32, (count,), *old, *log_weights.tolist(), state, mode))

    def pack(self, cloud: Cloud, velocity: Array) -> Packed:
        both = self._cupy.concatenate([cloud.state[:2], velocity])
        extremes = self.to_host(self._cupy.stack([both.min(axis=1), both.max(axis=1)], axis=1))
        scale = packed.scale_of(extremes[:2].copy(), extremes[2:].copy())
        position = self._cupy.empty((2, len(cloud)), np.uint16)
        factors = *scale[:2], *(np.float32(1) / scale[2:])
        speed = self._make("pack", np.int8, (2, len(cloud)), cloud.state, velocity, *factors, position)
        return Packed(position, speed, cloud.mode.copy(), scale)

    def masses(self, weight: Array, mode: Array) -> tuple[float, float, float, float]:
        terms = self._make("mass_terms", np.int64, (4, len(mode)), weight, mode)
        return packed.masses_from(*self.to_host(terms.sum(axis=1)))

    def draw_inside(self, cloud: Packed, weight: Array, inside: float, count: int) -> Array:
        chosen = self.systematic(weight, cloud.mode, np.array([1 / inside, 1 / inside, 0.0]), 0.5, count)
        position, velocity = (np.ascontiguousarray(self.to_host(part[:, chosen])) for part in cloud[:2])
        return packed.unpack(
            Packed(position, velocity, np.zeros(0, np.uint8), cloud.scale), np.arange(count, dtype=np.int32)
        )

    def pass_back(self, weight: Array, ancestors: Array) -> Array:
        return self._make("pass_back", np.float32, weight.shape, weight, ancestors.astype(np.int32))

    def label_cells(self, cloud: Packed, widths: Array, shifts: Array) -> tuple[Array, int]:
        grid = self.to_device(packed.cell_grid(cloud.scale, widths, shifts))
        keys = self._make("cell_keys", np.uint64, cloud.mode.shape, *cloud[:3], grid)
        distinct, labels = self._cupy.unique(keys, return_inverse=True)
        return labels.astype(np.int32), len(distinct)

    def share_within(self, weight: Array, labels: Array, cells: int) -> Array:
        totals = self._cupy.zeros(2 * cells, np.uint64)
        self._run("total_cells", len(weight), weight, labels, totals)
        return self._make("share_within", np.float32, weight.shape, labels, totals)

    def _make(self, kernel: str, dtype: type, shape: tuple[int, ...], *arguments: Any) -> Array:
        """Run a kernel that fills a new array, its last argument, with a thread for each column."""
        result = self._cupy.empty(shape, dtype)
        self._run(kernel, shape[-1], *arguments, result)
        return result

    def _move(
        self, kernel: str, cloud: Cloud, key: Key, steps: range, water: Raster, silence: Raster, **fields: Any
    ) -> None:
        arrays: dict[str, Any] = {"state": cloud.state, "mode": cloud.mode, "log_weight": cloud.log_weight}
        arrays |= {"water": self._device.raster(water), "silence": self._device.raster(silence)}
        fields |= {name: array.data.ptr for name, array in arrays.items()} | key._asdict()
        fields |= {"first_step": steps.start, "steps": len(steps), "count": len(cloud)}
        self._device.move(kernel, np.array([tuple(fields.get(name, 0) for name in MOVE.names or ())], MOVE))
