"""Presence and absence at acoustic receivers.

The log chance that all listening receivers hear nothing is one raster, so a quiet step costs one look-up.
A receiver that did hear the fish swaps its part of that raster for the chance of its count.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from livetrack.kernels.arrays import LEFT, LOG_ZERO, TILE, Array, Cloud, Footprint, Grid, Raster
from livetrack.kernels.backend import Backend
from livetrack.kernels.cpu.sight import cast_shadows
from livetrack.models.curves import KNOTS, DetectionParameters
from livetrack.models.observation import NO_SILENCE, Observation
from livetrack.models.remembering import remembering
from livetrack.world.tiles import MAX_CELLS_FROM_ORIGIN, cell_count, cell_index, grid_over, power_of_two_below
from livetrack.world.water import Water

_CELLS_IN_RANGE = 6
_MAX_CELLS_IN_REACH = 200
_MAX_PINGS = 400  # more in one step add nothing to a beta-binomial count


class Site(NamedTuple):
    """Where a receiver is, in local metres."""

    x: float
    y: float
    own_range_m: float | None = None
    speed_m_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Report:
    """One receiver's count of one fish's pings in one step."""

    when: float  # the fraction of the step at which to place the fish
    x: float
    y: float
    range_m: float
    table: Array
    footprint: Footprint
    counted: Array
    heard: bool

    def weigh(self, backend: Backend, cloud: Cloud, before: Array) -> None:
        backend.weigh_report(
            cloud, before, self.when, self.x, self.y, self.range_m, self.table, self.footprint, self.counted, self.heard
        )


@dataclass(frozen=True, slots=True)
class Blend:
    """A mixture of ways in which a step's reports may have come about, raised to a power."""

    ways: Sequence[tuple[float, Raster, Sequence[Observation]]]  # each with its share and its silence
    power: float

    def weigh(self, backend: Backend, cloud: Cloud, before: Array) -> None:
        parts = []
        for share, silence, reports in self.ways:
            alone = Cloud(cloud.state, cloud.mode, backend.values_at(silence, cloud) + math.log(share))
            for report in reports:
                report.weigh(backend, alone, before)
            parts.append(alone.log_weight)
        cloud.log_weight += self.power * reduce(backend.log_add, parts)
        cloud.log_weight[cloud.mode == LEFT] = LOG_ZERO


@dataclass(frozen=True, slots=True)
class Passage:
    """The silence of moving receivers in one step. It costs little for a cloud that they do not come near."""

    hearing: "Hearing"
    stops: Sequence[tuple[Site, float, float]]  # each with its fraction of the step, and the seconds spent there

    def weigh(self, backend: Backend, cloud: Cloud, before: Array) -> None:
        ends = cloud.state[:2], before[:2]
        west, south = np.minimum(*(backend.to_host(end.min(axis=1)) for end in ends)).tolist()
        east, north = np.maximum(*(backend.to_host(end.max(axis=1)) for end in ends)).tolist()
        for site, when, seconds in self.stops:
            reach_m = self.hearing.reach_m(self.hearing.range_m(site))
            if west - reach_m < site.x < east + reach_m and south - reach_m < site.y < north + reach_m:
                self.hearing.silent_report(site, when, seconds).weigh(backend, cloud, before)


@lru_cache(2048)
def _footprint(water: Water, x: float, y: float, cell_m: float, half: int) -> tuple[Footprint, Array]:
    """The cells around a receiver, and their distances from it. They outlast any one set of parameters."""
    i0, j0 = math.floor(x / cell_m) - half, math.floor(y / cell_m) - half
    footprint = Footprint(i0, j0, 1 / cell_m, np.zeros((2 * half + 1,) * 2, np.uint8))
    cast_shadows(water.cells, x, y, footprint)
    span = np.arange(2 * half + 1) + 0.5
    return footprint, np.hypot((span + i0) * cell_m - x, (span[:, None] + j0) * cell_m - y).astype(np.float32)


class Hearing:
    """How tags with one mean interval between pings are heard at the moored `sites`, and at others."""

    def __init__(
        self, parameters: DetectionParameters, water: Water, sites: Sequence[Site], step_s: int, ping_interval_s: float
    ) -> None:
        self.parameters, self._water, self.sites, self._step_s = parameters, water, sites, step_s
        self._ping_interval_s = ping_interval_s
        self.pings = self._pings_in(step_s)
        self.ping_chance = min(step_s / ping_interval_s, 1)  # that a step holds any ping at all
        ranges = [parameters.range_of(site.own_range_m) for site in sites] or [parameters.range_m]
        extent = max((max(abs(site.x), abs(site.y)) for site in sites), default=0) + self.reach_m(max(ranges))
        self.cell_m = power_of_two_below(
            max(
                min(ranges) / _CELLS_IN_RANGE,
                2 * self.reach_m(max(ranges)) / _MAX_CELLS_IN_REACH,
                4 * extent / MAX_CELLS_FROM_ORIGIN,
            )
        )
        self._table = lru_cache(None)(parameters.count_table)
        self._own_silence = remembering(self._make_own_silence, len(sites) + 64)
        self._fields = remembering(self._make_fields, 24)
        self.discount = remembering(self._discount, 4096)
        # Where a step holds one ping, a collision or a boat can spoil it for all receivers at once.
        self.spoilt: Hearing | None = None
        if self.pings == 1 and parameters.spoilt_share:
            faint = {"near_probability": parameters.near_probability * parameters.spoilt_factor, "spoilt_share": 0}
            self.spoilt = Hearing(parameters.model_copy(update=faint), water, sites, step_s, ping_interval_s)

    def range_m(self, site: Site) -> float:
        return self.parameters.range_of(site.own_range_m, site.speed_m_s)

    def reach_m(self, range_m: float) -> float:
        return range_m * self.parameters.reach

    def silence(self, listening: bytes) -> Raster:
        """The log chance of a step without a detection. `listening` has a byte for each site, 1 or 0."""
        return self._fields(listening)[0]

    def silence_of_pings(self, listening: bytes) -> Raster:
        """The log chance that all miss the pings of a step that is known to have some."""
        return self._fields(listening)[1]

    def report(self, site: Site, count: int, when: float, seconds: float, *, in_field: bool) -> Report:
        """`in_field` says that this receiver's silence is part of the field that the step is weighed by."""
        footprint, silence, nothing = self._own_silence(site)
        pings = self._pings_in(seconds)
        table = self._table(pings, min(count, pings))
        return Report(when, *site[:2], self.range_m(site), table, footprint, silence if in_field else nothing, True)

    def silent_report(self, site: Site, when: float, seconds: float) -> Report:
        """Of a receiver that is in no field, and listened at a site for part of a step."""
        pings = self.pings * seconds / self._step_s
        table = self._allow_for_no_ping(self._table(math.ceil(pings), 0)) * np.float32(pings / math.ceil(pings))
        footprint = self._surroundings(site)[0]
        nothing = np.zeros(footprint.shadowed.shape, np.float32)
        return Report(when, *site[:2], self.range_m(site), table, footprint, nothing, False)

    def _discount(self, x: float, y: float, listening: bytes) -> float:
        """The power for the likelihood of a sighting here: one over the design effect of its receivers.

        Receivers in a dense array share their noise and their errors of range, so twenty are not twenty
        independent witnesses. Two count in full.
        """
        near = [site for site, listens in zip(self.sites, listening, strict=True) if listens]
        ranges = np.array([math.dist(site[:2], (x, y)) / self.parameters.range_of(site.own_range_m) for site in near])
        witnesses = self.parameters.ping_probability(ranges).sum() / self.parameters.near_probability
        return 1 / (1 + self.parameters.receiver_correlation * max(float(witnesses) - 2, 0))

    def _pings_in(self, seconds: float) -> int:
        return min(max(round(seconds / self._ping_interval_s), 1), _MAX_PINGS)

    def _allow_for_no_ping(self, log_missed: Array) -> Array:
        return log_missed if self.ping_chance == 1 else np.log1p(self.ping_chance * np.expm1(log_missed))

    def _surroundings(self, site: Site) -> tuple[Footprint, Array]:
        half = 8 * math.ceil((self.reach_m(self.range_m(site)) / self.cell_m + 2) / 8)
        return _footprint(self._water, site.x, site.y, self.cell_m, half)

    def _make_own_silence(self, site: Site) -> tuple[Footprint, Array, Array]:
        range_m, (footprint, distance) = self.range_m(site), self._surroundings(site)
        knot = distance / (distance + range_m) * (KNOTS - 1) + footprint.shadowed * np.float32(KNOTS)
        silence = np.interp(knot, np.arange(2 * KNOTS), self._table(self.pings, 0).ravel()).astype(np.float32)
        silence[distance > self.reach_m(range_m)] = 0
        return footprint, silence, np.zeros_like(silence)

    def _make_fields(self, listening: bytes) -> tuple[Raster, Raster]:
        if not any(listening):
            return NO_SILENCE, NO_SILENCE
        own = [self._own_silence(site) for site in self.sites]
        grid, places = _layout(tuple((one.i0, one.j0, len(one.shadowed)) for one, _, _ in own), self.cell_m)
        values = np.zeros(cell_count(grid), np.float32)
        for (_, silence, _), place, listens in zip(own, places, listening, strict=True):
            if listens:
                values[place] += silence
        quiet = values
        if self.spoilt:
            share, spoilt = self.parameters.spoilt_share, self.spoilt.silence_of_pings(listening).values
            quiet = np.logaddexp(values + np.log1p(-share), spoilt + np.log(share)).astype(np.float32)
        return Raster(grid, self._allow_for_no_ping(quiet)), Raster(grid, values)


@lru_cache(16)
def _layout(squares: tuple[tuple[int, int, int], ...], cell_m: float) -> tuple[Grid, list[Array]]:
    """A grid with tiles for these footprints, and where each lies among its values."""
    spans = [(np.arange(i0, i0 + size), np.arange(j0, j0 + size)) for i0, j0, size in squares]
    probes = [np.meshgrid(np.r_[i[::TILE], i[-1]], np.r_[j[::TILE], j[-1]]) for i, j in spans]
    i, j = (np.concatenate([probe[axis].ravel() for probe in probes]) for axis in (0, 1))
    grid = grid_over(i, j, cell_m)
    return grid, [cell_index(grid, i[None, :], j[:, None]) for i, j in spans]
