import json

import numpy as np
import pytest
import shapely

from livetrack.fitting import baselines, known
from livetrack.world.water import Water
from tests.helpers import (
    T0,
    archive_of,
    fish,
    iso,
    live,
    pings,
    place,
    read_rows,
    receiver,
    replay,
    run,
    write_study,
    write_table,
)


def test_baselines_hold_average_and_go_round_land():
    water = Water.bounded(shapely.LineString([(0, 0), (0, 1000), (400, 1000), (400, 0)]).buffer(10), 4)
    seen = np.array([[0, 0, 0], [100, 0, 0], [2500, 400, 0], [2530, 400, 60]], float).T
    found = {
        name: guess.T for name, guess in baselines.baselines(seen, np.array([1300, 2510, 2540]), water, 60).items()
    }
    assert found[baselines.LAST_RECEIVER].tolist() == [[0, 0], [400, 0], [400, 60]]
    assert found[baselines.RECENT_MEAN].tolist() == [[0, 0], [400, 0], [400, 30]]
    assert found[baselines.CENTRED_MEAN][1].tolist() == [400, 30]
    assert found[baselines.INTERPOLATION] == pytest.approx(np.array([[200, 1000], [400, 20], [400, 60]]), abs=15)


def test_fish_that_follow_the_model_are_covered_at_the_stated_rates(tmp_path):
    count, sd = 300, np.sqrt(2 * 2 * 1000)
    fishes = [fish(f"F{n}", tag=f"T{n}") for n in range(count)]
    write_study(
        tmp_path, fishes=fishes, hours=0.5, movement={"preset": "diffusion", "diffusivity_m2_s": 2, "release_sd_m": 0}
    )
    truth = np.random.default_rng(0).normal(0, sd, (count, 2))
    write_table(
        tmp_path / "gps.csv", [{"fish": f"F{n}", "time": iso(1000), **place(*xy)} for n, xy in enumerate(truth)]
    )
    printed = run("validate", tmp_path, "--truth", tmp_path / "gps.csv", "--json", "--out", tmp_path / "out").stdout
    methods = {row["method"]: row for row in json.loads(printed)["methods"]}
    for row in (methods["live"], methods["smooth"]):
        assert row["answered"] == 1
        assert row["mean_m"] == pytest.approx(np.hypot(*truth.T).mean(), rel=0.02)
        assert (row["in_r50"], row["in_r95"]) == (pytest.approx(0.5, abs=0.09), pytest.approx(0.95, abs=0.04))
    assert methods["smooth"]["e3"] == pytest.approx(0.95, abs=0.05)
    assert methods["smooth"]["e1_m"] < 0.2 * sd < methods["smooth"]["e2_m"]
    assert len(read_rows(tmp_path / "out" / "comparisons.csv")) == 6 * count


def test_a_receiver_that_is_left_out_gives_known_positions_and_no_evidence(tmp_path):
    receivers = [receiver("A", 400, 0), receiver("B", 1600, 0, array="middle"), receiver("C", 2800, 0)]
    others = pings("A", 1000, 1100) + pings("C", 13_000, 13_100)
    study = write_study(
        tmp_path / "all", receivers, None, others + pings("B", 7000, 7060, 7100) + pings("B", 12_000), hours=4
    )
    archive = archive_of(study)
    assert known.folds(archive.study, ["middle"]) == [{"B"}]
    assert known.folds(archive.study, []) == [{"A"}, {"B"}, {"C"}]
    assert known.visits(archive, "F", {"B"}) == {T0 + 7000: pytest.approx((1600, 0), abs=0.1)}

    printed = run("validate", study, "--leave-out", "middle", "--json").stdout
    methods = {row["method"]: row for row in json.loads(printed)["methods"]}
    never_there = live(replay(write_study(tmp_path / "rest", receivers[::2], None, others, hours=4), every_s=200))[7000]
    assert methods["live"]["r95_median_m"] == never_there.r95_m
    assert methods[baselines.LAST_RECEIVER]["mean_m"] == pytest.approx(1200, abs=1)
    assert methods["smooth"]["mean_m"] < methods["live"]["mean_m"]
