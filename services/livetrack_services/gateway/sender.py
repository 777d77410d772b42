"""From the spool to the broker. A message leaves the spool only once the broker has confirmed it."""

import asyncio
import logging
import threading
import time
from collections.abc import Iterable
from functools import partial

import aiomqtt

from livetrack_services.addresses import Broker
from livetrack_services.gateway.reader import Reader
from livetrack_services.gateway.spool import Message, Spool
from livetrack_services.link import keep_trying, make_client, publish_all
from livetrack_services.topics import Topics

logger = logging.getLogger(__name__)

# A round must fit within the client's timeout on any link, so rounds start small and grow while they are quick.
_SMALLEST_ROUND, _LARGEST_ROUND, _QUICK_S = 500, 128_000, 3.0
_JOINED_BYTES = 7000  # with one more message, still too few for more records than the service takes at once
_SERVICE_WITHIN_S = 10.0


async def relay(reader: Reader, spool: Spool, broker: Broker, topics: Topics) -> None:
    """Until it is cancelled."""
    stop, spooled = threading.Event(), asyncio.Event()
    on_spooled = partial(asyncio.get_running_loop().call_soon_threadsafe, spooled.set)

    async def session() -> None:
        async with make_client(broker) as client, asyncio.TaskGroup() as tasks:
            logger.info("connected to %s, under %s", broker, topics.prefix)
            tasks.create_task(_look_for_service(client, topics))
            await _send(client, spool, topics, spooled)

    try:
        await asyncio.gather(keep_trying(broker, session), asyncio.to_thread(reader.run, stop, on_spooled))
    finally:
        stop.set()


async def _send(client: aiomqtt.Client, spool: Spool, topics: Topics, spooled: asyncio.Event) -> None:
    size = _SMALLEST_ROUND
    while True:
        spooled.clear()
        messages, number = await asyncio.to_thread(spool.oldest, size)
        if not messages:
            size = _SMALLEST_ROUND
            await spooled.wait()
            continue
        started = time.monotonic()
        await publish_all(client, [(topics.name(*levels), payload, False) for levels, payload in _joined(messages)])
        quick = time.monotonic() - started < _QUICK_S
        size = min(2 * size, _LARGEST_ROUND) if quick else max(size // 2, _SMALLEST_ROUND)
        await asyncio.to_thread(spool.confirm, number)


def _joined(messages: Iterable[Message]) -> list[Message]:
    """A backlog goes in few messages: that saves the link their topics, and a broker's queue is counted in messages."""
    joined: list[Message] = []
    for levels, payload in messages:
        if joined and levels == joined[-1].levels and levels[0] == "raw" and len(joined[-1].payload) < _JOINED_BYTES:
            payload = joined.pop().payload + payload
        joined.append(Message(levels, payload))
    return joined


async def _look_for_service(client: aiomqtt.Client, topics: Topics) -> None:
    """A broker confirms messages that nobody has subscribed to, so a mistaken study id would go unnoticed."""
    warning = asyncio.get_running_loop().call_later(
        _SERVICE_WITHIN_S,
        logger.warning,
        "no service has announced itself under %s; check --study, as the broker keeps records only for one that has",
        topics.prefix,
    )
    try:
        await client.subscribe(topics.name("service"))
        async for _ in client.messages:  # this also ends the session as soon as the link is lost
            warning.cancel()
    finally:
        warning.cancel()
