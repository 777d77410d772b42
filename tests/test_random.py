import numba
import numpy as np
import pytest
from scipy import stats

from livetrack.kernels.arrays import Key
from livetrack.kernels.cpu import elementary
from livetrack.kernels.cpu.random import normal_pairs, philox, uniforms
from livetrack.kernels.streams import fish_key

KEY = fish_key(0, "F")
COUNT = 2_000_000


@numba.njit
def words(counter, step, key):
    return philox(counter, step, key)


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # The known answers published with Random123.
        ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xA4093822, 0x299F31D0),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_gives_the_published_answers(counter, key, expected):
    assert words(counter[0], np.uint64(counter[1] | counter[2] << 32), Key(*key, counter[3])) == expected


def test_elementary_functions_are_close_to_numpys():
    @numba.njit
    def apply(positive, any_sign, turns):
        logs, exps = [elementary.log(x) for x in positive], [elementary.exp(x) for x in any_sign]
        return logs, exps, [elementary.direction(turn) for turn in turns]

    positive, any_sign = np.geomspace(1e-10, 1, 5000, dtype="f"), np.linspace(-39, 10, 5000, dtype="f")
    turns = np.linspace(0, 2**32 - 1, 5001).astype(np.uint32)
    logs, exps, directions = map(np.array, apply(positive, any_sign, turns))
    assert logs == pytest.approx(np.log(positive), rel=1e-6, abs=1e-6)
    assert exps == pytest.approx(np.exp(any_sign), rel=1e-5, abs=0)
    assert directions @ [1, 1j] == pytest.approx(np.exp(2j * np.pi * turns / 2**32), abs=2e-5)


def test_normals_have_the_right_moments_and_tails():
    values = normal_pairs(KEY, 7, COUNT).ravel().astype(float)
    for power, mean, variance in ((1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)):
        assert abs((values**power).mean() - mean) < 4 * np.sqrt(variance / len(values))
    for edge in (2, 3, 4):
        expected = len(values) * stats.norm.sf(edge)
        for count in ((values > edge).sum(), (values < -edge).sum()):
            assert abs(count - expected) < 4 * np.sqrt(expected)
    assert stats.kstest(values, "norm").pvalue > 0.001


def test_normals_are_independent_across_axes_particles_steps_streams_fish_and_seeds():
    base = normal_pairs(KEY, 7, COUNT)
    others = [base[1], *(np.roll(base[0], shift) for shift in (1, 2, 256, 512)), normal_pairs(KEY, 8, COUNT)[0]]
    others += [normal_pairs(key, 7, COUNT)[0] for key in (KEY._replace(stream=1), fish_key(0, "G"), fish_key(1, "F"))]
    for other in others:
        for shape in (np.positive, np.square):
            assert abs(np.corrcoef(shape(base[0]), shape(other))[0, 1]) < 4 / np.sqrt(COUNT)


def test_one_particle_is_uncorrelated_over_many_steps():
    series = np.array([normal_pairs(KEY, step, 1)[0, 0] for step in range(20_000)])
    assert all(abs(np.corrcoef(series[lag:], series[:-lag])[0, 1]) < 4 / np.sqrt(len(series)) for lag in (1, 2, 6, 288))


def test_a_particles_numbers_do_not_depend_on_the_size_of_its_cloud():
    assert (normal_pairs(KEY, 3, 700) == normal_pairs(KEY, 3, 5000)[:, :700]).all()


def test_uniforms_are_uniform():
    assert stats.kstest(uniforms(KEY, 1, 100_000), "uniform").pvalue > 0.001
