import json

import netCDF4
import numpy as np
import pyogrio
import pytest
import shapely

from livetrack.analysis.smooth import MOST_PROBABLE, SmoothOptions, write_smooth
from livetrack.formats.geojson import as_geojson
from livetrack.kernels.cpu.packed import unpack
from livetrack.tracking import smoothing
from livetrack.tracking.estimates import SAMPLE
from livetrack.tracking.follower import Plan
from livetrack.tracking.history import History, Shelf
from livetrack.tracking.regions import credible_region
from livetrack.tracking.replay import write_replay
from livetrack.tracking.workers import ignore_progress
from livetrack.world.projection import Projection
from tests.channel import STEP_S, STEPS, WATER, exact_channel, write_channel
from tests.exact import moments
from tests.helpers import (
    HOUR,
    PLANE,
    archive_of,
    assert_within_monte_carlo_error,
    fish,
    iso,
    place,
    read_rows,
    run,
    write_study,
)
from tests.linear import STEP_S as LINEAR_STEP_S
from tests.linear import WORLD, LinearProblem


def smoothed_moments(frames, rows):
    """By step, oldest first."""
    everyone = lambda frame: np.arange(len(frame.cloud.mode), dtype=np.int32)  # noqa: E731
    return [moments(unpack(frame.cloud, everyone(frame))[:rows], weights) for frame, weights, *_ in frames][::-1]


def smooth_linear(problem, seed):
    pf, belief = problem.start(seed, particles=10_000)
    history = History(pf.backend, Shelf(), 0)
    pf.record(belief, history)
    for sighting in problem.sightings:
        belief = pf.observe(pf.run_quiet(belief, sighting.step - 1, history), sighting, LINEAR_STEP_S, history).belief
    return smoothed_moments(smoothing.backward(pf, belief, history), 4)


def test_the_smoother_agrees_with_rauch_tung_striebel_where_ancestry_alone_collapses(monkeypatch):
    problem = LinearProblem(range(3, 301, 3), sd=50)
    exact, found = problem.smoothed, np.array([smooth_linear(problem, seed) for seed in range(12)])
    spread = np.tile(exact[:, 4:], 2)
    # Pooling is an approximation: its bias must stay under a tenth of the posterior's own spread.
    assert_within_monte_carlo_error(found, exact, slack=0.1 * spread)
    assert np.mean(found[:, :, 4:] / exact[:, 4:]) == pytest.approx(1, abs=0.03)
    errors = (found - exact) / spread
    assert np.mean(errors.mean(axis=0) ** 2 - errors.var(axis=0, ddof=1) / len(errors)) < 0.05**2  # the squared bias

    monkeypatch.setattr(smoothing, "POOL_BELOW", 0)
    assert np.std((smooth_linear(problem, 0) - exact) / spread) > 2 * errors.std()


def test_the_smoother_agrees_with_an_exact_grid_smoother_on_a_map_with_land(tmp_path):
    write_channel(tmp_path, particles=20_000)
    found = []
    for seed in range(12):
        archive = archive_of(tmp_path, seed=seed)
        follower, progress, _ = archive.follow(
            archive.study.fish["F"], Plan(STEP_S, live=False, whole=True), ignore_progress
        )
        found.append(smoothed_moments(follower.smoothed(progress), 2))
    filtered, exact, _ = exact_channel()
    assert np.abs(exact - filtered).max() > 500, "the future should matter"
    assert_within_monte_carlo_error(found, exact, slack=2 + 0.1 * np.tile(exact[:, 2:], 2))
    assert np.std(found, axis=0).mean() < 0.1 * exact[:, 2:].mean()


def test_a_lag_as_long_as_the_record_equals_smooth(smolt_run, tmp_path):
    write_replay(archive_of(smolt_run).changed({"filter": {"lag": "4d"}}), tmp_path, HOUR, None, 1, ignore_progress)
    write_smooth(archive_of(smolt_run), SmoothOptions(out=tmp_path, every_s=HOUR), None, 1, ignore_progress)
    assert (tmp_path / "lagged.csv").read_bytes() == (tmp_path / "smooth.csv").read_bytes()


@pytest.fixture(scope="module")
def smoothed(tmp_path_factory):
    folder = write_channel(tmp_path_factory.mktemp("channel"))
    run("smooth", folder, "--out", folder / "out", "--every", "30min", "--period", "2h", "--paths", "40")
    return folder / "out"


def test_paths_stay_in_the_water_and_follow_the_posterior(smoothed):
    features = json.loads((smoothed / "paths.geojson").read_text())["features"]
    assert [one["properties"]["path"] for one in features] == [MOST_PROBABLE, *map(str, range(1, 41))]
    lines = [PLANE.shape_to_metres(shapely.geometry.shape(one["geometry"])) for one in features]
    assert all(WATER.contains(shapely.MultiPoint(line.coords)) and WATER.buffer(8).contains(line) for line in lines)

    table, exact = read_rows(smoothed / "paths.csv"), exact_channel()[1]
    for step in range(6, STEPS + 1, 6):
        rows = [row for row in table if row["time"] == iso(step * STEP_S)]
        best, *drawn = (PLANE.to_metres(float(row["lon"]), float(row["lat"])) for row in rows)
        assert_within_monte_carlo_error(drawn, exact[step, :2])
        assert (np.abs(best - exact[step, :2]) < 1.5 * exact[step, 2:]).all()


def test_densities_are_cf_netcdf_and_centred_on_the_exact_posterior(smoothed):
    with netCDF4.Dataset(smoothed / "densities" / "F.nc") as file:
        assert (file.Conventions, file.livetrack_format) == ("CF-1.8", 1)
        assert (file["lon"].standard_name, file["lat"].units) == ("longitude", "degrees_north")
        starts = netCDF4.num2date(file["time_bounds"][:, 0], file["time"].units, file["time"].calendar)
        probability, lon = file["probability"][:].data, file["lon"][:].data
    assert [time.isoformat() for time in starts] == [f"2024-05-01T0{hour}:00:00" for hour in (0, 2, 4)]
    assert probability.sum(axis=(1, 2)) == pytest.approx(1, abs=1e-5)
    centre = PLANE.to_metres(probability[1].sum(axis=0).astype(float) @ lon / probability[1].sum(dtype=float), 60)[0]
    assert centre == pytest.approx(exact_channel()[1][24:48:6, 0].mean(), abs=40)


def test_regions_open_in_gdal_and_lie_in_the_water(smoothed):
    about, _, shapes, (_, _, _, levels, areas) = pyogrio.raw.read(smoothed / "regions.geojson")
    assert (about["crs"], list(about["fields"])) == ("EPSG:4326", ["fish", "start", "end", "level", "area_km2"])
    assert list(levels) == [95, 50] * 3
    assert (areas[::2] > areas[1::2]).all()
    regions = [PLANE.shape_to_metres(shape) for shape in shapely.from_wkb(shapes)]
    assert all(region.is_valid and WATER.buffer(0.5).contains(region) for region in regions)


@pytest.mark.parametrize("share", [0.5, 0.95])
def test_a_region_of_a_normal_cloud_has_its_area_and_holds_its_share(share):
    (x, y), fresh = np.random.default_rng(0).normal(0, 300, (2, 2, SAMPLE))
    region = credible_region(x, y, share, WORLD.water)
    assert region.area == pytest.approx(-2 * np.pi * 300**2 * np.log(1 - share), rel=0.15)
    assert shapely.contains_xy(region, *fresh).mean() == pytest.approx(share, abs=0.04)


def test_a_region_that_crosses_the_date_line_is_cut_there():
    plane = Projection(180, -17)
    region = shapely.geometry.shape(as_geojson(plane.shape_to_degrees(shapely.Point(100, 0).buffer(900))))
    assert sorted(round(part.centroid.x) for part in region.geoms) == [-180, 180]
    assert plane.shape_to_metres(region).area == pytest.approx(np.pi * 900**2, rel=0.01)


def test_a_recapture_makes_a_brownian_bridge_and_posterior_draws_widen_it(tmp_path):
    caught = {f"recapture_{key}": value for key, value in place(600, 0).items()}
    movement = {"preset": "diffusion", "diffusivity_m2_s": 2, "release_sd_m": 0}
    write_study(tmp_path, fishes=[fish(recaptured=iso(4 * HOUR), recapture_sd_m=20, **caught)], movement=movement)
    (tmp_path / "posterior.csv").write_text("chain,movement.diffusivity_m2_s\n1,1\n1,16\n")

    def half_way(*options):
        run("smooth", tmp_path, "--out", tmp_path / "out", "--particles", 40_000, *options)
        row = read_rows(tmp_path / "out" / "smooth.csv")[2]
        return PLANE.to_metres(float(row["lon"]), float(row["lat"])), float(row["r95_m"])

    # Half way along a bridge the variance is a quarter of the whole walk's.
    sd = np.sqrt(2 * 4 * HOUR / 4)
    centre, r95 = half_way()
    assert centre == pytest.approx((300, 0), abs=20)
    assert r95 == pytest.approx(np.sqrt(2) * sd * np.sqrt(-2 * np.log(0.05)), rel=0.1)
    # All but none of the narrow half lies outside the mixture's 95% circle, so a tenth of the wide half does.
    assert half_way("--posterior", tmp_path / "posterior.csv")[1] == pytest.approx(
        4 * sd * np.sqrt(-2 * np.log(0.1)), rel=0.1
    )
