import numpy as np

from livetrack.tracking.follower import Follower, Plan
from livetrack.tracking.outputs import Outputs
from tests.channel import STEPS, exact_channel, write_channel
from tests.exact import moments
from tests.helpers import archive_of, assert_within_monte_carlo_error

CHECKED = [12, 30, 47, 48, 49, 55, STEPS]


def test_land_absence_and_a_forced_recovery_agree_with_an_exact_grid_filter(tmp_path):
    write_channel(tmp_path, particles=20_000)
    found, log_likelihoods = [], []
    for seed in range(16):
        archive, outputs = archive_of(tmp_path, seed=seed), Outputs("F")
        follower = Follower(archive.models, archive.study.fish["F"], archive.log, archive.listening, Plan(None))
        progress = follower.begin(outputs)
        release, rows = progress.step, []
        for step in CHECKED:
            follower.advance(progress, release + step, outputs)
            rows.append(moments(progress.belief.cloud.state[:2], follower.filter.weights(progress.belief)))
        assert outputs.recoveries >= 1
        assert not outputs.flagged()
        assert not outputs.events
        found.append(rows)
        log_likelihoods.append(follower.filter.log_likelihood(progress.belief))
    filtered, _, log_likelihood = exact_channel()
    assert log_likelihood < -10, "the detection should be one that no bootstrap particle reaches"
    # The grid's 8 m cells, and straight steps round the wall's end, differ from Brownian motion by a metre or two.
    assert_within_monte_carlo_error(found, filtered[CHECKED], slack=2)
    # They also change the chance of so rare a passage, by about a tenth.
    assert_within_monte_carlo_error(np.exp(np.array(log_likelihoods) - log_likelihood), 1, slack=0.1)
    assert np.std(log_likelihoods) < 0.5
    assert np.std(found, axis=0).max() < 10
