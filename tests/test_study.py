import json

import pytest
import shapely
from pyproj import Transformer

import livetrack
from livetrack.study.checks import doubts
from livetrack.study.files import StudyFiles
from livetrack.study.logs import read_logs
from livetrack.study.outline import read_outline
from livetrack.study.seas import find_ocean
from tests.helpers import HOUR, fish, iso, pings, place, receiver, write_study

LAKE = shapely.box(-1000, -1000, 1000, 1000)


def findings(folder):
    study = livetrack.load_study(folder)
    return "\n".join(doubts(study, read_logs(study)))


def test_a_sound_study_raises_no_doubt(tmp_path):
    assert findings(write_study(tmp_path, [receiver("R", 0, 0)], None, pings("R", 60), LAKE)) == ""


def test_check_reports_each_kind_of_doubt(tmp_path):
    receivers = [
        receiver("ashore", 1050, 0),
        receiver("pond", 3000, 0),
        receiver("twice", 0, 0, deployed=iso(0), recovered=iso(5 * HOUR)),
        receiver("twice", 500, 0, deployed=iso(4 * HOUR), recovered=iso(6 * HOUR), rang_m=100),
    ]
    heard = pings("ashore", -5) + pings("twice", 7 * HOUR) + pings("stranger", 1, 2) + pings("pond", 1, tag="other")
    text = findings(write_study(tmp_path, receivers, None, heard, [LAKE, shapely.Point(3000, 0).buffer(200)]))
    for expected in (
        "receivers.csv, row 2: receiver ashore is on land, and was moved 5",
        "not connected: no fish can swim between receiver pond and the rest",
        "row 4: receiver twice has an overlapping deployment in row 5",
        "did you mean 'range_m'?",
        "detections.csv, row 2: before release; 1 detections",
        "row 3: outside a deployment; 1 detections are set aside (receiver twice)",
        "row 4: unknown receiver; 2 detections are set aside (receiver stranger)",
        "row 6: unknown tag; 1 detections are set aside (tag other)",
    ):
        assert expected in text


def test_a_river_drawn_as_a_line_joins_the_lake(tmp_path):
    river = shapely.LineString([(900, 0), (2000, 500), (4000, 0)]), {"width_m": 10}
    assert findings(write_study(tmp_path, [receiver("R", 0, 0)], [fish(x=4000)], water=[LAKE, river])) == ""


def test_projected_coordinates_need_and_use_the_crs(tmp_path):
    x, y = Transformer.from_crs(4326, 32632, always_xy=True).transform(10, 60)
    receivers = [{"receiver": "R", "easting": x, "northing": y}]
    (site,) = livetrack.load_study(write_study(tmp_path, receivers, crs="EPSG:32632")).sites.values()
    assert site[:2] == pytest.approx((0, 0), abs=0.01)
    with pytest.raises(livetrack.InputError, match="row 2: x and y need a crs"):
        livetrack.load_study(write_study(tmp_path, receivers))


def test_overlapping_logs_count_each_detection_once(tmp_path):
    write_study(tmp_path, [receiver("R", 0, 0)], None, pings("R", 1, 2, 3))
    (tmp_path / "detections2.csv").write_bytes((tmp_path / "detections.csv").read_bytes())
    toml = tmp_path / "study.toml"
    toml.write_text(toml.read_text().replace("detections.csv", "detections*.csv"))
    logs = read_logs(livetrack.load_study(tmp_path))
    assert (len(logs.detections), logs.repeated) == (3, 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"recievers": "x"}, "unknown key 'recievers'; did you mean 'receivers'"),
        ({"filter": {"partcles": 5}}, "filter: unknown key 'partcles'; did you mean 'particles'"),
        ({"filter": {"step": "5m"}}, "filter.step: '5m' is not a duration"),
        ({"filter": {"particles": 10**9}}, "filter.particles: input should be less than"),
        ({"movement": {"preset": "smolts"}}, "did you mean 'smolt'"),
        ({"movement": {"speed": 1}}, r"\[movement\]: unknown key 'speed'; did you mean 'speed_m_s'"),
        ({"movement": {"preset": "smolt", "regions": {"rivers": {}}}}, "unknown region 'rivers'; did you mean 'river'"),
        ({"detection": {"range_m": -1}}, "detection.range_m"),
        ({"timezone": "Europe/Olso"}, "did you mean 'Europe/Oslo'"),
        ({"end": "2024-05-02 00:00"}, "has no time zone"),
        ({"format": 2, "a_later_key": 1}, "upgrade"),
        ({"crs": 'LOCAL_CS["site",UNIT["metre",1]]'}, "unknown reference system"),
        (
            {"water": LAKE, "fishes": [fish(recaptured=iso(9), recapture_lon=60, recapture_lat=10)]},
            "recapture .* swapped",
        ),
        ({"regions": "missing.geojson"}, "missing.geojson: cannot be read"),
        (
            {"water": [shapely.LineString([(0, 0), (900, 0)])]},
            "feature 1: water is a polygon, or a line with a width_m",
        ),
        ({"water": LAKE, "receivers": [{"receiver": "R", "lon": 60, "lat": 10}]}, "row 2: .* lon and lat look swapped"),
        ({"water": LAKE, "fishes": [fish(x=9000)]}, "row 2: the release of F is on land, 8.0 km"),
        ({"receivers": [receiver("R", 0, 0), receiver("R", 90, 0)]}, "row 3: .* overlapping deployment in row 2"),
        (
            {"receivers": [receiver("R", 0, 0, deployed=iso(9), recovered=iso(0))]},
            "row 2: recovered is before deployed",
        ),
        ({"fishes": [fish(), fish("G")]}, "row 2: two fish are released with this tag"),
        ({"fishes": [fish(), fish(tag="U") | place(5, 5)]}, "row 3: fish 'F' has another lon in row 2"),
    ],
)
def test_a_wrong_study_is_refused_with_its_cause(tmp_path, changes, message):
    with pytest.raises(livetrack.InputError, match=message):
        livetrack.load_study(write_study(tmp_path, **changes))


def test_a_parameters_file_is_laid_over_the_study(tmp_path):
    write_study(tmp_path, movement={"speed_m_s": 1, "persistence_s": 50})
    (tmp_path / "more.toml").write_text("format = 1\n[movement]\nspeed_m_s = 2\n[groups.B.movement]\nspeed_m_s = 3\n")
    study = livetrack.load_study(tmp_path, params=tmp_path / "more.toml")
    assert [(one.speed_m_s, one.persistence_s) for one in (study.movement(), study.movement("B"))] == [(2, 50), (3, 50)]


def test_shapes_of_no_length_do_no_harm(tmp_path):
    water = json.loads((write_study(tmp_path, water=LAKE) / "water.geojson").read_text())
    for kind, points in (("LineString", [[10, 60]] * 2), ("Polygon", [[[10, 60]] * 4])):
        water["features"].append({"geometry": {"type": kind, "coordinates": points}, "properties": {"width_m": 9}})
    (tmp_path / "water.geojson").write_text(json.dumps(water))
    assert findings(tmp_path) == ""


def test_a_boat_without_a_gps_fix_is_set_aside(tmp_path):
    heard = pings("boat", 60, 90, lon=0, lat=0)
    assert "far from the study's water; 2 detections" in findings(write_study(tmp_path, [], None, heard, LAKE))


@pytest.mark.parametrize("pattern", ["tag.csv", "**/tag.csv", "{}/**/*g.csv"])
def test_an_archive_with_swapped_columns_can_be_put_right(tmp_path, pattern):
    write_study(tmp_path, fishes=[fish(archive="tag.csv")], swap_lon_lat=pattern.format(tmp_path.name))
    (tmp_path / "tag.csv").write_text(f"time,lon,lat\n{iso(60)},60,10\n")
    assert read_logs(livetrack.load_study(tmp_path)).measurements["lon", "lat"].rows() == [(10, 60)]


@pytest.mark.parametrize("pattern", ["sea/*/t.nc", "sea/**/*.nc"])
def test_the_folders_in_which_new_ocean_files_would_appear(tmp_path, pattern):
    outline = read_outline(StudyFiles(write_study(tmp_path, ocean={"temperature": pattern})))
    (tmp_path / "sea" / "may").mkdir(parents=True)
    (tmp_path / "sea" / "may" / "t.nc").touch()
    ocean = find_ocean(outline.settings, tmp_path, outline.fish)
    (tmp_path / "sea" / "june").mkdir()
    assert ocean.folders() == {tmp_path / "sea", tmp_path / "sea" / "may", tmp_path / "sea" / "june"}
