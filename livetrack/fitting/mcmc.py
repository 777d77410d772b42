"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010), and its diagnostics."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from livetrack.fitting.space import Space
from livetrack.kernels.arrays import Array

CHAINS = 4
MAX_R_HAT, MIN_EFFECTIVE_DRAWS = 1.05, 100
_WARM_UP = 0.3  # of the iterations


class Posterior(NamedTuple):
    draws: Array  # [chain, iteration, parameter], after the warm-up
    log_likelihoods: Array  # [chain, iteration]
    acceptance: float

    @property
    def r_hat(self) -> Array:
        return np.array([split_r_hat(one) for one in self.draws.transpose(2, 0, 1)])

    @property
    def effective_draws(self) -> Array:
        return np.array([effective_draws(one) for one in self.draws.transpose(2, 0, 1)])

    @property
    def converged(self) -> bool:
        return bool((self.r_hat <= MAX_R_HAT).all() and (self.effective_draws >= MIN_EFFECTIVE_DRAWS).all())


def sample_posterior(
    space: Space,
    centre: Array,
    covariance: Array,
    log_likelihoods: Callable[[Sequence[Array]], Array],
    iterations: int,
    rng: np.random.Generator,
    *,
    afresh: bool = False,
) -> Posterior:
    """A chain keeps the estimate that it was accepted with, which makes the noise cost mixing and not accuracy.

    That holds only for an unbiased estimate, which a power of one is not. `afresh` then estimates the current point
    again at each iteration, as Andersen et al. (2007) do, so that no chain sticks on a lucky value.
    Chains start spread wider than the posterior. Half way through the warm-up the proposal learns from them.
    """
    size, warm_up = len(space), math.ceil(_WARM_UP * iterations)
    root: Array = np.linalg.cholesky(covariance)
    points = (centre + 1.5 * rng.normal(size=(CHAINS, size)) @ root.T).clip(space.low, space.high)
    current = np.nan_to_num(log_likelihoods(list(points)), nan=-math.inf)
    draws, scores, accepted = np.empty((CHAINS, iterations, size)), np.empty((CHAINS, iterations)), 0
    for iteration in range(iterations):
        if iteration in (warm_up // 2, warm_up) and iteration > 1:
            recent = draws[:, iteration // 2 : iteration].reshape(-1, size)
            share = len(np.unique(recent, axis=0)) / (len(np.unique(recent, axis=0)) + 10 * size)
            root = np.linalg.cholesky(share * np.atleast_2d(np.cov(recent.T)) + (1 - share) * covariance)
        proposed = points + 2.38 / math.sqrt(size) * rng.normal(size=(CHAINS, size)) @ root.T
        priors = np.array(
            [space.log_prior(new) - space.log_prior(old) for new, old in zip(proposed, points, strict=True)]
        )
        fresh, within = np.full(CHAINS, -math.inf), np.isfinite(priors)
        values = np.nan_to_num(log_likelihoods([*proposed[within], *points[within & afresh]]), nan=-math.inf)
        fresh[within], current[within & afresh] = np.split(values, [within.sum()])
        take = np.log(rng.random(CHAINS)) + current < fresh + priors
        points[take], current[take] = proposed[take], fresh[take]
        draws[:, iteration], scores[:, iteration] = points, current
        accepted += int(take.sum()) if iteration >= warm_up else 0
    return Posterior(draws[:, warm_up:], scores[:, warm_up:], accepted / (CHAINS * (iterations - warm_up)))


def _split_and_normalise(chains: Array) -> Array:
    """Half chains of normal scores of the ranks (Vehtari et al. 2021)."""
    half = chains.shape[1] // 2
    halves = np.r_[chains[:, :half], chains[:, -half:]]
    return ndtri((rankdata(halves).reshape(halves.shape) - 3 / 8) / (halves.size + 1 / 4))


def _variances(halves: Array) -> tuple[float, float]:
    within = float(halves.var(axis=1, ddof=1).mean())
    return within, within * (1 - 1 / halves.shape[1]) + float(halves.mean(axis=1).var(ddof=1))


def split_r_hat(chains: Array) -> float:
    within, total = _variances(_split_and_normalise(chains))
    return math.sqrt(total / within) if within > 1e-12 else math.inf


def effective_draws(chains: Array) -> float:
    """By Geyer's initial monotone sequence of the autocorrelations."""
    halves = _split_and_normalise(chains)
    (within, total), length = _variances(halves), halves.shape[1]
    if within <= 1e-12:
        return float(len(chains))
    spectrum = np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / (length - 1)
    correlation = 1 - (within - covariance) / total
    paired = np.minimum.accumulate(correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)).clip(0)
    return halves.size / max(2 * float(paired.sum()) - 1, 0.5)
