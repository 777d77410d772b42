import time

import msgpack
import pytest
import shapely

import livetrack
from livetrack.study.logs import read_logs
from livetrack.times import format_time
from tests.brokers import Mosquitto, Peer, Served, body_of, wait_for
from tests.helpers import HOUR, PLANE, T0, fish, iso, pings, read_rows, receiver, run, write_study
from tests.schemas import assert_described


def test_a_published_log_gives_estimates_for_every_fish_and_the_replays_tables(smolt_run, tmp_path):
    run("replay", smolt_run, "--out", tmp_path / "replay")
    logged = read_rows(tmp_path / "replay" / "live.csv")
    with Served(smolt_run, tmp_path) as service, Peer(service.port, "nordfjord-simulated", ["#"]) as peer:
        peer.expect("service", state="online")
        run("publish", smolt_run, "--broker", service.url, "--speed", "max")
        for name in {row["fish"] for row in logged}:
            peer.expect(f"estimates/{name}", time=logged[-1]["time"])
        peer.expect("lagged/S001", time=logged[-1]["time"])
        peer.expect("events", kind="zone entered", zone="River")
        # The first heartbeat of the last round brings those. The export needs the whole round.
        wait_for(lambda: all(one["lag_s"] == 0 for one in service.get("/api/receivers")), "the last heartbeats")
        service.settle(detections=len(read_logs(livetrack.load_study(smolt_run)).detections))
    assert_described(peer, "detection", "status", "estimate", "lagged", "event", "service", "guidance-orders")
    run("export", "--state", service.state, "--out", tmp_path / "export")
    for name in ("live.csv", "lagged.csv", "flagged.csv"):
        assert (tmp_path / "export" / name).read_bytes() == (tmp_path / "replay" / name).read_bytes()


def test_a_detection_is_answered_within_its_step_in_json_or_msgpack(tmp_path):
    study = write_study(tmp_path / "study", [receiver("R", 700, 0)], [fish("a/b #1")], service={"payloads": "msgpack"})
    with Mosquitto(tmp_path) as broker, Peer(broker.port, subscribe=["estimates/+", "service"]) as peer:
        with Served(study, tmp_path, broker=broker):
            peer.send("detections/R", pings("R", 3320)[0])
            first = peer.expect("estimates/a%2Fb%20%231", time=iso(3320), provisional=True, fish="a/b #1")
            peer.send("detections/R", msgpack.packb([{"time": T0 + 3400.5, "tag": "T"}]))
            peer.expect("estimates/", last_heard=iso(3400.5))
        peer.expect("service", state="offline")
        assert_described(peer, "estimate", "service")
        assert [body["state"] for body in peer.bodies("service")] == ["online", "offline"]
    assert PLANE.to_metres(first["lon"], first["lat"]) == pytest.approx((700, 0), abs=400)
    assert shapely.geometry.shape(first["region95"]).distance(shapely.Point(first["lon"], first["lat"])) < 0.002
    assert [row["time"] for row in first["forecast"]] == [iso(3320 + HOUR), iso(3320 + 3 * HOUR)]
    assert first["r95_m"] < first["forecast"][0]["r95_m"] < first["forecast"][1]["r95_m"]


def test_on_the_wall_clock_estimates_go_on_through_silence(tmp_path):
    released = {"released": format_time(time.time() - 5)}
    study = write_study(tmp_path / "study", [receiver("R", 700, 0)], [fish() | released], filter={"step": "1s"})
    with Served(study, tmp_path, clock="wall") as service, Peer(service.port, subscribe=["estimates/F"]) as peer:
        wait_for(lambda: len({body["time"] for body in peer.bodies("estimates")}) >= 4)
    # The broker may slip its retained copy, or a repeat, in among the others.
    times = [body_of(one)["time"] for one in peer.received if not (one.retain or one.dup)]
    assert times == sorted(times)
