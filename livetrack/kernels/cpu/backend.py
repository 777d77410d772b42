"""The Numba back end. Every kernel releases the GIL, so fish run in parallel on threads."""

from livetrack.kernels.arrays import Array, Cloud, Footprint, Key, Packed, Raster, Switching, X, Y
from livetrack.kernels.cpu import correlated, hearing, lookup, packed, switching, weights


class CpuBackend:
    name = "cpu"

    scaled = staticmethod(weights.scaled)
    systematic = staticmethod(weights.systematic)
    masses = staticmethod(packed.masses)
    draw_inside = staticmethod(packed.draw_inside)
    pass_back = staticmethod(packed.pass_back)
    label_cells = staticmethod(packed.label_cells)
    share_within = staticmethod(packed.share_within)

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
        correlated.move_correlated(
            cloud.state,
            cloud.log_weight,
            0,
            len(cloud),
            key,
            steps.start,
            len(steps),
            keep,
            kick,
            seconds,
            water,
            silence,
        )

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
        switching.move_switching(
            cloud.state,
            cloud.mode,
            cloud.log_weight,
            0,
            len(cloud),
            key,
            steps.start,
            step_s,
            len(steps),
            seconds,
            model,
            water,
            silence,
        )

    def values_at(self, raster: Raster, cloud: Cloud) -> Array:
        return lookup.values_at(raster, cloud.state[X], cloud.state[Y])

    def ground_velocity(self, cloud: Cloud, model: Switching, water: Raster) -> Array:
        return switching.ground_velocity(cloud.state, cloud.mode, model, water)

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
        hearing.weigh_report(
            cloud.log_weight, cloud.state, cloud.mode, before, when, x, y, range_m, table, footprint, counted, heard
        )

    def look_ahead(
        self, cloud: Cloud, x: float, y: float, patches: Raster, detour: Array, alive_sd: float, dead_sd: float
    ) -> Array:
        return hearing.look_ahead(cloud.state, cloud.mode, x, y, patches, detour, alive_sd, dead_sd)

    def tally(self, log_weight: Array, mode: Array) -> tuple[Array, list[list[float]]]:
        weight, sums = weights.tally(log_weight, mode)
        return weight, sums.tolist()

    def descend(self, cloud: Cloud, ancestors: Array, log_weights: Array) -> Cloud:
        return Cloud(*weights.descend(cloud.state, cloud.mode, ancestors, log_weights))

    def pack(self, cloud: Cloud, velocity: Array) -> Packed:
        position, speed, scale = packed.pack(cloud.state, velocity)
        return Packed(position, speed, cloud.mode.copy(), scale)
