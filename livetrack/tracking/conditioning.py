"""How the `hoyheim` preset takes a detection: section 4.2.1 of Høyheim (2020), in place of screening and recovery.

The thesis does not say where the covariance starts for each gap. Here it starts at zero, since each
particle's state at the last detection is known, and eq. 4.20 carries its weight over.
"""

from collections.abc import Sequence

import numpy as np

from livetrack.kernels.arrays import Array, Cloud
from livetrack.kernels.cpu.random import normal_pairs
from livetrack.kernels.streams import Stream, stream
from livetrack.models.acoustic import Site
from livetrack.models.hoyheim import Hoyheim
from livetrack.models.observation import NO_SILENCE
from livetrack.tracking.evidence import Sighting
from livetrack.tracking.filter import Belief, ParticleFilter, Update
from livetrack.tracking.history import History
from livetrack.tracking.listening import Listening
from livetrack.tracking.recovery import Attempt
from livetrack.tracking.screening import Anchor, Ruling, Standing
from livetrack.tracking.weights import Weights


def heard_at(sighting: Sighting) -> Array:
    """z: the places, [n, 2], of the receivers that heard the fish in a step."""
    places = {ping.receiver: ping.site[:2] for ping in sighting.pings}
    return np.array([*places.values(), *([sighting.target[:2]] if sighting.fix else [])])


class Conditioning:
    def __init__(self, pf: ParticleFilter, model: Hoyheim, sites: Sequence[Site], listening: Listening) -> None:
        self._pf, self._model, self._listening = pf, model, listening
        self._sites = np.array([site[:2] for site in sites]).reshape(-1, 2)

    def judge(
        self, belief: Belief, standing: Standing, candidates: list[Sighting], seconds: float, history: History | None
    ) -> Ruling:
        """Every detection is believed."""
        pf, start, branch = self._pf, standing.anchor.belief, history and history.branch()
        sighting = candidates[0]._replace(pings=tuple(sorted(ping for one in candidates for ping in one.pings)))
        z, steps = heard_at(sighting), range(start.step + 1, sighting.step + 1)
        states = self._conditioned(start, z, [pf.schedule.step_s] * (len(steps) - 1) + [seconds])

        # Eq. 4.20: presence and absence over the whole gap, over the density that the proposal used.
        distances = np.linalg.norm(states[-1][None, :2] - z[:, :, None], axis=1)
        log_weight = self._log_alpha(distances).sum(axis=0)
        log_weight += (distances**2).sum(axis=0) / (2 * self._model.parameters.sigma_z_m**2)
        for step, state in zip(steps, states, strict=True):
            silent = self._sites[np.frombuffer(self._listening.at(step)[0], bool)]
            if step == sighting.step:
                silent = silent[~(silent[:, None] == z).all(axis=2).any(axis=1)]
            distances = np.linalg.norm(state[None, :2] - silent[:, :, None], axis=1)
            log_weight += np.log1p(-np.exp(self._log_alpha(distances))).sum(axis=0)
        log_weight += pf.backend.to_host(start.cloud.log_weight)

        weights = pf.backend.to_device((log_weight - log_weight.max()).astype(np.float32))
        for step, state in zip(steps, states, strict=True):
            cloud = Cloud(pf.backend.to_device(state.astype(np.float32)), start.cloud.mode, weights)
            belief = start._replace(step=step, cloud=cloud, log_scale=0.0)
            if step < sighting.step:
                pf.record(belief, branch)
        belief = pf.settle(belief, Weights(pf.backend, belief.cloud), branch)
        # These weights give no likelihood: they leave out how probable the detection was from each start.
        return Ruling(
            Standing(Anchor(belief, sighting, 0.0)), Attempt(Update(belief, 0.0, 0.0), start.step, branch), []
        )

    def _conditioned(self, start: Belief, z: Array, lengths: list[float]) -> list[Array]:
        """Eq. 4.19. Several receivers act as one at their mean position, with its variance divided among them."""
        pf, cloud, covariance = self._pf, start.cloud.copy(), np.zeros((4, 4))
        states, covariances, transitions = [], [], []
        for step, seconds in enumerate(lengths, start.step + 1):
            self._model.move(pf.backend, cloud, pf.key, range(step, step + 1), seconds, NO_SILENCE)
            transition, noise = self._model.matrices(seconds)
            covariance = transition @ covariance @ transition.T + noise
            states.append(pf.backend.to_host(cloud.state).astype(float))
            covariances.append(covariance)
            transitions.append(transition)
        variance = self._model.parameters.sigma_z_m**2 / len(z)
        noise = np.sqrt(variance) * normal_pairs(stream(pf.key, Stream.PROPOSAL), start.step + len(lengths), len(cloud))
        pull = np.linalg.solve(
            covariance[:2, :2] + variance * np.eye(2), z.mean(axis=0)[:, None] - states[-1][:2] + noise
        )
        onward = np.eye(4)[:2]  # B A ... A, from each step to the detection's
        for state, covariance, transition in reversed(list(zip(states, covariances, transitions, strict=True))):
            state += covariance @ onward.T @ pull
            onward = onward @ transition
        return states

    def _log_alpha(self, distances: Array) -> Array:
        """Eq. 4.7."""
        return np.log(self._model.parameters.p_max) - 3 / self._model.parameters.phi_m * distances
