"""The service beside a tuned Mosquitto, with the sender on the same machine."""

import argparse
import json
import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.fjord import receiver_places, say, write_fjord
from livetrack.formats.dates import Calendar
from livetrack.times import HOUR, format_time, to_seconds
from livetrack_services.journal import Batch, DetectionRow, Journal
from tests.brokers import Mosquitto, Peer, Served, wait_for

STUDY_ID = "nordfjord-simulated"
MESSAGES = 40_000
RATE, SECONDS, HEARTBEAT_S = 100, 310, 60  # long enough for a step to close
_PAST_S = 4 * HOUR  # longer than the lag, so that each fish's history is full


def memory_mb(service: Served, field: str) -> int:
    status = Path(f"/proc/{service.process.pid}/status").read_text()
    return int(next(line for line in status.splitlines() if line.startswith(field)).split()[1]) // 1024


def committing(service: Served, port: int, receivers: list[str], fish: int) -> dict[str, Any]:
    """One detection a message, at QoS 1, as fast as the sender can go. The service is tracking meanwhile."""
    before, now = service.count("detections"), time.time()
    with Peer(port, STUDY_ID) as sender:
        started = time.perf_counter()
        for n in range(MESSAGES):
            receiver = receivers[n % fish % len(receivers)]
            sender.send(f"detections/{receiver}", {"time": format_time(now - 1 + n / MESSAGES), "tag": f"T{n % fish}"})
        sender.flush()
        sent = time.perf_counter() - started
        wait_for(lambda: service.count("detections") == before + MESSAGES, pause=0.25)
        seconds = time.perf_counter() - started
    return {"committed_a_second": round(MESSAGES / seconds), "committing_over_sending": round(seconds / sent, 2)}


def latency(port: int, receivers: list[str], fish: int) -> dict[str, Any]:
    """From sending a detection to receiving an estimate that has heard it. Each fish lies by a receiver."""
    sent: dict[str, list[tuple[float, float]]] = {f"F{n}": [] for n in range(fish)}
    with Peer(port, STUDY_ID, ["estimates/+"]) as reader, Peer(port, STUDY_ID) as sender:
        time.sleep(3)  # for the retained estimates
        started = time.monotonic()
        for n in range(RATE * SECONDS):
            time.sleep(max(started + n / RATE - time.monotonic(), 0))
            now, receiver = math.floor(time.time() * 1000) / 1000, receivers[n % fish % len(receivers)]
            sent[f"F{n % fish}"].append((now, time.monotonic()))
            sender.send(f"detections/{receiver}", {"time": now, "tag": f"T{n % fish}"})
            if n % (RATE * HEARTBEAT_S // len(receivers)) == 0:
                sender.send(
                    f"status/{receivers[n // (RATE * HEARTBEAT_S // len(receivers)) % len(receivers)]}", {"time": now}
                )
        time.sleep(5)
    delays = []
    for message in reader.received:
        estimate = json.loads(message.payload)
        waiting, heard = sent[estimate["fish"]], to_seconds(Calendar().parse(estimate["last_heard"]))
        while waiting and waiting[0][0] <= heard:
            delays.append(message.timestamp - waiting.pop(0)[1])
    median, slowest = np.quantile(delays, [0.5, 0.99]) * 1000
    return {"median_ms": round(median, 1), "p99_ms": round(slowest), "unanswered": sum(map(len, sent.values()))}


def measure(scratch: Path, options: argparse.Namespace) -> dict[str, Any]:
    places, fish, now = receiver_places(scratch / "places"), options.fish, math.floor(time.time())
    receivers, delay_s = [name for name, _, _ in places], fish / RATE
    write_fjord(
        scratch / "study", [(now - _PAST_S, *places[n % len(places)][1:]) for n in range(fish)], delay_s, end=None
    )
    (scratch / "state").mkdir()
    past = [
        DetectionRow(
            round(now - _PAST_S + n / RATE, 3), receivers[n % fish % len(receivers)], f"T{n % fish}", *[None] * 4
        )
        for n in range(RATE * _PAST_S)
    ]
    Journal(scratch / "state").append(Batch(past, [(name, now) for name in receivers]), now, now)
    with (
        Mosquitto(scratch) as broker,
        Served(scratch / "study", scratch, "--backend", "cpu", broker=broker, clock="wall") as service,
    ):
        wait_for(lambda: service.get("/api/status")["up_to_date"], seconds=900, pause=1)
        say(f"caught up in {time.time() - now:.0f} s")
        figures = latency(broker.port, receivers, fish)
        say(str(figures))
        figures |= committing(service, broker.port, receivers, fish)
        return {"fish": fish} | figures | {"peak_mb": memory_mb(service, "VmHWM")}
