"""Statistics over fish whose own values are uncertain.

A statistic is worked out once for each draw of the paths. Its spread over the draws is the uncertainty about the tagged
fish. For the population that they came from, the sampling variance between fish is added by Rubin's rules.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from livetrack.kernels.arrays import Array

TAIL = 0.025
FEWEST_TO_RANK = 5
_BETA_DRAWS = 40


class Interval(NamedTuple):
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


class Estimated(NamedTuple):
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    population_low: float = math.nan
    population_high: float = math.nan


class Tested(NamedTuple):
    """For the population, against a true value of 0."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    p: float = math.nan


def bounds(draws: Array) -> tuple[Array, Array]:
    """Of the middle 95% along the last axis, rounded outwards to values that were drawn."""
    ordered, skipped = np.sort(draws), int(TAIL * (draws.shape[-1] - 1))
    return ordered[..., skipped], ordered[..., -1 - skipped]


def interval(draws: Array) -> Interval:
    """The mean and bounds of the draws that are not NaN."""
    draws = draws[np.isfinite(draws)]
    return Interval(float(draws.mean(dtype=float)), *map(float, bounds(draws))) if len(draws) else Interval()


def ratio(above: Array, below: Array) -> Array:
    return above / np.where(below > 0, below, np.nan)


def proportion(successes: Array, trials: Array) -> Estimated:
    """The population's interval is Jeffreys's, mixed over the draws."""
    if not (tried := trials > 0).any():
        return Estimated()
    won, lost = successes[tried], (trials - successes)[tried]
    own = interval(won / (won + lost))
    rng = np.random.default_rng(0)
    low, high = bounds(rng.beta(won + 0.5, lost + 0.5, (_BETA_DRAWS, len(won))).ravel())
    return Estimated(*own, min(float(low), own.low), max(float(high), own.high))


def combine(estimates: Array, variances: Array, freedom: float) -> Tested:
    """Rubin's rules, with Satterthwaite's degrees of freedom. Draws that agree give the ordinary test.

    It needs a variance in most of the draws.
    """
    known = np.isfinite(estimates + variances)
    if (count := int(known.sum())) < max(len(known) / 2, 2):
        return Tested()
    value, within = float(estimates[known].mean()), float(variances[known].mean())
    between = float(estimates[known].var(ddof=1)) * (1 + 1 / count)
    if (total := within + between) <= 1e-12 * value**2:
        return Tested(value)
    freedom = total**2 / (within**2 / freedom + between**2 / (count - 1) + 1e-12 * total**2)
    error = math.sqrt(total)
    margin = float(stats.t.isf(TAIL, freedom)) * error
    return Tested(value, value - margin, value + margin, float(2 * stats.t.sf(abs(value) / error, freedom)))


class Mean:
    """A mean over fish, each of which counts once, and only in the draws where it has a value."""

    def __init__(self, fish: Sequence[Array] = ()) -> None:
        self._sums: Array = np.zeros((3, 1))
        for draws in fish:
            self.add(draws)

    def add(self, draws: Array) -> None:
        known = np.isfinite(draws)
        values = np.where(known, draws, 0).astype(float)
        self._sums = self._sums + np.array([known, values, values * values])

    @property
    def fish(self) -> float:
        return float(self._sums[0].mean())

    @property
    def draws(self) -> Array:
        return ratio(self._sums[1], self._sums[0])

    def squared_errors(self) -> Array:
        count, total, squares = self._sums
        return ratio(np.maximum(squares - total * self.draws, 0), count * (count - 1))

    def tested(self) -> Tested:
        return combine(self.draws, self.squared_errors(), max(self.fish - 1, 1))

    def estimated(self, least: float = -math.inf) -> Estimated:
        """The population's interval is symmetric, and is widened where the tagged fish's own reaches further."""
        own, (_, low, high, _) = interval(self.draws), self.tested()
        return Estimated(*own, float(np.clip(low, least, own.low)), float(np.maximum(high, own.high)))


def welch(one: Mean, other: Mean) -> Tested:
    """The first mean less the second."""
    errors = one.squared_errors(), other.squared_errors()
    own, others = (interval(part).value for part in errors)
    spread = own**2 / max(one.fish - 1, 1) + others**2 / max(other.fish - 1, 1)
    return combine(one.draws - other.draws, errors[0] + errors[1], (own + others) ** 2 / spread if spread > 0 else 1)


def kendall_taus(one: Array, other: Array) -> tuple[Array, Array]:
    """For two [pair, draw] arrays: each draw's tau-b, and its variance without association. `other` may have ties."""
    taus, variances = np.full((2, one.shape[1]), np.nan)
    for draw, (x, y) in enumerate(zip(one.T, other.T, strict=True)):
        known = np.isfinite(x + y)
        count, ties = int(known.sum()), np.unique(y[known], return_counts=True)[1].astype(float)
        if count >= FEWEST_TO_RANK and len(ties) > 1 and np.ptp(x[known]) > 0:
            pairs = count * (count - 1) / 2
            scatter = (2 * pairs * (2 * count + 5) - (ties * (ties - 1) * (2 * ties + 5)).sum()) / 18
            variances[draw] = scatter / (pairs * (pairs - (ties * (ties - 1)).sum() / 2))
            taus[draw] = stats.kendalltau(x[known], y[known], method="asymptotic").statistic
    return taus, variances


def holm(p: Array) -> Array:
    """P-values adjusted for there being several. Those that are NaN do not count."""
    order = np.argsort(p)[: np.isfinite(p).sum()]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted
