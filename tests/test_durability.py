"""No acknowledged record is lost, and the tracks come out as an undisturbed replay's."""

import json
import os
import random
import resource
import shutil
import signal
import subprocess
import time
from contextlib import nullcontext
from pathlib import Path

import msgpack
import pytest

import livetrack
from livetrack.study.logs import read_logs
from livetrack_services.playback import Playback
from tests.brokers import Mosquitto, Peer, Served, wait_for
from tests.helpers import HOUR, iso, live, pings, read_rows, receiver, replay, run, write_study

STUDY_ID = "nordfjord-simulated"
TRACKS = ("live.csv", "lagged.csv", "flagged.csv")


class Reference:
    """A study's messages as its receivers would send them, and what replay makes of its log."""

    def __init__(self, study_folder, out):
        run("replay", study_folder, "--out", out)
        study = livetrack.load_study(study_folder)
        logs, prefix = read_logs(study), f"livetrack/{STUDY_ID}/"
        bursts = Playback(study, logs, speed=4 * HOUR).bursts()
        sent = [
            (topic.removeprefix(prefix), json.loads(payload))
            for burst in bursts
            for topic, payload, _ in burst.messages
        ]
        self.messages = [(topic, one) for topic, body in sent for one in (body if isinstance(body, list) else [body])]
        heartbeats = sum(topic.startswith("status") for topic, _ in self.messages)
        self.counts, self.out = {"detections": len(logs.detections), "heartbeats": heartbeats}, out

    def assert_matched_by(self, service):
        """The running service's own rows first, so that nothing is owed to the export's catching up."""
        service.settle(**self.counts)
        for kind in ("live", "lagged"):
            rows = [
                row
                for fish in service.get("/api/fish")
                for row in service.get(f"/api/tracks/{fish['fish']}", kind=kind)
            ]
            as_text = [{key: "" if value is None else str(value) for key, value in row.items()} for row in rows]
            assert as_text == read_rows(self.out / f"{kind}.csv")

    def assert_exported_from(self, state, out):
        run("export", "--state", state, "--out", out)
        assert len(read_rows(out / "detections.csv")) == self.counts["detections"]
        for name in TRACKS:
            assert (out / name).read_bytes() == (self.out / name).read_bytes()


@pytest.fixture(scope="module")
def reference(smolt_run, tmp_path_factory):
    return Reference(smolt_run, tmp_path_factory.mktemp("replay"))


def embedded_broker_of(service):
    children = Path(f"/proc/{service.process.pid}/task/{service.process.pid}/children").read_text().split()
    return next(int(pid) for pid in children if "nats-server" in Path(f"/proc/{pid}/comm").read_text())


@pytest.mark.skipif(not Path("/proc/self/task").is_dir(), reason="it finds the embedded broker through /proc")
@pytest.mark.parametrize("kind", ["mosquitto", "embedded"])
def test_killing_the_service_and_restarting_the_broker_lose_nothing(smolt_run, reference, tmp_path, kind):
    with (
        Mosquitto(tmp_path) if kind == "mosquitto" else nullcontext() as broker,
        Served(smolt_run, tmp_path, broker=broker) as service,
        Peer(service.port, STUDY_ID) as peer,
    ):
        size, interrupted = -(-len(reference.messages) // 5), 0
        for part in range(5):
            before = service.count("detections") + service.count("heartbeats")
            for topic, body in reference.messages[part * size : (part + 1) * size]:
                peer.send(topic, body)
            if part < 4:
                wait_for(
                    lambda before=before: service.count("detections") + service.count("heartbeats") > before, pause=0
                )
            if part == 2 and broker:
                broker.stop()
                broker.start()
            elif part == 2:
                connections = service.log.count("online at")
                os.kill(embedded_broker_of(service), signal.SIGTERM)
                wait_for(lambda before=connections: service.log.count("online at") > before, "the service to reconnect")
            elif part < 4:
                service.kill()
                interrupted += service.count("detections") + service.count("heartbeats") < (part + 1) * size
                service.start()
        peer.flush()
        reference.assert_matched_by(service)
    assert interrupted, "no kill came while messages were on their way"
    reference.assert_exported_from(service.state, tmp_path / "export")


def malformed(rng, topic, body):
    """A message that is like this one, and wrong."""
    text = json.dumps(body).encode()
    wrong_times = [
        "yesterday",
        "2017-05-02 10:00",
        12,
        "2000-01-01T00:10:00Z",
        "2099-01-01T00:00:00Z",
        "2018-05-02T00:00:00Z",
        1e308,
        None,
        True,
    ]
    choices = [
        text[: rng.randrange(len(text))],
        b"\xc1" + rng.randbytes(rng.randrange(60)),
        b"[" * rng.randrange(9, 3000) + b"]" * 9,
        b"\x91" * rng.randrange(9, 3000) + b"\xc0",
        msgpack.packb(body | {"time": b"\xff\x00"}),
        body | {"time": rng.choice(wrong_times)},
        body | {"receiver": rng.choice(["", "a\0b", "x" * 500, ["R"], {"a": 1}, None])},
        rng.choice([[1], "text", [[body]], {}]),
    ]
    if topic.startswith("detections"):
        choices += [
            body
            | rng.choice([{"lon": 5}, {"lon": 5, "lat": 95}, {"snr": "loud"}, {"value": float("nan")}, {"tag": None}])
        ]
    return topic, rng.choice(choices)


def test_shuffled_repeated_and_malformed_messages_give_the_same_tracks(smolt_run, reference, tmp_path):
    rng = random.Random(4)
    bad = [malformed(rng, *rng.choice(reference.messages)) for _ in range(400)]
    bad += [
        (topic, b"{}")
        for topic in ("raw/unknown/1", "archival/T", "vessels/boat/position", "jobs/request", "jobs/cancel", "status")
    ]
    bad += [("detections/big", b" " * (1 << 20) + b"{}"), ("detections/long", [{}] * 10_001)]
    messages = reference.messages + rng.sample(reference.messages, 500) + bad
    rng.shuffle(messages)
    with Served(smolt_run, tmp_path) as service, Peer(service.port, STUDY_ID) as peer:
        for first in range(0, len(messages), 600):
            for topic, body in messages[first : first + 600]:
                peer.send(topic, body)
            peer.flush()
            service.settle()
        wait_for(lambda: service.metric('messages_total{outcome="rejected"}') >= len(bad), "the bad messages")
        reference.assert_matched_by(service)
        assert service.get("/api/status")["time"] == read_rows(reference.out / "live.csv")[-1]["time"]
        wait_for(lambda: service.metric('messages_total{outcome="duplicate"}') >= 500, "the repeats")
        assert service.metric("rewinds_total") > 0
        assert service.metric("faults_total") == 0
        reasons = " ".join(row["reason"] for row in service.get("/api/rejected"))
    for cause in (
        "never set",
        "in the future",
        "far in the future",
        "nested",
        "neither JSON",
        "bytes; the limit",
        "records; the limit",
    ):
        assert cause in reasons
    assert "never set" in run("rejected", "--state", service.state).stdout
    reference.assert_exported_from(service.state, tmp_path / "export")


def test_a_state_folder_opens_after_damage_to_its_cache_from_a_backup_and_under_other_settings(
    smolt_run, reference, tmp_path
):
    with Served(smolt_run, tmp_path, "--seed", 9) as service, Peer(service.port, STUDY_ID) as peer:
        for topic in ("detections", "status"):
            peer.send(f"{topic}/all", [body for where, body in reference.messages if where.startswith(topic)])
        service.settle(**reference.counts)
        second = subprocess.run(service.command, capture_output=True, text=True)
        assert (second.returncode, "another livetrack service" in second.stderr) == (2, True)
        run("backup", "--state", service.state, "--out", tmp_path / "copy" / "state")
    with Served(smolt_run, tmp_path / "copy") as restored:
        reference.assert_matched_by(restored)
    with Served(smolt_run, tmp_path) as service:
        reference.assert_matched_by(service)

    for number, path in enumerate(sorted((service.state / "cache" / "checkpoints").iterdir())):
        path.write_bytes(path.read_bytes()[:-1] + b"?") if number % 3 else path.unlink()
    with service:
        reference.assert_matched_by(service)
    assert "missing or damaged" in service.log
    (service.state / "cache" / "tracks.sqlite").write_bytes(b"damaged" * 999)
    with service:
        reference.assert_matched_by(service)
    shutil.rmtree(service.state / "cache")
    reference.assert_exported_from(service.state, tmp_path / "export")


def test_a_restart_resumes_from_checkpoints_unless_a_record_has_undone_them(tmp_path):
    heard = pings("R", 5000, 5100, 30 * HOUR, 30 * HOUR + 60)
    study = write_study(
        tmp_path / "study", [receiver("R", 500, 0)], None, heard, hours=48, service={"assume_listening": True}
    )
    with Served(study, tmp_path) as service, Peer(service.port) as peer:
        for hours in range(4, 49, 4):
            peer.send("detections/R", [*heard[: 2 + (hours > 30)], *pings("R", hours * HOUR, tag="clock")])
            service.settle(detections=hours // 4 + 2 + (hours > 30))
    with service, Peer(service.port, subscribe=["lagged/F"]) as peer:
        service.settle()
        resumed = service.metric("published_total")
        peer.send("detections/R", heard[3])
        peer.expect("lagged/F", time=iso(31 * HOUR), last_heard=iso(30 * HOUR + 60))
        service.settle()
        rows = service.get("/api/tracks/F")
    assert resumed < 15, "a start from the release would publish all 49 lagged rows again"
    assert [row["lon"] for row in rows] == [row.lon for row in live(replay(study)).values()]
    assert min(body["time"] for body in peer.bodies("lagged")) > iso(0), "the rewind went back to the release"


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="it limits another process's files with prlimit")
def test_when_nothing_can_be_written_nothing_is_acknowledged_and_the_service_is_not_ready(tmp_path):
    study, heard = write_study(tmp_path / "study", [receiver("R", 500, 0)]), pings("R", *range(600, 9600, 30))
    with Mosquitto(tmp_path) as broker, Served(study, tmp_path, broker=broker) as service, Peer(broker.port) as peer:

        def limit_files(size):
            resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

        def send_while_full(records):
            limit_files(4096)
            for record in records:
                peer.send("detections/R", record)
            wait_for(lambda: not service.is_ready(), "the service to notice")
            assert "cannot write" in service.http.get("/readyz").text
            assert service.http.get("/healthz").status_code == 200

        send_while_full(heard[:150])
        assert service.count("detections") == 0
        limit_files(resource.RLIM_INFINITY)
        service.settle(detections=150)
        wait_for(service.is_ready, "the service to recover")

        send_while_full(heard[150:])
        time.sleep(0.5)
        service.kill()
        service.start().settle(detections=300)
