"""The particle filter of one fish: move, weigh, and resample when the effective sample size is low.

It targets p(state | records so far) at O(N) a step, and its estimate of the likelihood is unbiased.
A `Belief` never changes, so that any one of them can serve as a checkpoint.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from livetrack.kernels.arrays import FATE_ALIVE, FATE_LEFT, LEFT, Array, Cloud, Key, Packed, Raster
from livetrack.kernels.backend import Backend
from livetrack.kernels.cpu.random import uniforms
from livetrack.kernels.streams import Stream, stream
from livetrack.models.movement import Movement
from livetrack.models.observation import NO_SILENCE, Target
from livetrack.study.settings import FilterSettings
from livetrack.tracking.evidence import Evidence, Sighting
from livetrack.tracking.history import Frame, History
from livetrack.tracking.listening import FOREVER
from livetrack.tracking.schedule import Schedule
from livetrack.tracking.weights import Weights

# Silence changes weights slowly, so quiet steps are summed only this often, on a fixed grid.
CHECK_EVERY = 12
_CLOSE_STEPS = 12  # from a look-ahead's goal, within which every step is checked
_FAR_STEPS, _SPARSEST = 144, 6
_BEHIND_LAND = 1.01
_FREAK_REACH = 2.5  # times the usual reach, at which a tag may still be heard


class LookAhead(NamedTuple):
    """How a run is steered to a sighting. Both functions take the steps that are still to go."""

    log_twist: Callable[[Cloud, int], Array]
    particles: Callable[[int], int] | None = None  # only without a history, whose frames are all of one size


class Belief(NamedTuple):
    step: int
    cloud: Cloud
    log_scale: float  # the likelihood so far is exp(log_scale) times the sum of the weights
    ess: float  # at the last check, before resampling
    fates: tuple[float, ...] = (1.0, 0.0, 0.0)  # at the last check

    @property
    def gone(self) -> bool:
        return has_left(self.fates[FATE_ALIVE], self.fates[FATE_LEFT])


def has_left(alive_inside: float, left: float) -> bool:
    """All but certainly. Silence can never rule out a death between the last receiver and the exit."""
    return left >= 0.99 or (left >= 0.95 and alive_inside < 0.01)


class Update(NamedTuple):
    belief: Belief
    log_likelihood: float
    miss: float  # the best particle's distance from the sighting, in the sighting's reach

    @property
    def explained(self) -> bool:
        return self.miss <= _FREAK_REACH


def _next_check(step: int, last: int, ahead: LookAhead | None) -> int:
    if ahead and last - step <= _CLOSE_STEPS:
        return step + 1
    # A small cloud's checks cost more than its moves, so far from the goal it has fewer.
    apart = CHECK_EVERY * (min((last - step) // _FAR_STEPS + 1, _SPARSEST) if ahead and ahead.particles else 1)
    return (step // apart + 1) * apart


class ParticleFilter:
    def __init__(
        self,
        backend: Backend,
        movement: Movement[Any],
        evidence: Evidence,
        settings: FilterSettings,
        key: Key,
        schedule: Schedule,
    ) -> None:
        self.backend, self.evidence = backend, evidence
        self.movement = movement.informed(evidence.soundings.activity)
        self.settings, self.key, self.schedule = settings, key, schedule
        # The history, the live row and the lagged row all ask about the same belief in turn.
        self._weights: tuple[Belief | None, Any] = None, None
        self._packed: tuple[Belief | None, Any] = None, None

    def start(self, step: int, x: float, y: float, sd_m: float, log_scale: float = 0.0) -> Belief:
        count, to_device = self.settings.particles, self.backend.to_device
        cloud = self.movement.first_cloud(self.key, step, count, x, y, sd_m)
        cloud = Cloud(to_device(cloud.state), to_device(cloud.mode), to_device(cloud.log_weight))
        return Belief(step, cloud, log_scale - math.log(count), count)

    def run_quiet(self, belief: Belief, last: int, history: History | None, ahead: LookAhead | None = None) -> Belief:
        """Steps without a sighting, up to `last`. Unless it is looking ahead, it stops once the fish is gone."""
        if belief.step >= last:
            return belief
        belief = belief._replace(cloud=belief.cloud.copy())
        observed = self.evidence.unsighted(belief.step + 1, last)
        observed_steps = sorted(observed, reverse=True)
        while belief.step < last and (ahead or not belief.gone):
            silence, same_until = self.evidence.silence(belief.step + 1)
            check = _next_check(belief.step, last, ahead)
            stop = min(last, same_until, check, self._next_view(belief.step, history))
            if observed_steps:
                stop = min(stop, max(observed_steps[-1] - 1, belief.step + 1))
            before = belief.cloud.state[:2].copy() if stop in observed else None
            self.move(belief.cloud, range(belief.step + 1, stop + 1), self.schedule.step_s, silence)
            if before is not None:
                for observation in observed[observed_steps.pop()]:
                    observation.weigh(self.backend, belief.cloud, before)
            belief = belief._replace(step=stop)
            if stop == check or before is not None:
                twist = ahead.log_twist(belief.cloud, last + 1 - stop) if ahead else None
                count = ahead.particles(last + 1 - stop) if ahead and ahead.particles else None
                settled = self.settle(belief, Weights(self.backend, belief.cloud, twist), history, count)
                # Fates change only at checks, where every caller stops, so that all announce them at the same step.
                belief = settled if stop == check else settled._replace(fates=belief.fates)
            else:
                self.record(belief, history)
        return belief

    def observe(self, belief: Belief, sighting: Sighting, seconds: float, history: History | None) -> Update:
        """The step of a sighting, which follows the belief's."""
        silence, observations, log_factor = self.evidence.weighing(sighting, seconds)
        cloud, before = belief.cloud.copy(), belief.cloud.state
        self.move(cloud, range(sighting.step, sighting.step + 1), seconds, silence)
        for observation in observations:
            observation.weigh(self.backend, cloud, before)
        weights = Weights(self.backend, cloud)
        moved = belief._replace(step=sighting.step, cloud=cloud, log_scale=belief.log_scale + log_factor)
        miss = self._miss(cloud, before, sighting.target)
        return Update(self.settle(moved, weights, history), moved.log_scale + weights.log_total, miss)

    def drift(self, belief: Belief, seconds: float) -> Belief:
        """Part of the next step, with nothing known about it."""
        cloud = belief.cloud.copy()
        self.move(cloud, range(belief.step + 1, belief.step + 2), seconds)
        return belief._replace(cloud=cloud)

    def log_likelihood(self, belief: Belief) -> float:
        return belief.log_scale + Weights(self.backend, belief.cloud).log_total

    def weights(self, belief: Belief) -> Array:
        if self._weights[0] is not belief:
            self._weights = belief, Weights(self.backend, belief.cloud).normalised()
        return self._weights[1]

    def pack(self, belief: Belief) -> Packed:
        if self._packed[0] is not belief:
            self._packed = belief, self.backend.pack(belief.cloud, self.movement.velocity(self.backend, belief.cloud))
        return self._packed[1]

    def record(self, belief: Belief, history: History | None, ancestors: Array | None = None) -> None:
        if history is not None and belief.step >= history.since:
            if ancestors is not None:
                ancestors = ancestors.astype(np.uint16) if len(ancestors) <= 1 << 16 else ancestors
                history.add(Frame(belief.step, self.pack(belief), ancestors))
            elif belief.step % CHECK_EVERY == 0 or self.schedule.is_view(belief.step):
                history.add(Frame(belief.step, self.pack(belief)))

    def move(self, cloud: Cloud, steps: range, seconds: float, silence: Raster = NO_SILENCE) -> None:
        at_large_s = self.schedule.at_large_s
        if len(steps) > 1 and not at_large_s(steps[0], seconds) == at_large_s(steps[-1], seconds) == seconds:
            for part in filter(None, (steps[:1], steps[1:-1], steps[-1:])):  # a release or a recapture cuts one short
                self.move(cloud, part, seconds, silence)
        else:
            self.movement.move(self.backend, cloud, self.key, steps, float(at_large_s(steps[0], seconds)), silence)

    def _next_view(self, step: int, history: History | None) -> int:
        return int(min(self.schedule.next_view(max(step, history.since - 1)), FOREVER)) if history else FOREVER

    def settle(self, belief: Belief, weights: Weights, history: History | None, count: int | None = None) -> Belief:
        """Resample if the weights are uneven, or to get another `count` of particles."""
        cloud, log_scale, ancestors, count = belief.cloud, belief.log_scale, None, count or len(belief.cloud)
        if count != len(cloud) or weights.needs_resampling(self.settings.resample_below):
            cloud, ancestors = weights.resample(uniforms(stream(self.key, Stream.RESAMPLE), belief.step, 1)[0], count)
            log_scale += weights.log_total
        elif 20 < abs(weights.log_total) < 1e20:  # keep float32 precise
            shift = round(weights.log_total)
            cloud.log_weight -= shift
            log_scale += shift
        belief = Belief(belief.step, cloud, log_scale, weights.ess, tuple(weights.fates))
        self.record(belief, history, ancestors)
        return belief

    def _miss(self, cloud: Cloud, before: Array, target: Target) -> float:
        best = int(cloud.log_weight.argmax())
        ends = (self.backend.to_host(state[:2, best]).tolist() for state in (before, cloud.state))
        (x0, y0), (x1, y1) = ends
        nearest = math.dist(((x0 + x1) / 2, (y0 + y1) / 2), target[:2]) - math.dist((x0, y0), (x1, y1)) / 2
        miss = math.inf if int(cloud.mode[best]) == LEFT else nearest / target.reach_m
        way = self.movement.world.water.least_way_m((x1, y1), target[:2]) - math.dist((x0, y0), (x1, y1))
        # Sound may leak round a headland, but first see whether particles can get to the near side.
        return max(miss, _BEHIND_LAND) if way > target.reach_m else miss
