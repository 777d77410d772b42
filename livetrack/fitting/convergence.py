"""Whether Markov chains have converged. Each function takes [chain, iteration]."""

import math

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from livetrack.kernels.arrays import Array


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
