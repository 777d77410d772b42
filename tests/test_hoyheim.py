import numpy as np
import pytest
import shapely

from livetrack.errors import InputError
from livetrack.fitting.space import parameter_space
from livetrack.fitting.thesis_measures import thesis_measures
from livetrack.tracking.follower import Plan
from livetrack.tracking.workers import ignore_progress
from tests.exact import moments
from tests.helpers import HOUR, archive_of, assert_within_monte_carlo_error, pings, receiver, write_study

STEP = 6 * HOUR
SITES = {"A": (-3000, 500), "B": (-4000, -500), "silent": (-1500, 0)}


def write(folder, detections, steps, **filter_settings):
    receivers = [receiver(name, *where) for name, where in SITES.items()]
    pond = shapely.Point(0, 0).buffer(100)
    return write_study(
        folder, receivers, None, detections, pond, 6 * steps, movement={"preset": "hoyheim"}, filter=filter_settings
    )


def by_the_thesis(rng, count):
    """Eqs. 4.12 to 4.20 with their block matrices, for two receivers that hear the fish in the third step."""
    a, q = np.kron([[1, STEP], [0, 1]], np.eye(2)), np.diag([1000, 1000, 0.03, 0.03]) ** 2
    b, z = np.tile(np.eye(4)[:2], (2, 1)), np.r_[SITES["A"], SITES["B"]][:, None]
    states, covariances = [rng.normal([0, 0, -0.05, 0], [500, 500, 0.03, 0.03], (count, 4)).T], [np.zeros((4, 4))]
    for _ in range(3):
        states.append(a @ states[-1] + np.sqrt(q) @ rng.normal(size=(4, count)))
        covariances.append(a @ covariances[-1] @ a.T + q)
    pull = np.linalg.solve(
        b @ covariances[3] @ b.T + 2000**2 * np.eye(4), z - b @ states[3] + rng.normal(0, 2000, (4, count))
    )
    weight = np.ones(count)
    for k in (1, 2, 3):
        state = states[k] + covariances[k] @ np.linalg.matrix_power(a.T, 3 - k) @ b.T @ pull
        for name, where in SITES.items():
            alpha = 0.95 * np.exp(-3 / 3000 * np.hypot(*(state[:2].T - where).T))
            weight *= alpha if k == 3 and name != "silent" else 1 - alpha
    return moments(state, weight / np.exp(-0.5 * ((z - b @ state) ** 2).sum(axis=0) / 2000**2))


def test_the_proposal_and_weights_are_those_of_chapter_4(tmp_path):
    write(tmp_path, pings("A", 2.2 * STEP, 2.21 * STEP) + pings("B", 2.9 * STEP), 3, particles=5000)
    found = []
    for seed in range(20):
        archive = archive_of(tmp_path, seed=seed)
        follower, progress, _ = archive.follow(archive.study.fish["F"], Plan(None), ignore_progress)
        found.append(moments(progress.belief.cloud.state, follower.filter.weights(progress.belief)))
    assert (archive.study.world.water.polygon, archive.models.step_s) == (None, STEP)
    assert_within_monte_carlo_error(found, by_the_thesis(np.random.default_rng(0), 1_000_000))


def test_the_thesis_measures_follow_the_descendants_for_each_lag(tmp_path):
    heard = [row for step, name in ((2, "A"), (3, "B"), (5, "A"), (6, "B")) for row in pings(name, step * STEP - 60)]
    archive = archive_of(write(tmp_path, heard, 7))
    measures = thesis_measures(archive, None)
    assert [row["lag"] for row in measures] == [0, 1, 2, 3, 4]
    assert measures[3] | {"lag": 4} == measures[4]  # three later detections are all that there are
    assert 20 < measures[0]["ess"] < 2000

    follower, progress, _ = archive.follow(archive.study.fish["F"], Plan(STEP, live=False, whole=True), ignore_progress)
    squares = []
    for frame, weights, pooled, _ in follower.smoothed(progress):
        assert pooled is None
        if name := {2: "A", 3: "B", 5: "A", 6: "B"}.get(frame.step - progress.step + 7):
            mean = frame.cloud.scale[:2] + frame.cloud.scale[2] * (frame.cloud.position @ weights)
            squares.append(((mean - SITES[name]) ** 2).sum())
    assert measures[4]["rmse_m"] == pytest.approx(np.sqrt(np.mean(squares)), abs=15)
    with pytest.raises(InputError, match="cannot be fitted"):
        parameter_space(archive.study)
