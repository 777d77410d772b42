import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import livetrack
from livetrack.kernels.choosing import choose_backend
from livetrack.study.attribution import unusable
from livetrack.study.logs import read_logs
from livetrack.study.study import NO_POSITION
from livetrack.study.wakes import MAX_GAP_S, Wake
from livetrack.tracking import checkpoints
from livetrack.tracking.follower import Plan
from livetrack.tracking.log import MemoryLog
from livetrack.tracking.models import Models
from livetrack.tracking.shoal import Shoal
from livetrack_services.cache import Cache, Checkpoint
from livetrack_services.journal import Batch, DetectionRow, Journal, PositionRow
from tests.helpers import (
    HOUR,
    PLANE,
    T0,
    archive_of,
    at,
    iso,
    live,
    pings,
    place,
    receiver,
    replay,
    write_study,
    write_table,
    xy,
)

WALK = {"preset": "diffusion", "diffusivity_m2_s": 30}


def with_track(folder, track, heard=(), boat=None, **settings):
    """`track` has rows of seconds, x and y."""
    receivers = [{"receiver": "boat", **(boat or {})}]
    write_study(folder, receivers, None, heard, receiver_tracks=["boat.csv"], **{"movement": WALK} | settings)
    write_table(folder / "boat.csv", [{"time": iso(time), "receiver": "boat", **place(x, y)} for time, x, y in track])
    return folder


@pytest.fixture(scope="module")
def pond(tmp_path_factory):
    return livetrack.load_study(write_study(tmp_path_factory.mktemp("pond")))


def test_a_detection_is_placed_on_the_track_at_its_true_time(tmp_path):
    track = [(1000, 0, 0), (1200, 400, 0), (3000, 400, 900), (3030, 400, 960)]
    heard = pings("boat", *(time + 100 for time in (1050, 1230, 2000, 2950)))
    archive = archive_of(with_track(tmp_path, track, heard, {"clock_offset_s": 100}, hours=1))
    found = [ping for step in archive.sightings(archive.study.fish["F"]) for one in step for ping in one.pings]
    assert [ping.time - T0 for ping in found] == [1050, 1230, 2950]
    assert [ping.site[:2] for ping in found] == pytest.approx(np.array([(100, 0), (400, 0), (400, 900)]), abs=0.1)
    unplaced = unusable(archive.study, archive.logs.detections, archive.logs.positions)
    assert unplaced.select("time", "reason").rows() == [(T0 + 2100, NO_POSITION)]


@given(st.lists(st.tuples(st.integers(0, 2500), st.integers(-3000, 3000)), max_size=12), st.integers(0, 2500))
def test_a_place_on_a_track_depends_only_on_the_positions_near_its_time(pond, track, time):
    fixes = [(T0 + seconds, *PLANE.to_degrees(x, 0)) for seconds, x in track]
    near = [fix for fix in reversed(fixes) if abs(fix[0] - T0 - time) <= MAX_GAP_S]
    whole, part = (Wake(pond, own).degrees_at(np.array([T0 + time], float)) for own in (fixes, near))
    assert whole == part


def cleared(folder, speed_m_s, **detection):
    """How much likelier than anywhere a fish is to be beside the line that a boat sailed in one step."""
    track = [(time, speed_m_s * (time - 150), 0) for time in range(5, 301, 5)]
    still = {"preset": "diffusion", "diffusivity_m2_s": 0.01, "release_sd_m": 600}
    archive = archive_of(with_track(folder, track, movement=still, hours=1, detection={"range_m": 100} | detection))
    follower, progress, _ = archive.follow(archive.study.fish["F"], Plan(None), lambda _: None, T0 // 300 + 1)
    (x, y), weights = progress.belief.cloud.state[:2], follower.filter.weights(progress.belief)
    relative = weights / weights.max()
    return lambda east, north: relative[(abs(x - east) < 100) & (abs(abs(y) - north) < 20)].mean()


@pytest.mark.parametrize(("is_live", "loggers"), [("true", False), ("false", True), ("false", False)])
def test_the_silence_of_a_carried_logger_counts_only_once_it_is_read_out(tmp_path, is_live, loggers):
    track = [(time, 0, 0) for time in range(5, 301, 5)]
    archive = archive_of(with_track(tmp_path, track, boat={"live": is_live}, hours=1), loggers=loggers)
    follower, progress, _ = archive.follow(archive.study.fish["F"], Plan(None), lambda _: None, T0 // 300 + 1)
    counts = follower.filter.log_likelihood(progress.belief) < -0.5
    assert counts == (is_live == "true" or loggers)


def test_silence_clears_the_whole_leg_and_less_widely_at_speed(tmp_path):
    keen, deaf = cleared(tmp_path / "keen", 3), cleared(tmp_path / "deaf", 3, half_range_speed_m_s=3)
    # The boat is within range of a point on its line for about one ping, which it hears four times in five.
    assert all(0.2 < keen(east, 20) < 0.55 for east in (-300, 0, 300))
    assert keen(800, 20) > 0.97
    assert keen(0, 100) < 0.8 < 0.95 < deaf(0, 100)


def test_a_boat_at_rest_weighs_as_a_moored_receiver_does(tmp_path):
    heard = pings("boat", 3400, 3460, 3590)
    afloat = replay(with_track(tmp_path / "afloat", [(time, 400, 0) for time in range(10, 7201, 10)], heard, hours=2))
    moored = replay(
        write_study(tmp_path / "moored", [{"receiver": "boat", **place(400, 0)}], None, heard, hours=2, movement=WALK)
    )
    for time in (HOUR, 2 * HOUR):
        one, other = live(afloat)[time], live(moored)[time]
        assert xy(one) == pytest.approx(xy(other), abs=other.r50_m / 4)
        assert one.r50_m == pytest.approx(other.r50_m, rel=0.1)


def test_positions_in_any_order_give_the_replays_tracks(tmp_path):
    track = [(time, 300 * np.sin(time / 900), 200) for time in range(10, 7200, 170)] + [(3601, 1e6, 1e6)]
    folder = with_track(tmp_path, track, pings("boat", 1190, 1195, 3595, 3598, 5080, 5399), hours=2)
    study = livetrack.load_study(folder)
    expected = [row for _, row in replay(folder, every_s=600).live]
    records, tracker = list(read_logs(study).records()), livetrack.Tracker(study, every="10min", workers=1)
    random.Random(3).shuffle(records)
    for record in records:
        tracker.add([record])
        tracker.advance(at(2 * HOUR))
    assert tracker.track("F") == expected
    assert expected[-1].last_heard == at(5399)


def test_a_position_rewinds_only_the_fish_that_it_changes_even_across_a_restart(tmp_path):
    fishes = [{"fish": name, "tag": name, "released": iso(0), **place(0, 0)} for name in "AB"]
    study = livetrack.load_study(write_study(tmp_path / "study", [{"receiver": "boat"}], fishes, movement=WALK))
    journal, models = Journal(tmp_path), Models(study, choose_backend("cpu"))
    cache, shoal = Cache(tmp_path, journal), Shoal(models, journal, Plan(HOUR), {}, assume_listening=False)

    def report(seconds, x):
        journal.append(Batch(positions=[PositionRow(T0 + seconds, "v", "boat", *PLANE.to_degrees(x, 0))]), 0, None)
        return shoal.notice_positions([(T0 + seconds, "boat")])

    def restorable():
        return [fish for fish in "AB" if cache.restore(models, fish, 1 << 40, lambda step: "basis")]

    report(3500, 0)
    journal.append(Batch([DetectionRow(T0 + 3540.0, "boat", "A", *[None] * 4)]), 0, None)
    for lane in shoal.lanes.values():
        outputs = shoal.advance(lane, T0 + HOUR).outputs
        data = checkpoints.encode(lane.head, models.backend)
        cache.write(outputs, Checkpoint(lane.head.step, "basis", journal.mark(), data))
    assert restorable() == ["A", "B"]

    assert report(3700, 400) == [shoal.lanes["A"]]
    assert [shoal.steps_behind(lane, T0 + 3700) for lane in shoal.lanes.values()] == [1, -1]
    assert restorable() == ["B"]
    report(100, 0)
    assert [shoal.steps_behind(lane, T0 + 3700) for lane in shoal.lanes.values()] == [12, 12]
    assert restorable() == []


def test_late_silence_leaves_a_head_fit_to_answer_from_but_a_late_detection_does_not(tmp_path):
    study, log = livetrack.load_study(write_study(tmp_path, [receiver("R", 300, 0)], movement=WALK)), MemoryLog()
    shoal = Shoal(Models(study, choose_backend("cpu")), log, Plan(HOUR), {}, assume_listening=False)
    lane, now = shoal.lanes["F"], T0 + HOUR + 100
    shoal.advance(lane, now)
    shoal.notice_reports({"R": now})
    shoal.notice_detection(now, "R", "T", None, None)
    assert shoal.is_current_but_for_silence(lane, now)
    assert not shoal.is_current_but_for_silence(lane, now + 300)
    assert shoal.steps_behind(lane, now) >= 12
    shoal.notice_detection(now - 200, "R", "T", None, None)
    assert not shoal.is_current_but_for_silence(lane, now)
    assert shoal.advance(lane, now).outputs.rewound_to < T0 // 300
    assert shoal.steps_behind(lane, now) == -1
