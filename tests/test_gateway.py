import os
import resource
import socket
import sqlite3
import tempfile
import threading
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from livetrack.errors import InputError
from livetrack.formats.wire.thelma import clock_command
from livetrack.records import Detection
from livetrack_services.gateway import prompts, reader, sources
from livetrack_services.gateway.command import gateway
from livetrack_services.gateway.reader import Reader
from livetrack_services.gateway.sources import choose_source
from livetrack_services.gateway.spool import SPOOL_FILE, Message, Spool
from tests import wire
from tests.brokers import Mosquitto, Peer, Served, free_port, wait_for
from tests.gateways import Gateway, Port
from tests.helpers import T0, fish, iso, receiver, write_study
from tests.test_wire import LINES, read, records

RAW = ("raw", "thelma", "pier")


def sentences(*seconds):
    return b"".join(wire.thelma_detection(second, second) for second in seconds)


def seconds_in(payloads):
    return [int(one.time.timestamp()) - T0 for payload in payloads for one in read("thelma", payload, Detection)]


def spooled(spool, level="raw"):
    return [payload for levels, payload in spool.oldest(1 << 30)[0] if levels[0] == level]


def soon(condition):
    return wait_for(condition, pause=0.01)


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(reader, "_RETRY_S", 0.02)
    monkeypatch.setattr(sources, "WAIT_S", 0.01)


@pytest.fixture
def spool(tmp_path):
    with closing(Spool(tmp_path / "spool", 1 << 20)) as spool:
        yield spool


@contextmanager
def reading(source, spool, name="thelma", prompt=None):
    stop, own = threading.Event(), Reader(choose_source(str(source), 9600, two_way=False), name, "pier", spool, prompt)
    thread = threading.Thread(target=own.run, args=(stop, lambda: None))
    thread.start()
    try:
        yield
        assert thread.is_alive()
    finally:
        stop.set()
        thread.join()


@pytest.fixture
def port(tmp_path):
    with closing(Port(tmp_path / "ttyUSB0")) as port:
        yield port


def test_nothing_is_lost_from_a_serial_port_through_a_broker_outage_and_a_kill(port, tmp_path):
    study = write_study(tmp_path / "study", [receiver("TBR-1129", 0, 0)], [fish(tag="A69-1303-7", released=1500)])
    with Mosquitto(tmp_path) as broker, Served(study, tmp_path, "--workers", 1, broker=broker) as service:
        with closing(Gateway(port.path, broker, tmp_path)) as first:
            port.write(sentences(*range(500)))
            soon(lambda: service.count("detections") >= 100)
            broker.stop()
            port.write(sentences(*range(500, 1500)) + wire.thelma_log(1500, 1500))
            soon(lambda: wire.thelma_log(1500, 1500) in first.unsent())
        assert service.count("detections") <= 500
        with closing(Gateway(port.path, broker, tmp_path, PYTHONPROFILEIMPORTTIME="1")) as second:
            port.write(sentences(*range(1501, 2000)) + wire.thelma_log(2000, 2000))
            soon(lambda: "no link" in second.log)
            broker.start()
            service.settle(detections=1999, heartbeats=2, rejected=0)
            soon(
                lambda: second.unsent() == b""
            )  # the service may have a record before the gateway has its confirmation
            second.stop()
        assert service.get("/api/fish/F")["estimate"]["last_heard"].startswith("2024-05-01T00:")
    with closing(sqlite3.connect(service.state / "journal.sqlite")) as db:
        assert [time - T0 for (time,) in db.execute("SELECT time FROM detections ORDER BY time")] == [
            second + 0.25 for second in range(2000) if second != 1500
        ]
    with closing(Spool(tmp_path / "spool", 1)) as spool:
        assert spooled(spool) == []
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in second.log.splitlines()}
    assert {"serial", "aiomqtt"} <= imported
    assert not imported & {"numpy", "polars", "numba", "scipy", "shapely", "pyproj"}


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="it limits another process's files with prlimit")
def test_with_a_full_disk_records_still_flow_and_are_saved_once_there_is_room(port, tmp_path):
    with Mosquitto(tmp_path) as broker, closing(Gateway(port.path, broker, tmp_path)) as running:
        with Peer(broker.port, subscribe=["raw/thelma/pier"]) as peer:
            soon(lambda: "reading" in running.log)
            resource.prlimit(running.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
            port.write(sentences(*range(200)))
            soon(lambda: seconds_in(one.payload for one in list(peer.received)) == list(range(200)))
        broker.stop()
        port.write(sentences(200, 201))
        soon(lambda: "wait in memory" in running.log and "no link" in running.log)
        resource.prlimit(running.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        soon(lambda: "can be written again" in running.log and sentences(201) in running.unsent())
    with closing(Spool(tmp_path / "spool", 1)) as spool:
        assert seconds_in(spooled(spool))[-2:] == [200, 201]


def test_an_unplugged_port_is_opened_again_and_the_next_log_does_not_vouch_for_the_break(port, spool):
    def distrusted():
        return [payload.decode().split('"')[3] for payload in spooled(spool, "status")]

    with reading(port.path, spool):
        port.write(wire.thelma_log(0) + wire.thelma_log(600) + sentences(700) + sentences(701)[:20])
        soon(lambda: seconds_in(spooled(spool)) == [700])
        port.close()
        port.plug_in()
        port.write(sentences(702)[20:] + sentences(800) + wire.thelma_log(1200) + wire.thelma_log(1800))
        port.write(b"$001129,17garbled\r" + wire.thelma_log(2400) + sentences(2500))
        soon(lambda: seconds_in(spooled(spool)) == [700, 800, 2500])
    assert distrusted() == [iso(0), iso(1200), iso(2400)]


def test_a_socket_is_polled_and_connected_again(spool):
    poller, awaited = prompts.Poller(["450281"], 0.6), threading.Event()

    def poll_while_awaited(write):
        """Or a slow test would find a second poll behind the first."""

        def write_once(data):
            if b"RTMNOW" in data:
                awaited.clear()
            write(data)

        if awaited.is_set():
            poller(write_once)

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        with reading(f"tcp://127.0.0.1:{server.getsockname()[1]}", spool, "vr2c", poll_while_awaited):
            for second in (0, 900):
                with server.accept()[0] as connection:
                    awaited.set()
                    asked = b""
                    while not asked.endswith(b"RTMNOW\r"):
                        asked += connection.recv(100)
                    assert asked == b"*450281.0#20,W\r*450281.0#20,RTMNOW\r"
                    connection.sendall(b"*450281.0#20[0009],OK,#9A" + wire.vr2c_status(second, 0).strip() + b">")
            soon(lambda: len(spooled(spool)) == 2)
    assert records("vr2c", b"".join(spooled(spool))) == records(
        "vr2c", wire.vr2c_status(0, 0) + wire.vr2c_status(900, 0)
    )


def append(path, data, changed=None):
    with path.open("ab") as file:
        file.write(data)
    if changed:
        os.utime(path, (changed, changed))


def test_a_file_is_followed_through_every_kind_of_rotation_and_a_restart(tmp_path, caplog):
    log = tmp_path / "tbr.log"

    def has(count):
        soon(lambda: seconds_in(spooled(spool)) == list(range(count)))

    with closing(Spool(tmp_path / "spool", 1 << 20)) as spool, reading(log, spool):
        soon(lambda: "No such file" in caplog.text)
        append(log, sentences(0, 1) + sentences(2)[:20])
        has(2)
        log.rename(tmp_path / "old")
        log.touch()
        append(tmp_path / "old", sentences(2)[20:] + sentences(3))  # the writer has not noticed yet
        append(log, sentences(4))
        has(5)
        log.write_bytes(sentences(5, 6, 7) + sentences(8)[:9])  # truncated, and already longer than before
        has(8)
    assert "truncated" in caplog.text

    append(log, sentences(8)[9:] + sentences(9), T0)
    (tmp_path / "tbr.log.2").write_bytes(log.read_bytes())  # copied and truncated, and then rotated again
    os.utime(tmp_path / "tbr.log.2", (T0, T0))
    append(tmp_path / "tbr.log.1", sentences(10), T0 + 1)
    append(tmp_path / "tbr.log.3", sentences(99), T0 - 1)
    log.write_bytes(sentences(11))
    with closing(Spool(tmp_path / "spool", 1 << 20)) as spool, reading(log, spool):
        has(12)


def test_a_last_line_without_a_line_end_is_sent_after_a_pause(spool, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_SETTLED_S", 0.05)
    append(tmp_path / "log", sentences(0, 1).strip())
    with reading(tmp_path / "log", spool):
        soon(lambda: seconds_in(spooled(spool)) == [0, 1])


def test_a_full_spool_makes_a_file_wait_and_a_port_lose_its_newest(port, tmp_path, caplog):
    append(tmp_path / "log", sentences(*range(10_000)))
    with closing(Spool(tmp_path / "of-file", 100_000)) as spool, reading(tmp_path / "log", spool):
        soon(lambda: "read on when there is room" in caplog.text)
        sent = []
        while len(sent) < 10_000:
            messages, number = soon(lambda: (taken := spool.oldest(1 << 30))[0] and taken)
            assert sum(len(payload) for _, payload in messages) < 100_000 + (1 << 16)
            sent += seconds_in(payload for _, payload in messages)
            spool.confirm(number)
    assert sent == list(range(10_000))

    with closing(Spool(tmp_path / "of-port", 30_000)) as spool, reading(port.path, spool):
        port.write(sentences(*range(2000)))
        soon(lambda: "being lost" in caplog.text)
        kept = seconds_in(spooled(spool))
    assert kept == list(range(len(kept)))
    assert (tmp_path / "of-port" / SPOOL_FILE).stat().st_size < 45_000


@pytest.mark.parametrize("name", LINES)
@settings(max_examples=25)
@given(data=st.data())
def test_however_a_stream_arrives_each_message_holds_whole_records(name, data):
    lines = data.draw(st.lists(LINES[name] | LINES[name].map(bytes.strip), min_size=1, max_size=30))
    stream = b"".join(lines) + b"\r"
    if name == "thelma":
        where = data.draw(st.integers(0, len(stream) - 1))
        stream = stream[:where] + b"ack01\r" + stream[where:]
    cuts = sorted(data.draw(st.sets(st.integers(1, len(stream) - 1), max_size=8)))
    pieces, stop = [stream[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)], threading.Event()
    source = SimpleNamespace(
        name="", open=lambda: None, close=lambda: None, read=lambda: pieces.pop(0) if pieces else stop.set()
    )
    with tempfile.TemporaryDirectory() as folder, closing(Spool(Path(folder), 1 << 20)) as spool:
        Reader(source, name, "pier", spool, None).run(stop, lambda: None)
        assert [one for payload in spooled(spool) for one in read(name, payload)] == read(name, b"".join(lines))


def test_a_spool_is_one_gateways_and_a_damaged_one_is_put_aside(tmp_path):
    with closing(Spool(tmp_path, 1 << 20)) as spool:
        spool.put([Message(RAW, sentences(n)) for n in range(1000)])
        with pytest.raises(InputError, match="another gateway"):
            Spool(tmp_path, 1 << 20)
    whole = (tmp_path / SPOOL_FILE).read_bytes()
    for damaged in (b"not a database" * 100, whole[:20_480] + bytes(4096) + whole[24_576:]):
        (tmp_path / SPOOL_FILE).write_bytes(damaged)
        with closing(Spool(tmp_path, 1 << 20)) as spool:
            spool.confirm(spool.oldest(1 << 30)[1])
            spool.put([Message(RAW, sentences(5000))])
            assert seconds_in(spooled(spool)) == [5000]
    assert len(list(tmp_path.glob("damaged-*.sqlite"))) == 2


def test_the_clock_is_set_on_the_half_minute_every_ten_minutes(monkeypatch):
    clock, sent = [T0 + 0.07], []

    def sleep(seconds):
        clock[0] += seconds

    monkeypatch.setattr(
        prompts, "time", SimpleNamespace(time=lambda: clock[0], monotonic=lambda: clock[0], sleep=sleep)
    )
    setter = prompts.ClockSetter()
    while clock[0] < T0 + 1000:
        setter(lambda character: sent.append((clock[0], character)))
        sleep(0.2)
    assert b"".join(character for _, character in sent) == clock_command(T0 + 30) + clock_command(T0 + 630)
    assert [time - T0 for time, _ in sent[:2]] == pytest.approx([30, 30.001], abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_": "telma"}, "did you mean 'thelma'"),
        ({"format_": "iof2022"}, "LoRaWAN server"),
        ({"study": " "}, "--study is a name"),
        ({"source_name": "."}, "neither a serial port nor"),
        ({"source_name": "tcp://127.0.0.1"}, "not an address"),
        ({"set_clock": True}, "need a serial port"),
        ({"poll": ["450281"]}, "--poll is for a VR2C"),
        ({"format_": "vr2c", "poll": ["45"]}, "six digits"),
    ],
)
def test_mistaken_options_are_named(tmp_path, changes, cause):
    options = {"source_name": str(tmp_path / "log"), "format_": "thelma", "study": "test", "spool": tmp_path}
    with pytest.raises(InputError, match=cause):
        gateway(**options | changes, broker=f"mqtt://127.0.0.1:{free_port()}")
