"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010), with delayed acceptance.

A proposal must first pass against a rough guess at the posterior, and only then is the filter run. The second test
divides the guess out again, so the chain's target is unchanged.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from livetrack.fitting.convergence import effective_draws, split_r_hat
from livetrack.fitting.space import Space
from livetrack.kernels.arrays import Array
from livetrack.tracking.workers import OnProgress, ignore_progress

CHAINS = 4
MAX_R_HAT, MIN_EFFECTIVE_DRAWS = 1.05, 100
_WARM_UP = 0.3  # of the iterations
_GUESS_FREEDOM, _GUESS_POWER = 10, 0.5  # it is wide and has heavy tails, so that a wrong guess traps no chain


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


class _Guess:
    """The posterior as far as it is known: it shapes the proposals and, given a middle, screens them."""

    def __init__(self, covariance: Array, middle: Array | None = None) -> None:
        self.root: Array = np.linalg.cholesky(covariance)
        self._middle, self._inverse = middle, np.linalg.inv(self.root)

    def log_density(self, point: Array) -> float:
        """A power of Student's t, up to a constant."""
        if self._middle is None:
            return 0.0
        squares = float(((self._inverse @ (point - self._middle)) ** 2).sum())
        return -_GUESS_POWER * (_GUESS_FREEDOM + len(point)) / 2 * math.log1p(squares / _GUESS_FREEDOM)


def _learn(draws: Array, covariance: Array) -> _Guess:
    """From the later half of the draws so far. A few distinct ones count for little beside the first covariance."""
    size = len(covariance)
    recent = draws[:, draws.shape[1] // 2 :].reshape(-1, size)
    distinct = len(np.unique(recent, axis=0))
    share = distinct / (distinct + 10 * size)
    learnt = share * np.atleast_2d(np.cov(recent.T)) + (1 - share) * covariance
    return _Guess(learnt, recent.mean(axis=0) if share > 0.5 else None)


class _Chain:
    def __init__(self, space: Space, point: Array, value: float, rng: np.random.Generator) -> None:
        self._space, self._rng, self.point, self.value = space, rng, point, value
        self.history: list[tuple[Array, float, bool]] = []  # each point, its log likelihood, and whether it was new

    def propose(self, guess: _Guess, until: int) -> bool:
        """Iterate until a proposal is worth a run of the filter. False if there is none by that iteration."""
        size, log_prior = len(self.point), self._space.log_prior
        while len(self.history) < until:
            self.proposed = self.point + 2.38 / math.sqrt(size) * guess.root @ self._rng.normal(size=size)
            guessed = guess.log_density(self.proposed) - guess.log_density(self.point)
            self._log_odds = log_prior(self.proposed) - log_prior(self.point) - guessed
            if self._log_odds > -math.inf and -self._rng.exponential() < guessed:
                return True
            self.history.append((self.point, self.value, False))
        return False

    def judge(self, value: float) -> None:
        if accepted := self.value - self._rng.exponential() < value + self._log_odds:
            self.point, self.value = self.proposed, value
        self.history.append((self.point, self.value, accepted))


def sample_posterior(
    space: Space,
    centre: Array,
    covariance: Array,
    log_likelihoods: Callable[[Sequence[Array]], Array],
    iterations: int,
    rng: np.random.Generator,
    *,
    afresh: bool = False,
    on_progress: OnProgress = ignore_progress,
) -> Posterior:
    """A chain keeps the estimate that it was accepted with, which makes the noise cost mixing and not accuracy.

    That holds only for an unbiased estimate, which a power of one is not. `afresh` then estimates the current point
    again beside each proposal, as Andersen et al. (2007) do, so that no chain sticks on a lucky value.
    Chains start spread wider than the posterior. The guess learns from them twice in the warm-up.
    """

    def evaluate(points: list[Array]) -> list[float]:
        return [-math.inf if math.isnan(value) else value for value in log_likelihoods(points).tolist()]

    def so_far(part: int) -> Array:
        return np.array([[entry[part] for entry in chain.history] for chain in chains])

    guess, warm_up, reported = _Guess(covariance), math.ceil(_WARM_UP * iterations), 0
    starts = list((centre + 1.5 * rng.normal(size=(CHAINS, len(space))) @ guess.root.T).clip(space.low, space.high))
    chains = [_Chain(space, point, value, rng) for point, value in zip(starts, evaluate(starts), strict=True)]
    for first, until in pairwise((0, warm_up // 2, warm_up, iterations)):
        guess = _learn(so_far(0), covariance) if first > 1 else guess
        while waiting := [chain for chain in chains if chain.propose(guess, until)]:
            values = evaluate([chain.proposed for chain in waiting] + [chain.point for chain in waiting if afresh])
            for number, chain in enumerate(waiting):
                chain.value = values[len(waiting) + number] if afresh else chain.value
                chain.judge(values[number])
            done = sum(len(chain.history) for chain in chains)
            on_progress((done - reported) / (CHAINS * iterations))
            reported = done
    draws, scores, accepted = (so_far(part)[:, warm_up:] for part in range(3))
    return Posterior(draws, scores, float(accepted.mean()))
