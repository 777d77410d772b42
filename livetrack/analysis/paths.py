"""Whole paths: drawn from the smoother, and the most probable one."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from livetrack.kernels.arrays import DEAD, LEFT, Array, Cloud, Packed
from livetrack.kernels.cpu.packed import unpack
from livetrack.kernels.cpu.viterbi import best_sequence
from livetrack.kernels.streams import Stream
from livetrack.tracking.filter import ParticleFilter
from livetrack.tracking.history import History
from livetrack.tracking.smoothing import Smoothed
from livetrack.tracking.weights import Weights

STATE_ROWS = 5  # of a sampled path: x, y, vx, vy, and 1 if the fish is dead


class PathSampler:
    """Follows some particles back through a backward pass. Where weights were pooled, each hops within its cell."""

    def __init__(self, pf: ParticleFilter, count: int) -> None:
        self._pf, self._count = pf, count
        self._rng = np.random.default_rng([*pf.key[:2], Stream.PATHS])
        self._states: dict[int, Array] = {}  # by step, [STATE_ROWS, path], with NaN for a fish that has left

    def watch(self, frames: Iterable[Smoothed]) -> Iterator[Smoothed]:
        backend, chosen = self._pf.backend, None
        for smoothed in frames:
            frame, weights, cells, _ = smoothed
            if chosen is None:
                chance = backend.to_host(weights).astype(float)
                chosen = self._rng.choice(len(chance), self._count, p=chance / chance.sum()).astype(np.int32)
            elif cells is not None:
                # Between resamplings, particles that died or left lately are many and light, beside those that did
                # so long ago. An even hop among them would put every death and every departure too late.
                settled = (backend.to_host(frame.cloud.mode)[chosen] >= DEAD) & (frame.ancestors is None)
                chosen = np.where(settled, chosen, self._hop(chosen, backend.to_host(cells)))
            if self._pf.schedule.is_view(frame.step):
                cloud = Packed(*map(backend.to_host, frame.cloud))
                mode = cloud.mode[chosen]
                states = np.vstack([unpack(cloud, chosen), mode == DEAD])
                self._states[frame.step] = np.where(mode == LEFT, np.nan, states)
            yield smoothed
            if frame.ancestors is not None:
                chosen = backend.to_host(frame.ancestors)[chosen].astype(np.int32)
            elif frame.abandoned is not None:
                chosen = None

    def at(self, time: int) -> Array:
        """Each path's state, [STATE_ROWS, path], at a time that the pass has just gone by."""
        step, part = divmod(time, self._pf.schedule.step_s)
        here = self._states[step]
        after = self._states.get(step + 1, here)
        earlier = {key: states for key, states in self._states.items() if key < step}
        self._states = earlier | {step: here, step + 1: after}  # later ones will not be asked for again
        return here + self._pf.schedule.fraction(time, step + 1) * (after - here) if part else here

    def _hop(self, chosen: Array, cells: Array) -> Array:
        order, members = np.argsort(cells.astype(np.min_scalar_type(len(cells))), kind="stable"), np.bincount(cells)
        first = np.cumsum(members) - members
        return order[first[cells[chosen]] + self._rng.integers(members[cells[chosen]])].astype(np.int32)


def best_lineage(pf: ParticleFilter, history: History, times: Sequence[int]) -> Array:
    """Liu's most probable track (eq. 10), [2, time]: the past of the particle whose last weight, times the sum of its
    earlier ones, is greatest. As in the authors' program, a step's weights are scaled after its resampling."""
    backend, count = pf.backend, pf.settings.particles
    everyone = np.arange(count, dtype=np.int32)

    def back_from(chosen: Array) -> Iterator[tuple[int, Array]]:
        for frame in history.newest_first():
            yield frame.step, unpack(Packed(*map(backend.to_host, frame.cloud)), chosen)
            if frame.ancestors is not None:
                chosen = backend.to_host(frame.ancestors)[chosen].astype(np.int32)

    last, earlier = None, np.zeros(count)
    for step, points in back_from(everyone):
        for observations in pf.evidence.soundings.observations(step, step).values():
            cloud = Cloud(*map(backend.to_device, (points, np.zeros(count, np.uint8), np.zeros(count, np.float32))))
            for observation in observations:
                observation.weigh(backend, cloud, cloud.state)
            weights = backend.to_host(Weights(backend, cloud).normalised())
            last, earlier = (weights, earlier) if last is None else (last, earlier + weights)
    best = everyone[[np.argmax((1 if last is None else last) * (earlier + 1e-30))]]
    steps, way = zip(*reversed(list(back_from(best))), strict=True)
    ends = np.clip(np.array(steps) * pf.schedule.step_s, pf.schedule.start, pf.schedule.end)
    return np.array([np.interp(times, ends, axis) for axis in np.hstack(way)[:2]])


def most_probable(places: Sequence[Array] | Array) -> Array:
    """The likeliest way, [2, time], through the places [time, 2, path] that sampled paths visit.

    Each place is scored by the density of the others at its time, and each move by how well it fits the
    sampled paths' own moves. It is NaN once most paths have left.
    """
    places = np.asarray(places, float)
    inside = np.isfinite(places[:, 0]).mean(axis=1) >= 0.5
    way = np.full((2, len(places)), np.nan)
    if inside.any():
        way[:, inside] = places[inside][np.arange(inside.sum()), :, best_sequence(places[inside])].T
    return way
