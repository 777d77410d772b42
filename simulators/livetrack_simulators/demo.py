"""The demo: simulated receivers publish to a real broker, and a boat follows what the service makes of it."""

import asyncio
import json
import math
import socket
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import Any

import aiomqtt
import numpy as np
from rich.console import Console
from rich.live import Live
from rich.markup import escape
from rich.table import Table

from livetrack.formats.messages import encode_payload
from livetrack.times import MINUTE, format_time
from livetrack_services.addresses import Address, listen
from livetrack_services.link import make_client, publish_all
from livetrack_services.options import ServiceOptions
from livetrack_services.running import running
from livetrack_services.topics import Topics
from livetrack_services.vessel.course import read_time
from livetrack_simulators.boat import Boat
from livetrack_simulators.nordfjord import SmoltRun

FISH, DAYS, SPEED = 16, 18, 1800
USUAL_HTTP = Address("127.0.0.1", 8000)
_BURST_S, _HEARTBEAT_S = 10 * MINUTE, 30 * MINUTE
_HARBOUR = (6.69, 61.888)
# The boat hears from the service only once in a burst.
_GUIDANCE = {"every": "5min", "expires": "30min", "stale_position": "30min", "stale_estimate": "30min"}
_WAYPOINT_WITHIN_S = 1.0
_HEADINGS = ("fish", "time (UTC)", "lon", "lat", "95% km", "off by km", "alive", "left", "last heard")


class Demo:
    def __init__(self, run: SmoltRun, seed: int, address: str) -> None:
        self._run, self._topics = run, Topics(run.study.id)
        self._estimates: dict[str, dict[str, Any]] = {}
        self._truth: dict[str, tuple[float, float]] = {}
        harbour = complex(*run.study.world.projection.to_metres(*_HARBOUR))
        self._boat = Boat(run.study, "boat", harbour, run.time, np.random.default_rng([seed, 1]))
        self._waypoint: dict[str, Any] = {}
        self._address, self._guided, self.answered = address, asyncio.Event(), asyncio.Event()

    async def transmit(self, client: aiomqtt.Client) -> None:
        while self._run.time < self._run.end:
            due = time.monotonic() + _BURST_S / SPEED
            records = await asyncio.to_thread(self._burst)
            self._guided.clear()
            await publish_all(client, [(topic, encode_payload(record), False) for topic, record in records])
            await self.answered.wait()  # a first start compiles its kernels, and the fish should not swim off meanwhile
            with suppress(TimeoutError):
                await asyncio.wait_for(self._guided.wait(), _WAYPOINT_WITHIN_S)
            await asyncio.sleep(due - time.monotonic())

    def _burst(self) -> list[tuple[str, object]]:
        run, boat, name = self._run, self._boat, self._topics.name
        heard = run.swim(_BURST_S)
        self._truth = {fish: (lon, lat) for fish, _, lon, lat, _ in run.truth()}
        if self._waypoint:
            boat.obey(self._waypoint)
        positions, heard_aboard = boat.sail(run.time, run.sent)
        records: list[tuple[str, object]] = [
            (name("detections", one.receiver), {"time": one.time, "tag": one.tag}) for one in heard + heard_aboard
        ]
        if run.time % _HEARTBEAT_S == 0:
            records += [(name("status", receiver), {"time": format_time(run.time)}) for receiver in run.array.names]
        # The boat starts once the fish are shown, so that laying out its roadmap does not hold them up.
        if self.answered.is_set():
            records.append((name("vessels", boat.name, "position"), list(map(asdict, positions))))
        else:
            records.append((name("status", run.array.names[0]), {"time": format_time(run.time)}))
        return records

    async def watch(self, client: aiomqtt.Client) -> None:
        await client.subscribe([(self._topics.prefix + topic, 1) for topic in ("estimates/+", "vessels/+/waypoint")])
        async for message in client.messages:
            if not message.payload:  # the fish was taken out of the study
                self._estimates.pop(self._topics.levels(message.topic.value)[-1], None)
                continue
            document = json.loads(message.payload)
            if "route" in document:
                self._waypoint = document
                if read_time(document["time"]) >= self._run.time:
                    self._guided.set()
            else:
                self._estimates[document["fish"]] = document
                self.answered.set()

    def _boat_doing(self) -> str:
        waypoint = self._waypoint
        doing = {"search": "searches for {fish}", "follow": "follows {fish}", "hold": "holds: {reason}"}
        return doing[waypoint["state"]].format(**waypoint) if waypoint else "is getting ready"

    def table(self) -> Table:
        table = Table(
            *_HEADINGS,
            box=None,
            pad_edge=False,
            title=f"SIMULATED smolts in Nordfjord, at {SPEED} times real time",
            caption=f"The boat {escape(self._boat_doing())}.\n[bold not dim]The live map is at {self._address}[/]\n"
            "Coast © OpenStreetMap contributors. Receivers: Høyheim (2020), Table A.1.",
        )
        to_metres = self._run.study.world.projection.to_metres
        for fish, row in sorted(self._estimates.items()):
            truth = self._truth.get(fish)
            table.add_row(
                escape(fish),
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


def _free_address() -> Address:
    """The usual one, or else any free port of the same host."""
    with suppress(OSError), socket.create_server(USUAL_HTTP):
        return USUAL_HTTP
    return _with_port(USUAL_HTTP._replace(port=0))


def _with_port(address: Address) -> Address:
    with listen(address, "--http") as probe:
        return address._replace(port=probe.getsockname()[1])


async def run_demo(duration_s: float | None, http: Address | None, seed: int) -> None:
    """`duration_s` counts from the first estimate."""
    print("The fish in this demo are simulated. A first start compiles for about a minute.", file=sys.stderr)
    http = _with_port(http) if http else _free_address()
    with tempfile.TemporaryDirectory(prefix="livetrack-demo-") as temporary:
        study, state = Path(temporary, "study"), Path(temporary, "state")
        run = SmoltRun(study, seed=seed, fish=FISH, days=DAYS, logged=False, guidance=_GUIDANCE)
        options = ServiceOptions(study=study, state=state, broker=Address("127.0.0.1", 0), http=http, clock="data")
        async with running(options, run.study) as (service, broker):
            await service.online.wait()
            print(f"\n    Open the live map at http://{http}/\n", flush=True)
            demo = Demo(run, seed, escape(f"http://{http}/"))
            async with make_client(broker) as client, asyncio.TaskGroup() as tasks:
                background = [tasks.create_task(demo.watch(client)), tasks.create_task(demo.show(Console()))]
                transmitting = tasks.create_task(demo.transmit(client))
                await demo.answered.wait()
                with suppress(TimeoutError):
                    await asyncio.wait_for(transmitting, duration_s)
                for task in background:
                    task.cancel()
