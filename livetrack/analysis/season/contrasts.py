"""The comparisons of Høyheim (2020, chapter 6), with the fish and not the time step as the unit of replication."""

from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

import numpy as np
import polars as pl

from livetrack.analysis.season.options import FEWEST_PATHS
from livetrack.analysis.season.places import Journey, Place
from livetrack.analysis.season.pooling import Mean, combine, holm, kendall_taus, ratio, welch
from livetrack.analysis.season.speeds import PROGRESS, SPEED, daily_table, leg_speeds
from livetrack.analysis.season.surroundings import Surroundings
from livetrack.analysis.season.tables import Tables, table
from livetrack.kernels.arrays import Array
from livetrack.times import DAY

BETWEEN, WITHIN = "between fish", "along tracks"
THE_REST = "the other groups"
_PATHS = FEWEST_PATHS  # for ranks and for the water, which cost time; Rubin's rules need no more
_MOST_GROUPS_IN_PAIRS = 6
_RANKED = (f"{SPEED}_m_s", f"{SPEED}_bl_s", f"{PROGRESS}_m_s")


class _Measured(NamedTuple):
    """One fish's values, for each path."""

    group: str | None
    outcomes: dict[tuple[str, str | None, str | None], Array]  # by measure, and the kind and name of a place
    causes: dict[str, Array]


class Contrasts:
    def __init__(self, surroundings: Surroundings) -> None:
        self._surroundings, self._fish = surroundings, list[_Measured]()
        self._along: dict[tuple[str, str], Mean] = defaultdict(Mean)
        self._by_date: dict[tuple[str | None, int, str], Mean] = defaultdict(Mean)

    def add(self, journey: Journey, measures: dict[str, Array], hours: dict[Place, Array]) -> None:
        legs, water = self._surroundings.along(journey, _PATHS)
        means = {name: _mean(values) for name, values in water.items()}
        sizes = {"length_mm": journey.fish.length_mm, "weight_g": journey.fish.weight_g}
        outcomes: dict[tuple[str, str | None, str | None], Array]
        outcomes = {(name, None, None): values for name, values in (measures | means).items()}
        outcomes |= {("hours", *place): values for place, values in hours.items() if journey.in_period.any()}
        causes = {name: np.full(_PATHS, size) for name, size in sizes.items() if size} | means
        self._fish.append(_Measured(journey.group, outcomes, causes))

        for name, moving in leg_speeds(journey).items() if water else ():
            for quantity, values in water.items():
                self._along[f"{name}_m_s", quantity].add(kendall_taus(moving[legs, :_PATHS], values)[0])
        dates = journey.drawn.times[legs] // DAY
        for quantity, values in water.items():
            for date in np.unique(dates).tolist():
                for group in journey.groups:
                    self._by_date[group, date, quantity].add(_mean(values[dates == date]))

    def tables(self) -> Tables:
        return {
            "comparisons": _adjusted(self._comparisons()),
            "correlations": _adjusted(self._correlations()),
            "water_by_date": daily_table(self._by_date),
        }

    def _comparisons(self) -> pl.DataFrame:
        groups = sorted({fish.group for fish in self._fish if fish.group})
        pairs = [(one, other, {other}) for one, other in combinations(groups, 2)]
        if len(groups) > _MOST_GROUPS_IN_PAIRS:
            pairs = [(one, THE_REST, set(groups) - {one}) for one in groups]
        rows = []
        for group, label, others in pairs:
            for key in dict.fromkeys(key for fish in self._fish for key in fish.outcomes):
                one, other = (
                    Mean([fish.outcomes[key] for fish in self._fish if fish.group in side and key in fish.outcomes])
                    for side in ({group}, others)
                )
                if np.isfinite((tested := welch(one, other)).p):
                    means = one.estimated().value, other.estimated().value
                    rows.append((group, label, *key, one.fish, other.fish, *means, *tested))
        columns = "group other measure kind place fish_count other_count mean other_mean difference"
        return table(f"{columns} population_low population_high p", rows)

    def _correlations(self) -> pl.DataFrame:
        rows, missing = [], np.full(_PATHS, np.nan)
        for measure in _RANKED:
            outcome = np.array([fish.outcomes.get((measure, None, None), missing)[:_PATHS] for fish in self._fish])
            for name in dict.fromkeys(name for fish in self._fish for name in fish.causes):
                cause = np.array([fish.causes.get(name, missing) for fish in self._fish])
                count = np.isfinite(outcome + cause).sum(axis=0).mean()
                rows.append((BETWEEN, measure, name, count, *combine(*kendall_taus(outcome, cause), np.inf)))
        rows += [(WITHIN, *key, taus.fish, *taus.tested()) for key, taus in self._along.items()]
        frame = table("level measure against fish_count tau population_low population_high p", rows)
        return frame.drop_nulls("p").with_columns(pl.col("population_low", "population_high").clip(-1, 1))


def _mean(values: Array) -> Array:
    return ratio(np.nansum(values, axis=0), np.isfinite(values).sum(axis=0))


def _adjusted(tests: pl.DataFrame) -> pl.DataFrame:
    return tests.with_columns(p_holm=pl.Series(holm(tests["p"].to_numpy())).round_sig_figs(5))
