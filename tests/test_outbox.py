import asyncio
import time

import aiomqtt
import pytest

from livetrack.tracking.outputs import Event
from livetrack_services.addresses import Address, Broker
from livetrack_services.journal import Journal
from livetrack_services.link import make_client
from livetrack_services.metrics import Metrics
from livetrack_services.outbox import Outbox
from livetrack_services.topics import Topics
from tests.brokers import Mosquitto, Peer
from tests.helpers import T0


def test_a_perishable_document_is_sent_once_unretained_and_only_while_it_is_the_newest_and_fresh(tmp_path):
    topics = Topics("test")

    async def send(broker):
        outbox = Outbox(Journal(tmp_path), topics, "json", Metrics())
        async with make_client(broker) as lost:
            pass
        outbox.put_perishable(topics.name("a"), {"order": "replaced"}, time.monotonic() + 60)
        outbox.put_perishable(topics.name("a"), {"order": "newest"}, time.monotonic() + 60)
        outbox.put_perishable(topics.name("b"), {"order": "outlived by the outage"}, time.monotonic() + 0.2)
        with pytest.raises(aiomqtt.MqttError):
            await outbox.send_some(lost)
        await asyncio.sleep(0.2)
        async with make_client(broker) as client:
            assert await outbox.send_some(client)
            assert (len(outbox), await outbox.send_some(client)) == (0, False)

    with Mosquitto(tmp_path) as broker, Peer(broker.port, subscribe=["#"]) as early:
        asyncio.run(send(Broker(Address("127.0.0.1", broker.port))))
        with Peer(broker.port, subscribe=["#"]) as late:
            late.send("end", {"order": "end"})
            for peer in (early, late):
                peer.expect("end")
    assert [body["order"] for body in early.bodies("")] == ["newest", "end"]
    assert [body["order"] for body in late.bodies("")] == ["end"]


def test_an_event_is_still_sent_if_the_link_drops_while_it_is_being_stored(tmp_path):
    async def send(broker):
        outbox = Outbox(Journal(tmp_path), Topics("test"), "json", Metrics())
        async with make_client(broker) as client:
            assert not await outbox.send_some(client)
            outbox.put_events([Event(T0, "F", "left")])
            sending = asyncio.create_task(outbox.send_some(client))
            await asyncio.sleep(0)
            sending.cancel()
            assert await outbox.send_some(client)

    with Mosquitto(tmp_path) as broker, Peer(broker.port, subscribe=["events"]) as peer:
        asyncio.run(send(Broker(Address("127.0.0.1", broker.port))))
        peer.expect("events", kind="left", fish="F")
