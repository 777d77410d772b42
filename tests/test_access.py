"""Passwords, TLS, tokens, and the files in deploy/."""

import asyncio
import json
import os
import re
import socket
import subprocess
from pathlib import Path

import pytest
from prometheus_client import generate_latest

from livetrack.errors import InputError
from livetrack_services.addresses import Address
from livetrack_services.embedded import embedded_broker
from livetrack_services.metrics import Metrics
from livetrack_services.web.server import serving_http
from tests.brokers import Mosquitto, Peer, Served, program, wait_for
from tests.helpers import iso, pings, receiver, run, write_study

DEPLOY = Path(__file__).parents[1] / "deploy"
PASSWORD, TOKEN = 'not "so" $ecret', "a-long-token"
JOB = {"id": "one", "kind": "smooth"}


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "study", [receiver("R", 700, 0)], None, pings("R", 3500, 3550))


def environment(**values):
    return os.environ | {f"LIVETRACK_{name}": str(value) for name, value in values.items()}


def test_listening_off_loopback_without_credentials_is_refused(tmp_path, monkeypatch):
    async def enter(server):
        monkeypatch.setattr(socket.socket, "bind", lambda *_: pytest.fail("it went on to listen"))
        async with server:
            pass

    everywhere = Address("0.0.0.0", 0)
    with pytest.raises(InputError, match="without credentials"):
        asyncio.run(enter(embedded_broker(everywhere, tmp_path)))
    with pytest.raises(InputError, match="needs a token"):
        asyncio.run(enter(serving_http(None, everywhere)))


def test_a_port_that_is_taken_is_bad_input(study, tmp_path):
    serve = ("serve", study, "--state", tmp_path / "state")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "cannot listen" in run(*serve, "--mqtt", f"127.0.0.1:{taken.getsockname()[1]}", status=2).stderr


def test_other_web_pages_can_neither_read_nor_change_anything(study, tmp_path):
    with Served(study, tmp_path) as service:
        http = service.http
        for path in ("/api/fish", "/"):
            assert http.get(path, headers={"Host": "rebound.example"}).status_code == 403
        assert http.post("/api/jobs", json=JOB, headers={"Origin": "http://elsewhere.example"}).status_code == 403
        assert http.delete("/api/jobs/one", headers={"Sec-Fetch-Site": "cross-site"}).status_code == 403
        assert (
            http.post("/api/jobs", content=json.dumps(JOB), headers={"Content-Type": "text/plain"}).status_code == 415
        )
        assert http.post("/api/jobs", json=JOB | {"padding": "x" * 300_000}).status_code == 413
        assert service.get("/api/jobs") == []
        assert http.post("/api/jobs", json=JOB, headers={"Origin": str(http.base_url).rstrip("/")}).status_code == 202
        assert {"/api/tracks/{fish}", "/api/jobs/{job}", "/readyz"} <= service.get("/openapi.json")["paths"].keys()
        assert http.get("/api/fish/nobody").status_code == 404


def test_the_embedded_broker_and_http_take_their_secrets_from_files_and_never_show_them(study, tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n")
    secrets = environment(MQTT_USERNAME="field", MQTT_PASSWORD_FILE=tmp_path / "password", HTTP_TOKEN=TOKEN)
    with Served(study, tmp_path, env=secrets) as service:
        for path in ("/", "/page/main.js", "/page/leaflet.js"):
            assert service.http.get(path).status_code == 200
        for path in ("/api/fish", "/metrics", "/api/map/scene", "/api/map/stream", "/api/arrivals/F", "/page/other"):
            assert service.http.get(path).status_code == 401
            assert service.http.get(path, headers={"Authorization": "Bearer wrong"}).status_code == 401
        service.http.headers["Authorization"] = f"Bearer {TOKEN}"
        refusal = run("publish", study, "--broker", service.url.replace("//", "//field:guess@"), status=2).stderr
        assert ("refused the login" in refusal, "guess" in refusal) == (True, False)
        run("publish", study, "--broker", service.url, "--speed", "max", env=secrets)
        service.settle(detections=2)
    kept = service.log.encode() + b"".join(path.read_bytes() for path in service.state.rglob("*") if path.is_file())
    assert b"$ecret" not in kept
    assert TOKEN.encode() not in kept


def test_the_shipped_mosquitto_configuration_with_tls_keeps_each_role_to_its_topics(study, tmp_path):
    certificate, key, passwords = (tmp_path / name for name in ("server.crt", "server.key", "passwords"))
    request = [
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-subj",
        "/CN=test",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
    ]
    subprocess.run([program("openssl"), *request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    passwords.touch(0o600)
    for user in ("livetrack", "gateway", "boat1", "reader"):
        subprocess.run([program("mosquitto_passwd"), "-b", passwords, user, PASSWORD], check=True)
    (tmp_path / "acl").write_bytes((DEPLOY / "mosquitto" / "acl").read_bytes())
    shipped = re.sub(
        r"(?m)^(listener|persistence).*|^# (?=certfile|keyfile)",
        "",
        (DEPLOY / "mosquitto" / "mosquitto.conf").read_text(),
    )
    login = environment(MQTT_USERNAME="livetrack", MQTT_PASSWORD=PASSWORD)
    with Mosquitto(tmp_path, shipped.replace("/mosquitto/config", str(tmp_path))) as broker:
        broker.url = broker.url.replace("mqtt:", "mqtts:")
        untrusting = Served(study, tmp_path, broker=broker, env=login).start(ready=False)
        wait_for(lambda: "CERTIFICATE_VERIFY_FAILED" in untrusting.log)
        untrusting.stop()

        def peer(user):
            return Peer(broker.port, subscribe=["#"], login=(user, PASSWORD), authority=certificate)

        with (
            Served(study, tmp_path, broker=broker, env=login | {"LIVETRACK_MQTT_CA_FILE": str(certificate)}) as service,
            peer("gateway") as gateway,
            peer("boat1") as boat,
            peer("reader") as reader,
        ):
            reader.send("detections/R", pings("R", 100))
            gateway.send("estimates/F", {"forged": True})
            for vessel in ("boat2", "boat1"):
                boat.send(f"vessels/{vessel}/position", {"time": iso(200), "lon": 10, "lat": 60})
            for one in (reader, gateway, boat):
                one.flush()
            gateway.send("detections/R", pings("R", 3500))
            for one in (reader, boat):
                one.expect("estimates/F", last_heard=iso(3500))
            service.settle(detections=1, positions=1)
            assert not any("forged" in body for body in reader.bodies("estimates"))
            assert not reader.bodies("detections")
            assert not gateway.bodies("estimates")


def test_alerts_and_the_dashboard_use_metrics_that_exist():
    metrics = Metrics()
    metrics.backlog.labels("inbox")
    exported = set(re.findall(r"(?m)^livetrack_\w+", generate_latest(metrics.registry).decode()))
    panels = json.loads((DEPLOY / "grafana" / "dashboards" / "livetrack.json").read_text())["panels"]
    text = (DEPLOY / "prometheus" / "alerts.yml").read_text() + " ".join(
        one["expr"] for panel in panels for one in panel["targets"]
    )
    used = set(re.findall(r"livetrack_\w+", text))
    assert len(used) > 10
    assert used <= exported


def test_promtool_accepts_the_configuration_and_the_alerts():
    for arguments in (("config", "--syntax-only", "prometheus.yml"), ("rules", "alerts.yml")):
        checked = subprocess.run(
            [program("promtool"), "check", *arguments], cwd=DEPLOY / "prometheus", capture_output=True, text=True
        )
        assert checked.returncode == 0, checked.stderr
