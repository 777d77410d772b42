import numpy as np
import pytest

from livetrack.tracking.recovery import cross_gap
from tests.exact import moments
from tests.helpers import assert_within_monte_carlo_error
from tests.linear import STEP_S, LinearProblem

SEEDS = range(24)


def run(problem, seed, look_ahead=False, thinned=None, **settings):
    (pf, belief), found = problem.start(seed, **settings), []
    for sighting in problem.sightings:
        if look_ahead:
            update = cross_gap(pf, belief, sighting, STEP_S, None, particles=thinned).update
        else:
            update = pf.observe(pf.run_quiet(belief, sighting.step - 1, None), sighting, STEP_S, None)
        belief = update.belief
        found.append(moments(belief.cloud.state, pf.weights(belief)))
    return found, update.log_likelihood


def compare(problem, **settings):
    found, log_likelihoods = zip(*(run(problem, seed, **settings) for seed in SEEDS), strict=True)
    exact = problem.filtered[[sighting.step for sighting in problem.sightings]]
    assert_within_monte_carlo_error(found, exact)
    assert_within_monte_carlo_error(np.exp(np.array(log_likelihoods) - problem.log_likelihood), 1)
    assert (np.std(found, axis=0) < 0.1 * np.tile(exact[:, 4:], 2)).all(), "too noisy for the comparison to mean much"


@pytest.mark.parametrize("resample_below", [0, 0.5, 1])
def test_means_variances_and_likelihood_with_and_without_resampling(resample_below):
    compare(LinearProblem(range(1, 9), sd=80), particles=20_000, resample_below=resample_below)


def test_with_gaps_between_fixes():
    compare(LinearProblem([3, 4, 12, 20, 21, 33], sd=120), particles=20_000)


def test_a_look_ahead_leaves_the_posterior_and_the_likelihood_unchanged():
    compare(LinearProblem([40, 41, 100], sd=60), particles=10_000, look_ahead=True)


def test_so_does_a_cloud_that_grows_towards_each_sighting():
    problem = LinearProblem([40, 41, 400], sd=60)
    compare(problem, particles=10_000, look_ahead=True, thinned=lambda steps: 20_000 // steps.bit_length())


def test_a_long_record_does_not_underflow():
    problem = LinearProblem(range(1, 1501), sd=40)
    found, log_likelihood = run(problem, 0, particles=4000)
    assert problem.log_likelihood < -15_000
    assert log_likelihood == pytest.approx(problem.log_likelihood, abs=10)
    assert (np.abs(found[-1][:2] - problem.filtered[-1, :2]) < 0.2 * problem.filtered[-1, 4:6]).all()
