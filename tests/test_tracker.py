import dataclasses
import random
from datetime import datetime

import numpy as np
import pytest

import livetrack
from livetrack.kernels.choosing import choose_backend
from livetrack.study.logs import read_logs
from livetrack.times import to_datetime
from livetrack.tracking import checkpoints
from livetrack.tracking.follower import Follower, Plan
from livetrack.tracking.history import Shelf
from livetrack.tracking.outputs import Outputs
from livetrack.tracking.replay import replay_fish
from livetrack.tracking.workers import ignore_progress
from tests.helpers import HOUR, archive_of, at, fish, iso, live, pings, receiver, replay, write_study, xy

HEARD = pings("R", 3500, 3550, 7000, 7300, 14_000, 14_100)


@pytest.fixture
def pond(tmp_path):
    return write_study(tmp_path / "pond", [receiver("R", 700, 0)], None, HEARD, hours=6)


def rows(items):
    return [row for _, row in items]


def test_records_in_any_order_and_repeated_give_the_replays_tracks(smolt_run):
    study = livetrack.load_study(smolt_run)
    records = list(read_logs(study).records())
    names = {deployment.receiver for deployment in study.deployments}
    records += [
        livetrack.Heartbeat(to_datetime(study.end - hours * HOUR), name)
        for name in sorted(names)
        for hours in (0, 30, 60)
    ]
    records += records[::7]
    random.Random(1).shuffle(records)
    tracker = livetrack.Tracker(study, assume_listening=False)
    for part, hours in enumerate((50, 20, 0, 0)):
        tracker.add(records[part::4])
        tracker.advance(to_datetime(study.end - hours * HOUR))
    for name in study.fish:
        expected = replay(smolt_run, name)
        assert len(expected.live) > 40
        assert tracker.track(name) == rows(expected.live)
        assert tracker.track(name, lagged=True) == rows(expected.lagged)


def test_step_by_step_gives_the_replays_tracks_and_a_late_record_revises_rows(pond):
    study = livetrack.load_study(pond)
    *early, late = records = list(read_logs(study).records())
    tracker = livetrack.Tracker(study)
    for time in range(0, 5 * HOUR + 1, 170):
        tracker.add(record for record in early if at(time - 170) < record.time <= at(time))
        tracker.advance(at(time))
    tracker.add([late])
    assert [row.time for row in tracker.advance(at(6 * HOUR))][-3:] == [at(4 * HOUR), at(5 * HOUR), at(6 * HOUR)]
    assert tracker.track("F") == rows(replay(pond).live)
    assert len(records) == len(HEARD)


def test_a_detection_gives_an_estimate_before_its_step_closes(pond):
    tracker = livetrack.Tracker(livetrack.load_study(pond))
    before = tracker.estimate("F", at(3310))
    tracker.add([livetrack.Detection(at(3320), "R", "T")])
    after = tracker.estimate("F", at(3320))
    assert (after.time, after.last_heard, before.last_heard) == (at(3320), at(3320), None)
    assert xy(before)[0] < 0 < xy(after)[0]
    assert tracker.estimate("F", at(3310)) == before
    assert tracker.estimate("F", at(-1)) is None


def test_a_live_row_knows_nothing_later_and_a_lagged_row_nothing_past_its_lag(tmp_path, pond):
    full = replay(pond, every_s=600)
    short = replay(write_study(tmp_path / "short", [receiver("R", 700, 0)], None, HEARD[:4], hours=6), every_s=600)
    for track, known_until in (("live", 14_000), ("lagged", 14_000 - 3 * HOUR)):
        for one, other in zip(rows(getattr(full, track)), rows(getattr(short, track)), strict=True):
            assert one == other or one.time >= at(known_until)
        first_informed = -(-known_until // 600)
        assert getattr(full, track)[first_informed] != getattr(short, track)[first_informed]


def test_a_lag_in_steps_with_detections_waits_for_them(tmp_path):
    outputs = replay(write_study(tmp_path, [receiver("R", 700, 0)], None, HEARD, hours=6, filter={"lag": 2}))
    first = outputs.live[0][0]
    # Detections fall in steps 12, 24, 25 and 47; what is still waiting is issued after the last step, 72.
    assert [step - first for step, _ in outputs.lagged] == [24, 25, 47, 73, 73, 73, 73]


def test_rows_do_not_wait_for_ever_for_a_fish_that_is_never_heard(tmp_path):
    outputs = replay(write_study(tmp_path, hours=30 * 24, filter={"lag": 2, "particles": 100}))
    waits = [step - row.time.timestamp() / 300 for step, row in outputs.lagged]
    assert len(waits) == len(outputs.live)
    assert 7 * 288 < max(waits) <= 14 * 288


def test_the_time_between_rows_does_not_change_the_track(pond):
    hourly, often = replay(pond), replay(pond, every_s=120)
    assert len(often.live) == len(often.lagged) == 181
    assert rows(often.live)[::30] == rows(hourly.live)
    assert rows(often.lagged)[::30] == rows(hourly.lagged)


def test_rows_run_from_release_to_expiry_and_a_reused_code_goes_to_its_next_fish(tmp_path):
    fishes = [
        fish("first", released=1000),
        fish("second", released=3 * HOUR, expires=iso(5.5 * HOUR)),
        fish("second", tag="U", released=3 * HOUR, expires=iso(5 * HOUR)),
    ]
    write_study(
        tmp_path, [receiver("R", 300, 0)], fishes, pings("R", 5000, 5060, 12_000) + pings("R", 12_060, tag="U"), hours=9
    )
    first, second = live(replay(tmp_path, "first")), live(replay(tmp_path, "second"))
    assert (list(first), first[2 * HOUR].last_heard) == ([HOUR, 2 * HOUR], at(5060))
    assert (list(second), second[4 * HOUR].last_heard) == ([3 * HOUR, 4 * HOUR, 5 * HOUR], at(12_060))


def test_radii_match_those_of_a_known_normal_cloud(tmp_path):
    folder = write_study(tmp_path, hours=1, movement={"preset": "diffusion", "diffusivity_m2_s": 2, "release_sd_m": 0})
    row, sd = live(replay(folder, particles=50_000))[HOUR], np.sqrt(2 * 2 * HOUR)
    assert (row.r50_m, row.r95_m) == pytest.approx(sd * np.sqrt(-2 * np.log([0.5, 0.05])), rel=0.05)


def test_frames_on_disk_give_the_same_rows_and_are_cleared_away(tmp_path, pond):
    spilled = replay_fish(archive_of(pond), Plan(HOUR, shelf=Shelf(0, tmp_path)), "F", ignore_progress)
    assert spilled == replay(pond)
    assert not list(tmp_path.glob("*.frame"))


def test_a_checkpoint_carries_on_exactly(smolt_run):
    archive, backend = archive_of(smolt_run), choose_backend("cpu")
    one = archive.study.fish["S001"]
    follower, outputs = (Follower(archive.models, one, archive.log, archive.listening, Plan(HOUR)), Outputs(one.id))
    progress = follower.begin(outputs)
    for step in [*archive.steps(one)[7::23], archive.steps(one).stop]:
        follower.advance(progress, step, outputs)
        progress = checkpoints.decode(checkpoints.encode(progress, backend), backend, Shelf())
    follower.finish(progress, archive.end, outputs)
    assert outputs == replay(smolt_run, one.id)


def test_bad_records_are_refused_whole(pond):
    tracker, good = livetrack.Tracker(livetrack.load_study(pond)), livetrack.Detection(at(3320), "R", "T")
    for bad, cause in (({"time": datetime(2024, 5, 1)}, "time zone"), ({"lon": 10.0}, "both"), ({"tag": None}, "tag")):
        with pytest.raises(livetrack.InputError, match=cause):
            tracker.add([good, dataclasses.replace(good, **bad)])
    assert tracker.estimate("F", at(3400)).last_heard is None
    with pytest.raises(livetrack.InputError, match="no fish 'G'"):
        tracker.estimate("G", at(0))
