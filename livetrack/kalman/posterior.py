"""The posterior of the parameters by random-walk Metropolis-Hastings, with flat priors between their bounds."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from livetrack.fitting.mcmc import CHAINS, Posterior
from livetrack.kalman.model import Model
from livetrack.kalman.recursions import UNRECORDED, Fixes, Form, Outlines, Trace, run_filter
from livetrack.kalman.search import Estimate
from livetrack.kernels.arrays import Array
from livetrack.kernels.cpu.compiling import kernel

_BLOCKS, _WARM_UP_BLOCKS = 50, 10
_KEPT_DRAWS = 2500  # of each chain, at most
_ACCEPTANCE, _TUNING_GAIN = 0.25, 1.5
_START_SPREAD = 1.5  # standard errors
_NORMAL_REACH = 2.38  # over the root of the dimension, the best size of a jump in a normal posterior
_WIDEST_PROPOSAL = 25.0  # a variance, on the scale of the search


class Chains(NamedTuple):
    names: list[str]
    steps: Array  # of each kept draw, within its chain
    posterior: Posterior  # thinned

    def summary(self) -> dict[str, dict[str, float]]:
        draws = self.posterior.draws.reshape(-1, len(self.names))
        low, median, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
        columns = {
            "mode": [_mode(column) for column in draws.T],
            "median": median,
            "mean": draws.mean(axis=0),
            "sd": draws.std(axis=0),
            "lower_95": low,
            "upper_95": high,
            "r_hat": self.posterior.r_hat,
            "effective_draws": self.posterior.effective_draws,
        }
        return {name: {key: float(column[n]) for key, column in columns.items()} for n, name in enumerate(self.names)}


class _Walk(NamedTuple):
    """A chain moves on a parameter itself, or on log(parameter + offset) where that is never negative."""

    values: Array  # of every parameter
    free: Array
    logged: Array
    offset: Array
    low: Array
    high: Array


def _mode(draws: Array) -> float:
    """The middle of the shortest interval that holds a fifth of the draws."""
    ordered, span = np.sort(draws), len(draws) // 5
    start = (ordered[span:] - ordered[:-span]).argmin()
    return float(ordered[start + span // 2])


@kernel
def _metropolis(
    likelihood: tuple[Fixes, Outlines, Form, Trace], walk: _Walk, start: Array, jumps: Array, thresholds: Array
) -> tuple[Array, Array]:
    """The point and its negative log-likelihood after each jump. The first jump must be zero."""
    fixes, outlines, form, trace = likelihood
    points, scores, values = np.empty_like(jumps), np.empty(len(jumps)), walk.values.copy().reshape(1, -1)
    point, proposal, density, nll = start.copy(), start.copy(), -math.inf, math.inf
    for step in range(len(jumps)):
        within, log_volume = True, 0.0
        for k in range(len(point)):
            proposal[k] = point[k] + jumps[step, k]
            within &= walk.low[k] <= proposal[k] <= walk.high[k]
            values[0, walk.free[k]] = max(math.exp(proposal[k]) - walk.offset[k], 0) if walk.logged[k] else proposal[k]
            log_volume += proposal[k] * walk.logged[k]
        if within:
            fresh = run_filter(fixes, outlines, form, values, trace)[0]
            if log_volume - fresh > density + thresholds[step]:
                point, proposal, density, nll = proposal, point, log_volume - fresh, fresh
        scores[step] = nll
        for k in range(len(point)):
            points[step, k] = point[k]
    return points, scores


def _prepare(model: Model, estimate: Estimate) -> tuple[_Walk, Array, Array]:
    """The walk, and the optimum and its covariance on the walk's scale."""
    free = [model.parameters[place] for place in estimate.scale.free]
    logged, power = np.array([one.power > 0 for one in free]), np.array([one.power or 1 for one in free])
    offset = np.array([one.floor for one in free]) ** (1 / power)
    places = np.array([estimate.values[estimate.scale.free], [one.low for one in free], [one.high for one in free]])
    centre, low, high = np.log(places + offset, out=places, where=logged)
    variances, directions = np.linalg.eigh(estimate.covariance + np.diag(estimate.on_bound | estimate.undetermined))
    units = np.array([one.unit for one in free]) / power
    root = units[:, None] * directions * np.sqrt(variances.clip(1e-8, _WIDEST_PROPOSAL))
    return _Walk(estimate.values, estimate.scale.free, logged, offset, low, high), centre, root @ root.T


def sample(
    model: Model, estimate: Estimate, steps: int, rng: np.random.Generator, progress: Callable[[float], None]
) -> Chains:
    """The chains share the steps, and start spread wider than the posterior. Only the warm-up tunes the proposal."""
    walk, centre, covariance = _prepare(model, estimate)
    size = len(centre)
    length = math.ceil(steps / CHAINS / _BLOCKS)  # of a block
    every = math.ceil(length * (_BLOCKS - _WARM_UP_BLOCKS) / _KEPT_DRAWS)
    scatter = _START_SPREAD * rng.normal(size=(CHAINS, size)) @ np.linalg.cholesky(covariance).T
    starts = (centre + scatter).clip(walk.low, walk.high)
    likelihood = model.fixes, model.outlines, model.form, UNRECORDED
    reach = _NORMAL_REACH / size**0.5
    kept, acceptances = [], []
    for block in range(_BLOCKS):
        jumps = reach * rng.normal(size=(CHAINS, length + 1, size)) @ np.linalg.cholesky(covariance).T
        jumps[:, 0] = 0
        thresholds = -rng.exponential(size=(CHAINS, length + 1))
        runs = [_metropolis(likelihood, walk, *own) for own in zip(starts, jumps, thresholds, strict=True)]
        points, nll = (np.array(column) for column in zip(*runs, strict=True))
        moves = np.diff(points, axis=1).any(axis=2)
        starts = points[:, -1].copy()
        if block < _WARM_UP_BLOCKS:
            # The more moves a block made for each entry of the covariance, the more its own counts, up to half.
            share = moves.sum() / (moves.sum() + 5 * size**2) / 2
            covariance = (1 - share) * covariance + share * np.cov(points.reshape(-1, size).T)
            reach *= math.exp(_TUNING_GAIN * (moves.mean() - _ACCEPTANCE))
        else:
            numbers = block * length + np.arange(1, length + 1)
            chosen = numbers % every == 0
            kept.append((numbers[None, chosen], points[:, 1:][:, chosen], nll[:, 1:][:, chosen]))
            acceptances.append(moves.mean())
        progress(1 / _BLOCKS)
    numbers, points, nll = (np.concatenate(column, axis=1) for column in zip(*kept, strict=True))
    draws = np.where(walk.logged, np.maximum(np.exp(points * walk.logged) - walk.offset, 0), points)
    names = [model.parameters[place].name for place in walk.free]
    return Chains(names, numbers[0], Posterior(draws, -nll, float(np.mean(acceptances))))
