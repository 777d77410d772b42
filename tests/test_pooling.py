import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from livetrack.analysis.season.density import Heap
from livetrack.analysis.season.pooling import Mean, bounds, combine, holm, kendall_taus, proportion, welch
from livetrack.analysis.season.recapture import reached_and_heard


def certain(values):
    return np.tile(np.asarray(values, float)[:, None], 40)


def test_without_doubt_about_the_tracks_the_tests_are_the_ordinary_ones():
    rng = np.random.default_rng(0)
    one, other = rng.normal(1, 1, 9), rng.normal(0, 3, 14)
    expected = stats.ttest_ind(one, other, equal_var=False)
    found = welch(Mean(certain(one)), Mean(certain(other)))
    assert found[1:] == pytest.approx((*expected.confidence_interval(), expected.pvalue))

    length = rng.integers(0, 4, 14)
    expected = stats.kendalltau(other, length, method="asymptotic")
    found = combine(*kendall_taus(certain(other), certain(length)), np.inf)
    assert (found.value, found.p) == pytest.approx(tuple(expected))


def test_intervals_for_the_tagged_fish_and_for_their_population_hold_at_their_rate():
    """Each fish is normal and is measured with normal error, so its exact posterior is known."""
    rng, trials, held = np.random.default_rng(1), 600, []
    for _ in range(trials):
        truth = rng.normal(0, 1, 12)
        draws = (truth + rng.normal(0, 0.5, 12))[:, None] * 0.8 + rng.normal(0, 0.2**0.5, (12, 200))
        found = Mean(draws).estimated()
        held.append((found.low <= truth.mean() <= found.high, found.population_low <= 0 <= found.population_high))
    own, population = np.mean(held, axis=0)
    error = 3 * (0.95 * 0.05 / trials) ** 0.5
    assert own == pytest.approx(0.95, abs=error)
    assert population > 0.95 - error, "a shared prior makes it err on the wide side"


def test_a_fish_counts_only_in_the_draws_where_it_has_a_value():
    mean = Mean([np.array([1.0, 1.0]), np.array([3.0, np.nan])])
    assert (mean.fish, *mean.draws) == (1.5, 2, 1)
    assert np.isnan(Mean(certain([1])).estimated().population_low)


def test_a_certain_count_has_the_jeffreys_interval():
    found = proportion(np.full(200, 7), np.full(200, 20))
    assert found[:3] == pytest.approx([0.35] * 3)
    assert found[3:] == pytest.approx(stats.beta.ppf([0.025, 0.975], 7.5, 13.5), abs=0.015)
    assert proportion(np.full(200, 5), np.full(200, 5)).population_high == 1


def test_holm():
    assert holm(np.array([0.01, 0.04, np.nan, 0.03, 0.005])) == pytest.approx(
        [0.03, 0.06, np.nan, 0.06, 0.02], nan_ok=True
    )


def test_recapture_allows_for_missed_detections():
    rng, count = np.random.default_rng(2), 20_000
    reach, chance = np.array([0.9, 0.7, 0.5, 0.4]), np.array([0.5, 0.8, 0.3, 0.7])
    histories = (rng.random((count, 1)) < reach) & (rng.random((count, 4)) < chance)
    found_reach, found_chance = (part[0] for part in reached_and_heard(histories, np.ones((1, count))))
    assert found_reach[:3] == pytest.approx(reach[:3], abs=0.03)
    assert found_chance[:3] == pytest.approx(chance[:3], abs=0.02)
    assert np.isnan(found_reach[3])


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=300))
def test_bounds_hold_at_least_95_percent_of_the_draws(draws):
    low, high = bounds(np.array(draws))
    assert np.mean([low <= draw <= high for draw in draws]) >= 0.95 - 1 / len(draws)


@given(st.lists(st.tuples(st.floats(-1e5, 1e5), st.floats(-1e5, 1e5), st.integers(1, 9)), min_size=1, max_size=8))
def test_a_heap_is_the_same_in_any_order_and_loses_nothing(points):
    one_by_one, at_once = Heap(2, 16), Heap(2, 16)
    for point in points:
        one_by_one.add(*np.array([point]).T)
    at_once.add(*np.array(points[::-1]).T)
    assert one_by_one.cells.equals(at_once.cells)
    assert at_once.cells["weight"].sum() == sum(point[2] for point in points)
