"""Most of these give the analyses paths that are written by hand, down a straight channel."""

import re
import shlex
import sys
from html.parser import HTMLParser

import numpy as np
import polars as pl
import pytest
import shapely
from scipy.special import logit
from typer.testing import CliRunner

from livetrack import InputError
from livetrack.analysis.api import analyse
from livetrack.analysis.drawn import Drawn, draw_paths
from livetrack.analysis.expected import expected_arrivals
from livetrack.analysis.report.page import write_report
from livetrack.analysis.season.gathering import gather
from livetrack.analysis.season.options import SeasonOptions
from livetrack.analysis.season.places import Places
from livetrack.analysis.zones import Zones
from livetrack.cli.main import build_app
from livetrack.kernels.arrays import FATE_ALIVE, FATE_DEAD, FATE_LEFT
from livetrack.tracking.archive import Archive
from livetrack.tracking.follower import Plan
from livetrack.tracking.history import Shelf
from livetrack.tracking.outputs import Outputs
from livetrack.tracking.workers import ignore_progress
from tests import ocean_files
from tests.helpers import (
    HOUR,
    PLANE,
    T0,
    archive_of,
    at,
    fish,
    pings,
    place,
    read_rows,
    receiver,
    write_shapes,
    write_study,
)

HOURS, PATHS, LENGTH_M = 48, 200, 12_000
NASTY = "<b>x</b>$\\bad$"
CHANNEL = shapely.union(shapely.box(-500, -150, LENGTH_M + 200, 150), shapely.box(4000, 0, 4300, 3000))
RECEIVERS = [
    receiver("C", 10_000, 0, zone="=Outer"),
    receiver("A", 1000, 0, zone="Inner"),
    receiver("B", 7000, 0, zone=NASTY),
    receiver("S", 4150, 2800, zone="Inner"),
]


def channel(folder, fishes, detections=(), hours=HOURS, **movement):
    movement = {"preset": "smolt", "destination": place(LENGTH_M, 0), **movement}
    return write_study(folder, RECEIVERS, fishes, detections, CHANNEL, hours, movement=movement, filter={"cell_m": 32})


def swim(study, name, m_h, dies_at=np.inf, heard=()):
    """All of its paths go straight down the channel. `heard` is rows of RECEIVERS."""
    hours = np.arange(HOURS + 1)
    along = m_h * np.minimum(hours, dies_at)
    fate = np.select([along >= LENGTH_M, hours >= dies_at], [FATE_LEFT, FATE_DEAD], FATE_ALIVE)
    x, y = study.world.projection.to_metres(*PLANE.to_degrees(along, 0 * along))
    x, y, speed = (np.where(fate == FATE_LEFT, np.nan, part) for part in (x, y, m_h / HOUR))
    rows = {one.receiver: one.row for one in study.deployments}
    times = {"A": 1000 / m_h, "B": 7000 / m_h, "C": 10_000 / m_h}
    detections = pl.DataFrame(
        [(T0 + HOUR * times[one], one, rows[one]) for one in heard],
        {"time": pl.Float64, "receiver": pl.String, "deployment": pl.Int64},
        orient="row",
    )
    tiled = (np.tile(part[:, None], PATHS) for part in (x.astype(np.float32), y.astype(np.float32), speed, fate))
    return Drawn(
        name, T0 + HOUR * hours, *tiled, detections, np.zeros(PATHS, bool), np.ones(1), np.ones(1), Outputs(name)
    )


SPEEDS_M_H = (300, 330, 410, 500, 620, 700)


@pytest.fixture(scope="module")
def findings(tmp_path_factory):
    """Zones meet at 4 km and 8.5 km. The slowest fish dies at 6 km, and B misses the fastest."""
    folder = tmp_path_factory.mktemp("channel")
    names = [NASTY, *"bcdef"]
    fishes = [
        fish(name, tag=f"T{n}", length_mm=100 + 10 * n, group="_slow" if n < 3 else NASTY)
        for n, name in enumerate(names)
    ]
    archive = archive_of(channel(folder, fishes), loggers=True)
    write_shapes(folder / "areas.geojson", [(shapely.box(2000, -500, 5000, 500), {"name": "Farm"})])
    lon, lat = np.linspace(9.9, 10.4, 6), np.linspace(59.9, 60.1, 3)
    east = np.tile(100 * (lon - 10), (3, 1))
    ocean_files.write(
        folder / "currents.nc",
        **ocean_files.axes(lon, lat),
        uo=("lat lon", east, {"units": "cm s-1"}),
        vo=("lat lon", 0 * east, {"units": "m/s"}),
    )
    options = SeasonOptions(every_s=HOUR, areas=folder / "areas.geojson", currents=(folder / "currents.nc",))
    drawn = [swim(archive.study, NASTY, 300, dies_at=20, heard="A")]
    drawn += [
        swim(archive.study, name, m_h, heard="AC" if name == "f" else "ABC")
        for name, m_h in zip(names[1:], SPEEDS_M_H[1:], strict=True)
    ]
    return gather(archive, options, None, drawn)


def row(findings, table, **where):
    rows = findings.tables[table]
    where = {"group": None} | where if "group" in rows.columns and table != "comparisons" else where
    (found,) = rows.filter(pl.col(key).eq_missing(value) for key, value in where.items()).to_dicts()
    return found


def test_zones_meet_half_way_and_are_in_order_of_the_migration(findings):
    zones = findings.places.zones
    assert zones.names == ["Inner", NASTY, "=Outer"]
    x, y = findings.archive.study.world.projection.to_metres(
        *PLANE.to_degrees(np.array([3500, 4900, 8100, 8900]), np.zeros(4))
    )
    assert zones.at(x, y).tolist() == [0, 1, 1, 2]
    assert zones.first_rows(np.array([[0], [0], [2]])).ravel().tolist() == [0, 2, 2], "it passed through the middle one"


def test_time_in_a_place_counts_only_the_living(findings):
    own = row(findings, "time_by_fish", fish="d", place="Farm")
    assert own["low"] <= 3000 / 500 <= own["high"] <= own["low"] + 2
    assert row(findings, "time_by_fish", fish=NASTY, kind="study")["hours"] == pytest.approx(19.5, abs=0.1)
    assert row(findings, "time", place="Farm")["hours"] == pytest.approx(np.mean(3000 / np.array(SPEEDS_M_H)), abs=0.5)
    by_date = findings.tables["time_by_date"].filter(fish="b", kind="study")
    assert by_date["hours"].to_list() == pytest.approx([24, LENGTH_M / 330 - 24], abs=0.6)
    assert findings.tables["density"]["hours"].sum() == pytest.approx(
        row(findings, "time", kind="study")["hours"], abs=0.1
    )


def test_shares_through_time(findings):
    assert row(findings, "presence", place="Farm", time=at(9 * HOUR))["share"] == pytest.approx(4 / 6, abs=1e-4)
    shares = (
        findings.tables["presence"].filter(pl.col("kind").is_in(["zone", "fate"])).group_by("time").agg(pl.sum("share"))
    )
    assert shares["share"].to_numpy() == pytest.approx(1, abs=1e-4)


def test_arrival_survival_and_efficiency(findings):
    arrival = row(findings, "arrival_by_fish", fish="b", place="Farm")
    assert arrival["earliest"] <= at(2000 / 330 * HOUR) <= arrival["latest"]
    assert row(findings, "arrival", place="left")["reached"] == pytest.approx(5 / 6, abs=1e-4)
    survival = findings.tables["survival"].filter(pl.col("group").is_null(), kind="zone")
    assert survival.select("entered", "died").rows() == [(6, 0), (6, 1), (5, 0)]
    assert row(findings, "survival", place=NASTY, group="_slow")["survival"] == pytest.approx(2 / 3, abs=1e-4)
    assert (
        row(findings, "efficiency", name="B")["efficiency"] == row(findings, "recapture", zone=NASTY)["p_heard"] == 0.8
    )
    assert row(findings, "efficiency", name="S")["efficiency"] is None, "no fish is known to pass a side arm"


def test_speeds_and_their_comparisons(findings):
    m_s = np.array(SPEEDS_M_H) / HOUR
    assert row(findings, "speed", kind="study", measure="speed_m_s")["mean"] == pytest.approx(m_s.mean(), rel=1e-4)
    assert row(findings, "speed", kind="study", measure="progress_m_s")["mean"] == pytest.approx(m_s.mean(), rel=0.03)
    assert row(findings, "speed_by_fish", fish="f", measure="speed_bl_s")["mean"] == pytest.approx(
        m_s[-1] / 0.15, rel=1e-4
    )
    compared = row(findings, "comparisons", measure="speed_m_s")
    assert (compared["fish_count"], compared["difference"]) == pytest.approx(
        (3, m_s[3:].mean() - m_s[:3].mean()), rel=1e-3
    )
    assert row(findings, "correlations", measure="speed_m_s", against="length_mm")["tau"] == 1
    second_day = findings.tables["water_by_date"].filter(group="_slow", measure="current_m_s")["mean"][-1]
    assert second_day == pytest.approx(PLANE.to_degrees(np.mean([330 * 30.5, 410 * 27]), 0)[0] - 10, rel=0.01)


def with_currents(findings, path, days, speed, names=("uo", "vo")):
    """The tables for one fish, in a current that is the same everywhere, on some days after the release."""
    values = np.full((len(days), 2, 2), speed)
    ocean_files.write(
        path,
        **ocean_files.axes([9.9, 10.4], [59.9, 60.1]),
        time=("time", days, {"units": "days since 2024-05-01"}),
        **{name: ("time lat lon", values, {"units": "m/s"}) for name in names},
    )
    archive = findings.archive
    return gather(archive, SeasonOptions(every_s=HOUR, currents=(path,)), ["b"], [swim(archive.study, "b", 330)]).tables


@pytest.mark.parametrize("days", [[-22, -21, -20, 20, 21], [100, 101]], ids=["a gap", "another season"])
def test_currents_that_lack_the_times_of_the_tracks_give_a_warning_and_no_values(findings, tmp_path, caplog, days):
    assert with_currents(findings, tmp_path / "sea.nc", days, 0.2)["water_by_date"].is_empty()
    assert caplog.text.count("sea.nc: it has nothing from 2024-05-01") == 1


def test_currents_without_values_or_a_known_name_are_refused(findings, tmp_path):
    with pytest.raises(InputError, match="uo has no values in the area of the study"):
        with_currents(findings, tmp_path / "land.nc", [0, 1, 2], np.nan)
    with pytest.raises(InputError, match="standard name eastward_sea_water_velocity, or is called uo"):
        with_currents(findings, tmp_path / "bare.nc", [0, 1, 2], 0.2, names="uv")


def test_an_area_does_not_take_the_place_of_a_region_in_silence(findings, monkeypatch, caplog):
    study = findings.archive.study
    monkeypatch.setitem(study.world.drawn_regions, "Farm", shapely.box(0, 0, 50, 50))
    assert Places(study, findings.options.areas).areas["Farm"].equals(findings.places.areas["Farm"])
    assert "areas.geojson: its area 'Farm' takes the place of the study's region" in caplog.text


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.links, self.texts, self.bold = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        (self.bold if self.lasttag == "b" and data == "x" else self.texts).append(data)


def test_the_page_is_whole_in_itself_and_text_stays_text(findings, tmp_path):
    write_report(findings, tmp_path)
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert all(link.startswith(("#", "data:image/png")) for link in page.links)
    assert sum(link.startswith("data:") for link in page.links) == 13
    assert NASTY in page.texts
    assert not page.bold
    assert not re.search(r"\b(nan|inf|None(?! of))\b", " ".join(page.texts))
    assert "'=Outer" in {one["place"] for one in read_rows(tmp_path / "time.csv")}


@pytest.fixture
def without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for module in [name for name in sys.modules if name.startswith("matplotlib.")]:
        monkeypatch.delitem(sys.modules, module)


def test_the_command_in_the_report_makes_it_again_for_a_study_without_zones(tmp_path, monkeypatch, without_matplotlib):
    study = write_study(
        tmp_path / "study",
        [receiver("R", 50, 0)],
        [fish(), fish("G", tag="U", released=3 * HOUR)],
        pings("R", 60, 120) + pings("R", 90, tag="stranger"),
        hours=3,
    )
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    first = [
        "report",
        str(study),
        "--out",
        str(tmp_path),
        "--particles",
        "200",
        "--seed",
        "7",
        "--start",
        "2024-05-01 01:00",
    ]
    assert CliRunner().invoke(build_app(), first, catch_exceptions=False).exit_code == 0
    texts = Page((tmp_path / "report.html").read_text("utf-8")).texts
    assert "unknown tag" in texts
    assert any("There are no pictures" in text for text in texts)
    assert float(read_rows(tmp_path / "time.csv")[0]["hours"]) == 2

    monkeypatch.chdir(tmp_path)
    again = shlex.split(next(text for text in texts if text.startswith("livetrack report")))[1:]
    assert CliRunner().invoke(build_app(), again, catch_exceptions=False).exit_code == 0
    for path in (tmp_path / "again").iterdir():
        assert path.read_bytes() == (tmp_path / path.name).read_bytes(), path.name


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2024-06-01"}, "outside the tracks"),
        ({"start": "2024-05-02", "end": "2024-05-01"}, "not before its end"),
        ({"split": "soon"}, "split: 'soon' is not a time"),
        ({"every": "2d"}, "longer than a day"),
        ({"every": "1s"}, "more than 20,000,000 points"),
        ({"paths": 3}, "paths must be"),
        ({"areas": shapely.Point(0, 0)}, "feature 1: an area is a polygon"),
        ({"areas": shapely.box(0, 1000, 100, 1100)}, "none of the study's water"),
        ({"currents": ["missing.nc"]}, "no such file"),
    ],
)
def test_bad_options_are_refused_before_any_smoothing(findings, tmp_path, monkeypatch, options, message):
    monkeypatch.setattr("livetrack.tracking.archive.Archive.each_fish", None)
    if "areas" in options:
        write_shapes(tmp_path / "areas.geojson", [options["areas"]])
        options = {"areas": tmp_path / "areas.geojson"}
    with pytest.raises(InputError, match=message):
        analyse(findings.archive.study, backend="cpu", **options)


@pytest.fixture(scope="module")
def unheard(tmp_path_factory):
    """Receivers that never listen, so that smoothing and forecasting both have the prior as their answer."""
    folder = channel(tmp_path_factory.mktemp("unheard"), [fish()], hours=96, wait_h=2, deaths_per_day=0.2)
    archive = archive_of(folder, particles=4000)
    return Archive(archive.study, archive.logs, archive.models.backend, False, None, dict.fromkeys("ABCS", -np.inf))


def test_paths_and_forecasts_leave_and_die_when_the_filter_does(unheard):
    follower, _, outputs = unheard.follow(unheard.study.fish["F"], Plan(HOUR), ignore_progress)
    live = [one for _, one in outputs.live]
    drawn = draw_paths(unheard, HOUR, 1000, (), Shelf(), "F", ignore_progress)
    assert max(one.p_left for one in live) > 0.7
    assert (drawn.fate == FATE_LEFT).mean(axis=1)[: len(live)] == pytest.approx([one.p_left for one in live], abs=0.06)
    assert (drawn.fate == FATE_DEAD).mean(axis=1)[: len(live)] == pytest.approx(
        [1 - one.p_alive for one in live], abs=0.06
    )

    start, zones = follower.begin(Outputs("F")).belief, Zones(unheard.study)
    before = start.cloud.state.copy()
    inner, _, outer = expected_arrivals(follower.filter, start, zones, 96 * HOUR)
    assert (start.cloud.state == before).all()
    assert inner[1:] == (1, 1, T0, T0, T0)
    smoothed = gather(unheard, SeasonOptions(every_s=HOUR, paths=1000), None, [drawn]).tables["arrival_by_fish"]
    _, _, _, p_reached, median, *_ = smoothed.filter(place="=Outer").row(0)
    assert outer.p_reach == pytest.approx(p_reached, abs=0.07)
    assert outer.median == pytest.approx(median.timestamp(), abs=HOUR)
    assert outer.early < outer.median < outer.late


def test_a_lone_last_detection_is_doubted_as_much_as_false_ones_are_common(tmp_path):
    folder = channel(tmp_path, [fish()], pings("A", 3000, 3060, 3120) + pings("B", 6 * HOUR), hours=7)
    doubts = []
    for false_per_day in (0.01, 0.1):
        archive = archive_of(folder, loggers=True).changed({"detection": {"false_per_day": false_per_day}})
        drawn = draw_paths(archive, HOUR, 2000, (), Shelf(), "F", ignore_progress)
        assert drawn.heard["receiver"][-1] == "B"
        doubts.append(drawn.without_last.mean())
    assert np.diff(logit(doubts)) == pytest.approx(np.log(10), abs=0.3)
    away = np.abs(drawn.x[6] - archive.study.sites[archive.study.deployments_of("B")[0]].x) > 1500
    assert away[drawn.without_last].mean() > 0.5 > 0.1 > away[~drawn.without_last].mean()
