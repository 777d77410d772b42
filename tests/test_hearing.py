import math

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from livetrack.kernels.cpu.lookup import values_at
from livetrack.models.acoustic import Hearing, Site
from livetrack.models.curves import DetectionParameters
from livetrack.tracking.follower import Plan
from livetrack.tracking.replay import replay_fish
from livetrack.tracking.workers import ignore_progress
from livetrack.world.water import Water
from tests.helpers import (
    HOUR,
    archive_of,
    fish,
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

WALK = {"preset": "diffusion", "diffusivity_m2_s": 3.0}
curves = st.builds(
    DetectionParameters,
    curve=st.sampled_from(["logistic", "exponential"]),
    near_probability=st.floats(0.05, 0.99),
    falloff=st.floats(0.03, 1),
    correlation=st.floats(0.001, 0.9),
    max_step_probability=st.floats(0.5, 1),
)


@given(curves)
def test_the_range_is_where_half_as_many_pings_are_heard(curve):
    near, at_range = curve.ping_probability(np.array([0.0, 1.0]))
    assert (near, at_range) == pytest.approx((curve.near_probability, curve.near_probability / 2))
    assert (np.diff(curve.ping_probability(np.linspace(0, 50, 500))) <= 0).all()


@given(curves, st.integers(1, 12))
def test_the_chances_of_all_counts_sum_to_one(curve, count):
    total = sum(np.exp(curve.count_table(count, heard).astype(float)) for heard in range(count + 1))
    assert total == pytest.approx(1, abs=1e-4)


def chance_heard(sites, x, y, interval_s=300, water=None):
    water = water or Water.open(np.zeros(1), np.zeros(1))
    hearing = Hearing(DetectionParameters(range_m=200, spoilt_share=0), water, sites, 300, interval_s)
    return -np.expm1(values_at(hearing.silence(b"\1" * len(sites)), np.array([x], "f"), np.array([y], "f"))[0])


@pytest.mark.filterwarnings("error")
def test_the_silence_of_a_dense_array_stays_finite():
    curve = DetectionParameters(near_probability=0.99, spoilt_factor=0.9)
    hearing = Hearing(curve, Water.open(np.zeros(1), np.zeros(1)), [Site(n, 0) for n in range(20)], 60, 60)
    exact = math.log(0.95 * 0.01**20 + 0.05 * (1 - 0.99 * 0.9) ** 20)
    assert hearing.silence(b"\1" * 20).values.min() == pytest.approx(exact, rel=0.02)


def test_silence_follows_each_receivers_range_and_the_ping_rate():
    assert chance_heard([Site(0, 0)], 208, 0) == pytest.approx(0.4, abs=0.05)
    assert chance_heard([Site(0, 0, 600)], 592, 0) == pytest.approx(0.4, abs=0.05)
    assert chance_heard([Site(0, 0)], 208, 0, interval_s=900) == pytest.approx(0.4 / 3, abs=0.02)
    assert chance_heard([Site(0, 0)], 0, 0, interval_s=10) == pytest.approx(0.9)
    assert chance_heard([Site(0, 0), Site(416, 0)], 208, 0) == pytest.approx(1 - 0.6**2, abs=0.06)
    assert chance_heard([Site(0, 0)], 5000, 0) == 0


def test_land_casts_a_shadow():
    water = Water.bounded(shapely.box(-500, -500, 500, 500) - shapely.box(50, -100, 80, 100), 8)
    assert chance_heard([Site(0, 0)], 140, 0, water=water) < 0.02
    assert chance_heard([Site(0, 0)], -140, 0, water=water) > 0.5


def spread_after(folder, receivers, **settings):
    return live(replay(write_study(folder, receivers, hours=2, movement=WALK, **settings)))[2 * HOUR]


def test_silence_counts_only_for_a_live_receiver_while_it_is_deployed(tmp_path):
    alone = spread_after(tmp_path / "a", [receiver("R", 900_0, 0)])
    assert xy(spread_after(tmp_path / "b", [receiver("R", 200, 0)]))[0] < xy(alone)[0] - 150
    for name, unusable in {
        "c": {"deployed": iso(3 * HOUR)},
        "d": {"recovered": iso(0)},
        "e": {"live": "false"},
    }.items():
        assert spread_after(tmp_path / name, [receiver("R", 200, 0, **unusable)]) == alone
    later = replay_fish(archive_of(tmp_path / "e", loggers=True), Plan(HOUR), "F", ignore_progress)
    assert xy(live(later)[2 * HOUR])[0] < xy(alone)[0] - 150


def test_a_clock_offset_is_taken_off(tmp_path):
    def track(name, offset):
        heard = pings("R", *(time + offset for time in (3000, 3100, 3500)))
        return replay(
            write_study(
                tmp_path / name, [receiver("R", 500, 0, clock_offset_s=offset)], None, heard, hours=2, movement=WALK
            )
        ).live

    assert track("right", 0) == track("fast", 1234.5) == track("slow", -4000)


def test_a_receiver_is_placed_by_its_serial_and_the_time(tmp_path):
    moved = [
        receiver("R", 900, 0, deployed=iso(0), recovered=iso(2 * HOUR)),
        receiver("R", -900, 0, deployed=iso(3 * HOUR)),
    ]
    rows = live(replay(write_study(tmp_path, moved, None, pings("R", 3500, 3550, 21500, 21550), hours=6)))
    assert xy(rows[HOUR])[0] > 400
    assert xy(rows[6 * HOUR])[0] < -400


def test_a_moving_receiver_places_the_fish_and_clears_the_water_that_it_searches(tmp_path):
    heard = pings("boat", 7100, 7150, **place(0, 700))
    found = live(
        replay(write_study(tmp_path / "heard", [], None, heard, hours=2, movement=WALK, detection={"range_m": 100}))
    )
    assert xy(found[2 * HOUR]) == pytest.approx((0, 700), abs=200)

    folder = write_study(tmp_path / "searched", hours=2, movement=WALK, receiver_tracks=["boat.csv"])
    write_table(
        folder / "boat.csv",
        [
            {"time": iso(time), "receiver": "boat", **place(200, 200 * np.sin(time / 500))}
            for time in range(0, 7200, 60)
        ],
    )
    assert xy(live(replay(folder))[2 * HOUR])[0] < -150


def test_one_ping_heard_across_a_step_boundary_counts_as_one(tmp_path):
    def last_row(name, first, second):
        receivers, heard = ([receiver("A", -150, 0), receiver("B", 150, 0)], pings("A", first) + pings("B", second))
        folder = write_study(
            tmp_path / name,
            receivers,
            [fish(min_delay_s=20, max_delay_s=40)],
            heard,
            hours=0.05,
            filter={"step": "10s"},
        )
        return live(replay(folder, every_s=60))[120]

    split, whole = last_row("split", 99.9, 100.1), last_row("whole", 100.05, 100.1)
    assert xy(split) == pytest.approx(xy(whole), abs=0.2)
