import numpy as np
import pytest
import shapely

from livetrack.tracking import screening
from livetrack.tracking.outputs import LEFT, PRESUMED_DEAD, RESTARTED
from tests.helpers import HOUR, T0, fish, iso, live, pings, place, receiver, replay, write_study, xy

FJORD = shapely.box(-500, -400, 60_000, 400)
LINE = [receiver(f"{km}km", 1000 * km, 0) for km in (1, 3, 6, 9, 12, 50)]
SMOLT = {"preset": "smolt", "destination": place(59_000, 0)}
PASSAGE = pings("1km", 3400, 3480, 3550) + pings("6km", 28_500, 28_600, 28_700)


def follow(folder, detections, hours=10, **settings):
    return replay(
        write_study(folder, LINE, None, detections, FJORD, hours, movement=SMOLT, filter={"cell_m": 64}, **settings)
    )


def flagged(outputs):
    return [(verdict.time - T0, verdict.reason) for verdict in outputs.flagged()]


def kinds(outputs):
    return [event.kind for _, event in outputs.events]


@pytest.mark.parametrize(
    ("name", "time", "reason"),
    [("50km", 7000, screening.TOO_FAR), ("12km", 10_000, screening.UNLIKELY), ("12km", 28_650, screening.ELSEWHERE)],
)
def test_one_false_ping_moves_nothing(tmp_path, name, time, reason):
    clean, spoilt = (follow(tmp_path / "clean", PASSAGE), follow(tmp_path / "spoilt", PASSAGE + pings(name, time)))
    assert (spoilt.live, spoilt.lagged) == (clean.live, clean.lagged)
    assert flagged(spoilt) == [(time, reason)]
    assert not clean.flagged()


def test_a_plausible_lone_detection_is_believed(tmp_path):
    outputs = follow(tmp_path, PASSAGE + pings("3km", 14_300))
    assert not outputs.flagged()
    assert xy(live(outputs)[4 * HOUR]) == pytest.approx((3000, 0), abs=600)


def test_a_lone_detection_that_later_ones_contradict_is_overturned(tmp_path):
    outputs = follow(
        tmp_path, pings("1km", 3400, 3480) + pings("3km", 14_300) + pings("1km", 14_500, 14_550, 14_600), hours=5
    )
    assert xy(live(outputs)[4 * HOUR])[0] > 2400
    assert flagged(outputs) == [(14_300, screening.OVERTURNED)]
    assert RESTARTED not in kinds(outputs)
    assert xy(live(outputs)[5 * HOUR])[0] < 2400


def test_a_fish_far_ahead_of_every_particle_is_recovered(tmp_path):
    outputs = follow(tmp_path, pings("1km", 3400, 3480) + pings("12km", 14_200, 14_300))
    assert xy(live(outputs)[3 * HOUR])[0] < 4000
    assert xy(live(outputs)[4 * HOUR]) == pytest.approx((12_000, 0), abs=700)
    assert outputs.recoveries
    assert RESTARTED not in kinds(outputs)
    assert xy(next(row for _, row in outputs.lagged if row.time.hour == 3))[0] > 5000


def test_a_confirmed_suspect_that_no_swim_explains_restarts_the_filter(tmp_path):
    outputs = follow(tmp_path, pings("1km", 3400, 3480) + pings("50km", 7100, 7400), hours=3)
    assert xy(live(outputs)[2 * HOUR])[0] < 4000
    assert xy(live(outputs)[3 * HOUR])[0] > 48_000
    assert kinds(outputs).count(RESTARTED) == 1
    assert not outputs.flagged()
    assert [xy(row)[0] > 40_000 for _, row in outputs.lagged] == [False, False, False, True]


def test_a_tag_that_lies_by_a_receiver_for_days_is_presumed_dead_and_can_still_swim_on(tmp_path):
    rng = np.random.default_rng(0)
    resting = pings("1km", *(int(time) for time in np.arange(3000, 12 * 86400, 60) if rng.random() < 0.4))
    outputs = follow(tmp_path, resting + pings("6km", 13 * 86400 - 100, 13 * 86400 - 50), hours=13 * 24)
    assert live(outputs)[12 * 86400].p_alive < 0.05
    assert PRESUMED_DEAD in kinds(outputs)
    assert live(outputs)[13 * 86400].p_alive > 0.9
    assert RESTARTED not in kinds(outputs)


@pytest.mark.parametrize("seed", range(6))
def test_rows_stop_when_a_fish_has_left_and_a_detection_brings_it_back(tmp_path, seed):
    movement = {"preset": "smolt", "destination": place(3000, 0), "wait_h": 1, "exit_radius_m": 300}
    heard = pings("R", 5000, 5100) + pings("R", 20 * 86400 - 100, 20 * 86400 - 50)
    water = shapely.box(-500, -400, 3200, 400)
    study = write_study(tmp_path, [receiver("R", 1800, 0)], None, heard, water, 20 * 24, movement=movement)
    outputs = replay(study, seed=seed)
    rows = live(outputs)
    assert max(time for time in rows if time < 20 * 86400) < 10 * 86400
    assert LEFT in kinds(outputs)
    assert rows[20 * 86400].p_left < 0.01
    assert rows[20 * 86400].p_alive > 0.5
    assert xy(rows[20 * 86400]) == pytest.approx((1800, 0), abs=500)


def test_a_track_ends_at_its_recapture_and_where_it_was_caught(tmp_path):
    caught = {f"recapture_{key}": value for key, value in place(2500, -1500).items()}
    rows = live(
        replay(write_study(tmp_path, fishes=[fish(recaptured=iso(5 * HOUR), recapture_sd_m=30, **caught)], hours=9))
    )
    assert max(rows) == 5 * HOUR
    assert xy(rows[5 * HOUR]) == pytest.approx((2500, -1500), abs=30)
