"""The vessel's side of the broker: positions out, and waypoints and estimates in."""

import asyncio
import json
import logging
import threading
from collections import deque
from collections.abc import Sequence
from itertools import islice
from typing import Any

import aiomqtt
import msgpack

from livetrack.times import format_time
from livetrack_services.addresses import Broker
from livetrack_services.link import keep_trying, make_client, publish_all
from livetrack_services.topics import Topics
from livetrack_services.vessel.bridge import Bridge, Target
from livetrack_services.vessel.ports import Device, Port, tend

logger = logging.getLogger(__name__)

MAX_WAITING = 100_000  # positions
_IN_A_MESSAGE = 20
_LOOK_S = 0.2


class Radio:
    def __init__(
        self, bridge: Bridge, topics: Topics, vessel: str, receiver: str | None, *, every_s: float, timeout_s: float
    ) -> None:
        self._bridge, self._topics, self._vessel = bridge, topics, vessel
        self._carrying = {"receiver": receiver} if receiver else {}
        self._every_s, self._timeout_s = every_s, timeout_s
        self._waiting: deque[dict[str, object]] = deque(maxlen=MAX_WAITING)  # newest first
        self._logged = asyncio.Event()

    async def run(self, broker: Broker, ports: Sequence[tuple[Port, Sequence[Device]]], *, estimates: bool) -> None:
        """Until it is cancelled."""
        stop = threading.Event()
        threads = [asyncio.to_thread(tend, port, devices, self._bridge, stop) for port, devices in ports]
        try:
            await asyncio.gather(keep_trying(broker, lambda: self._session(broker, estimates)), self._log(), *threads)
        finally:
            stop.set()

    async def _log(self) -> None:
        """The track is kept through an outage, since the detections of that time are placed on it."""
        last = None
        while True:
            if (fix := self._bridge.fix) is None or fix is last:
                await asyncio.sleep(_LOOK_S)
                continue
            place = {"lon": round(fix.place.lon, 6), "lat": round(fix.place.lat, 6)}
            if len(self._waiting) == MAX_WAITING:
                self._bridge.warn("too many positions wait for the broker", "the oldest are being lost")
            self._waiting.appendleft({"time": format_time(fix.time), **place, **self._carrying})
            self._logged.set()
            last = fix
            await asyncio.sleep(self._every_s)

    async def _session(self, broker: Broker, estimates: bool) -> None:
        name = self._topics.name
        wanted = [name("vessels", self._vessel, "waypoint"), name("service")]
        wanted += [f"{name('estimates')}/+"] if estimates else []
        # The session is a clean one, so no waypoint is kept for it while it is away.
        async with make_client(broker) as client:
            try:
                async with asyncio.TaskGroup() as tasks:
                    codes = await client.subscribe([(topic, 1) for topic in wanted])
                    if any(getattr(code, "value", code) > 2 for code in codes):
                        raise aiomqtt.MqttError("the broker refused a subscription; check its access rules")
                    logger.info("connected to %s, under %s", broker, self._topics.prefix)
                    self._bridge.linked = True
                    tasks.create_task(self._send(client))
                    async for message in client.messages:
                        self._take(message)
            finally:
                self._bridge.linked = False
                self._bridge.stand_down("there is no link to the broker")

    async def _send(self, client: aiomqtt.Client) -> None:
        """A link that has died in silence is found out by the confirmation that does not come."""
        topic = self._topics.name("vessels", self._vessel, "position")
        while True:
            self._logged.clear()
            if not self._waiting:
                await self._logged.wait()
            batch = list(islice(self._waiting, _IN_A_MESSAGE))
            payload = json.dumps(batch if len(batch) > 1 else batch[0], separators=(",", ":")).encode()
            try:
                await asyncio.wait_for(publish_all(client, [(topic, payload, False)]), self._timeout_s)
            except TimeoutError:
                raise aiomqtt.MqttError(f"no confirmation within {self._timeout_s:g} s") from None
            for position in batch:
                if position in self._waiting:
                    self._waiting.remove(position)

    def _take(self, message: aiomqtt.Message) -> None:
        kind, *rest = self._topics.levels(message.topic.value)
        bridge = self._bridge
        try:
            document = _decode(message.payload)
            if kind == "estimates":
                if target := Target.read(document):
                    bridge.targets[rest[0]] = target
                else:
                    bridge.targets.pop(rest[0], None)
            elif kind == "service":
                bridge.linked = isinstance(document, dict) and document.get("state") == "online"
                if not bridge.linked:
                    bridge.stand_down("the service is offline")
            elif message.retain:
                raise ValueError("a waypoint that was retained may be of any age")
            else:
                bridge.take_waypoint(document)
        except (ValueError, TypeError, OverflowError, RecursionError, msgpack.UnpackException) as error:
            bridge.warn(f"a message on {kind} is not used", f"{error!s:.120}")
            if kind == "vessels":
                bridge.stand_down("the latest waypoint cannot be used")


def _decode(payload: bytes) -> Any:
    return payload and (json.loads(payload) if payload[:1].isascii() else msgpack.unpackb(payload))
