"""Water from GIS files, from land and from the coastline, and the map that `check` draws."""

import pickle
import shutil

import numpy as np
import pytest
import shapely
import tomli_w
from pyproj import Transformer
from typer.testing import CliRunner

import livetrack
from livetrack.cli.main import build_app
from livetrack.importing import coast
from tests.helpers import PLANE, fish, iso, pings, place, receiver, write_shapes, write_study

pyogrio = pytest.importorskip("pyogrio")

LAKE = shapely.box(-1000, -1000, 1000, 1000)
RIVER = shapely.LineString([(900, 0), (3000, 0)])
COARSE = {"cell_m": 32}


def write_gis(path, shapes, crs="EPSG:25833", layer=None, widths=None):
    transform = Transformer.from_crs(4326, crs, always_xy=True).transform
    shapes = [shapely.transform(PLANE.shape_to_degrees(one), transform, interleaved=False) for one in shapes]
    fields = [np.array(widths or [0.0] * len(shapes), float)]
    pyogrio.raw.write(path, shapely.to_wkb(shapes), fields, ["WIDTH_M"], crs=crs, layer=layer, geometry_type="Unknown")


def load(folder, receivers=(), fishes=None, **keys):
    write_study(folder, receivers, fishes)
    (folder / "study.toml").write_text(tomli_w.dumps({**keys, "filter": COARSE}))
    return livetrack.load_study(folder)


def is_water(study, x, y):
    return bool(study.world.water.contains(*study.world.projection.to_metres(*PLANE.to_degrees(x, y))))


def test_a_shapefile_in_any_system_travels_with_its_study(tmp_path):
    write_gis(tmp_path / "lake.shp", [LAKE])
    study = load(tmp_path, water="lake.shp")
    for path in tmp_path.glob("lake.*"):
        path.rename(tmp_path / f"old{path.suffix}")
    assert pickle.loads(pickle.dumps(study)).world.water.polygon.area == pytest.approx(LAKE.area, rel=1e-4)
    (tmp_path / "old.prj").unlink()
    with pytest.raises(livetrack.InputError, match=r'not degrees; give its system, like . file = "old.shp", crs ='):
        load(tmp_path, water="old.shp")
    assert is_water(load(tmp_path, water={"file": "old.shp", "crs": "EPSG:25833"}), 990, 990)
    (tmp_path / "old.shx").unlink()
    with pytest.raises(livetrack.InputError, match=r"needs its \.shx"):
        load(tmp_path, water="old.shp")


def test_a_zipped_folder_of_a_shapefile(tmp_path):
    (tmp_path / "download").mkdir()
    write_gis(tmp_path / "download" / "lake.shp", [LAKE])
    shutil.make_archive(tmp_path / "lake", "zip", tmp_path, "download")
    assert is_water(load(tmp_path, water="lake.zip"), 990, 990)


def test_a_geopackage_needs_its_layer_named(tmp_path):
    write_gis(tmp_path / "map.gpkg", [LAKE, RIVER], "EPSG:3035", "waters", [0, 100])
    write_gis(tmp_path / "map.gpkg", [LAKE], "EPSG:4326", "parks")
    study = load(tmp_path, water={"file": "map.gpkg", "layer": "waters"})
    assert [is_water(study, 2000, y) for y in (45, 55)] == [True, False]
    for water, cause in (
        ("map.gpkg", "layers waters, parks"),
        ({"file": "map.gpkg", "layer": "water"}, "mean 'waters'"),
    ):
        with pytest.raises(livetrack.InputError, match=cause):
            load(tmp_path, water=water)
    (tmp_path / "cut.gpkg").write_bytes((tmp_path / "map.gpkg").read_bytes()[:3000])
    with pytest.raises(livetrack.InputError, match=r"cut\.gpkg: "):
        load(tmp_path, water="cut.gpkg")


def test_land_is_inverted_only_as_far_as_its_map_goes(tmp_path):
    write_gis(tmp_path / "land.shp", [LAKE.buffer(3000, join_style="mitre") - LAKE], "EPSG:32632")
    write_shapes(tmp_path / "river.geojson", [(RIVER, {"width_m": 100})])
    points = [(0, 0), (2000, 0), (2000, 500), (4500, 0)]
    study = load(tmp_path, land="land.shp", water="river.geojson")
    assert [is_water(study, *point) for point in points] == [True, True, False, False]
    study = load(tmp_path, [receiver("offshore", 6000, 0)], land="land.shp")
    assert [is_water(study, *point) for point in points] == [True, False, False, True]


def test_bounds_cut_the_water(tmp_path):
    write_shapes(tmp_path / "lake.geojson", [LAKE])
    study = load(tmp_path, water="lake.geojson", bounds=[9, 59, 10, 61])
    assert study.world.water.polygon.area == pytest.approx(LAKE.area / 2, rel=1e-3)
    with pytest.raises(livetrack.InputError, match="no water within"):
        load(tmp_path, water="lake.geojson", bounds=[0, 0, 1, 1])


@pytest.mark.parametrize(("lon", "lat"), [(10.0, 60.0), (147.0, -18.5)])
def test_swapped_columns_are_named_and_can_be_put_right(tmp_path, lon, lat):
    receivers, fishes = [{"receiver": "R", "lon": lon, "lat": lat}], [fish() | {"lon": lat, "lat": lon}]
    with pytest.raises(livetrack.InputError, match=r"fish\.csv, row 2.* look swapped; .* swap_lon_lat"):
        load(tmp_path, receivers, fishes)
    assert load(tmp_path, receivers, fishes, swap_lon_lat="fish.csv").fish["F"].lon == lon


@pytest.mark.parametrize("order", [0, 1])
def test_only_nearby_land_is_unpacked(order):
    near, far = shapely.box(0, 0, 9, 9) - shapely.box(1, 1, 2, 2), shapely.box(20, 0, 21, 9)
    wkb = shapely.to_wkb(shapely.MultiPolygon([far, near, shapely.box(0, 20, 1, 21)]), byte_order=order)
    assert list(coast.polygons_near(wkb, shapely.box(8, 8, 12, 12))) == [near]


def test_coast_names_the_sea_as_the_water(tmp_path, monkeypatch):
    monkeypatch.setattr(coast, "sea_within", lambda frame: frame - PLANE.shape_to_degrees(LAKE))
    coast.add_coast(write_study(tmp_path, [receiver("R", 2000, 0)], [fish(x=-2000)], filter=COARSE))
    assert [is_water(livetrack.load_study(tmp_path), x, 0) for x in (0, 2000, 6000)] == [False, True, True]
    with pytest.raises(livetrack.InputError, match="has its water already"):
        coast.add_coast(tmp_path)


def test_check_draws_what_is_wrong_even_if_the_study_does_not_load(tmp_path):
    matplotlib = pytest.importorskip("matplotlib")

    def drawn(*receivers):
        waters = [LAKE, shapely.Point(3000, 0).buffer(200)]
        write_study(tmp_path, receivers, None, pings("late", 60), waters, filter=COARSE)
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            result = CliRunner().invoke(build_app(), ["check", str(tmp_path), "--map", str(tmp_path / "map.svg")])
        return result.exception, (tmp_path / "map.svg").read_text()

    error, picture = drawn(
        receiver("$a^$", 1100, 0), receiver("pond", 3000, 0), receiver("late", 0, 9, deployed=iso(99))
    )
    assert error is None
    for line in ("$a^$: 10", "pond: cut off from the rest", "late: 1 detections outside its deployments"):
        assert line in picture
    error, picture = drawn({"receiver": "inland", **place(0, 4000)})
    assert isinstance(error, livetrack.InputError)
    assert "inland: 3.0 km from water" in picture
