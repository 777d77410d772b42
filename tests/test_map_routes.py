"""What the service tells the map, checked against its other routes and the records that it was sent."""

import asyncio
import itertools
import json
import re
import threading
import time
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

import pytest
import shapely
from fastapi import HTTPException
from hypothesis import given
from hypothesis import strategies as st

from livetrack.errors import InputError
from livetrack_services.tiles import Tiles
from livetrack_services.web import page_files, streams
from livetrack_services.web.feed import changes
from livetrack_services.web.spare import SpareTime
from livetrack_services.web.streams import MAX_PAGES, Streams
from tests.brokers import Peer, Served, wait_for
from tests.helpers import HOUR, PLANE, T0, fish, iso, pings, place, receiver, write_study

ODD = 'a/b "#1"'
BEND = shapely.LineString([(-200, 0), (2000, 0), (2000, 600), (0, 600), (0, 9000)]).buffer(120)
TILES = "https://{s}.tiles.invalid/{z}/{x}/{y}.png?key=hush"


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """A fish passes A and B, and a false code of it is logged far off. B then falls silent for a while."""
    folder = tmp_path_factory.mktemp("map")
    receivers = [
        receiver("A", 700, 0, zone="Upper", station="Bridge", clock_offset_s=100),
        receiver("B", 700, 600, zone="Middle"),
        receiver("C", 0, 8000, zone="Lower"),
        receiver("L", 0, 3000, live="false"),
    ]
    fishes = [fish(ODD), fish("late", tag="U", released=9 * HOUR), fish("never", tag="V", released=99 * HOUR)]
    fishes.append(fish("gone", 0, 9000, tag="W"))
    movement = {"preset": "smolt", "destination": place(0, 9000), "speed_m_s": 0.2}
    settings = {"movement": movement, "detection": {"range_m": 100}, "filter": {"lag": "2h"}}
    study = write_study(folder / "study", receivers, fishes, water=BEND, **settings)
    with Served(study, folder, "--tiles", TILES, "--tiles-credit", "© Tiles") as service, Peer(service.port) as peer:
        peer.send("detections/A", pings("A", 3600, 3660, 3720))
        peer.send("detections/C", pings("C", 4000))
        for hour in range(1, 13):
            for name in "AC" if 4 < hour < 11 else "ABC":
                peer.send(f"status/{name}", {"time": iso(hour * HOUR)})
            if hour == 9:
                wait_for(lambda: any(one["kind"] == "receiver silent" for one in service.get("/api/events")))
        peer.send("detections/B", pings("B", 12 * HOUR + 30, 12 * HOUR + 200))
        peer.send("detections/aboard", pings("aboard", 12 * HOUR + 60))
        for time_s, x in ((12 * HOUR, 600), (12 * HOUR + 120, 800)):
            peer.send("vessels/boat/position", {"time": iso(time_s), "receiver": "aboard", **place(x, 600)})
        peer.flush()
        service.settle(detections=7, heartbeats=30, positions=2)
        yield service


def test_a_moment_has_each_fishs_smoothed_row_or_else_its_live_one_and_the_trail_up_to_it(service):
    lagged, live = (
        {seconds(row["time"]): row for row in service.get("/api/tracks/a%2Fb%20%22%231%22", kind=kind)}
        for kind in ("lagged", "live")
    )
    assert (len(lagged), len(live)) == (11, 13)
    for when in live:
        moment = service.get("/api/map/moment", time=when)
        row, expected = moment["fish"][ODD], lagged.get(when, live[when])
        assert (row.pop("smoothed"), row.pop("time")) == (when in lagged, when)
        assert row.pop("last_heard") == (expected["last_heard"] and seconds(expected["last_heard"]))
        assert row == {key: expected[key] for key in row}
        trail = [(time, one["lon"], one["lat"]) for time, one in lagged.items() if time <= when]
        assert moment["trails"][ODD] == [pytest.approx(point, abs=1e-5) for point in trail]
        assert (moment["fish"]["late"] is None, moment["fish"]["never"]) == (when < T0 + 9 * HOUR, None)
        assert all(event["time"] <= when for event in moment["events"])
    assert moment["wakes"] == {"boat": [pytest.approx([when, *place(600, 600).values()])]}
    assert service.get("/api/map/trails", time=when)["trails"] == moment["trails"]


def test_receivers_have_the_health_that_they_had_then(service):
    def health(hour):
        return service.get("/api/map/moment", time=T0 + hour * HOUR)["receivers"]

    assert health(3) == {"A": "reporting", "B": "reporting", "C": "reporting", "L": "logger"}
    assert health(10) == health(3) | {"B": "silent"}


def test_a_portrait_has_the_cloud_of_the_newest_ping_a_track_in_water_and_visits_on_true_time(service):
    portrait = service.get("/api/map/portrait", fish=ODD)
    visits = [(one["receiver"], one["first"] - T0, one["count"], bool(one["set_aside"])) for one in portrait["visits"]]
    assert visits == [
        ("B", 12 * HOUR + 30, 2, False),
        ("aboard", 12 * HOUR + 60, 1, False),
        ("C", 4000, 1, True),
        ("A", 3500, 3, False),
    ]
    assert portrait["visits"][1]["lon"] == pytest.approx(place(700, 600)["lon"], abs=1e-5)
    estimate = next(one["estimate"] for one in service.get("/api/fish") if one["fish"] == ODD)
    assert portrait["cloud"]["time"] == seconds(estimate["time"]) == T0 + 12 * HOUR + 200
    particles = PLANE.shape_to_metres(shapely.multipoints(portrait["cloud"]["particles"]))
    away_m = shapely.distance(
        shapely.get_parts(particles), shapely.Point(PLANE.to_metres(estimate["lon"], estimate["lat"]))
    )
    assert (away_m <= estimate["r50_m"]).mean() == pytest.approx(0.5, abs=0.1)  # 4.5 standard errors
    track = PLANE.shape_to_metres(shapely.linestrings([point[1:] for point in portrait["track"]]))
    assert BEND.buffer(20).contains(track)
    assert service.get("/api/map/portrait", fish="never")["cloud"] is None


def test_arrivals_start_from_the_newest_ping(service):
    forecast = service.get("/api/arrivals/a%2Fb%20%22%231%22")
    upper, middle, lower = forecast["zones"]
    assert (forecast["time"], forecast["until"]) == (iso(12 * HOUR + 200), iso(12 * HOUR + 200 + 7 * 24 * HOUR))
    alive = service.get("/api/fish")[0]["estimate"]["p_alive"]
    assert (middle["zone"], middle["median"]) == ("Middle", forecast["time"])
    assert middle["p_inside"] == pytest.approx(alive, abs=0.05)
    assert (lower["zone"], lower["p_inside"], lower["p_reach"] > 0.5) == ("Lower", 0, True)
    assert forecast["time"] < lower["early"] < lower["median"] < lower["late"] <= forecast["until"]
    assert upper["p_reach"] < lower["p_reach"]
    assert service.get("/api/arrivals/never") == {"fish": "never", "time": None, "until": None, "zones": []}


def test_bad_requests_are_refused(service):
    for path in ("arrivals/nobody", "map/portrait?fish=nobody"):
        assert service.http.get(f"/api/{path}").status_code == 404
    for text in ("nan", "inf", "noon", ""):
        assert service.http.get("/api/map/moment", params={"time": text}).status_code == 422
    assert service.http.get("/page/..%2Fserver.py").status_code == 404


def test_the_stream_sends_everything_once_and_only_so_many_pages_may_listen(service):
    with ExitStack() as pages:
        responses = [pages.enter_context(service.http.stream("GET", "/api/map/stream")) for _ in range(MAX_PAGES + 1)]
        assert [one.status_code for one in responses] == [200] * MAX_PAGES + [503]
        messages = (json.loads(line.removeprefix("data: ")) for line in responses[0].iter_lines() if line)
        first = {(table, name): value for table, name, value in next(messages)["changes"]}
        assert {name for table, name in first if table == "fish"} - {"gone"} == {ODD, "late"}
        assert first["fates", "gone"] == "left"
        assert first["vessels", "boat"]["time"] == iso(12 * HOUR + 120)
        assert first["fish", ODD]["last_heard"] == first["service", "status"]["time"] == T0 + 12 * HOUR + 200
        assert first["receivers", "L"] == "logger"
        assert not any(table == "fish" for table, _, _ in next(messages)["changes"])

    def has_room():
        with service.http.stream("GET", "/api/map/stream") as response:
            return response.status_code == 200

    wait_for(has_room)


def test_the_page_may_load_only_its_own_files_and_the_tiles_that_were_named(service):
    page = service.http.get("/")
    sources = set(re.findall(r" ([^ ;]+)(?=[ ;]|$)", re.sub(r"(^|; )\S+", "", page.headers["content-security-policy"])))
    assert sources == {"'none'", "'self'", "data:", "https://*.tiles.invalid"}
    assert "hush" not in page.text + str(page.headers) + service.log
    scene = service.get("/api/map/scene")
    assert (scene["tiles"], scene["credits"]) == (TILES, ["© Tiles"])
    assert service.http.get("/", headers={"If-None-Match": page.headers["etag"]}).status_code == 304
    assert service.http.get("/", headers={"Accept-Encoding": "identity"}).content == page.content


def test_no_script_turns_a_string_into_markup():
    scripts = list(Path(page_files.__file__).with_name("page").glob("*.js"))
    assert len(scripts) > 10
    assert not [
        path.name for path in scripts if re.search(r"(inner|outer|Adjacent)HTML|bind(Popup|Tooltip)", path.read_text())
    ]


@pytest.mark.parametrize(
    "url",
    ["tiles.invalid/{z}/{x}/{y}", "https://a.invalid/{z}/{x}", "https://a;b/{z}/{x}/{y}", "https://a/{z}/{x}/{y}{key}"],
)
def test_a_bad_template_of_tiles_is_refused(url):
    with pytest.raises(InputError, match="--tiles"):
        Tiles.parse(url)


@given(st.lists(st.dictionaries(st.sampled_from("abcd"), st.integers(0, 2)), max_size=6))
def test_a_page_that_applies_the_changes_has_the_state_whatever_it_skipped(states):
    encoded = {(name, value): json.dumps(["table", name, value]).encode() for name in "abcd" for value in range(3)}
    page, sent = {}, {}
    for state in states:
        entries = {("table", name): encoded[name, value] for name, value in state.items()}
        news = [json.loads(entry)[1:] for entry in changes(sent, entries)]
        assert all(page.get(name) != value for name, value in news)
        page, sent = {name: value for name, value in (page | dict(news)).items() if value is not None}, entries
        assert page == state


def test_a_slow_page_gets_only_the_newest_state_and_one_that_stalls_is_dropped(monkeypatch):
    monkeypatch.setattr(streams, "PUSH_S", 0.001)
    state, got = {"value": 0, "asked": 0}, []

    def entries():
        state["asked"] += 1
        if state["asked"] == 3:  # only now, or a busy machine would pass for a stall
            monkeypatch.setattr(streams, "STALLED_S", 0.05)
        return {("table", "a"): b"%d" % state["value"]}

    async def send(message):
        if body := message.get("body"):
            got.append(json.loads(body.removeprefix(b"data: "))["changes"])
            for _ in range(10):
                state["value"] += 1
                await asyncio.sleep(0.001)
            if len(got) == 3:
                await asyncio.Future()

    asyncio.run(Streams(entries).serve({"type": "http", "headers": []}, asyncio.Future, send))
    assert (got, state["asked"]) == ([[0], [10], [20]], 3)


def test_spare_work_rests_after_it_has_been_busy_and_is_refused_once_closed(monkeypatch):
    monkeypatch.setattr(time, "thread_time", itertools.count(0, 10).__next__)  # each piece takes ten seconds

    def work():
        return threading.current_thread().name

    async def ask():
        spare = SpareTime("spare")
        assert (await spare.run(work)).startswith("spare")
        waiting = asyncio.create_task(spare.run(work))
        await asyncio.sleep(0.05)
        await spare.close()
        with pytest.raises(HTTPException):
            await waiting

    asyncio.run(ask())
