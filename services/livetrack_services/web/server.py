"""The HTTP server, on the service's own event loop."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Iterator
from importlib.metadata import version

import uvicorn
from fastapi import FastAPI, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from livetrack.errors import InputError
from livetrack_services.addresses import Address, listen, secret
from livetrack_services.service import Service
from livetrack_services.web.guard import Guard
from livetrack_services.web.jobs import job_routes
from livetrack_services.web.live_map import LiveMap
from livetrack_services.web.page_files import page_routes
from livetrack_services.web.reading import as_json, reading_routes
from livetrack_services.web.vessels import vessel_routes

logger = logging.getLogger(__name__)


def make_app(service: Service, live_map: LiveMap, token: str | None) -> FastAPI:
    # The stock documentation pages load scripts from the internet, which a field station may not have.
    app = FastAPI(title="livetrack", version=version("livetrack"), docs_url=None, redoc_url=None)
    app.add_middleware(Guard, token=token)
    app.include_router(reading_routes(service))
    app.include_router(job_routes(service))
    app.include_router(vessel_routes(service))
    app.include_router(live_map.routes())
    app.include_router(page_routes(service.options.tiles))

    @app.get("/healthz")
    async def healthy() -> Response:
        """200 while the service's event loop runs."""
        return as_json({"status": "ok"})

    @app.get("/readyz")
    async def ready() -> Response:
        """200 while the service is subscribed and can write its state folder, and 503 if not."""
        problems = service.problems
        return as_json({"status": "not ready" if problems else "ready", "problems": problems}, 503 if problems else 200)

    @app.get("/metrics")
    async def metrics() -> Response:
        """For Prometheus."""
        service.measure()
        return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_LATEST)

    return app


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are the service's."""
        yield


@contextlib.asynccontextmanager
async def serving_http(service: Service, address: Address) -> AsyncIterator[None]:
    token = secret("LIVETRACK_HTTP_TOKEN")
    if token is None and not address.is_loopback:
        raise InputError(f"HTTP on {address} is open to other machines, so it needs a token; set LIVETRACK_HTTP_TOKEN")
    live_map = LiveMap(service)
    settings = uvicorn.Config(
        make_app(service, live_map, token),
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=2,
        limit_concurrency=256,
    )
    with listen(address, "--http") as listener:
        logger.info("the map and the API are at http://%s", Address(address.host, listener.getsockname()[1]))
        server = _Server(settings)
        task = asyncio.create_task(server.serve([listener]), name="http")
        try:
            yield
        finally:
            await live_map.close()
            server.should_exit = True
            await task
