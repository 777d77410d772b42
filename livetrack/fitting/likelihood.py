"""The filter's estimate of one fish's likelihood, made as quick and as steady as it can be.

All detections are known beforehand, so every gap is run once, with the look-ahead from its start.
"""

import math
from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple

from livetrack.kernels.arrays import FATE_ALIVE
from livetrack.kernels.streams import fish_key
from livetrack.study.files import merged
from livetrack.tracking.archive import Archive
from livetrack.tracking.evidence import Evidence, Sighting
from livetrack.tracking.filter import ParticleFilter
from livetrack.tracking.follower import Plan
from livetrack.tracking.recovery import LOG_RESTART, cross_gap, start_afresh
from livetrack.tracking.schedule import Schedule
from livetrack.tracking.soundings import Soundings, Summaries
from livetrack.tracking.weights import Weights
from livetrack.tracking.workers import OnProgress, ignore_progress

# A tag that lies by a receiver for weeks would take all the time, and have the only say about ranges.
MAX_SIGHTINGS = 300
_SETTLED = 0.01  # the chance of being alive in the study area, below which more silence tells nothing
_TAIL_STEPS = 96
_NEAR_STEPS, _HALVINGS, _FEWEST_PARTICLES = 72, 3, 200
_WIDEST_LOOK_AHEAD = 1.4  # few particles need firmer steering, or the likelihood is twice as noisy


def _thinned(particles: int, steps_to_go: int) -> int:
    """Half as many each time that the steps to the next sighting double.

    Of the fish that have waited for days, very few set off at just the right time, and the likelihood rests on those.
    """
    return max(
        particles >> min((steps_to_go // _NEAR_STEPS).bit_length(), _HALVINGS), min(particles, _FEWEST_PARTICLES)
    )


class Record(NamedTuple):
    """The sightings of a fish that are believed, and the step at which its likelihood stops."""

    fish: str
    sightings: tuple[Sighting, ...]
    last_step: int
    sounded: bool  # whether it has an archival record


class Trial(NamedTuple):
    record: Record
    changes: dict[str, Any]
    seed: int
    centre: dict[str, Any]  # changes that many trials lie around
    particles: int


class Likelihood:
    """A job for workers: given a fish's name it screens its detections, and given a trial it scores them."""

    def __init__(self, archive: Archive, screening_particles: int) -> None:
        self._archive, self._screening_particles = archive, screening_particles
        self._resample_below = min(archive.study.settings.filter.resample_below, 0.5)  # more only adds noise
        self._summaries: dict[str, Summaries] = defaultdict(dict)  # by fish
        self._steering: tuple[dict[str, Any], Archive] = {}, archive

    def __call__(self, task: str | Trial, on_progress: OnProgress) -> Any:
        result = self._screen(task) if isinstance(task, str) else self._score(task)
        on_progress(1)
        return result

    def _screen(self, name: str) -> Record:
        archive = self._archive.changed({"filter": {"particles": self._screening_particles}})
        fish = archive.study.fish[name]
        steps, candidates = archive.steps(fish), archive.sightings(fish)
        last = steps.stop
        sounded = bool(Soundings(archive.models, fish, archive.log).observations(steps.start + 1, last))
        if len(candidates) > MAX_SIGHTINGS and not sounded:  # an archive and its recapture are needed whole
            candidates = candidates[:MAX_SIGHTINGS]
            last = candidates[-1][0].step
        until = candidates[-1][0].step if candidates else steps.start
        flagged = {verdict[:3] for verdict in archive.follow(fish, Plan(None), ignore_progress, until)[2].flagged()}
        believed = [
            next((one for one in step if one.fix or one.pings[0].key not in flagged), None) for step in candidates
        ]
        return Record(name, tuple(one for one in believed if one), last, sounded)

    def _score(self, trial: Trial) -> float:
        # Discounted evidence is no likelihood, and would favour a fish that barely moves.
        plain: dict[str, Any] = {"detection": {"receiver_correlation": 0}}
        plain["filter"] = {"particles": trial.particles, "resample_below": self._resample_below}
        archive = self._archive.changed(merged(trial.changes, plain))
        study, models = archive.study, archive.models
        fish, step_s = study.fish[trial.record.fish], models.step_s
        evidence = Evidence(models, fish, archive.log, archive.listening, self._summaries[fish.id])
        models.quiet, schedule = True, Schedule(step_s, None, fish.released, fish.ends)
        movement, key = models.movement(fish), fish_key(trial.seed, fish.id)
        if (steering := self._steering)[0] != trial.centre:
            steering = self._steering = trial.centre, self._archive.changed(trial.centre)
        movement.detour = steering[1].models.movement(fish).detour  # costly, and it only steers
        pf = ParticleFilter(models.backend, movement, evidence, study.settings.filter, key, schedule)
        whole, jumps = _run(pf, study.releases[fish.id], trial)
        worth_one = models.sensing.parameters.readings_worth_one(step_s) if trial.record.sounded else 1
        if worth_one == 1:
            return whole
        # Andersen's eq. 14: errors that last for weeks make a record worth fewer independent readings. A recapture
        # and detections have no such errors. At a discount, a fish too slow to reach them would fit best.
        evidence.soundings.are_weighed = False
        rest, rest_jumps = _run(pf, study.releases[fish.id], trial)
        rest += (jumps - rest_jumps) * LOG_RESTART  # nor is a track that jumps excused
        return rest + (whole - rest) / worth_one


def _run(pf: ParticleFilter, release: tuple[float, float], trial: Trial) -> tuple[float, int]:
    """The log likelihood, and how often the filter had to restart."""
    record, step_s, jumps = trial.record, pf.schedule.step_s, 0
    belief = pf.start(math.floor(pf.schedule.start / step_s), *release, pf.movement.parameters.release_sd_m)
    thinned = None if record.sounded else partial(_thinned, trial.particles)
    # With the targets of a shorter range, true detections would seem to be jumps, and very fast fish would fit best.
    for sighting in map(pf.evidence.resized, record.sightings):
        update = cross_gap(pf, belief, sighting, step_s, None, _WIDEST_LOOK_AHEAD, thinned).update
        belief = (update if update.explained else start_afresh(pf, belief, sighting, step_s)).belief
        jumps += not update.explained
    if thinned and not belief.gone:  # the silence after the last sighting is long, and has no goal to hit
        belief = pf.settle(belief, Weights(pf.backend, belief.cloud), None, thinned(2 * _NEAR_STEPS))
    while belief.step < record.last_step and not belief.gone and belief.fates[FATE_ALIVE] > _SETTLED:
        belief = pf.run_quiet(belief, min(belief.step + _TAIL_STEPS, record.last_step), None)
    return pf.log_likelihood(belief), jumps
