"""Who may use the HTTP interface."""

import secrets
from urllib.parse import urlsplit

from fastapi import Request, Response
from fastapi.responses import JSONResponse
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from livetrack_services.addresses import is_loopback
from livetrack_services.web.page_files import PAGE_PATHS

MAX_BODY_BYTES = 1 << 18
_PROBES = ("/healthz", "/readyz")
_HEADERS = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store", "Referrer-Policy": "strict-origin"}


class Guard:
    """A bearer token if there is one, and defences against a web page that the user has open in a browser."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in _HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        await (self._refusal(Request(scope)) or self._app)(scope, receive, send_with_headers)

    def _refusal(self, request: Request) -> Response | None:
        headers, host = request.headers, request.headers.get("host", "")
        if request.scope["path"] in _PROBES:
            return None
        if self._token is None:
            # Another site can point its own name at 127.0.0.1, and so pass for this one.
            if not is_loopback(_part(f"//{host}", "hostname")):
                return _refuse(403, "without a token this service answers only to a loopback host name")
        # A browser cannot add a header to the load of a page. The page then sends the token for all that it shows.
        elif request.scope["path"] not in PAGE_PATHS:
            scheme, _, given = headers.get("authorization", "").partition(" ")
            sent = given.encode("latin-1").strip()  # the bytes as they came
            if scheme.lower() != "bearer" or not secrets.compare_digest(sent, self._token.encode()):
                return _refuse(
                    401, "send the service's token as 'Authorization: Bearer ...'", {"WWW-Authenticate": "Bearer"}
                )
        if request.method in ("GET", "HEAD"):
            return None
        foreign = "origin" in headers and _part(headers["origin"], "netloc") != host
        if foreign or headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
            return _refuse(403, "requests from other web pages may not change anything")
        if request.method == "POST":
            # A form cannot send JSON, and a script on another site may not without asking first.
            if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
                return _refuse(415, "send 'Content-Type: application/json'")
            if not headers.get("content-length", "").isdigit() or int(headers["content-length"]) > MAX_BODY_BYTES:
                return _refuse(413, f"a body needs a Content-Length of at most {MAX_BODY_BYTES:,}")
        return None


def _part(url: str, name: str) -> str:
    try:
        return getattr(urlsplit(url), name) or ""
    except ValueError:
        return ""


def _refuse(status: int, detail: str, headers: dict[str, str] | None = None) -> Response:
    return JSONResponse({"detail": detail}, status, headers)
