import math

import pytest

from livetrack.kernels.streams import fish_key
from livetrack.models.observation import NO_SILENCE
from livetrack.models.smolt import HOLDING, MIGRATING, WAITING
from tests.helpers import HOUR, T0, archive_of, write_study

COUNT, SOLAR_MIDNIGHT = 100_000, T0 + 24 * HOUR - 40 * 60  # at 10 degrees east


@pytest.mark.parametrize(("hours", "night"), [(0, 1), (6, 0), (12, -1)])
@pytest.mark.parametrize(("mode", "mean_h", "nocturnal"), [(HOLDING, 3, 1.5), (WAITING, 5, -0.5)])
def test_holds_and_waits_each_end_by_a_daily_cycle_of_their_own(tmp_path, hours, night, mode, mean_h, nocturnal):
    settings = {"preset": "smolt", "hold_h": 3, "nocturnal": 1.5, "wait_h": 5, "wait_nocturnal": -0.5}
    archive = archive_of(write_study(tmp_path, hours=48, movement=settings, filter={"step": "60s"}))
    movement, key = archive.models.movement(archive.study.fish["F"]), fish_key(0, "F")
    step = (SOLAR_MIDNIGHT + hours * HOUR) // 60
    cloud = movement.first_cloud(key, step, COUNT, 0, 0, 0)
    cloud.mode[:] = mode
    movement.move(archive.models.backend, cloud, key, range(step - 2, step + 4), 60, NO_SILENCE)
    expected = -COUNT * math.expm1(-0.1 / mean_h * math.exp(nocturnal * night))
    assert (cloud.mode == MIGRATING).sum() == pytest.approx(expected, abs=4 * math.sqrt(expected))
