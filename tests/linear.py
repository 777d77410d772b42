"""A linear Gaussian problem for the real filter: the correlated walk in open water, with position fixes."""

from types import SimpleNamespace

import numpy as np

from livetrack.kernels.choosing import choose_backend
from livetrack.kernels.streams import fish_key
from livetrack.models.movement import World
from livetrack.models.observation import NO_SILENCE, Fix
from livetrack.models.walks import Correlated, CorrelatedParameters
from livetrack.study.settings import FilterSettings
from livetrack.tracking.evidence import Sighting, Weighing
from livetrack.tracking.filter import ParticleFilter
from livetrack.tracking.schedule import Schedule
from livetrack.world.water import Water
from tests.exact import kalman
from tests.helpers import PLANE

STEP_S, SPEED, PERSISTENCE_S, START_SD = 60, 0.5, 300, 30
WORLD = World(PLANE, Water.open(np.zeros(1), np.zeros(1)))
MOVEMENT = Correlated(
    CorrelatedParameters(preset="correlated", speed_m_s=SPEED, persistence_s=PERSISTENCE_S), WORLD, STEP_S
)


class OnlyFixes:
    soundings = SimpleNamespace(activity=None)

    def silence(self, step):
        return NO_SILENCE, 1 << 60

    def unsighted(self, first, last):
        return {}

    def weighing(self, sighting, seconds):
        return Weighing(NO_SILENCE, [sighting.fix])


class LinearProblem:
    def __init__(self, fix_steps, sd):
        keep, velocity_sd = np.exp(-STEP_S / PERSISTENCE_S), SPEED / np.sqrt(np.pi / 2)
        lag = np.sqrt(2 * PERSISTENCE_S * STEP_S * (1 - keep) / (1 + keep))
        transition = np.kron([[1, lag * keep], [0, keep]], np.eye(2))
        loading = np.kron([[lag], [1]], np.eye(2)) * velocity_sd * np.sqrt(1 - keep**2)
        spread = np.array([START_SD, START_SD, velocity_sd, velocity_sd])
        rng, fixes = np.random.default_rng(5), {}
        state = spread * rng.normal(size=4)
        for step in range(1, max(fix_steps) + 1):
            state = transition @ state + loading @ rng.normal(size=2)
            fixes[step] = state[:2] + sd * rng.normal(size=2)
        fixes = {step: fixes[step] for step in fix_steps}
        self.sightings = [
            Sighting(step, (fix := Fix(*map(float, xy), sd)).target, fix=fix) for step, xy in fixes.items()
        ]
        start = np.zeros(4), np.diag(spread**2)
        filtered, smoothed, self.log_likelihood = kalman(
            *start, transition, loading @ loading.T, fixes, sd, max(fix_steps)
        )
        self.filtered, self.smoothed = (
            np.array([np.r_[m, np.sqrt(np.diag(p))] for m, p in run]) for run in (filtered, smoothed)
        )

    def start(self, seed, **settings):
        schedule = Schedule(STEP_S, STEP_S)
        pf = ParticleFilter(
            choose_backend("cpu"), MOVEMENT, OnlyFixes(), FilterSettings(**settings), fish_key(seed, "F"), schedule
        )
        return pf, pf.start(0, 0, 0, START_SD)
