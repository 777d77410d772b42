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

from benchmarks import service as load
from benchmarks.fjord import receiver_places, say, write_fjord
from livetrack.times import HOUR, MINUTE
from livetrack_services.journal import Batch, DetectionRow, Journal
from tests.brokers import Mosquitto, Served, wait_for
from tests.browsers import DESKTOP, MapPage, chromium

SECONDS, PARTICLES = 20, 2000
_UNHEARD_S, _HEARD_S = 10 * HOUR, 20 * MINUTE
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
    write_fjord(scratch / "study", heard + unheard, len(heard) / load.RATE, end=None, filter={"particles": PARTICLES})
    past = [
        DetectionRow(now - ago, receivers[n % len(receivers)], f"T{n}", *[None] * 4)
        for n in range(len(heard))
        for ago in range(10, _HEARD_S, MINUTE)
    ]
    (scratch / "state").mkdir()
    Journal(scratch / "state").append(Batch(past, [(name, now) for name in receivers]), now, now)
    return receivers


def under_load(service: Served, receivers: list[str], fish: int) -> dict[str, Any]:
    def used_s() -> float:
        lines = service.http.get("/metrics").text.splitlines()
        return next(float(line.split()[1]) for line in lines if line.startswith("process_cpu_seconds_total"))

    before = used_s()
    figures = load.latency(service.port, receivers, fish // 2)
    return figures | {"cpu_s": round(used_s() - before, 1)}


def timed(action: Callable[..., None], **options: str) -> float:
    began = time.perf_counter()
    action(**options)
    return round(time.perf_counter() - began, 2)


def measure(scratch: Path, options: argparse.Namespace) -> dict[str, Any]:
    receivers, load.SECONDS = write_study(scratch, options.fish), SECONDS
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
