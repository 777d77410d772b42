import tomllib

import numpy as np
import pytest

from livetrack.errors import InputError
from livetrack.fitting.range_test import counts_from_table, fit_curve
from tests.helpers import HOUR, archive_of, fish, pings, read_rows, receiver, run, write_study, write_table

DISTANCES = np.arange(20, 700, 60)


def test_a_table_of_counts_gives_back_an_exponential_curve(tmp_path):
    heard = np.random.default_rng(0).binomial(5000, 0.9 * 2.0 ** (-DISTANCES / 150))
    write_table(
        tmp_path / "test.csv",
        [{"Distance (m)": d, "sent": 5000, "heard": k} for d, k in zip(DISTANCES, heard, strict=True)],
    )
    curve = fit_curve(counts_from_table(tmp_path / "test.csv"), "exponential")
    assert (curve.range_m, curve.near_probability) == pytest.approx((150, 0.9), rel=0.03)


def test_a_study_of_moored_tags_gives_parameters_that_a_study_takes(tmp_path):
    rng, times = np.random.default_rng(1), np.arange(30, 48 * HOUR, 60)
    chance = 0.85 / (1 + np.exp((DISTANCES - 320) / 40))
    heard = [
        row
        for d, p in zip(DISTANCES, chance, strict=True)
        for row in pings(f"R{d}", *times[rng.random(len(times)) < p].tolist())
    ]
    write_study(
        tmp_path,
        [receiver(f"R{d}", int(d), 0) for d in DISTANCES],
        [fish(min_delay_s=40, max_delay_s=80)],
        heard,
        hours=48,
    )
    run("range-test", tmp_path, "--out", tmp_path / "out")
    found = tomllib.loads((tmp_path / "out" / "fitted.toml").read_text())["detection"]
    assert (found["range_m"], found["near_probability"]) == pytest.approx((320, 0.85), rel=0.02)
    assert found["falloff"] == pytest.approx(40 / 320, rel=0.08)
    assert len(read_rows(tmp_path / "out" / "curve.csv")) == len(DISTANCES)
    assert (
        archive_of(tmp_path, params=tmp_path / "out" / "fitted.toml").study.settings.detection.range_m
        == found["range_m"]
    )


def test_too_few_distances_are_refused(tmp_path):
    (tmp_path / "test.csv").write_text("distance_m,percent\n50,90\n300,20\n")
    with pytest.raises(InputError, match="three or more distances"):
        fit_curve(counts_from_table(tmp_path / "test.csv"), "logistic")


@pytest.mark.parametrize(
    ("name", "low", "high"), [("medes_hourly.csv", 150, 200), ("papineau_efficiency.csv", 348, 464)]
)
def test_real_range_tests_fall_to_half_between_the_distances_where_their_shares_do(shared, name, low, high):
    assert low < fit_curve(counts_from_table(shared / "data/acoustic/range_tests" / name), "logistic").range_m < high
