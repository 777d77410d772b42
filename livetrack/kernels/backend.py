"""The interface between the filter and the loops over its particles."""

from typing import Protocol

from livetrack.kernels.arrays import Array, Cloud, Footprint, Key, Packed, Places, Raster, Strides, Switching, Triangles


class Backend(Protocol):
    """Arrays with a value for each particle live on the back end; rasters and tables are given as NumPy arrays.

    The Numba kernels in `livetrack.kernels.cpu` define what each operation does.
    """

    name: str

    def with_threads(self, threads: int) -> "Backend":
        """One that may spread a single large cloud over so many cores."""

    def to_device(self, array: Array) -> Array: ...

    def to_host(self, array: Array) -> Array: ...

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
    ) -> None: ...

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
    ) -> None: ...

    def move_strides(
        self, cloud: Cloud, key: Key, step: int, seconds: float, strides: Strides, water: Raster, silence: Raster
    ) -> None: ...

    def values_at(self, raster: Raster, cloud: Cloud) -> Array: ...

    def locate(self, mesh: Triangles, position: Array) -> Places:
        """The first two rows of `position` are x and y."""

    def interpolate(self, mesh: Triangles, values: Array, places: Places) -> Array:
        """`values` is float32 [node]. It must never change, since a device keeps its copy."""

    def log(self, values: Array) -> Array: ...

    def exp(self, values: Array) -> Array: ...

    def log_normal_cdf(self, values: Array) -> Array: ...

    def log_add(self, first: Array, second: Array) -> Array: ...

    def ground_velocity(self, cloud: Cloud, model: Switching, water: Raster) -> Array: ...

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
    ) -> None: ...

    def look_ahead(
        self, cloud: Cloud, x: float, y: float, patches: Raster, detour: Array, alive_sd: float, dead_sd: float
    ) -> Array: ...

    def tally(self, log_weight: Array, mode: Array) -> tuple[Array, list[list[float]]]: ...

    def scaled(self, weight: Array, mode: Array, scale: Array) -> Array: ...

    def systematic(self, weight: Array, mode: Array, scale: Array, offset: float, count: int) -> Array: ...

    def descend(self, cloud: Cloud, ancestors: Array, log_weights: Array) -> Cloud: ...

    def pack(self, cloud: Cloud, velocity: Array) -> Packed: ...

    def masses(self, weight: Array, mode: Array) -> tuple[float, float, float, float]: ...

    def draw_inside(self, cloud: Packed, weight: Array, inside: float, count: int) -> Array:
        """The points come back on the host."""

    def pass_back(self, weight: Array, ancestors: Array) -> Array: ...

    def label_cells(self, cloud: Packed, widths: Array, shifts: Array) -> tuple[Array, int]: ...

    def share_within(self, weight: Array, labels: Array, cells: int) -> Array: ...
