"""The HTTP server, on the service's own event loop."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Iterator
from importlib.metadata import version

import uvicorn
from fastapi import FastAPI, Response
from fastapi.responses import RedirectResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from livetrack.errors import InputError
from livetrack_services.addresses import Address, secret
from livetrack_services.embedded import listen
from livetrack_services.service import Service
from livetrack_services.web.guard import Guard
from livetrack_services.web.jobs import job_routes
from livetrack_services.web.reading import as_json, reading_routes

logger = logging.getLogger(__name__)


def make_app(service: Service, token: str | None) -> FastAPI:
    # The stock documentation pages load scripts from the internet, which a field station may not have.
    app = FastAPI(title="livetrack", version=version("livetrack"), docs_url=None, redoc_url=None)
    app.middleware("http")(Guard(token))
    app.include_router(reading_routes(service))
    app.include_router(job_routes(service))

    @app.get("/", include_in_schema=False)
    async def home() -> Response:
        return RedirectResponse("/api/status")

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
    settings = uvicorn.Config(
        make_app(service, token),
        log_config=None,
        access_log=False,
        lifespan="off",
        timeout_graceful_shutdown=2,
        limit_concurrency=256,
    )
    with listen(address, "--http") as listener:
        logger.info("HTTP at http://%s", Address(address.host, listener.getsockname()[1]))
        server = _Server(settings)
        task = asyncio.create_task(server.serve([listener]), name="http")
        try:
            yield
        finally:
            server.should_exit = True
            await task
