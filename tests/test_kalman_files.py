"""What `livetrack kalman` reads and writes."""

import json
import logging
import sys
from datetime import UTC, datetime

import numpy as np
import pytest
import typer
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from livetrack.cli.kalman import kalman
from livetrack.errors import InputError
from livetrack.formats.light_tracks import read_fixes
from livetrack.kalman.analysis import fit_kalman
from livetrack.kalman.reading import read_light_tracks
from livetrack.times import DAY, HOUR, format_time, to_datetime
from tests import light
from tests.helpers import read_rows, write_table

MARCH_13 = datetime(2024, 3, 13, tzinfo=UTC).timestamp()
LOCATIONS = """DeployID,Ptt,Instr,Date,Type,Quality,Latitude,Longitude,Error radius,Comment
,77,MiniPAT,2024-03-01 09:00:00,Argos,3,50.1,-5.1,,on deck
,77,MiniPAT,2024-03-14 12:00:00,GPE,,44,-20.5,,
,77,MiniPAT,2024-03-15 12:00:00,GPE,,47,-21.5,,
,77,MiniPAT,2024-03-16 12:00:00,GPE,,41,-22.5,,
,77,MiniPAT,2024-03-17 01:00:00,Argos,Z,10,10,,
,77,MiniPAT,2024-03-17 02:00:00,Argos,B,43.2,-23.3,,
,77,MiniPAT,2024-03-17 03:00:00,Argos,2,43.1,-23.1,320,
,77,MiniPAT,2024-03-17 12:00:00,GPE,,45,-23.5,,
,77,MiniPAT,2024-03-18 03:00:00,Argos,1,43.0,-23.4,,
"""
RELEASE = (to_datetime(MARCH_13), -20.0, 45.0)


def read(folder, text, **options):
    (folder / "tuna.csv").write_text(text, "utf-8")
    return read_light_tracks(folder / "tuna.csv", **options)


def command(*arguments):
    app = typer.Typer()
    app.command()(kalman)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture
def track_file(tmp_path):
    case = light.simulate(np.random.default_rng(0), fixes=40)
    case.observed[9, 0] += 60
    rows = zip(case.time, *case.observed.T, strict=True)
    write_table(tmp_path / "track.csv", [{"time": format_time(t), "lon": x, "lat": y} for t, x, y in rows])
    return tmp_path / "track.csv"


@pytest.mark.parametrize(
    "text",
    [
        "time,lon,lat\n2024-03-13T00:00Z,200.5,18\n2024-03-14T12:00Z,201,-1.5\n",
        "Latitude;Longitude;Date\n-1,5;201;14.03.2024 12:00\n18;200,5;13.03.2024 00:00\n",
        "Date,Time,Long,Lat,id\n2024-03-13,12:00 AM,200.5,18,1\n2024-03-14,12:00:00 PM,201,-1.5,2\n",
        '"","day","month","year","long","lati"\n"1",13,3,2024,200.5,18\n"2",14.5,3,2024,201,-1.5\n',
        '"day" "month" "year" "long" "lati"\n"1" 13 3 2024 200.5 18\n"2" 14.5 3 2024 201 -1.5\n',
        "year month day hour  lon   lat\n2024  3  13  0  200.5  18\n2024  3  14  12  201  -1.5\n",
        "date,day,type,lon,lat\n2024-03-13,0,x,200.5,18\n2024-03-13,0,x,200.5,18\n2024-03-14 12:00,1,y,201,-1.5\n",
    ],
)
def test_layouts_give_the_same_track(tmp_path, text):
    (track,) = read(tmp_path, text)
    assert (track.name, track.time.tolist()) == ("tuna", [MARCH_13, MARCH_13 + 36 * HOUR])
    assert (track.lon.tolist(), track.lat.tolist(), track.free_last) == ([200.5, 201], [18, -1.5], False)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 20_000), st.floats(-180, 360), st.none() | st.floats(-90, 90)), min_size=1))
def test_kftracks_layout_keeps_every_row(fixes):
    lines = (f"{to_datetime(day * DAY):%d,%m,%Y},{lon},{'NA' if lat is None else lat}" for day, lon, lat in fixes)
    rows = read_fixes("\n".join(["day,month,year,long,lati", *lines]).encode(), "t.csv", {}, None)
    assert rows["time", "lon", "lat"].rows() == [(day * DAY, lon, lat) for day, lon, lat in fixes]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,x,lat\n2024-01-01,1,2\n", "no column 'lon'.*--column lon="),
        ("lon,lat\n1,2\n", "needs a column time or date"),
        ("date,lon,lat\n", "has no fixes"),
        ("date,lon,lat\n2024-01-01,1,2\n", "at least one later fix"),
        ("date,lon,lat\n2024-01-01,1,2\n,1,2\n", "row 3: the time is empty"),
        ("date,lon,lat\n2024-01-01,1,2\n2024-01-02,18,201\n", "row 3: lat '201' is not between"),
        ("date,lon,lat\n2024-01-01,1,\n2024-01-02,1,2\n", "is the release, and needs"),
        ("date,lon,lat\n01/02/2024,1,2\n01/03/2024,1,2\n", "row 2.*--date-order"),
        ("day,month,year,long,lati\n1,2,2024,1,2\n30,2,2024,1,2\n", "row 3: .* not a date"),
        ("fish,date,lon,lat\nA,2024-01-01,1,2\n,2024-01-02,1,2\n", "row 3: fish is empty"),
        (LOCATIONS.replace("Type", "Kind"), "has no column 'Type'"),
        (LOCATIONS.replace("GPE", "Guess", 1), "row 3: the type is not"),
        ("\n".join(line for line in LOCATIONS.split("\n") if "GPE" not in line), "no light fixes"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"tuna.csv.*{message}"):
        read(tmp_path, text)


def test_a_mistyped_year_and_a_blank_are_reported(tmp_path, caplog):
    caplog.set_level(logging.INFO, "livetrack")
    read(tmp_path, "date,lon,lat\n2024-01-01,1,2\n2024-01-02,1,\n2023-01-03,1,2\n")
    assert "row 4 is earlier" in caplog.text
    assert "1 of its fixes lack" in caplog.text


def test_a_release_that_is_also_a_row_counts_once(tmp_path):
    (track,) = read(
        tmp_path, "date,lon,lat\n2024-03-13,340,45\n2024-03-13,341,45\n2024-03-14,342,46\n", release=RELEASE
    )
    assert track.lon.tolist() == [-20, 341, 342]


def test_one_file_may_hold_several_fish_under_other_headers(tmp_path):
    text = "Tag,Date,X,lon,lat\nB,01/02/2024,1,9,2\nA,01/02/2024,3,9,4\nB,02/02/2024,5,9,6\nA,03/02/2024,7,9,8\n"
    end = (to_datetime(MARCH_13), 10.0, 11.0)
    columns = {"fish": "tag", "time": "Date", "lon": "X"}
    b, a = read(tmp_path, text, columns=columns, date_order="dmy", recapture={"A": end})
    assert (b.name, b.lon.tolist(), a.name, a.lon.tolist()) == ("B", [1, 5], "A", [3, 7, 10])


def test_a_locations_file_runs_from_release_to_pop_up(tmp_path, caplog):
    caplog.set_level(logging.INFO, "livetrack")
    (track,) = read(tmp_path, LOCATIONS, release=RELEASE)
    assert (track.name, track.lat.tolist(), track.free_last) == ("77", [45, 44, 47, 41, 43.2, 43.1], False)
    assert track.sd_m == pytest.approx([0, np.nan, np.nan, np.nan, 10_000, 320], nan_ok=True)
    for words in ("1 Argos fixes of class Z", "1 of its fixes, from before the release", "2 of its fixes, from after"):
        assert words in caplog.text


def test_a_locations_file_may_be_cut_elsewhere(tmp_path):
    (whole,) = read(tmp_path, LOCATIONS, release=RELEASE, cut="none")
    (early,) = read(tmp_path, LOCATIONS, release=RELEASE, cut=datetime(2024, 3, 16, tzinfo=UTC))
    assert (len(whole), whole.sd_m[-1], len(early), early.free_last) == (8, 1500, 3, True)


def test_a_test_on_deck_is_not_taken_for_the_release_in_silence(tmp_path, caplog):
    read(tmp_path, LOCATIONS)
    assert "--release" in caplog.text


def test_real_locations_files(shared):
    folder = shared / "data" / "archival"
    (shark,) = read_light_tracks(folder / "wc-blue-shark-141259" / "141259-Locations-GPE2.csv")
    assert (format_time(shark.time[-1])[:10], round(shark.lon[-1], 3), len(shark)) == ("2016-04-10", -36.061, 169)


def test_the_command_writes_every_file(track_file, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "roaring_landmask", None)  # slow to load
    out, options = (
        tmp_path / "out",
        "--robust --pop-off --bootstrap 1 --mcmc 1000 --hold bx=0.3,v=0,b0=0,a0=1,sp=0,tp=9",
    )
    printed = command(track_file, "--out", out, *options.split(), "--bounds", "D.after=0:900", "--free-last")
    fit = json.loads((out / "fit.json").read_text())
    assert f"nll {fit['nll']:.4f}" in printed
    assert (fit["parameters"]["bx"], fit["tracks"]["track"]["last_known"]) == (0.3, False)
    assert sorted(path.name for path in out.iterdir()) == sorted(fit["files"])
    assert len(fit["files"]) == 8
    assert (out / "map.png").read_bytes().startswith(b"\x89PNG")
    assert [(row["time"], row["wild"]) for row in read_rows(out / "wild.csv")] == [("2024-01-10T00:00:00Z", "lon")]
    assert len(read_rows(out / "track.csv")) == 40


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--hold bx", "write it like bx=0"),
        ("--start b0=1 --start b0=2", "twice for b0"),
        ("--bounds D=5", "like D=0:20000"),
        ("--release 2024-01-01,5", "--release: .* not a time and a place"),
        ("--recapture trak=2024-05-01,5,5", "did you mean 'track'"),
        ("--cut soon", "--cut: .* not a clear time"),
        ("--column long=X", "did you mean 'lon'"),
        ("--bootstrap 9", "needs --pop-off"),
    ],
)
def test_bad_options_are_refused(track_file, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        command(track_file, "--out", tmp_path / "out", *options.split())


def test_the_command_does_not_overwrite_its_input(track_file, tmp_path):
    with pytest.raises(InputError, match="would overwrite"):
        command(track_file, "--out", tmp_path)


def test_names_stay_text_in_tables_and_plots(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "roaring_landmask", None)
    rng, names = np.random.default_rng(0), ["=1+1", r"$\bad$"]
    regions = light.write_boxes(tmp_path / "regions.json", **{"@sea": (-170, -40, -100, 60)})
    fit_kalman([light.simulate(rng, fixes=30).track(name) for name in names], regions=regions).write(tmp_path)
    rows = read_rows(tmp_path / "track.csv")
    assert (rows[1]["fish"], rows[1]["segment"], rows[-1]["fish"]) == ("'=1+1", "'@sea", names[1])
    assert (tmp_path / "map.png").exists()


def test_a_job_reports_progress_and_needs_no_matplotlib(tmp_path, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    track, shares = light.simulate(np.random.default_rng(0), fixes=30).track(free_last=True), []
    summary = fit_kalman(track, mcmc=1000, progress=shares.append).write(tmp_path)
    assert summary == json.loads((tmp_path / "fit.json").read_text())
    assert (summary["files"], sum(shares)) == (["fit.json", "track.csv", "posterior.csv"], pytest.approx(1))
    assert "no plots were drawn" in caplog.text


def test_files_of_an_earlier_run_are_kept_and_named(tmp_path, caplog):
    track = light.simulate(np.random.default_rng(0), fixes=30).track(free_last=True)
    fit_kalman(track, mcmc=1000).write(tmp_path, plots=False)
    assert "earlier run" not in caplog.text
    assert "posterior.csv" not in fit_kalman(track).write(tmp_path, plots=False)["files"]
    assert "holds posterior.csv from an earlier run" in caplog.text
    assert (tmp_path / "posterior.csv").exists()
