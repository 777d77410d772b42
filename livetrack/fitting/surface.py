"""A quadratic through noisy log likelihoods, each of one fish at its own point."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from livetrack.kernels.arrays import Array

_OUTLIER_SDS = 3.5
_CROSS_TERM_SD, _OTHER_TERM_SD = 0.08, 10.0  # priors, for one fish and offsets in widths


class Trials(NamedTuple):
    """Of one fish."""

    points: Array  # [trial, parameter]
    values: Array


class Surface(NamedTuple):
    """Of the summed log likelihood at a centre."""

    gradient: Array
    curvature: Array  # minus the Hessian
    noise: float  # the standard deviation of one fish's log likelihood


def fit_surface(trials: list[Trials], centre: Array, width: Array) -> Surface:
    """Generalised least squares, in which each fish has its own level and, at random, its own slope.

    With many fish this gets far more from a trial than giving all fish the same point would. Trials
    far from the centre count for less, since there the surface is no longer quadratic.
    """
    size, pairs = len(centre), np.triu_indices(len(centre), 1)
    offsets = [(one.points - centre) / width for one in trials]
    designs = [np.c_[z, -0.5 * z**2, -z[:, pairs[0]] * z[:, pairs[1]]] for z in offsets]
    distrust = [1 + (np.maximum((z**2).mean(axis=1) - 1, 0) / 1.5) ** 2 for z in offsets]
    values = [one.values - np.median(one.values) for one in trials]
    spreads = [1.4826 * float(np.median(np.abs(y))) + 1e-3 for y in values]
    values = [
        y.clip(-2 * _OUTLIER_SDS * spread * np.sqrt(far))
        for y, spread, far in zip(values, spreads, distrust, strict=True)
    ]
    noise, slope_sd, cross_sd = float(np.median(spreads)), 0.5, _CROSS_TERM_SD
    for _ in range(6):
        prior = np.r_[np.full(2 * size, _OTHER_TERM_SD), np.full(len(pairs[0]), cross_sd)]
        normal, moment, factors = np.diag(prior**-2.0), np.zeros(len(prior)), []
        for z, design, y, far in zip(offsets, designs, values, distrust, strict=True):
            own = 1e6 * noise**2 + (len(trials) > 1) * slope_sd**2 * z @ z.T
            factors.append(cho_factor(own + np.diag(noise**2 * far)))
            weighted = cho_solve(factors[-1], design)
            normal += design.T @ weighted
            moment += weighted.T @ y
        terms = np.linalg.solve(normal, moment)
        errors = [
            noise**2 * far * cho_solve(factor, y - design @ terms)
            for design, y, far, factor in zip(designs, values, distrust, factors, strict=True)
        ]
        standard = np.concatenate([error / np.sqrt(far) for error, far in zip(errors, distrust, strict=True)])
        noise = max(float(np.sqrt(np.mean(np.minimum(standard**2, (_OUTLIER_SDS * noise) ** 2)))), 1e-3)
        # A run that lost its fish is hundreds of units low, and must not steer the fit alone.
        limits = [_OUTLIER_SDS * noise * np.sqrt(far) for far in distrust]
        values = [y - error + error.clip(-limit, limit) for y, error, limit in zip(values, errors, limits, strict=True)]
        typical = float(np.mean(np.maximum(terms[size : 2 * size], 0.01)))
        slope_sd, cross_sd = np.sqrt(typical), typical * min(0.6, 1.5 / np.sqrt(size))
    curvature = np.zeros((size, size))
    curvature[pairs] = terms[2 * size :]
    curvature += curvature.T + np.diag(terms[size : 2 * size])
    return Surface(len(trials) * terms[:size] / width, len(trials) * curvature / np.outer(width, width), noise)
