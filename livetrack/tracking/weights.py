"""A cloud's weights, normalised in one place."""

import math

import numpy as np

from livetrack.kernels.arrays import FATE_ALIVE, FATE_DEAD, FATE_LEFT, LOG_ZERO, Array, Cloud
from livetrack.kernels.backend import Backend

# Of the particles after resampling. A fish that seems dead may yet swim on, and one that has left has no position.
_ALIVE_AT_LEAST, _LEFT_AT_MOST = 0.3, 0.1


class Weights:
    """The weights of a cloud, times an optional twist that steers resampling and is then divided out."""

    def __init__(self, backend: Backend, cloud: Cloud, log_twist: Array | None = None) -> None:
        self._backend, self._cloud, self._log_twist = backend, cloud, log_twist
        log_weight = cloud.log_weight if log_twist is None else cloud.log_weight + log_twist
        self._relative, sums = backend.tally(log_weight, cloud.mode)
        self._sums = [total for _, total, _ in sums]
        self._inverse_ess = [squares / total**2 if total else 0.0 for _, total, squares in sums]
        self._log_masses = [
            peak + math.log(total) if total and peak > LOG_ZERO / 2 else LOG_ZERO for peak, total, _ in sums
        ]
        self.log_total, self.fates = _normalise(self._log_masses)
        self._inside = _normalise(self._log_masses[:FATE_LEFT])[1]

    @property
    def ess(self) -> float:
        """The effective sample size of the particles in the study area."""
        inverse = sum(share**2 * spread for share, spread in zip(self._inside, self._inverse_ess, strict=False))
        return 1 / inverse if inverse else 0.0

    def normalised(self) -> Array:
        return self._backend.scaled(self._relative, self._cloud.mode, self._scale(self.fates))

    def needs_resampling(self, threshold: float) -> bool:
        inverse = sum(share**2 * spread for share, spread in zip(self._shares(), self._inverse_ess, strict=True))
        return threshold >= 1 or inverse * threshold * len(self._cloud) > 1

    def resample(self, offset: float) -> tuple[Cloud, Array]:
        """Systematic resampling: the new cloud, with its weights divided by exp(log_total), and its ancestors."""
        backend, cloud, shares = self._backend, self._cloud, self._shares()
        ancestors = backend.systematic(self._relative, cloud.mode, self._scale(shares), offset, len(cloud))
        log_weights = [
            mass - self.log_total - math.log(share * len(cloud)) if share else LOG_ZERO
            for mass, share in zip(self._log_masses, shares, strict=True)
        ]
        resampled = backend.descend(cloud, ancestors, np.array(log_weights, np.float32))
        if self._log_twist is not None:
            resampled.log_weight -= self._log_twist[ancestors]
        return resampled, ancestors

    def _scale(self, shares: list[float]) -> Array:
        return np.array([share / total if total else 0.0 for share, total in zip(shares, self._sums, strict=True)])

    def _shares(self) -> list[float]:
        alive, dead = self._inside[FATE_ALIVE], self._inside[FATE_DEAD]
        if self._log_masses[FATE_ALIVE] > LOG_ZERO and alive < _ALIVE_AT_LEAST:
            alive, dead = _ALIVE_AT_LEAST, 1 - _ALIVE_AT_LEAST
        left = min(self.fates[FATE_LEFT], _LEFT_AT_MOST) if alive + dead else 1.0
        return [alive * (1 - left), dead * (1 - left), left]


def _normalise(log_masses: list[float]) -> tuple[float, list[float]]:
    peak = max(log_masses)
    if peak <= LOG_ZERO:
        return LOG_ZERO, [0.0] * len(log_masses)
    masses = [math.exp(mass - peak) for mass in log_masses]
    return peak + math.log(sum(masses)), [mass / sum(masses) for mass in masses]
