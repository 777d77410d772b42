"""Real files, each checked by another route than the reader's."""

import netCDF4
import numpy as np
import pytest
import shapely
from pyproj import Geod, Proj

from livetrack.ocean.bathymetry import open_bathymetry
from livetrack.ocean.fields import open_field
from livetrack.ocean.grids import open_mesh
from livetrack.ocean.outline import water_of
from livetrack.ocean.supplied import open_likelihood
from livetrack.times import DAY, HOUR
from tests.ocean_files import raw, write

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot be safely cast", "ignore:invalid value encountered in cast")


@pytest.fixture
def data(shared):
    return shared / "data" / "archival"


def profile(depths, values, depth_m):
    known = np.isfinite(values)
    return np.interp(depth_m, depths[known], values[known])


def assert_columns(field, time, lon, lat, depths, columns):
    """`columns` and `depths` are [level, place], from the top down."""
    wet = np.isfinite(columns).any(axis=0)
    assert wet.sum() == field.wet.sum() > 0
    for depth_m in (0, 4.2, 33, 180, 9000):
        values = field.bottom(time) if depth_m == 9000 else field.at(time, depth_m)
        assert values.dtype == np.float32 and np.isfinite(values).all()
        expected = [profile(depths[:, n], columns[:, n], depth_m) for n in np.flatnonzero(wet)[::7]]
        assert field.mesh.interpolate(values, lon[wet][::7], lat[wet][::7]) == pytest.approx(expected, abs=1e-3)


def flat(values):
    return values.reshape(len(values), -1)


@pytest.mark.parametrize(("quantity", "name"), [("temperature", "thetao"), ("salinity", "so")])
def test_glorys_is_a_constant_field(data, quantity, name):
    path = data / "model-cmems" / "GLORYS_coarse_test_data.nc"
    lon, lat, depth, values = raw(path, "longitude", "latitude", "depth", name)
    lon, lat = (axis.ravel() for axis in np.meshgrid(lon, lat))
    field = open_field(path, quantity)
    assert not len(field.times)
    assert_columns(field, 0, lon, lat, np.tile(depth[:, None], len(lon)), flat(values))


@pytest.mark.parametrize(("quantity", "name", "file"), [("temperature", "thetao", "t"), ("salinity", "so", "s")])
def test_a_single_column(data, quantity, name, file):
    depth, values = raw(data / "model-cmems" / f"ship_{file}.nc", "depth", name)
    field = open_field(data / "model-cmems" / "ship_*.nc", quantity)
    start = np.datetime64("2023-01-01", "s").astype(float)
    assert field.times.tolist() == [start + 6 * HOUR * n for n in range(5)]
    expected = profile(depth, (2 * values[1, :, 0, 0] + values[2, :, 0, 0]) / 3, 70)
    assert field.mesh.interpolate(field.at(start + 8 * HOUR, 70), 0, 0) == pytest.approx([expected], abs=1e-4)


@pytest.mark.parametrize("quantity", ["temperature", "salinity"])
def test_roms_on_fixed_depths(data, quantity):
    path = data / "model-roms-norway" / "Arctic20_1to5Feb_2016.nc"
    lon, lat, depth, time, values = raw(path, "longitude", "latitude", "depth", "time", quantity)
    columns = flat(0.75 * values[2] + 0.25 * values[3])
    depths = np.tile(depth[:, None], lon.size)
    assert_columns(open_field(path, quantity), time[2] + DAY / 4, lon.ravel(), lat.ravel(), depths, columns)


def test_a_projected_grid_without_degrees_lies_where_its_degrees_said(data, tmp_path):
    source = data / "model-roms-norway" / "Arctic20_1to5Feb_2016.nc"
    lon, lat, x, y, h = raw(source, "longitude", "latitude", "X", "Y", "h")
    with netCDF4.Dataset(source) as file:
        mapping = file["polar_stereographic"].__dict__
    km = {"units": "km"}
    path = write(tmp_path / "a.nc", X=("X", x, km), Y=("Y", y, km), crs=("", 0, mapping), h=("Y X", h))
    mesh = open_bathymetry(path).mesh
    expected = Proj(mapping["proj4_string"])(*np.meshgrid(1000 * x, 1000 * y), inverse=True)
    assert np.allclose([mesh.lon, mesh.lat], np.reshape(expected, (2, -1)), atol=1e-6)
    # The file's own degrees are 18 km, nearly a cell, from where its X and Y put them.
    assert Geod(ellps="WGS84").inv(mesh.lon, mesh.lat, lon.ravel(), lat.ravel())[2].max() < 20_000


@pytest.mark.parametrize(("quantity", "name"), [("temperature", "temp"), ("salinity", "salt")])
def test_roms_on_s_levels(data, quantity, name):
    path = data / "model-roms-norway" / "Nordic_subset.nc"
    names = ("lon_rho", "lat_rho", "mask_rho", "h", "zeta", "s_rho", "Cs_r", "hc", name)
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        lon, lat, mask, h, zeta, s, stretching, hc, values = (file[one][...].astype(float) for one in names)
        time = float(file["ocean_time"][1])
    h, zeta = h.ravel(), zeta[1].ravel()
    z = zeta + (zeta + h) * (hc * s[:, None] + h * stretching[:, None]) / (hc + h)
    columns = np.where(mask.ravel() > 0.5, flat(values[1]), np.nan)
    assert_columns(open_field(path, quantity), time, lon.ravel(), lat.ravel(), (zeta - z)[::-1], columns[::-1])
    sea = open_bathymetry(path)
    assert np.array_equal(sea.wet, mask.ravel() > 0.5) and sea.depth_m[sea.wet] == pytest.approx(h[sea.wet], rel=1e-4)


@pytest.mark.parametrize(("quantity", "name"), [("temperature", "temp"), ("salinity", "salinity")])
def test_fvcom_on_sigma_layers(data, quantity, name):
    path = data / "model-fvcom-sfbay" / "tri_grid_example-FVCOM.nc"
    lon, lat, h, zeta, sigma, values, nv = raw(path, "lon", "lat", "h", "zeta", "siglay", name, "nv")
    field = open_field(path, quantity)
    start = np.datetime64("2024-05-23", "s").astype(float)
    assert field.times.tolist() == [start + HOUR * n for n in range(10)]
    assert np.array_equal(np.sort(field.mesh.triangles), np.sort(nv.T - 1)) and field.mesh.lon.max() < -122
    assert_columns(field, start + 4 * HOUR, lon, lat, -sigma * (h + zeta[4]), values[4])


@pytest.mark.parametrize(
    ("file", "bounds"),
    [
        ("model-cmems/GLORYS_coarse_test_data.nc", (350, 55, 2, 60)),
        ("model-roms-norway/Arctic20_1to5Feb_2016.nc", (10, 72, 14, 73)),
        ("model-roms-norway/Nordic_subset.nc", (13.5, 67.3, 13.501, 67.301)),
        ("model-fvcom-sfbay/tri_grid_example-FVCOM.nc", (-122.5, 37.87, -122.49, 37.88)),
    ],
)
def test_a_window_has_the_values_of_the_whole(data, file, bounds):
    whole, part = (open_field(data / file, "salinity", bounds=within) for within in (None, bounds))
    assert len(part.mesh.lon) < len(whole.mesh.lon) / 3
    west, south, east, north = bounds
    lon, lat = np.meshgrid(west + np.linspace(0, (east - west) % 360, 15), np.linspace(south, north, 15))
    at_sea = whole.mesh.interpolate(whole.wet, lon, lat) > 0.999
    ours, theirs = (field.mesh.interpolate(field.at(0, 12), lon, lat)[at_sea] for field in (part, whole))
    assert at_sea.sum() > 50 and ours == pytest.approx(theirs, abs=1e-4)


def test_the_bathymetry_of_the_north_west_atlantic(data):
    sea = open_bathymetry(data / "bathymetry-nw-atlantic" / "nw_atlantic_4min.nc", bounds=(-72, 41, -69, 44))
    assert sea.mesh.interpolate(sea.depth_m, -70.695231, 42.524745)[0] == pytest.approx(47, abs=6)
    water = water_of(sea.mesh, sea.depth_m)
    assert water.is_valid and shapely.contains_xy(water, [-70.695, -71.5], [42.525, 42.5]).tolist() == [True, False]


def test_the_authors_likelihood_on_their_mesh(data):
    mesh_file, path = data / "gom3-mesh" / "gom3_mesh.nc", data / "cod-gulf-of-maine" / "likelihood_tag07.nc"
    mesh, supplied = open_mesh(mesh_file), open_likelihood(path, mesh=mesh_file)
    values, activity = raw(path, "likelihood", "activity")
    assert mesh.triangles.shape == (90_415, 3) and supplied.mesh.same_as(mesh) and not mesh.gridded
    assert supplied.activity.tolist() == activity.tolist()
    day = np.datetime64("2010-05-12", "s").astype(float)
    assert supplied.between(day, day + DAY) == range(5, 6)
    assert np.allclose(supplied.values(5), values[5] / values[5].max(), atol=1e-7)
    part = open_likelihood(path, mesh=mesh_file, bounds=(-71, 42, -70, 43))
    assert part.mesh.interpolate(part.values(0), -70.695231, 42.524745) == pytest.approx([1])
    water = water_of(mesh)
    triangles = shapely.polygons(np.stack([mesh.lon[mesh.triangles], mesh.lat[mesh.triangles]], axis=-1))
    assert water.is_valid and water.area == pytest.approx(shapely.area(triangles).sum())


def test_the_grids_of_gpe3_peak_on_its_track(data):
    supplied = open_likelihood(data / "wc-red-sea-196385" / "196385-1-GPE3.nc")
    assert supplied.activity is None and set(np.diff(supplied.times)) == {12 * HOUR}
    for index, known in ((0, (38.876, 22.330)), (45, (38.053, 21.874))):  # the release and the pop-up
        peak = supplied.values(index).argmax()
        assert (supplied.mesh.lon[peak], supplied.mesh.lat[peak]) == pytest.approx(known, abs=0.25)
