"""The service's memory, day by day, through a month on the data clock."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.fjord import receiver_places, say, write_fjord
from benchmarks.service import STUDY_ID, memory_mb
from livetrack.times import DAY, HOUR
from livetrack_simulators.nordfjord import START
from tests.brokers import Mosquitto, Peer, Served, wait_for

DAYS, BURST_S = 30, 6 * HOUR
_HEARD_EVERY_S = 2 * HOUR  # each fish stays by a receiver, so that none leaves and frees its memory


def measure(scratch: Path, options: argparse.Namespace) -> dict[str, Any]:
    places, fish, daily = receiver_places(scratch / "places")[7:], options.fish, []
    write_fjord(scratch / "study", [(START, *places[n % len(places)][1:]) for n in range(fish)], end=None)
    with Mosquitto(scratch) as broker, Served(scratch / "study", scratch, "--backend", "cpu", broker=broker) as service:
        for burst in range(1, DAYS * DAY // BURST_S + 1):
            now = START + burst * BURST_S
            times = [
                float(time) - delay
                for time in np.arange(now, now - BURST_S, -_HEARD_EVERY_S)
                for delay in (70, 130, 190)
            ]
            with Peer(broker.port, STUDY_ID) as sender:
                for number, (name, _, _) in enumerate(places):
                    sender.send(
                        f"detections/{name}",
                        [{"time": time, "tag": f"T{n}"} for n in range(number, fish, len(places)) for time in times],
                    )
                sender.send("status/all", [{"time": now, "receiver": name} for name, _, _ in places])
                sender.flush()
            wait_for(
                lambda now=now: service.metric("clock_seconds") == now and service.get("/api/status")["up_to_date"],
                seconds=900,
                pause=0.2,
            )
            if burst * BURST_S % DAY == 0:
                daily.append(memory_mb(service, "VmRSS"))
                say(f"day {len(daily)}: {daily[-1]} MB")
        disk_mb = sum(path.stat().st_size for path in service.state.rglob("*") if path.is_file()) >> 20
    return {
        "fish": fish,
        "mb_by_day": daily,
        "last_week_over_second": round(max(daily[-7:]) / max(daily[7:14]), 3),
        "disk_mb": disk_mb,
    }
