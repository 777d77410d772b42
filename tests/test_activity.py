import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from livetrack.formats.archives import read_archive
from livetrack.formats.dates import Calendar
from livetrack.ocean import activity, bottom
from livetrack.ocean.activity import M2_PERIOD_S, Activity, Thresholds, best_tidal_fit, summarise_day
from livetrack.ocean.bottom import detect_bottom, read_step
from livetrack.times import DAY, HOUR


def cod_days(shared, fish):
    path = shared / "data" / "archival" / "cod-gulf-of-maine" / f"tag{fish:02}.csv"
    rows = read_archive(path.read_bytes(), path.name, Calendar()).rows
    time, depth, temperature = rows.select("time", "depth_m", "temperature_c").to_numpy().T
    starts = np.arange(time[0] // DAY * DAY, time[-1], DAY)
    return {
        str(np.datetime64(int(start), "s"))[:10]: summarise_day(time, depth, temperature, start, start + DAY)
        for start in starts
    }


def test_the_classes_are_the_authors_on_all_49_days(shared):
    with (shared / "data" / "archival" / "cod-gulf-of-maine" / "activity_reference.csv").open() as file:
        theirs = {(int(row["fish_id"]), row["date"]): int(row["code"]) for row in csv.DictReader(file)}
    ours = {(fish, date): day.activity for fish in (7, 8) for date, day in cod_days(shared, fish).items()}
    assert len(theirs) == 49 and ours == theirs


def record(seed, step_s, still=(DAY + 2 * HOUR, DAY + 17 * HOUR)):
    """Three days of a fish that swims about, except for one spell on the bottom at 50 m."""
    rng = np.random.default_rng(seed)
    time = np.arange(0, 3 * DAY, step_s, dtype=float)
    tide = 50 + 1.2 * np.cos(2 * np.pi * time / M2_PERIOD_S) + rng.normal(0, 0.1, len(time))
    depth = np.where((time >= still[0]) & (time < still[1]), tide, rng.uniform(10, 45, len(time)))
    return time, depth, np.where(np.arange(len(time)) % 3, np.nan, 4 + time / DAY)


@pytest.mark.parametrize("step_s", [10, 60, 600, 3600])
@pytest.mark.parametrize(("hours", "expected"), [(15, Activity.LOW), (7, Activity.MODERATE), (2, Activity.HIGH)])
def test_the_class_follows_the_spell_on_the_bottom_at_any_sampling(step_s, hours, expected):
    time, depth, temperature = record(0, step_s, (DAY + 2 * HOUR, DAY + (2 + hours) * HOUR))
    day = summarise_day(time, depth, temperature, DAY, 2 * DAY)
    assert (day.activity, day.on_bottom, day.tide is not None) == (expected, hours > 5, hours > 13)
    assert day.depth_m == (pytest.approx(50, abs=1.2) if day.on_bottom else depth.max())
    assert day.temperature_c == pytest.approx(4 + day.time / DAY)


def test_the_best_window_is_that_of_least_squares_on_each():
    time, depth, _ = record(1, 900)
    fits = []
    for first in range(96, 192):
        angle, values = 2 * np.pi * time[first : first + 52] / M2_PERIOD_S, depth[first : first + 52]
        (_, a, b), (squares,), *_ = np.linalg.lstsq(np.c_[np.ones(52), np.cos(angle), np.sin(angle)], values)
        fits.append((np.sqrt(squares / 49), np.hypot(a, b), 1 - squares / (52 * values.var()), time[first]))
    rmse_m, amplitude_m, r_squared, start = min(fits)

    def best(**limits):
        fit = best_tidal_fit(time, depth, DAY, 2 * DAY, 13 * HOUR, Thresholds(**limits))
        return fit and (fit.amplitude_m, fit.time[0])

    above, below = 1 + 1e-6, 1 - 1e-6
    assert best() == pytest.approx((amplitude_m, start))
    assert best(max_rmse_m=rmse_m * above, min_r_squared=r_squared * below) == best()
    assert best(max_rmse_m=rmse_m * below) is None
    assert best(min_r_squared=r_squared * above) != best()


def test_a_window_bridges_a_lost_sample_but_not_a_long_gap():
    time, depth, temperature = record(2, 900)
    depth[130] = np.nan
    assert summarise_day(time, depth, temperature, DAY, 2 * DAY).activity == Activity.LOW
    depth[128:144] = np.nan
    assert summarise_day(time, depth, temperature, DAY, 2 * DAY).activity == Activity.MODERATE
    assert summarise_day(time, depth, temperature, 5 * DAY, 6 * DAY) is None
    assert np.isnan(summarise_day(time, depth, temperature * np.nan, 0, DAY).temperature_c)


@given(st.integers(0, 999), st.integers(0, 72), st.sampled_from([1, 6, 24]), st.sampled_from([0, 0.1, 0.9]))
def test_a_slice_within_the_reach_gives_the_answer_of_the_whole(seed, hour, hours, lost):
    columns = np.array(record(seed, 600))
    columns[1:][np.random.default_rng(seed).random(columns[1:].shape) < lost] = np.nan
    start, end = hour * HOUR, (hour + hours) * HOUR
    for read, since, until in (
        (summarise_day, start - activity.REACH_BEFORE_S, end + activity.REACH_AFTER_S),
        (read_step, min(start, end - bottom.REACH_S), end + bottom.REACH_S),
    ):
        part = columns[:, (columns[0] >= since) & (columns[0] < until)]
        assert repr(read(*part, start, end)) == repr(read(*columns, start, end))


def test_the_bottom_needs_over_15_percent_of_the_samples():
    time = np.arange(100) * DAY / 100
    for resting, found in ((15, False), (16, True)):
        depth = np.r_[np.linspace(20, 55, 100 - resting), np.linspace(56.1, 60, resting)]
        assert detect_bottom(time, depth, DAY / 2) == (60, found)
    still = np.random.default_rng(0).normal(40, 0.2, 100)
    assert not detect_bottom(time, still, DAY / 2)[1] and detect_bottom(time, still, DAY / 2, min_band_m=1)[1]
    assert not detect_bottom(time, 40 - 3 * np.sqrt(time / DAY), DAY / 2, min_band_m=2)[1]
    assert not detect_bottom(time[::20], np.full(5, 40.0), DAY / 2)[1]
    assert not detect_bottom(time, np.zeros(100), DAY / 2)[1]


def test_a_step_takes_its_last_sample_that_has_both_depth_and_salinity():
    time, depth = np.array([0.0, 10, 20, 30, 40]), np.array([5, 6, np.nan, 8, 9])
    salinity = np.array([7, 8, 9, np.nan, 11])
    assert read_step(time, depth, salinity, 0, 30) == bottom.Reading(10, 6, 8, 9, False)
    assert read_step(time, depth, salinity, 10, 30).depth_m == 8
    assert read_step(time, depth, salinity, 10, 20) is None
