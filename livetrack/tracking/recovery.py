"""Running a silence again, towards the sighting that ended it.

A bootstrap filter loses a fish that turns up where no particle is. The gap is then run again from the last
sighting, resampling on a look-ahead weight that is divided out again, so the posterior is unchanged
(a twisted filter). This is Høyheim's conditioning of the whole gap, made to work with land.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from livetrack.kernels.arrays import Array, Cloud
from livetrack.models.observation import Target
from livetrack.tracking.evidence import Sighting
from livetrack.tracking.filter import Belief, LookAhead, ParticleFilter, Update
from livetrack.tracking.history import History

# The look-ahead's width in each attempt, over the model's usual one. A narrow one drags particles faster.
WIDTHS = (1.0, 0.4, 0.15)
_LOG_ASTRAY = -3.0
LOG_RESTART = -40.0  # what starting afresh costs the likelihood


class Attempt(NamedTuple):
    """A way from the step `after` to a sighting."""

    update: Update
    after: int
    history: History | None


def _log_twist(pf: ParticleFilter, target: Target, width: float) -> Callable[[Cloud, int], Array]:
    """A Gaussian in the way through water that remains, which widens with the time that remains."""
    movement = pf.movement
    patches = movement.world.water.patches
    detour = movement.detour(patches.at(target.x, target.y))

    def log_twist(cloud: Cloud, steps: int) -> Array:
        alive_sd = math.hypot(width * movement.spread_m(steps * pf.schedule.step_s), target.radius_m)
        return pf.backend.look_ahead(cloud, target.x, target.y, patches.labels, detour, alive_sd, 1.5 * target.radius_m)

    return log_twist


def cross_gap(
    pf: ParticleFilter,
    belief: Belief,
    sighting: Sighting,
    seconds: float,
    history: History | None,
    widest: float = math.inf,
    particles: Callable[[int], int] | None = None,
) -> Attempt:
    """From a belief to a later sighting, with ever narrower look-aheads until one leaves enough particles."""
    attempts = []
    for width in WIDTHS if sighting.step > belief.step + 1 else WIDTHS[:1]:
        branch = history and history.branch()
        log_twist = _log_twist(pf, sighting.target, width * min(pf.movement.look_ahead_width, widest))
        near = pf.run_quiet(belief, sighting.step - 1, branch, LookAhead(log_twist, particles))
        attempts.append(Attempt(pf.observe(near, sighting, seconds, branch), belief.step, branch))
        if is_sound(pf, attempts[-1].update, leniency=0.3):
            break
    return best(attempts)


def follow(
    pf: ParticleFilter, belief: Belief, chain: Sequence[Sighting], seconds: float, history: History | None
) -> Attempt:
    """Cross the gaps to each of several sightings in turn. `seconds` is the length of the last one's step."""
    start, whole = belief.step, history and history.branch()
    for sighting in chain:
        leg = cross_gap(pf, belief, sighting, seconds if sighting is chain[-1] else pf.schedule.step_s, whole)
        if whole and leg.history:
            whole.join(belief.step, leg.history)
        if not leg.update.explained:
            break
        belief = leg.update.belief
    return Attempt(leg.update, start, whole)


def start_afresh(pf: ParticleFilter, belief: Belief, sighting: Sighting, seconds: float) -> Update:
    """The last resort: a new cloud around the sighting."""
    x, y, radius_m, _ = sighting.target
    fresh = pf.start(sighting.step - 1, x, y, 2 * radius_m, pf.log_likelihood(belief) + LOG_RESTART)
    return pf.observe(fresh, sighting, seconds, None)


def is_sound(pf: ParticleFilter, update: Update, leniency: float = 1.0) -> bool:
    enough = max(pf.settings.recover_below * pf.settings.particles, 20 if pf.settings.recover_below else 0)
    return update.miss <= 1 and update.belief.ess >= leniency * enough


def best(attempts: Sequence[Attempt]) -> Attempt:
    """Judged by nearness and effective sample size: picking by likelihood would bias it.

    But one whose likelihood is far below another's has missed the likely ways, however even its weights are.
    """
    nearest = min(max(attempt.update.miss, 1) for attempt in attempts)
    near = [attempt for attempt in attempts if attempt.update.miss <= nearest]
    enough = max(attempt.update.log_likelihood for attempt in near) + _LOG_ASTRAY
    return max(near, key=lambda attempt: (attempt.update.log_likelihood >= enough, attempt.update.belief.ess))
