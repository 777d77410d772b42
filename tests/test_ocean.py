"""The ocean readers on files whose values are known functions of place, depth and time."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS, Transformer
from scipy.spatial import Delaunay

from livetrack.errors import InputError
from livetrack.ocean import bathymetry, fields, series
from livetrack.ocean.bathymetry import open_bathymetry
from livetrack.ocean.coverage import check_places, check_times
from livetrack.ocean.fields import open_field
from livetrack.ocean.grids import open_mesh
from livetrack.ocean.mesh import Mesh
from livetrack.ocean.outline import water_of
from livetrack.ocean.supplied import open_likelihood
from livetrack.ocean.windows import Cutter
from livetrack.times import DAY
from tests.ocean_files import DAYS, NEW_YEAR, axes, square_mesh, write

LON, LAT, DEPTH = np.arange(10, 15.0), np.arange(58, 54.0, -1), np.array([1.0, 10, 40])


def salinity(day, depth, lat, lon):
    return 5 + 0.5 * day + 0.1 * depth + (lat - 55) + 0.25 * lon


def daily_file(path, days, *, change=lambda values: values, name="so", attributes=(), lon=LON):
    values = change(salinity(*np.meshgrid(days, DEPTH, LAT, lon, indexing="ij")))
    place = {"time": ("time", days, DAYS), "depth": ("depth", DEPTH, {"units": "m"}), **axes(lon, LAT)}
    return write(path, **place, **{name: ("time depth lat lon", values, attributes)})


def value_at(field, day, depth, lon, lat):
    return field.mesh.interpolate(field.at(NEW_YEAR + day * DAY, depth), lon, lat)


def test_a_file_a_day_is_interpolated_from_threads_and_after_pickling(tmp_path, monkeypatch):
    monkeypatch.setattr(fields, "CACHE_BYTES", 1)
    (folder := tmp_path / "run [2]").mkdir()
    for day in range(6):
        daily_file(folder / f"{9 - day}.nc", [day])
    daily_file(folder / "warmth.nc", [0], name="thetao")
    field = open_field(folder / "*.nc", "salinity")
    field.at(NEW_YEAR, 5)[:] = 0
    days = np.random.default_rng(0).uniform(0, 5, 40)
    for copy in (field, pickle.loads(pickle.dumps(field))):
        assert copy.mesh.gridded
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(lambda day, copy=copy: value_at(copy, day, 17, 12.3, 56.6)[0], days))
        assert found == pytest.approx(salinity(days, 17, 56.6, 12.3), abs=1e-4)
    assert value_at(field, -9, 0, 12, 56) == pytest.approx(salinity(0, 1, 56, 12))


def test_land_and_the_sea_floor_are_filled(tmp_path):
    def with_coast(values):
        values[..., 0] = values[:, 2, :, 1] = -999
        values[1, ..., 4] = -999  # dry on the second day only
        return values

    field = open_field(daily_file(tmp_path / "a.nc", [0, 1], change=with_coast, attributes={"fill": -999}), "salinity")
    assert np.array_equal(field.wet, field.mesh.lon > 10)
    assert value_at(field, 0, 35, [10, 11, 12], [56] * 3) == pytest.approx(
        salinity(0, np.r_[10, 10, 35], 56, np.r_[11, 11, 12])
    )
    assert value_at(field, 1, 35, 14, 56) == pytest.approx(salinity(1, 35, 56, 13))
    assert np.array_equal(field.bottom(NEW_YEAR), field.at(NEW_YEAR, 500))


def test_kelvin_a_chosen_name_and_any_order_of_dimensions(tmp_path):
    values = salinity(0, *np.meshgrid(DEPTH, LAT, LON, indexing="ij")) + 273.15
    heights = ("z", -DEPTH[::-1], {"positive": "up"})
    path = write(tmp_path / "a.nc", **axes(LON, LAT), z=heights, tt=("lon z lat", values[::-1].transpose(2, 0, 1)))
    with pytest.raises(InputError, match=r"a\.nc: .*set temperature_variable to one of them: tt"):
        open_field(path, "temperature")
    field = open_field(path, "temperature", variable="tt")
    assert value_at(field, 77, 20, 11.5, 57.2) == pytest.approx(salinity(0, 20, 57.2, 11.5), abs=1e-3)


@pytest.mark.parametrize("transform", [1, 2])
def test_s_levels_with_the_grid_in_another_file(tmp_path, transform):
    s, (row, column) = np.linspace(-0.95, -0.05, 10)[:, None, None], np.mgrid[:3, :4]
    h, zeta, hc, stretching = 50.0 + 40 * column, 1.5 + row, 20, -(s**2)
    if transform == 1:
        at_rest = hc * s + (h - hc) * stretching
        z = at_rest + zeta * (1 + at_rest / h)
    else:
        z = zeta + (zeta + h) * (hc * s + h * stretching) / (hc + h)
    across = "eta_rho xi_rho"
    grid = write(tmp_path / "grid.nc", lon_rho=(across, column + 0.2 * row), lat_rho=(across, 1.0 * row), h=(across, h))
    path = write(
        tmp_path / "history.nc",
        ocean_time=("ocean_time", [0.0], DAYS),
        s_rho=("s_rho", s.ravel()),
        Cs_r=("s_rho", stretching.ravel()),
        hc=("", hc),
        Vtransform=("", transform),
        zeta=(f"ocean_time {across}", [zeta]),
        temp=(f"ocean_time s_rho {across}", [(zeta - z) / 10]),
    )
    with pytest.raises(InputError, match="set mesh"):
        open_field(path, "temperature")
    assert open_field(path, "temperature", mesh=grid).at(0, 25) == pytest.approx(np.full(12, 2.5), abs=1e-5)


@given(st.sampled_from([-180, 0, 20, -179]), st.booleans(), st.integers(-180, 359), st.integers(1, 200), st.booleans())
def test_a_window_of_the_world_holds_its_bounds_in_any_convention(first, closed, west, width, curvilinear):
    lon, lat = first + np.arange(0, 360 + closed, 4.0), np.arange(-20, 21, 4.0)
    cutter = Cutter("world", (west, -3, (west + width + 180) % 360 - 180, 5), 10_000)
    if curvilinear and not closed:
        return  # nothing says that such a grid goes on beyond its last column
    window = cutter.curvilinear(*np.meshgrid(lon, lat)) if curvilinear else cutter.regular(lon, lat)
    stored = np.sin(np.radians(lon)) + lat[:, None]
    mesh, values = window.mesh, window.gather(lambda piece: stored[piece])
    asked = np.linspace(west, west + width, 30)
    assert np.ptp(mesh.lon) <= width + 8 and -180 <= mesh.lon.mean() <= 184
    assert mesh.interpolate(values, asked, np.ones(30)) == pytest.approx(np.sin(np.radians(asked)) + 1, abs=1e-3)


def test_a_large_field_strides_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "MAX_VALUES", 150)
    field = open_field(daily_file(tmp_path / "a.nc", [0], lon=np.linspace(10, 14, 42)), "salinity")
    assert "1 row and column in 2" in field.warnings[0] and field.mesh.bounds == (10, 55, 14, 58)
    assert value_at(field, 0, 5, 13.99, 55.1) == pytest.approx(salinity(0, 5, 55.1, 13.99))


def test_a_climatology_on_a_grid_with_unset_positions(tmp_path):
    lon, lat = np.meshgrid(LON, LAT)
    values = salinity(0, 0, lat, lon)
    lon[:2, :2] = lat[:2, :2] = -1
    months = ("time", [6.0], {"units": "months since 0000-01-01"})
    place = {"nav_lon": ("y x", lon), "nav_lat": ("y x", lat), "time": months}
    field = open_field(write(tmp_path / "a.nc", **place, vosaline=("time y x", [values])), "salinity")
    assert field.mesh.bounds == (10, 55, 14, 58) and "one level" in field.warnings[0]
    assert value_at(field, 0, 30, 13.5, 56.5) == pytest.approx(salinity(0, 0, 56.5, 13.5))


def test_a_rotated_pole(tmp_path):
    pole = {"grid_mapping_name": "rotated_latitude_longitude", "grid_north_pole_latitude": 40.0}
    pole["grid_north_pole_longitude"] = -170.0
    rotated = {"rlon": ("rlon", [-1.0, 0, 1], {"units": "degrees"}), "rlat": ("rlat", [-1.0, 0, 1])}
    mesh = open_mesh(write(tmp_path / "a.nc", **rotated, pole=("", 0, pole)))
    assert (mesh.lon[4], mesh.lat[4]) == pytest.approx((10, 50))


def test_what_a_field_does_not_cover_is_named(tmp_path):
    path = daily_file(tmp_path / "a.nc", [0, 1, 2, 3, 20, 21])
    field = open_field(path, "salinity")
    check_places(field, {"the release": (12, 56)})
    check_times(field, NEW_YEAR - DAY / 2, NEW_YEAR + 3.5 * DAY, "fish '7'")
    with pytest.raises(InputError, match=r"a\.nc: it does not cover the recapture at lon 16\.0000, lat 56\.0000"):
        check_places(field, {"the release": (12, 56), "the recapture": (16, 56)})
    with pytest.raises(InputError, match=r"a\.nc: .* from 2020-01-04T00:00:00Z to 2020-01-11T00:00:00Z, which fish"):
        check_times(field, NEW_YEAR, NEW_YEAR + 10 * DAY, "fish '7'")
    with pytest.raises(InputError, match="from 2020-01-22T00:00:00Z to 2020-01-31T00:00:00Z"):
        check_times(field, NEW_YEAR + 20 * DAY, NEW_YEAR + 30 * DAY, "fish '7'")
    with pytest.raises(InputError, match=r"covers lon 10\.000 to 14\.000, .* nothing of lon -71\.000"):
        open_field(path, "salinity", bounds=(-71, 42, -70, 43))


def test_bad_fields_are_refused(tmp_path):
    good = daily_file(tmp_path / "good.nc", [0])
    (tmp_path / "cut.nc").write_bytes(good.read_bytes()[:2000])
    classic = write(
        tmp_path / "classic.nc", "NETCDF3_CLASSIC", **axes(range(50), LAT), so=("lat lon", np.ones((4, 50)))
    )
    classic.write_bytes(classic.read_bytes()[:-800])
    for paths, cause in (
        (classic, "cut short"),
        (tmp_path / "none*.nc", "no such file"),
        (tmp_path, "this is a folder"),
        (tmp_path / "cut.nc", "cannot be read as NetCDF"),
        ([good, daily_file(tmp_path / "moved.nc", [1], lon=LON + 1)], r"moved\.nc: its grid or levels differ"),
        (daily_file(tmp_path / "twice.nc", [1, 1]), "2020-01-02T00:00:00Z twice"),
        (daily_file(tmp_path / "marks.nc", [1], change=lambda so: np.where(so > 12, -999, so)), "_FillValue"),
        (daily_file(tmp_path / "blank.nc", [1], change=lambda so: so * np.nan), "has no values"),
    ):
        with pytest.raises(InputError, match=cause):
            open_field(paths, "salinity")


def test_the_sign_of_a_bathymetry(tmp_path):
    shelf = np.tile([-5.0, 10, 20, 30, 40], (4, 1))

    def depths(values, attributes=(), **options):
        path = write(tmp_path / "a.nc", **axes(LON, LAT), z=("lat lon", values, attributes))
        return open_bathymetry(path, **options).depth_m[:5].tolist()

    for sign, word in ((1, "down"), (-1, "up")):
        assert depths(sign * shelf, {"positive": word}) == depths(sign * shelf, positive=word) == shelf[0].tolist()
        assert depths(sign * shelf, water_at=[(13, 56)]) == shelf[0].tolist()
        assert depths(sign * np.where(shelf > 0, shelf, np.nan)) == [-10, 10, 20, 30, 40]
        with pytest.raises(InputError, match=r"both signs.*bathymetry_positive"):
            depths(sign * shelf)
    with pytest.raises(InputError, match=r"all of it is land.*bathymetry_positive"):
        depths(-np.abs(shelf), {"positive": "down"})


@pytest.mark.parametrize(("crs", "size", "turn"), [(4326, 0.01, 0), (32633, 700, 0), (3035, 700, 20), (4230, 0.01, 0)])
@pytest.mark.parametrize("most_nodes", [10_000, 200])
def test_a_geotiff_in_any_reference_system(tmp_path, monkeypatch, crs, size, turn, most_nodes):
    monkeypatch.setattr(bathymetry, "MAX_NODES", most_nodes)
    convert, affine = Transformer.from_crs(4326, CRS(crs), always_xy=True), rasterio.Affine
    placing = affine.translation(*convert.transform(15, 55)) @ affine.rotation(turn) @ affine.scale(size, -size)
    placing @= affine.translation(-50, -40)
    lon, lat = convert.transform(*placing @ np.meshgrid(np.arange(100) + 0.5, np.arange(80) + 0.5), direction="INVERSE")
    heights = -(200 + 100 * (lon - 15) + 200 * (lat - 55))
    heights[:3] = -9999
    shape = {"width": 100, "height": 80, "count": 1, "dtype": "float32"}
    with rasterio.open(tmp_path / "a.tif", "w", crs=f"EPSG:{crs}", transform=placing, nodata=-9999, **shape) as file:
        file.write(heights, 1)
    sea = open_bathymetry(tmp_path / "a.tif", bounds=(14.8, 54.9, 15.2, 55.1))
    assert len(sea.depth_m) < 3000 and bool(sea.warnings) == (most_nodes == 200)
    assert sea.mesh.interpolate(sea.depth_m, [14.8, 15.2], [54.9, 55.1]) == pytest.approx([160, 240], abs=0.01)
    assert not open_bathymetry(tmp_path / "a.tif").wet.all()


@given(st.lists(st.integers(-2, 2), min_size=36, max_size=36))
def test_the_water_is_where_the_depth_is_above_zero(depths):
    mesh, depth_m = square_mesh(6), np.array(depths, float)
    water = water_of(mesh, depth_m)
    lon, lat = np.random.default_rng(0).uniform(0, 5, (2, 300))
    there = mesh.interpolate(depth_m, lon, lat)
    clear = np.abs(there) > 0.01
    assert water.is_valid and np.array_equal(shapely.contains_xy(water, lon, lat)[clear], there[clear] > 0)


def test_places_are_found_among_triangles_of_very_different_sizes():
    rng = np.random.default_rng(1)
    nodes, places = rng.normal(size=(300, 2)) ** 3, rng.normal(size=(500, 2)) * 4
    delaunay = Delaunay(nodes)
    mesh = Mesh(*nodes.T, delaunay.simplices)
    assert np.array_equal(mesh.locate(*places.T)[0], delaunay.find_simplex(places))
    assert mesh.weights([0.3, 80], [0.2, 0]) @ mesh.lon == pytest.approx(
        [0.3, nodes[np.hypot(*(nodes - [80, 0]).T).argmin(), 0]]
    )


def test_a_likelihood_keeps_tiny_values_and_refuses_logarithms(tmp_path):
    def likelihood(values, activity=(2, 0), **attributes):
        days = {"time": ("time", [1, 0], DAYS), "activity": ("time", activity, attributes)}
        return open_likelihood(
            write(tmp_path / "a.nc", **axes([0, 1], [0, 1]), **days, likelihood=("time lat lon", values))
        )

    tiny = likelihood([np.zeros((2, 2)), [[1e-200, 2e-200], [np.nan, 0]]])
    assert tiny.values(0).tolist() == [0.5, 1, 0, 0] and not tiny.values(1).any() and tiny.activity.tolist() == [0, 2]
    ones = np.ones((2, 2, 2))
    assert likelihood(ones, (1, 2), flag_values=[1, 2, 3], flag_meanings="low moderate high").activity.tolist() == [
        1,
        2,
    ]
    with pytest.raises(InputError, match="activity must be"):
        likelihood(ones, (1, 3))
    with pytest.raises(InputError, match="not its logarithm"):
        likelihood(-ones).values(0)
