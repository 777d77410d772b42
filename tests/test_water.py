import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod

from livetrack.kernels.arrays import PACE, Key
from livetrack.kernels.choosing import choose_backend
from livetrack.models.movement import World
from livetrack.models.observation import NO_SILENCE
from livetrack.models.presets import PRESETS
from livetrack.world.projection import Projection
from livetrack.world.water import Water
from tests.helpers import PLANE, place

BACKEND, KEY = choose_backend("cpu"), Key(1, 2)
ALONG = np.linspace(0, 8000, 1500)
MEANDER = shapely.LineString(np.c_[ALONG + 130 * np.sin(ALONG / 100), 350 * np.sin(ALONG / 200)])


def model(water, preset, **parameters):
    kind = PRESETS[preset]
    return kind(kind.parameter_class(preset=preset, **parameters), World(PLANE, water), 300)


def swim(movement, x, y, steps, count=2000, prepare=lambda cloud: None):
    cloud = movement.first_cloud(KEY, 0, count, x, y, 1)
    prepare(cloud)
    movement.move(BACKEND, cloud, KEY, range(1, steps + 1), 300.0, NO_SILENCE)
    return cloud.state[:2].astype(float)


def test_projection_keeps_distances_and_directions_across_the_date_line():
    plane = Projection.around([179.6, -179.2], [-16.5, -17.0])
    a, b = np.array(plane.to_metres(179.6, -16.5)), np.array(plane.to_metres(-179.2, -17.0))
    assert np.hypot(*(a - b)) == pytest.approx(Geod(ellps="WGS84").inv(179.6, -16.5, -179.2, -17.0)[2], rel=1e-4)
    north = np.subtract(PLANE.to_metres(12, 60.001), PLANE.to_metres(12, 60))
    assert PLANE.to_compass(*north / np.hypot(*north), 12, 60) == pytest.approx((0, 1), abs=1e-3)


def test_distance_goes_round_a_pier_that_is_narrower_than_a_cell():
    water = Water.bounded(shapely.box(-1000, 0, 1000, 1000) - shapely.LineString([(5, -10), (45, 800)]).buffer(1), 16)
    distance = water.distances_from(-100, 100)[water.cell_of(150, 100)]
    assert distance == pytest.approx(np.hypot(145, 700) + np.hypot(105, 700), rel=0.05)
    patches = water.patches
    assert patches.distances_to(patches.at(-100, 100))[patches.at(150, 100)] == pytest.approx(distance, rel=0.2)


def test_a_river_narrower_than_a_cell_stays_connected_in_little_memory():
    water = Water.bounded(shapely.LineString([(0, 0), (150_000, 140_000)]).buffer(2), 16)
    assert np.isfinite(water.distances_from(0, 0)[water.cell_of(150_000, 140_000)])
    assert len(water.cells.values) < 0.01 * (150_000 / 16) * (140_000 / 16)


@pytest.mark.parametrize("width", [6, 40])
def test_a_smolt_takes_a_meandering_rivers_bends_at_full_speed(width):
    water = Water.bounded(MEANDER.buffer(width / 2), 16)
    steady = dict.fromkeys(["holds_per_day", "mills_per_day", "roams_per_day", "waits_per_day"], 1e-4)
    river = {"river": {"speed_m_s": 0.6, "swim_ratio": 0.02}}
    smolt = model(water, "smolt", destination=place(*MEANDER.coords[-1]), pace_sd=0.01, regions=river, **steady)

    def migrating(cloud):
        cloud.mode[:], cloud.state[PACE] = 0, 0

    x, y = swim(smolt, 0, 0, 36, prepare=migrating)
    travelled = shapely.line_locate_point(MEANDER, shapely.points(x, y))
    assert np.median(travelled) == pytest.approx(0.6 * 36 * 300, rel=0.15)
    assert np.quantile(travelled, 0.01) > 0.75 * 0.6 * 36 * 300
    assert water.is_wet(x, y).all()


@pytest.mark.parametrize("preset", ["correlated", "diffusion"])
def test_random_walks_get_along_a_meandering_river(preset):
    movement = model(Water.bounded(MEANDER.buffer(15), 16), preset, speed_m_s=0.3)
    x, y = swim(movement, *MEANDER.interpolate(0.5, normalized=True).coords[0], 24)
    assert shapely.line_locate_point(MEANDER, shapely.points(x, y)).std() > 0.5 * movement.spread_m(24 * 300)


@pytest.mark.parametrize("preset", ["correlated", "diffusion"])
def test_random_walks_fill_a_lake_evenly(preset):
    x, y = swim(model(Water.bounded(shapely.Point(0, 0).buffer(600), 8), preset, speed_m_s=0.4), 0, 0, 300, count=8000)
    for radius in (300, 550):
        assert (np.hypot(x, y) < radius).mean() == pytest.approx((radius / 600) ** 2, abs=0.03)


@settings(max_examples=25)
@given(
    st.floats(0, np.pi), st.floats(0.5, 40), st.floats(-16, 16), st.sampled_from(sorted(PRESETS.keys() - {"hoyheim"}))
)
def test_no_move_crosses_a_strip_of_land_however_thin(angle, thickness, offset, preset):
    along, across = np.array([np.cos(angle), np.sin(angle)]), np.array([-np.sin(angle), np.cos(angle)])
    dyke = shapely.LineString([offset * across - 900 * along, offset * across + 900 * along]).buffer(thickness / 2)
    water = Water.bounded(shapely.Point(0, 0).buffer(500) - dyke, 16)
    beyond = {"destination": place(*-300 * across)} if preset == "smolt" else {}
    quick = {"liu": {"high_km2_day": 3}, "andersen": {"speed_m_s": 0.1}}.get(preset, {"speed_m_s": 2})
    ends = swim(model(water, preset, **quick, **beyond), *150 * across, 20, count=500)
    assert water.is_wet(*ends).all()
    assert (across @ ends > offset - 16 * np.sqrt(2)).all()
