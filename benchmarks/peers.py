"""The benchmark's model in `particles` and in Stone Soup. It runs in their own environment, and not in livetrack's.

Each line of input names a library, a number of particles and a number of steps; each line of output is the result.
Both get livetrack's rasters as dense arrays, float32 and NumPy's quickest generator. Their rule for land is
cheaper than livetrack's: a move that ends ashore is not made, and the fish turns round.
"""

import datetime as dt
import json
import sys
import time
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
RNG = np.random.Generator(np.random.SFC64(0))


def look_up(name: str, position: np.ndarray) -> np.ndarray:
    (west, south, per_metre), values = MODEL[f"{name}_frame"].astype(np.float32), MODEL[name]
    column, row = (
        ((position[0] - west) * per_metre).astype(np.int32),
        ((position[1] - south) * per_metre).astype(np.int32),
    )
    return values.take(row * values.shape[1] + column, mode="clip")


def first_state(count: int) -> np.ndarray:
    state = RNG.standard_normal((4, count), np.float32) * VELOCITY_SD
    state[:2] = MODEL["start"][:, None]
    return state


def move(state: np.ndarray) -> np.ndarray:
    moved = np.empty(state.shape, np.float32)
    RNG.standard_normal(dtype=np.float32, out=moved[2:])
    moved[2:] *= KICK
    moved[2:] += KEEP * state[2:]
    np.add(state[:2], LAG * moved[2:], out=moved[:2])
    ashore = np.flatnonzero(~look_up("wet", moved))
    moved[:2, ashore] = state[:2, ashore]
    moved[2:, ashore] *= -1
    return moved


class Fjord(particles.FeynmanKac):
    def M0(self, N: int) -> np.ndarray:
        return move(first_state(N)).T

    def M(self, t: int, xp: np.ndarray) -> np.ndarray:
        return move(xp.T).T

    def logG(self, t: int, xp: np.ndarray, x: np.ndarray) -> np.ndarray:
        return look_up("silence", x.T).astype(float)


def run_particles(count: int, steps: int) -> tuple[np.ndarray, np.ndarray, float | None]:
    smc = particles.SMC(fk=Fjord(steps), N=count, resampling="systematic", ESSrmin=0.5, collect="off")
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


if __name__ == "__main__":
    for line in sys.stdin:
        library, count, steps = json.loads(line)
        started = time.perf_counter()
        state, weights, log_likelihood = {"particles": run_particles, "stonesoup": run_stonesoup}[library](count, steps)
        seconds, mean = time.perf_counter() - started, state[:2] @ weights
        spread = np.sqrt((state[:2] - mean[:, None]) ** 2 @ weights)
        print(json.dumps([seconds, [*mean, *spread], log_likelihood]), flush=True)
