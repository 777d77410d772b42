"""Real brokers and services on loopback, and a client to talk to them."""

import json
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import httpx
import msgpack
import paho.mqtt.client as paho
import pytest

from tests.helpers import command

PATIENCE_S = 300  # enough to compile the kernels on a busy machine


def _own_ports():
    """Blocks that no other process of the tests will use, each claimed by listening on its first port.

    They lie below the range that outgoing connections are given, one of which could take a port before its server does.
    """
    for first in range(20_000, 32_000, 100):
        with suppress(OSError), socket.create_server(("127.0.0.1", first)):
            yield from range(first + 1, first + 100)


_PORTS = _own_ports()


def free_port():
    for port in _PORTS:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def wait_for(condition, what="the condition", seconds=PATIENCE_S, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return found


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True
    return False


def program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or pytest.skip(f"{name} is not installed")


def with_eager_jobs():
    """An environment for a service whose job a test waits for. A job takes only idle time, and there may be none."""
    paths = [str(Path(__file__).with_name("eager")), os.environ.get("PYTHONPATH")]
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}


def body_of(message):
    payload = message.payload
    return payload and (json.loads(payload) if payload[:1].isascii() else msgpack.unpackb(payload))


class Mosquitto:
    TUNED = "allow_anonymous true\nmax_queued_messages 0\nmax_inflight_messages 200\nset_tcp_nodelay true\n"

    def __init__(self, folder, settings=TUNED, port=None):
        self.port, self._configuration = port or free_port(), folder / "mosquitto.conf"
        user = "user root\n" if os.geteuid() == 0 else ""  # or it would drop to a user that cannot read the folder
        self._configuration.write_text(
            f"{user}persistence true\npersistence_location {folder}/\nlistener {self.port} 127.0.0.1\n{settings}"
        )
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.start()

    def start(self):
        self._process = subprocess.Popen([program("mosquitto"), "-c", self._configuration], stderr=subprocess.DEVNULL)
        wait_for(lambda: is_listening(self.port), "Mosquitto")

    def stop(self):
        self._process.terminate()
        self._process.wait(PATIENCE_S)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class Served:
    """`livetrack serve` in a process of its own, with the embedded broker unless one is given."""

    def __init__(self, study, folder, *options, broker=None, clock="data", **process_options):
        self.state, self._log = folder / "state", folder / "serve.log"
        self.port, self.http_port = broker.port if broker else free_port(), free_port()
        self.url = broker.url if broker else f"mqtt://127.0.0.1:{self.port}"
        where = ("--broker", self.url) if broker else ("--mqtt", f"127.0.0.1:{self.port}")
        http = ("--http", f"127.0.0.1:{self.http_port}")
        self.command = command("serve", study, "--state", self.state, "--clock", clock, *where, *http, *options)
        self.http = httpx.Client(base_url=f"http://127.0.0.1:{self.http_port}", timeout=PATIENCE_S, trust_env=False)
        self._process_options = process_options

    def start(self, ready=True):
        with self._log.open("a") as log:
            self.process = subprocess.Popen(self.command, stderr=log, **self._process_options)
        if ready:
            wait_for(self.is_ready, "the service to be ready")
        return self

    def is_ready(self):
        assert self.process.poll() is None, self.log
        with suppress(httpx.TransportError):
            return self.http.get("/readyz").status_code == 200

    def get(self, path, **parameters):
        return self.http.get(path, params=parameters).raise_for_status().json()

    def settle(self, **counts):
        """Wait until the journal has these counts of rows and every fish is up to date with it."""
        wait_for(lambda: all(self.count(table) == count for table, count in counts.items()), f"{counts} in the journal")
        wait_for(lambda: self.get("/api/status")["up_to_date"], "the tracks")

    def count(self, table):
        with closing(sqlite3.connect(self.state / "journal.sqlite")) as db:
            return db.execute(f"SELECT count(*) FROM {table}").fetchone()[0]

    def metric(self, name):
        lines = self.http.get("/metrics").text.splitlines()
        return next(float(line.split()[-1]) for line in lines if line.startswith(f"livetrack_{name} "))

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(PATIENCE_S) == 0, self.log
        assert "Traceback" not in self.log, self.log

    @property
    def log(self):
        return self._log.read_text()

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, failure, *_):
        if failure:
            self.kill()
            print(self.log)
        elif self.process.poll() is None:
            self.stop()


class Peer:
    """An independent MQTT client under one study's topics. It reconnects, and sends again what was not confirmed."""

    def __init__(self, port, study_id="test", subscribe=(), login=None, authority=None):
        self.prefix, self.received, ready = f"livetrack/{study_id}/", [], threading.Event()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        if login:
            client.username_pw_set(*login)
        if authority:
            client.tls_set(authority)
        topics = [(self.prefix + topic, 1) for topic in subscribe]
        client.on_connect = lambda *_: client.subscribe(topics) if topics else ready.set()
        client.on_subscribe = lambda *_: ready.set()
        client.on_message = lambda _client, _data, message: self.received.append(message)
        client.reconnect_delay_set(1, 1)
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert ready.wait(PATIENCE_S)
        self._sent = []

    def send(self, topic, body, qos=1):
        payload = body if isinstance(body, bytes) else json.dumps(body)
        self._sent.append(self._client.publish(self.prefix + topic, payload, qos))

    def flush(self):
        wait_for(lambda: all(info._published for info in self._sent), "the broker's confirmations")

    def bodies(self, topic):
        """Of the messages whose topic starts so."""
        return [body_of(one) for one in list(self.received) if one.topic.startswith(self.prefix + topic)]

    def expect(self, topic, **fields):
        def found():
            return next((body for body in self.bodies(topic) if body and fields.items() <= body.items()), None)

        return wait_for(found, f"{fields} on {topic}")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
