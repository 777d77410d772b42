"""The benchmark's model in `particles` and in Stone Soup. It runs in their own environment, and not in livetrack's.

Each line of input names a library, a number of particles and a number of steps; each line of output is the result.
Both get livetrack's rasters as dense arrays, float32 and NumPy's quickest generator. "particles_end_only" is
a cheaper model, which checks only where a move ends, and so lets fish jump over land.
"""

import datetime as dt
import json
import sys
import time
from functools import partial
from typing import Any

import numpy as np
import particles
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.models.transition.base import TransitionModel
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.resampler.particle import ESSResampler
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import ParticleState
from stonesoup.updater.particle import ParticleUpdater

MODEL = dict(np.load(sys.argv[1]))
KEEP, KICK, LAG, VELOCITY_SD = MODEL["coefficients"].astype(np.float32)
PER_METRE, MARGIN = MODEL["room_frame"][2], np.float32(1 / 64)
NORMALS = np.array([part(np.arange(32) * np.pi / 32) for part in (np.cos, np.sin)], np.float32)
RNG = np.random.Generator(np.random.SFC64(0))


def blocked_axes(ways: int, east: int, north: int) -> tuple[bool, bool]:
    """`ways` has a bit for each open side, east, west, north and south, and then for each open corner."""
    if east and north and ways >> (4 + (east < 0) + 2 * (north < 0)) & 1:
        return False, False
    shut_x, shut_y = bool(east) and not ways >> (east < 0) & 1, bool(north) and not ways >> (2 + (north < 0)) & 1
    return shut_x, shut_y or bool(east and north and not shut_x)


BLOCKED = np.array([[blocked_axes(ways, n // 3 - 1, n % 3 - 1) for n in range(9)] for ways in range(256)]).transpose(
    2, 0, 1
)


def index_of(name: str, position: np.ndarray) -> np.ndarray:
    west, south, per_metre = MODEL[f"{name}_frame"]
    column, row = (np.floor(position[axis] * per_metre).astype(np.int32) for axis in (0, 1))
    return row * MODEL[name].shape[1] + column - (int(south) * MODEL[name].shape[1] + int(west))


def look_up(name: str, position: np.ndarray) -> np.ndarray:
    return MODEL[name].take(index_of(name, position), mode="clip")


def first_state(count: int) -> np.ndarray:
    state = RNG.standard_normal((4, count), np.float32) * VELOCITY_SD
    state[:2] = MODEL["start"][:, None]
    return state


def free_move(state: np.ndarray) -> np.ndarray:
    moved = np.empty(state.shape, np.float32)
    RNG.standard_normal(dtype=np.float32, out=moved[2:])
    moved[2:] *= KICK
    moved[2:] += KEEP * state[2:]
    np.add(state[:2], LAG * moved[2:], out=moved[:2])
    return moved


def move_end_only(state: np.ndarray) -> np.ndarray:
    moved = free_move(state)
    ashore = np.flatnonzero(look_up("open", moved) == 0)
    moved[:2, ashore] = state[:2, ashore]
    moved[2:, ashore] *= -1
    return moved


def move(state: np.ndarray) -> np.ndarray:
    """Only the few particles whose move is longer than their room are walked along the shore."""
    moved, room = free_move(state), look_up("room", state)
    near = np.flatnonzero(np.abs(moved[2:]).max(axis=0) * (LAG * PER_METRE) > room)
    position, velocity = state[:2, near], moved[2:, near]
    left, held = np.full(len(near), LAG), np.zeros_like(position)
    while len(near):
        position, velocity, left, held = hop(position, velocity, left, held)
        moved[:2, near], moved[2:, near], going = position, velocity, left > 0
        near, position, velocity, left, held = (
            near[going],
            position[:, going],
            velocity[:, going],
            left[going],
            held[:, going],
        )
    return moved


def hop(position: np.ndarray, velocity: np.ndarray, left: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, ...]:
    """livetrack's rule: bounce off the mapped bank, and slide along the raster's staircase."""
    place = index_of("room", position)
    reach, normal = np.maximum(MODEL["room"].take(place), np.float32(1)) - MARGIN, NORMALS[:, MODEL["bank"].take(place)]
    here, speed = position * PER_METRE, velocity * PER_METRE
    seconds = np.minimum(left, reach / np.abs(speed).max(axis=0))
    wanted, cell = here + np.clip(speed * seconds + held, -reach, reach), np.floor(here)
    heading = np.sign(np.floor(wanted) - cell)
    blocked = BLOCKED[:, MODEL["open"].take(place), (3 * heading[0] + heading[1] + 4).astype(np.intp)]
    landward, ashore = (normal * heading * blocked).sum(axis=0), (velocity * normal).sum(axis=0)
    facing = np.abs(landward) > 0.01
    glances = facing & (ashore * landward > 0)
    cornered = ~glances & (blocked.all(axis=0) | (blocked.any(axis=0) & ~facing))
    velocity = np.where(cornered & blocked, -heading * np.abs(velocity), velocity - 2 * ashore * glances * normal)
    side, mirror = cell + (heading > 0), cornered | glances
    inside = np.clip(np.where(mirror, 2 * side - wanted, side), cell + MARGIN, cell + 1 - MARGIN)
    return (
        np.where(blocked, inside, wanted) / PER_METRE,
        velocity,
        left - seconds,
        (wanted - inside) * (blocked & ~mirror),
    )


class Fjord(particles.FeynmanKac):
    def __init__(self, steps: int, move: Any) -> None:
        super().__init__(steps)
        self.move = move

    def M0(self, N: int) -> np.ndarray:
        return self.move(first_state(N)).T

    def M(self, t: int, xp: np.ndarray) -> np.ndarray:
        return self.move(xp.T).T

    def logG(self, t: int, xp: np.ndarray, x: np.ndarray) -> np.ndarray:
        return look_up("silence", x.T).astype(float)


def run_particles(count: int, steps: int, move: Any = move) -> tuple[np.ndarray, np.ndarray, float | None]:
    smc = particles.SMC(fk=Fjord(steps, move), N=count, resampling="systematic", ESSrmin=0.5, collect="off")
    smc.run()
    return smc.X.T, smc.W, smc.logLt


class Swimming(TransitionModel):
    ndim_state = 4

    def function(self, state: Any, noise: Any = False, **_: Any) -> StateVectors:
        return move(np.asarray(state.state_vector)).view(StateVectors)

    def rvs(self, *_: Any, **__: Any) -> None:
        raise NotImplementedError

    pdf = rvs


class Silence(MeasurementModel):
    ndim_meas = 1

    def logpdf(self, measurement: Any, state: Any, **_: Any) -> np.ndarray:
        return look_up("silence", np.asarray(state.state_vector))

    def function(self, *_: Any, **__: Any) -> None:
        raise NotImplementedError

    pdf = rvs = function


def run_stonesoup(count: int, steps: int) -> tuple[np.ndarray, np.ndarray, float | None]:
    now, silence = dt.datetime(2017, 5, 1, tzinfo=dt.UTC), Silence(ndim_state=4, mapping=(0, 1))
    predictor, updater = ParticlePredictor(Swimming()), ParticleUpdater(silence, resampler=ESSResampler())
    state = ParticleState(StateVectors(first_state(count)), log_weight=np.full(count, -np.log(count)), timestamp=now)
    for _ in range(steps):
        now += dt.timedelta(minutes=5)
        state = updater.update(SingleHypothesis(predictor.predict(state, now), Detection(StateVector([0]), now)))
        state.parent = state.hypothesis = None  # or it would keep every cloud
    return np.asarray(state.state_vector), np.exp(state.log_weight), None


RUNS = {
    "particles": run_particles,
    "particles_end_only": partial(run_particles, move=move_end_only),
    "stonesoup": run_stonesoup,
}

if __name__ == "__main__":
    for line in sys.stdin:
        library, count, steps = json.loads(line)
        started = time.perf_counter()
        state, weights, log_likelihood = RUNS[library](count, steps)
        seconds, mean = time.perf_counter() - started, state[:2] @ weights
        spread = np.sqrt((state[:2] - mean[:, None]) ** 2 @ weights)
        print(json.dumps([seconds, [*mean, *spread], log_likelihood]), flush=True)
