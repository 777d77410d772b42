import json
import logging
import math
import random
from datetime import datetime

import numpy as np
import pytest
import shapely
from scipy.integrate import trapezoid
from scipy.stats import norm

import livetrack
from livetrack.analysis.smooth import SmoothOptions, write_smooth
from livetrack.fitting.fit import FitOptions, write_fit
from livetrack.fitting.likelihood import Likelihood, Trial
from livetrack.kernels.cpu.backend import CpuBackend
from livetrack.kernels.cpu.packed import unpack
from livetrack.models.andersen import Hydrography, Sounding
from livetrack.models.sea import Probe
from livetrack.ocean.bottom import Reading
from livetrack.study.logs import read_logs
from livetrack.times import DAY, to_datetime
from livetrack.tracking.follower import Plan
from livetrack.tracking.soundings import Soundings
from livetrack.tracking.workers import ignore_progress
from livetrack_simulators import basin
from tests.helpers import (
    HOUR,
    PLANE,
    archive_of,
    assert_within_monte_carlo_error,
    fish,
    iso,
    live,
    pings,
    place,
    read_rows,
    receiver,
    replay,
    write_study,
    write_table,
    xy,
)
from tests.seas import lying_at, write_chart, write_gulf_of_maine, write_north_sea, write_slope

DEPTHS = [103, 109, 108, 115, 112, 120]


def smooth(study, out, every_s=DAY, **options):
    archive = archive_of(study, loggers=True, **options)
    assert not write_smooth(archive, SmoothOptions(out=out, every_s=every_s, paths=3), None, 1, ignore_progress)
    return read_rows(out / "smooth.csv")


def caught_at(x, y, seconds, sd_m):
    where = {f"recapture_{key}": value for key, value in place(x, y).items()}
    return where | {"recaptured": iso(seconds), "recapture_sd_m": sd_m}


def test_depths_on_a_slope_give_what_a_kalman_filter_gives(tmp_path):
    """Brownian strides and the depth of a plane are linear and Gaussian, in kilometres east."""
    archival = {"model": "andersen", "depth_sd_m": 2}
    study = write_slope(tmp_path / "study", lying_at(DEPTHS), 6.5, movement={"preset": "liu"}, archival=archival)
    mean, variance, log_likelihood = 0, 0.05**2, 0
    for depth in DEPTHS:
        variance += 2 * 10
        log_likelihood += norm.logpdf(depth, 100 + mean, math.sqrt(variance + 4))
        gain = variance / (variance + 4)
        mean, variance = mean + gain * (depth - 100 - mean), (1 - gain) * variance
    runs = []
    for seed in range(8):
        archive = archive_of(study, seed=seed)
        one = archive.study.fish["F"]
        follower, progress, _ = archive.follow(one, Plan(None), ignore_progress, archive.steps(one).start + 6)
        east = PLANE.to_metres(*archive.study.world.projection.to_degrees(*progress.belief.cloud.state[:2]))[0] / 1000
        runs.append((east.mean(), east.var(), follower.filter.log_likelihood(progress.belief)))
    assert_within_monte_carlo_error(runs, (mean, variance, log_likelihood))


@pytest.mark.parametrize("x", [-97_000, 0])
def test_the_depth_of_a_fish_off_the_bottom_has_a_density_that_sums_to_one(tmp_path, x):
    study = livetrack.load_study(write_slope(tmp_path / "study", lying_at([100]), 1))
    position = np.array(study.world.projection.to_metres(*PLANE.to_degrees(x, 0)), np.float32)[:, None]
    model, probe = Hydrography(study.sensing(), study.sea), Probe(CpuBackend(), study.sea, position)
    depths = np.linspace(0, 140, 561)
    readings = (Reading(0, depth, math.nan, depth, False) for depth in depths.tolist())
    density = np.exp([model.log_likelihood(Sounding(one, one), probe)[0] for one in readings])
    assert trapezoid(density, depths) == pytest.approx(1, abs=1e-3)
    # The integral of 1 + erf, by quadrature, is 7.687 for a sea of 3 m with an error of 5 m.
    assert density[0] == pytest.approx(2 * norm.cdf(3 / 5) / 7.687 if x else 1 / 100, rel=0.005)


def test_a_track_starts_at_its_release_and_ends_at_its_recapture_within_long_steps(tmp_path):
    caught = caught_at(20_000, 9000, 6 * DAY + 10 * HOUR, 300) | {"released": 14 * HOUR}
    rows = smooth(
        write_slope(tmp_path / "study", lying_at(DEPTHS), 7, caught), tmp_path / "out", HOUR, particles=20_000
    )
    for row, time, expected in ((rows[0], 14 * HOUR, (0, 0)), (rows[-1], 6 * DAY + 10 * HOUR, (20_000, 9000))):
        assert row["time"] == iso(time)
        assert math.dist(PLANE.to_metres(float(row["lon"]), float(row["lat"])), expected) < 300
        assert float(row["r95_m"]) < 1200
    by_time = {row["time"]: float(row["r95_m"]) for row in rows}
    assert by_time[iso(3.5 * DAY)] > 0.9 * min(by_time[iso(3 * DAY)], by_time[iso(4 * DAY)])
    compared = [row for row in read_rows(tmp_path / "out" / "sensors" / "F.csv") if row["time"] == iso(4 * DAY)]
    assert float(compared[0]["lower_95"]) < float(compared[0]["recorded"]) == 115 < float(compared[0]["upper_95"])
    assert (tmp_path / "out" / "sensors" / "F.png").read_bytes().startswith(b"\x89PNG")


def test_a_recapture_counted_daily_pulls_harder_than_one_counted_once(tmp_path):
    """With no other data the posterior of the last day is the product of Gaussians."""
    north = {}
    for counted in ("none", "once", "daily"):
        settings = {"movement": {"preset": "liu"}, "archival": {"model": "andersen", "recapture": counted}}
        study = write_slope(tmp_path / counted, lying_at([100]), 9, caught_at(0, 30_000, 9 * DAY, 15_000), **settings)
        north[counted] = xy(live(replay(study, every_s=DAY))[9 * DAY])[1]
    assert north["none"] == pytest.approx(0, abs=1500)
    assert north["once"] == pytest.approx(30_000 * 180 / (180 + 15**2), abs=1500)
    assert north["daily"] > north["once"] + 3000


def test_lius_most_probable_track_is_the_lineage_with_the_best_score(tmp_path):
    archival = {"model": "andersen", "depth_sd_m": 2}
    study = write_slope(tmp_path / "study", lying_at(DEPTHS), 6, movement={"preset": "liu"}, archival=archival)
    smooth(study, tmp_path / "out", particles=300)
    archive = archive_of(study, loggers=True, particles=300)
    progress = archive.follow(archive.study.fish["F"], Plan(DAY, live=False, whole=True), ignore_progress)[1]
    paths, weights = np.zeros((0, 300)), np.zeros((0, 300))  # carried forward whole, as the authors do
    for frame, depth in zip(list(progress.history.newest_first())[-2::-1], DEPTHS, strict=True):
        points = unpack(frame.cloud, np.arange(300, dtype=np.int32))
        east = PLANE.to_metres(*archive.study.world.projection.to_degrees(*points[:2]))[0]
        weight = norm.pdf(depth, 100 + east / 1000, 2)
        paths, weights = (
            np.r_[paths[:, frame.ancestors], [east]],
            np.r_[weights[:, frame.ancestors], [weight / weight.sum()]],
        )
    best = [row for row in read_rows(tmp_path / "out" / "paths.csv") if row["path"] == "most probable"]
    found = [PLANE.to_metres(float(row["lon"]), float(row["lat"]))[0] for row in best[1:]]
    np.testing.assert_allclose(found, paths[:, np.argmax(weights[-1] * weights[:-1].sum(axis=0))], atol=2)


@pytest.mark.parametrize("preset", ["andersen", "liu"])
def test_samples_in_any_order_with_repeats_and_in_parts_give_the_files_track(tmp_path, preset):
    record = [row | {"temperature_c": 7} for row in lying_at(DEPTHS)]
    folder = write_slope(tmp_path / "study", record, 6.5, movement={"preset": preset}, filter={"particles": 500})
    study = livetrack.load_study(folder)
    samples = list(read_logs(study).records())
    chunks = [samples[first : first + 20] for first in range(0, len(samples), 17)]
    chunks += [[livetrack.Measurement(one.time, "T", temperature_c=7) for one in samples]]
    random.Random(0).shuffle(chunks)
    tracker = livetrack.Tracker(study, every="6h")
    for chunk in chunks:
        tracker.add(chunk)
        tracker.advance(samples[-1].time)
    assert tracker.track("F") == [
        row for _, row in replay(folder, every_s=6 * HOUR).live if row.time <= tracker.track("F")[-1].time
    ]
    assert xy(tracker.track("F")[-1])[0] > 10_000


def test_fixes_move_the_fish_and_a_wild_one_is_set_aside(tmp_path):
    fixes = [(1.4, 0, 9000), (2.6, 3000, 21_000), (3.2, 90_000, -100_000), (4.5, 6000, 30_000)]
    record = [{"time": iso(days * DAY), **place(x, y), "sd_m": 500} for days, x, y in fixes]
    outputs = replay(write_slope(tmp_path / "study", record, 5, filter={"particles": 20_000}))
    assert [(one.time - 1_714_521_600, one.receiver) for one in outputs.flagged()] == [(3.2 * DAY, "")]
    assert math.dist(xy(live(outputs)[4.5 * DAY]), (6000, 30_000)) < 500
    assert live(outputs)[4.5 * DAY].r95_m < 2000


def test_a_depth_sent_by_an_acoustic_tag_keeps_the_fish_where_the_sea_is_deep_enough(tmp_path):
    def east(name, **sensor):
        heard = pings("R", 3500, 3560, 3590, value=190)
        study = write_study(
            tmp_path / name, [receiver("R", 0, 0)], [fish(**sensor)], heard, hours=1, ocean={"bathymetry": "chart.nc"}
        )
        write_chart(study / "chart.nc", lambda x, y: np.clip(80 + x / 10, -10, 500))
        return xy(live(replay(study, particles=20_000))[HOUR])[0]

    assert abs(east("plain")) < 40
    assert 150 < east("deep", sensor="depth", slope=0.5) < 700  # 95 m is first reached 150 m east


def test_the_silence_of_receivers_says_nothing_of_a_fish_without_an_acoustic_tag(tmp_path):
    def spread(name, **more):
        study = write_slope(tmp_path / name, lying_at([100]), 1, more, filter={"step": "5min", "particles": 500})
        write_table(study / "receivers.csv", [receiver("R", 0, 0, range_m=3000)])
        return live(replay(study))[2 * HOUR].r50_m

    assert spread("double", min_delay_s=30, max_delay_s=90) > 1.3 * spread("archival")


def test_fields_that_do_not_cover_a_track_say_where_and_when(tmp_path, caplog):
    with pytest.raises(livetrack.InputError, match=r"chart\.nc: it does not cover the recapture of fish 'F' at lon 13"):
        livetrack.load_study(write_slope(tmp_path / "far", lying_at(DEPTHS), 6, caught_at(180_000, 0, 6 * DAY, 90_000)))
    with caplog.at_level(logging.WARNING):
        replay(write_slope(tmp_path / "edge", lying_at(range(110, 260, 12)), 13), every_s=DAY)
    assert len(caplog.messages) == 1
    assert "fish F, which reaches its edge at 2024-05-1" in caplog.text
    assert "near lon 11.9" in caplog.text

    basin.simulate(folder := tmp_path / "basin", seed=0, fish=1, days=3)
    late = [{"time": iso(-370 * DAY + hours * HOUR), "depth_m": 40, "salinity_psu": 9} for hours in range(48)]
    write_table(folder / "archives" / "C001.csv", late)
    (folder / "study.toml").write_text((folder / "study.toml").read_text().replace("2023-04-18", "2023-05-18"))
    (folder / "fish.csv").write_text((folder / "fish.csv").read_text().replace("2023-04-18", "2023-05-18"))
    with pytest.raises(livetrack.InputError, match=r"it has nothing from 2023-04-27.* which fish 'C001' needs"):
        archive_of(folder).released(None)


def test_simulated_tags_lie_in_their_radii_and_the_posterior_covers_their_parameters(tmp_path):
    basin.simulate(study := tmp_path / "study", seed=1, fish=1, days=50, kind="disc")
    with (study / "study.toml").open("a") as file:
        file.write('\n[archival]\ncorrelation_time = "2d"\n')
    options = FitOptions(out=tmp_path / "fit", particles=2000, effort=0.3, iterations=100)
    assert not write_fit(archive_of(study, loggers=True), options, None, 1, ignore_progress)
    found = {row["parameter"]: row for row in read_rows(tmp_path / "fit" / "posterior-summary.csv")}
    assert len(found) == 5
    for name, truth in (
        ("movement.speed_m_s", 0.2),
        ("archival.salinity_bias_5_psu", 0.6),
        ("archival.depth_sd_m", 1.5),
    ):
        assert float(found[name]["lower_95"]) < truth < float(found[name]["upper_95"])
    assert float(found["movement.speed_m_s"]["upper_95"]) < 0.5  # the prior's is 1.4

    rows = smooth(study, tmp_path / "out", params=tmp_path / "fit" / "fitted.toml")
    truth = {(row["fish"], row["time"]): row for row in read_rows(study / "truth" / "positions.csv")}
    metres = [
        [PLANE.to_metres(float(one["lon"]), float(one["lat"])) for one in (row, truth[row["fish"], row["time"]])]
        for row in rows
    ]
    assert np.mean([math.dist(*pair) <= float(row["r95_m"]) + 1 for pair, row in zip(metres, rows, strict=True)]) > 0.85


def test_a_long_correlation_time_does_not_excuse_a_fish_too_slow_for_its_recapture(tmp_path):
    basin.simulate(study := tmp_path / "study", seed=0, fish=1, days=60)  # caught 68 km away
    likelihood = Likelihood(archive_of(study, loggers=True), 2000)
    record = likelihood("C001", ignore_progress)
    true, slow = (
        likelihood(Trial(record, {"movement": {"speed_m_s": speed}}, 0, {}, 2000), ignore_progress)
        for speed in (0.2, 0.01)
    )
    assert true > slow + 10


@pytest.mark.parametrize("write", [write_gulf_of_maine, write_north_sea])
def test_real_cod_stay_in_the_water_and_may_end_at_their_recapture(shared, tmp_path, write):
    folder = write(tmp_path / "study", shared, 20_000)
    smooth(folder, tmp_path / "out")
    study, regions = livetrack.load_study(folder), json.loads((tmp_path / "out" / "regions.geojson").read_text())
    to_metres = study.world.projection.to_metres
    for name, one in study.fish.items():
        last = [region for region in regions["features"] if region["properties"]["fish"] == name][-2]
        likely = study.world.projection.shape_to_metres(shapely.geometry.shape(last["geometry"]))
        assert likely.area < 2e9
        assert likely.distance(shapely.Point(study.recaptures[name])) < one.recapture.sd_m
    for path in json.loads((tmp_path / "out" / "paths.geojson").read_text())["features"]:
        assert shapely.contains_xy(
            study.world.water.polygon, *to_metres(*np.transpose(path["geometry"]["coordinates"]))
        ).all()


def test_the_last_part_of_a_day_counts_with_short_steps_too(tmp_path):
    for step in ("1d", "1h"):
        caught = caught_at(0, 0, 2.25 * DAY, 90_000)
        archive = archive_of(write_slope(tmp_path / step, lying_at(DEPTHS), 3, caught, filter={"step": step}))
        one = archive.study.fish["F"]
        steps = archive.steps(one)
        found = Soundings(archive.models, one, archive.log).observations(steps.start + 1, steps.stop)
        assert (len(found), max(found)) == (3, steps.stop)


def test_a_live_record_that_outlasts_a_field_goes_on_without_it(tmp_path, caplog):
    basin.simulate(folder := tmp_path / "basin", seed=0, fish=1, days=3)
    for name in ("study.toml", "fish.csv"):
        (folder / name).write_text((folder / name).read_text().replace("2023-04-18", "2023-05-18"))
    times = [to_datetime(basin.START + 20 * DAY + hours * HOUR) for hours in range(1, 49)]
    found = []
    for salinity in (None, 9):
        tracker = livetrack.Tracker(livetrack.load_study(folder, particles=500), every="1d")
        tracker.add(livetrack.Measurement(time, "DST5001", 40, salinity_psu=salinity) for time in times)
        found.append(tracker.estimate("C001", times[-1]))
    assert found[0] == found[1]
    assert caplog.text.count("which fish 'C001' needs") == 1


def test_real_dentex_are_placed_in_deeper_water_when_their_depths_count(shared, tmp_path):
    data = shared / "data" / "acoustic" / "medes_dentex"
    heard = [row for row in read_rows(data / "detections.csv") if row["fish"] == "dentex18"][:400]
    log = [
        {"time": row["time_utc"], "tag": "T", "receiver": row["receiver"], "depth_m": row["depth_m"]} for row in heard
    ]
    first = next(row for row in read_rows(data / "receivers.csv") if row["receiver"] == heard[0]["receiver"])
    too_shallow = {}
    for sensor in ("", "depth"):
        tagged = {"fish": "F", "tag": "T", "released": "2007-10-01T00:00:00Z", "x": first["x"], "y": first["y"]}
        settings = {
            "crs": "EPSG:32631",
            "ocean": {"bathymetry": str(data / "bathymetry.tif")},
            "detection": {"range_m": 170},
        }
        folder = write_study(tmp_path / f"by-{sensor}", [], [tagged | {"sensor": sensor}], log, **settings)
        write_table(folder / "receivers.csv", read_rows(data / "receivers.csv"))
        chart, rows = livetrack.load_study(folder).sea.bathymetry, [row for _, row in replay(folder, every_s=300).live]
        sea = chart.mesh.interpolate(chart.depth_m, [row.lon for row in rows], [row.lat for row in rows])
        sent = {datetime.fromisoformat(row["time"]): float(row["depth_m"]) for row in log}
        too_shallow[sensor] = np.mean(
            [sent.get(row.last_heard, 0) > depth + 3 for row, depth in zip(rows, sea, strict=True)]
        )
    assert too_shallow["depth"] < too_shallow[""] / 2, too_shallow


def test_a_wild_fix_on_the_day_of_the_recapture_is_set_aside(tmp_path):
    record = [{"time": iso(1.5 * DAY), **place(-60_000, 100_000), "sd_m": 500}]
    outputs = replay(write_slope(tmp_path / "study", record, 2, caught_at(8000, 0, 46 * HOUR, 5)))
    assert len(outputs.flagged()) == 1
    assert math.dist(xy(last := outputs.lagged[-1][1]), (8000, 0)) < 500
    assert 10 < last.ess < 200
