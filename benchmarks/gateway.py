"""The gateway's start and backlog, and the service's intake of raw lines, beside a tuned Mosquitto."""

import argparse
import time
from contextlib import closing
from pathlib import Path
from typing import Any

from benchmarks.service import memory_mb
from tests import wire
from tests.brokers import Mosquitto, Peer, Served, wait_for
from tests.gateways import Gateway
from tests.helpers import fish, receiver, write_study

SERIALS = [str(450_000 + n) for n in range(66)]
BACKLOG, MESSAGES = 100_000, 20_000


def backlog(service: Served, broker: Mosquitto, scratch: Path) -> dict[str, Any]:
    (scratch / "log").write_bytes(b"".join(wire.thelma_detection(n, n) for n in range(BACKLOG)))
    started = time.perf_counter()
    with closing(Gateway(scratch / "log", broker, scratch)) as gateway:
        wait_for(lambda: "reading" in gateway.log, pause=0.005)
        start_s = round(time.perf_counter() - started, 2)
        wait_for(lambda: service.count("detections") == BACKLOG, pause=0.2)
        lines = round(BACKLOG / (time.perf_counter() - started - start_s))
        return {"start_s": start_s, "backlog_lines_a_second": lines, "gateway_mb": memory_mb(gateway, "VmHWM")}


def single_lines(service: Served, broker: Mosquitto) -> int:
    """One line a message from 66 receivers, every fifth a status whose count has to be checked."""
    with Peer(broker.port) as sender:
        started, statuses = time.perf_counter(), 0
        for n in range(MESSAGES):
            turn, serial = n // len(SERIALS), SERIALS[n % len(SERIALS)]
            if turn % 5 == 4 or n == MESSAGES - 1:
                sender.send("raw/vr2c/pier", wire.vr2c_status(n, turn - turn // 5, serial))
                statuses += 1
            else:
                sender.send("raw/vr2c/pier", wire.vr2c_detection(n, serial))
        wait_for(lambda: service.count("heartbeats") == statuses, pause=0.2)
    return round(MESSAGES / (time.perf_counter() - started))


def measure(scratch: Path, options: argparse.Namespace) -> dict[str, Any]:
    receivers = [receiver(serial, 300 * n, 0) for n, serial in enumerate(SERIALS)]
    study = write_study(scratch / "study", receivers, [fish()], hours=6)
    with Mosquitto(scratch) as broker, Served(study, scratch, "--backend", "cpu", broker=broker) as service:
        figures = backlog(service, broker, scratch)
        service.settle()
        return figures | {"committed_a_second": single_lines(service, broker)}
