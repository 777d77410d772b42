"""Server-sent events. Nothing is queued for a slow page: when it can take more, it gets the state as it is then."""

import asyncio
import time
import zlib
from collections.abc import Callable
from contextlib import suppress

from fastapi import Request, Response
from fastapi.responses import JSONResponse
from starlette.types import Receive, Scope, Send

from livetrack_services.web.feed import PUSH_S, Entries, changes
from livetrack_services.web.page_files import takes_gzip

MAX_PAGES = 32
STALLED_S = 30.0
_BEAT_S = 1.9  # a page that hears nothing for a few of these knows that it is stale
_GZIP = 31


class Streams:
    def __init__(self, entries: Callable[[], Entries]) -> None:
        self._entries, self._closed = entries, False
        self._pushers: set[asyncio.Task[None]] = set()

    def close(self) -> None:
        self._closed = True
        for pusher in self._pushers:
            pusher.cancel()

    async def serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._closed or len(self._pushers) >= MAX_PAGES:
            cause = "the service is stopping" if self._closed else f"{MAX_PAGES} maps are open already"
            return await JSONResponse({"detail": cause}, 503)(scope, receive, send)
        packer = zlib.compressobj(3, wbits=_GZIP) if takes_gzip(Request(scope)) else None
        pusher = asyncio.create_task(self._push(send, packer), name="map stream")
        leaving = asyncio.create_task(_disconnection(receive))
        self._pushers.add(pusher)
        try:
            await asyncio.wait([pusher, leaving], return_when=asyncio.FIRST_COMPLETED)
        finally:
            self._pushers.remove(pusher)
            leaving.cancel()
            pusher.cancel()
        with suppress(TimeoutError):
            if pusher.done() and not pusher.cancelled():
                pusher.result()
            async with asyncio.timeout(PUSH_S):
                await send({"type": "http.response.body", "body": packer.flush() if packer else b""})

    async def _push(self, send: Send, packer: "zlib._Compress | None") -> None:
        # A proxy such as nginx would hold events back to fill its buffer.
        headers = [(b"content-type", b"text/event-stream"), (b"x-accel-buffering", b"no")]
        headers += [(b"content-encoding", b"gzip")] if packer else []
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        sent: Entries = {}
        beat_due = 0.0
        while True:
            entries, now = self._entries(), time.monotonic()
            if (news := changes(sent, entries)) or now >= beat_due:
                # By `sent` a page can tell that it is reading old news out of a buffer on the way.
                body = b'data: {"sent":%.3f,"changes":[%b]}\n\n' % (now, b",".join(news))
                body = packer.compress(body) + packer.flush(zlib.Z_SYNC_FLUSH) if packer else body
                async with asyncio.timeout(STALLED_S):
                    await send({"type": "http.response.body", "body": body, "more_body": True})
                sent, beat_due = entries, now + _BEAT_S
            await asyncio.sleep(PUSH_S)


class StreamResponse(Response):
    def __init__(self, streams: Streams) -> None:
        super().__init__()
        self._streams = streams

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._streams.serve(scope, receive, send)


async def _disconnection(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
