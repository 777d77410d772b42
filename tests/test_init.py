"""New studies, blank and from the networks' exports."""

import re
import shutil

import pytest
import shapely
from typer.testing import CliRunner

import livetrack
from livetrack.cli.main import build_app
from livetrack.importing.new_study import write_blank, write_imported
from livetrack.study.attribution import unusable
from livetrack.study.logs import read_logs
from livetrack.times import format_time
from tests.helpers import read_rows, run, write_shapes

ACTEL = {
    "biometrics.csv": "Release.date,Signal,Length.mm\n2024-05-01 14:00,12|13,150\n2024-05-01 14:00,14,\n",
    "deployments.csv": "Receiver,Station.name,Start,Stop\n4711,Bridge,2024-04-01 12:00:00,2024-06-01 12:00:00\n",
    "spatial.csv": "Station.name,Latitude,Longitude,Array,Section,Type\n"
    "Bridge,60,10,A1,River,Hydrophone\nPier,60.001,10,A1,,Release\n",
    "detections/vue.csv": "Date and Time (UTC),Receiver,Transmitter\n2024-05-02 10:00:07,VR2W-4711,A69-1303-12\n",
}
ETN = {
    "animals.csv": "animal_id,acoustic_tag_id,release_date_time,release_latitude,release_longitude,"
    "recapture_date_time\n"
    '1,"A69-9006-1,A69-9006-2",2024-05-01T00:00:00Z,60,10,2024-05-02T00:00:00Z\n2,,2024-05-01T00:00:00Z,60,10,\n',
    "tags.csv": "tag_serial_number,acoustic_tag_id,sensor_type,sensor_slope,sensor_intercept,"
    "battery_estimated_end_date\n"
    "9,A69-9006-2,pressure,0.3,-1.2,2024-05-03T00:00:00Z\n",
    "deployments.csv": "deployment_id,receiver_id,station_name,deploy_date_time,deploy_latitude,deploy_longitude,"
    "recover_date_time\n"
    "1,VR2W-1,up,2024-04-01T00:00:00Z,60,10,2024-05-05T00:00:00Z\n"
    "2,VR2W-1,down,2024-05-05T00:00:00Z,60.1,10,2024-06-01T00:00:00Z\n"
    "3,VR2W-1,down,2024-05-05T00:00:00Z,60.1,10,2024-05-20T00:00:00Z\n"
    "4,VR2W-2,lost,2024-04-01T00:00:00Z,60,10,\n"
    "5,VR2W-3,far,2024-04-01T00:00:00Z,40,10,2024-06-01T00:00:00Z\n",
    "detections.csv": "date_time,acoustic_tag_id,animal_id,receiver_id,station_name,deploy_latitude,deploy_longitude\n"
    "2024-05-05T09:00:00Z,A69-9006-2,1,VR2W-1,up,60,10\n2024-05-06T09:00:00Z,A69-9006-2,1,VR2W-1,down,60.1,10\n",
}
OTN = {
    "matched.csv": "catalognumber,station,receiver,tagname,datecollected,longitude,latitude\n"
    "Ann,Pier,release,A69-9001-1,2024-05-01 12:00:00,10.1,60\n"
    "Ann,S1,77,A69-9001-1,2024-05-02 12:00:00,10,60\n"
    "Bea,S1(lost/found),77(lost/found),A69-9001-2,2024-05-02 13:00:00,12,58\n"
    "Bea,S1,77,A69-9001-2,2024-05-03 12:00:00,10,60\n",
    "stations.csv": "station_name,stn_lat,stn_long,deploy_date,last_download,recovery_date\n"
    "S1,60,10,2024-04-01,2024-07-01,failed: 2024-06-01\nS2,60,10.2,2024-04-01,2024-07-01,-\n",
}


def write_export(tmp_path, files):
    for name, text in files.items():
        (tmp_path / "export" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "export" / name).write_text(text)


def init(tmp_path, files):
    write_export(tmp_path, files)
    return CliRunner().invoke(build_app(), ["init", str(tmp_path / "study"), "--from", str(tmp_path / "export")])


def imported(tmp_path, files, **options):
    write_export(tmp_path, files)
    notes = write_imported(tmp_path / "study", tmp_path / "export", options)
    shutil.rmtree(tmp_path / "export")
    return livetrack.load_study(tmp_path / "study"), "\n".join(notes)


def spans(study):
    return [
        (one.receiver, one.station, format_time(one.deployed), format_time(one.recovered)) for one in study.deployments
    ]


def test_a_blank_study_loads_and_is_not_overwritten(tmp_path):
    write_blank(tmp_path / "new", {"timezone": "Europe/Oslo"})
    assert livetrack.load_study(tmp_path / "new").settings.timezone == "Europe/Oslo"
    with pytest.raises(livetrack.InputError, match=r"has a study\.toml already"):
        write_blank(tmp_path / "new", {})
    with pytest.raises(livetrack.InputError, match="did you mean 'Europe/Oslo'"):
        write_blank(tmp_path / "other", {"timezone": "Europe/Olso"})
    assert not (tmp_path / "other").exists()


def test_actel_with_local_times_two_signals_and_a_map_of_land(tmp_path):
    (tmp_path / "export").mkdir()
    write_shapes(
        tmp_path / "export" / "shape.geojson", [shapely.box(-900, -900, 900, 900) - shapely.Point(0, 0).buffer(300)]
    )
    study, notes = imported(tmp_path, ACTEL, timezone="Europe/Oslo")
    assert {fish.id: [code.tag for code in fish.codes] for fish in study.fish.values()} == {
        "12": ["A69-1303-12", "A69-1303-13"],
        "14": ["A69-1303-14"],
    }
    assert (format_time(study.fish["12"].released), study.fish["12"].lat) == ("2024-05-01T12:00:00Z", 60.001)
    assert "shape.geojson is taken as the land" in notes
    assert study.attribute(*read_logs(study).detections.row(0)[:3])[1].zone == "River"


def test_init_asks_for_a_destination_and_its_line_makes_the_fish_migrate(tmp_path):
    assert "set destination" in init(tmp_path, ACTEL).stdout
    toml = tmp_path / "study" / "study.toml"
    assert livetrack.load_study(toml).movement().preset == "correlated"
    toml.write_text(toml.read_text().replace("# destination =", "destination ="))
    assert livetrack.load_study(toml).movement().preset == "smolt"


def test_actel_fish_with_one_signal_in_two_code_spaces_stay_apart(tmp_path):
    rows = "2024-05-01 14:00,12,A69-1303\n2024-05-01 15:00,12,A69-1601\n2024-05-01 16:00,13,A69-1601\n"
    study, _ = imported(tmp_path, ACTEL | {"biometrics.csv": f"Release.date,Signal,Code.space\n{rows}"})
    assert {fish.id: [code.tag for code in fish.codes] for fish in study.fish.values()} == {
        "A69-1303-12": ["A69-1303-12"],
        "A69-1601-12": ["A69-1601-12"],
        "13": ["A69-1601-13"],
    }


def test_actel_without_a_release_site_starts_fish_at_their_first_receiver(tmp_path):
    study, notes = imported(tmp_path, ACTEL | {"spatial.csv": ACTEL["spatial.csv"].partition("Pier")[0]})
    assert [(one.id, format_time(one.released), one.lat) for one in study.fish.values()] == [
        ("12", "2024-05-02T10:00:06Z", 60)
    ]
    assert "left out, having no time or place of release: 14" in notes


def test_a_makers_own_files_are_not_passed_over_in_silence(tmp_path):
    assert "export it from there as CSV" in str(init(tmp_path, {"VR2W_4712.vrl": "?"}).exception)
    assert re.search(r"exported as CSV.*: VR2W_4712\.vrl", init(tmp_path, ACTEL).stdout)


def test_check_does_not_pass_a_study_that_is_still_blank(tmp_path):
    run("init", tmp_path / "study")
    assert "no fish yet" in run("check", tmp_path / "study").stdout


def test_init_names_only_options_that_it_has(tmp_path):
    swapped = ACTEL["spatial.csv"].replace("60,10", "147,-18")
    assert str(init(tmp_path, ACTEL | {"spatial.csv": swapped}).exception).endswith("look swapped; exchange them")


def test_etn_where_the_detections_know_better_than_the_tables(tmp_path):
    study, notes = imported(tmp_path, ETN)
    assert spans(study) == [
        ("VR2W-1", "up", "2024-04-01T00:00:00Z", "2024-05-05T00:00:00Z"),
        ("VR2W-1", "down", "2024-05-05T00:00:00Z", "2024-05-05T08:59:59.999Z"),
        ("VR2W-1", "up", "2024-05-05T09:00:00Z", "2024-05-05T09:00:00Z"),
        ("VR2W-1", "down", "2024-05-05T09:00:00.001Z", "2024-06-01T00:00:00Z"),
    ]
    code = study.fish["1"].code("A69-9006-2")
    assert (code.sensor, code.slope, format_time(code.until)) == ("depth", 0.3, "2024-05-06T09:00:00Z")
    assert unusable(study, read_logs(study).detections).is_empty()
    for note in (
        "no acoustic tag: 2",
        "after their recapture, which is left out: 1",
        "left out, of: VR2W-2",
        "1 deployments",
    ):
        assert note in notes


def test_otn_with_releases_among_the_detections(tmp_path):
    study, notes = imported(tmp_path, OTN)
    assert [(one.id, format_time(one.released), one.lon) for one in study.fish.values()] == [
        ("Ann", "2024-05-01T12:00:00Z", 10.1),
        ("Bea", "2024-05-03T11:59:59Z", 10),
    ]
    assert spans(study) == [
        ("77", "S1", "2024-04-01T00:00:00Z", "2024-06-01T00:00:00Z"),
        ("S2", "S2", "2024-04-01T00:00:00Z", "2024-07-01T00:00:00Z"),
    ]
    assert len(read_logs(study).detections) == 3
    assert "start at their first detection: Bea" in notes


def test_an_export_without_detections_says_what_is_missing(tmp_path):
    (tmp_path / "detections.csv").write_text("time,receiver,code\n")
    result = CliRunner().invoke(build_app(), ["init", str(tmp_path / "study"), "--from", str(tmp_path)])
    assert isinstance(result.exception, livetrack.InputError)
    assert re.search("no detections were found; .* no column 'tag'", str(result.exception))
    assert not (tmp_path / "study").exists()


def test_the_real_actel_export_gives_the_reference_study(shared, tmp_path):
    write_imported(tmp_path, shared / "data" / "acoustic" / "stora_smolts", {"timezone": "Europe/Copenhagen"})
    reference = shared / "studies" / "stora"
    for name, columns in (
        ("fish.csv", ("fish", "tag", "released")),
        ("receivers.csv", ("receiver", "deployed", "zone")),
    ):
        ours, theirs = (
            {tuple(map(row.get, columns)) for row in read_rows(one / name)} for one in (tmp_path, reference)
        )
        assert ours == theirs
    (tmp_path / "coarse.toml").write_text("[filter]\ncell_m = 64")
    ours, theirs = (
        read_logs(livetrack.load_study(one, params=tmp_path / "coarse.toml")).detections["time", "receiver", "tag"]
        for one in (tmp_path, reference)
    )
    assert len(ours) == 14_544
    assert ours.equals(theirs)


@pytest.mark.parametrize(
    ("pattern", "fish", "detections"),
    [("etn_demer/*", 16, 235_809), ("formats/glatos*", 1, 1000), ("formats/otn*", 7, 500), ("formats/IMOS*", 5, 597)],
)
def test_every_detection_of_a_real_export_has_a_fish_and_a_place(shared, tmp_path, pattern, fish, detections):
    for path in (shared / "data" / "acoustic").glob(pattern):
        (tmp_path / path.name).symlink_to(path)
    write_imported(tmp_path / "study", tmp_path, {})
    study = livetrack.load_study(tmp_path / "study")
    logs = read_logs(study)
    assert (len(study.fish), len(logs.detections) + logs.repeated, study.warnings) == (fish, detections, [])
    assert unusable(study, logs.detections).is_empty()
