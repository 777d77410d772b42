"""The demo: simulated receivers publish to a real broker, and a table shows what the service makes of it."""

import asyncio
import json
import math
import sys
import tempfile
import time
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import aiomqtt
from rich.console import Console
from rich.live import Live
from rich.table import Table

from livetrack.formats.messages import encode_payload
from livetrack.times import MINUTE, format_time
from livetrack_services.addresses import Address
from livetrack_services.link import make_client, publish_all
from livetrack_services.options import ServiceOptions
from livetrack_services.running import running
from livetrack_services.topics import Topics
from livetrack_simulators.nordfjord import SmoltRun

FISH, DAYS, SPEED = 16, 18, 3600
_BURST_S = 30 * MINUTE
_HEADINGS = ("fish", "time (UTC)", "lon", "lat", "95% km", "off by km", "alive", "left", "last heard")


class Demo:
    def __init__(self, run: SmoltRun) -> None:
        self._run, self._topics = run, Topics(run.study.id)
        self._estimates: dict[str, dict[str, Any]] = {}
        self._truth: dict[str, tuple[float, float]] = {}
        self.answered = asyncio.Event()

    async def transmit(self, client: aiomqtt.Client) -> None:
        run, name = self._run, self._topics.name
        while run.time < run.end:
            due = time.monotonic() + _BURST_S / SPEED
            heard = await asyncio.to_thread(run.swim, _BURST_S)
            self._truth = {fish: (lon, lat) for fish, _, lon, lat, _ in run.truth()}
            records = [(name("detections", one.receiver), {"time": one.time, "tag": one.tag}) for one in heard]
            records += [(name("status", receiver), {"time": format_time(run.time)}) for receiver in run.array.names]
            await publish_all(client, [(topic, encode_payload(record), False) for topic, record in records])
            await self.answered.wait()  # a first start compiles its kernels, and the fish should not swim off meanwhile
            await asyncio.sleep(due - time.monotonic())

    async def watch(self, client: aiomqtt.Client) -> None:
        await client.subscribe(self._topics.prefix + "estimates/+", 1)
        async for message in client.messages:
            estimate = json.loads(message.payload)
            self._estimates[estimate["fish"]] = estimate
            self.answered.set()

    def table(self) -> Table:
        table = Table(
            *_HEADINGS,
            box=None,
            pad_edge=False,
            title=f"SIMULATED smolts in Nordfjord, at {SPEED} times real time",
            caption="Coast © OpenStreetMap contributors. Receivers: Høyheim (2020), Table A.1.",
        )
        to_metres = self._run.study.world.projection.to_metres
        for fish, row in sorted(self._estimates.items()):
            truth = self._truth.get(fish)
            table.add_row(
                fish,
                _short(row["time"]),
                f"{row['lon']:.4f}",
                f"{row['lat']:.4f}",
                f"{row['r95_m'] / 1000:.1f}",
                f"{math.dist(to_metres(*truth), to_metres(row['lon'], row['lat'])) / 1000:.1f}" if truth else "at sea",
                f"{row['p_alive']:.0%}",
                f"{row['p_left']:.0%}",
                _short(row["last_heard"]) if row["last_heard"] else "never",
            )
        return table

    async def show(self, console: Console) -> None:
        await self.answered.wait()
        with Live(self.table(), console=console, auto_refresh=False) as live:
            for tick in count():
                live.update(self.table(), refresh=True)
                if not console.is_terminal and tick % 20 == 0:
                    console.print(self.table())
                await asyncio.sleep(0.5)


def _short(time: str) -> str:
    return f"{time[5:10]} {time[11:16]}"


async def run_demo(duration_s: float | None, http: Address | None, seed: int) -> None:
    """`duration_s` counts from the first estimate."""
    print("The fish in this demo are simulated. A first start compiles for about a minute.", file=sys.stderr)
    with tempfile.TemporaryDirectory(prefix="livetrack-demo-") as temporary:
        study, state = Path(temporary, "study"), Path(temporary, "state")
        run = SmoltRun(study, seed=seed, fish=FISH, days=DAYS, logged=False)
        options = ServiceOptions(study=study, state=state, broker=Address("127.0.0.1", 0), http=http, clock="data")
        async with running(options, run.study) as (service, broker):
            await service.online.wait()
            demo = Demo(run)
            async with make_client(broker) as client, asyncio.TaskGroup() as tasks:
                background = [tasks.create_task(demo.watch(client)), tasks.create_task(demo.show(Console()))]
                transmitting = tasks.create_task(demo.transmit(client))
                await demo.answered.wait()
                with suppress(TimeoutError):
                    await asyncio.wait_for(transmitting, duration_s)
                for task in background:
                    task.cancel()
