"""A quadratic through noisy log likelihoods, each of one fish at its own point."""

from typing import NamedTuple

import numpy as np

from livetrack.kernels.arrays import Array

_OUTLIER_SDS = 3.5
_CROSS_TERM_SD, _OTHER_TERM_SD = 0.08, 10.0  # priors, for one fish and offsets in widths
_PASSES = 6


class Trials(NamedTuple):
    """Of one fish."""

    points: Array  # [trial, parameter]
    values: Array
    rounds: Array


class Surface(NamedTuple):
    """Of the summed log likelihood at a centre."""

    gradient: Array
    gradient_covariance: Array  # from the noise
    curvature: Array  # minus the Hessian
    noise: float  # the standard deviation of one fish's log likelihood


class _Regression:
    """One fish's part. Only trials of one round are compared: between rounds, a gain that came from one
    parameter would be credited to all that had moved, and the weak ones would run away."""

    def __init__(self, trials: Trials, centre: Array, width: Array) -> None:
        z, pairs = (trials.points - centre) / width, np.triu_indices(len(centre), 1)
        self.design = np.c_[z, -0.5 * z**2, -z[:, pairs[0]] * z[:, pairs[1]]]
        self._alike, self._together = z @ z.T, trials.rounds[:, None] == trials.rounds
        # Far from the centre the surface is no longer quadratic, which counts as more noise.
        self.distrust = np.sqrt(1 + (np.maximum((z**2).mean(axis=1) - 1, 0) / 1.5) ** 2)
        values = trials.values - [np.median(trials.values[same]) for same in self._together]
        self.spread = 1.4826 * float(np.median(np.abs(values))) + 1e-3
        # A run that lost its fish is hundreds of units low, and must not steer the fit alone.
        self.values = values.clip(-2 * _OUTLIER_SDS * self.spread * self.distrust)

    def weigh(self, noise: float, slope_sd: float) -> None:
        self._variances = (noise * self.distrust) ** 2
        self.precision = np.linalg.inv(
            1e4 * noise**2 * self._together + slope_sd**2 * self._alike + np.diag(self._variances)
        )

    def freedom(self, covariance: Array) -> float:
        """The degrees of freedom left for the noise, given the covariance of the fitted terms."""
        weighted = self.precision @ self.design
        return float(self._variances @ (np.diag(self.precision) - (weighted @ covariance * weighted).sum(axis=1)))

    def trim(self, terms: Array, limit: float) -> float:
        """Pull in the outliers, and return the sum of the squared errors."""
        errors = self._variances * (self.precision @ (self.values - self.design @ terms)) / self.distrust
        self.values = self.values + (errors.clip(-limit, limit) - errors) * self.distrust
        return float((errors.clip(-limit, limit) ** 2).sum())


def fit_surface(trials: list[Trials], centre: Array, width: Array) -> Surface:
    """Generalised least squares, in which each fish has its own level in each round and, at random, its own slope.

    With many fish this gets far more from a trial than giving all fish the same point would.
    """
    size, fish = len(centre), [_Regression(one, centre, width) for one in trials]
    noise, slope_sd, cross_sd = float(np.median([one.spread for one in fish])), 0.5, _CROSS_TERM_SD
    for _ in range(_PASSES):
        own_slopes = slope_sd if len(fish) > 1 else 0
        for one in fish:
            one.weigh(noise, own_slopes)
        prior = np.r_[np.full(2 * size, _OTHER_TERM_SD), np.full(size * (size - 1) // 2, cross_sd)] ** -2
        covariance = np.linalg.inv(np.diag(prior) + sum(one.design.T @ one.precision @ one.design for one in fish))
        terms = covariance @ sum(one.design.T @ (one.precision @ one.values) for one in fish)
        squares = sum(one.trim(terms, _OUTLIER_SDS * noise) for one in fish)
        noise = max(float(np.sqrt(squares / max(sum(one.freedom(covariance) for one in fish), 1e-6))), 1e-3)
        typical = float(np.median(np.maximum(terms[size : 2 * size], 0.01)))
        slope_sd, cross_sd = np.sqrt(typical), typical * min(0.6, 1.5 / np.sqrt(size))
    curvature = np.zeros((size, size))
    curvature[np.triu_indices(size, 1)] = terms[2 * size :]
    curvature += curvature.T + np.diag(terms[size : 2 * size])
    count, scale = len(fish), np.outer(width, width)
    # The fish's own slopes belong to the data, and more trials would not average them away.
    from_noise = count**2 * covariance[:size, :size] - count * own_slopes**2 * np.eye(size)
    return Surface(count * terms[:size] / width, from_noise / scale, count * curvature / scale, noise)
