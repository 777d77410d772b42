import numpy as np
import pytest
import shapely
from matplotlib.tri import LinearTriInterpolator, Triangulation
from scipy.special import log_ndtr

from livetrack.kernels.arrays import Cloud, Key, Strides
from livetrack.kernels.cpu.backend import CpuBackend
from livetrack.models.observation import NO_SILENCE
from livetrack.world.triangles import NO_OUTLINE, index_triangles
from livetrack.world.water import Water

CPU, COUNT = CpuBackend(), 40_000


@pytest.fixture(scope="module")
def ring():
    """A mesh with an island, whose triangles are a hundred times smaller there than at its rim."""
    rng = np.random.default_rng(0)
    points = np.exp(rng.uniform(np.log(300), np.log(30_000), 3000) + 2j * np.pi * rng.random(3000))
    whole = Triangulation(points.real.astype(np.float32), points.imag.astype(np.float32))
    return Triangulation(whole.x, whole.y, whole.triangles[abs(points[whole.triangles].mean(axis=1)) > 900])


def stride(start, strides, water):
    cloud = Cloud(np.zeros((4, COUNT), np.float32), np.zeros(COUNT, np.uint8), np.zeros(COUNT, np.float32))
    cloud.state[0] = start
    CPU.move_strides(cloud, Key(3, 4), 7, 100.0, strides, water.cells, NO_SILENCE)
    return cloud.state


def test_interpolation_on_a_mesh_agrees_with_matplotlibs(ring):
    rng = np.random.default_rng(1)
    mesh, values = index_triangles(ring.x, ring.y, ring.triangles[:, ::-1]), rng.random(len(ring.x), np.float32)
    points = np.exp(rng.uniform(np.log(100), np.log(90_000), COUNT) + 2j * np.pi * rng.random(COUNT))
    position = np.array([points.real, points.imag], np.float32)
    places, expected = CPU.locate(mesh, position), LinearTriInterpolator(ring, values)(*position)
    outside = places.triangle == len(mesh.nodes) - 1
    assert 0.3 < outside.mean() < 0.7
    assert (outside != expected.mask).sum() <= 1
    np.testing.assert_allclose(CPU.interpolate(mesh, values, places)[~expected.mask], expected.compressed(), atol=1e-3)


def test_the_log_of_the_normal_distribution_holds_far_into_its_tail():
    z = np.linspace(-60, 9, 5000, dtype=np.float32)
    np.testing.assert_allclose(CPU.log_normal_cdf(z), log_ndtr(z.astype(float)), rtol=1e-6, atol=3e-5)


def test_strides_fill_a_disc_evenly_or_add_up_to_brownian_motion():
    water, error = Water.open(np.zeros(1), np.zeros(1)), 5 / np.sqrt(COUNT)
    x, y, vx, _ = stride(0, Strides(1, 1000.0, True, 9, NO_OUTLINE), water)
    assert np.hypot(x, y).max() <= 1000.01
    assert np.hypot(x, y).mean() == pytest.approx(2000 / 3, rel=error)
    np.testing.assert_allclose(vx, x / 100, rtol=1e-5)
    x, y, _, _ = stride(0, Strides(24, 100.0, False, 1, NO_OUTLINE), water)
    np.testing.assert_allclose(np.cov(x, y) / (24 * 100**2), np.eye(2), atol=1.5 * error)


@pytest.mark.parametrize(("tries", "staying"), [(1, 0.5), (24, 0)])
def test_a_stride_over_a_spit_is_undone_or_drawn_again(tries, staying):
    water = Water.bounded(shapely.box(-4096, -4096, 4096, 4096) - shapely.box(-0.1, -3500, 200, 4096), 32)
    x, y, _, _ = stride(-1, Strides(1, 1000.0, True, tries, NO_OUTLINE), water)
    assert x.max() < 0
    assert (y == 0).mean() == pytest.approx(staying, abs=0.02)
    assert x[y != 0].mean() == pytest.approx(-4000 / (3 * np.pi), rel=0.02)  # the centroid of half a disc


def test_strides_stay_in_a_mesh_whose_island_is_smaller_than_a_cell(ring):
    polygon = shapely.coverage_union_all(shapely.polygons(np.c_[ring.x, ring.y][ring.triangles]))
    outline = index_triangles(ring.x, ring.y, ring.triangles)
    x, y, _, _ = stride(2000, Strides(24, 500.0, False, 1, outline), Water.bounded(polygon, 4096))
    assert x.std() > 1500
    assert shapely.dwithin(polygon, shapely.points(x, y)[np.hypot(x, y) < 1500], 0.1).all()
