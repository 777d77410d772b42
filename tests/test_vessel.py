import math
import operator
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from itertools import pairwise
from types import SimpleNamespace

import pynmea2
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from pyproj import Geod

from livetrack.errors import InputError
from livetrack.times import format_time
from livetrack_services.journal import Journal
from livetrack_services.vessel import autopilot, bridge, nmea, plotter, ports
from livetrack_services.vessel.command import vessel
from livetrack_services.vessel.course import Course, Place
from tests.autopilots import GUIDED, HOLD, Link, Rover
from tests.brokers import Mosquitto, Peer, Served, free_port, wait_for
from tests.gateways import Port
from tests.helpers import PLANE, T0, fish, iso, pings, place, write_study
from tests.schemas import assert_described

OUTAGE_S = 8  # much longer than a busy machine stalls

places = st.builds(Place, st.floats(-180, 180), st.floats(-90, 90))


def spot(x, y):
    return Place(*PLANE.to_degrees(x, y))


def waypoint(*route, lasts_s=60, now=T0):
    return {"route": [spot(*xy) for xy in route], "corridor_m": 25, "expires": format_time(now + lasts_s)}


def rmc(where, seconds, status="A"):
    fields, moment = nmea._place_fields(where), datetime.fromtimestamp(seconds, UTC)
    data = (f"{moment:%H%M%S}.00", status, *fields, "4.0", "90.0", f"{moment:%d%m%y}", "", "")
    return f"{pynmea2.RMC('GN', 'RMC', data)}\r\n".encode()


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(seconds=0.0)
    fake = SimpleNamespace(time=lambda: T0 + clock.seconds, monotonic=lambda: clock.seconds)
    for module in (autopilot, bridge, plotter):
        monkeypatch.setattr(module, "time", fake)
    return clock


def test_rmc_and_gga_are_read_as_another_parser_reads_them():
    for kind, fields in (
        ("RMC", "235959.50,A,3351.1234,S,15112.5000,W,10.0,90.0,010524,,,D"),
        ("GGA", "235959.50,0051.12,N,00012.5,E,2,08,0.9,5.4,M,46.9,M,,"),
    ):
        sentence = getattr(pynmea2, kind)("GP", kind, fields.split(","))
        fix = nmea.read_fix(rb"\s:ais*00\ " + str(sentence).encode(), T0 + 86_420)
        assert fix.place == pytest.approx((sentence.longitude, sentence.latitude), abs=1e-9)
        assert fix.time == T0 + 86_399.5
        assert fix.velocity == pytest.approx(5.144j if kind == "RMC" else 0, abs=0.001)
    good = rmc(Place(10, 60), T0)
    for line in (rmc(Place(10, 60), T0, "V"), good.replace(b"6000", b"6100"), good[:-5]):
        with pytest.raises(ValueError, match=r"no fix|checksum"):
            nmea.read_fix(line, T0)
    assert nmea.read_fix(b"$PGRMC,A,218.8,100*3A", T0) is None


@given(st.lists(st.text("0123456789.-ANSEWe", max_size=10), max_size=14), st.sampled_from(["RMC", "GGA"]))
def test_any_sentence_gives_a_position_or_a_reason(fields, kind):
    with suppress(ValueError):
        fix = nmea.read_fix(nmea._sentence(f"GP{kind}", *fields), T0)
        assert fix is None or abs(fix.place.lat) <= 90


@given(st.lists(st.integers(0, 200), max_size=6))
def test_a_stream_may_be_cut_anywhere(cuts):
    stream, fixes = b"\xff$GPGSV,1" + rmc(Place(1, 2), T0).strip() + rmc(Place(3, 4), T0 + 1), []
    gps, edges = plotter.Gps(SimpleNamespace(take_fix=fixes.append)), [0, *sorted(cuts), 999]
    for start, end in pairwise(edges):
        gps.hear(stream[start:end])
    assert [fix.place for fix in fixes] == [(1, 2), (3, 4)]


@given(places, st.text(max_size=40), st.integers(0, 99))
def test_an_independent_parser_reads_any_target(where, name, number):
    line = nmea.target_sentence(number, where, name, T0 + 45_296, "Q")
    target = pynmea2.parse(line.decode("ascii"), check=True)
    assert (target.sentence_type, target.target_number, target.target_status) == ("TLL", number, "Q")
    assert (target.longitude, target.latitude) == pytest.approx(where, abs=1e-6)
    assert f"{target.timestamp:%H:%M:%S}" == "12:34:56"
    assert len(line) <= 82


def test_rmb_has_the_range_bearing_and_side_to_steer():
    here, end = spot(20, 500), spot(0, 2500)
    leg = Course.read(waypoint((0, 0), (0, 2500))).leg_from(here)
    steer = pynmea2.parse(nmea.steering_sentence(leg, 2).decode(), check=True)
    bearing, _, metres = Geod(ellps="WGS84").inv(*here, *end)
    assert (steer.status, steer.cte_correction_dir, steer.arrival_alarm) == ("A", "L", "V")
    assert float(steer.cross_track_error) == pytest.approx(20 / 1852, abs=0.001)
    assert float(steer.dest_range) == pytest.approx(metres / 1852, rel=0.005)
    assert float(steer.dest_true_bearing) == pytest.approx(bearing % 360, abs=0.2)
    void = pynmea2.parse(nmea.steering_sentence(None, 0).decode(), check=True)
    assert (void.status, void.arrival_alarm) == ("V", "V")


def test_a_course_is_taken_one_leg_at_a_time_and_only_within_its_corridor():
    course = Course.read(waypoint((0, 0), (500, 0), (500, 500), (0, 10)))
    visited = [(0, 5), (300, -20), (300, -30), (492, 0), (300, 0), (500, 495), (2, 10)]
    legs = [course.leg_from(spot(*xy)) for xy in visited]
    assert [leg and leg.number for leg in legs] == [0, 0, None, 1, None, 2, 2]
    assert legs[-1].arrived


scalars = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5) | st.just(iso(60))
values = st.recursive(scalars, lambda inner: st.lists(inner, max_size=3), max_leaves=8)


@given(st.dictionaries(st.sampled_from(["route", "lon", "lat", "corridor_m", "state"]), values), scalars)
def test_any_waypoint_gives_a_course_or_a_reason(fields, expires):
    with suppress(ValueError):
        course = Course.read(fields | {"expires": expires})
        assert math.isfinite(course.expires)
        assert (leg := course.leg_from(Place(0, 0))) is None or abs(leg.end.lat) <= 90


def test_fish_keep_their_numbers_and_one_that_drops_out_is_lost(clock):
    shared, lines = bridge.Bridge(), []
    shared.linked, device = True, plotter.Plotter(shared, 2, steers=False)
    shared.targets = {
        name: bridge.Target(T0, spot(x, 0), heard) for name, x, heard in (("a", 0, T0), ("b", 900, 0), ("c", 2000, 0))
    }
    for x in (0, 2000):
        for _ in range(14):
            shared.take_fix(bridge.Fix(T0 + clock.seconds, spot(x, 0)))
            device.speak(lines.append)
            clock.seconds += 0.25
    shown = [
        (one.target_number, one.target_name, one.target_status) for one in map(pynmea2.parse, map(bytes.decode, lines))
    ]
    assert shown[:2] == [(1, "a", "T"), (2, "b", "Q")]
    assert shown[-3:] == [(1, "a", "L"), (3, "c", "Q"), (2, "b", "Q")]


class Helm:
    """An autopilot's messages, fed to the link by hand."""

    def __init__(self, clock):
        self.bridge, self._clock, self._codec = bridge.Bridge(), clock, mavlink.MAVLink(None, 1, 1)
        self.link = autopilot.Autopilot(self.bridge, None)

    def run(self, seconds, mode=GUIDED, armed=True, at=(0, 0), speed=2, kind=11, beating=True):
        """The targets that were sent, in metres, with None for a speed of nothing."""
        sent, codec = [], self._codec
        for _ in range(round(seconds / 0.25)):
            if beating:
                self.link.hear(codec.heartbeat_encode(kind, 3, 128 * armed, mode, 4).pack(codec))
            if at:
                lon, lat = (round(angle * 1e7) for angle in spot(*at))
                self.link.hear(
                    b"noise" + codec.global_position_int_encode(0, lat, lon, 0, 0, speed * 100, 0, 0, 0).pack(codec)
                )
            self.link.speak(sent.append)
            self._clock.seconds += 0.25
        return self.targets(sent)

    def targets(self, sent):
        messages = self._codec.parse_buffer(b"".join(sent)) or []
        return [
            {3580: tuple(map(round, PLANE.to_metres(one.lon_int / 1e7, one.lat_int / 1e7))), 3559: None}[one.type_mask]
            for one in messages
            if one.get_type() == "SET_POSITION_TARGET_GLOBAL_INT"
        ]


@pytest.fixture
def helm(clock):
    helm = Helm(clock)
    assert helm.run(1, speed=0) == []
    helm.bridge.take_waypoint(waypoint((0, 0), (0, 900), (700, 900)))
    return helm


@pytest.mark.parametrize("state", [{"mode": HOLD}, {"armed": False}])
def test_no_target_goes_to_a_boat_that_is_not_armed_and_guided(helm, state):
    assert helm.run(5, **state) == []
    assert helm.run(1) == [(0, 900)]
    assert helm.run(1, at=(0, 895)) == [(700, 900)]


def test_no_target_goes_to_an_aircraft(clock):
    helm = Helm(clock)
    helm.bridge.take_waypoint(waypoint((0, 0), (0, 900)))
    assert helm.run(5, kind=1) == []


@pytest.mark.parametrize(
    ("trouble", "stop"),
    [("expiry", (0, 0)), ("hold", (0, 0)), ("off the route", (60, 0)), ("no position", None), ("no heartbeat", (0, 0))],
)
def test_the_link_stops_the_boat_until_it_is_seen_to_stop(helm, clock, trouble, stop):
    assert helm.run(1) == [(0, 900)]
    clock.seconds += 60 if trouble == "expiry" else 6
    if trouble == "hold":
        helm.bridge.take_waypoint({"state": "hold"})
    beating = trouble != "no heartbeat"
    assert helm.run(5, at=stop, beating=beating) == [stop] * 10
    helm.run(1, speed=0, beating=beating)
    assert helm.run(5, speed=0, beating=beating) == []


def test_the_link_stops_a_boat_when_it_ends_and_one_that_it_finds_under_way(helm, clock):
    helm.run(1)
    helm.link.leave((sent := []).append)
    assert helm.targets(sent) == [(0, 0)] * 3
    assert Helm(clock).run(0.5) == [(0, 0)]


def test_a_slow_clock_on_board_cannot_prolong_a_waypoint(clock):
    shared = bridge.Bridge()
    shared.take_fix(bridge.Fix(T0 + 500, spot(0, 0)))
    shared.take_waypoint(waypoint((0, 0), (0, 900), lasts_s=400))
    assert shared.leg() is None


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "either --nmea or --mavlink"),
        ({"nmea": "udp://127.0.0.1:0", "rmb": True}, "--rmb needs"),
        ({"nmea": "gps.log"}, "--nmea is udp://"),
        ({"mavlink": "udp://127.0.0.1"}, "not an address"),
        ({"nmea": "udp://127.0.0.1:0", "timeout": "1h"}, "--timeout"),
    ],
)
def test_mistaken_options_are_refused(options, cause, monkeypatch):
    monkeypatch.setattr("livetrack_services.signals.run_until_signalled", lambda _: pytest.fail("it went on"))
    with pytest.raises(InputError, match=cause):
        vessel("boat", "test", f"mqtt://127.0.0.1:{free_port()}", **options)


def test_the_link_loads_none_of_the_numerical_stack():
    code = (
        "import sys; from livetrack_services.vessel import autopilot, bridge, plotter, radio;"
        "autopilot.Autopilot(bridge.Bridge(), None); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "numba", "polars", "pydantic", "shapely"} & set(loaded)


@contextmanager
def tended(name):
    shared, stop = bridge.Bridge(), threading.Event()
    shared.targets["F"] = bridge.Target(T0, spot(0, 0), T0)
    devices = [plotter.Gps(shared), plotter.Plotter(shared, 1, steers=False)]
    thread = threading.Thread(
        target=ports.tend, args=(ports.choose_port(name, "", 4800, listens=True), devices, shared, stop)
    )
    thread.start()
    try:
        yield shared
    finally:
        stop.set()
        thread.join()


def test_nmea_goes_both_ways_on_a_serial_port_and_on_tcp_that_breaks(tmp_path):
    with closing(Port(tmp_path / "tty")) as line, tended(str(line.path)) as shared:
        assert pynmea2.parse(os.read(line.master, 99).decode(), check=True).target_name == "F"
        line.write(rmc(Place(1, 2), time.time()))
        assert wait_for(lambda: shared.fix, seconds=20).place == (1, 2)
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        tended(f"tcp://127.0.0.1:{server.getsockname()[1]}") as shared,
    ):
        server.accept()[0].close()
        with server.accept()[0] as connection:
            connection.sendall(rmc(Place(3, 4), time.time()))
            assert wait_for(lambda: shared.fix, seconds=20).place == (3, 4)


def test_a_crewed_boat_reports_its_track_and_is_shown_fish_and_the_way(tmp_path):
    port, lines = free_port(), []
    with (
        Mosquitto(tmp_path) as broker,
        Peer(broker.port, subscribe=["vessels/+/position"]) as peer,
        socket.socket(type=socket.SOCK_DGRAM) as screen,
    ):
        screen.bind(("127.0.0.1", 0))
        screen.settimeout(0.1)
        wiring = "--nmea", f"udp://127.0.0.1:{port}", "--nmea-out", f"udp://127.0.0.1:{screen.getsockname()[1]}"

        def shown(kind, **fields):
            screen.sendto(rmc(spot(0, 0), time.time()), ("127.0.0.1", port))
            with suppress(TimeoutError):
                lines.append(pynmea2.parse(screen.recv(999).decode(), check=True))
            ours = (one for one in lines if one.sentence_type == kind)
            return next((one for one in ours if all(getattr(one, key) == fields[key] for key in fields)), None)

        with Link(tmp_path, broker.url, *wiring, "--rmb", "--receiver", "R7"):
            wait_for(lambda: shown("RMB", status="V") and peer.bodies("vessels"), pause=0)
            now = format_time(time.time())
            peer.send("estimates/%C3%85l%2C1", {"time": now, "last_heard": now, **place(300, 400)})
            peer.send("vessels/boat/waypoint", waypoint((0, 0), (0, 1852), now=time.time()))
            target = wait_for(lambda: shown("TLL", target_status="T"), seconds=30, pause=0)
            steer = wait_for(lambda: shown("RMB", status="A"), seconds=30, pause=0)
    assert (target.target_name, float(steer.dest_range)) == ("Al_1", pytest.approx(1, abs=0.005))
    assert (target.longitude, target.latitude) == pytest.approx(spot(300, 400), abs=1e-5)
    assert peer.bodies("vessels")[0] | {"time": 0} == {"time": 0, "lon": 10, "lat": 60, "receiver": "R7"}
    assert_described(peer, "vessel-position")


def test_the_whole_loop_steers_a_boat_and_stops_it_when_the_link_is_lost(tmp_path):
    water = shapely.box(-2000, -1000, 2000, 1000) - shapely.box(-100, -1000, 100, 300)
    released = {"released": format_time(time.time() - 600)}
    fishes = [fish("F", 1200, -500) | released, fish("G", -1700, 800, tag="U") | released]
    options = {
        "movement": {"preset": "diffusion", "diffusivity_m2_s": 0.1},
        "detection": {"range_m": 100},
        "guidance": {"every": "1s", "expires": "1min"},
    }
    study, port = write_study(tmp_path / "study", [{"receiver": "R"}], fishes, water=water, **options), free_port()
    with (
        Mosquitto(tmp_path) as broker,
        Peer(broker.port, subscribe=["vessels/+/waypoint", "estimates/+", "guidance/orders"]) as peer,
        Rover(port, -300, 330, 10) as rover,
        Link(
            tmp_path, broker.url, "--mavlink", f"udp://127.0.0.1:{port}", "--receiver", "R", "--timeout", "2s"
        ) as link,
    ):

        def stops():
            # A stop that comes late is overshot, and the next is given where the boat then is.
            wait_for(lambda: rover.is_still and abs(operator.sub(*rover.targets[-1])) < 15, "the boat to stop", 30)

        def sails():
            wait_for(lambda: rover.target and abs(rover.target - rover.position) > 60, "the boat to sail", 60)

        with Served(study, tmp_path, "--workers", "1", broker=broker, clock="wall") as service:
            peer.send("guidance/command", {"action": "exclude", "fish": "G"})
            peer._client.publish(peer.prefix + "guidance/command", '{"action": "resume"}', 1, retain=True)
            first = peer.expect("vessels/boat/waypoint", fish="F")
            route = shapely.LineString([PLANE.to_metres(*point) for point in first["route"]])
            assert water.buffer(-100).contains(route)
            assert rover.targets == []
            rover.mode = GUIDED
            sails()
            assert route.distance(shapely.Point(rover.target.real, rover.target.imag)) < 1
            assert service.get("/api/vessels")[0]["waypoint"]["fish"] == "F"
            with Peer(broker.port, subscribe=["vessels/+/waypoint"]) as late:
                late.expect("vessels/boat/waypoint")
                assert not any(message.retain for message in late.received)

            broker._process.send_signal(signal.SIGSTOP)  # as a radio link dies: nothing is closed
            try:
                back_at = time.monotonic() + OUTAGE_S
                stops()
                assert "no link to the broker" in link.log
                time.sleep(max(back_at - time.monotonic(), 0))
            finally:
                broker._process.send_signal(signal.SIGCONT)
            sails()
            assert service.http.post("/api/guidance", json={"action": "pin", "fish": "?"}).status_code == 422
            service.http.post("/api/guidance", json={"action": "pause"}).raise_for_status()
            stops()
            now = time.time() - T0
            peer.send("detections/R", pings("R", now - 1, now + 2, tag="U"))
            heard = peer.expect("estimates/G", provisional=True)
        with Served(study, tmp_path, broker=broker, clock="wall") as service:
            wait_for(lambda: "retained message" in service.log)
            assert service.get("/api/guidance") == {"paused": True, "pinned": {}, "excluded": ["G"]}
    assert abs(complex(*PLANE.to_metres(heard["lon"], heard["lat"])) - rover.position) < 250
    assert_described(peer, "waypoint", "guidance-orders")
    track = Journal(service.state, read_only=True).positions(0, now + T0)
    assert max(later[0] - earlier[0] for earlier, later in pairwise(sorted(track))) < OUTAGE_S - 2  # none was lost
    # It neither armed the boat nor changed its mode.
    assert {one.get_type() for one in rover.received} <= {"HEARTBEAT", "SET_POSITION_TARGET_GLOBAL_INT", "COMMAND_LONG"}
    assert {one.command for one in rover.received if one.get_type() == "COMMAND_LONG"} <= {511}
