"""What an open map costs a busy service, and how quickly the page works, with Chromium on the same machine.

Half of the fish lie by receivers and are heard. The others are spread over the fjord, with wide clouds and trails.
"""

import argparse
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.fjord import receiver_places, say, write_fjord
from benchmarks.service import RATE, STUDY_ID
from livetrack.times import HOUR, MINUTE
from livetrack_services.journal import Batch, DetectionRow, Journal
from tests.brokers import Mosquitto, Peer, Served, wait_for
from tests.browsers import DESKTOP, MapPage, chromium

SECONDS, PARTICLES = 15, 2000
_UNHEARD_S, _HEARD_S = 8 * HOUR, 10 * MINUTE
_COUNTERS = (
    "process_cpu_seconds_total",
    *(f"livetrack_latency_seconds_{part}" for part in ("sum", "count", 'bucket{le="0.1"}')),
)
_DRAWING_MS = """async () => {
    const { study } = await import("./page/chart.js");
    const began = performance.now();
    for (let n = 0; n < 5; n++) {
        study.draw();
        (await createImageBitmap(study.canvas)).close(); // a canvas puts its work off until it is looked at
    }
    return (performance.now() - began) / 5;
}"""


def write_study(scratch: Path, fish: int) -> list[str]:
    places, now, rng = receiver_places(scratch / "places"), math.floor(time.time()), np.random.default_rng(0)
    receivers = [name for name, _, _ in places]
    heard = [(now - _HEARD_S, *places[n % len(places)][1:]) for n in range(fish // 2)]
    world = write_fjord(scratch / "world", heard).world
    x, y = (part[world.water.room_m > 200] for part in world.water.centres())
    drawn = rng.choice(len(x), fish - len(heard))
    unheard = [(now - _UNHEARD_S, *world.projection.to_degrees(x[n], y[n])) for n in drawn]
    write_fjord(scratch / "study", heard + unheard, len(heard) / RATE, end=None, filter={"particles": PARTICLES})
    past = [
        DetectionRow(now - ago, receivers[n % len(receivers)], f"T{n}", *[None] * 4)
        for n in range(len(heard))
        for ago in range(10, _HEARD_S, MINUTE)
    ]
    (scratch / "state").mkdir()
    Journal(scratch / "state").append(Batch(past, [(name, now) for name in receivers]), now, now)
    return receivers


def under_load(service: Served, receivers: list[str], fish: int) -> dict[str, Any]:
    """By the service's own metrics. Latency runs from a detection's arrival to its estimate's publication."""

    def counters() -> np.ndarray:
        lines = service.http.get("/metrics").text.splitlines()
        values = dict(line.split() for line in lines if not line.startswith("#") and line.count(" ") == 1)
        return np.array([float(values[name]) for name in _COUNTERS])

    with Peer(service.port, STUDY_ID) as sender:
        before, started = counters(), time.monotonic()
        for n in range(RATE * SECONDS):
            time.sleep(max(started + n / RATE - time.monotonic(), 0))
            heard = n % (fish // 2)
            sender.send(f"detections/{receivers[heard % len(receivers)]}", {"time": time.time(), "tag": f"T{heard}"})
        time.sleep(1)
        cpu_s, waited_s, answered, prompt = (counters() - before).tolist()
    return {
        "answered": int(answered),
        "mean_ms": round(1000 * waited_s / answered, 1),
        "within_100_ms": round(prompt / answered, 3),
        "cores": round(cpu_s / SECONDS, 2),
    }


def timed(action: Callable[..., None], **options: str) -> float:
    began = time.perf_counter()
    action(**options)
    return round(time.perf_counter() - began, 2)


def measure(scratch: Path, options: argparse.Namespace) -> dict[str, Any]:
    receivers = write_study(scratch, options.fish)
    with (
        Mosquitto(scratch) as broker,
        Served(scratch / "study", scratch, "--backend", "cpu", broker=broker, clock="wall") as service,
        chromium() as browser,
    ):
        wait_for(lambda: service.get("/api/status")["up_to_date"], seconds=900, pause=1)
        # A step that closes costs a sweep of every fish, which must fall in neither run.
        if (left_s := -time.time() % (5 * MINUTE)) < 2 * SECONDS + 30:
            time.sleep(left_s + 10)
        figures = {"fish": options.fish, "no_page": under_load(service, receivers, options.fish)}
        say(str(figures))
        seen = MapPage(browser, service.http_port, **DESKTOP)
        figures["first_fish_s"] = timed(seen["#roster [data-fish=F20]"].wait_for)
        seen["#roster [data-fish=F20]"].click()
        figures["arrivals_s"] = timed(seen["#arrivals"].wait_for)
        network, sizes = seen.page.context.new_cdp_session(seen.page), []
        network.send("Network.enable")
        network.on("Network.dataReceived", lambda part: sizes.append(part["encodedDataLength"]))
        seen.page.reload()  # so that the stream is among the requests that are watched
        seen["#arrivals"].wait_for()
        figures["reload_kb"] = round(sum(sizes) / 1000)
        sizes.clear()
        figures["page_with_a_fish_picked"] = under_load(service, receivers, options.fish)
        figures["drawing_ms"] = round(seen.page.evaluate(_DRAWING_MS))
        figures["kb_a_second"] = round(sum(sizes) / 1000 / SECONDS, 1)
        seen["#slider"].fill(str(int(seen["#slider"].get_attribute("max")) - 1))
        figures["slider_s"] = timed(seen["#keys"].get_by_text("Forecast").wait_for, state="detached")
        assert seen.errors == [], seen.errors
        return figures
