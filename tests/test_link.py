import asyncio

from livetrack_services.addresses import Address, Broker
from livetrack_services.link import make_client
from tests.brokers import Mosquitto


def test_a_link_that_drops_with_a_message_just_queued_leaves_no_error_in_the_loop(tmp_path):
    errors = []

    async def drop(broker):
        asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
        async with make_client(Broker(Address("127.0.0.1", broker.port))) as client:
            broker.stop()
            client._client.publish("queued", b"", 1)
            client._client.loop_read()  # it finds the link closed before the loop's next turn
            await asyncio.sleep(0.01)
            assert client._disconnected.exception()

    with Mosquitto(tmp_path) as broker:
        asyncio.run(drop(broker))
    assert errors == []
