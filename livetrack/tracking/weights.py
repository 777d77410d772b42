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
        self._sums, self._inverse_ess, self._log_masses = [0.0] * 3, [0.0] * 3, [LOG_ZERO] * 3
        for fate, (peak, total, squares) in enumerate(sums):
            if total:
                self._sums[fate], self._inverse_ess[fate] = total, squares / total**2
                self._log_masses[fate] = peak + math.log(total) if peak > LOG_ZERO / 2 else LOG_ZERO
        self.log_total, self.fates = _normalise(*self._log_masses)
        alive, dead, _ = self._log_masses
        self._inside = _normalise(alive, dead, LOG_ZERO)[1] if self.fates[FATE_LEFT] else self.fates

    @property
    def ess(self) -> float:
        """The effective sample size of the particles in the study area."""
        inverse = self._inverse_ess_of(self._inside)
        return 1 / inverse if inverse else 0.0

    def normalised(self) -> Array:
        return self._backend.scaled(self._relative, self._cloud.mode, self._scale(self.fates))

    def needs_resampling(self, threshold: float) -> bool:
        return threshold >= 1 or self._inverse_ess_of(self._shares()) * threshold * len(self._relative) > 1

    def resample(self, offset: float, count: int) -> tuple[Cloud, Array]:
        """Systematic resampling: the new cloud, with its weights divided by exp(log_total), and its ancestors."""
        backend, cloud, shares = self._backend, self._cloud, self._shares()
        ancestors = backend.systematic(self._relative, cloud.mode, self._scale(shares), offset, count)
        log_weights = [
            mass - self.log_total - math.log(share * count) if share else LOG_ZERO
            for mass, share in zip(self._log_masses, shares, strict=True)
        ]
        resampled = backend.descend(cloud, ancestors, np.array(log_weights, np.float32))
        if self._log_twist is not None:
            resampled.log_weight -= self._log_twist.take(ancestors)
        return resampled, ancestors

    def _inverse_ess_of(self, shares: list[float]) -> float:
        (alive, dead, left), spread = shares, self._inverse_ess
        return alive**2 * spread[FATE_ALIVE] + dead**2 * spread[FATE_DEAD] + left**2 * spread[FATE_LEFT]

    def _scale(self, shares: list[float]) -> Array:
        return np.array([share / total if total else 0.0 for share, total in zip(shares, self._sums, strict=True)])

    def _shares(self) -> list[float]:
        alive, dead = self._inside[FATE_ALIVE], self._inside[FATE_DEAD]
        if self._log_masses[FATE_ALIVE] > LOG_ZERO and alive < _ALIVE_AT_LEAST:
            alive, dead = _ALIVE_AT_LEAST, 1 - _ALIVE_AT_LEAST
        left = min(self.fates[FATE_LEFT], _LEFT_AT_MOST) if alive + dead else 1.0
        return [alive * (1 - left), dead * (1 - left), left]


def _normalise(log_alive: float, log_dead: float, log_left: float) -> tuple[float, list[float]]:
    peak = max(log_alive, log_dead, log_left)
    if peak <= LOG_ZERO:
        return LOG_ZERO, [0.0] * 3
    alive, dead, left = math.exp(log_alive - peak), math.exp(log_dead - peak), math.exp(log_left - peak)
    total = alive + dead + left
    return peak + math.log(total), [alive / total, dead / total, left / total]
