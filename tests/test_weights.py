import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from livetrack.kernels.arrays import DEAD, LEFT, Cloud
from livetrack.kernels.choosing import choose_backend
from livetrack.tracking.weights import Weights

BACKEND = choose_backend("cpu")


def cloud_of(log_weights, modes=None):
    count = len(log_weights)
    modes = np.zeros(count) if modes is None else modes
    return Cloud(np.tile(np.arange(count, dtype="f"), (4, 1)), np.array(modes, np.uint8), np.array(log_weights, "f"))


@given(st.lists(st.floats(-60, 0), min_size=1, max_size=300), st.floats(-900, 900), st.floats(1e-9, 1 - 1e-9))
def test_systematic_resampling_gives_each_particle_its_share_rounded(values, shift, offset):
    cloud = cloud_of(np.array(values) + shift)
    exact = cloud.log_weight.astype(float)
    weights = Weights(BACKEND, cloud)
    share = np.exp(exact - logsumexp(exact))
    assert weights.log_total == pytest.approx(logsumexp(exact), abs=1e-4)
    assert weights.ess == pytest.approx(1 / (share**2).sum(), rel=1e-4)
    _, ancestors = weights.resample(offset, len(cloud))
    assert (np.abs(np.bincount(ancestors, minlength=len(share)) - share * len(share)) < 1.01).all()


def test_the_living_survive_resampling_however_likely_death_is_and_keep_their_weight():
    modes = np.repeat([0, DEAD, LEFT], [100, 400, 500])
    weights = Weights(BACKEND, cloud_of(np.where(modes == 0, -500, 0), modes))
    resampled, _ = weights.resample(0.5, len(modes))
    assert (resampled.mode == 0).sum() == 270
    assert (resampled.mode == LEFT).sum() == 100
    for mode, mass in ((0, np.log(100 / 900) - 500), (DEAD, np.log(4 / 9)), (LEFT, np.log(5 / 9))):
        assert logsumexp(resampled.log_weight[resampled.mode == mode]) == pytest.approx(mass, abs=1e-3)


def test_a_twist_steers_the_particles_and_leaves_the_distribution():
    count = 100_000
    cloud = cloud_of(np.zeros(count))
    weights = Weights(BACKEND, cloud, cloud.state[0] * np.float32(3 / count))
    resampled, _ = weights.resample(0.5, 2 * count)
    mass = np.exp(resampled.log_weight.astype(float) + weights.log_total)
    assert resampled.state[0].mean() > 0.7 * count
    assert mass.sum() == pytest.approx(count, rel=1e-3)
    assert np.average(resampled.state[0], weights=mass) == pytest.approx(count / 2, rel=1e-3)
