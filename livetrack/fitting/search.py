"""A point estimate from a noisy likelihood: rounds of random trials, a quadratic through them, and a Newton step."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from livetrack.fitting.space import Space
from livetrack.fitting.surface import Surface, Trials, fit_surface
from livetrack.kernels.arrays import Array

ROUNDS, EXTRA_ROUNDS = 10, 8  # from a poor start, the first rounds go on the worst parameter and mislead the others
TRIALS_A_PARAMETER = 120
_FIRST_WIDTH, _NARROWEST = 0.25, 0.02  # of trials, in prior standard deviations
_TRUST = 2.0  # the longest step, in widths

# Log likelihoods of (fish, point) pairs around a centre, each with new random numbers; NaN where the filter failed.
Evaluate = Callable[[Sequence[tuple[int, Array]], Array], Sequence[float]]


class Optimum(NamedTuple):
    point: Array
    covariance: Array  # from the curvature and the prior: rough, since the curvature is noisy
    noise: float  # of the summed log likelihood
    settled: bool  # whether the last step promised no more than noise alone would


def search(space: Space, fish: int, evaluate: Evaluate, rng: np.random.Generator, effort: float = 1.0) -> Optimum:
    """The maximum of the likelihood times the prior. `evaluate` is called once for each round."""
    pairs = max(math.ceil(effort * TRIALS_A_PARAMETER * len(space) / (2 * ROUNDS * fish)), 2)
    centre, width = space.start.copy(), np.minimum(_FIRST_WIDTH * space.prior_sd, (space.high - space.low) / 4)
    table = np.zeros((0, 3 + len(space)))  # of each trial: its fish, round, log likelihood and point
    widest = min(max(1.5 / math.sqrt(len(space)), 0.35), 0.8)  # many wide offsets at once leave the quadratic
    for done in range(1, ROUNDS + EXTRA_ROUNDS + 1):
        # Mirrored pairs tell the slope from the curvature.
        offsets = width * rng.uniform(-math.sqrt(3), math.sqrt(3), (fish * pairs, len(space)))
        new_points = (centre + np.r_[offsets, -offsets]).clip(space.low, space.high)
        new_owners = np.arange(len(new_points)) % fish
        new_values = np.array(evaluate(list(zip(new_owners.tolist(), new_points, strict=True)), centre))
        new = np.c_[new_owners, np.full(len(new_owners), done), new_values, new_points]
        table = np.r_[table, new[np.isfinite(new_values)]]
        by_fish = [table[table[:, 0] == one] for one in np.unique(table[:, 0])]
        trials = [Trials(rows[:, 3:], rows[:, 2], rows[:, 1]) for rows in by_fish]
        surface = fit_surface(trials, centre, width)
        gradient, curvature = _believable(surface, width)
        precision = curvature + np.diag(space.prior_sd**-2)
        move, gain = _newton_move(space, centre, width, gradient, precision)
        centre, settled = centre + move, gain < 1 + len(space) / 3
        # Wide enough for each parameter to move one fish's log likelihood by a few tenths.
        wanted = np.sqrt(0.6 * len(trials) / np.diag(precision))
        width = np.sqrt(width * wanted).clip(_NARROWEST * space.prior_sd, widest * space.prior_sd)
        width = np.minimum(width, (space.high - space.low) / 4)
        if done >= ROUNDS and settled:
            break
    return Optimum(centre, np.linalg.inv(precision), surface.noise * math.sqrt(len(trials)), settled)


def _believable(surface: Surface, width: Array) -> tuple[Array, Array]:
    """The gradient and the curvature, shrunk by the gradient's own noise, so that a parameter which the
    trials cannot resolve stays with its prior. A likelihood that seems to curve upwards is taken to curve down."""
    scale = np.outer(width, width)
    strengths, directions = np.linalg.eigh(surface.curvature * scale)
    curvature = (directions * np.abs(strengths)) @ directions.T
    share = curvature @ np.linalg.inv(curvature + surface.gradient_covariance * scale)
    return share @ (surface.gradient * width) / width, share @ curvature / scale


def _newton_move(space: Space, centre: Array, width: Array, gradient: Array, precision: Array) -> tuple[Array, float]:
    """The best step within the trusted region and the bounds, and the log posterior that it should gain."""
    slope = (gradient - (centre - space.start) / space.prior_sd**2) * width
    bend = precision * np.outer(width, width)
    bounds = np.c_[np.maximum((space.low - centre) / width, -_TRUST), np.minimum((space.high - centre) / width, _TRUST)]
    found = minimize(
        lambda z: (z @ bend @ z / 2 - slope @ z, bend @ z - slope), np.zeros(len(centre)), jac=True, bounds=bounds
    )
    return found.x * width, -float(found.fun)
