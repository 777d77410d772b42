"""Connections to a broker. Only this module touches aiomqtt's private parts."""

import asyncio
import logging
import random
import socket
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, TypeVar

import aiomqtt

from livetrack.errors import InputError
from livetrack_services.addresses import Broker

logger = logging.getLogger(__name__)
Result = TypeVar("Result")

IN_FLIGHT = 200
MAX_WAITING, MAX_WAITING_BYTES = 20_000, 256 << 20
_FIRST_DELAY_S, _LONGEST_DELAY_S = 0.25, 30.0
_REFUSED_LOGIN = (4, 5, 134, 135)


def _identity(message: aiomqtt.Message) -> tuple[int, int]:
    return message.mid, hash((message.topic.value, message.payload))


class Inbox(asyncio.Queue[aiomqtt.Message]):
    """Messages that wait for the journal.

    The broker holds back QoS 1 messages until earlier ones are acknowledged. Nothing holds back QoS 0
    messages, so a flood of them is shed.
    """

    def __init__(self, on_shed: Callable[[], None]) -> None:
        super().__init__()
        self._on_shed, self._bytes = on_shed, 0
        # A broker may repeat these every few seconds while the disk is full.
        self._unanswered: set[tuple[int, int]] = set()

    def forget(self, acknowledged: Iterable[aiomqtt.Message]) -> None:
        self._unanswered.difference_update(map(_identity, acknowledged))

    def put_nowait(self, message: aiomqtt.Message) -> None:
        if message.qos == 0 and (self.qsize() >= MAX_WAITING or self._bytes >= MAX_WAITING_BYTES):
            self._on_shed()
        elif message.qos == 0 or _identity(message) not in self._unanswered:
            self._unanswered.update([_identity(message)] if message.qos else [])
            self._bytes += len(message.payload)
            super().put_nowait(message)

    def get_nowait(self) -> aiomqtt.Message:
        message = super().get_nowait()
        self._bytes -= len(message.payload)
        return message


class _Client(aiomqtt.Client):
    """aiomqtt 2.5 starts to watch a socket a turn of the loop after paho asks, by its number. If the link drops in
    between, that number is closed, or already another connection's."""

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        self._loop.call_soon_threadsafe(self._watch, sock)

    def _watch(self, sock: socket.socket) -> None:
        if sock.fileno() >= 0 and self._client.want_write():
            self._loop.add_writer(sock.fileno(), self._write)

    def _write(self) -> None:
        try:
            self._client.loop_write()
        except Exception as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)


def make_client(broker: Broker, **options: Any) -> aiomqtt.Client:
    client = _Client(
        broker.address.host,
        broker.address.port,
        username=broker.username,
        password=broker.password,
        tls_context=broker.tls,
        keepalive=30,
        timeout=30,
        max_inflight_messages=IN_FLIGHT,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        **options,
    )
    client.pending_calls_threshold = 10 * IN_FLIGHT
    return client


def make_durable_client(broker: Broker, identifier: str, will: aiomqtt.Will, inbox: Inbox) -> aiomqtt.Client:
    """A client whose broker keeps each message, through any outage, until `acknowledge` is called for it."""
    client = make_client(
        broker, identifier=identifier, clean_session=False, will=will, queue_type=lambda maxsize: inbox
    )
    client._client.manual_ack_set(True)
    return client


def acknowledge(client: aiomqtt.Client, messages: Iterable[aiomqtt.Message]) -> None:
    for message in messages:
        client._client.ack(message.mid, message.qos)


async def publish_all(client: aiomqtt.Client, messages: Iterable[tuple[str, bytes, bool]]) -> None:
    """Send (topic, payload, retain) in order, and wait until the broker has them all or the link is lost."""
    sends = [asyncio.ensure_future(client.publish(topic, payload, 1, retain)) for topic, payload, retain in messages]
    everything = asyncio.gather(*sends, return_exceptions=True)
    try:
        # By itself a publish would wait out its whole timeout on a dead link.
        either: list[asyncio.Future[Any]] = [everything, client._disconnected]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if not everything.done():
            raise aiomqtt.MqttError("the connection was lost")
        for outcome in everything.result():
            if outcome is not None:
                raise outcome
    finally:
        for send in sends:
            send.cancel()


async def keep_trying(
    broker: Broker, session: Callable[[], Awaitable[Result]], *, patience_s: float | None = None
) -> Result:
    """Run a session again whenever its link fails, after a growing and randomised delay.

    With `patience_s` it gives up after that long without a lasting connection, or at a refused login.
    """
    delay, failing_since = _FIRST_DELAY_S, time.monotonic()
    while True:
        started = time.monotonic()
        try:
            return await session()
        except* aiomqtt.MqttError as errors:
            error = errors.exceptions[0]
        if time.monotonic() - started > 2 and "timed out" not in str(error):
            delay, failing_since = _FIRST_DELAY_S, time.monotonic()
        if patience_s is not None:
            if isinstance(error, aiomqtt.MqttCodeError) and error.rc in _REFUSED_LOGIN:
                raise InputError(
                    f"{broker} refused the login; check LIVETRACK_MQTT_USERNAME and LIVETRACK_MQTT_PASSWORD"
                )
            if time.monotonic() - failing_since > patience_s:
                raise InputError(f"no link to {broker} for {patience_s:.0f} s ({error})")
        wait = random.uniform(delay / 2, delay)
        logger.warning("no link to %s (%s); trying again in %.1f s", broker, error, wait)
        await asyncio.sleep(wait)
        delay = min(2 * delay, _LONGEST_DELAY_S, (patience_s or 1e9) / 8)
