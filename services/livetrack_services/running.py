"""Starting and stopping a service, with its broker."""

import asyncio
import gc
import logging
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, nullcontext

from livetrack.study.checks import doubts
from livetrack.study.study import Study
from livetrack_services.addresses import Address, Broker
from livetrack_services.embedded import embedded_broker
from livetrack_services.lock import holding
from livetrack_services.options import ServiceOptions
from livetrack_services.service import Service

logger = logging.getLogger(__name__)


@asynccontextmanager
async def running(options: ServiceOptions, study: Study) -> AsyncIterator[tuple[Service, Broker]]:
    """A service that runs while the block does. If it fails, the block is cancelled and the error raised."""
    async with AsyncExitStack() as stack:
        stack.enter_context(holding(options.state))
        for doubt in doubts(study):
            logger.warning("%s", doubt)
        service, broker = Service(options, study), options.broker
        if isinstance(broker, Address):
            broker = await stack.enter_async_context(embedded_broker(broker, options.state / "broker"))
        try:
            async with asyncio.TaskGroup() as tasks:
                async with _http(service):  # which ends first, since it reads the databases that the service closes
                    gc.freeze()  # all so far is here to stay, and looking through it would hold up every answer
                    task = tasks.create_task(service.run(broker), name="service")
                    yield service, broker
                task.cancel()
        except ExceptionGroup as errors:
            while isinstance(errors, ExceptionGroup):
                errors = errors.exceptions[0]
            raise errors from None


def _http(service: Service) -> AbstractAsyncContextManager[None]:
    if service.options.http is None:
        return nullcontext()
    from livetrack_services.web.server import serving_http  # FastAPI is slow to import

    return serving_http(service, service.options.http)


async def serve_forever(options: ServiceOptions, study: Study) -> None:
    async with running(options, study):
        await asyncio.Future()
