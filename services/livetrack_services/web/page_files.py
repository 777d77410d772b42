"""The map's own files, and Leaflet's. They hold nothing of the study."""

import gzip
import hashlib
from functools import cache
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response
from xstatic.pkg import leaflet

from livetrack_services.tiles import Tiles

_OWN = Path(__file__).with_name("page")
_FILES = {f"/page/{path.name}": path for path in _OWN.iterdir() if path.suffix in (".js", ".css", ".svg")}
_FILES |= {f"/page/{name}": Path(leaflet.BASE_DIR, name) for name in ("leaflet.js", "leaflet.css")}
_FILES |= {"/": _OWN / "index.html"}
PAGE_PATHS = frozenset(_FILES)
# Not from `mimetypes`, which on Windows may call a script plain text.
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


def takes_gzip(request: Request) -> bool:
    return "gzip" in request.headers.get("accept-encoding", "")


def compressed(request: Request, packed: bytes, media_type: str) -> Response:
    """A body that is gzipped already."""
    if takes_gzip(request):
        return Response(packed, media_type=media_type, headers={"Content-Encoding": "gzip", "Vary": "Accept-Encoding"})
    return Response(gzip.decompress(packed), media_type=media_type, headers={"Vary": "Accept-Encoding"})


@cache
def _packed(path: Path) -> tuple[bytes, str]:
    content = path.read_bytes()
    return gzip.compress(content), f'W/"{hashlib.blake2b(content, digest_size=8).hexdigest()}"'


def page_routes(tiles: Tiles | None) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    images = f"'self' data: {tiles.source}" if tiles else "'self'"  # Leaflet abandons a tile by giving it a data URL
    policy = (
        f"default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src {images}; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )

    def serve(request: Request, name: str) -> Response:
        if (path := _FILES.get(name)) is None:
            raise HTTPException(404)
        packed, tag = _packed(path)
        unchanged = request.headers.get("if-none-match") == tag
        response = Response(status_code=304) if unchanged else compressed(request, packed, _TYPES[path.suffix])
        response.headers.update({"ETag": tag, "Cache-Control": "no-cache", "Content-Security-Policy": policy})
        return response

    @router.get("/")
    def home(request: Request) -> Response:
        return serve(request, "/")

    @router.get("/page/{name}")
    def part(request: Request, name: str) -> Response:
        return serve(request, f"/page/{name}")

    return router
